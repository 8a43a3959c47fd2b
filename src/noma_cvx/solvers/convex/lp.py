"""The checks of claims about powers. Exact arithmetic finishes one that is sound but coarse."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noma_cvx.checks import simplex
from noma_cvx.modelling.builder import Aim, Claim
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import Shape, shared_program
from noma_cvx.solvers.convex.engine import Attempt, Engine, Offer, Question
from noma_cvx.solvers.task import PRECISION, Verdict
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import carried_nats

_MISLED = 2  # times on one order and channel, after which its probes skip the solver
_QUICKER_EXACTLY = 8  # codewords, up to which integers take less time than a call of CVXPY
_MANY_ROWS = 1000  # with more, exact arithmetic is too slow to start when the time is up
_CONIC_PRECISION = 1e-8
_AS_WRITTEN = 5e-16  # the relative error of a constraint's numbers: in binary, 0.1 + 0.2 > 0.3
_ROUNDING = 1e-14  # and of a sum of them
_SOLVERS_WORD = (
    f"With these constraints the problem has over {simplex.MOST_COLUMNS} variables, too many to "
    "check a bound. Optimality then rests on the solver's word alone, so the bounds stay wide. "
    "Constraints that are linear in the powers alone are always checked."
)
_ROUGHLY = 1e-6
_WIDEST = 1e9  # the span of numbers that even a solver that works can be asked to bear


class LinearEngine(Engine):
    """Linear programs for the orders of one table."""

    _rescalings, _shrinkage = 3, 1e-6
    _misled: tuple[object, int] = (None, 0)
    _last: tuple[Question, Claim] | None = None  # that gave a verdict

    @property
    def _curved(self) -> bool:
        return bool(self._space.form.cones)

    @property
    def _small(self) -> bool:
        return self._space.form.matrix.shape[1] <= simplex.MOST_COLUMNS

    @property
    def _polyhedral(self) -> bool:
        """Whether exact arithmetic settles every question."""
        return self._small and not self._curved

    def _posed(self, asked: Question, near: Floats, aim: Aim, turn: int) -> Inequalities:
        if aim is not Aim.COST:
            return asked.rows
        # A little more rate, and a little more budget, than is needed: the solver's error must
        # not leave a step short, nor a budget that just suffices look too small.
        rows = self._space.rows(asked.order, asked.channel, asked.rates, PRECISION)
        return rows.with_budgets(rows.budgets * (1 + 1e-7))

    def _nearby(self, asked: Question, share: float) -> Claim | None:
        """The last claim, if it is for this order and channel, and rates within this share."""
        if not (self._last and self._last[0].subject == asked.subject) or self._space.constrained:
            return None
        is_near = (np.abs(self._last[0].rates - asked.rates) <= share * asked.rates).all()
        return self._last[1] if is_near else None

    def _start(self, asked: Question, aim: Aim, *, tidying: bool) -> Floats:
        last = self._nearby(asked, 1e-2) if aim is Aim.MARGIN else None
        return last.program.variables.tops if last else super()._start(asked, aim, tidying=tidying)

    def _quick_verdict(self, asked: Question) -> Verdict | None:
        if self._misled == (asked.subject, _MISLED):
            return self._decide(asked, None)
        # The claim at one end of a search's last bracket often settles the other.
        if not (last := self._nearby(asked, 1e-7)):
            return None
        if (powers := self._checked(asked, _powers(asked, last), last.extras)) is not None:
            return Verdict(True, powers=powers)
        return Verdict(False, duals=last.duals) if self._bound(asked, last, 0.0) > 0 else None

    def _quick_tidying(self, asked: Question) -> Offer | None:
        if len(self._space.form.rhs) or len(asked.rows.senders) > _QUICKER_EXACTLY:
            return None
        found = self._exactly(asked.rows, None)
        return self._witness(asked, found) if found else None, 0.0

    def _judge(self, asked: Question, attempt: Attempt) -> Verdict | None:
        if attempt.claim and (verdict := self._verdict(asked, attempt.claim)):
            self._last = asked, attempt.claim
            return verdict
        if not _is_hopeless(attempt):
            return None
        self._note_misled(asked)
        return self._decide(asked, None)

    def _verdict(self, asked: Question, claim: Claim) -> Verdict | None:
        rows, aim, share = asked.rows, claim.program.aim, claim.margin
        claimed = _powers(asked, claim)
        # The program weighed its margin at estimated powers. Newton's step needs the claimed ones.
        weights, demands = np.maximum(claim.duals, 0) * rows.leverage, rows.demands(claimed[None])
        slope = weights @ demands / (weights @ rows.demands(claim.program.variables.tops))
        step = share / slope if 0 < slope < np.inf else share
        # SINR grows exponentially with rate, and the program's margin is linear in the SINR.
        steepest = max(rows.leverage.max(), 1.0)
        margin = float(carried_nats(max(step * steepest, -0.99)) / steepest)
        above = max(margin, 0.0) if aim is Aim.MARGIN else None
        # Far beyond a limit that interference sets, the margin is near zero and would mislead.
        below = margin if aim is Aim.MARGIN and share < -PRECISION else None
        if (powers := self._checked(asked, claimed, claim.extras)) is not None:
            # What a cone is forgiven can buy much rate, and then its cuts refute the rates.
            verdict = self._decide(asked, claim) if self._curved else None
            if verdict and not verdict.feasible:
                return replace(verdict, margin=below)
            return Verdict(True, above, powers)
        if self._bound(asked, claim, 0.0) > 0:
            return Verdict(False, below, duals=claim.duals)
        if not _is_sound(claim):
            return None
        # The margin is only as precise as the scaling was true.
        fits = demands / claim.program.sizes
        fit = fits[rows.sinr].min(initial=1.0)
        if verdict := self._decide(asked, claim):
            if verdict.feasible is None:
                return verdict
            if self._curved or (abs(share) * fit > PRECISION and (share > 0) == verdict.feasible):
                return replace(verdict, margin=above if verdict.feasible else below)
            self._note_misled(asked)
            return verdict
        if np.any(claimed > 1e3 * claim.program.variables.tops[0]):
            return None
        if len(self._space.form.rhs) and not self._small and share < -PRECISION / max(fit, 1e-6):
            self._log.unproven = _SOLVERS_WORD
            return Verdict(False, below, duals=claim.duals)
        precision = _CONIC_PRECISION if self._curved else PRECISION
        if aim is Aim.MARGIN and abs(share) <= precision and fit > 1e-3:
            return Verdict(None, margin)
        return None

    def _note_misled(self, asked: Question) -> None:
        if not self._curved:  # cuts need a solver's duals
            times = self._misled[1] if self._misled[0] == asked.subject else 0
            self._misled = (asked.subject, min(times + 1, _MISLED))

    def _offers(
        self, asked: Question, attempt: Attempt, total: float, tolerance: float | None
    ) -> Iterator[Offer]:
        if attempt.claim:
            yield from self._offers_of(asked, attempt.claim, tolerance)
        if _is_hopeless(attempt) and (found := self._exactly(asked.rows, None)):
            yield self._witness(asked, found), found.bound

    def _offers_of(self, asked: Question, claim: Claim, tolerance: float | None) -> Iterator[Offer]:
        rows, aim, claimed, powers = asked.rows, claim.program.aim, _powers(asked, claim), None
        found = self._exactly(asked.rows, claim) if self._curved and _is_sound(claim) else None
        if aim is Aim.COST:
            powers = self._checked(asked, _settled(rows, claimed), claim.extras)
            if powers is None:
                powers = self._checked(asked, claimed, claim.extras)
            if found and powers is not None and powers.sum() < found.bound * (1 - _CONIC_PRECISION):
                powers = None  # cheap only by what a cone is forgiven
            yield powers, 0.0
            total = math.inf if powers is None else float(powers.sum())
            yield None, min(self._bound(asked, claim, 1.0, total), total)
        if not _is_sound(claim):
            return
        if not self._curved:
            found = self._exactly(asked.rows, claim)
        if found:
            yield self._witness(asked, found), found.bound
        elif len(self._space.form.rhs) and not self._small and powers is not None and tolerance:
            self._log.unproven = _SOLVERS_WORD
            yield None, float(claimed.sum()) * (1 - tolerance / 2)

    def _decide(self, asked: Question, claim: Claim | None) -> Verdict | None:
        found = self._exactly(asked.rows, claim)
        if found is None:
            return None
        if found.point is None:
            return Verdict(False, duals=found.duals)
        powers = self._witness(asked, found)
        if powers is not None:
            return Verdict(True, powers=powers)
        # Within rounding of the boundary, where no solver could do better.
        return Verdict(None) if self._polyhedral else None

    def _exactly(
        self, rows: Inequalities, claim: Claim | None, error: float = _AS_WRITTEN
    ) -> simplex.Outcome | None:
        """The least power under rows that every true solution obeys."""
        if len(rows.rhs) > _MANY_ROWS and time.monotonic() >= self._deadline:
            return None
        matrix, rhs = rows.loosened(error)
        if not (self._small and np.isfinite(matrix).all() and np.isfinite(rhs).all()):
            return None
        form, cost = self._space.form, np.ones(matrix.shape[1])
        if self._space.user:
            cuts, cut_rhs = form.cuts(claim.conic_duals if claim else None, error)
            matrix = np.vstack([np.pad(matrix, ((0, 0), (0, form.extras))), cuts])
            rhs = np.concatenate([rhs, cut_rhs])
        return simplex.minimise(cost, matrix, rhs)

    def _witness(self, asked: Question, found: simplex.Outcome) -> Floats | None:
        """The powers of an exact outcome, unless they owe their rates to the loosening."""
        count, point = len(asked.rows.senders), found.point
        if point is None:
            return None
        if self._polyhedral and not self._clear(asked, point[:count], point[count:]):
            strict = self._exactly(asked.rows, None, 0.0)
            if strict and strict.point is not None:
                point = strict.point
            else:
                idle = self._space.rows(asked.order, asked.channel, 0 * asked.rates)
                if not (strict := self._exactly(idle, None, 0.0)) or strict.point is not None:
                    return None
                # The constraints agree only to within rounding, so that is how they were meant.
        return self._checked(asked, point[:count], point[count:], exactly=True)

    def _clear(self, asked: Question, powers: Floats, extras: Floats) -> bool:
        """Whether the constraints on the powers, other than budgets, hold beyond all rounding."""
        if not self._space.constrained:
            return True
        rows, point = asked.rows, np.append(powers, extras)
        own = (rows.sinr | _holding(rows, powers, -rows.error))[: -len(rows.budgets)]
        return bool(own.all()) and self._space.form.meets_rows(point, -_ROUNDING)

    def _checked(
        self, asked: Question, powers: Floats, extras: Floats, *, exactly: bool = False
    ) -> Floats | None:
        """The powers, brought within the budgets, if they meet the rates and all constraints.

        A constraint that is missed by a little can buy a lot of rate. So a solver is forgiven
        nothing, where exact arithmetic can stand in for it.
        """
        layout, budgets, user = self._space.layout, self._space.budgets, self._space.user
        powers = powers / layout.link.overspent(layout, powers, budgets)
        slack = _ROUNDING if self._polyhedral else PRECISION
        holds = (
            (exactly or not self._polyhedral or self._clear(asked, powers, extras))
            and _holding(asked.rows, powers, slack + 4 * asked.rows.error).all()
            and self._carries(asked, powers)
            and (user is None or user.hold(powers, extras, slack))
        )
        return powers if holds else None


def _powers(asked: Question, claim: Claim) -> Floats:
    """Without the traces that a solver leaves in codewords that no rate needs."""
    return np.where(asked.rows.useful[0] | (claim.point >= 1e-9), claim.levels[0], 0.0)


def _settled(rows: Inequalities, powers: Floats) -> Floats:
    """Move each power in turn to the least that its rows allow.

    That removes a solver's last digits of error, and power that no rate needs.
    """
    powers = powers.copy()
    for _ in range(len(powers) + 1):
        before = powers.copy()
        for k, column in enumerate(rows.matrix.T):
            powers[k], helped = 0.0, column > 0
            short = rows.rhs[helped] - rows.matrix[helped] @ powers
            powers[k] = np.max(short / column[helped], initial=0.0)
        if np.array_equal(before, powers):
            break
    return powers


def _holding(rows: Inequalities, powers: Floats, slack: Floats) -> np.ndarray:
    """Which rows hold within a relative `slack`, which may be negative."""
    sizes = np.abs(rows.matrix) @ powers + np.abs(rows.rhs)
    return rows.rhs - rows.matrix @ powers <= slack * sizes


def _is_hopeless(attempt: Attempt) -> bool:
    """Whether it failed for a reason that lies in the numbers, which other solvers would share."""
    if attempt.claim and _is_sound(attempt.claim):
        return False
    sizes = np.abs(np.append(attempt.program.matrix, attempt.program.rhs))
    return not sizes.max() <= _WIDEST * sizes[sizes > 0].min() and _works(attempt.solver)


def _is_sound(claim: Claim) -> bool:
    """Whether the conditions for an optimum roughly hold, but for those of a user's cones."""
    program, point, duals = claim.program, claim.solution, claim.weights
    cost, matrix, rhs, sizes = program.cost, program.matrix, program.rhs, np.abs(program.matrix)
    linear = len(claim.duals) + 1 + program.variables.space.form.linear
    short = (rhs - matrix @ point) / (1 + sizes @ np.abs(point))
    excess = (duals @ matrix - cost) / (1 + np.abs(duals) @ sizes)
    gap = (cost @ point - duals @ rhs) / (1 + abs(cost @ point) + np.abs(duals) @ np.abs(rhs))
    faults = [short[:linear], -duals[:linear], excess, -excess[program.shape.signed :], [abs(gap)]]
    return bool(np.concatenate(faults).max() <= _ROUGHLY)


def _works(solver: str) -> bool:
    """Whether it gets a plain program right: the least p from 1 to 2."""
    numbers = np.ones(1), np.array([[1.0], [-1.0]]), np.array([1.0, -2.0])
    found = shared_program(solver, Shape(2, 1, 0)).solve(*numbers, math.inf)
    if found.point is None or found.duals is None:
        return False
    return np.allclose([*found.point, *found.duals], [1, 1, 0], atol=_ROUGHLY)
