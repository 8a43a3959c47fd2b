"""The problems that a cross-check of outage or ergodic rates draws."""

from collections.abc import Collection

import numpy as np

from noma_cvx.channels.gains import edge_gains
from noma_cvx.channels.joint_law import why_no_law
from noma_cvx.channels.mean_gain import noise_of
from noma_cvx.objectives.evaluate import evaluate
from noma_cvx.studies.cross_checks.space import Inputs, Ranges, Space
from noma_cvx.system.declaration.system import System, budgets_of, min_rates_of
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.allocation import one_allocation

_SNR_DB = (0.0, 40.0)  # as papers plot it. Further out, 1 - exp(-x) loses its digits.


class FadingSpace(Space):
    """The links are means, the powers use the whole budget, and the template gives the fading.

    A formula that asks for no power is about the template's own split, and likewise for targets.
    """

    def __init__(
        self,
        template: System,
        orders: Orders,
        ranges: Ranges,
        asks: Collection[str],
        *,
        targets: bool,
    ) -> None:
        reads = "min_rates" if targets else None
        super().__init__(template, reads, {"snr_db": _SNR_DB, **ranges}, at_powers=True)
        self._orders, self._shares, self._targets = orders, {}, {}
        self._alike = template.channel.ranked and not why_no_law(template)
        if template.powers and not {"p_", "system"} & {*asks}:
            shares = one_allocation(template, None) / budgets_of(template)[self._layout.senders]
            self._shares = dict(zip(self.powers, shares.tolist(), strict=True))
        if targets and template.min_rates and not {"r_", "system"} & {*asks}:
            self._targets = dict(zip(self.demands, min_rates_of(template).tolist(), strict=True))

    def _draw(self, random: np.random.Generator) -> Inputs:
        inputs, senders = super()._draw(random), self._layout.senders
        weights = 10 ** random.uniform(-1.3, 0, len(self.powers))
        shares = weights / np.bincount(senders, weights)[senders]
        for name, share, sender in zip(self.powers, shares, senders, strict=True):
            if name not in self._stated:
                inputs[name] = share * inputs[self._budgets[sender]]
        inputs = self.tidy(inputs)
        if not (self.demands and self.allows(inputs)):
            return inputs
        # Targets near what the mean channel carries let each step in turn set the outage, and
        # now and then one that no SNR can meet.
        plain = super().system(inputs).replace(min_rates=None, powers=self._watts(inputs))
        rates = evaluate(plain, self._orders, objective="max-min", gap=False).rates
        for name, part in zip(self.demands, self._layout.part_names, strict=True):
            if name not in self._stated:
                factor = random.uniform(1, 2) if random.random() < 0.1 else random.uniform(0.05, 1)
                inputs[name] = factor * float(rates.get(part, inputs[name]))
        return self.tidy(inputs)

    def tidy(self, inputs: Inputs) -> Inputs:
        """Each transmitter's last codeword takes what the others leave of its budget."""
        budgets = [self._budgets[sender] for sender in self._layout.senders]
        inputs = inputs | self._targets
        if self._alike:
            inputs |= dict.fromkeys(self._links, inputs[self._ranking[0]])
        if self._shares:
            fixed = zip(self._shares.items(), budgets, strict=True)
            return super().tidy(inputs | {p: share * inputs[b] for (p, share), b in fixed})
        free, inputs = self._sent(inputs) - {*self._stated}, super().tidy(inputs)
        for budget in self._budgets:
            own = [p for p, b in zip(self.powers, budgets, strict=True) if b == budget]
            for last in [p for p in own if p in free][-1:]:
                inputs[last] = inputs[budget] - sum(inputs[p] for p in own if p != last)
        return inputs

    def allows(self, inputs: Inputs) -> bool:
        """Whatever is sent has power, unless the user says otherwise. Formulas divide by it."""
        sent = self._sent(inputs) - {*self._stated, *self._shares}
        return all(inputs[name] > 0 for name in sent) and super().allows(inputs)

    def _sent(self, inputs: Inputs) -> set[str]:
        """The powers whose codewords are not empty."""
        ones = super().tidy(inputs | dict.fromkeys(self.powers, 1.0))
        return {name for name in self.powers if ones[name]}

    def system(self, inputs: Inputs) -> System:
        """The problem with these inputs. A user's disc stays, and its α is that at the edge."""
        template, data = self._template, super().system(inputs).to_dict()
        for (name, user), gain in zip(template.users.items(), edge_gains(template), strict=True):
            if user.disc is not None:
                noise = data["users"][name].pop("alpha") * gain[0] * noise_of(template, user)
                data["users"][name] |= {"disc": user.disc, "noise": noise}
        return System.from_dict(data | {"channel": template.channel, "powers": self._watts(inputs)})

    def _watts(self, inputs: Inputs) -> dict[str, float]:
        return dict(zip(self._layout.codeword_names, (inputs[p] for p in self.powers), strict=True))
