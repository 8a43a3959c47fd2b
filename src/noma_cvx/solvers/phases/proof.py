"""The proof of the best phases, for two or three links on which more gain never hurts.

The optimum at amplitudes that no phases pass is then a bound. So the directions of the amplitudes
are cut into cells, and the rest of the problem is solved at the far corner of each.
"""

import math

import numpy as np

from noma_cvx.solvers.phases.reach import reaches, settle, tree
from noma_cvx.solvers.phases.trials import ROUNDING, Trials
from noma_cvx.support.frozen import Floats, Ints

_MOST_CELLS = 1_000_000
_LOW, _HIGH, _PRICE = range(3)
_LEAST_PRICE = 0.1  # the merit may depend on a link that no cut does
_FINER = 7  # the cuts are this much more exact than a cell is wide


def prove(trials: Trials, bound: float) -> float:
    """Improve the best answer, and return a bound that is at most this one."""
    paths, batch = trials.paths[trials.moving], trials.rest.batch
    t, links = tree((paths / np.abs(paths).sum(axis=1, keepdims=True)).T), len(paths)
    turns = np.zeros(paths.shape[1], complex)

    def corners_of(low: Floats, high: Floats, gaps: Floats) -> tuple[Floats, Ints]:
        found = np.zeros(low.shape), np.zeros(len(low), np.int64)
        reaches(t, low, high, gaps, *found)
        return found

    def phases_for(aim: Floats, gap: float) -> Floats:
        settle(t, corners_of(aim[None], aim[None], np.array([gap]))[1][0], aim, turns)
        return np.angle(turns[1:] * turns[0].conj())

    with trials.clock.paused():  # for the compiler
        phases_for(np.ones(links), 1.0)

    # In each cell one link has the largest share, which is one.
    cells = np.stack([np.eye(links), *np.ones((2, links, links))], axis=1)
    bounds, closed = np.full(links, bound), -math.inf
    while trials.clock.left and len(cells) < _MOST_CELLS:
        blame = (cells[:, _HIGH] - cells[:, _LOW]) * (cells[:, _PRICE] + _LEAST_PRICE)
        is_open = (bounds > trials.target) & (blame.max(axis=1) > ROUNDING)
        closed = max(closed, bounds[~is_open].max(initial=-math.inf))
        cells, bounds, blame = cells[is_open], bounds[is_open], blame[is_open]
        if not len(cells):
            break
        gaps, ranked = blame.sum(axis=1) / _FINER, np.argsort(-bounds, kind="stable")
        tried = ranked[: min(batch, 3)]
        phases = np.array([phases_for(cells[k, :_PRICE].mean(axis=0), gaps[k]) for k in tried])
        chosen = np.sort(ranked[:batch])
        cells, parents, new = _halved(cells, chosen, blame[chosen].argmax(axis=1))
        corners, leaves = corners_of(cells[new, _LOW], cells[new, _HIGH], gaps[parents[new]])
        prices, bounds = t.prices[leaves, :links], bounds[parents]
        cells[new, _PRICE] = prices / np.maximum(prices.sum(axis=1, keepdims=True), 1e-300)
        bounds[new] = np.minimum(bounds[new], trials.ask(phases, corners)[1])
    return max(closed, bounds.max(initial=-math.inf))


def _halved(cells: Floats, chosen: Ints, axes: Ints) -> tuple[Floats, Ints, Ints]:
    """The cells, each one's parent, and which are new. Halves stay neighbours, to share cuts."""
    parents = np.sort(np.append(np.arange(len(cells)), chosen))
    middles, first = cells[chosen, :_PRICE, axes].mean(axis=1), chosen + np.arange(len(chosen))
    cells = cells[parents]
    cells[first, _HIGH, axes] = cells[first + 1, _LOW, axes] = middles
    return cells, parents, np.column_stack([first, first + 1]).ravel()
