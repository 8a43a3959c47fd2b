"""The checks of claims about covariances: eigenvalues prove bounds, and beams are rechecked."""

import math
from collections.abc import Iterator

import numpy as np

from noma_cvx.modelling.builder import Aim, Claim
from noma_cvx.modelling.covariances import ranks
from noma_cvx.modelling.covariances.frames import Frames
from noma_cvx.modelling.covariances.space import CovarianceSpace
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.solvers.convex.engine import Attempt, Engine, Offer, Question
from noma_cvx.solvers.task import Verdict
from noma_cvx.support.frozen import Complexes, Floats

_PRECISION = 2e-8  # a margin nearer to zero than this has no sign that a solver could tell
_RETRIED_PRECISION = 3e-7  # or that a proof could, if a second scaling has not helped
_NEAR = 0.1  # a margin up to which an answer gives the next program its scaling
_PADDINGS = (2e-10, 4e-9, 3e-8, 2e-7)  # of the rates, so that no error leaves a step short
_AMPLE = 1e7  # times the expected power: a budget beyond it would only upset the solver


class SemidefiniteEngine(Engine):
    """Semidefinite programs for the orders of one table."""

    _rescalings, _shrinkage = len(_PADDINGS), 1e-4
    _most_claims = len(_PADDINGS)  # then only digits are lacking, and no other solver has more
    _space: CovarianceSpace
    _last: tuple[object, Claim] | None = None

    def _start(self, asked: Question, aim: Aim, *, tidying: bool) -> Floats:
        last = self._nearby(asked) if aim is Aim.MARGIN or tidying else None
        if last and not tidying:
            near = last.levels.copy()
        else:
            near = super()._start(asked, aim, tidying=tidying)
            near = np.minimum(last.levels, near * 1e3) if last else near
        near[0] = np.maximum(near[0], 1e-30 * asked.rows.ceilings)
        return near

    def _posed(self, asked: Question, near: Floats, aim: Aim, turn: int) -> Inequalities:
        rows = asked.rows
        if aim is Aim.COST:
            rows = self._space.rows(asked.order, asked.channel, asked.rates, _PADDINGS[turn])
        return rows.with_budgets(np.minimum(rows.budgets, _AMPLE * near[0].sum()))

    def _quick_verdict(self, asked: Question) -> Verdict | None:
        last = self._nearby(asked)
        return self._verdict(asked, last) if last else None

    def _quick_tidying(self, asked: Question) -> Offer | None:
        """At the largest scale, a sole budget is used up, unless the law has steps."""
        is_tidy = len(self._space.budgets) == 1 and not self._space.constrained
        is_tidy &= self._space.table.law.is_concave
        return (None, 0.0) if is_tidy else None

    def _nearby(self, asked: Question) -> Claim | None:
        """The last answer, if it is for this order and channel and nearly these rates."""
        if not (self._last and self._last[0] == _pattern(asked) and asked.rates.any()):
            return None
        return self._last[1] if abs(self._margin(asked, self._last[1])) < _NEAR else None

    def _judge(self, asked: Question, attempt: Attempt) -> Verdict | None:
        if (claim := attempt.claim) is None:
            return None
        if attempt.program.aim is not Aim.MARGIN:
            return self._verdict(asked, claim)
        self._last = _pattern(asked), claim
        if verdict := self._verdict(asked, claim):
            return verdict
        margin = self._margin(asked, claim)
        fit = claim.levels[0].max() < 1e2 * attempt.program.variables.tops[0].max()
        precision = _RETRIED_PRECISION if attempt.earlier else _PRECISION
        on_the_boundary = fit and max(abs(margin), abs(claim.margin)) <= precision
        return Verdict(None, margin) if on_the_boundary else None

    def _verdict(self, asked: Question, claim: Claim) -> Verdict | None:
        margin = self._margin(asked, claim)
        # The refutation comes first: what a constraint is forgiven can buy much rate.
        if margin < _PRECISION and self._bound(asked, claim, 0.0) > 0:
            duals = np.append(claim.duals, claim.conic_duals)
            return Verdict(False, margin if -0.9 < margin < 0 else None, duals=duals)
        if margin > -_PRECISION and (beams := self._checked(asked, claim)) is not None:
            return Verdict(True, max(margin, 0.0), beams)
        return None

    def _offers(
        self, asked: Question, attempt: Attempt, total: float, tolerance: float | None
    ) -> Iterator[Offer]:
        if (claim := attempt.claim) is None:
            return
        if attempt.program.aim is not Aim.COST:
            yield None, math.inf if self._bound(asked, claim, 0.0) > 0 else 0.0
            return
        if (beams := self._checked(asked, claim)) is not None:
            total = min(total, self._total(beams))
        yield beams, self._bound(asked, claim, 1.0, total) if tolerance else 0.0

    def _margin(self, asked: Question, claim: Claim) -> float:
        """The share by which the rates could grow: Newton's step, from the duals and the SINRs."""
        rows, sinr = asked.rows, asked.rows.sinr
        needed, demands = rows.rhs[sinr], rows.demands(claim.levels)[sinr]
        reached = rows.supplies(claim.levels)[sinr] / demands * needed
        carried, loads = self._space.table.law.rate(np.array([reached, needed]))
        weights = np.maximum(claim.duals[sinr], 0) * demands * rows.leverage[sinr]
        return float(weights @ (carried / loads) / weights.sum() - 1) if weights.any() else 0.0

    def _checked(self, asked: Question, claim: Claim) -> Complexes | None:
        """The fewest beams of the claim that meet the rates and all constraints, if any do."""
        space, span, frames = self._space, self._space.span(asked.channel), claim.program.variables
        assert isinstance(frames, Frames)
        whole, decoders = frames.factors(claim.point), asked.rows.useful[1:]
        for factors in ranks.candidates(span, whole, decoders, constrained=space.constrained):
            beams = space.within(ranks.on_antennas(span, factors, space.budgets), claim.extras)
            if beams is not None and self._carries(asked, beams):
                return beams
        return None


def _pattern(asked: Question) -> object:
    """The order, the channel, and which parts have a rate."""
    return asked.subject, (asked.rates > 0).tobytes()
