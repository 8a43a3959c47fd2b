"""The one search for free rates: the converse first, and then a branch and bound."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from noma_cvx.checks.converses import Converse, converse_for, most_merit
from noma_cvx.errors import InputError
from noma_cvx.solvers.free_rates.proposals import Proposals, seeds_for
from noma_cvx.solvers.orders.base import Search
from noma_cvx.solvers.orders.pooled import PooledSearch
from noma_cvx.solvers.planning import MANY, Plan
from noma_cvx.solvers.task import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    Answer,
    Answers,
    Effort,
    FreeEngine,
    FreeTask,
)
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.orders.access import without_mixed_codewords
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import count_rows, make_order
from noma_cvx.system.orders.sets import likely_orders
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_FINE = 1e-7  # an easy problem is proved this far, whatever the tolerance
_NODE_BUDGET = 300
_LOCAL_NODES, _ANY_GAP = 30, 1e9
_UNPOLISHED = 1e-6  # a gap up to which the value needs no local search
_NOTHING = 1e-9  # of the most that the users could get alone
_MANY_ORDERS = 200
_MANY_ROWS = 300  # or unknowns
_FOR_DIGITS = 3.0  # seconds, at most, that are kept for the last local search
_BRIEF = 1 / 8  # of the time limit, for a step that only proposes points


class RateSearch:
    """The best rates over a plan's orders, for any program and channel. Each has the time limit."""

    def __init__(self, plan: Plan, budgets: Floats | None = None) -> None:
        plan.require_free_rates()
        self._plan, self._layout = plan, plan.layout
        self._budgets = plan.context(budgets).budgets
        self._converse = converse_for(plan.layout, self._budgets, rough=plan.settings.local)
        limit = plan.settings.time_limit * _BRIEF
        brief = plan.with_settings(time_limit=limit, tolerance=None, method="secant")
        self._brief = replace(brief, log=plan.log.for_proposals())

    @cached_property
    def _engine(self) -> FreeEngine:
        return self._plan.free_engine(self._budgets)

    @cached_property
    def _is_large(self) -> bool:
        """Whether the time could run out in the first node."""
        layout, some = self._layout, (self._plan.free_orders or ())[:1]
        rows = count_rows(some[0].order) if some else len(layout.users) * len(layout.codewords)
        return max(rows, self._plan.engine.count_unknowns(layout)) > _MANY_ROWS

    def warm_up(self, gains: Gains) -> None:
        """Compile what has to be, with the clock paused."""
        nothing = RateProgram.above(Goal.ANY, self._layout.pools, 0 * self._layout.sizes)
        self._warm_up(self._task(nothing, gains[None], np.zeros(1), np.zeros(1)))

    def _warm_up(self, task: FreeTask) -> None:
        engine = self._engine  # to derive its rows does count
        with self._plan.clock.paused():
            engine.warm_up(task)

    def one(
        self,
        program: RateProgram,
        gains: Gains,
        known: Answer | None = None,
        seconds: float = np.inf,
    ) -> Answer:
        """Solve one problem. A `known` point stays the answer unless another does better."""
        answers = self._blank(1)
        if known is not None and known.rates is not None and known.powers is not None:
            answers[0] = replace(known, value=program.merit(known.rates, known.powers.sum()))
        # A kernel settles the scale of one region's point sooner than the converse would.
        converse = None if self._plan.is_fast and program.goal == Goal.SCALE else self._converse
        with self._plan.clock.within(min(seconds, self._plan.settings.time_limit)):
            return self._improve(program, gains[None], answers, converse, seconds)[0]

    def many(self, program: RateProgram, gains: Gains) -> Answers:
        """Solve on each channel. The values are merits."""
        with self._plan.clock.within(self._plan.settings.time_limit if len(gains) == 1 else np.inf):
            return self._improve(program, gains, self._blank(len(gains)), self._converse)

    def _blank(self, count: int) -> Answers:
        return Answers.blank(count, len(self._layout.codewords), [], len(self._layout.parts))

    def _effort(self, goal: Goal) -> Effort:
        enough = self._plan.settings.tolerance or goal.default_gap
        return Effort(min(_FINE, enough), enough, _NODE_BUDGET)

    def _task(self, program: RateProgram, gains: Gains, reached: Floats, most: Floats) -> FreeTask:
        effort, seeds = self._effort(program.goal), seeds_for(program, self._layout)
        if self._plan.settings.local:  # it only has to find a good start
            is_quick = self._plan.engine.compiled and not self._plan.engine.has_local_search
            effort = Effort(_FINE, _ANY_GAP, _LOCAL_NODES, 0.0 if is_quick else _ANY_GAP)
        return FreeTask(program, gains, reached, most, effort, seeds)

    def _improve(
        self,
        program: RateProgram,
        gains: Gains,
        answers: Answers,
        converse: Converse | None,
        seconds: float = np.inf,
    ) -> Answers:
        plan, value, bound = self._plan, answers.value, answers.bound
        seconds = min(seconds, plan.settings.time_limit)
        bound[:] = most = most_merit(self._layout, gains, self._budgets, program)
        effort, priced = self._effort(program.goal), program.goal.is_priced
        points = Proposals(self._brief, self._budgets, program, gains, answers)

        def beyond(gap: float) -> Ints:
            met = bound - value <= gap * (np.abs(value) + program.resolution)
            return np.flatnonzero(~met & (bound > -np.inf))

        if converse:
            points.at_the_converse(converse)
        if program.goal == Goal.RATIO and program.floors.any():
            points.at_the_floors(beyond(effort.fine))
        context, climbed = plan.context(self._budgets), np.zeros(len(gains), bool)
        if own := plan.engine.local_optima(context, plan.orders.only, program, gains):
            answers.take(np.arange(len(gains)), own)
            climbed, points.aims = own.order >= 0, own.rates

        def unclimbed(gap: float) -> Ints:
            return (left := beyond(gap))[~climbed[left]]

        local, polishes = plan.settings.local, plan.engine.has_local_search
        splits = self._layout.has_free_pieces and (priced or polishes)
        if splits and not (polishes and len(self._layout.users) <= 2):  # two need no head start
            self._without_splitting(points, unclimbed(effort.fine), seconds)
            seconds *= 1 - _BRIEF
        is_quick = polishes and plan.engine.compiled and not splits  # its rays need no solver
        for k in unclimbed(effort.fine) if is_quick else ():
            plan.log.cut_short |= not points.from_each_ray(k, seconds)
            climbed[k] = answers.order[k] >= 0
        if self._is_large and not splits:
            points.along_rays(unclimbed(effort.fine))
        if len(beyond(effort.fine)) and len(plan.free_orders or ()) > _MANY_ORDERS:
            self._likely_first(points, beyond(effort.fine), seconds * _BRIEF)
            seconds *= 1 - _BRIEF
        if len(left := (unclimbed if local else beyond)(effort.fine)) and not plan.clock.is_over:
            reached = np.where(answers.order >= 0, value, -np.inf)[left]
            task = self._task(program, gains[left], reached, bound[left])
            self._warm_up(task)
            kept = min(seconds * _BRIEF, _FOR_DIGITS) if priced else 0.0
            found = self._engine.best(task, lambda: max(min(seconds, plan.clock.left) - kept, 0.0))
            answers.take(left, _simplest(found, self._layout) if plan.orders.is_all else found)
            bound[left] = found.bound
        # The time may have run out, or the rates be too small for a relaxation to see.
        points.along_rays(np.flatnonzero(((answers.order < 0) | (value == 0)) & (bound > 0)))
        # Where the floors leave no interior, only the search at fixed rates finds the point.
        points.at_the_floors(np.flatnonzero((answers.order < 0) & (bound > -np.inf)))
        for k in unclimbed(_UNPOLISHED) if local or (priced and not polishes) else ():
            if local and (splits or not self._is_large):  # the first node's point can be poor
                points.along_rays(np.array([k]))
            plan.log.cut_short |= not points.uphill(k, seconds * (1 if local else _BRIEF))
        plan.log.cut_short |= not plan.clock.left
        answers.status[:] = OPTIMAL
        answers.status[beyond(effort.enough) if program.goal != Goal.ANY else []] = FEASIBLE
        answers.status[(value == 0) & (bound <= _NOTHING * most)] = OPTIMAL  # no ratio shows that
        none = answers.order < 0
        answers.status[none] = np.where(bound[none] == -np.inf, INFEASIBLE, FAILED)
        value[none] = np.nan
        bound[:] = np.maximum(bound, value)
        return answers

    def _likely_first(self, points: Proposals, problems: Ints, seconds: float) -> None:
        """In a long list the search could run out of time before it meets the usual order."""
        members = {member.order: member.order for member in self._plan.free_orders or ()}
        for k in problems:
            if order := members.get(likely_orders(self._layout, points.gains[k])[0]):
                alone = RateSearch(self._plan.only(order), self._budgets)
                one = (points.program, points.gains[k, None], self._blank(1))
                points.answers.take(np.array([k]), alone._improve(*one, self._converse, seconds))

    def _without_splitting(self, points: Proposals, problems: Ints, seconds: float) -> None:
        """Start from the best rates on the last pieces alone: a far smaller search finds them."""
        layout, plan, program = self._layout, self._plan, points.program
        last = list({part.whole: k for k, part in enumerate(layout.parts)}.values())
        if plan.settings.constraints or len(last) < len(layout.pools) or not len(problems):
            return
        fewer = replace(program, sums=program.sums[:, last], prices=program.prices[last])
        with suppress(InputError):  # a user may want more than one step takes
            is_local = plan.settings.local or plan.engine.has_local_search  # which ends by itself
            settings = replace(
                plan.settings, time_limit=seconds * (1 if is_local else _BRIEF), local=is_local
            )
            plain = Plan.make(without_mixed_codewords(plan.system), "sdma", settings, MANY)
            plain, gains = replace(plain, clock=plan.clock), points.gains[problems]
            if program.goal.is_priced:
                found = RateSearch(plain, self._budgets).many(fewer, gains)
            else:  # without pieces, the rates have nothing to choose
                found = Answers.blank(len(gains), len(plain.layout.codewords), [], len(last))
                start = Proposals(plain, self._budgets, fewer, gains, found)
                along = start.along_rays if program.goal.raises_rates else start.at_the_floors
                along(np.arange(len(gains)))
            rates, left = np.zeros((len(gains), len(layout.parts))), found.order >= 0
            rates[:, last], only = found.rates, plan.orders.only
            for k, beams in found.beams.items():
                sent = np.zeros((len(layout.codewords), *beams.shape[1:]), complex)
                sent[layout.carrying[last].nonzero()[1]] = beams[plain.layout.carrying.nonzero()[1]]
                left[k] &= not (only and points.take(problems[k], only, sent, rates[k]))
            if left.any():
                rates = rates[left] * (1 - plan.engine.inside)
                points.offer(problems[left], np.maximum(rates, list(map(program.start, rates))))


def _simplest(found: Answers, layout: Layout) -> Answers:
    """Without the steps in which a user cancels a codeword that has no power."""
    cases, which = np.column_stack([found.order, found.powers > 0]), np.zeros(1, np.int64)
    if len(cases) > 1:  # it would take a tenth of a single call
        cases, which = np.unique(cases, axis=0, return_inverse=True)
    orders = []
    for k, *sent in cases[cases[:, 0] >= 0]:
        steps = {}
        for user, chain in found.orders[k].steps.items():
            kept = {
                c.signal
                for c, on in zip(layout.codewords, sent, strict=True)
                if on or c.wanted_by(user)
            }
            steps[user] = tuple(step for step in chain if step[0] in kept)
        orders.append(make_order(steps))
    places = np.maximum(which.ravel() - (len(cases) - len(orders)), -1)
    return replace(found, order=places, orders=orders)


def with_known(found: Answer, known: Answer | None, program: RateProgram) -> Answer:
    """A `known` point stays the answer unless the one that was found does better."""
    if known is None or known.rates is None or known.powers is None:
        return found
    if found.value >= (value := program.merit(known.rates, known.powers.sum())):
        return found
    status = OPTIMAL if found.status == OPTIMAL else FEASIBLE
    return replace(known, status=status, value=value, bound=max(found.bound, value))


def search_of(plan: Plan, budgets: Floats | None = None, pools: Floats | None = None) -> Search:
    """A search along rays that shares each pool's rate as it likes. Free pieces are pools."""
    if pools is None and not plan.layout.has_free_pieces:
        return plan.search(budgets)
    return PooledSearch(
        plan.context(budgets),
        plan.layout.pools if pools is None else pools,
        RateSearch(plan, budgets),
    )
