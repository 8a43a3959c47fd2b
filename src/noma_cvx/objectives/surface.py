"""A plan's searches where a surface has phases to choose. Each wraps the one without it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from noma_cvx.checks.converses import most_merit, times_alone
from noma_cvx.links.fixed_beams import FixedBeams
from noma_cvx.solvers.free_rates.rate_search import RateSearch, search_of, with_known
from noma_cvx.solvers.orders.base import Search, count_problems
from noma_cvx.solvers.phases.search import best_phases
from noma_cvx.solvers.phases.trials import Rest, Solve, Trials
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import Answer, Answers
from noma_cvx.support.frozen import Floats, FrozenMap, Gains
from noma_cvx.system.declaration.system import budgets_of, link_of, surface_of
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.sets import OrderSet
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram

ALONG_RAYS, OTHERWISE = 1e-4, 1e-3  # the tolerances by default
_QUICK, _COMPILED = 8192, 64  # channels in a batch

SolveOn = Callable[[Plan, Gains, int], Answers]  # some settings of one problem's phases


def finer(plan: Plan, tolerance: float) -> Plan:
    """For the rest of the problem, whose own gap must leave room. Its failures cost only time."""
    tolerance = max((plan.settings.tolerance or tolerance) / 10, 1e-12)
    return replace(plan.with_settings(tolerance=tolerance), log=plan.log.for_proposals())


def is_monotone(layout: Layout, orders: OrderSet | None, *, reads_powers: bool) -> bool:
    """On stronger links, one transmitter could keep its powers, and an uplink lower them."""
    rules = [c for m in (orders and orders.listed) or () for c in m.order.constraints]
    is_uplink = layout.wanted.any(axis=1).sum() == 1 and not (rules or reads_powers)
    is_downlink = len(layout.transmitters) == 1 and ALPHA not in "".join(rules)
    return layout.link.is_scalar and (is_downlink or is_uplink)


def over_phases(
    plan: Plan,
    inner: Plan,
    gains: Gains,
    solve: SolveOn,
    bounds: Floats,
    tolerance: float,
    resolution: Floats | float = 0.0,
    batch: int = 1,
) -> Answers:
    """Each problem's best merit, from what `solve` gives under the `inner` plan."""
    surface, layout, settings = surface_of(plan.system), plan.layout, plan.settings
    assert surface
    answers = Answers.blank(len(bounds), len(layout.codewords), [], len(layout.parts))
    monotone = is_monotone(layout, plan.orders, reads_powers=bool(settings.constraints))
    is_steered = batch == 1 and not (layout.link.has_plain_rows or settings.constraints)
    wanting = layout.wanted.any(axis=1)
    for k, slack in enumerate(np.broadcast_to(resolution, len(bounds))):

        def under(own: Plan, k: int = k) -> Solve:
            return lambda channels: solve(own, channels, k)

        near = (lambda answer: under(_on_its_beams(inner, answer))) if is_steered else None
        rest = Rest(under(inner), monotone, settings.tolerance or tolerance, slack, batch, near)
        channel = gains[k if len(gains) > 1 else 0]
        with plan.clock.within(settings.time_limit):
            trials = Trials(surface, channel, wanting, rest, plan.clock)
            answers[k], is_local = best_phases(trials, bounds[k], local=settings.local)
            plan.log.local_phases |= is_local
            plan.log.cut_short |= is_local and not plan.clock.left
    return answers


def _on_its_beams(plan: Plan, answer: Answer) -> Plan:
    """With only the powers left to choose, the merit has the same slope, and costs no cone."""
    assert answer.order is not None and answer.beams is not None
    first = zip(plan.layout.codeword_names, answer.beams[..., 0], plan.layout.senders, strict=True)
    beams = {
        name: tuple(w[: plan.layout.antennas[t]]) if w.any() else "mrt" for name, w, t in first
    }
    return plan.only(answer.order).on_link(FixedBeams(FrozenMap(beams), ()))


def _signed(answers: Answers, goal: Goal) -> Answers:
    """Between values and merits. Any powers at all are worth the same."""
    sign = goal.sign * (goal != Goal.ANY)
    return replace(answers, value=sign * answers.value + 0.0, bound=sign * answers.bound + 0.0)


class SurfaceRays(Search):
    """Along rays."""

    default_tolerance, chooses_rates = ALONG_RAYS, True

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan.context(), ALONG_RAYS)
        if (short := plan.free_orders) and not plan.orders.noma:  # it is asked very often
            plan = replace(plan, orders=replace(plan.orders, listed=tuple(short)))
        self._plan, self._search = plan, cache(search_of)
        pooled = plan.layout.has_free_pieces
        self._inner = finer(plan, ALONG_RAYS) if pooled else plan.with_settings(tolerance=None)

    def _halves(self, goal: Goal, ray: Ray) -> bool:
        return False

    def _one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        return self.many(goal, gains[None], ray)[0]

    @np.errstate(divide="ignore", invalid="ignore")
    def _alone(self, goal: Goal, gains: Gains, ray: Ray) -> Floats:
        """A merit that nothing passes, as some user would not even with the surface to itself."""
        layout = replace(self.layout, link=link_of(self._plan.system))
        if goal == Goal.SCALE:
            return (1 + 1e-13) / times_alone(layout, gains, self.budgets, ray.direction).max(axis=1)
        steps = 1 if layout.law.is_shannon else len(layout.codewords)
        needs = layout.law.threshold(ray.at(0.0) @ layout.wanted.T / steps) * (goal == Goal.POWER)
        watts = needs / layout.link.best_gains(layout, gains).max(axis=-1)
        return -np.where(needs > 0, watts, 0.0).max(axis=1) * (1 - 1e-13)

    def many(self, goal: Goal, gains: Gains, ray: Ray) -> Answers:
        def solve(plan: Plan, channels: Gains, k: int) -> Answers:
            found = (search := self._search(plan)).many(goal, channels, ray[k])
            scales = found.value if goal == Goal.SCALE else 0 * found.value
            return _signed(
                found if search.chooses_rates else replace(found, rates=ray[k].at(scales)), goal
            )

        plan, layout = self._plan, self.layout
        bounds = np.broadcast_to(self._alone(goal, gains, ray), count_problems(gains, ray))
        is_quick = plan.is_fast and ray.is_straight and not layout.has_free_pieces
        batch = (
            _QUICK
            if is_quick
            else _COMPILED
            if plan.engine.compiled and layout.link.is_scalar
            else 1
        )
        slack = ray.resolution * (goal == Goal.SCALE)
        return _signed(
            over_phases(plan, self._inner, gains, solve, bounds, ALONG_RAYS, slack, batch), goal
        )


class SurfaceRates:
    """With the rates free. It stands in for `RateSearch`."""

    def __init__(self, plan: Plan) -> None:
        plan.require_free_rates()
        self._plan, self._search = plan, cache(RateSearch)

    def warm_up(self, gains: Gains) -> None:
        """The first question compiles what has to be, with the clock paused."""

    def one(
        self,
        program: RateProgram,
        gains: Gains,
        known: Answer | None = None,
        seconds: float = np.inf,
    ) -> Answer:
        """Solve one problem. A `known` point stays the answer unless another does better."""
        with self._plan.clock.within(seconds):
            return with_known(self.many(program, gains[None])[0], known, program)

    def many(self, program: RateProgram, gains: Gains) -> Answers:
        """Solve on each channel. The values are merits."""

        def solve(plan: Plan, channels: Gains, _: int) -> Answers:
            found = self._search(plan).many(program, channels)
            return _signed(found, Goal.ANY) if program.goal == Goal.ANY else found

        plan, tolerance = self._plan, OTHERWISE if program.goal.is_priced else ALONG_RAYS
        layout = replace(plan.layout, link=link_of(plan.system))
        bounds = most_merit(layout, gains, budgets_of(plan.system), program)
        batch = _COMPILED if plan.engine.compiled and plan.layout.link.has_plain_rows else 1
        inner = finer(plan, tolerance)
        return over_phases(plan, inner, gains, solve, bounds, tolerance, program.resolution, batch)
