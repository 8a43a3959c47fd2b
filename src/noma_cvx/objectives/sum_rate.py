"""The largest weighted sum rate, or any other increasing utility of the users' rates."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import FEASIBLE, INFEASIBLE, OPTIMAL, Answer, Constraints, Goal, Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System, layout_of
from noma_cvx.objectives.reporting import confirm, report
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.solving import nothing_to_send
from noma_cvx.objectives.table import part_weights
from noma_cvx.proofs.converses import largest_rates
from noma_cvx.search.free_rates.boxes import Boxes, Utility
from noma_cvx.search.free_rates.polish import polish
from noma_cvx.search.free_rates.utility import evaluate
from noma_cvx.search.planning import Plan
from noma_cvx.search.settings import TIME_LIMIT, Settings

GAP = 1e-3


def max_sum_rate(
    system: System,
    orders: Orders = None,
    *,
    utility: Callable[[Mapping[str, Any]], Any] | None = None,
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float = TIME_LIMIT,
    jobs: int | None = None,
) -> Result:
    """The largest sum of the parts' rates times the system's `weights`, with proven bounds.

    A `utility` takes the place of that sum. It maps the users' rates, by name, to a number, and
    must not fall as a rate rises: `lambda r: np.log(r["i"]) + np.log(r["j"])`. The `tolerance`
    is the relative gap to prove, 1e-3 by default. The rest is as in `min_delivery_time`.
    """
    settings = Settings(constraints, engine, solver, tolerance, time_limit, jobs=jobs)
    layout, gap = layout_of(system), settings.tolerance or GAP
    name = "sum-rate" if utility is None else "utility"
    weights = part_weights(system, shared=False) if utility is None else np.ones(len(layout.parts))
    counted = weights > 0

    def merit(rates: Floats) -> Floats:
        if utility is None:
            return rates @ weights
        return evaluate(utility, layout.users, rates @ layout.wanted.T)

    # With more than two rates to trade off, the boxes run to many thousands.
    many = bool(counted.sum() > 2)
    each_question = replace(settings, tolerance=None, time_limit=settings.time_limit / 10)
    plan = Plan.make(system, orders, each_question, many=many)
    if not layout.parts:
        value = float(merit(np.zeros((1, 0)))[0])
        return replace(nothing_to_send(plan, name), value=value, bounds=(value, value))
    climb = _Climb(plan, fixed_gains(system), merit)
    if climb.best.order is None:
        return report(plan, climb.search, name, climb.gains, climb.best, climb.rates)
    deadline = climb.search.deadline = time.monotonic() + settings.time_limit
    reach = largest_rates(layout, climb.gains, climb.search.budgets)
    top = np.where(counted, np.maximum(reach, plan.floor), plan.floor)
    climb.improve(top)
    boxes = Boxes(plan.floor, top, merit, climb.possible)

    def threshold() -> float:
        # A utility such as a sum of logarithms may be near zero, where a ratio means nothing.
        return climb.value + 0.999 * gap * max(abs(climb.value), 0.0 if utility is None else 1.0)

    # No user gets more than it would alone. Boxes over many parts are slow to learn that.
    alone = np.log1p(climb.gains @ climb.search.budgets) / np.log(2)
    if utility is None:
        most = float((layout.wanted * weights).max(axis=1) @ alone)
    else:
        most = float(evaluate(utility, layout.users, (alone * layout.wanted.any(axis=1))[None])[0])
    while boxes.can_go_on and most > threshold() and time.monotonic() < deadline:
        boxes.refine(threshold() if np.isfinite(climb.value) else -np.inf)
    bound = max(min(boxes.bound, most), climb.value)
    status = OPTIMAL if bound <= threshold() else FEASIBLE
    best = climb.least_power()
    notes = confirm(plan, Goal.ANY, climb.gains, Ray.fixed(climb.rates * (1 - 1e-6)), best)
    answer = Answer(status, climb.value, bound, best.order, best.powers)
    return report(plan, climb.search, name, climb.gains, answer, climb.rates, notes)


class _Climb:
    """The best rates so far, and the linear programs that tell the boxes what is feasible."""

    def __init__(self, plan: Plan, gains: Floats, merit: Utility) -> None:
        self._plan, self._merit, self._rounds = plan, merit, 0
        self.gains, self.search, self.rates = gains, plan.search(), plan.floor
        self.best = self.search.one(Goal.ANY, gains, Ray.fixed(plan.floor))
        self.value = float(merit(plan.floor[None])[0])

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
            better = polish(
                self._plan, self.gains, start, towards, lambda r: self._merit(r)[:, None]
            )
            if (
                self._merit(better[None])[0] > self.value + 1e-9 * abs(self.value)
                or self.value == -np.inf
            ):
                self._to_boundary(better)

    def least_power(self) -> Answer:
        """The best order with no more power than its rates need."""
        assert self.best.order is not None
        search = self._plan.search_only(self.best.order, compiled=self._plan.compiled)
        least = search.one(Goal.POWER, self.gains, Ray.fixed(self.rates))
        return self.best if least.order is None else least

    def _to_boundary(self, towards: Floats) -> tuple[Answer, Floats]:
        if not towards.any():
            return self.best, self.rates
        ray = Ray.above(self._plan.floor, towards)
        answer = self.search.one(Goal.SCALE, self.gains, ray)
        self._offer(answer, ray.at(answer.value))
        return answer, ray.at(answer.value)

    def _offer(self, answer: Answer, rates: Floats) -> None:
        if answer.order is not None and (value := float(self._merit(rates[None])[0])) > self.value:
            self.best, self.rates, self.value = answer, rates, value
