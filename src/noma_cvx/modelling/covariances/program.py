"""The semidefinite programs at fixed rates, scaled so that their numbers are near one."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.modelling.covariances.cuts import Cuts
from noma_cvx.modelling.covariances.level_rows import LevelRows
from noma_cvx.modelling.covariances.span import Frames
from noma_cvx.modelling.program import Shape, shared_program
from noma_cvx.modelling.scaling import Aim
from noma_cvx.support.frozen import Floats

_WIDEST_MARGIN = 1e3  # with no rate to meet, it would have no end
_ROOM = 1e7  # times the expected power: a budget beyond it would only upset the solver


@dataclass(frozen=True, eq=False)
class Claim:
    """A solver's answer. It proves nothing until it is checked."""

    frames: Frames
    variables: Floats
    levels: Floats
    extras: Floats
    margin: float
    duals: Floats
    conic_duals: Floats


def scaled_rows(rows: LevelRows, near: Floats) -> tuple[Frames, Floats, Floats, Floats]:
    """For levels `near` these: the frames, the rows over their variables, and their divisors."""
    frames = Frames(rows.span, rows.tops(near))
    levels = frames.levels[rows.slots]
    supply = (rows.helps * np.abs(levels).max(axis=2)).sum(axis=1)
    sizes = np.maximum(rows.demands(near), np.where(rows.sinr, supply / 100, supply))
    sizes = np.where(sizes > 0, sizes, 1.0)
    matrix = (rows.rows.matrix[:, :, None] * levels)[:, frames.used] / sizes[:, None]
    rhs = rows.rows.rhs / sizes
    idle = (rows.slots > 0) & ~rows.sinr  # a row that asks for no rate would only add a corner
    matrix[idle], rhs[idle] = 0.0, -1.0
    return frames, matrix, rhs, sizes


def solve(
    rows: LevelRows, cuts: Cuts, near: Floats, aim: Aim, solver: str, height: int, seconds: float
) -> Claim | str:
    """A solver's answer, or why it has none. No order has more rows than `height`."""
    frames, ours, rhs, sizes = scaled_rows(rows, near)
    theirs, extras, their_rhs, their_sizes, units = cuts.rows(frames)
    (cap, count), form, budgets = ours.shape, cuts.form, rows.rows.budgets
    lowered = np.minimum(_ROOM * near[0].sum() / budgets, 1.0)
    ours[-len(budgets) :] /= lowered[:, None]
    sizes[-len(budgets) :] *= lowered
    # The variables are the matrices' coordinates, the margin, and a user's extras.
    matrix = np.zeros((cap + 1 + len(theirs), count + 1 + cuts.extras))
    matrix[:cap, :count], matrix[cap + 1 :, :count] = ours, theirs
    matrix[cap + 1 :, count + 1 :] = extras
    rhs, cost, worth = np.hstack([rhs, -1.0, their_rhs]), np.zeros(matrix.shape[1]), 1.0
    if aim is Aim.POWER:
        worth = near[0].sum()
        cost[:count], cost[count] = frames.levels[0][frames.used] / worth, 1.0
        matrix[cap, count], rhs[cap] = 1.0, 0.0
    elif aim is Aim.MARGIN:
        matrix[:cap, count] = -rows.rows.leverage * rows.demands(near) / sizes
        cost[count], matrix[cap, count] = -1.0, -1 / _WIDEST_MARGIN
    else:
        cost[count] = -1.0
        matrix[:, count] = -np.append(np.ones(cap + 1), form.centre if form else [])
    linear, cones = (form.linear, form.cones) if form else (0, ())
    shape = Shape(height + 1 + linear, 0, 1 + cuts.extras, cones, rows.span.orders)
    found = shared_program(solver, shape).solve(cost, matrix, rhs, seconds)
    if found.point is None or found.duals is None:
        return found.status
    variables = found.point[:count]
    return Claim(
        frames,
        variables,
        np.maximum(frames.spread @ variables, 0).reshape(near.shape),
        found.point[count + 1 :] * units,
        float(found.point[count]),
        found.duals[:cap] * worth / sizes,
        found.duals[cap + 1 :] * worth / their_sizes,
    )
