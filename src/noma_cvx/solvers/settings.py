"""The options that all verbs share, checked once."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict

from noma_cvx.errors import InputError, choose, quoted, whole_number
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.solvers.bisection import METHODS
from noma_cvx.support.keywords import TIME_LIMIT
from noma_cvx.system.declaration import units

ENGINES = ("auto", "cvxpy", "compiled")
SOLVERS = ("clarabel", "ecos", "scs", "highs")
MOST_JOBS = 1024
_TIME = replace(units.TIME, example='"2 min", 120 (seconds), or inf for no limit', zero=True)

Progress = Callable[[int, int], object]  # called with the work done and the work in all


class Options(TypedDict, total=False):
    """The keywords that every solving verb takes."""

    engine: str
    solver: str | None
    tolerance: float | None
    time_limit: float | str
    jobs: int | None
    local: bool


class BeamOptions(Options, total=False):
    """And that of one which can fix the beams."""

    beams: Any


class RateOptions(BeamOptions, total=False):
    """And those of a verb for one objective."""

    constraints: Constraints | None
    split: str | None


class RayOptions(RateOptions, total=False):
    """And those of one that bisects."""

    method: str


class _OfOneCall(partial[Any]):
    """A user's `constraints` as a new object. Their parameters may differ at the next call."""


@dataclass(frozen=True, init=False)
class Settings:
    """How to solve. A `tolerance` of None is each engine's default, and `jobs` every core."""

    constraints: Constraints | None
    engine: str
    solver: str | None
    tolerance: float | None
    time_limit: float
    method: str
    jobs: int | None
    local: bool

    def __init__(
        self,
        constraints: Constraints | None = None,
        engine: str = "auto",
        solver: str | None = None,
        tolerance: float | None = None,
        time_limit: float | str = TIME_LIMIT,
        method: str = "secant",
        jobs: int | None = None,
        local: bool = False,
    ) -> None:
        if constraints is not None and not isinstance(constraints, _OfOneCall):
            if not callable(constraints):
                raise InputError(
                    "constraints: give a function of the powers, "
                    'such as constraints=lambda p: [p["A1"] <= 0.1].'
                )
            constraints = _OfOneCall(constraints)
        vars(self).update(  # as it is frozen
            constraints=constraints,
            engine=choose("engine", engine, ENGINES),
            solver=None if solver is None else choose("solver", solver, SOLVERS),
            tolerance=tolerance,
            time_limit=_seconds(time_limit),
            method=choose("method", method, METHODS),
            jobs=jobs,
            local=bool(local),
        )
        if local not in (True, False):
            raise InputError(f"local: {quoted(local)} is neither True nor False. Give one of them.")
        if self.tolerance is not None:
            _check_tolerance(self.tolerance, 1e-12)
        if self.jobs is not None:
            whole_number("jobs", self.jobs, 1, MOST_JOBS)

    @property
    def first_solver(self) -> str:
        """The one that CVXPY tries before any fallback."""
        return self.solver or SOLVERS[0]


def check_agreement_tolerance(tolerance: float) -> None:
    """The relative gap up to which a formula counts as right."""
    _check_tolerance(tolerance, 1e-10)


def _check_tolerance(tolerance: float, least: float) -> None:
    if not _within(tolerance, least, 0.5):
        raise InputError(f"tolerance: {tolerance!r} is out of range. Give one from {least} to 0.5.")


def _seconds(limit: Any) -> float:
    if _within(limit, 0, math.inf):
        return limit
    if isinstance(limit, str) and limit.strip().casefold() == "inf":
        return math.inf
    return _TIME.read_at("time_limit", limit)


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and least <= float(value) <= most
