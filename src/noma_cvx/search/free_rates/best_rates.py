"""The largest merit of free rates, with proven bounds."""

from dataclasses import replace

import numpy as np

from noma_cvx.engines.task import FEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.model.demands import FreeRates
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.shannon import capacity
from noma_cvx.proofs.converses import largest_rates
from noma_cvx.search.free_rates.boxes import Boxes
from noma_cvx.search.free_rates.incumbent import Incumbent
from noma_cvx.search.orders.base import Search
from noma_cvx.search.planning import Plan

GAP = 1e-3


def merit(demand: FreeRates, layout: Layout, rates: Floats) -> Floats:
    """The value of each row of the parts' rates."""
    return demand.utility(rates @ layout.wanted.T) if demand.utility else rates @ demand.prices


def best_rates(plan: Plan, demand: FreeRates, gains: Floats) -> tuple[Answers, Floats]:
    """The answer and the rates on each channel. Each has the whole time limit."""
    settings, layout = plan.settings, plan.layout
    each_question = replace(settings, tolerance=None, time_limit=settings.time_limit / 10)
    plan = replace(plan, settings=each_question)
    search, answers = plan.search(), Answers.blank(len(gains), len(layout.codewords), [])
    rates = np.full((len(gains), len(layout.parts)), np.nan)
    for k, channel in enumerate(gains):
        search.warm_up(channel)
        plan.clock.start(settings.time_limit)
        answers[k], rates[k] = _best(plan, search, demand, channel, settings.tolerance or GAP)
    return answers, rates


def _best(
    plan: Plan, search: Search, demand: FreeRates, gains: Floats, gap: float
) -> tuple[Answer, Floats]:
    layout, least = plan.layout, demand.min_rates

    def value_of(rates: Floats) -> Floats:
        return merit(demand, layout, rates)

    best = Incumbent(plan, search, gains, value_of)
    if best.best.order is None:
        return best.best, least * np.nan
    reach = largest_rates(layout, gains, search.budgets)
    top = np.where(demand.prices > 0, np.maximum(reach, least), least)
    best.improve(top)
    boxes = Boxes(least, top, value_of, best.possible)

    def target() -> float:
        # A utility such as a sum of logarithms may be near zero, where a ratio means nothing.
        return best.value + 0.999 * gap * max(abs(best.value), 1.0 if demand.utility else 0.0)

    # No user gets more than it would alone. Boxes over many parts are slow to learn that.
    alone = capacity(gains @ search.budgets) * layout.wanted.any(axis=1)
    if demand.utility:
        most = float(demand.utility(alone[None])[0])
    else:
        most = float((layout.wanted * demand.prices).max(axis=1) @ alone)
        if search.converse and search.converse.is_capacity:
            most = min(most, float(search.converse.optimum(gains[None], demand)[0]) * (1 + 1e-9))
    while boxes.can_go_on and most > target() and plan.clock.left:
        boxes.refine(target() if np.isfinite(best.value) else -np.inf)
    bound, found = max(min(boxes.bound, most), best.value), best.least_power()
    status = OPTIMAL if bound <= target() else FEASIBLE
    return Answer(status, best.value, bound, found.order, found.powers), best.rates
