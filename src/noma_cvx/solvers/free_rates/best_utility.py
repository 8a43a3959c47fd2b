"""The largest value of a user's own utility, which need not be concave, with proven bounds."""

import numpy as np

from noma_cvx.checks.converses import largest_rates, rates_alone
from noma_cvx.solvers.free_rates.boxes import Boxes
from noma_cvx.solvers.free_rates.incumbent import Incumbent
from noma_cvx.solvers.free_rates.pooled_search import search_of
from noma_cvx.solvers.orders.base import Search
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import FEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.axes import tied_by_size
from noma_cvx.system.rule.demands import FreeRates
from noma_cvx.system.rule.rate_program import Goal

_NOTHING = 1e-9  # of the rates that the users could get alone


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
    best = Incumbent(plan, search, gains, value_of, basis, least @ basis)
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
        boxes.refine(target() if np.isfinite(best.value) else -np.inf)
    bound, found = max(min(boxes.bound, most), best.value), best.least_power()
    status = OPTIMAL if bound <= target() else FEASIBLE
    return Answer(status, best.value, bound, found.order, found.powers, best.rates, found.beams)
