"""What the kernels of the search read, and their working memory.

A form is the interference that some row hears, over its noise. A node bounds each power, as a
share of its budget, and each form of one order. Rates are in bit/s/Hz and logarithms in nats.
"""

from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.packing import Packed
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.rate_program import RateProgram
from noma_cvx.system.rule.rows import RowTable

_POOL = 6_000_000  # numbers in the open nodes; past that, the search goes depth first
DEPTH = 4000
# The places in `Node.state`, `Pool.state` and `Best.figures`.
ORDER, ROWS, FORMS, SEPARABLE = range(4)
DRAW, ROOT, HEAP, STACK, NODES, WINNER, USED = range(7)
VALUE, CLOSED, TOLERANCE = range(3)


class Ask(NamedTuple):
    """A `RateProgram`, with the rates to try first."""

    goal: int
    sums: Floats
    least: Floats
    slopes: Floats
    prices: Floats
    caps: Floats
    circuit: float
    resolution: float
    pooled: bool  # whether some floor is shared among parts
    groups: Ints
    even: Floats
    seeds: Floats


class Node(NamedTuple):
    """The order and the box in hand."""

    state: Ints
    noise_of: Ints  # for each row of the table, the numbers of its two forms: see `RowTable.forms`
    total_of: Ints
    signal: Floats  # the order's rows by codewords, at a whole budget
    load: Floats  # its rows by parts, in nats for each bit/s/Hz
    heard: Ints  # per row: its form, or -1
    total: Ints  # per row: the form that is its signal plus its own form, or -1
    form: Floats  # forms by codewords
    form_id: Ints
    low: Floats  # the powers, and then the forms
    high: Floats
    point: Floats  # the relaxation's powers, rates, scale and logarithms of the forms
    floor: Floats  # per part
    needed: Floats  # per row: the SINR that the floors need
    top: Floats  # per row: the most that it can carry; and then the largest of those
    score: Floats  # for each of `low`: how much of the bound is owed to its width
    parent: Floats  # `low` and `high`, while the node is split
    spare: Floats  # scratch for one kind of bound, with rows as long as anything here


class Best(NamedTuple):
    """The incumbent."""

    figures: Floats
    powers: Floats
    rates: Floats


class Pool(NamedTuple):
    """The open nodes. `slots` holds a heap of places, and then those that it has freed.

    The last places are a stack. Memory is only touched once it is needed.
    """

    state: Ints
    slots: Ints
    keys: Floats
    boxes: Floats  # the order, `low`, `high` and the powers to start from


def ask_of(program: RateProgram, seeds: Floats) -> Ask:
    """Pack a program. Each array is a copy, or Numba would compile again for a read-only one."""
    rows = (program.sums, program.least, program.slopes, program.prices, program.caps)
    arrays = [np.array(each, float, order="C") for each in (*rows, program.even, seeds)]
    scalars = float(program.circuit), float(program.resolution), program.shares_floors
    return Ask._make([int(program.goal), *arrays[:5], *scalars, program.groups.copy(), *arrays[5:]])


def workspace(table: RowTable, rows: Packed, forms: int) -> tuple[Node, Best, Pool]:
    """Memory for one thread. No order has more `forms`."""
    (n, m), (noise_of, total_of) = (table.signal.shape[1], table.load.shape[1]), table.forms
    height = int(np.diff(rows.starts).max())
    arrays = [
        np.full(4, -1),
        noise_of,
        total_of,
        np.zeros((height, n)),
        np.zeros((height, m)),
        *np.zeros((2, height), np.int64),
        np.zeros((forms, n)),
        np.zeros(forms, np.int64),
        *np.zeros((2, n + forms)),
        np.zeros(n + m + 1 + forms),
        np.zeros(m),
        *np.zeros((2, height + 1)),
        np.zeros(n + forms),
        np.zeros((2, n + forms)),
        np.zeros((8, n + m + 1 + forms)),
    ]
    width = 1 + 2 * (n + forms) + n
    size = _POOL // width + DEPTH
    places = np.empty(size, np.int64), np.empty(size), np.empty((size, width))
    pool = Pool(np.zeros(7, np.int64), *places)
    return Node._make(arrays), Best(np.zeros(3), np.zeros(n), np.zeros(m)), pool
