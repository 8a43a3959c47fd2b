"""Exact perfect matchings on a symmetric matrix of times. What is not finite is no edge."""

import bisect

import numpy as np
import rustworkx as rx

from noma_cvx.support.frozen import Floats

Pairs = list[tuple[int, int]]

_LEVELS = 2**100  # the library takes integer weights of up to 128 bits


def least_total(times: Floats, most: float = np.inf) -> Pairs | None:
    """The matching with the least sum, among pairs that take at most `most`."""
    return _match(times, most, weighted=True)


def least_latest(times: Floats) -> Pairs | None:
    """The matching whose slowest pair is fastest, and among those the one with the least sum."""
    times = np.where(np.isfinite(times), times, np.inf)
    # Everybody needs some partner, so nothing below the largest of their best times will do.
    candidates = np.unique(times[np.isfinite(times) & (times >= times.min(axis=1).max())])
    if len(candidates) and (pairs := least_total(times, candidates[0])):
        return pairs
    at = bisect.bisect_left(
        candidates, True, key=lambda t: _match(times, t, weighted=False) is not None
    )
    return least_total(times, candidates[at]) if at < len(candidates) else None


def _match(times: Floats, most: float, *, weighted: bool) -> Pairs | None:
    first, second = np.nonzero(np.triu(np.isfinite(times) & (times <= most), 1))
    costs = times[first, second]
    levels = (costs / (costs.max(initial=0) or 1) * float(_LEVELS) * weighted).tolist()
    graph: rx.PyGraph[int, int] = rx.PyGraph()
    graph.add_nodes_from(range(len(times)))
    weights = (_LEVELS + 1 - int(level) for level in levels)
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), weights, strict=True)))
    found = rx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return (
        sorted((min(pair), max(pair)) for pair in found) if 2 * len(found) == len(times) else None
    )
