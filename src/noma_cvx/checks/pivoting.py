"""A dual simplex method that runs in floats, in long decimals or in exact fractions."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Vertex(NamedTuple):
    """Where the method ended: at a least `point`, or at `duals`, by row, that leave none."""

    point: list[Any] | None = None
    duals: dict[int, Any] | None = None


def least_sum(rows: NDArray[Any], noise: Any) -> Vertex:
    """The x ≥ 0 of least sum with `rows[:, :-1] @ x + rows[:, -1] >= 0`.

    A difference that cancels to within a relative `noise` counts as zero. With none, the numbers
    must be exact, and the method always ends with an answer.
    """
    count, n = len(rows), rows.shape[1] - 1
    one = rows[0, 0] * 0 + 1
    # Each line gives a row's slack, an x or the cost, in terms of the n slacks that are zero.
    signs = np.eye(n + 1, dtype=int)
    signs[n] = 1 - signs[n]
    lines = np.vstack([rows, signs.astype(rows.dtype) * one])
    active = list(range(count, count + n))
    patience, step = 4 * (n + 10), 0
    while not noise or step < patience + 4 * count:
        broken = np.flatnonzero(lines[:-1, n] < 0)
        if not len(broken):
            return Vertex(point=lines[count:-1, n].tolist())
        leaving = broken[0]  # Bland's rule, which cannot cycle
        if step < patience and len(broken) > 1:
            reach = lines[broken, :n].max(axis=1)
            hopeless = reach <= 0
            leaving = broken[
                hopeless.argmax() if hopeless.any() else (lines[broken, n] / reach).argmin()
            ]
        line, cost = lines[leaving].copy(), lines[-1]
        helping = [j for j in range(n) if line[j] > 0]
        if not helping:
            duals = {int(leaving): one} | {active[j]: -line[j] for j in range(n) if line[j]}
            return Vertex(duals={row: dual for row, dual in duals.items() if row < count})
        j = min(helping, key=lambda j: (cost[j] / line[j], active[j]))
        touched = np.flatnonzero(lines[:, j])
        old = lines[touched]
        column = old[:, j] / line[j]
        new = old - column[:, None] * line
        if noise:
            new[abs(new) <= noise * abs(old)] = one * 0
        new[:, j] = column
        lines[touched], active[j], step = new, int(leaving), step + 1
    return Vertex()
