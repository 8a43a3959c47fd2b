"""The CVXPY engine: one order at fixed rates, with no solver taken at its word.

"Feasible" needs powers that pass the SINR recheck, and "infeasible" needs duals that prove it.
An answer that is sound but too coarse for either is finished in exact arithmetic. Anything else
is retried with new scaling, then on another solver, and is at last unknown.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.checks import simplex
from noma_cvx.checks.recheck import achieves, budget_shares
from noma_cvx.modelling.constraints.user_constraints import read
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import LOCK, routes
from noma_cvx.modelling.scaling import Aim, Claim, Scaled, works
from noma_cvx.solvers.task import PRECISION, Constraints, SolverLog, Verdict
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.law import carried_nats
from noma_cvx.system.rule.rows import RowTable

_RESCALINGS = 3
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


@dataclass(frozen=True, eq=False)
class _Question:
    order: int
    gains: Floats
    rates: Floats
    rows: Inequalities

    @property
    def subject(self) -> tuple[int, bytes]:
        return self.order, self.gains.tobytes()


class LinearEngine:
    """Linear programs for the orders of one table."""

    def __init__(
        self,
        table: RowTable,
        layout: Layout,
        budgets: Floats,
        solver: str,
        constraints: Constraints | None,
        log: SolverLog,
    ) -> None:
        self._table, self._layout, self._budgets = table, layout, budgets
        self._routes, self._log, self._deadline = routes(solver), log, math.inf
        self._user = user = read(constraints, layout) if constraints else None
        self._form = form = user.form if user else None
        self._height = table.height + len(budgets) + (len(user.rhs) if user else 0)
        self._curved = bool(form and form.cones)
        self._small = len(layout.codewords) + (form.extras if form else 0) <= simplex.MOST_COLUMNS
        self._polyhedral = self._small and not self._curved  # so exact arithmetic settles all
        self._misled: tuple[object, int] = (None, 0)

    def stop_at(self, deadline: float) -> None:
        """From this time on the monotonic clock, leave unknown what needs a solver."""
        self._deadline = deadline

    def least_share(self, order: int, gains: Floats, rates: Floats) -> float:
        """A lower bound on the share of a budget that the rates need, found without a solver."""
        return self._rows(order, gains, rates, self._budgets).least_share()

    def rough_point(
        self, order: int, gains: Floats, rates: Floats, *, full_power: bool
    ) -> Floats | None:
        """Allowed powers that suit these rates, if any are found without a solver."""
        with np.errstate(all="ignore"):
            powers = self._inequalities(order, gains, rates).estimate(full_power=full_power)
            powers = powers / budget_shares(self._layout, self._budgets, powers).max(initial=1.0)
        return self._user.turned_down(powers) if self._user else powers

    def probe(self, order: int, gains: Floats, rates: Floats) -> Verdict:
        """Maximise the margin by which the rates are met.

        Unlike a search for the least power, this has a solution on both sides of the boundary,
        and stays well conditioned where interference, not noise, sets the limit.
        """
        asked = _Question(order, gains, rates, self._inequalities(order, gains, rates))
        with LOCK, np.errstate(all="ignore"):
            if (duals := asked.rows.out_of_reach()) is not None:
                return Verdict(False, duals=duals)  # it would upset the scaling
            if self._misled == (asked.subject, _MISLED) and (verdict := self._decide(asked, None)):
                return verdict
            units = asked.rows.estimate(full_power=True)
            for solver, aim, claim in self._attempts(asked.rows, units, Aim.MARGIN):
                if verdict := self._judge(asked, aim, claim):
                    self._log.used[solver] = None
                    return verdict
        return Verdict(None)

    def least_power(
        self, order: int, gains: Floats, rates: Floats, tolerance: float | None
    ) -> tuple[Floats | None, float]:
        """Rechecked powers of least total, and a lower bound on it.

        With no `tolerance` this only tidies an answer that already stands, in a single attempt.
        """
        rows = self._inequalities(order, gains, rates)
        asked = _Question(order, gains, rates, rows)
        best, total, bound = None, math.inf, 0.0
        with LOCK, np.errstate(all="ignore"):
            if tolerance is None and not self._form and len(rows.senders) <= _QUICKER_EXACTLY:
                found = self._exactly(asked.rows, None)
                return self._witness(asked, found) if found else None, 0.0
            # A little more rate, and a little more budget, than is needed: the solver's error
            # must not leave a step short, nor a budget that just suffices look too small.
            padded = self._inequalities(order, gains, rates * (1 + PRECISION), spare=1e-7)
            units = rows.estimate(full_power=False)
            for solver, aim, claim in self._attempts(padded, units, Aim.POWER):
                for powers, least in self._offers(asked, aim, claim, tolerance):
                    if powers is not None and powers.sum() < total:
                        best, total = powers, float(powers.sum())
                    bound = max(bound, least)
                    near = best is not None and total - bound <= (tolerance or 1.0) * total
                    if near or bound == math.inf:
                        self._log.used[solver] = None
                        return best, min(bound, total)
                if tolerance is None:
                    break
        return best, min(bound, total)

    def _rows(self, order: int, channel: Floats, rates: Floats, budgets: Floats) -> Inequalities:
        gains = self._layout.link.gains(self._layout, channel)
        return Inequalities.of(self._table, order, self._layout.senders, gains, budgets, rates)

    def _inequalities(
        self, order: int, gains: Floats, rates: Floats, spare: float = 0.0
    ) -> Inequalities:
        rows = self._rows(order, gains, rates, self._budgets * (1 + spare))
        return rows.joined(self._user.matrix, self._user.rhs) if self._user else rows

    def _attempts(
        self, rows: Inequalities, first_units: Floats, aim: Aim
    ) -> Iterator[tuple[str, Aim, Claim | None]]:
        """Claims from each route in turn, for as long as the caller is not satisfied.

        None stands for a failure that lies in the numbers, which other solvers would share.
        """
        for solver in self._routes:
            units, asking, reason = first_units, aim, None
            for _ in range(_RESCALINGS):
                if (seconds := self._deadline - time.monotonic()) <= 0:
                    return
                program = Scaled(rows, self._form, units, asking)
                claim = program.solve(solver, self._height, seconds)
                if isinstance(claim, Claim):
                    yield solver, asking, claim
                sound = isinstance(claim, Claim) and claim.is_sound
                if not sound and program.is_lopsided and works(solver):
                    yield solver, asking, None
                if isinstance(claim, Claim):
                    units, asking = np.clip(claim.powers, 1e-6 * units, rows.ceilings), aim
                    if solver == "scs" and not sound:
                        break  # it has used up its iterations, and would again
                    continue
                reason = reason or claim
                if asking is Aim.ELASTIC or not (claim.startswith("infeasible") or self._form):
                    break
                asking = Aim.ELASTIC  # the constraints may allow no powers at all
            if time.monotonic() < self._deadline:
                self._log.failures.setdefault(
                    solver, reason or "its answer did not pass the recheck"
                )

    def _judge(self, asked: _Question, aim: Aim, claim: Claim | None) -> Verdict | None:
        if claim is None:
            self._note_misled(asked)
            return self._decide(asked, None)
        rows, share = asked.rows, claim.margin
        # SINR grows exponentially with rate, and the program's margin is linear in the SINR.
        steepest = max(rows.leverage.max(), 1.0)
        margin = float(carried_nats(max(share * steepest, -0.99)) / steepest)
        above = max(margin, 0.0) if aim is Aim.MARGIN else None
        # Far beyond a limit that interference sets, the margin is near zero and would mislead.
        below = margin if aim is Aim.MARGIN and share < -PRECISION else None
        if (powers := self._checked(asked, claim.powers, claim.extras)) is not None:
            # What a cone is forgiven can buy much rate, and then its cuts refute the rates.
            verdict = self._decide(asked, claim) if self._curved else None
            if verdict and not verdict.feasible:
                return replace(verdict, margin=below)
            return Verdict(True, above, powers)
        if rows.refuted_by(claim.duals):
            return Verdict(False, below, duals=claim.duals)
        if not claim.is_sound:
            return None
        # The margin is only as precise as the scaling was true.
        fits = rows.demands(claim.powers) / rows.row_sizes(claim.units)
        fit = fits[rows.leverage > 0].min(initial=1.0)
        if verdict := self._decide(asked, claim):
            if verdict.feasible is None:
                return verdict
            if self._curved or (abs(share) * fit > PRECISION and (share > 0) == verdict.feasible):
                return replace(verdict, margin=above if verdict.feasible else below)
            self._note_misled(asked)
            return verdict
        if np.any(claim.powers > 1e3 * claim.units):
            return None
        if self._form and not self._small and share < -PRECISION / max(fit, 1e-6):
            self._log.unproven = _SOLVERS_WORD
            return Verdict(False, below, duals=claim.duals)
        precision = _CONIC_PRECISION if self._curved else PRECISION
        if aim is Aim.MARGIN and abs(share) <= precision and fit > 1e-3:
            return Verdict(None, margin)
        return None

    def _note_misled(self, asked: _Question) -> None:
        if not self._curved:  # cuts need a solver's duals
            times = self._misled[1] if self._misled[0] == asked.subject else 0
            self._misled = (asked.subject, min(times + 1, _MISLED))

    def _offers(
        self, asked: _Question, aim: Aim, claim: Claim | None, tolerance: float | None
    ) -> Iterator[tuple[Floats | None, float]]:
        """Rechecked powers and lower bounds that come of one claim, the cheapest to find first."""
        if claim is None:
            if found := self._exactly(asked.rows, None):
                yield self._witness(asked, found), found.bound
            return
        rows, powers = asked.rows, None
        found = self._exactly(asked.rows, claim) if self._curved and claim.is_sound else None
        if aim is Aim.POWER:
            powers = self._checked(asked, rows.settle(claim.powers), claim.extras)
            if powers is None:
                powers = self._checked(asked, claim.powers, claim.extras)
            if found and powers is not None and powers.sum() < found.bound * (1 - _CONIC_PRECISION):
                powers = None  # cheap only by what a cone is forgiven
            yield powers, 0.0
            total = math.inf if powers is None else float(powers.sum())
            most = np.minimum(rows.ceilings, total)
            yield None, min(rows.lower_bound(np.ones(len(most)), claim.duals, most), total)
        if not claim.is_sound:
            return
        if not self._curved:
            found = self._exactly(asked.rows, claim)
        if found:
            yield self._witness(asked, found), found.bound
        elif self._form and not self._small and powers is not None and tolerance:
            self._log.unproven = _SOLVERS_WORD
            yield None, float(claim.powers.sum()) * (1 - tolerance / 2)

    def _decide(self, asked: _Question, claim: Claim | None) -> Verdict | None:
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
        cost = np.ones(matrix.shape[1])
        if self._form:
            cuts, cut_rhs = self._form.cuts(claim.conic_duals if claim else None, error)
            matrix = np.vstack([np.pad(matrix, ((0, 0), (0, self._form.extras))), cuts])
            rhs = np.concatenate([rhs, cut_rhs])
        return simplex.minimise(cost, matrix, rhs)

    def _witness(self, asked: _Question, found: simplex.Outcome) -> Floats | None:
        """The powers of an exact outcome, unless they owe their rates to the loosening."""
        count, point = len(self._layout.codewords), found.point
        if point is None:
            return None
        if self._polyhedral and not self._clear(asked, point[:count], point[count:]):
            strict = self._exactly(asked.rows, None, 0.0)
            if strict and strict.point is not None:
                point = strict.point
            else:
                idle = self._inequalities(asked.order, asked.gains, 0 * asked.rates)
                if not (strict := self._exactly(idle, None, 0.0)) or strict.point is not None:
                    return None
                # The constraints agree only to within rounding, so that is how they were meant.
        return self._checked(asked, point[:count], point[count:], exactly=True)

    def _clear(self, asked: _Question, powers: Floats, extras: Floats) -> bool:
        return asked.rows.cleared_by(powers) and (
            self._form is None or self._form.meets_rows(np.append(powers, extras), -_ROUNDING)
        )

    def _checked(
        self, asked: _Question, powers: Floats, extras: Floats, *, exactly: bool = False
    ) -> Floats | None:
        """The powers, brought within the budgets, if they meet the rates and all constraints.

        A constraint that is missed by a little can buy a lot of rate. So a solver is forgiven
        nothing, where exact arithmetic can stand in for it.
        """
        layout, budgets, order = self._layout, self._budgets, self._table.orders[asked.order]
        powers = powers / np.maximum(budget_shares(layout, budgets, powers), 1.0)[layout.senders]
        slack = _ROUNDING if self._polyhedral else PRECISION
        holds = (
            (exactly or not self._polyhedral or self._clear(asked, powers, extras))
            and asked.rows.met_by(powers, slack)
            and achieves(order, layout, asked.gains, budgets, powers, asked.rates)
            and (self._user is None or self._user.hold(powers, extras, slack))
        )
        return powers if holds else None
