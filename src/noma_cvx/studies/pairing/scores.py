"""How the values of its blocks make that of a cell: as their sum, or as the worst of them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.table import OBJECTIVES, Asked, Objective
from noma_cvx.solvers.settings import Progress
from noma_cvx.studies.pairing.blocks import Blocks
from noma_cvx.studies.pairing.partitions import Found, Partitions
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.demands import AlongRay, Demand
from noma_cvx.system.rule.rate_program import Goal

_NO_RATE = 1e6  # stands for minus the logarithm of zero, as infinity would mean infeasible
_IDLE = "Nobody here counts towards the objective, so the block only meets its minimum rates."


@dataclass(frozen=True)
class Finish:
    """The cell's `value`. Times and problems also give the worst block's, and the sum."""

    latest: float = math.nan
    total: float = math.nan
    value: float = math.nan


class Scores:
    """Each possible block has a cost, and the best cell has the least sum or the least maximum."""

    def __init__(self, cell: Blocks, partitions: Partitions, asked: Asked, name: str) -> None:
        self._cell, self._partitions, self._name = cell, partitions, name
        self._objective = asked if isinstance(asked, Objective) else None
        self._weights = np.ones(len(partitions.groups))
        self._whole = cell.weight(range(len(cell.names)))
        self._by_worst = name in ("latest", "max-min", "profile")
        if not self._objective:
            sense = cell.question(partitions.groups[0]).objective.sense
            self.measure: Measure | None = Measure("Total", "", sense)
        else:
            own, sense = self._objective, self._objective.sense
            self.measure = None if own.name == "time" else own.measure
            if sense == "max":
                self._weights = np.array([cell.weight(group) for group in partitions.groups], float)
            if own.reads in ("prices", "weights") and not self._whole:
                raise InputError("weights: no file that is sent has one above zero. Give one.")
            if own.name not in OBJECTIVES:
                demand = cell.question(partitions.groups[self._weights.argmax()]).demand
                self._by_worst = _goes_by_the_worst(own, demand)
        self.sign = 1 if sense == "min" else -1

    @property
    def is_proven(self) -> bool:
        """Whether every search so far has met its tolerance."""
        return self._cell.exact and self._partitions.proven

    def best(self, progress: Progress | None) -> Found:
        """The best blocks, and a value that no others pass."""
        value, bound = self._cell.outcomes(self._partitions.groups, progress)
        self.usable = ~np.isnan(value)
        self._costs = np.where(self.usable, self._cost(value), np.inf)
        # A block that failed may be better than any, unless it is proved infeasible.
        lows = np.where(np.isnan(bound), -np.inf, np.minimum(self._cost(bound), self._costs))
        lows[np.isinf(bound) & ~self.usable] = np.inf
        search = self._partitions.least_worst if self._by_worst else self._partitions.least_total
        chosen, least = search(self._costs, lows)
        return chosen, self._value(float(least)) if chosen is not None else least

    def _cost(self, values: Floats, places: Ints | slice = slice(None)) -> Floats:
        """Of the blocks' own values."""
        weights = self._weights[places]
        with np.errstate(all="ignore"):
            if self._name == "proportional-fair":
                costs = np.where(values <= 0, _NO_RATE, -np.log(values) * weights / self._whole)
            elif self._name == "profile":  # its weights sum to one, in a block as in the cell
                costs = -values * (self._whole / weights)
            else:
                costs = self.sign * values
        return np.where(weights > 0, costs, -np.inf if self._by_worst and self._whole else 0.0)

    def _value(self, cost: float) -> float:
        return math.exp(-cost) if self._name == "proportional-fair" else self.sign * cost + 0.0

    def in_full(self, chosen: Ints) -> tuple[tuple[Result, ...], Finish]:
        """The results of these blocks, and the cell's value from them."""
        blocks = [self._cell.solve(self._partitions.groups[at]) for at in chosen]
        values = np.array([block.value for block in blocks])
        costs = np.where(np.isnan(values), np.inf, self._cost(values, chosen))
        for k, weight in enumerate(self._weights[chosen].tolist()):
            if not weight:
                nothing = math.nan if self._by_worst or self._name == "proportional-fair" else 0.0
                blocks[k] = self._restated(blocks[k], nothing, (nothing, nothing), _IDLE)
            elif self._name == "profile" or blocks[k].objective == "sum-rate" != self._name:
                scale = self._whole / weight if self._name == "profile" else 1.0
                low, high = (scale * end for end in blocks[k].bounds)
                blocks[k] = self._restated(blocks[k], scale * blocks[k].value, (low, high))
        return tuple(blocks), self._finish(costs[None])

    def _restated(
        self, block: Result, value: float, bounds: tuple[float, float], note: str = ""
    ) -> Result:
        """In the cell's terms, where the block has answered another question."""
        assert self.measure
        if block.order is None:
            return block
        title = block._measure.title.partition(",")
        return replace(
            block,
            objective=self._name,
            _measure=replace(self.measure, title=self.measure.title + "".join(title[1:])),
            value=value,
            bounds=bounds,
            capacity=None,
            capacity_gap=None,
            message=f"{block.message} {note}".strip(),
        )

    def median(self, partitions: Ints) -> Finish:
        """Over rows of places. NaN if that is infeasible."""
        return self._finish(self._costs[partitions])

    def _finish(self, costs: Floats) -> Finish:
        def middle(figures: Floats) -> float:
            return self._value(m) if math.isfinite(m := float(np.median(figures))) else math.nan

        if self._name not in ("latest", "total"):
            return Finish(value=middle(costs.max(axis=1) if self._by_worst else costs.sum(axis=1)))
        worst, total = middle(costs.max(axis=1)), middle(costs.sum(axis=1))
        return Finish(worst, total, worst if self._by_worst else total)


def _goes_by_the_worst(objective: Objective, demand: Demand) -> bool:
    """For a user's own. A common scale is the worst block's, and watts and priced rates add up."""
    if isinstance(demand, AlongRay):
        if demand.goal == Goal.SCALE:
            return True
        watts = np.array([1e-3, 1.0, 1e3])
        if np.allclose(demand.value(watts) / watts, demand.value(np.ones(1)), rtol=1e-12, atol=0):
            return False
    elif demand.is_priced and demand.program.goal == Goal.SUM:
        return False
    raise InputError(
        f"objective: {objective.name!r} is no scale, power or sum of rates, so its value for "
        "several blocks is not defined. Give a function from a block to a problem, whose values "
        "add up."
    )
