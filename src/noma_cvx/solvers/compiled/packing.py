"""A row table and its orders, as the flat arrays that the kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noma_cvx.solvers.compiled.receivers import pack_steps
from noma_cvx.solvers.compiled.rule import nats_per_bit
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable

UNROLLED = 4  # up to this many codewords, the loops are compiled for a fixed length


class Packed(NamedTuple):
    """The rows. Order k has `members[starts[k]:starts[k + 1]]`; ~m stands for own constraint m."""

    user: Ints
    signal: Floats
    noise: Floats
    load_of: Ints  # rows with the same parts share one threshold
    loads: Floats  # in nats for each bit/s/Hz
    sole: Ints  # per row: its one codeword, or -1 if it has several
    own_powers: Floats
    own_alphas: Floats
    own_constants: Floats
    starts: Ints
    members: Ints
    height: int  # the most members of one order
    rankings: Ints  # the distinct ones
    ranking_of: Ints
    step_of: NDArray[np.int16]  # orders by users by codewords, for the recheck alone


def width_of(layout: Layout) -> int:
    """The number of columns, with idle ones to fill a short problem."""
    return max(len(layout.codewords), UNROLLED)


@lru_cache(maxsize=8)
def pack(table: RowTable, layout: Layout) -> Packed:
    """Pack a table."""
    # As bytes, since to sort rows of numbers takes seconds with large joint steps.
    marks = np.ascontiguousarray(np.packbits(table.load > 0, axis=1))
    _, distinct, load_of = np.unique(
        marks.view(f"V{marks.shape[1]}"), return_index=True, return_inverse=True
    )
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
        table.user.astype(np.uint32),
        widened(table.signal),
        widened(table.noise),
        load_of.reshape(-1).astype(np.uint32),
        table.load[distinct] * nats_per_bit(len(layout.parts)),
        np.where(table.signal.sum(axis=1) == 1, table.signal.argmax(axis=1), -1),
        widened(table.own_powers),
        table.own_alphas,
        table.own_constants,
        np.cumsum([0, *map(len, members)], dtype=np.int64),
        np.concatenate(members),
        max(map(len, members)),
        *np.unique(table.rankings, axis=0, return_inverse=True),
        pack_steps(table.orders, layout),
    )
