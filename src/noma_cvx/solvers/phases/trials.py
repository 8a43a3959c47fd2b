"""One channel's phases on trial. The rest of the problem is only asked for its optimum."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.links.surface import Surface
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.task import FAILED, INFEASIBLE, Answer, Answers
from noma_cvx.support.frozen import Floats, Gains

Solve = Callable[[Gains], Answers]  # on channels whose phases are set. Its values are merits
ROUNDING = 1e-12


class Rest(NamedTuple):
    """The problem that remains."""

    solve: Solve
    is_monotone: bool  # a larger gain on a link that counts never lowers the merit
    tolerance: float
    resolution: float = 0.0  # the merit below which that is absolute
    batch: int = 1  # how many channels it solves in a moment
    near: Callable[[Answer], Solve] | None = None  # a cheaper one, with its slope at an answer


class Trials:
    """It keeps the `best` answer. The links that count are those of the `wanting` users."""

    def __init__(
        self, surface: Surface, channel: Gains, wanting: ArrayLike, rest: Rest, clock: Clock
    ) -> None:
        self.surface, self.channel, self.rest, self.clock = surface, channel, rest, clock
        self.paths, self.best = surface.paths(channel), Answer(FAILED, -math.inf)
        # Users by transmitters by antennas: the coefficients that count, and that phases move.
        self.moving = self.paths[..., 1:].any(axis=-1) & np.reshape(wanting, (-1, 1, 1))

    @property
    def target(self) -> float:
        """The bound that would prove the best."""
        if (value := self.best.value) == -math.inf:
            return value
        return value + 0.999 * self.rest.tolerance * (abs(value) + self.rest.resolution)

    def ask(self, phases: Floats, shares: Floats | None = None) -> tuple[Floats, Floats]:
        """The merits at some phases, and bounds where the links have `shares` of their most."""
        channels, count = [self.surface.through(self.channel, phases)], len(phases)
        if shares is not None:
            ceilings = self.paths[None, ..., 0].repeat(len(shares), axis=0)
            tops = np.abs(self.paths[self.moving]).sum(axis=-1) * (1 + ROUNDING)
            ceilings[:, self.moving] = shares * tops
            channels.append(self.surface.heard(ceilings))
        found = self.rest.solve(np.concatenate(channels))
        values = np.where(found.order >= 0, found.value, -np.inf)[:count]
        if values[k := int(values.argmax())] > self.best.value:
            self.best = replace(found[k], phases=phases[k])
        bounds = np.where(np.isnan(found.bound) | (found.status == FAILED), np.inf, found.bound)
        return values, np.where(found.status == INFEASIBLE, -np.inf, bounds)[count:]
