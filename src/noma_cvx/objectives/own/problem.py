"""A convex problem of the user's own around some blocks, solved to its global optimum."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError, at_key, quoted, warn
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.rewriting import faithful
from noma_cvx.modelling.program import LOCK
from noma_cvx.modelling.written import Written
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.ranges import at_least, member_for
from noma_cvx.objectives.own.recheck import Recheck
from noma_cvx.objectives.own.sharing import Sharing
from noma_cvx.objectives.own.surface import with_best_phases
from noma_cvx.objectives.own.variables import BlockVariable
from noma_cvx.objectives.results import Result
from noma_cvx.solvers.blocks.incumbents import Incumbents, Rechecked
from noma_cvx.solvers.blocks.nodes import Member, Programs
from noma_cvx.solvers.blocks.search import Search
from noma_cvx.solvers.clock import GRACE
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import Status
from noma_cvx.support.keywords import TIME_LIMIT

TOLERANCE = 1e-5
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
            self._given += [each for block in self._blocks for each in block._limits()]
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

        Examples
        --------
        A rate of 2 bit/s/Hz needs an SINR of 3.

        >>> import cvxpy as cp
        >>> import noma_cvx as nc
        >>> block = nc.Block(nc.System(power=15, users={"i": {"alpha": 1}}))
        >>> problem = nc.Problem(cp.Minimize(block.total_power), [block, block.rate["i"] >= 2])
        >>> round(problem.solve(tolerance=1e-6), 4)
        3.0
        """
        result = self._solve(Settings(tolerance=tolerance, time_limit=time_limit, solver=solver))
        for note in result.warnings:
            warn(note)
        return result.value

    def _solve(self, settings: Settings, fine: float = 1.0, cutoff: float = -math.inf) -> Result:
        """A short search closes a `fine` gap. No merit up to the `cutoff` is of interest."""
        if not any(block._system.surface for block in self._blocks):
            return self._search(settings, fine, cutoff)
        result = with_best_phases(self._blocks, self._read, self._sign, self._search, settings)
        self.status, self.value, self.bounds = result.status, result.value, result.bounds
        return result

    def _search(self, settings: Settings, fine: float = 1.0, cutoff: float = -math.inf) -> Result:
        written, end = self._written, time.monotonic() + max(settings.time_limit, GRACE)
        self.status = self.value = self.bounds = None
        with LOCK:
            program = _finite(written.read())
            blocks = list(zip(self._blocks, self._members(program), strict=True))
            picks, tolerance = [], settings.tolerance or TOLERANCE
            for sharing in (member for _, member in blocks if isinstance(member, Sharing)):
                program = sharing.added_to(program)
                picks += sharing.picks
            recheck = Recheck(written, self._goal, self._given, blocks)
            integers = written.integers, written.booleans
            programs = Programs(
                program, recheck.members, integers, picks, settings.first_solver, end
            )
            found = Incumbents(programs, recheck, min(fine, tolerance))
            ceiling = 0.0 if (self._sign * self._goal.expr).is_nonpos() else math.inf
            search = Search(programs, found, ceiling, tolerance, cutoff)
            bound = search.run(local=settings.local)
            best = found.best and recheck.simplified(found.best)
            if best and bound < best.least - tolerance * best.size:
                best, bound = None, math.inf  # one of the two is wrong, so neither is given
            result = self._summary(search, best, bound, settings.solver, found.solvers)
            if best:
                written.place(best.point)
            for variable in () if best else written.variables:
                variable.save_value(None)
            for variable in self._read:
                variable.block._outcome = None  # also of those that came as plain constraints
            each = recheck.by_block(best.blocks) if best else [None] * len(blocks)
            for block, carriers in zip(self._blocks, each, strict=True):
                block._finish(result, carriers or [])
        self.status, self.value, self.bounds = result.status, result.value, result.bounds
        self.nodes = search.nodes
        return result

    def _members(self, program: ConeProgram) -> Iterator[Member | Sharing]:
        written = self._written
        signed = [written.columns(v) for v in self._read if v.is_nonneg()]
        alone = at_least(at_least(program, [*signed, written.booleans]), [written.booleans], -1, -1)
        on = at_least(alone, [written.columns(own["shares"]) for own, _ in self._own])
        for block, (own, _) in zip(self._blocks, self._own, strict=True):
            used = {v.kind: v for v in self._read if v.block is block} | own
            yield member_for(
                block, {kind: written.columns(v) for kind, v in used.items()}, alone, on
            )

    def _numbers(self) -> Iterator[Any]:
        """What tells it from another problem, with its blocks."""
        with LOCK:
            program = self._written.read()
        yield from (program.prices, program.offset, program.rows, program.columns, program.values)
        yield from (program.rhs, self._written.integers, self._written.booleans)
        words = [program.cones, *((b._system, b._orders) for b in self._blocks)]
        yield list(repr([*words, [v.kind for v in self._read]]).encode())

    def _summary(
        self,
        search: Search,
        best: Rechecked | None,
        bound: float,
        asked: str | None,
        solvers: Iterable[str],
    ) -> Result:
        status: Status = "infeasible" if bound == -math.inf else "failed"
        value, ends, notes = math.nan, (-math.inf, bound), []
        if best:
            value, ends = self._sign * best.merit, (best.least, max(bound, best.merit))
            status = "optimal" if ends[1] <= search.target else "feasible"
        low, high = sorted(float(self._sign * end) + 0.0 for end in ends)
        if status == "feasible":
            remedy = "Allow more time or" if not search.left else "The solver's precision needs"
            notes.append(
                f"The search stopped before its tolerance: the optimum lies between {low:.9g} and "
                f"{high:.9g}. {remedy} a looser tolerance."
            )
        if asked and solvers and asked not in solvers:
            notes.append(f"{asked} failed; fell back on {' and '.join(solvers)}.")
        return Result(
            objective="problem",
            _measure=Measure("Objective", "", "max" if self._sign > 0 else "min"),
            status=status,
            value=value,
            bounds=(math.nan, math.nan) if status == "infeasible" else (low, high),
            engine="cvxpy",
            solver=", ".join(solvers) or None,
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


def _flat(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        yield from _flat(item) if isinstance(item, list | tuple) else [item]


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
