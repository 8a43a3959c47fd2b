"""A program of rates over a system's carriers, as a problem around its block."""

import math
import time
from dataclasses import replace

import cvxpy as cp

from noma_cvx.modelling.program import LOCK
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.objective import FINE, pose, with_every_rate
from noma_cvx.objectives.own.problem import Problem
from noma_cvx.solvers.settings import Settings
from noma_cvx.support.frozen import Gains, remembered
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.carriers import Spread
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_STEPS = 30  # of Dinkelbach's


def best_over_carriers(
    system: System,
    orders: Orders,
    settings: Settings,
    program: RateProgram,
    gains: Gains,
    seconds: float,
) -> tuple[float, Spread | None]:
    """A merit that nothing passes on this channel, and the best point that passed the recheck."""
    with LOCK:
        return _solver(system, orders, settings, program).best(gains, seconds)


class _Solver:
    """A ratio is the priced sum less a price on each watt, in Dinkelbach's steps."""

    def __init__(
        self, system: System, orders: Orders, settings: Settings, program: RateProgram
    ) -> None:
        self._program, self._gap = program, settings.tolerance or program.goal.default_gap
        self._settings = replace(settings, tolerance=self._gap)
        self._price, self._offset = cp.Parameter(value=0.0), cp.Parameter(value=0.0)
        self._block, self._problem = pose(self._posed, system, orders, settings.constraints)
        self._block._demand = program

    def _posed(self, block: Block) -> Problem:
        program, rising = self._program, self._program.slopes > 0
        rates = block._variable("rates", len(program.prices))
        if program.goal == Goal.SCALE:
            excess = program.sums[rising] @ rates - program.least[rising]
            merit = cp.min(excess / program.slopes[rising])
        elif program.goal == Goal.RATIO:
            merit = program.prices @ rates - self._price * block.total_power + self._offset
        else:
            merit = program.prices @ rates if program.goal == Goal.SUM else -block.total_power
        return Problem(cp.Maximize(merit), [block])

    def best(self, gains: Gains, seconds: float) -> tuple[float, Spread | None]:
        program, self._block._channel = self._program, gains
        is_local = self._settings.local or program.goal == Goal.ANY
        settings = replace(self._settings, time_limit=seconds, local=is_local)
        if program.goal == Goal.RATIO:
            return self._best_ratio(settings)
        result = with_every_rate(self._problem, program.sums[program.slopes > 0], settings, FINE)
        return -math.inf if result.status == "infeasible" else result.bounds[1], self._block._spread

    def _best_ratio(self, settings: Settings) -> tuple[float, Spread | None]:
        """Steps at the best ratio raise it. One just above it, with no gain, proves it."""
        program, end = self._program, time.monotonic() + settings.time_limit
        best, ratio, size, bound, is_proving = None, 0.0, 0.0, math.inf, False
        for step in range(_STEPS):
            self._price.value = price = ratio * (1 + 0.99 * self._gap * is_proving)
            self._offset.value = size - price * program.circuit  # for the gap to be relative to
            left = max(end - time.monotonic(), 0.0) / (1 if is_proving or not step else 8)
            own = replace(settings, time_limit=left, local=settings.local or not step)
            result = self._problem._solve(own, FINE, size if is_proving else -math.inf)
            if result.status == "infeasible":
                return (bound if best else -math.inf), best
            if (gain := result.bounds[1] - size) <= 0 or program.circuit:
                bound = min(bound, price + (gain / program.circuit if gain > 0 else 0.0))
            before = ratio
            if spread := self._block._spread:
                rates, watts = spread.rates.sum(axis=0), sum(self._block.result.powers.values())
                if not best or program.merit(rates, watts) > ratio:
                    best, ratio, size = spread, program.merit(rates, watts), rates @ program.prices
            if time.monotonic() >= end or not best:
                break
            is_stuck = ratio <= max(before, price) * (1 + FINE / 10)
            if is_stuck and (is_proving or settings.local or bound <= ratio * (1 + self._gap)):
                break
            is_proving = is_stuck
        return bound, best


_solver = remembered(_Solver)
