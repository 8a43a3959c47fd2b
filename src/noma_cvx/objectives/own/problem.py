"""A convex problem of the user's own around some blocks, solved to its global optimum."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError, at_key, quoted, warn
from noma_cvx.modelling.attempts import Unbounded, attempts
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.constraints.rewriting import at_zero, dense, faithful
from noma_cvx.modelling.constraints.slack import slack_of, under_its_limit
from noma_cvx.modelling.program import LOCK
from noma_cvx.modelling.written import Written
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.own.block import Block, BlockVariable
from noma_cvx.objectives.results import Result
from noma_cvx.solvers.blocks.search import Member, Rechecked, Search, Settled
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import Status
from noma_cvx.support.frozen import Floats
from noma_cvx.support.keywords import TIME_LIMIT

TOLERANCE = 1e-5
_FORGIVEN = 1e-7  # a constraint holds if so small a relative move of its variables could meet it
_NOT_CONVEX = "CVXPY cannot show it convex. Rewrite it by the DCP rules."
_MESSAGES = {
    "infeasible": "No point meets the constraints, the budgets and the minimum rates.",
    "failed": "No point passed the recheck, and none was proved impossible. Allow more time, or "
    "write the problem in units that make its variables near one.",
}


class Problem:
    """A problem as `cvxpy.Problem` takes it, with blocks among the constraints.

    Parameters
    ----------
    objective : cvxpy.Minimize or cvxpy.Maximize
        Anything that CVXPY accepts as convex.
    constraints : list
        Every `Block` that is used, and convex CVXPY constraints. Like the objective, they may have
        parameters, and Boolean or integer variables.

    Attributes
    ----------
    status : str or None
        After a solve: "optimal", "feasible", "infeasible" or "failed", as in `Result`.
    value : float or None
        The objective at the rechecked point. It is NaN if there is none.
    bounds : tuple of float or None
        The lower and the upper bound on the optimum.
    nodes : int
        How many relaxations were solved. A convex problem takes one.

    Examples
    --------
    With 3 W and 15 W, both users have an SINR of 3 / 1 = 15 / (3 + 2), and so 2 bit/s/Hz.

    >>> import cvxpy as cp
    >>> import noma_cvx as nc
    >>> block = nc.Block(nc.System(power=18, users={"near": {"alpha": 1}, "far": {"alpha": 2}}))
    >>> problem = nc.Problem(cp.Maximize(cp.minimum(*block.rate.values())), [block])
    >>> round(problem.solve(), 4), problem.status, block.order["near"]
    (2.0, 'optimal', 'far -> near')
    """

    status: Status | None = None
    value: float | None = None
    bounds: tuple[float, float] | None = None
    nodes = 0

    def __init__(self, objective: cp.Minimize | cp.Maximize, constraints: Iterable[Any] = ()):
        if not isinstance(objective, cp.Minimize | cp.Maximize):
            raise InputError("objective: give cp.Maximize(...) or cp.Minimize(...).")
        if not isinstance(constraints, Iterable):
            raise InputError("constraints: give a list, such as [block, block.total_power <= 1].")
        self._objective, self._constraints = objective, list(_flat(constraints))
        self._blocks = [*dict.fromkeys(c for c in self._constraints if isinstance(c, Block))]
        self._sign = 1.0 if isinstance(objective, cp.Maximize) else -1.0
        with LOCK:
            self._goal, *self._given = _exact("objective", objective)
            for k, constraint in enumerate(self._constraints):
                if not isinstance(constraint, Block | cp.Constraint):
                    raise InputError(
                        f"constraints[{k}]: {quoted(constraint)} is no block or CVXPY constraint."
                    )
                if not isinstance(constraint, Block):
                    self._given += _exact(f"constraints[{k}]", constraint)
            self._own = [self._tied(block) for block in self._blocks]
            ties = [tie for _, ties in self._own for tie in ties]
            self._written = Written(self._goal, [*self._given, *ties])
        self._read = [v for v in self._written.variables if isinstance(v, BlockVariable)]
        for variable in self._read:
            if variable.block not in self._blocks:
                variable.require_rows(self._constraints)

    @property
    def objective(self) -> cp.Minimize | cp.Maximize:
        """As it was given."""
        return self._objective

    @property
    def constraints(self) -> list[Any]:
        """A copy of the list, with its blocks."""
        return list(self._constraints)

    def solve(
        self,
        tolerance: float | None = None,
        time_limit: float | str = TIME_LIMIT,
        solver: str | None = None,
    ) -> float:
        """Find the global optimum, and set every variable, `status`, `value` and `bounds`.

        Parameters
        ----------
        tolerance : float, optional
            The relative gap between the bounds that counts as optimal. The default is 1e-5.
        time_limit : float or str, default 60
            The seconds that it may take. After that, the best point so far is kept.
        solver : str, optional
            The solver to try first: "clarabel" (the default), "ecos", "scs" or "highs".

        Returns
        -------
        float
            The objective's value, or NaN if there is no point.
        """
        result = self._solve(Settings(tolerance=tolerance, time_limit=time_limit, solver=solver))
        for note in result.warnings:
            warn(note)
        return result.value

    def _solve(self, settings: Settings) -> Result:
        end, written = time.monotonic() + settings.time_limit, self._written
        self.status = self.value = self.bounds = None
        with LOCK:
            program = _finite(written.read())
            members = [self._member(k, program) for k in range(len(self._blocks))]
            boolean = np.isin(written.integers, written.booleans)
            ranges = np.where(boolean, 0.0, -np.inf), np.where(boolean, 1.0, np.inf)
            search = Search(
                program,
                members,
                (written.integers, *ranges),
                partial(self._recheck, members),
                settings.first_solver,
                settings.tolerance or TOLERANCE,
                end - time.monotonic(),
            )
            result = self._summary(search, search.run(), settings)
            if best := search.best:
                written.place(best.point)
            for variable in () if best else written.variables:
                variable.save_value(None)
            for k, (block, member) in enumerate(zip(self._blocks, members, strict=True)):
                block._finish(result, best and (member.choices.region, *best.blocks[k]))
        self.status, self.value, self.bounds = result.status, result.value, result.bounds
        self.nodes = search.nodes
        return result

    def _numbers(self) -> Iterator[Any]:
        """What tells it from another problem, with its blocks."""
        with LOCK:
            program = self._written.read()
        yield from (program.prices, program.offset, program.rows, program.columns, program.values)
        yield from (program.rhs, self._written.integers, self._written.booleans)
        words = [program.cones, *((b._system, b._orders) for b in self._blocks)]
        yield list(repr([*words, [v.kind for v in self._read]]).encode())

    def _summary(self, search: Search, bound: float, settings: Settings) -> Result:
        best, value, ends, notes = search.best, math.nan, [math.nan] * 2, []
        status: Status = "infeasible" if bound == -math.inf else "failed"
        if best:
            status = "optimal" if bound <= search.target else "feasible"
            value, ends = self._sign * best.merit, [best.merit - best.error, max(bound, best.merit)]
        elif status == "failed":
            ends = [-math.inf, bound]
        low, high = (
            sorted(float(self._sign * end) + 0.0 for end in ends)
            if best or status == "failed"
            else (math.nan, math.nan)
        )
        if status == "feasible":
            remedy = "Allow more time or" if not search.left else "The solver's precision needs"
            notes.append(
                f"The search stopped before its tolerance: the optimum lies between {low:.9g} and "
                f"{high:.9g}. {remedy} a looser tolerance."
            )
        if settings.solver and search.solvers and settings.solver not in search.solvers:
            notes.append(f"{settings.solver} failed; fell back on {' and '.join(search.solvers)}.")
        return Result(
            objective="problem",
            _measure=Measure("Objective", "", "max" if self._sign > 0 else "min"),
            status=status,
            value=value,
            bounds=(low, high),
            engine="cvxpy",
            solver=", ".join(search.solvers) or None,
            message=_MESSAGES.get(status, ""),
            warnings=tuple(notes),
        )

    @staticmethod
    def _tied(block: Block) -> tuple[dict[str, cp.Variable], list[cp.Constraint]]:
        """Variables for a block's shares and noises, and what ties them to the user's."""
        own = {"shares": cp.Variable(2)}
        ties = block._ties(own["shares"])
        if block._noise:
            own["noise"] = cp.Variable(len(block._noise))
            ties += _exact("noise", own["noise"] >= block._noise_ratios())
        return own, ties

    def _member(self, k: int, program: ConeProgram) -> Member:
        """A block as the search sees it, once the ranges of its shares and noises are known."""
        block, written = self._blocks[k], self._written
        used = {v.kind: v for v in self._read if v.block is block}
        columns = {kind: written.columns(v) for kind, v in (used | self._own[k][0]).items()}
        program = _signed(program, [written.columns(v) for v in self._read if v.is_nonneg()])
        program = _signed(program, [written.booleans])
        shares = [written.columns(own["shares"]) for own, _ in self._own]
        on, most = _signed(program, shares), []
        for key, share, column in zip(
            ("time", "band"), (block._time, block._band), columns["shares"], strict=True
        ):
            # What is left of a total, as 1 - t is, only has to stay at zero or above.
            is_safe = share.is_nonneg() or (not share.is_constant() and at_zero(share) > 0)
            if (
                not is_safe
                and (share.value if share.is_constant() else -_most(program, column, -1)) < -1e-7
            ):
                raise InputError(
                    f"{key}: this share can be negative. Declare its variable with nonneg=True, "
                    "or constrain it."
                )
            fixed = float(block._time.value) if key == "band" and not share.is_constant() else 1.0
            top = (
                float(share.value) if share.is_constant() else _most(on, column, 1) / (fixed or 1.0)
            )
            most.append(max(top, 0.0))
        least = np.array([-_most(on, column, -1) for column in columns.get("noise", ())])
        for u, noise in zip(block._noise, least, strict=True):
            if not noise > 0:
                raise InputError(
                    f"noise.{block._layout.users[u]}: it can reach zero, where a rate has no end. "
                    "Add a positive constant, or constrain its variables."
                )
        least = np.where(least < math.inf, least, 1.0)  # there is no point at all
        return Member(block._choices(frozenset(used), most, least), columns, least)

    def _recheck(
        self, members: Sequence[Member], point: Floats, units: Floats, found: Sequence[Settled]
    ) -> Rechecked | None:
        """Each block by its SINRs at the true noise and shares, and the constraints as written."""
        written, point, settled = self._written, point.copy(), []
        written.place(point)
        is_exact = True
        for block, (choices, columns, least), (order, own) in zip(
            self._blocks, members, found, strict=True
        ):
            noise, region = own.noise.copy(), choices.region
            if block._noise:
                noise[list(region.noisy)] = block._noise_ratios().value / least
            time, band = (max(float(share.value), 1e-100) for share in (block._time, block._band))
            order, own = choices.settled(order, own._replace(time=time, band=band, noise=noise))
            if not (np.all(noise > 0) and block._passes(region, order, own)):
                return None
            settled.append((order, own))
            is_exact &= region.is_within(order, own)
            for kind, values in block._outputs(region, own).items():
                point[columns.get(kind, slice(0))] = values if kind in columns else 0.0
        with np.errstate(all="ignore"):
            slacks, value = self._as_written(point)
            is_exact &= all(np.all(slack >= 0) for slack in slacks)
            if not (is_exact or self._holds(point, units, slacks)):
                return None
            # A sum of logarithms may be near zero, where a ratio means nothing.
            slope = abs(self._as_written(0.999 * point, judged=False)[1] - value) * 1e3
        size = float(np.fmax(abs(value), np.nan_to_num(slope / 10, posinf=0.0)))
        return (
            Rechecked(self._sign * value, size, point, settled, 0.0 if is_exact else math.inf)
            if math.isfinite(value)
            else None
        )

    def _holds(self, point: Floats, units: Floats, slacks: list[Floats]) -> bool:
        """Whether each constraint lacks no more than a small move of the variables changes it."""
        if not all(under_its_limit(c, 10 * _FORGIVEN) for c in filter(_has_a_limit, self._given)):
            return False
        steps = _FORGIVEN * np.maximum(np.abs(point), units / 100)
        steps[self._written.integers] = 0.0
        moves = steps * np.random.default_rng(0).standard_normal((4, len(point)))
        moved = zip(*(self._as_written(point + move)[0] for move in moves), strict=True)
        self._written.place(point)
        return all(
            np.all(slack >= -np.fmax.reduce(np.abs(np.array(others) - slack), initial=0.0))
            or self._written.meets(k)
            for k, (slack, others) in enumerate(zip(slacks, moved, strict=True))
        )

    def _as_written(self, point: Floats, *, judged: bool = True) -> tuple[list[Floats], float]:
        """The slack of every constraint, and the objective."""
        self._written.place(point)
        return [*map(slack_of, self._given if judged else ())], float(self._goal.value)


def _flat(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        yield from _flat(item) if isinstance(item, list | tuple) else [item]


def _has_a_limit(constraint: cp.Constraint) -> bool:
    """Whether it reads "expression ≤ numbers", of which none is zero."""
    limit = constraint.args[-1]
    return bool(limit.is_constant() and np.all(dense(limit.value)))


def _exact(key: str, written: Any) -> list[Any]:
    """An objective or a constraint with nothing approximated, and the constraints inside it."""
    with at_key(key):
        parts = faithful(written)
        if not all(each.is_dcp() for each in (written, *parts)):
            raise InputError(_NOT_CONVEX)
    return parts


def _finite(program: ConeProgram) -> ConeProgram:
    """A limit of infinity limits nothing. Any other number must be finite."""
    idle = program.rhs == -np.inf
    program = replace(
        program, rhs=np.where(idle, -1.0, program.rhs), values=program.values * ~idle[program.rows]
    )
    if not np.isfinite([*program.prices, program.offset, *program.values, *program.rhs]).all():
        raise InputError("constraints: a number in the problem is not finite. Give finite ones.")
    return program


def _signed(program: ConeProgram, columns: Sequence[Any]) -> ConeProgram:
    """With these variables at zero or above."""
    at = np.hstack([np.zeros(0, int), *columns])
    return program.joined(np.eye(len(at)), 0.0, [Linear(len(at))], at)


def _most(program: ConeProgram, column: int, sign: float) -> float:
    """A bound on one variable times `sign`, under the user's constraints alone."""
    bound, seeking = math.inf, program.with_units(0 * program.units).seeking(column, sign)
    try:
        for attempt in islice(attempts(seeking, "clarabel"), 6):
            bound = min(bound, attempt.bound)
            if bound == -math.inf or attempt.error < 1e-7 * abs(attempt.merit):
                break
    except Unbounded:
        return math.inf
    return bound
