"""The options that all verbs share, checked once."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

from noma_cvx.engines.task import Constraints
from noma_cvx.errors import InputError, choose, whole_number
from noma_cvx.search.bisection import METHODS

ENGINES = ("auto", "cvxpy", "compiled")
SOLVERS = ("clarabel", "ecos", "scs", "highs")
TIME_LIMIT = 60.0
MOST_JOBS = 1024

Progress = Callable[[int, int], object]  # called with the work done and the work in all


class Options(TypedDict, total=False):
    """The keywords that every solving verb takes, for type checkers."""

    constraints: Constraints | None
    engine: str
    solver: str | None
    tolerance: float | None
    time_limit: float
    jobs: int | None


class RateOptions(Options, total=False):
    """And those of a verb that prices the rates."""

    split: str | None


class RayOptions(RateOptions, total=False):
    """And those of one that bisects."""

    method: str


@dataclass(frozen=True)
class Settings:
    """How to solve. A `tolerance` of None is each engine's default, and `jobs` every core."""

    constraints: Constraints | None = None
    engine: str = "auto"
    solver: str | None = None
    tolerance: float | None = None
    time_limit: float = TIME_LIMIT
    method: str = "secant"
    jobs: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "engine", choose("engine", self.engine, ENGINES))
        object.__setattr__(self, "method", choose("method", self.method, METHODS))
        if self.solver is not None:
            object.__setattr__(self, "solver", choose("solver", self.solver, SOLVERS))
        if self.tolerance is not None and not _within(self.tolerance, 1e-12, 0.5):
            raise InputError(
                f"tolerance: {self.tolerance!r} is out of range. Give one from 1e-12 to 0.5."
            )
        if not _within(self.time_limit, 0, math.inf):
            raise InputError(
                f"time_limit: {self.time_limit!r} is not a time. Give seconds, or inf for no limit."
            )
        if self.jobs is not None:
            whole_number("jobs", self.jobs, 1, MOST_JOBS)
        if self.constraints is not None and not callable(self.constraints):
            raise InputError(
                "constraints: give a function of the powers, "
                'such as constraints=lambda p: [p["A1"] <= 0.1].'
            )


def check_agreement_tolerance(tolerance: float) -> None:
    """The relative gap up to which a formula counts as right."""
    if not _within(tolerance, 1e-10, 0.5):
        raise InputError(f"tolerance: {tolerance!r} is out of range. Give one from 1e-10 to 0.5.")


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and least <= float(value) <= most
