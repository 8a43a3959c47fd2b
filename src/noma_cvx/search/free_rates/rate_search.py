"""The one search for free rates: the converse first, and then a branch and bound."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from noma_cvx.engines.task import (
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
from noma_cvx.errors import InputError
from noma_cvx.model.demands import Ray
from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.layout import Layout, marks_by
from noma_cvx.model.orders.access import unsplit
from noma_cvx.model.orders.order import make_order
from noma_cvx.model.orders.sets import layered_order, likely_orders
from noma_cvx.model.rate_program import Goal, RateProgram
from noma_cvx.model.system import budgets_of
from noma_cvx.proofs.converses import most_merit
from noma_cvx.proofs.layering import best_layers, has_layers, weakest_first
from noma_cvx.search.at_powers.groups import by_label
from noma_cvx.search.planning import MANY, Plan

_FINE = 1e-7  # an easy problem is proved this far, whatever the tolerance
_PATIENCE = 300  # nodes
_UNPOLISHED = 1e-6  # a gap up to which the value needs no local search
_NOTHING = 1e-9  # of the most that the users could get alone
_MANY_ORDERS = 200
_BRIEF = 1 / 8  # of the time limit, for a step that only proposes points
_INSIDE = 1e-11  # of the converse's rates, so that rounding leaves them within the budget


def default_gap(goal: Goal) -> float:
    """The relative gap that counts as optimal."""
    return 1e-3 if goal >= Goal.SUM else 1e-5


class RateSearch:
    """The best rates over a plan's orders, for any program and channel. Each has the time limit."""

    def __init__(self, plan: Plan, budgets: Floats | None = None) -> None:
        self._plan, self._layout = plan, plan.layout
        self._budgets = budgets_of(plan.system) if budgets is None else budgets
        limit = plan.settings.time_limit * _BRIEF
        brief = replace(plan.settings, time_limit=limit, tolerance=None, method="secant")
        self._brief = replace(plan, settings=brief)

    @cached_property
    def _engine(self) -> FreeEngine:
        return self._plan.free_engine(self._budgets)

    def warm_up(self, gains: Floats) -> None:
        """Compile what has to be, before the clock starts."""
        nothing = RateProgram.above(Goal.ANY, self._layout.pools, 0 * self._layout.sizes)
        self._engine.warm_up(self._task(nothing, gains[None], np.zeros(1), np.zeros(1)))

    def one(
        self,
        program: RateProgram,
        gains: Floats,
        known: Answer | None = None,
        seconds: float = np.inf,
    ) -> Answer:
        """Solve one problem. A `known` point stays the answer unless another does better."""
        answers = self._blank(1)
        if known is not None and known.rates is not None and known.powers is not None:
            answers[0] = replace(known, value=program.merit(known.rates, known.powers.sum()))
        return self._improve(program, gains[None], answers, np.inf, seconds)[0]

    def many(
        self, program: RateProgram, gains: Floats, ceiling: Floats | float = np.inf
    ) -> Answers:
        """Solve on each channel. The values are merits, which none has above its `ceiling`."""
        return self._improve(program, gains, self._blank(len(gains)), ceiling, np.inf)

    def _blank(self, count: int) -> Answers:
        return Answers.blank(count, len(self._layout.codewords), [], len(self._layout.parts))

    def _task(self, program: RateProgram, gains: Floats, reached: Floats, most: Floats) -> FreeTask:
        enough = self._plan.settings.tolerance or default_gap(program.goal)
        effort = Effort(min(_FINE, enough), enough, _PATIENCE)
        return FreeTask(program, gains, reached, most, effort, _seeds(program, self._layout))

    def _improve(
        self,
        program: RateProgram,
        gains: Floats,
        answers: Answers,
        ceiling: Floats | float,
        seconds: float,
    ) -> Answers:
        plan, value, bound = self._plan, answers.value, answers.bound
        seconds = min(seconds, plan.settings.time_limit)
        most = most_merit(self._layout, gains, self._budgets, program)
        bound[:] = np.fmin(most, ceiling)
        effort = self._task(program, gains, value, bound).effort

        def beyond(gap: float) -> Ints:
            met = bound - value <= gap * (np.abs(value) + program.resolution)
            return np.flatnonzero(~met & (bound > -np.inf))

        if has_layers(self._layout) and program.goal >= Goal.SUM:
            self._at_the_converse(program, gains, answers)
        if program.goal == Goal.RATIO and program.floors.any():
            self._at_the_floors(program, gains, beyond(effort.fine), answers)
        if self._layout.has_free_pieces and program.goal >= Goal.SUM:
            self._without_splitting(program, gains, beyond(effort.fine), answers, seconds * _BRIEF)
            seconds *= 1 - _BRIEF
        if len(beyond(effort.fine)) and len(plan.free_orders or ()) > _MANY_ORDERS:
            self._likely_first(program, gains, beyond(effort.fine), answers, seconds * _BRIEF)
            seconds *= 1 - _BRIEF
        if len(left := beyond(effort.fine)):
            reached = np.where(answers.order >= 0, value, -np.inf)[left]
            task = self._task(program, gains[left], reached, bound[left])
            self._engine.warm_up(task)
            found = self._engine.best(task, lambda: min(seconds, plan.clock.left))
            answers.take(left, _simplest(found, self._layout) if plan.orders.is_all else found)
            bound[left] = found.bound
        # Where the floors leave no interior, only the search at fixed rates finds the point.
        left = np.flatnonzero((answers.order < 0) & (bound > -np.inf))
        self._at_the_floors(program, gains, left, answers)
        for k in beyond(_UNPOLISHED) if program.goal >= Goal.SUM else ():
            self._polish(program, gains, k, answers)
        answers.status[:] = OPTIMAL
        answers.status[beyond(effort.enough) if program.goal != Goal.ANY else []] = FEASIBLE
        answers.status[(value == 0) & (bound <= _NOTHING * most)] = OPTIMAL  # no ratio shows that
        none = answers.order < 0
        answers.status[none] = np.where(bound[none] == -np.inf, INFEASIBLE, FAILED)
        value[none] = np.nan
        bound[:] = np.maximum(bound, value)
        return answers

    def _offer(
        self,
        plan: Plan,
        program: RateProgram,
        gains: Floats,
        problems: Ints,
        rates: Floats,
        answers: Answers,
    ) -> Ints:
        """Keep the least powers for these rates, where there are any. Return the statuses."""
        search = plan.search(self._budgets)
        found = search.many(Goal.POWER, gains[problems], Ray.fixed(rates))
        merits = program.merits(rates, found.powers.sum(axis=1))
        answers.take(problems, replace(found, value=merits, rates=rates))
        return found.status

    def _at_the_floors(
        self, program: RateProgram, gains: Floats, problems: Ints, answers: Answers
    ) -> None:
        """Try the least rates. Unless they can be shared otherwise, that settles feasibility."""
        if len(problems):
            start = np.tile(program.start(program.even), (len(problems), 1))
            status = self._offer(self._brief, program, gains, problems, start, answers)
            if not (program.shares_floors or (program.has_ties and self._layout.has_free_pieces)):
                answers.bound[
                    problems[(status == INFEASIBLE) & (answers.order[problems] < 0)]
                ] = -np.inf

    def _polish(self, program: RateProgram, gains: Floats, k: int, answers: Answers) -> None:
        """Give the value more digits than its bounds have, by a local search."""
        from noma_cvx.search.free_rates.polish import polish  # SciPy's optimisers load slowly

        best, plan = answers[k], self._brief
        if best.order is None or best.rates is None or np.isfinite(program.caps).any():
            return
        basis = np.eye(len(best.rates))
        if program.has_ties:
            basis = marks_by(program.groups.tolist())
            basis *= np.where(basis @ best.rates @ basis > 0, best.rates, program.even)
        rates = polish(plan, gains[k], best, best.rates, program.merits, basis, plan.min_rates)
        for inside in (_INSIDE, 1e-8):
            nearly = np.maximum(rates * (1 - inside), program.start(rates))[None]
            self._offer(plan.only(best.order), program, gains, np.array([k]), nearly, answers)

    def _at_the_converse(self, program: RateProgram, gains: Floats, answers: Answers) -> None:
        """Superposition reaches it, unless the orders, a residual or a constraint forbid that."""
        layout, plan, least = self._layout, self._brief, self._plan.min_rates
        rates, most = best_layers(layout, self._budgets[0], gains, program, least)
        answers.bound[:] = np.minimum(answers.bound, most)
        usable = np.flatnonzero((most > -np.inf) & np.isfinite(rates).all(axis=1))
        if layout.sic_residual or not (program.is_plain and len(usable)):
            return
        rates = np.maximum(rates * (1 - _INSIDE), least)
        if plan.orders.listed is not None:
            self._offer(plan, program, gains, usable, rates[usable], answers)
        elif len(layout.codewords) == len(layout.parts):
            ranked = weakest_first(layout, gains[usable])[0]
            rankings, labels = np.unique(ranked, axis=0, return_inverse=True)
            for k, some in by_label(labels.ravel()):
                one = plan.only(layered_order(layout, tuple(rankings[k].tolist())))
                self._offer(one, program, gains, usable[some], rates[usable[some]], answers)

    def _likely_first(
        self, program: RateProgram, gains: Floats, problems: Ints, answers: Answers, seconds: float
    ) -> None:
        """In a long list the search could run out of time before it meets the usual order."""
        members = {member.order: member.order for member in self._plan.free_orders or ()}
        for k in problems:
            if order := members.get(likely_orders(self._layout, gains[k])[0]):
                alone = RateSearch(self._plan.only(order), self._budgets)
                found = alone._improve(program, gains[k, None], self._blank(1), np.inf, seconds)
                answers.take(np.array([k]), found)

    def _without_splitting(
        self, program: RateProgram, gains: Floats, problems: Ints, answers: Answers, seconds: float
    ) -> None:
        """Start from the best rates on the last pieces alone: a far smaller search finds them."""
        layout, plan = self._layout, self._brief
        last = list({part.whole: k for k, part in enumerate(layout.parts)}.values())
        if plan.settings.constraints or len(last) < len(layout.pools) or not len(problems):
            return
        sums, prices, caps = program.sums[:, last], program.prices[last], program.caps[last]
        with suppress(InputError):  # a user may want more than one step takes
            settings = replace(self._plan.settings, time_limit=seconds)
            plain = Plan.make(unsplit(plan.system), "sdma", settings, MANY)
            found = RateSearch(replace(plain, clock=plan.clock), self._budgets).many(
                replace(program, sums=sums, prices=prices, caps=caps), gains[problems]
            )
            if len(some := np.flatnonzero(found.order >= 0)):
                rates = np.zeros((len(some), len(layout.parts)))
                rates[:, last] = found.rates[some] * (1 - _INSIDE)
                start = np.array(list(map(program.start, rates)))
                self._offer(plan, program, gains, problems[some], np.maximum(rates, start), answers)


def _simplest(found: Answers, layout: Layout) -> Answers:
    """Without the steps in which a user cancels a codeword that has no power."""
    cases, which = np.unique(
        np.column_stack([found.order, found.powers > 0]), axis=0, return_inverse=True
    )
    orders = []
    for k, *sent in cases[cases[:, 0] >= 0]:
        steps = {}
        for user, chain in found.orders[k].steps.items():
            kept = {
                c.name
                for c, on in zip(layout.codewords, sent, strict=True)
                if on or c.wanted_by(user)
            }
            steps[user] = tuple(step for step in chain if step[0] in kept)
        orders.append(make_order(steps))
    places = np.maximum(which.ravel() - (len(cases) - len(orders)), -1)
    return replace(found, order=places, orders=orders)


def _seeds(program: RateProgram, layout: Layout) -> Floats:
    """Directions that put each rising sum on one part, or share it by size, simplest first."""
    rising = program.slopes > 0
    if not rising.any():
        return np.zeros((0, len(layout.parts)))
    places, held = np.arange(len(layout.parts)), np.array([len(p.known_by) for p in layout.parts])
    wholes = marks_by([part.whole for part in layout.parts])
    # Fixed pieces only go together.
    together = np.where(
        [[part.free] for part in layout.parts], np.eye(len(places)), wholes.T @ wholes
    )
    sums, seeds = program.sums[rising], []
    for preference in (held * len(places) + places, places, -places, None):
        chosen = sums
        if preference is not None:
            chosen = together[np.where(sums > 0, preference, -np.inf).argmax(axis=1)]
        shares = chosen * layout.sizes / (chosen @ layout.sizes)[:, None]
        seeds.append((program.slopes[rising, None] * shares).max(axis=0))
    return np.array(list(dict.fromkeys(map(tuple, seeds))))
