"""One order at fixed rates, with beams. No solver is taken at its word.

"Feasible" needs beams that pass the SINR recheck, and "infeasible" needs duals that prove it.
Anything else is retried with new scaling, then on another solver, and is at last unknown.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from noma_cvx.checks.recheck import achieves, budget_shares
from noma_cvx.links.antennas import beam_gains
from noma_cvx.modelling.constraints.user_constraints import read
from noma_cvx.modelling.covariances import ranks
from noma_cvx.modelling.covariances.cuts import Cuts
from noma_cvx.modelling.covariances.level_rows import LevelRows
from noma_cvx.modelling.covariances.program import Claim, solve
from noma_cvx.modelling.covariances.span import Span
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import LOCK, routes
from noma_cvx.modelling.scaling import Aim
from noma_cvx.solvers.semidefinite import SOLVERS
from noma_cvx.solvers.task import Constraints, SolverLog, Verdict
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rows import RowTable

_RESCALINGS = 4
_PRECISION = 2e-8  # a margin nearer to zero than this has no sign that a solver could tell
_RETRIED_PRECISION = 3e-7  # or that a proof could, if a second scaling has not helped
_NEAR = 0.1  # a margin up to which an answer gives the next program its scaling
_PADDINGS = (2e-10, 4e-9, 3e-8, 2e-7)  # of the rates, so that no error leaves a step short


class Space:
    """What the programs for one table share: its constraints, and the span of each channel."""

    def __init__(
        self, table: RowTable, layout: Layout, budgets: Floats, constraints: Constraints | None
    ) -> None:
        self.table, self.layout, self.budgets = table, layout, budgets
        self.user = read(constraints, layout) if constraints else None
        self.cuts = Cuts(self.user, layout, budgets)
        self.constrained = bool(constraints or table.own)
        self._span: Span | None = None

    def span(self, gains: Complexes) -> Span:
        """The last is kept, as a search asks about one channel many times."""
        if self._span is None or not np.array_equal(self._span.gains, gains):
            whole = self.cuts.reach_antennas
            self._span = Span(
                self.layout,
                gains.copy(),
                spare=self.constrained,
                whole=whole,
                limits=self.cuts.limits,
            )
        return self._span

    def rows(self, order: int, gains: Complexes, rates: Floats) -> LevelRows:
        """Put a channel and rates into an order's rows."""
        return LevelRows.of(self.span(gains), self.table, order, self.budgets, rates, self.user)


@dataclass(frozen=True, eq=False)
class _Question:
    order: int
    rates: Floats
    rows: LevelRows


class SemidefiniteEngine:
    """Semidefinite programs for the orders of one table."""

    def __init__(
        self,
        table: RowTable,
        layout: Layout,
        budgets: Floats,
        solver: str,
        constraints: Constraints | None,
        log: SolverLog,
    ) -> None:
        self._space = space = Space(table, layout, budgets, constraints)
        self._routes = [name for name in routes(solver) if name in SOLVERS]
        self._log, self._deadline = log, math.inf
        self._height = table.height + len(budgets) + (len(space.user.rhs) if space.user else 0)
        self._last: tuple[_Question, Claim] | None = None

    def stop_at(self, deadline: float) -> None:
        """From this time on the monotonic clock, leave unknown what needs a solver."""
        self._deadline = deadline

    def least_share(self, order: int, gains: Complexes, rates: Floats) -> float:
        """A lower bound on the share of a budget that the rates need, found without a solver."""
        return self._space.rows(order, gains, rates).least_share()

    def rough_point(
        self, order: int, gains: Complexes, rates: Floats, *, full_power: bool
    ) -> Complexes | None:
        """Regularised zero forcing, at powers that suit these rates."""
        space, table = self._space, self._space.table
        layout, span, rows = space.layout, space.span(gains), table.rows_of[order]
        helps, harms = np.zeros((2, len(layout.users), len(layout.codewords)))
        np.maximum.at(helps, table.user[rows], table.signal[rows])
        np.maximum.at(harms, table.user[rows], table.noise[rows])
        snrs = (span.links * space.budgets)[:, layout.senders] / len(layout.codewords)
        victims = span.weighed(np.vstack([np.ones(snrs.shape[1]), snrs * harms * (1 - helps)]))
        aims = np.linalg.pinv(victims) @ np.einsum("kc,ckd->cd", helps, span.units)[..., None]
        aims = span.bases @ aims / np.maximum(np.linalg.norm(aims, axis=1, keepdims=True), 1e-300)
        with np.errstate(all="ignore"):
            heard = beam_gains(layout, gains, aims)
            # Each beam is a link of its own, with the budget of its transmitter.
            fixed = Inequalities.of(
                table, order, layout.columns, heard, space.budgets[layout.senders], rates
            )
            watts = fixed.estimate(full_power=full_power)
        watts = watts / budget_shares(layout, space.budgets, watts).max(initial=1.0)
        beams = aims * np.sqrt(watts)[:, None, None]
        return space.user.turned_down(beams) if space.user else beams

    def probe(self, order: int, gains: Complexes, rates: Floats) -> Verdict:
        """Maximise the margin by which the rates are met."""
        asked = _Question(order, rates, self._space.rows(order, gains, rates))
        with LOCK, np.errstate(all="ignore"):
            if (duals := asked.rows.rows.out_of_reach()) is not None:
                return Verdict(False, duals=duals)  # it would upset the scaling
            if (last := self._nearby(asked)) and (verdict := self._judge(asked, last)):
                return verdict
            near = last.levels if last else asked.rows.estimate(full_power=True)
            attempts = self._attempts(asked, near, Aim.MARGIN, self._log)
            for turn, (solver, aim, claim) in enumerate(attempts):
                if aim is Aim.MARGIN:
                    self._last = asked, claim
                if verdict := self._judge(asked, claim):
                    self._log.used[solver] = None
                    return verdict
                margin = self._margin(asked, claim)
                fit = claim.levels[0].max() < 1e2 * claim.frames.tops[0].max()
                precision = _RETRIED_PRECISION if turn else _PRECISION
                if aim is Aim.MARGIN and fit and max(abs(margin), abs(claim.margin)) <= precision:
                    return Verdict(None, margin)
        return Verdict(None)

    def least_power(
        self, order: int, gains: Complexes, rates: Floats, tolerance: float | None
    ) -> tuple[Complexes | None, float]:
        """Rechecked beams of least total power, and a lower bound on it.

        With no `tolerance` this only tidies an answer that already stands.
        """
        space, best, total, bound = self._space, None, math.inf, 0.0
        if tolerance is None and len(space.budgets) == 1 and not space.constrained:
            return None, 0.0  # at the largest scale, a sole budget is used up
        asked = _Question(order, rates, space.rows(order, gains, rates))
        with LOCK, np.errstate(all="ignore"):
            near = asked.rows.estimate(full_power=False)
            if tolerance is None and (last := self._nearby(asked)):
                near = np.minimum(last.levels, near * 1e3)
            log = self._log if tolerance else self._log.for_proposals()
            attempts = self._attempts(asked, near, Aim.POWER, log)
            for turn, (solver, aim, claim) in enumerate(attempts):
                if aim is not Aim.POWER:
                    if self._bound(asked, claim, 0.0, space.budgets) > 0:
                        return None, math.inf
                    continue
                beams = self._checked(asked, claim)
                if beams is not None and space.layout.link.watts(beams).sum() < total:
                    best, total = beams, float(space.layout.link.watts(beams).sum())
                if tolerance is None:
                    if best is not None or turn:
                        break
                    continue
                bound = max(bound, self._bound(asked, claim, 1.0, np.minimum(space.budgets, total)))
                if total - bound <= tolerance * total < math.inf:
                    self._log.used[solver] = None
                    break
                if turn == _RESCALINGS - 1 and best is not None:
                    self._log.used[solver] = None
                    break  # only digits are lacking, and no other solver has more
        return best, min(bound, total)

    def _nearby(self, asked: _Question) -> Claim | None:
        """The last answer, if it is for this order and channel and nearly these rates."""
        if self._last is None:
            return None
        before, claim = self._last
        same = before.order == asked.order and before.rows.span is asked.rows.span
        alike = same and np.array_equal(before.rates > 0, asked.rates > 0) and asked.rates.any()
        return claim if alike and abs(self._margin(asked, claim)) < _NEAR else None

    def _attempts(
        self, asked: _Question, first: Floats, aim: Aim, log: SolverLog
    ) -> Iterator[tuple[str, Aim, Claim]]:
        """Claims from each route in turn, for as long as the caller is not satisfied."""
        space, ceilings = self._space, asked.rows.rows.ceilings
        first = np.maximum(first, 1e-30 * ceilings * (np.arange(len(first)) == 0)[:, None])
        for solver in self._routes:
            near, asking, reason = first, aim, None
            for turn in range(_RESCALINGS):
                if (seconds := self._deadline - time.monotonic()) <= 0:
                    return
                rows = asked.rows
                if asking is Aim.POWER:
                    rates = asked.rates * (1 + _PADDINGS[turn])
                    rows = space.rows(asked.order, rows.span.gains, rates)
                claim = solve(rows, space.cuts, near, asking, solver, self._height, seconds)
                if isinstance(claim, Claim):
                    yield solver, asking, claim
                    if solver == "scs" and turn:
                        break  # it has used up its iterations, and would again
                    if asking is aim:
                        near = np.clip(claim.levels, 1e-4 * near, ceilings)
                    asking = aim
                    continue
                reason = reason or claim
                if asking is Aim.ELASTIC:
                    break
                asking = Aim.ELASTIC  # the rows may allow no beams at all
            if time.monotonic() < self._deadline:
                log.failures.setdefault(solver, reason or "its answer did not pass the recheck")

    def _judge(self, asked: _Question, claim: Claim) -> Verdict | None:
        margin = self._margin(asked, claim)
        # The refutation comes first: what a constraint is forgiven can buy much rate.
        if margin < _PRECISION and self._bound(asked, claim, 0.0, self._space.budgets) > 0:
            duals = np.append(claim.duals, claim.conic_duals)
            return Verdict(False, margin if -0.9 < margin < 0 else None, duals=duals)
        if margin > -_PRECISION and (beams := self._checked(asked, claim)) is not None:
            return Verdict(True, max(margin, 0.0), beams)
        return None

    def _margin(self, asked: _Question, claim: Claim) -> float:
        """The share by which the rates could grow: Newton's step, from the duals and the SINRs."""
        rows, sinr = asked.rows, asked.rows.sinr
        needed, demands = rows.rows.rhs[sinr], rows.demands(claim.levels)[sinr]
        supply = (rows.helps * claim.levels[rows.slots]).sum(axis=1)[sinr]
        weights = np.maximum(claim.duals[sinr], 0) * demands * (1 + 1 / needed)
        loads = weights @ capacity(needed)
        return float(weights @ capacity(supply / demands * needed) / loads - 1) if loads else 0.0

    def _bound(self, asked: _Question, claim: Claim, price: float, most: Floats) -> float:
        cut = self._space.cuts.cut(asked.rows.span, claim.conic_duals)
        return asked.rows.lower_bound(price, claim.duals, most, cut)

    def _checked(self, asked: _Question, claim: Claim) -> Complexes | None:
        """The fewest beams of the claim that meet the rates and all constraints, if any do."""
        space, span = self._space, asked.rows.span
        order, decoders = space.table.orders[asked.order], asked.rows.decoders
        whole = claim.frames.factors(claim.variables, ranks.NOISE)
        for factors in ranks.candidates(span, whole, decoders, constrained=space.constrained):
            beams = space.cuts.within(ranks.on_antennas(span, factors, space.budgets), claim.extras)
            if beams is not None and achieves(
                order, space.layout, span.gains, space.budgets, beams, asked.rates
            ):
                return beams
        return None
