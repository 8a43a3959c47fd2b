"""Searching a list of orders on an engine that takes one at a time."""

import math
import time
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from noma_cvx.checks.recheck import achieves
from noma_cvx.solvers.bisection import Probe, bisect
from noma_cvx.solvers.methods.method import Method
from noma_cvx.solvers.orders.base import Context, Search
from noma_cvx.solvers.task import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    PRECISION,
    Answer,
    OrderEngine,
)
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Floats, Gains, Signals
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.law import last_that_holds
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable

_ENTRIES_PER_SECOND = 1e6


class ConvexSearch(Search):
    """Bisect on the first order; try each other once, just above the best so far."""

    default_tolerance = 1e-7

    def __init__(
        self,
        context: Context,
        table: RowTable,
        engine: OrderEngine,
        method: Method,
        *,
        fits: bool = True,
    ) -> None:
        """Unless its program `fits` in memory, the engine gives only rough points."""
        super().__init__(context, method.enough)
        self._table, self._engine, self._fits = table, engine, fits
        self._deadline, entries = math.inf, table.height * len(self.layout.codewords)
        self._setup = entries / _ENTRIES_PER_SECOND + method.setup_seconds(self.layout)

    def one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        self._deadline = time.monotonic() + self.seconds_allowed()
        self._engine.stop_at(self._deadline)
        # On a busy machine, threads make the many products with a large table far slower.
        with one_thread() if self._setup > 0.1 else nullcontext():
            answer = super().one(goal, gains, ray)
        if not self.context.log.unproven or (goal == Goal.ANY and answer.order is not None):
            return answer
        if answer.order is None:
            return Answer(FAILED)
        return self.graded(answer, self.loosest(goal, gains, ray)[0])

    def seconds_allowed(self) -> float:
        """Less what a solver needs to set up a large program, as that cannot be stopped."""
        self.context.log.too_large |= not self._fits
        return super().seconds_allowed() - self._setup if self._fits else 0.0

    @property
    def _late(self) -> bool:
        return time.monotonic() >= self._deadline

    def _one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        if goal == Goal.SCALE:
            answer = self._largest_scale(gains, ray)
        else:
            answer = self._least_power(gains, ray.at(0.0), first=goal == Goal.ANY)
        if answer.status != FEASIBLE or goal == Goal.ANY or not self.converse:
            return answer
        # What the time or the solver's digits left open, the converse may close.
        most = float(self.converse.ceiling(gains[None], goal, ray)[0])
        most = max(min(goal.sign * answer.bound, most), goal.sign * answer.value)
        return self.graded(answer, goal.sign * most, self.loosest(goal, gains, ray)[1])

    def _probe(self, order: int, gains: Gains, ray: Ray, scale: float) -> Probe[Signals]:
        if self._late:
            return Probe(None)
        rates = ray.at(scale)
        verdict = self._engine.probe(order, gains, rates)
        # The engine's margin is a share of all the rates; the driver's is a distance in scale.
        lever = float(rates.sum() / ray.direction.sum())
        margin = None if verdict.margin is None else verdict.margin * lever
        return Probe(verdict.feasible, margin, verdict.powers)

    def _likeliest_first(self, gains: Gains, rates: Floats) -> list[int]:
        """The orders, by the least power that they might need. Near ties keep their places."""
        orders = self._table.admitted(gains)
        if len(orders) == 1 or self._late:
            return orders
        halfway = (time.monotonic() + self._deadline) / 2

        def share(order: int) -> float:
            if time.monotonic() >= halfway:
                return math.inf  # the rest of the time is for solving
            return float(f"{self._engine.least_share(order, gains, rates):.9g}")

        return sorted(orders, key=share)

    def _hopeless(self, order: int, gains: Gains, rates: Floats) -> bool:
        return self._engine.least_share(order, gains, rates) > 1 + 1e-10

    def _largest_scale(self, gains: Gains, ray: Ray) -> Answer:
        ceiling, guess, slack = self.scale_range(gains, ray)
        winner, value, bound = -1, 0.0, -math.inf
        powers = self.layout.link.silence(self.layout)
        from_rest = not (ray.at(0.0).any() or self.settings.constraints)
        perfect = not (self.layout.sic_residual or self.layout.cic_residual)
        if self.converse and self.converse.is_closed_form and perfect:
            guess = max(guess, float(self.converse.scale(gains[None], ray)[0]) * 0.99)
        for order in (orders := self._likeliest_first(gains, ray.at(guess))):
            if self._late:
                bound = ceiling  # nothing is known of the orders that are left
                break
            oracle = partial(self._probe, order, gains, ray)
            if winner < 0 and from_rest and not len(self._table.own_of[order]):
                winner = order
            else:
                test = 0.0 if winner < 0 else value * (1 + 0.9 * self.tolerance) + 0.9 * slack
                hopeless = test > ceiling or self._hopeless(order, gains, ray.at(test))
                probe = Probe(False) if hopeless else oracle(test)
                if probe.feasible is None and winner < 0:
                    # Minimum rates that use up the whole budget leave no margin to measure.
                    least, _ = self._engine.least_power(order, gains, ray.at(0.0), self.tolerance)
                    probe = Probe(None if least is None else True, None, least)
                if probe.feasible is False:
                    bound = bound if winner < 0 else max(bound, test)
                    continue
                if probe.feasible and probe.witness is not None:
                    winner, value, powers = order, test, probe.witness
                    guess = test + probe.margin if test and probe.margin else guess
                elif winner < 0:
                    bound = ceiling
                    continue
            found = bisect(
                oracle,
                value,
                ceiling,
                tolerance=self.tolerance,
                absolute_tolerance=slack,
                guess=guess * (1 - self.tolerance / 20),
            )
            if found.witness is not None:
                winner, value, powers = order, found.low, found.witness
            bound = max(bound, found.high)
        if self._late and orders:
            first = orders[0] if winner < 0 else winner
            rough = self._rough_scale(first, gains, ray, value or guess, ceiling)
            if rough and (rough[0] > value or winner < 0):
                winner, (value, powers) = first, rough
        if winner < 0:
            return Answer(INFEASIBLE if bound < 0 else FAILED)
        least = None
        if not self._late:
            value = self._reach(winner, gains, ray, powers, value, bound)
            # The margin's powers use the whole budget. Report those that the rates need.
            least, _ = self._engine.least_power(winner, gains, ray.at(value), None)
        best = self._answer(winner, powers if least is None else least)
        return self.graded(replace(best, value=value), bound, slack)

    def _answer(self, order: int, sent: Signals, bound: float = 0.0) -> Answer:
        """With the total power as its value."""
        total = float(self.layout.link.watts(sent).sum())
        return Answer(OPTIMAL, total, bound, self._table.orders[order]).sending(
            self.layout.link, sent
        )

    def _carries(self, order: int, gains: Gains, sent: Signals, rates: Floats) -> bool:
        return achieves(self._table.orders[order], self.layout, gains, self.budgets, sent, rates)

    def _rough_scale(
        self, order: int, gains: Gains, ray: Ray, near: float, most: float
    ) -> tuple[float, Signals] | None:
        """When the time is up: a scale of up to `most`, and what carries it without a solver."""
        if (sent := self._engine.rough_point(order, gains, ray.at(near), full_power=True)) is None:
            return None
        table, (heard, watts) = self._table, self.layout.per_watt(gains, sent)
        rows = table.rows_of[order]
        load, rates = table.load[rows], table.carried(heard[None], watts[None])[rows, 0]
        scale = bisect(lambda s: bool(np.all(load @ ray.at(s) <= rates)), 0.0, most).low
        return (scale, sent) if self._carries(order, gains, sent, ray.at(scale)) else None

    def _rough_power(self, order: int, gains: Gains, rates: Floats) -> Signals | None:
        """The same for fixed rates. An estimate comes from below, so it aims a little higher."""
        for aim, full_power in ((1.01 * rates, False), (rates, True)):
            sent = self._engine.rough_point(order, gains, aim, full_power=full_power)
            if sent is not None and self._carries(order, gains, sent, rates):
                return sent
        return None

    def _reach(
        self, order: int, gains: Gains, ray: Ray, powers: Signals, low: float, high: float
    ) -> float:
        """How far into the last bracket the powers really carry: digits that cost no solve."""

        if not (law := self.layout.law).is_concave:  # to the end of a step
            load = self._table.load[self._table.rows_of[order]]
            tops = law.rate(law.threshold(load @ ray.at(low)))
            end = float(last_that_holds(lambda s: (load @ ray.at(s) <= tops).all(), (), high))
            if end > low and self._carries(order, gains, powers, ray.at(end)):
                return end

        def carries(scale: float) -> bool:
            rates = ray.at(scale) * (1 + 2 * PRECISION)  # room for the least-power solve
            return not self._late and self._carries(order, gains, powers, rates)

        return (
            bisect(carries, low, high, method="plain", max_probes=8, tolerance=0).low
            if low
            else 0.0
        )

    def _least_power(self, gains: Gains, rates: Floats, first: bool) -> Answer:
        best, bound = Answer(INFEASIBLE, math.inf), math.inf
        if not (rates.any() or self.settings.constraints or self._table.own):
            for order in self._table.admitted(gains)[:1]:
                return self._answer(order, self.layout.link.silence(self.layout))
        for order in (orders := self._likeliest_first(gains, rates)):
            if self._late:
                bound = 0.0  # nothing is known of the orders that are left
                break
            share = self._engine.least_share(order, gains, rates)
            least = share * float(self.budgets.min())  # whichever budget that is a share of
            if share > 1 + 1e-10:
                continue
            if least > best.value * (1 - self.tolerance / 2):
                bound = min(bound, least)
                continue
            verdict = self._engine.probe(order, gains, rates)
            if verdict.feasible is False:
                continue
            powers = verdict.powers
            if powers is None or not first:
                cheapest, proven = self._engine.least_power(order, gains, rates, self.tolerance)
                powers, least = powers if cheapest is None else cheapest, max(least, proven)
            bound = min(bound, least)
            found = best if powers is None else self._answer(order, powers, least)
            if found.value < best.value * (1 - self.tolerance / 2):
                best = found
                if first:
                    return best
        is_open = best.order is None and bound < math.inf and self._late
        if is_open and (sent := self._rough_power(orders[0], gains, rates)) is not None:
            best = self._answer(orders[0], sent)
        if best.order is None:
            return Answer(INFEASIBLE if bound == math.inf else FAILED)
        return self.graded(best, min(bound, best.value))
