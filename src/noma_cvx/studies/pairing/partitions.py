"""The cheapest way to divide users into groups: a matching for pairs, or else a set partition."""

import itertools
import math
import time

import numpy as np
import rustworkx as rx

from noma_cvx.errors import InputError
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats, Ints

Found = tuple[Ints | None, float]  # the places of some groups, and a cost that none is below

_RANDOM = 1001
_LEVELS = 2**100  # rustworkx takes integer weights of up to 128 bits
_SCALE, _MARGIN = 1e5, 1e-5  # the cost that HiGHS is shown, and what its tolerances may hide


class Partitions:
    """Into the fewest groups of at most `size`. All its set partitions share the `seconds`.

    Costs come as an array over `groups`, and are infinite for a group that cannot be used.
    """

    def __init__(self, count: int, size: int, seconds: float) -> None:
        self._count, self._size, self._seconds = count, size, seconds
        self._blocks = -(-count // size)
        sizes = range(size - (self._blocks * size - count), size + 1)
        if size > 2 and (number := sum(math.comb(count, n) for n in sizes)) > limits.GROUPS:
            raise InputError(
                f"size: {count} users make {number:,} groups of up to {size}, and the limit is "
                f"{limits.GROUPS:,}. Use a smaller size, or divide the users among several cells."
            )
        each = (group for n in sizes for group in itertools.combinations(range(count), n))
        empty = (count,) * size  # the user `count` stands for an empty seat
        self.groups = sorted(each, key=lambda group: group + empty)
        self._seats = np.array([(group + empty)[:size] for group in self.groups])
        self._sizes = (self._seats < count).sum(axis=1)
        self._known = np.zeros((0, self._blocks), np.int64)  # where a search starts
        self.proven = True

    def baselines(self, gains: Floats, random: np.random.Generator) -> tuple[Ints, Ints]:
        """Rows of places: one of the strongest with the weakest, and many random ones.

        The ranked users form tiers, and a group's strongest gets the weakest that is left of each
        lower tier. The second tier has the empty seats, so that an odd user is the middle one.
        """
        blocks, seats = self._blocks, self._blocks * self._size
        ranked = np.argsort(-gains, kind="stable")
        tiers = np.insert(ranked, blocks, np.arange(self._count, seats)).reshape(-1, blocks)
        tiers[1:] = tiers[1:, ::-1]
        shuffles = random.permuted(np.tile(np.arange(seats), (_RANDOM, 1)), axis=1)
        seated = np.vstack([tiers.ravel(), shuffles]).reshape(-1, self._size, blocks)
        digits = (self._count + 1) ** np.arange(self._size)[::-1]
        codes = digits @ np.sort(np.minimum(seated, self._count), axis=1)
        self._known = np.searchsorted(self._seats @ digits, codes)
        return self._known[:1], self._known[1:]

    def least_total(self, costs: Floats, lows: Floats) -> Found:
        """The least sum of `costs`. The bound holds for any true costs from `lows` up."""
        chosen, least = self._cover(costs)
        with np.errstate(invalid="ignore"):
            slack = self._blocks * np.where(costs == lows, 0.0, costs - lows).max()
        if chosen is not None and slack <= 1e-7 * abs(least) < np.inf:
            return chosen, least - slack
        return chosen, self._cover(lows)[1] if lows.min() > -np.inf else -np.inf

    def least_worst(self, costs: Floats, lows: Floats) -> Found:
        """The same for the largest cost. Of the partitions that tie, it has the least sum."""
        # Everybody needs some group, so nothing below the largest of their best will do.
        levels = np.unique(costs[(costs < np.inf) & (costs >= self._by_user(costs).max())])
        chosen, worst = self._best_known(costs[self._known].max(axis=1))
        low, high, unsettled, at = 0, int(np.searchsorted(levels, worst)), 0, 0
        while low < high:
            # A level that takes too long is passed over, and the last one gets all the time.
            is_last = unsettled >= high
            at = high - 1 if is_last else at
            allowed = np.where(costs <= levels[at], 0.0, np.inf)
            found, least = self._cover(allowed, 1.0 if is_last else 0.25)
            if found is not None:
                chosen, high = found, int(np.searchsorted(levels, costs[found].max()))
            elif least == np.inf:
                low = at + 1
            elif is_last:
                break
            else:
                unsettled = at + 1
            at = (max(low, unsettled) + high) // 2
        if chosen is not None:
            finite = np.maximum(costs, costs[np.isfinite(costs)].min(initial=0.0))
            self._known = np.vstack([self._known, chosen])
            chosen = self._cover(np.where(costs <= levels[high], finite, np.inf), 0.25)[0]
        self.proven = low >= high
        # Every partition has a group that costs this level or more.
        return chosen, float(lows[costs >= np.append(levels, np.inf)[low]].min())

    def _by_user(self, costs: Floats) -> Floats:
        """The least cost of each user's groups."""
        least = np.full(self._count + 1, np.inf)
        np.minimum.at(least, self._seats.ravel(), costs.repeat(self._size))
        return least[:-1]

    def _best_known(self, costs: Floats) -> Found:
        least = float(costs.min(initial=np.inf))
        return (np.sort(self._known[costs.argmin()]) if least < np.inf else None), least

    def _cover(self, costs: Floats, share: float = 1.0) -> Found:
        """The least sum, in a `share` of the time left. An infinite bound proves there is none."""
        if self._size == 2:
            chosen = self._match(costs)
            return chosen, np.inf if chosen is None else float(costs[chosen].sum())
        # Each user's least share of a cost is paid in any case, and would only hide the digits.
        shares = self._by_user(costs / self._sizes)
        if (paid := float(shares.sum())) == np.inf:
            return None, np.inf
        extra = np.maximum(costs - np.append(shares, 0.0)[self._seats].sum(axis=1), 0.0)
        chosen, most = self._best_known(extra[self._known].sum(axis=1))
        least, scale, solved = 0.0, np.inf, True
        while solved and 0 < most <= scale / 100:  # again, if the answer is small on that scale
            usable = np.flatnonzero((extra <= most) & (extra < np.inf))
            scale = most if most < np.inf else float(extra[usable].max()) or 1.0
            found, bound, solved = self._milp(usable, extra[usable] * (_SCALE / scale), share)
            least = max(least, (bound - _MARGIN) * scale / _SCALE)
            if found is None:
                solved &= chosen is None  # or else HiGHS has missed the one that is known
                least = least if solved or least < np.inf else 0.0
                break
            if extra[found].sum() < most:
                chosen, most = found, float(extra[found].sum())
                self._known = np.vstack([self._known, found])
        self.proven &= solved
        return chosen, paid + min(least, most)

    def _milp(self, usable: Ints, costs: Floats, share: float) -> tuple[Ints | None, float, bool]:
        """What HiGHS finds among these groups, its bound, and whether it finished."""
        from scipy import optimize, sparse

        if self._seconds <= 0:
            return None, 0.0, False
        began, columns = time.monotonic(), np.arange(len(usable)).repeat(self._size)
        rows = sparse.csr_array(
            (np.ones(len(columns)), (self._seats[usable].ravel(), columns)),
            shape=(self._count + 1, len(usable)),
        )
        # To count the empty seats is to count the blocks.
        needs = np.append(np.ones(self._count), self._blocks * self._size - self._count)
        found = optimize.milp(
            costs,
            integrality=1,
            bounds=(0, 1),
            constraints=(rows, needs, needs),
            # Presolve takes longer than the search, and does not look at the clock.
            options={"time_limit": self._seconds * share, "mip_rel_gap": 0, "presolve": False},
        )
        self._seconds -= time.monotonic() - began
        if found.status == 2:
            return None, np.inf, True
        if found.x is None or not np.array_equal(rows @ (found.x > 0.5), needs):
            return None, 0.0, False
        return usable[found.x > 0.5], found.mip_dual_bound, found.status == 0

    def _match(self, costs: Floats) -> Ints | None:
        usable = np.flatnonzero(costs < np.inf)
        extra = costs[usable] - costs[usable].min(initial=0)
        levels = (extra / (extra.max(initial=0) or 1) * float(_LEVELS)).tolist()
        graph: rx.PyGraph[int, tuple[int, int]] = rx.PyGraph()
        graph.add_nodes_from(range(2 * self._blocks))
        edges = zip((_LEVELS + 1 - int(level) for level in levels), usable.tolist(), strict=True)
        graph.add_edges_from(list(zip(*self._seats[usable].T.tolist(), edges, strict=True)))
        found = rx.max_weight_matching(graph, max_cardinality=True, weight_fn=lambda edge: edge[0])
        places = sorted(graph.get_edge_data(*pair)[1] for pair in found)
        return np.array(places) if len(places) == self._blocks else None
