"""The weighted sum rate under the budget alone, where only power has a price to find."""

import numpy as np

from noma_cvx.solvers.carriers.layers import Layers, Marks, best_set
from noma_cvx.solvers.compiled.jit import kernel
from noma_cvx.solvers.compiled.rule import SAFE, threshold
from noma_cvx.support.frozen import Floats

_STEPS = 12


@kernel
def fill(
    room: Layers,
    noise: Floats,
    marks: Marks,
    cap: float,
    most: int,
    powers: Floats,
    nats: Floats,
    bounds: Floats,
) -> None:
    """Newton's method for the water level, which is one over the price. Power is in budgets.

    It settles unless some carrier is torn between two sets there. The bounds hold either way.
    """
    problems, carriers, users = noise.shape
    for at in range(problems):
        level, low, high, bounds[at] = np.inf, 0.0, np.inf, np.inf
        for n in range(carriers if cap * carriers > 1 else 0):
            for k in range(users):
                if level * room.weights[k] > noise[at, n, k] + 1 / carriers:
                    level = (noise[at, n, k] + 1 / carriers) / room.weights[k]
        for _ in range(_STEPS):
            price, total, slope = 1 / level, 0.0, 0.0
            bound = price
            for k in range(users):
                nats[at, k] = 0.0
            for n in range(carriers):
                worth, size, top = best_set(room, noise[at, n], marks[at, n], price, cap, most)
                bound, depth = bound + worth, 0.0
                slope += room.weights[room.members[0]] if 0 < top < cap else 0.0
                for k in range(users):
                    powers[at, n, k] = 0.0
                for member in range(size - 1, -1, -1):
                    k, own = room.members[member], room.nats[member]
                    powers[at, n, k] = threshold(own) * (noise[at, n, k] + depth)
                    depth, nats[at, k] = depth + powers[at, n, k], nats[at, k] + own
                total += depth
            bounds[at] = min(bounds[at], bound * (1 + SAFE + 2e-16 * carriers))
            low, high = (level, high) if total < 1 else (low, level)
            if abs(total - 1) < 1e-9 or price == 0:
                break
            level += (1 - total) / slope
            if not low < level < high:
                level = (low + high) / 2 if high < np.inf else 4 * low
