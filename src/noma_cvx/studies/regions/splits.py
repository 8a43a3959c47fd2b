"""How a user's rate is best split among its parts.

The problem is not convex, and for one order the best split can be interior. So every point of a
lattice of splits is solved exactly, and the best ones of different orders start a local search.
"""

import itertools
import math

import numpy as np

from noma_cvx.engines.task import Answer
from noma_cvx.model.demands import Goal, Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.order import Order
from noma_cvx.search.free_rates.polish import polish
from noma_cvx.search.planning import Plan, table_of
from noma_cvx.studies.regions.geometry import lattice, lattice_size

_FINE, _COARSE = 300, 9  # splits in the lattice, where a solve takes microseconds or does not
_ONE_BY_ONE = 20  # up to this many orders each get their own best split, not only the winners
_STARTS, _PROMISING = 4, 0.85


def _direction(profile: Floats, splits: Floats) -> Floats:
    """The parts' rates for a profile over the axes. A part that several want serves them all."""
    return (profile[..., :, None] * splits).max(axis=-2)


class SplitSearch:
    """The best split for any profile, on one channel. `counts` marks the parts of each axis."""

    def __init__(self, plan: Plan, gains: Floats, counts: Floats) -> None:
        self._counts = counts
        self._plan, self._gains, self._whole = plan, gains, plan.search()
        listed = plan.orders.listed
        self._splits = _candidates(plan.layout, counts, _FINE if plan.is_fast else _COARSE)
        self._searches = [self._whole]
        if plan.is_fast and listed and len(listed) <= _ONE_BY_ONE:
            self._searches = [
                plan.only(listed[k].order).search()
                for k in table_of(listed, plan.layout).admitted(gains)
            ]

    def best_direction(self, profile: Floats) -> Floats:
        """The direction in which the axes' rates go furthest along `profile`."""
        wanted = self._counts[profile > 0] / profile[profile > 0, None]

        def merits(rates: Floats) -> Floats:
            return rates @ wanted.T

        directions = _direction(profile, self._splits)
        directions = directions[np.sort(np.unique(directions, axis=0, return_index=True)[1])]
        ray = Ray.above(self._plan.min_rates, directions)
        leaders: dict[Order, tuple[float, Answer, Floats]] = {}
        for search in self._searches:
            answers = search.many(Goal.SCALE, self._gains[None], ray)
            rates = ray.at(answers.value)
            # Of splits that tie within the tolerance, the first is the simplest.
            scores = merits(rates).min(axis=1) * (1 - 1e-9 * np.sqrt(np.arange(len(rates))))
            for index in np.unique(answers.order[answers.order >= 0]):
                k = int(np.where(answers.order == index, scores, -1.0).argmax())
                leaders[answers.orders[index]] = (float(scores[k]), answers[k], rates[k])
        ranked = sorted(leaders.values(), key=lambda leader: -leader[0])
        if not ranked or ranked[0][0] <= 0:
            return directions[0]
        score, _, best = ranked[0]
        for start_score, start, rates in ranked[:_STARTS]:
            if start_score < _PROMISING * ranked[0][0]:
                break
            proposal = polish(self._plan, self._gains, start, rates, merits)
            if merits(proposal).min() > score * (1 + 1e-8):
                along = Ray.above(self._plan.min_rates, proposal)
                reached = along.at(self._whole.one(Goal.SCALE, self._gains, along).value)
                if merits(reached).min() > score:
                    score, best = merits(reached).min(), reached
        return best


def _candidates(layout: Layout, counts: Floats, most: int) -> Floats:
    """Splits, axes by parts each. The first puts every rate on the part most widely cached."""
    widely = np.argsort([-len(part.known_by) for part in layout.parts], kind="stable")
    own = [widely[row[widely] > 0] for row in counts]

    def count(steps: int) -> int:
        return math.prod(lattice_size(len(parts), steps) for parts in own if len(parts))

    steps = 1
    while count(steps) < count(steps + 1) <= most:
        steps += 1
    identity = np.eye(len(layout.parts))
    choices = [
        lattice(len(parts), steps) @ identity[parts] if len(parts) else identity[:1] * 0
        for parts in own
    ]
    if count(steps) <= most:
        splits = list(itertools.product(*choices))
    else:  # too many corners: move all the users through their parts together
        splits = [
            tuple(choice[min(k, len(choice) - 1)] for choice in choices)
            for k in range(max(map(len, choices)))
        ]
    bits = counts * layout.sizes
    return np.array([*splits, bits / np.maximum(bits.sum(axis=1, keepdims=True), 1e-300)])
