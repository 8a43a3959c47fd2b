"""A row table and its orders, as the flat arrays that the kernels read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.model.frozen import Floats, Ints
from noma_cvx.model.layout import Layout
from noma_cvx.model.rows import RowTable

CACHED, NEVER = -1, 10_000  # in place of a step's number
UNROLLED = 4  # up to this many codewords, the loops are compiled for a fixed length


class Receivers(NamedTuple):
    """Who sends and who knows what. Powers are in shares of their transmitter's budget."""

    sender: Ints  # per codeword
    budgets: Floats
    carrier: Ints  # per part, its codeword
    unknown: Floats  # users by parts
    wanted: Floats  # users by parts
    sic_residual: float
    cic_residual: float


class Packed(NamedTuple):
    """The rows. Order k has `members[starts[k]:starts[k + 1]]`; ~m stands for own constraint m."""

    user: Ints
    signal: Floats
    noise: Floats
    load_of: Ints  # rows with the same parts share one threshold
    loads: Floats
    own_powers: Floats
    own_alphas: Floats
    own_constants: Floats
    starts: Ints
    members: Ints
    condition_of: Ints
    step_of: NDArray[np.int16]  # orders by users by codewords, for the recheck alone


def width_of(layout: Layout) -> int:
    """The number of columns, with idle ones to fill a short problem."""
    return max(len(layout.codewords), UNROLLED)


def receivers(layout: Layout, budgets: Floats) -> Receivers:
    """Pack a layout."""
    carrier = {part.name: k for k, c in enumerate(layout.codewords) for part in c.parts}
    unknown = [[user not in part.known_by for part in layout.parts] for user in layout.users]
    return Receivers(
        layout.senders.copy(),
        np.array(budgets, float),
        np.array([carrier[name] for name in layout.part_names], np.int64),
        np.array(unknown, float),
        layout.wanted,
        float(layout.sic_residual),
        float(layout.cic_residual),
    )


def pack(table: RowTable, layout: Layout) -> Packed:
    """Pack a table."""
    loads, load_of = np.unique(table.load, axis=0, return_inverse=True)
    # The least disturbed rows go first: the others build on the powers that they fix.
    disturbance = table.noise.sum(axis=1) + 1e-3 * table.signal.sum(axis=1)
    members = [
        np.concatenate([rows[np.argsort(disturbance[rows], kind="stable")], ~own])
        for rows, own in zip(table.rows_of, table.own_of, strict=True)
    ]

    def widened(matrix: Floats) -> Floats:
        wide = np.zeros((len(matrix), width_of(layout)))
        wide[:, : matrix.shape[1]] = matrix
        return wide

    return Packed(
        table.user,
        widened(table.signal),
        widened(table.noise),
        load_of.reshape(-1).astype(np.int64),
        np.ascontiguousarray(loads),
        widened(table.own_powers),
        table.own_alphas,
        table.own_constants,
        np.cumsum([0, *map(len, members)], dtype=np.int64),
        np.concatenate(members),
        table.condition_of,
        _steps(table, layout),
    )


def _steps(table: RowTable, layout: Layout) -> NDArray[np.int16]:
    idle = [[CACHED if c.known_by(u) else NEVER for c in layout.codewords] for u in layout.users]
    step_of = np.tile(np.array(idle, np.int16), (len(table.orders), 1, 1))
    column = {name: k for k, name in enumerate(layout.codeword_names)}
    for k, order in enumerate(table.orders):
        for u, user in enumerate(layout.users):
            for number, step in enumerate(order.steps[user]):
                for name in step:
                    step_of[k, u, column[name]] = number
    return step_of
