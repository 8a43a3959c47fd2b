"""Narrowing the bounds on the least mean time. Only checked caches and multipliers move them."""

import time
from dataclasses import dataclass, field

import numpy as np

from noma_cvx.engines.convex.solvers import routes
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.shannon import capacity, threshold
from noma_cvx.proofs.converses import rising_root
from noma_cvx.studies.placement.cone_program import PlacementProgram, Proposal, Tangents, merged
from noma_cvx.studies.placement.fillings import Caches, as_caches, most_popular, tidied, uniform
from noma_cvx.studies.placement.lower_bound import box_for, proven, support
from noma_cvx.studies.placement.mean_time import at_capacity
from noma_cvx.studies.placement.setting import Setting

_ROUNDS = 30  # of tangents, for each solver
_PATIENCE = 3  # rounds that do not narrow the gap by a tenth
_FLAT = 0.01  # below this SNR of the weaker user, the cones lose their digits


@dataclass
class Narrowing:
    """The best caches so far, their mean time at 1 Hz, and a bound below it."""

    setting: Setting
    tolerance: float
    caches: Caches = field(init=False)
    value: float = np.inf
    bound: float = 0.0
    solvers: list[str] = field(default_factory=list)  # those whose answers moved a bound
    failures: dict[str, str] = field(default_factory=dict)
    timed_out: bool = False

    @property
    def is_settled(self) -> bool:
        """Whether the bounds meet the tolerance."""
        return self.value - self.bound <= self.tolerance * self.value

    def run(self, solver: str, seconds: float) -> None:
        """The cones first. Where they leave a gap, tangents are added around each answer."""
        setting, end, solvers = self.setting, time.monotonic() + seconds, routes(solver)
        self._offer(shares := most_popular(setting))
        self._offer(uniform(setting))
        if self.is_settled:
            return
        self._box = box_for(setting, self.value)  # that start is within a factor of two
        program = PlacementProgram(setting, self._box, self.value)
        self._lacks = (1 - shares) * setting.sizes
        count = len(setting.files)
        pairs = np.flatnonzero(~np.eye(count, dtype=bool))
        tangents = merged(*(_tangents(setting, pairs, np.full(len(pairs), x)) for x in (0.0, 1.0)))
        curved = solver != "highs" and _FLAT < setting.snrs[1] < setting.snrs[0] * (1 - 1e-9)
        for name in solvers:
            idle = 0
            for _ in range(_ROUNDS):
                if self.is_settled or idle == _PATIENCE:
                    break
                if (left := end - time.monotonic()) <= 0:
                    self.timed_out = True
                    return
                if not curved:
                    tangents = merged(tangents, self._broken(tangents, pairs))
                gap, found = (
                    self.value - self.bound,
                    program.solve(name, None if curved else tangents, left),
                )
                if isinstance(found, Proposal):
                    self._take(found, name)
                elif not curved:
                    self.failures[name] = found
                    break
                idle, curved = idle + 1 if self.value - self.bound > 0.9 * gap else 0, False

    def _take(self, found: Proposal, solver: str) -> None:
        setting, before = self.setting, (self.value, self.bound)
        self._lacks = found.lacks
        self.bound = max(self.bound, proven(setting, self._box, found.multipliers))
        shares = 1 - found.lacks / np.where(setting.sizes > 0, setting.sizes, 1)
        for tidy in tidied(setting, shares):
            if not self.is_settled:
                self._offer(tidy)
        if (self.value, self.bound) != before and solver not in self.solvers:
            self.solvers.append(solver)

    def _offer(self, shares: Floats) -> None:
        caches = as_caches(self.setting, shares, apart=True)
        if (value := at_capacity(self.setting, caches)) < self.value:
            self.caches, self.value = caches, value

    def _broken(self, known: Tangents, pairs: Ints) -> Tangents:
        """The tangents at the last answer, for the pairs whose known ones matter by being short."""
        setting, (u, v), count = self.setting, self._lacks, len(self.setting.files)
        n = np.maximum(u + v - setting.sizes, 0)
        first, second = np.divmod(pairs, count)
        new = _tangents(setting, pairs, _top_share(setting, n[first], v[second]))
        times = ((u[:, None] + n) / setting.speeds[0]).ravel()
        f, g = np.divmod(known.pairs, count)
        np.maximum.at(times, known.pairs, known.top * n[f] + known.bottom * v[g])
        short = new.top * n[first] + new.bottom * v[second] - times[pairs]
        costly = np.outer(*setting.chances).ravel()[pairs] * short
        kept = costly > 0.1 * self.tolerance * self.value / max(len(pairs), 1)
        return Tangents(*(column[kept] for column in vars(new).values()))


def _top_share(setting: Setting, top: Floats, bottom: Floats) -> Floats:
    """The top layer's share of the power, where the layers' rates are in these proportions."""
    strong, weak = setting.snrs
    shares, both = np.sign(top), np.flatnonzero((top > 0) & (bottom > 0))

    def excess(rate: Floats, rows: Ints) -> Floats:
        share = threshold(rate) / strong
        lower = capacity(np.maximum(1 - share, 0) / (share + 1 / weak))
        return rate / top[both[rows]] - lower / bottom[both[rows]]

    if len(both):
        rates = rising_root(excess, np.full(len(both), setting.speeds[0]))
        shares[both] = np.minimum(threshold(np.nan_to_num(rates)) / strong, 1)
    return shares


def _tangents(setting: Setting, pairs: Ints, share: Floats) -> Tangents:
    """Those of the capacity region, where the top layer has this share of the power."""
    strong, weak = 1 / setting.snrs
    slope = (strong + share) / (weak + share)
    reach = support(setting.snrs, slope, np.ones(len(pairs)))
    return Tangents(pairs, slope / reach, 1 / reach)
