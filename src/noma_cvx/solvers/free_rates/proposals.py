"""Points that a search over free rates tries. Each has to pass the search at fixed rates."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from noma_cvx.checks.converses import Converse, largest_rates
from noma_cvx.checks.layering import weakest_first
from noma_cvx.checks.recheck import achieves
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.solvers.clock import GRACE
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import INFEASIBLE, Answer, Answers
from noma_cvx.support.frozen import Floats, Gains, Ints, Signals
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import layered_order, likely_orders
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_INSIDE = 1e-9  # more than a local search misses its constraints by


class Proposals:
    """Improves the `answers` to one program on some channels. Their values are merits."""

    def __init__(
        self, plan: Plan, budgets: Floats, program: RateProgram, gains: Gains, answers: Answers
    ) -> None:
        self._plan, self._layout, self._budgets = plan, plan.layout, budgets
        self.program, self.gains, self.answers = program, gains, answers
        self._layers: Floats | None = None  # the converse's rates, if superposition has them
        self.aims: Floats | None = None  # rates that would be good, but for the floors

    def offer(self, problems: Ints, rates: Floats, plan: Plan | None = None) -> Ints:
        """Keep the least powers for these rates, where there are any. Return the statuses."""
        search = (plan or self._plan).search(self._budgets)
        found = search.many(Goal.POWER, self.gains[problems], Ray.fixed(rates))
        merits = self.program.merits(rates, found.powers.sum(axis=1))
        self.answers.take(problems, replace(found, value=merits, rates=rates))
        return found.status

    def take(self, k: int, order: Order, sent: Signals, rates: Floats) -> bool:
        """Keep this very point, if it passes the recheck. A solver would only find it again."""
        layout, program = self._layout, self.program
        holds = (
            not (self._plan.settings.constraints or order.constraints)
            and program.meets_floors(rates)
            and np.all(np.abs(program.ties @ rates) <= 1e-11 * (np.abs(program.ties) @ rates))
            and achieves(order, layout, self.gains[k], self._budgets, sent, rates)
        )
        merit = program.merit(rates, float(layout.link.watts(sent).sum()))
        if holds and not merit <= self.answers.value[k]:
            point = replace(self.answers[k], value=merit, order=order, rates=rates)
            self.answers[k] = point.sending(layout.link, sent)
        return bool(holds)

    def at_the_floors(self, problems: Ints) -> None:
        """Try the least rates. Unless they can be shared otherwise, that settles feasibility."""
        program, answers = self.program, self.answers
        if len(problems):
            status = self.offer(problems, np.tile(program.least_rates, (len(problems), 1)))
            if not (program.shares_floors or (program.has_ties and self._layout.has_free_pieces)):
                missed = (status == INFEASIBLE) & (answers.order[problems] < 0)
                answers.bound[problems[missed]] = -np.inf

    def at_the_converse(self, converse: Converse) -> None:
        """Take its bound and try its rates, which the orders or a constraint may not allow."""
        layout, plan, program = self._layout, self._plan, self.program
        rates, most = converse.best(self.gains, program)
        self.answers.bound[:] = np.fmin(self.answers.bound, most)
        self._layers = rates if converse.is_layered and program.goal.is_priced else None
        if self._layers is None or layout.sic_residual or program.shares_floors:
            return
        usable = np.flatnonzero((most > -np.inf) & np.isfinite(rates).all(axis=1))
        rates = np.maximum(rates * (1 - plan.engine.inside), program.least_rates)
        if not len(usable):
            return
        if program.has_ties:  # tied parts have one audience, so only their sum costs power
            shares = program.directions
            rates = np.maximum(rates @ np.sign(shares).T @ shares, program.least_rates)
        if plan.orders.listed is not None:
            self.offer(usable, rates[usable])
        else:
            ranked = layout.carriers[weakest_first(layout, self.gains[usable])[0]]
            rankings, labels = np.unique(ranked, axis=0, return_inverse=True)
            for k, some in by_label(labels.ravel()):
                one = plan.only(layered_order(layout, tuple(dict.fromkeys(rankings[k].tolist()))))
                self.offer(usable[some], rates[usable[some]], one)

    def along_rays(self, problems: Ints) -> list[Answer]:
        """Points that cost only a search at fixed shares. However late it is, one is tried."""
        program, answers, clock = self.program, self.answers, self._plan.clock
        points: list[Answer] = []
        if not program.goal.raises_rates:
            return points
        for k, rates in ((j, each) for j in problems for each in self._directions(j)):
            if (clock.is_over and answers.value[k] > 0) or not 0 < rates.sum() < np.inf:
                continue
            ray, one = Ray.above(program.start(rates), rates), np.array([k])
            plan = self._plan
            if plan.orders.listed is None:
                plan = plan.only(likely_orders(self._layout, self.gains[k])[0])
            found = plan.search(self._budgets).many(Goal.SCALE, self.gains[one], ray)
            if found.order[0] >= 0:
                reached = ray.at(found.value[0])[None]
                merits = program.merits(reached, found.powers.sum(axis=1))
                answers.take(one, found := replace(found, value=merits, rates=reached))
                points.append(found[0])
                if program.goal == Goal.RATIO:  # which is seldom best at full power
                    self.offer(one, ray.at(min(0.3 * found.value[0], 1.0))[None], plan)
        return points

    def from_each_ray(self, k: int, seconds: float) -> bool:
        """Climb from each, the best first. Return whether at least that one got to its top."""
        with self._plan.clock.within(seconds):
            starts = sorted(self.along_rays(np.array([k])), key=lambda start: -start.value)
            has_ended = self.uphill(k, seconds)
            for start in starts[1:]:
                if self._plan.clock.left:
                    self.uphill(k, self._plan.clock.left, start)
        return has_ended

    def _directions(self, k: int) -> Iterator[Floats]:
        """The converse's rates, even ones with no splitting, and the best part alone."""
        layout, program, gains = self._layout, self.program, self.gains[k]
        if program.goal == Goal.SCALE or program.has_ties:
            yield next(iter(seeds_for(program, layout)), program.even)
            return
        if self._layers is not None and program.is_plain:
            yield self._layers[k]
        if self.aims is not None:
            yield np.maximum(self.aims[k] - program.least_rates, 0.0)
        last = {part.whole: part for part in layout.parts}
        unsplit = np.array([last[part.whole] is part for part in layout.parts], float)
        yield unsplit
        worth = unsplit * program.prices * largest_rates(layout, gains, self._budgets)
        yield 1.0 * (np.arange(len(worth)) == worth.argmax())

    def uphill(self, k: int, seconds: float, point: Answer | None = None) -> bool:
        """Improve a point by a local search. Return whether that ran to its end."""
        from noma_cvx.solvers.free_rates.polish import (  # SciPy loads slowly
            basis_for,
            polish,
            pooled,
        )

        best, plan, program = point or self.answers[k], self._plan, self.program
        if best.order is None or best.rates is None:
            return True
        basis, floors = basis_for(program, best.rates), pooled(self._layout, plan.min_rates)
        context = plan.with_settings(time_limit=seconds).context(self._budgets)
        start = (context, plan.engine.coordinates, self.gains[k], best)

        lifted = floors[0], floors[1] * (1 + 3 * _INSIDE * (best.beams is not None))
        end = time.monotonic() + plan.clock.allowance(seconds, GRACE / 2)
        rates, sent, _ = polish(*start, best.rates, program.smooth_merits, basis, lifted)
        has_ended = rates is not best.rates and time.monotonic() < end
        if best.beams is not None:
            nearly = np.maximum(rates * (1 - 2 * _INSIDE), program.start(rates))
            if self.take(k, best.order, sent * (1 - _INSIDE / 4), nearly):
                return has_ended
        for inside in () if plan.clock.is_over else (plan.engine.inside, 1e-8):
            nearly = np.maximum(rates * (1 - inside), program.start(rates))
            self.offer(np.array([k]), nearly[None], plan.only(best.order))
        return has_ended


def seeds_for(program: RateProgram, layout: Layout) -> Floats:
    """Directions that put each rising sum on one part, or share it by size, simplest first."""
    rising = program.slopes > 0
    if not rising.any():
        return np.zeros((0, len(layout.parts)))
    places, cached = np.arange(len(layout.parts)), np.array([len(p.known_by) for p in layout.parts])
    # Parts that are tied only go together. Each tie holds the widest pool of its group.
    ties = np.abs(program.ties)
    together = np.sign(np.linalg.matrix_power(np.eye(len(places)) + ties.T @ ties, 2))
    sums, seeds = program.sums[rising], []
    for preference in (cached * len(places) + places, places, -places, None):
        chosen = sums
        if preference is not None:
            chosen = together[np.where(sums > 0, preference, -np.inf).argmax(axis=1)]
        shares = chosen * layout.sizes / (chosen @ layout.sizes)[:, None]
        seeds.append((program.slopes[rising, None] * shares).max(axis=0))
    return np.array(list(dict.fromkeys(map(tuple, seeds))))
