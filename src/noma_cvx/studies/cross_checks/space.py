"""The problems that a cross-check draws: their inputs by name, and their ranges."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise

import numpy as np

from noma_cvx.channels.gains import edge_gains
from noma_cvx.errors import InputError, suggest
from noma_cvx.modelling.inputs import InputNames, argument, require_distinct
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.caches import Stretches, joined
from noma_cvx.system.orders.layout import Part
from noma_cvx.system.rule.law import capacity

Inputs = dict[str, float]
Ranges = Mapping[str, float | tuple[float, float]]

_DEFAULTS = {"snr_db": (-40.0, 90.0), "power": (0.1, 100.0), "size": (0.01, 10.0)}
# The inputs take the place of these keys. A drawn problem keeps all the template's others.
_DRAWN = {
    *("power", "transmitters", "powers", "beams"),
    *("users", "channel", "bandwidth", "noise_density", "noise_figure"),
    *("files", "mds_overhead", "min_rates", "weights"),
}


def paper_system() -> System:
    """The paper's Case I, whose inputs are power, alpha_i, alpha_j, A1, A2, B1 and B2."""
    return System(
        power=1,
        files={"A": 1, "B": 1},
        users={
            "i": {"wants": "A", "cache": {"B": 0.5}, "alpha": 1},
            "j": {"wants": "B", "cache": {"A": 0.5}, "alpha": 2},
        },
    )


class Space:
    """Problems with the users, parts and codewords of a template, and numbers of their own."""

    def __init__(
        self, template: System, reads: str | None, ranges: Ranges, *, at_powers: bool
    ) -> None:
        self._template, self._layout = template, layout_of(template)
        layout, names, strength = self._layout, InputNames(template), edge_gains(template)
        self._single, self._budgets = names.single, names.budgets
        self._links = {name: link for link, name in names.links.items()}
        # Formulas take one user to be the stronger, so the template's ranking is kept.
        heard = {name: strength[layout.users.index(u), t] for name, (u, t) in self._links.items()}
        self._ranking = sorted(heard, key=heard.__getitem__, reverse=True)
        self._budget_of = {name: self._budgets[t] for name, (_, t) in self._links.items()}
        self.sizes = list(names.sizes.values())
        # Parts that equally many users hold are named apart only while all of them are sent.
        alike = Counter((part.file, len(part.known_by)) for part in layout.parts)
        self._never_empty = {
            argument(part.name) for part in layout.parts if alike[part.file, len(part.known_by)] > 1
        }
        prefix = reads and ("r" if reads == "min_rates" else "w")
        self.demands = [argument(prefix, name) for name in layout.part_names] if prefix else []
        self.powers = list(names.powers.values()) if at_powers else []
        self._reads = reads
        self.names = [*self._budgets, *self._links, *self.sizes, *self.demands, *self.powers]
        require_distinct(names.links.values())
        require_distinct(self.names)
        self._stated = {key: _range(key, given, self.names) for key, given in ranges.items()}
        self.ranges = _DEFAULTS | self._stated

    def draws(self, seed: int) -> Iterator[Inputs]:
        """Random problems. Two in five sit on an edge: an empty part, a tie, an extreme SNR."""
        random = np.random.default_rng(seed)
        misses = 0
        while misses < 5000:
            inputs = self._draw(random)
            misses = 0 if self.allows(inputs) else misses + 1
            if not misses:
                yield inputs
        raise InputError(
            "ranges: no problem fits them all. Widen them, and check that they keep "
            f"{', '.join(self._ranking)} in order of strength and every SNR within snr_db."
        )

    def _draw(self, random: np.random.Generator) -> Inputs:
        edge = random.choice(
            ["none", "empty", "tie", "low", "high"], p=[0.6, 0.16, 0.08, 0.08, 0.08]
        )

        def between(low: float, high: float) -> float:
            if low <= 0 or low == high:
                return float(random.uniform(low, high))
            return float(np.exp(random.uniform(np.log(low), np.log(high))))

        inputs = {
            name: between(*self.ranges.get(name, self.ranges["power"])) for name in self._budgets
        }
        low, high = self.ranges["snr_db"]
        # Orders differ most where the links are alike and the SNR is moderate.
        spread = min(random.choice([1.0, 5.0, 20.0, np.inf]), high - low)
        usual = (
            np.clip([-5.0, 30.0], low, high - spread)
            if random.random() < 0.4
            else (low, high - spread)
        )
        start = {"low": low, "high": high - spread}.get(edge, random.uniform(*usual))
        snrs = np.sort(start + spread * random.random(len(self._links)))[::-1]
        if edge == "tie" and len(snrs) > 1:
            k = random.integers(len(snrs) - 1)
            snrs[k + 1] = snrs[k]
        snrs[0], snrs[-1] = high if edge == "high" else snrs[0], low if edge == "low" else snrs[-1]
        for link, snr in zip(
            self._ranking, snrs if self._single else random.permutation(snrs), strict=True
        ):
            gain = 10 ** (float(snr) / 10) / inputs[self._budget_of[link]]
            inputs[link] = 1 / gain if self._single else gain
        smallest, largest = self.ranges["size"]
        smallest = max(smallest, largest / 5) if random.random() < 0.5 else smallest
        inputs |= {name: between(smallest, largest) for name in self.sizes}
        if edge == "empty":
            emptied = {name for name in self.sizes if random.random() < 0.35}
            inputs |= dict.fromkeys(emptied - self._never_empty, 0.0)
        most = (
            float(capacity(10 ** (snrs[-1] / 10))) / len(self.sizes)
            if self._reads == "min_rates"
            else 1
        )
        inputs |= {name: most * between(0.05, 1) for name in self.demands}
        for name, sender in zip(self.powers, self._layout.senders, strict=False):
            share = between(1e-4 if random.random() < 0.3 else 0.05, 1) / len(self.powers)
            inputs[name] = share * inputs[self._budgets[sender]]
        inputs |= {
            name: between(*limits)
            for name, limits in self._stated.items()
            if name in inputs and name not in self._budgets
        }
        return self.tidy(inputs)

    def tidy(self, inputs: Inputs) -> Inputs:
        """`inputs` in their own order, with no demand or power on an empty part."""
        inputs = {name: float(inputs[name]) for name in self.names}
        size = dict(
            zip(self._layout.part_names, (inputs[name] for name in self.sizes), strict=True)
        )
        inputs |= {name: 0.0 for name, s in zip(self.demands, size.values(), strict=False) if not s}
        for name, codeword in zip(self.powers, self._layout.codewords, strict=False):
            inputs[name] *= any(size[part.name] for part in codeword.parts)
        return inputs

    def allows(self, inputs: Inputs) -> bool:
        """Whether a problem is within the ranges, and still has all the template's files."""
        if any(
            not low <= inputs.get(key, low) <= high
            for key, (low, high) in self._stated.items()
            if key not in _DEFAULTS or key == "power"
        ):
            return False
        if min(inputs[name] for name in (*self._budgets, *self._links, *self._never_empty)) <= 0:
            return False
        low, high = self.ranges["snr_db"]
        sign = -1 if self._single else 1
        snrs = [10 * math.log10(inputs[b] * inputs[x] ** sign) for x, b in self._budget_of.items()]
        spent = np.bincount(
            self._layout.senders[: len(self.powers)],
            [inputs[p] for p in self.powers],
            len(self._budgets),
        )
        sent = {
            part.file
            for part, name in zip(self._layout.parts, self.sizes, strict=True)
            if inputs[name]
        }
        smallest, largest = self._stated.get("size", (0, math.inf))
        return (
            all(low - 1e-9 <= snr <= high + 1e-9 for snr in snrs)
            and (not self._single or all(np.diff([inputs[link] for link in self._ranking]) >= 0))
            and all(spent <= [inputs[name] * (1 + 1e-15) for name in self._budgets])
            and sent == {part.file for part in self._layout.parts}
            and all(
                smallest <= inputs[name] <= largest
                for name in self.sizes
                if inputs[name] and name not in self._stated
            )
            and (not self.demands or any(inputs[name] for name in self.demands))
        )

    def rescaled(self, inputs: Inputs) -> Inputs:
        """The same problem in units in which the strongest user's alpha is one."""
        unit = inputs[self._ranking[0]] if self._single else 1.0
        return inputs | {n: inputs[n] / unit for n in (*self._budgets, *self._links, *self.powers)}

    def system(self, inputs: Inputs) -> System:
        """The problem with these inputs, at a bandwidth of 1 Hz."""
        template, layout = self._template, self._layout
        bits = dict(zip(layout.parts, (inputs[name] for name in self.sizes), strict=True))
        files = {file: sum(b for p, b in bits.items() if p.file == file) for file in template.files}
        users: dict[str, dict[str, object]] = {}
        for name, user in template.users.items():
            cache = {file: _cache(name, file, bits) for file in files if files[file] and user.cache}
            links = {
                layout.transmitters[t]: inputs[link]
                for link, (u, t) in self._links.items()
                if u == name
            }
            channel = (
                {"alpha": next(iter(links.values()))}
                if self._single
                else {"noise": 1, "gain": links}
            )
            users[name] = {"wants": user.wants, "cache": cache, **channel}
        demands = dict(
            zip(layout.part_names, (inputs[name] for name in self.demands), strict=False)
        )
        senders = zip(template.transmitters.items(), self._budgets, strict=False)
        transmitters = {name: {**dict(t), "power": inputs[b]} for (name, t), b in senders}
        return System(
            power=inputs["power"] if self._single else None,
            transmitters={} if self._single else transmitters,
            files=files,
            users=users,
            min_rates=demands if self._reads == "min_rates" else None,
            weights=demands if self._reads in ("weights", "prices") else None,
            **{key: value for key, value in vars(template).items() if key not in _DRAWN},
        )


def _cache(user: str, file: str, bits: Mapping[Part, float]) -> Stretches:
    """The user's cache of a file whose parts lie end to end."""
    parts = [part for part in bits if part.file == file]
    ends = list(accumulate((bits[part] for part in parts), initial=0.0))
    spans = zip(parts, pairwise(end / ends[-1] for end in ends), strict=True)
    return joined(span for part, span in spans if user in part.known_by)


def _range(key: str, given: object, names: list[str]) -> tuple[float, float]:
    if key not in (*_DEFAULTS, *names):
        raise InputError(
            f"ranges.{key}: unknown key. {suggest(key, dict.fromkeys([*_DEFAULTS, *names]))}"
        )
    try:
        low, high = np.broadcast_to(np.asarray(given, float), 2).tolist()
    except (TypeError, ValueError):
        low = high = math.nan
    least, most = (-300, 300) if key == "snr_db" else (0, 1e30)
    if not least <= low <= high <= most:
        raise InputError(
            f"ranges.{key}: got {given!r}. Give a number or (low, high), from {least} up."
        )
    return low, high
