"""A cross-check of outage or ergodic rates: the problems that it draws, and its verdicts."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from noma_cvx.channels.gains import edge_gains
from noma_cvx.channels.joint_law import why_no_law
from noma_cvx.channels.mean_gain import noise_of
from noma_cvx.errors import brief, suggest
from noma_cvx.objectives.evaluate import evaluate
from noma_cvx.solvers.at_powers.choice import NoOrder
from noma_cvx.studies.cross_checks.claims import BrokenFormula, kinds_asked, number_in
from noma_cvx.studies.cross_checks.judging import UNDECIDED, Judgement
from noma_cvx.studies.cross_checks.space import Inputs, Space
from noma_cvx.studies.cross_checks.trials import Check, Trial
from noma_cvx.studies.fading.ergodic import ergodic_rates
from noma_cvx.studies.fading.margins import Margins
from noma_cvx.studies.fading.outage import outage
from noma_cvx.studies.fading.result import Ergodic, Outage
from noma_cvx.studies.fading.sampling import unit_gains
from noma_cvx.system.declaration.system import System, budgets_of, min_rates_of
from noma_cvx.system.rule.allocation import one_allocation

STUDIES: dict[str, Callable[..., Outage | Ergodic]] = {"outage": outage, "ergodic": ergodic_rates}

_SNR_DB = (0.0, 40.0)  # as papers plot it. Further out, 1 - exp(-x) loses its digits.
_ROUNDING = 1e-14  # what a formula's 1 - exp(-x) loses, in absolute terms
_WIDER = 3.0  # times a 95% interval: about six deviations, as one run judges hundreds of figures


class FadingSpace(Space):
    """The links are means, the powers use the whole budget, and the template gives the fading.

    A formula that asks for no power is about the template's own split, and likewise for targets.
    """

    def __init__(self, check: Check, *, targets: bool) -> None:
        template, ranges, asks = check.template, check.ranges, kinds_asked(check.formula)
        reads = "min_rates" if targets else None
        super().__init__(template, reads, {"snr_db": _SNR_DB, **ranges}, at_powers=True)
        self._orders, self._shares, self._targets = check.orders, {}, {}
        self._alike = template.channel.ranked and not why_no_law(template)
        if template.powers and not {"p_", "system"} & asks:
            shares = one_allocation(template, None) / budgets_of(template)[self._layout.senders]
            self._shares = dict(zip(self.powers, shares.tolist(), strict=True))
        if targets and template.min_rates and not {"r_", "system"} & asks:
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


class OverFading(Trial):
    """The verdict is the gravest on any of the figures that a formula returns."""

    def __init__(self, check: Check, name: str) -> None:
        super().__init__(check, FadingSpace(check, targets=name == "outage"))
        self._study, self.engine = STUDIES[name], "exact"

    def _judge(self, said: Any, system: System, inputs: Inputs) -> Judgement:
        try:
            truth = self._study(system, self._check.orders)
        except NoOrder:
            return Judgement("infeasible")
        self.engine = truth.method if truth.draws else self.engine
        known = {s.key: s.value for reading in truth._readings().values() for s in reading.series}
        found = (
            self._one(key, claimed, known[key], truth, system)
            for key, claimed in _figures(said, list(system.users), known).items()
        )
        ranks = ("agrees", "undecided", "suboptimal", "unachievable")
        return max(
            found, key=lambda j: (ranks.index(j.verdict), j.error), default=Judgement("not claimed")
        )

    def _one(
        self, key: str, claimed: float, true: float, truth: Outage | Ergodic, system: System
    ) -> Judgement:
        low, high = (true, true) if truth.method == "exact" else truth.intervals[key]
        low, high = true - _WIDER * (true - low), true + _WIDER * (high - true)
        room = self._check.tolerance * true + _ROUNDING * isinstance(truth, Outage)
        error = abs(claimed / true - 1) if true else abs(claimed)
        if max(claimed - low, high - claimed) <= room:
            return Judgement("agrees", "", min(error, self._check.tolerance))
        if not (claimed < low - room or claimed > high + room):
            return UNDECIDED
        better = (claimed < true) == isinstance(truth, Outage)
        reason = (
            f"it claims {claimed:.6g} for {key}, and the {truth.method} figure is {true:.6g} "
            f"({error:.3%} apart){self._cause(key, claimed, truth, system)}"
        )
        return Judgement("unachievable" if better else "suboptimal", reason, error, claimed, true)

    def _cause(self, key: str, claimed: float, truth: Outage | Ergodic, system: System) -> str:
        field, _, user = key.partition(".")
        if field != "users" or truth.method != "exact":
            return ""
        if isinstance(truth, Ergodic):
            own = math.isclose(claimed, truth.own_link[user], rel_tol=self._check.tolerance)
            return "; that is the rate of its own link, which another decoder cannot follow" * own
        if not truth.order or not truth.order[user]:
            return ""
        margins = Margins(system, self._check.orders, one_allocation(system, None))
        _, row, never = margins.bottleneck(list(system.users).index(user), unit_gains(system))
        return f"; {never}" if never else f"; the step that sets it is {row.label}"


def _figures(said: Any, users: list[str], known: Mapping[str, object]) -> dict[str, float]:
    """The claims under the result's own keys. A bare name is a user's."""
    if not isinstance(said, Mapping):
        said = list(said) if getattr(said, "ndim", isinstance(said, list | tuple)) else [said]
        if len(said) != len(users):
            raise BrokenFormula(
                f"the formula returned {len(said)} number(s) for {len(users)} users. Say whose "
                f"they are, as in {{{users[0]!r}: ...}}"
            )
        said = dict(zip(users, said, strict=True))
    figures: dict[str, Any] = {}
    for field, given in said.items():
        if isinstance(given, Mapping):
            figures |= {f"{field}.{name}": figure for name, figure in given.items()}
        else:
            figures[f"users.{field}" if field in users else brief(field)] = given
    for key in figures.keys() - known.keys():
        raise BrokenFormula(f"the formula returned {key!r}. {suggest(key, [*users, *known])}")
    shape = "Return a number for each figure."
    return {key: number_in(key, x, shape) for key, x in figures.items() if x is not None}
