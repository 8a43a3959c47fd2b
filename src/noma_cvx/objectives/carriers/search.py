"""The best rates over a system's carriers, for any program. It stands in for `RateSearch`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from noma_cvx.checks.carriers import keeps_limits, layers
from noma_cvx.checks.converses import most_merit
from noma_cvx.checks.recheck import ROUNDING
from noma_cvx.links.carriers import Carriers
from noma_cvx.objectives.carriers.left_out import left_out
from noma_cvx.solvers.carriers.cell import Cell
from noma_cvx.solvers.free_rates.rate_search import with_known
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import FAILED, FEASIBLE, INFEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.support.cores import available_cores
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.declaration.system import System, budgets_of
from noma_cvx.system.orders.carriers import BY_CARRIER, Spread
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import Demand, Fair
from noma_cvx.system.rule.law import capacity, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

TOLERANCE = 1e-3
_NUMBERS = 500_000  # in the channels that are solved at once


def require_carriers(system: System, orders: Orders, demand: Demand) -> None:
    """Refuse what the search would, before any work."""
    plan = Plan.make(system, orders, Settings())
    if not plan.engine.compiled and plan.layout.parts:
        from noma_cvx.objectives.own.block import Block

        Block(system, orders)


class CarrierSearch:
    """With a `fair` demand, the merit is that one's geometric mean."""

    def __init__(self, plan: Plan, fair: Fair | None = None) -> None:
        assert isinstance(plan.layout.link, Carriers)
        self._tolerance = plan.settings.tolerance or TOLERANCE
        self._plan = plan.with_settings(tolerance=self._tolerance)
        self._layout, self._link = plan.layout, plan.layout.link
        self._fair, self._budgets = fair, budgets_of(plan.system)

    def warm_up(self, gains: Gains) -> None:
        """Compile what has to be, with the clock paused."""
        self._plan.context()
        if self._plan.engine.compiled:
            from noma_cvx.solvers.carriers.downlink import warm_up

            with self._plan.clock.paused():
                warm_up()

    def one(
        self,
        program: RateProgram,
        gains: Gains,
        known: Answer | None = None,
        seconds: float = np.inf,
    ) -> Answer:
        """Solve one problem. A `known` point stays the answer unless another does better."""
        self.warm_up(gains)
        with self._plan.clock.within(seconds):
            return with_known(self.many(program, gains[None])[0], known, program)

    def many(self, program: RateProgram, gains: Gains) -> Answers:
        """Solve on each channel. The values are merits."""
        layout, fair = self._layout, self._fair
        self.warm_up(gains)
        answers = Answers.blank(len(gains), len(layout.codewords), [BY_CARRIER], len(layout.parts))
        hopeless = left_out(layout, gains, floors := program.sums[program.least > 0])
        rising = fair.counts if fair else program.sums[program.slopes > 0]
        is_zero = left_out(layout, gains, np.vstack([floors, rising])) & ~hopeless
        floored = replace(
            program, goal=Goal.ANY, slopes=0 * program.slopes, prices=0 * program.prices
        )
        for asked, problems in (program, ~(hopeless | is_zero)), (floored, is_zero):
            rows = np.flatnonzero(problems)
            step = _NUMBERS // gains[:1].size + 1 if self._plan.engine.compiled and len(rows) else 1
            for some in (rows[first : first + step] for first in range(0, len(rows), step)):
                search = self._priced if self._plan.engine.compiled else self._in_blocks
                search(asked, fair if asked is program else None, gains[some], some, answers)

        found, value, bound = answers.order >= 0, answers.value, answers.bound
        watts = answers.powers.sum(axis=1)
        value[:] = fair.worth(answers.rates) if fair else program.merits(answers.rates, watts)
        bound[is_zero & (bound > -np.inf)], bound[hopeless] = 0.0, -np.inf
        bound[:] = np.fmin(
            bound, most_merit(layout, gains, self._budgets, program) if not fair else np.inf
        )
        met = bound - value <= self._tolerance * (np.abs(value) + program.resolution)
        answers.status[:] = np.where(met | (program.goal == Goal.ANY), OPTIMAL, FEASIBLE)
        answers.status[~found] = np.where(bound[~found] == -np.inf, INFEASIBLE, FAILED)
        # A bound that a rechecked point passes is false, so neither is given.
        is_refuted = found & (bound < value - 1e-6 * np.abs(value))
        answers.status[is_refuted], answers.order[is_refuted] = FAILED, -1
        value[answers.order < 0] = np.nan
        bound[:] = np.maximum(bound, value)
        return answers

    @property
    def _seconds(self) -> float:
        return self._plan.clock.allowance(self._plan.settings.time_limit)

    def _in_blocks(
        self, program: RateProgram, fair: Fair | None, gains: Gains, rows: Ints, answers: Answers
    ) -> None:
        from noma_cvx.objectives.own.carriers import best_over_carriers
        from noma_cvx.objectives.own.objective import answers_to_problem

        plan, (k,) = self._plan, rows
        if fair:
            found = answers_to_problem(plan, fair, gains)[0]
            found = replace(found, bound=-np.inf) if found.status == INFEASIBLE else found
        else:
            asked = plan.system, plan.asked, plan.settings, program
            bound, spread = best_over_carriers(*asked, gains[0], self._seconds)
            found = Answer(FAILED, bound=bound)
            if spread:
                watts, rates = self._link.each.watts(spread.sent).sum(0), spread.rates.sum(0)
                value = program.merit(rates, watts.sum())
                found = Answer(FEASIBLE, value, bound, BY_CARRIER, watts, rates, spread=spread)
        is_met = found.bound - found.value <= self._tolerance * abs(found.value)
        is_met |= found.bound == -np.inf or bool(found.spread and program.goal == Goal.ANY)
        if not is_met and self._alone:
            other = CarrierSearch(self._alone, fair).many(program, gains)[0]
            if other.spread and not other.value <= found.value:
                found = replace(other, bound=found.bound)
        answers[k] = found

    @cached_property
    def _alone(self) -> Plan | None:
        """OFDMA, where that is far easier. A search that stops early may take its point."""
        plan = self._plan
        system = plan.system.replace(users_per_carrier=1)
        alone = Plan.make(system, plan.asked, replace(plan.settings, local=True))
        is_easier = not (self._layout.is_ideal or self._link.users_per_carrier == 1)
        return replace(alone, clock=plan.clock) if alone.engine.compiled or is_easier else None

    def _priced(
        self, program: RateProgram, fair: Fair | None, gains: Gains, rows: Ints, answers: Answers
    ) -> None:
        from noma_cvx.solvers.carriers.downlink import allocate

        layout, link, settings = self._layout, self._link, self._plan.settings
        users, budget = np.flatnonzero(layout.wanted.any(axis=1)), float(self._budgets[0])
        cell = Cell(
            budget,
            min(link.carrier_power or budget, budget),
            min(link.users_per_carrier or len(users), len(users)),
            min(link.carriers_per_user or link.count, link.count),
            layout.wanted[users],
        )
        found = allocate(
            cell,
            gains := gains[:, users, 0],
            program,
            fair=(fair.counts, fair.weights) if fair else None,
            tolerance=self._tolerance,
            seconds=self._seconds,
            local=settings.local,
            threads=settings.jobs or available_cores(),
        )
        with np.errstate(all="ignore"):
            watts, carried = _by_part(cell.wanted, gains, found.powers, found.rates)
            totals = carried.sum(axis=2)
            rates = (carried * np.nan_to_num(found.rates / totals)[..., None]).mT
        sent = watts.mT[..., layout.carriers.argsort()]
        holds = (
            (totals >= found.rates * (1 - ROUNDING)).all(axis=1)
            & (
                found.rates @ program.sums.T
                >= program.least * (1 - 1e-9) - _ties(program, found.rates)
            ).all(axis=1)
            & keeps_limits(layout, self._budgets, sent, rates)
        )
        answers.bound[rows], at = found.bound, rows[holds]
        answers.order[at], answers.rates[at] = 0, found.rates[holds]
        answers.powers[at] = sent[holds].sum(axis=1)
        for k in np.flatnonzero(holds):
            answers.spreads[int(rows[k])] = Spread(sent[k], rates[k], None)


def _ties(program: RateProgram, rates: Floats) -> Floats:
    """By how much rounding may break each row that ties rates together."""
    return 1e-9 * rates @ np.maximum(-program.sums, 0).T


def _by_part(wanted: Floats, gains: Floats, watts: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Problems by parts by carriers: the watts, and the rates that the recheck finds for them.

    Each user's layer is cut so that its parts share every carrier as they share its rate.
    """
    owners = wanted.argmax(axis=0)
    by_owner = np.argsort(owners, kind="stable")
    own = watts[:, owners]
    if len(owners) > len(wanted):
        sinrs, same = layers(gains, watts)[0][:, owners], wanted.T @ wanted
        shares = np.nan_to_num(rates / (rates @ same))[..., None]
        before = np.nan_to_num(rates @ np.triu(same, 1) / (rates @ same))[..., None]
        whole = capacity(sinrs)
        own = own * np.nan_to_num(
            (1 + threshold(before * whole)) * threshold(shares * whole) / sinrs
        )
    return own, layers(gains[:, owners[by_owner]], own[:, by_owner])[1][:, by_owner.argsort()]
