"""Narrowing the bounds on the least mean time. Only checked caches and multipliers move them."""

import time

import numpy as np

from noma_cvx.modelling.program import routes
from noma_cvx.solvers.settings import SOLVERS, Settings
from noma_cvx.studies.placement.cone_program import PlacementProgram, Rows
from noma_cvx.studies.placement.fillings import Caches, as_caches, most_popular, tidied, uniform
from noma_cvx.studies.placement.interior import interior_points
from noma_cvx.studies.placement.layers import Edge
from noma_cvx.studies.placement.lower_bound import box_for, each_alone, proven
from noma_cvx.studies.placement.mean_time import at_capacity
from noma_cvx.studies.placement.scaled_rows import Proposal, Scaling
from noma_cvx.studies.placement.setting import Setting
from noma_cvx.support.blas import one_thread
from noma_cvx.support.frozen import Floats

# How a program states the capacity region, in the order of trial. With each, the most rounds, and
# how many in a row may leave the gap as it was.
_FORMS = {"exponential": (1, 1), "parabolas": (12, 2), "tangents": (40, 3)}
_FLAT = 0.01  # below this SNR of the weaker user, the exponential cones lose their digits
_FEW = 30  # files; with more, a cone for each pair is slow, and often stalls


class Narrowing:
    """The best `caches` so far, their mean time at 1 Hz as the `value`, and a `bound` below it."""

    caches: Caches

    def __init__(self, setting: Setting, tolerance: float) -> None:
        self._setting, self._tolerance = setting, tolerance
        self.value, self.timed_out = np.inf, False
        self.solvers: list[str] = []  # those whose answers moved a bound
        self.failures: dict[str, str] = {}
        self._offer(popular := most_popular(setting))  # which is within a factor of two
        self._offer(uniform(setting))
        self._box = box_for(setting, self.value)
        self.bound = max(proven(setting, self._box, each) for each in each_alone(setting, popular))

    @property
    def is_settled(self) -> bool:
        """Whether the bounds meet the tolerance."""
        return self.value - self.bound <= self._tolerance * self.value

    def run(self, settings: Settings) -> None:
        """The exponential cones usually settle it. If not, Newton's steps or cutting planes do.

        Unless CVXPY was asked for, a large library first tries the interior-point method.
        """
        end, snrs = time.monotonic() + settings.time_limit, self._setting.snrs
        solvers = routes(settings.solver or SOLVERS[0])
        if self.is_settled:
            return
        scaling = Scaling(self._setting, self._box, self.value)
        if len(self._setting.files) > _FEW and not settings.solver and settings.engine != "cvxpy":
            self._follow_path(scaling, end)
        self._program = PlacementProgram(scaling)
        pairs = self._program.curved
        self._known = Edge(snrs, np.tile(pairs, 2), np.repeat([0.0, 1.0], len(pairs)))
        bent = len(pairs) and snrs[1] < snrs[0] * (1 - 1e-9)
        for name in solvers:
            forms = list(_FORMS)[-1 if name == "highs" or not bent else int(snrs[1] < _FLAT) :]
            for form in forms:
                self._repeat(name, form, end)

    def _follow_path(self, scaling: Scaling, end: float) -> None:
        with one_thread():
            for found in interior_points(scaling, self._tolerance / 20):
                if found:
                    self._take(found, "interior-point")
                if self.is_settled or time.monotonic() >= end:
                    return

    def _repeat(self, solver: str, form: str, end: float) -> None:
        (rounds, patience), idle = _FORMS[form], 0
        accuracy = self._tolerance / (1e4 if form == "tangents" else 100)
        for _ in range(rounds):
            gap, left = self.value - self.bound, end - time.monotonic()
            self.timed_out = left <= 0
            if self.is_settled or self.timed_out or idle == patience:
                return
            found = self._program.solve(solver, self._region(form), accuracy, left)
            if not isinstance(found, Proposal):
                if form == "tangents":  # the others have a fallback in the same solver
                    self.failures[solver] = found
                return
            self._take(found, solver)
            idle = idle + 1 if self.value - self.bound > 0.9 * gap else 0

    def _region(self, form: str) -> list[Rows]:
        program = self._program
        if form == "exponential":
            return [program.exactly()]
        if not len(program.curved):
            return []
        if form == "parabolas":
            return [program.near(self._edge_at(self._best_lacks)[0]), program.beyond(self._known)]
        edge, short = self._edge_at(self._lacks)
        self._known += edge[short > 0.1 * self._tolerance * self.value / len(short)]
        return [program.beyond(self._known)]

    def _edge_at(self, lacks: Floats) -> tuple[Edge, Floats]:
        """Each pair's point of the edge, and the mean time that the known tangents miss there."""
        setting, (u, v), pairs = self._setting, lacks, self._program.curved
        n = np.maximum(u + v - setting.sizes, 0)
        bits = np.array(np.meshgrid(n, v, indexing="ij")).reshape(2, -1)
        edge, known = Edge.towards(setting.snrs, pairs, *bits[:, pairs]), self._known
        times = ((u[:, None] + n) / setting.speeds[0]).ravel()
        np.maximum.at(times, known.pairs, (known.tangents * bits[:, known.pairs]).sum(axis=0))
        short = (edge.tangents * bits[:, pairs]).sum(axis=0) - times[pairs]
        return edge, np.outer(*setting.chances).ravel()[pairs] * short

    def _take(self, found: Proposal, solver: str) -> None:
        setting, before = self._setting, (self.value, self.bound)
        self.bound = max(self.bound, proven(setting, self._box, found.multipliers))
        shares = 1 - found.lacks / np.where(setting.sizes > 0, setting.sizes, 1)
        for tidy in tidied(setting, shares):
            if not self.is_settled:
                self._offer(tidy)
        self._lacks = found.lacks
        if (self.value, self.bound) != before and solver not in self.solvers:
            self.solvers.append(solver)

    def _offer(self, shares: Floats) -> None:
        caches = as_caches(self._setting, shares, apart=True)
        if (value := at_capacity(self._setting, caches)) < self.value:
            self.caches, self.value = caches, value
            self._lacks = self._best_lacks = (1 - shares) * self._setting.sizes
