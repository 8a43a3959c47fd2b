"""The open nodes of a branch and bound: best first while there is memory, and then depth first."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.support.frozen import Floats, Ints

_HEAP, _STACK, _USED = range(3)  # the places in `sizes`


class OpenNodes(NamedTuple):
    """A node is a vector of numbers that only its search understands, with a bound on its merit."""

    current: NDArray[Any]  # what `push` stores and `pop` overwrites
    stored: NDArray[Any]  # by slot: those of the heap, and then the stack
    bounds: Floats
    heap: Ints  # of slots, followed by those that it has freed
    sizes: Ints


def open_nodes(current: NDArray[Any], best_first: int, depth_first: int) -> OpenNodes:
    """A store for so many nodes of each kind. Its memory is only touched once it is needed."""
    slots = best_first + depth_first
    stored, heap = np.empty((slots, len(current)), current.dtype), np.empty(best_first, np.int64)
    return OpenNodes(current, stored, np.empty(slots), heap, np.zeros(3, np.int64))


@inner
def push(nodes: OpenNodes, bound: float) -> bool:
    """Store the current node. False if the stack is full."""
    current, stored, bounds, heap, sizes = nodes
    at, slot = sizes[_HEAP], len(heap) + sizes[_STACK]
    if at < len(heap) and sizes[_STACK] == 0:
        slot = heap[at] if at < sizes[_USED] else at
        sizes[_HEAP], sizes[_USED] = at + 1, max(sizes[_USED], at + 1)
        while at and bounds[heap[(at - 1) // 2]] < bound:
            heap[at], at = heap[(at - 1) // 2], (at - 1) // 2
        heap[at] = slot
    elif slot < len(stored):
        sizes[_STACK] += 1
    else:
        return False
    bounds[slot] = bound
    for k in range(len(current)):
        stored[slot, k] = current[k]
    return True


@inner
def pop(nodes: OpenNodes) -> float:
    """Make the next node the current one, and return its bound: -inf if none is left."""
    current, stored, bounds, heap, sizes = nodes
    if sizes[_STACK]:
        sizes[_STACK] -= 1
        slot = len(heap) + sizes[_STACK]
    elif sizes[_HEAP]:
        sizes[_HEAP] -= 1
        slot, end, at = heap[0], sizes[_HEAP], 0
        last = heap[end]
        while 2 * at + 1 < end:
            child = 2 * at + 1
            if child + 1 < end and bounds[heap[child + 1]] > bounds[heap[child]]:
                child += 1
            if bounds[heap[child]] <= bounds[last]:
                break
            heap[at], at = heap[child], child
        heap[at], heap[end] = last, slot
    else:
        return -np.inf
    for k in range(len(current)):
        current[k] = stored[slot, k]
    return bounds[slot]


@inner
def highest(nodes: OpenNodes, enough: float) -> float:
    """The largest bound of an open node, or any that passes `enough`."""
    bound = nodes.bounds[nodes.heap[0]] if nodes.sizes[_HEAP] else -np.inf
    for depth in range(nodes.sizes[_STACK]):
        if bound > enough:
            break
        bound = max(bound, nodes.bounds[len(nodes.heap) + depth])
    return bound


@inner
def clear(nodes: OpenNodes) -> None:
    """Close every node."""
    nodes.sizes[_HEAP], nodes.sizes[_STACK] = 0, 0
