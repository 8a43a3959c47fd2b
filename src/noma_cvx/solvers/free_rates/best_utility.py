"""The largest value of a user's own utility, which need not be concave, with proven bounds."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from noma_cvx.checks.converses import largest_rates, rates_alone
from noma_cvx.solvers.free_rates.boxes import Boxes, Utility
from noma_cvx.solvers.free_rates.polish import polish, pooled
from noma_cvx.solvers.free_rates.rate_search import search_of
from noma_cvx.solvers.orders.base import Search
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import FEASIBLE, INFEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.axes import tied_by_size
from noma_cvx.system.orders.order import count_rows
from noma_cvx.system.rule.demands import FreeRates, Ray
from noma_cvx.system.rule.rate_program import Goal

_NOTHING = 1e-9  # of the rates that the users could get alone
_QUICK_ROWS = 1000  # an order with no more is still tidied when the time is up


def best_utility(plan: Plan, demand: FreeRates, gains: Gains) -> Answers:
    """The answer on each channel. Each has the whole time limit."""
    plan.require_free_rates()
    settings, layout = plan.settings, plan.layout
    plan = plan.with_settings(tolerance=None, time_limit=settings.time_limit / 10)  # a question's
    gap = settings.tolerance or Goal.SUM.default_gap
    answers = Answers.blank(len(gains), len(layout.codewords), [], len(layout.parts))
    search = search_of(plan)
    for k, channel in enumerate(gains):
        search.warm_up(channel)
        with plan.clock.within(settings.time_limit):
            answers[k] = _best(plan, search, demand, channel, gap)
    return answers


def _best(plan: Plan, search: Search, demand: FreeRates, gains: Gains, gap: float) -> Answer:
    layout, utility = plan.layout, demand.utility
    assert utility is not None
    # The boxes have a side for each group of parts whose proportions are not theirs to choose.
    basis = tied_by_size(layout, free=not demand.by_size)
    groups, wanted = np.sign(basis), layout.wanted

    def value_of(rates: Floats) -> Floats:
        return utility(rates @ wanted.T)

    least = (groups * plan.min_rates / basis.sum(axis=0)).max(axis=1)
    best = _Incumbent(plan, search, gains, value_of, basis, least @ basis)
    if best.best.order is None:
        return best.best
    top = np.maximum(groups @ largest_rates(layout, gains, search.budgets), least)
    best.improve(top @ basis)
    boxes = Boxes(least, top, lambda x: value_of(x @ basis), lambda x: best.possible(x @ basis))

    # No user gets more than it would alone. Boxes over many parts are slow to learn that.
    alone = rates_alone(layout, gains, search.budgets) * wanted.any(axis=1)
    most, faint = utility(np.outer([1, _NOTHING], alone)).tolist()

    def target() -> float:
        # A sum of logarithms may be near zero, where a ratio means nothing. What half the rates
        # would lose is a size in the utility's own unit.
        loss = best.value - float(value_of(best.rates[None] / 2)[0])
        size = float(np.fmax(abs(best.value), np.fmin(loss, 1.0)))
        is_silent = best.rates.sum() < 1e-100
        return max(best.value + 0.999 * gap * size, faint if is_silent else -np.inf)

    while boxes.can_go_on and most > target() and plan.clock.left:
        if plan.settings.local and np.isfinite(best.value):
            break
        boxes.refine(target() if np.isfinite(best.value) else -np.inf)
    bound, found = max(min(boxes.bound, most), best.value), best.least_power()
    status = OPTIMAL if bound <= target() else FEASIBLE
    return Answer(status, best.value, bound, found.order, found.powers, best.rates, found.beams)


class _Incumbent:
    """The best rates so far, and the linear programs that tell the boxes what is feasible."""

    def __init__(
        self,
        plan: Plan,
        search: Search,
        gains: Gains,
        merit: Utility,
        basis: Floats,
        least: Floats,
    ) -> None:
        self._plan, self._merit, self._rounds = plan, merit, 0
        self.gains, self.search, self._basis, self._least = gains, search, basis, least
        self.best = self.search.one(Goal.ANY, gains, Ray.fixed(least))
        self.rates = least if self.best.rates is None else self.best.rates
        self.value = float(merit(self.rates[None])[0])

    def possible(self, points: Floats) -> NDArray[np.bool_]:
        """Which rates are not proved infeasible. The best feasible ones seed a local search."""
        answers = self.search.many(Goal.ANY, self.gains[None], Ray.fixed(points))
        values = np.where(answers.order >= 0, self._merit(points), -np.inf)
        k = int(values.argmax())
        if answers.order[k] >= 0:
            self._rounds += 1
            # A local search costs more than a round, so it runs ever more rarely, unless it pays.
            if values[k] > self.value or self._rounds.bit_count() == 1:
                self._offer(answers[k], points[k])
                self.improve(points[k], answers[k])
        return answers.status != INFEASIBLE

    def improve(self, towards: Floats, start: Answer | None = None) -> None:
        """Go out to the boundary in the direction of some rates, and then uphill along it."""
        if start is None:
            start, towards = self._to_boundary(towards)
        if start.order is not None:
            rates, basis = towards if start.rates is None else start.rates, self._basis
            if self._plan.layout.has_free_pieces:
                # It cannot move rate between them, so it keeps the shares that it is given.
                basis = np.where((basis > 0) @ rates[:, None] > 0, rates, 1.0) * (basis > 0)
            better = polish(
                self._plan.context(),
                self._plan.engine.coordinates,
                self.gains,
                start,
                rates,
                lambda r, _: self._merit(r),
                basis,
                pooled(self._plan.layout, self._least),
            )[0]
            if (
                self._merit(better[None])[0] > self.value + 1e-9 * abs(self.value)
                or self.value == -np.inf
            ):
                self._to_boundary(better)

    def least_power(self) -> Answer:
        """The best order with no more power than its rates need."""
        assert self.best.order is not None
        if not self._plan.clock.left and count_rows(self.best.order) > _QUICK_ROWS:
            return self.best
        search = (
            replace(self._plan, log=self._plan.log.for_proposals()).only(self.best.order).search()
        )
        least = search.one(Goal.POWER, self.gains, Ray.fixed(self.rates))
        return self.best if least.order is None else least

    def _to_boundary(self, towards: Floats) -> tuple[Answer, Floats]:
        if not towards.any():
            return self.best, self.rates
        sides = self._basis > 0  # back from the shares of free pieces to the sums of their pools
        ray = Ray.above(self._least, sides @ towards / self._basis.sum(axis=1) @ self._basis)
        answer = self.search.one(Goal.SCALE, self.gains, ray)
        self._offer(answer, ray.at(answer.value))
        return answer, ray.at(answer.value)

    def _offer(self, answer: Answer, rates: Floats) -> None:
        rates = rates if answer.rates is None else answer.rates
        if answer.order is not None and (value := float(self._merit(rates[None])[0])) > self.value:
            self.best, self.rates, self.value = answer, rates, value
