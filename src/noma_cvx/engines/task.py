"""What an engine is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.orders.order import Order

Constraints = Callable[[Mapping[str, Any]], Any]
Status = Literal["optimal", "feasible", "infeasible", "failed"]
STATUSES: tuple[Status, ...] = ("optimal", "feasible", "infeasible", "failed")
OPTIMAL, FEASIBLE, INFEASIBLE, FAILED = range(4)


class Goal(IntEnum):
    """The three questions that every objective reduces to."""

    SCALE = 0  # the largest scale along a ray of rates
    POWER = 1  # the least total power at the start of the ray
    ANY = 2  # any powers that reach the start of the ray


@dataclass(frozen=True, eq=False)
class Ray:
    """Rates that grow with a scale s: max(floor, base + s · direction).

    The last axis runs over parts. A leading axis, if any, runs over problems.
    """

    floor: Floats
    base: Floats
    direction: Floats

    @classmethod
    def fixed(cls, rates: Floats) -> "Ray":
        """Rates that do not grow."""
        return cls(rates, np.zeros(rates.shape[-1]), np.zeros(rates.shape[-1]))

    @classmethod
    def above(cls, floor: Floats, direction: Floats) -> "Ray":
        """Rates in proportion to `direction`, but never below `floor`."""
        return cls(floor, np.zeros(direction.shape[-1]), direction)

    def at(self, scale: float | Floats) -> Floats:
        """The rates at one scale, or at one scale for each problem."""
        return np.maximum(self.floor, self.base + np.asarray(scale)[..., None] * self.direction)

    def __getitem__(self, problems: int | Ints) -> "Ray":
        return Ray(*(v[problems] if v.ndim > 1 else v for v in self.vectors))

    @property
    def vectors(self) -> tuple[Floats, Floats, Floats]:
        """Floor, base and direction."""
        return self.floor, self.base, self.direction

    @property
    def resolution(self) -> Floats:
        """The scale below which only an absolute tolerance makes sense, beside the base."""
        return 0.1 * self.base.sum(axis=-1) / np.maximum(self.direction.sum(axis=-1), 1e-300)


@dataclass(frozen=True, eq=False)
class Answer:
    """One problem's outcome. `value` is achieved, and nothing passes `bound`."""

    status: int
    value: float = np.nan
    bound: float = np.nan
    order: Order | None = None
    powers: Floats | None = None


@dataclass(frozen=True, eq=False)
class Answers:
    """The same for many problems. `order` indexes `orders`, and is -1 where there is none."""

    status: Ints
    value: Floats
    bound: Floats
    order: Ints
    powers: Floats
    orders: list[Order]

    @classmethod
    def blank(cls, count: int, codewords: int, orders: list[Order]) -> "Answers":
        """Room for `count` outcomes, all failed so far."""
        return cls(
            np.full(count, FAILED),
            np.full(count, np.nan),
            np.full(count, np.nan),
            np.full(count, -1),
            np.full((count, codewords), np.nan),
            orders,
        )

    def __getitem__(self, k: int) -> Answer:
        found = self.order[k] >= 0
        return Answer(
            int(self.status[k]),
            float(self.value[k]),
            float(self.bound[k]),
            self.orders[self.order[k]] if found else None,
            self.powers[k] if found else None,
        )


@dataclass
class SolverLog:
    """Which solvers gave answers, and why any other was passed over."""

    used: dict[str, None] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
