"""Solving a conic program of any scale, again in better units until its answer is accurate.

No status is taken at its word. A bound is the dual value and what the dual residual is worth, and
a claim that there is no point, or no end, must come with a ray that shows it.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from noma_cvx.errors import InputError
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.interrupts import is_panic, run_clarabel
from noma_cvx.modelling.program import LOCK, Shape, routes, shared_program
from noma_cvx.support.frozen import Floats

_RESCALINGS = 6  # on each solver
_SHRINKAGE = 1e-3  # the least factor by which one changes a unit
_ROUGH = 1e-4  # the error, in scaled units, past which an answer bounds nothing
_BEYOND = 1e3  # times the expected sizes: how far a proof that there is no point must reach
_FARTHEST = 1e6
_PRECISION = 1e-11


class Unbounded(InputError):
    """The merit has no end."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "objective: it is unbounded, as some variable can improve it without end. "
            "Add the constraint that is missing."
        )


class Attempt(NamedTuple):
    """One call of a solver. The bound is infinite if it proves nothing."""

    solver: str
    bound: float
    point: Floats | None = None
    merit: float = math.nan
    error: float = math.inf  # by which the merit may be too good
    duals: Floats = np.zeros(0)  # of the linear rows, and of each exponential cone's first
    units: Floats = np.zeros(0)
    leverage: Floats = np.zeros(0)  # the most that a move of each variable is worth


def attempts(program: ConeProgram, solver: str, end: float = math.inf) -> Iterator[Attempt]:
    """Answers in ever better units, and then from other solvers, until the time `end`."""
    names = [name for name in routes(solver) if name in (solver, "clarabel", "ecos")]
    is_doubted = False
    for name, step in ((n, s) for n in names for s in (0.99, 0.8)[: 1 + (n == "clarabel")]):
        units, near = program.units, None
        for _ in range(_RESCALINGS):
            if time.monotonic() >= end:
                return
            with np.errstate(all="ignore"):
                attempt, near = _attempt(program, name, step, units, near, end)
                if attempt.bound == math.inf and not is_doubted:
                    is_doubted = True
                    if _has_no_margin(program.scaled(program.units, None)[0], end):
                        attempt, near = Attempt("clarabel", -math.inf), None
            yield attempt
            if near is None:
                break
            units = np.clip(np.abs(near), _SHRINKAGE * units, units / _SHRINKAGE**2)


def rises_without_end(program: ConeProgram, end: float) -> bool:
    """A logarithm or a root has no ray. Each wider box then gains as much as the one before."""
    merits, every, columns = (
        [],
        np.arange(count := len(program.units)),
        np.arange(2 * count) % count,
    )
    for reach in (1e1, 1e3, 1e5):
        boxed = replace(
            program,
            rows=np.append(program.rows, len(program.rhs) + np.arange(2 * count)),
            columns=np.append(program.columns, columns),
            values=np.concatenate([program.values, 0 * every + 1.0, 0 * every - 1.0]),
            rhs=np.append(program.rhs, -reach * program.units[columns]),
            cones=(*program.cones, Linear(2 * count)),
        )
        found = (a for a in attempts(boxed, "clarabel", end) if a.bound < math.inf)
        merits.append(next(found, Attempt("", math.inf)).merit)
    first, second = np.diff(merits)
    return bool(second > first / 2 > 1e-3 * abs(merits[0]))


def _attempt(
    program: ConeProgram, solver: str, step: float, units: Floats, near: Floats | None, end: float
) -> tuple[Attempt, Floats | None]:
    """What one call proves, and a point that shows better units."""
    scaled, factors = program.scaled(units, near)
    status, x, z, inside = _call(solver, step, scaled, end)
    if x is None:
        return Attempt(solver, math.inf), None
    if "PrimalInfeasible" in status:
        is_proved = _refutes(scaled, z, np.maximum(program.units / units, 1))
        return Attempt(solver, -math.inf if is_proved else math.inf), None
    merit = float(scaled.prices @ x)
    if "DualInfeasible" in status:
        if np.abs(scaled.times(x) - inside).max(initial=0) < 1e-9 * merit:
            raise Unbounded
        return Attempt(solver, math.inf), None
    residual = float(np.abs(scaled.prices + scaled.weighed(z)) @ np.maximum(np.abs(x), 1))
    bound, missed = float(residual - scaled.rhs @ z), np.abs(scaled.times(x) - scaled.rhs - inside)
    error = abs(bound - merit) + float(np.abs(z) @ missed)
    if not max(error, missed.max(initial=0)) <= _ROUGH * max(abs(merit), 1):
        return Attempt(solver, math.inf), x * units
    # The less its digits have settled, the farther from x the optimum may lie.
    bound += residual * _FARTHEST * min(error / float(np.abs(scaled.prices) @ np.abs(x) or 1), 1)
    worth = float(np.abs(program.prices * units).max())
    leverage = replace(scaled, values=np.abs(scaled.values)).weighed(np.abs(z)) * worth / units
    bound, merit = bound * worth + program.offset, merit * worth + program.offset
    duals = z * factors * (worth or 1.0)
    return Attempt(
        solver, bound, x * units, merit, error * worth, duals, units, leverage
    ), x * units


def _has_no_margin(scaled: ConeProgram, end: float) -> bool:
    """A solver stalls where there is only just no point. The largest margin it can find."""
    count, rows = len(scaled.units), np.arange(len(scaled.rhs))
    elastic = replace(
        scaled.widened(np.ones(1)).seeking(count, 1.0),
        rows=np.append(scaled.rows, rows),
        columns=np.append(scaled.columns, 0 * rows + count),
        values=np.append(scaled.values, -scaled.centre),
    ).joined(-np.eye(1), -1.0, [Linear(1)], np.array([count]))
    _, x, z, _ = _call("clarabel", 0.9, elastic, end)
    return x is not None and _refutes(scaled, z[:-1], np.ones(count))


def _refutes(scaled: ConeProgram, duals: Floats, sizes: Floats) -> bool:
    """Whether they rule out every point up to far beyond these sizes."""
    return bool(scaled.rhs @ duals > _BEYOND * np.abs(scaled.weighed(duals)) @ sizes)


def _call(
    solver: str, step: float, program: ConeProgram, end: float
) -> tuple[str, Floats | None, Floats, Floats]:
    """A solver's status, point and duals, and the rows' values as it has them in the cones."""
    prices, rhs, cones = program.prices, program.rhs, program.cones
    at, shape = (program.rows, program.columns), (len(rhs), len(prices))
    negative = sparse.csc_array((-program.values, at), shape)
    if solver != "clarabel":
        with LOCK:
            shared = shared_program(solver, Shape(0, 0, len(prices), cones))
            found = shared.solve(-prices, -negative.toarray(), rhs, end - time.monotonic())
        if found.point is None or found.duals is None:
            return found.status, None, rhs, rhs
        slacks = program.times(found.point) - rhs
        ends = np.cumsum([len(cone.centre) for cone in cones])
        outside = min(c.slack(s) for c, s in zip(cones, np.split(slacks, ends), strict=False))
        return found.status, found.point if outside > -1e-8 else None, found.duals, slacks
    options = dict.fromkeys(
        ("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel"), _PRECISION
    )
    options |= {"max_step_fraction": step, "max_iter": 60}
    numbers = -prices, negative, -rhs
    try:
        found = run_clarabel(numbers, [cone.for_clarabel() for cone in cones], options, end)
    except BaseException as error:
        if not is_panic(error):
            raise
        return "panic", None, rhs, rhs
    x, z, inside = map(np.array, (found.x, found.z, found.s))
    return str(found.status), x if np.isfinite(np.append(x, z)).all() else None, z, inside
