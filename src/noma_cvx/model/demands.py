"""What an objective asks of the rates: that they follow a ray, or that they are chosen freely."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.layout import per_part
from noma_cvx.model.rate_program import Goal, RateProgram
from noma_cvx.model.system import System, layout_of


@dataclass(frozen=True, eq=False)
class Ray:
    """Rates that grow with a scale s: max(floor, base + s · direction).

    The last axis runs over parts. A leading axis, if any, runs over problems. A subclass may bend
    it, so long as no rate falls, and each user gets at least s times its total of `direction`.
    """

    is_straight: ClassVar[bool] = True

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
class AlongRay:
    """A goal along a ray. The search gives a scale or a power: the `raw` value."""

    goal: Goal
    ray: Ray
    note: str = ""  # how to read the value
    caveat: str = ""  # why other rates might give a better one

    @property
    def message(self) -> str:
        """What a result says of the ray."""
        return f"{self.note} {self.caveat}".strip()

    def value(self, raw: Floats) -> Floats:
        """The objective's value, which must be monotone. Where it is infinite, nothing is met."""
        return raw

    def raw(self, value: Floats) -> Floats:
        """The inverse of `value`, where there are no minimum rates."""
        return value

    def rates(self, raw: Floats) -> Floats:
        """The rates that go with a scale or a power."""
        return self.ray.at(raw if self.goal == Goal.SCALE else raw * 0)

    @property
    def min_rates(self) -> Floats:
        """Where the ray starts."""
        return self.ray.at(0.0)

    @property
    def questions(self) -> float:
        """Roughly how many questions one problem puts to a search."""
        return 1


@dataclass(frozen=True, eq=False)
class FreeRates:
    """Any rates from the minimum up, for the largest priced sum or the largest `utility`."""

    min_rates: Floats
    prices: Floats  # a part with none stays at its minimum
    utility: Callable[[Floats], Floats] | None = None  # of rows of the users' rates
    caveat = message = ""  # nothing is restricted

    @property
    def questions(self) -> float:
        """With more than two rates to trade off, they run to many thousands."""
        return 1 if np.count_nonzero(self.prices) <= 2 else math.inf


Demand = AlongRay | FreeRates


def part_weights(system: System, *, shared: bool) -> Floats:
    """Each part's weight. With none declared, every file has weight one."""
    layout = layout_of(system)
    figures = system.weights or dict.fromkeys(system.files, 1.0)
    weights = per_part("weights", figures, layout, shared=shared)
    if layout.parts and not weights.any():
        raise InputError(
            "weights: no part that is sent has a weight above zero. "
            f"Give one to any of: {', '.join(layout.part_names)}."
        )
    return weights
