"""The best-first driver, on a knapsack: it knows nothing of wireless."""

import itertools
import math

import pytest

from noma_cvx.solvers.branching import BestFirst

ITEMS = [(10, 5), (13, 7), (7, 4), (8, 5), (9, 6), (4, 3)]  # worth and weight, the densest first
LIMIT = 15
OPTIMUM = max(
    sum(worth for worth, _ in some)
    for count in range(len(ITEMS) + 1)
    for some in itertools.combinations(ITEMS, count)
    if sum(weight for _, weight in some) <= LIMIT
)


class Knapsack(BestFirst):
    """A node is the next item to decide on, and the worth and weight so far."""

    def __init__(self, seconds=math.inf, gap=0.0):
        super().__init__(seconds)
        self.best, self.gap, self.bounds = 0, gap, []
        self.add(2 * LIMIT, (0, 0, 0))

    @property
    def target(self):
        return self.best * (1 + self.gap)

    def branch(self, bound, node):
        self.bounds.append(bound)
        k, worth, weight = node
        density = ITEMS[k + 1][0] / ITEMS[k + 1][1] if k + 1 < len(ITEMS) else 0
        for more, heavier in (ITEMS[k], (0, 0)):
            if (spare := LIMIT - weight - heavier) >= 0:
                self.best = max(self.best, worth + more)
                child = (k + 1, worth + more, weight + heavier) if density else None
                yield worth + more + density * spare, child


def test_it_proves_the_optimum_and_takes_the_largest_bound_first():
    search = Knapsack()
    assert search.run() == search.best == OPTIMUM
    assert search.bounds == sorted(search.bounds, reverse=True)
    assert search.nodes == len(search.bounds) < 2 ** len(ITEMS) - 1


def test_a_gap_saves_nodes_and_the_bound_keeps_those_that_it_closed():
    exact, loose = Knapsack(), Knapsack(gap=0.3)
    exact.run()
    bound = loose.run()
    assert OPTIMUM <= bound <= 1.3 * loose.best and loose.nodes < exact.nodes


def test_without_time_the_bound_is_the_root_s():
    search = Knapsack(seconds=0)
    assert (search.run(), search.nodes) == (2 * LIMIT, 0)


@pytest.mark.parametrize("node", [None, (0, 0, 0)])
def test_a_bound_of_nan_proves_nothing(node):
    search = Knapsack(seconds=0)
    search.add(math.nan, node)
    assert search.run() == math.inf
