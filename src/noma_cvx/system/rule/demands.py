"""What an objective asks of the rates: that they follow a ray, or that they are chosen freely."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.axes import tied_by_size
from noma_cvx.system.orders.layout import marks_by, per_part
from noma_cvx.system.rule.rate_program import Goal, MeanProgram, RateProgram

FREE_SPLIT = "Each rate is split freely among its parts."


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
        if np.ndim(scale) == 1 and all(vector.ndim == 1 for vector in self.vectors):
            rising = np.outer(self.direction, scale)  # NumPy is slow along a short last axis
            rising += self.base[:, None]
            return np.maximum(rising, self.floor[:, None], out=rising).T
        return np.maximum(self.floor, self.base + np.asarray(scale)[..., None] * self.direction)

    def program(self, goal: Goal, pools: Floats) -> RateProgram:
        """A straight ray, of which only the sums over the `pools` count."""
        floors = RateProgram.above(goal, pools, self.at(0.0))
        if goal != Goal.SCALE:
            return floors
        return floors.rising(pools, pools @ self.direction, pools @ self.base)

    def __getitem__(self, problems: int | Ints) -> "Ray":
        floor, base, direction = (v[problems] if v.ndim > 1 else v for v in self.vectors)
        return replace(self, floor=floor, base=base, direction=direction)  # keeps a subclass's bend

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
    message: str = ""  # how to read the value
    program: RateProgram | None = None  # where rates can be shared: searched in place of the ray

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


@dataclass(frozen=True, eq=False)
class FreeRates:
    """Any rates that a program allows, for its own merit or for the largest `utility`."""

    program: RateProgram
    by_size: bool = False  # whether the sizes tie some file's cached parts together
    utility: Callable[[Floats], Floats] | None = None  # of rows of the users' rates

    @property
    def message(self) -> str:
        """What a result says of the split."""
        return "A file's parts have rates in proportion to their sizes." * self.by_size

    @property
    def prices(self) -> Floats:
        """What each part's rate is worth. A part with none stays at its minimum."""
        return self.program.prices

    @property
    def min_rates(self) -> Floats:
        """The least rates that it allows, with free pieces in equal shares."""
        return self.program.least_rates

    @property
    def is_priced(self) -> bool:
        """Whether the program's own merit is what counts."""
        return self.utility is None

    def worth(self, rates: Floats) -> Floats:
        """Of rows of rates. It doubles when they do."""
        return rates @ self.prices


@dataclass(frozen=True, eq=False, kw_only=True)
class Posed(FreeRates):
    """A `Problem`. From a system, its orders and any constraints, `pose` gives a block and that."""

    pose: Callable[..., tuple[Any, Any]]

    @property
    def is_priced(self) -> bool:
        return False


@dataclass(frozen=True, eq=False, kw_only=True)
class Fair(Posed):
    """The problem of a geometric mean, which given powers can be scored by too."""

    counts: Floats  # users by parts
    weights: Floats  # of the users, with a sum of one

    def worth(self, rates: Floats) -> Floats:
        return self.mean.scales(rates)[..., 0]

    @cached_property
    def mean(self) -> MeanProgram:
        """For a search that needs no cones."""
        own = self.program
        rows = own.sums, own.least, own.slopes, 0 * own.prices
        return MeanProgram(Goal.SCALE, *rows, counts=self.counts, weights=self.weights)


Demand = AlongRay | FreeRates


def program_for(
    system: System, goal: Goal, *, pools: Floats | None = None, tied: Floats | None = None
) -> RateProgram:
    """The minimum rates, each for one of the `pools`, and the proportions that must be kept.

    Those are the fixed shares of pieces, unless `tied` gives rows of others that imply them.
    """
    layout = layout_of(system)
    tied = layout.wholes * layout.sizes if tied is None else tied
    floors = RateProgram.above(goal, layout.pools if pools is None else pools, min_rates_of(system))
    return floors.tied(layout.pools, tied)


def priced(system: System, goal: Goal, prices: Floats, *, free: bool) -> FreeRates:
    """Rates at these prices. Unless they are `free`, the sizes tie each file's parts together."""
    layout = layout_of(system)
    program = program_for(system, goal, tied=(groups := tied_by_size(layout, free=free)))
    return FreeRates(replace(program, prices=prices), len(groups) < len(layout.wholes))


def file_pools(system: System, figures: Mapping[str, float]) -> Floats:
    """Rows that mark the parts that serve the same users with one of the files in `figures`."""
    named = {find(name, system.files) for name in figures}
    parts = layout_of(system).parts
    return marks_by([(p.file, p.wanted_by) if p.file in named else p.whole for p in parts])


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
