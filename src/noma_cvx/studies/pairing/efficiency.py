"""The most bits for each joule of a whole cell, by Dinkelbach's method.

At a price λ on power, each block wants the largest N − λP, where N is its weighted sum rate.
That is λs for the one circuit power s at which its own best ratio N / (s + P) is λ. So each round
solves every block at the s that its best point so far suggests, and then chooses the blocks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.objective import pose
from noma_cvx.objectives.own.problem import Problem
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.solving import solve_many
from noma_cvx.objectives.table import named
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.solvers.settings import Progress
from noma_cvx.studies.pairing.batches import POWER, Question
from noma_cvx.studies.pairing.partitions import Found
from noma_cvx.studies.pairing.scores import Finish, Scores
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.demands import FreeRates, Posed
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_ROUNDS = 30
_FINE = 1e-7  # the gap, or the gain in a round, at which to stop
_SHARED = "Its rates and powers are the best for the whole cell's ratio, and not for its own."


class CellRatio(Scores):
    """It keeps every point that a block has reached, with the question that gave it."""

    @property
    def is_proven(self) -> bool:
        return self._is_settled and self._partitions.proven

    def best(self, progress: Progress | None) -> Found:
        cell, groups, system = self._cell, self._partitions.groups, self._cell.system
        # Both sides of the ratio are scaled by the amplifier's efficiency, so a watt costs one.
        self._unit = system.bandwidth * system.amplifier_efficiency
        self._circuit = system.circuit_power * system.amplifier_efficiency
        self._progress, self._gap = progress, cell.settings.tolerance or Goal.RATIO.default_gap
        watts, lows = cell.outcomes(groups, None, POWER)
        self.usable, self._is_settled, self._least_watts = ~np.isnan(watts), cell.exact, lows
        lows[np.isnan(lows)] = 0.0
        chosen, least = self._partitions.least_total(np.where(self.usable, watts, np.inf), lows)
        if chosen is None:
            return None, least
        if not (self._circuit or watts[chosen].any()):
            cell.question(groups[chosen[self._weights[chosen].argmax()]])  # which is refused
        self._drawn = len(chosen) * self._circuit + max(least, 1e-300)  # by any choice, at least
        self._points = np.array([[self._prepare(), watts]])  # rounds by N and P by blocks
        self._asked: list[dict[int, Question]] = [{}]
        chosen, value, bound = self._search(chosen, self.usable, self._partitions.least_total)
        bound = bound if np.isinf(lows[~self.usable]).all() else np.inf  # if one failed
        self._is_settled = bound <= value * (1 + self._gap)
        return chosen, float(bound) * self._unit

    def _prepare(self) -> Floats:
        """List the blocks' programs, and return what their minimum rates earn."""
        assert self._objective
        cell, rates = self._cell, np.zeros(len(self.usable))
        summed = named("sum-rate", "free" if self._objective.splits_freely else "sizes")
        self._questions: list[tuple[Ints, Floats, Question]] = []
        self._prices: dict[int, Floats] = {}
        for batch in cell.batches(self._partitions.groups, summed):
            if batch.first.objective is not POWER:
                rates[batch.places] = (batch.prices * batch.least).sum(axis=1)
                self._prices.update(zip(batch.places.tolist(), batch.prices, strict=True))
                for rows, asked in cell.programs(batch, np.flatnonzero(self.usable[batch.places])):
                    self._questions.append((batch.places[rows], batch.gains[rows], asked))
        return rates

    def _search(
        self, chosen: Ints, among: np.ndarray, choose: Callable[[Floats, Floats], Found]
    ) -> tuple[Ints, float, float]:
        """From some blocks: the best ones `among` those marked, their ratio, and a bound."""
        price, bound = float(self._ratios(chosen[None])[0][0]), np.inf
        fine = min(_FINE, self._gap)
        for _ in range(_ROUNDS):
            before, is_first = self._worth(price), len(self._asked) == 1
            slope, shifts = self._round(price, among)
            # Every point of a block has N ≤ slope · (shift + P), so these bound the whole ratio.
            worth = self._worth(price := max(price, float(self._ratios(chosen[None])[0][0])))
            if not price:  # every solver failed
                break
            found, least = choose(*(np.where(among, -x, np.inf) for x in (worth / price, shifts)))
            excess = max(-least - len(chosen) * self._circuit, 0.0)
            bound = min(bound, slope * (1 + excess / self._drawn))
            if found is not None and (ratio := float(self._ratios(found[None])[0][0])) > price:
                chosen, price = found, ratio
            gain = np.abs(self._worth(price) - before)[among].max() / price
            if bound <= price * (1 + fine) or (gain <= fine * self._drawn and not is_first):
                break
        return chosen, price, bound

    def _worth(self, price: float) -> Floats:
        """The largest N − λP that each block has reached."""
        return np.fmax.reduce(self._points[:, 0] - price * self._points[:, 1])

    def _round(self, price: float, among: np.ndarray) -> tuple[float, Floats]:
        """Give each block a new point. Return a slope, and the shifts that go with it."""
        points, slope = np.full(self._points.shape[1:], np.nan), price
        asked: dict[int, Question] = {}
        shifts = -self._least_watts  # which holds for a block without weights
        wanted = self._worth(price) / (price or 1.0)
        if len(self._asked) == 1:
            wanted[:] = self._circuit or self._drawn
        tiny = self._gap * self._drawn / len(self._cell.names) / 10
        for done, (places, gains, question) in enumerate(self._questions):
            rows, program = np.flatnonzero(among[places]), question.demand.program
            assert program
            levels, labels = np.unique(wanted[places[rows]], return_inverse=True)
            for k, some in by_label(labels):
                at, shift = places[rows[some]], max(float(levels[k]), tiny)
                demand = FreeRates(replace(program, goal=Goal.RATIO, circuit=shift))
                if is_posed := levels[k] < 0:
                    # Its minimum rates cost more than it earns, and no kernel takes a negative s.
                    shift = 2 * float(np.nanmax(self._points[:, 1, at]))  # keeps it above zero
                    net = partial(_net, program, price, shift)
                    demand = Posed(program, pose=partial(pose, net))
                # Each gets a share of the cell's gap. An error in watts weighs more.
                gap = max(self._gap / (100 if is_posed else 4), 1e-12)
                step = Question(
                    question.plan.with_settings(tolerance=gap), question.objective, demand
                )
                asked |= dict.fromkeys(at.tolist(), step)
                found = solve_many(*step, gains[rows[some]])  # only the cell's gap matters
                value, watts = found.value, sum(found.powers.values())
                bound = np.where(np.isnan(value), np.inf, found.bounds[1])
                if is_posed:
                    earned, shifts[at] = price * (value - shift + watts), bound - shift
                else:
                    earned, shifts[at] = value * (shift + watts), shift
                    slope = max(slope, bound.max())
                points[:, at] = earned, watts
            if self._progress:
                self._progress(done + 1, len(self._questions))
        self._points = np.vstack([self._points, points[None]])
        self._asked.append(asked)
        return slope, shifts

    def _ratios(self, partitions: Ints) -> tuple[Floats, Ints]:
        """For rows of places: the best ratio of the known points, and the rounds of those."""
        rates, watts = np.moveaxis(self._points[:, :, partitions], 1, 0)
        ratios = np.zeros(len(partitions))
        for _ in range(_ROUNDS):
            worth = np.nan_to_num(rates - ratios[:, None] * watts, nan=-np.inf)
            rounds, before = worth.argmax(axis=0), ratios
            sent, drawn = (np.take_along_axis(x, rounds[None], 0)[0] for x in (rates, watts))
            ratios = sent.sum(axis=1) / (drawn + self._circuit).sum(axis=1)
            if not (ratios > before).any():
                break
        return ratios, rounds

    def in_full(self, chosen: Ints) -> tuple[tuple[Result, ...], Finish]:
        blocks, totals = [], np.zeros(2)
        for at, turn in zip(chosen.tolist(), self._ratios(chosen[None])[1][0], strict=True):
            members = self._partitions.groups[at]
            question = self._cell.question(members, POWER)
            if at in self._asked[turn]:
                step = self._asked[turn][at]
                question = step._replace(plan=replace(question.plan, settings=step.plan.settings))
            block = self._cell.solve(members, question)
            sent = np.sum(self._prices.get(at, 0.0) * np.array([*block.rates.values()] or np.nan))
            sent = 0.0 if block.order is not None and not block.rates else float(sent) * self._unit
            totals += sent, (drawn := self._circuit + sum(block.powers.values()))
            own = sent / drawn if sent else 0.0
            blocks.append(self._restated(block, own, (own, own), _SHARED))
        return tuple(blocks), Finish(value=float(totals[0] / totals[1]))

    def median(self, partitions: Ints) -> Finish:
        """The known points rank the rows, and the middle one is then solved for its own ratio."""
        ranked = np.argsort(np.nan_to_num(self._ratios(partitions)[0], nan=-np.inf))
        chosen = partitions[ranked[len(ranked) // 2]]
        if not self.usable[chosen].all():
            return Finish()
        self._progress, among = None, np.isin(np.arange(len(self.usable)), chosen)
        ratio = self._search(chosen, among, lambda _, lows: (chosen, lows[chosen].sum()))[1]
        return Finish(value=ratio * self._unit)


def _net(program: RateProgram, price: float, shift: float, block: Block) -> Problem:
    """N / λ − P, in watts."""
    rates = block._variable("rates", len(program.prices))
    net = program.prices / price @ rates - sum(block.power.values()) + shift
    return Problem(cp.Maximize(net), [block, *(tie @ rates == 0 for tie in program.ties[::2])])
