"""A Monte Carlo run: its problems and schemes, and the chunks that it falls into."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from noma_cvx.errors import InputError
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.solving import is_quick
from noma_cvx.solvers.planning import MANY, Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.monte_carlo.chunks import Chunk
from noma_cvx.studies.monte_carlo.requests import Requests
from noma_cvx.studies.sweeps.grid import Grid
from noma_cvx.support import limits
from noma_cvx.system.declaration.system import System, link_of

_SLOW_CHUNK, _SLOWEST_CHUNK = 200, 20  # draws, where each takes a branch and bound, or CVXPY


@dataclass(frozen=True)
class Run:
    """All that its numbers depend on. There is one of the `studies` for each point of the grid."""

    system: System
    grid: Grid
    studies: Sequence[Schemes]
    schemes: tuple[str, ...]
    seed: int
    settings: Settings
    requests: Sequence[Requests] = ()  # for each point, if they are random

    @property
    def objective(self) -> Objective:
        """That of every point."""
        return self.studies[0].objective

    @cached_property
    def plans(self) -> list[Plan]:
        """Of each scheme that the solver runs, at each point."""
        every = (study.declaration(name) for study in self.studies for name in self.schemes)
        return [Plan.make(*declared, self.settings, MANY) for declared in every if declared]

    @cached_property
    def is_quick(self) -> bool:
        """Whether every draw takes microseconds."""
        return all(is_quick(plan, self.objective.demand(plan.system)) for plan in self.plans)

    @cached_property
    def _in_kernels(self) -> bool:
        programs = ((plan, self.objective.demand(plan.system).program) for plan in self.plans)
        each = (p.engine.in_kernels(p.layout, p.settings, program) for p, program in programs)
        return all(each) and not self.system.surface

    @property
    def suits_threads(self) -> bool:
        """On plain rows, free rates and searches over orders spend much time in Python."""
        is_light = self._in_kernels and not link_of(self.system).has_plain_rows
        return self.is_quick or is_light

    def chunks(self, draws: int) -> list[list[Chunk]]:
        """Those of each point."""
        size = _SLOW_CHUNK if self._in_kernels else _SLOWEST_CHUNK
        size = link_of(self.system).draws_per_stream if self.is_quick else size
        if (total := len(self.studies) * draws) > limits.CHUNKS * size:
            raise InputError(
                f"draws: {total:,} in all pass the limit of {limits.CHUNKS * size:,} for this "
                "problem and engine. Use fewer draws or sweep points, or declare the orders."
            )
        shared = self.schemes, self.seed, replace(self.settings, jobs=1)
        return [
            [
                Chunk(k, start, min(size, draws - start), study, *shared, *self.requests[k : k + 1])
                for start in range(0, draws, size)
            ]
            for k, study in enumerate(self.studies)
        ]
