"""The pricing step, on which every bound rests, against every set of users."""

import itertools

import numpy as np
import pytest
from numba import njit

from noma_cvx.solvers.carriers.layers import BARRED, FORCED, FREE, best_set, layers_for

priced = njit(lambda *given: best_set(*given))


def integral(weights, noise, price, cap):
    """Of the best user's value above the price, between all the depths at which that can change."""
    with np.errstate(all="ignore"):
        products = np.outer(weights, noise)
        crossings = (products - products.T) / (weights - weights[:, None])
        depths = np.concatenate([[0, cap], weights / price - noise, crossings.ravel()])
    total = 0.0
    for low, high in itertools.pairwise(np.unique(depths[(depths >= 0) & (depths <= cap)])):
        if len(weights) and (values := weights / (noise + (low + high) / 2)).max() > price:
            k = values.argmax()
            total += weights[k] * np.log1p((high - low) / (noise[k] + low)) - price * (high - low)
    return total


@pytest.mark.parametrize("most", range(1, 7))
def test_the_best_set_is_found_with_bonuses_and_marks(most):
    rng, room = np.random.default_rng(most), layers_for(6, most)
    for _ in range(40):
        noise, cap = 10 ** rng.uniform(-4, 0.5, 6), rng.uniform(0.1, 1)
        room.weights[:] = noise**0.4 * rng.uniform(0.8, 1.2, 6)  # so that few are dominated
        room.bonuses[:] = rng.normal(0, 0.02, 6) * rng.integers(2, size=6)
        marks = rng.choice([BARRED, FREE, FORCED], 6, p=[0.1, 0.8, 0.1]).astype(np.int8)
        price, best = rng.choice([0.0, 0.3, 1.0]), -np.inf
        for s in map(np.array, itertools.product([False, True], repeat=6)):
            if s.sum() <= most and s[marks == FORCED].all() and not s[marks == BARRED].any():
                worth = integral(room.weights[s], noise[s], price, cap) + room.bonuses[s].sum()
                best = max(best, worth)
        bound, size, power = priced(room, noise, marks, price, cap, most)
        assert best <= bound <= best + 1e-11
        if best > -np.inf:
            members = room.members[:size]
            reached = room.weights[members] @ room.nats[:size] + room.bonuses[members].sum()
            assert reached - price * power == pytest.approx(best, abs=1e-11)
