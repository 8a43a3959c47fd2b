"""The nodes that are still open: best first while there is room, and then depth first."""

import numpy as np

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.solvers.compiled.secants.memory import DEPTH, HEAP, ORDER, STACK, USED, Node, Pool


@inner
def push(pool: Pool, v: Node, key: float) -> bool:
    """Keep the node in hand under its bound, if there is room."""
    slots, size, at = pool.slots, len(v.low), pool.state[HEAP]
    if at + DEPTH < len(slots) and pool.state[STACK] == 0:
        slot = slots[at] if at < pool.state[USED] else at
        pool.state[USED] = max(pool.state[USED], at + 1)
        while at and pool.keys[slots[(at - 1) // 2]] < key:
            slots[at], at = slots[(at - 1) // 2], (at - 1) // 2
        slots[at] = slot
        pool.state[HEAP] += 1
    elif pool.state[STACK] < DEPTH:
        pool.state[STACK] += 1
        slot = len(slots) - pool.state[STACK]
    else:
        return False
    pool.keys[slot], pool.boxes[slot, 0] = key, v.state[ORDER]
    for k in range(size):
        pool.boxes[slot, 1 + k], pool.boxes[slot, 1 + size + k] = v.low[k], v.high[k]
    for c in range(v.signal.shape[1]):
        pool.boxes[slot, 1 + 2 * size + c] = v.point[c]
    return True


@inner
def pop(pool: Pool, v: Node) -> tuple[int, float]:
    """Take up the next node's box, and return its order and its bound."""
    slots, size = pool.slots, len(v.low)
    if pool.state[STACK]:
        slot = len(slots) - pool.state[STACK]
        pool.state[STACK] -= 1
    else:
        pool.state[HEAP] -= 1
        slot, end, at = slots[0], pool.state[HEAP], 0
        last = slots[end]
        while 2 * at + 1 < end:
            child = 2 * at + 1
            if child + 1 < end and pool.keys[slots[child + 1]] > pool.keys[slots[child]]:
                child += 1
            if pool.keys[slots[child]] <= pool.keys[last]:
                break
            slots[at], at = slots[child], child
        slots[at], slots[end] = last, slot
    for k in range(size):
        v.low[k], v.high[k] = pool.boxes[slot, 1 + k], pool.boxes[slot, 1 + size + k]
    for c in range(v.signal.shape[1]):
        v.point[c] = pool.boxes[slot, 1 + 2 * size + c]
    return int(pool.boxes[slot, 0]), pool.keys[slot]


@inner
def highest(pool: Pool) -> float:
    """The largest bound of an open node."""
    key = pool.keys[pool.slots[0]] if pool.state[HEAP] else -np.inf
    for depth in range(pool.state[STACK]):
        key = max(key, pool.keys[len(pool.slots) - 1 - depth])
    return key
