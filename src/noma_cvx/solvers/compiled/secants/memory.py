"""What the kernels of the search read, and their working memory.

A form is the interference that some row hears, over its noise. A node bounds each power, as a
share of its budget, and each form of one order. Rates are in bit/s/Hz and logarithms in nats.
"""

from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.compiled.open_nodes import OpenNodes, open_nodes
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.rate_program import RateProgram
from noma_cvx.system.rule.rows import RowTable

_BEST_FIRST = 6_000_000  # numbers in the open nodes; past that, the search goes depth first
_DEPTH = 4000
ORDER, ROWS, FORMS, LIMITS, SEPARABLE = range(5)  # the places in `Node.state`


class Program(NamedTuple):
    """A `RateProgram`, with the rates to try first."""

    goal: int
    circuit: float
    resolution: float
    pooled: bool  # whether some floor is shared among parts
    groups: Ints
    sums: Floats
    least: Floats
    slopes: Floats
    prices: Floats
    even: Floats
    seeds: Floats


class Node(NamedTuple):
    """The current order and box."""

    state: Ints
    noise_of: Ints  # for each row of the table, the numbers of its two forms: see `RowTable.forms`
    total_of: Ints
    signal: Floats  # the order's rows by codewords, at a whole budget
    load: Floats  # its rows by parts, in nats for each bit/s/Hz
    heard: Ints  # per row: its form, or -1
    total: Ints  # per row: the form that is its signal plus its own form, or -1
    limits: Floats  # the budgets and the order's own constraints: row @ (powers, 1) ≥ 0
    form: Floats  # forms by codewords
    form_id: Ints
    low: Floats  # the powers, and then the forms
    high: Floats
    point: Floats  # the relaxation's powers, rates, scale and logarithms of the forms
    floor: Floats  # per part
    needed: Floats  # per row: the SINR that the floors need
    top: Floats  # per row: the most that it can carry; and then the largest of those
    score: Floats  # for each of `low`: how much of the bound is owed to its width
    parent: Floats  # the node, while it is split
    spare: Floats  # scratch for one kind of bound, with rows as long as anything here


def pack_program(program: RateProgram, seeds: Floats) -> Program:
    """Pack a program. Each array is a copy, or Numba would compile again for a read-only one."""
    rows = (program.sums, program.least, program.slopes, program.prices, program.even, seeds)
    arrays = [np.array(each, float, order="C") for each in rows]
    scalars = float(program.circuit), float(program.resolution), program.shares_floors
    return Program._make([int(program.goal), *scalars, program.groups.copy(), *arrays])


def workspace(table: RowTable, senders: int, height: int, forms: int) -> tuple[Node, OpenNodes]:
    """Memory for one thread. No order has more rows than `height`, or more `forms`."""
    n, m = table.signal.shape[1], table.load.shape[1]
    size, columns = n + forms, n + m + 1 + forms
    # An open node is its order, `low`, `high`, and the powers at the start of `point`.
    numbers, width = np.zeros(1 + 2 * size + columns), 1 + 2 * size + n
    arrays = [
        np.full(5, -1),
        *table.forms,
        np.zeros((height, n)),
        np.zeros((height, m)),
        *np.zeros((2, height), np.int64),
        np.zeros((senders + height, n + 1)),
        np.zeros((forms, n)),
        np.zeros(forms, np.int64),
        *numbers[1 : 1 + 2 * size].reshape(2, size),
        numbers[1 + 2 * size :],
        np.zeros(m),
        *np.zeros((2, height + 1)),
        np.zeros(size),
        np.zeros(width),
        np.zeros((8, columns)),
    ]
    return Node._make(arrays), open_nodes(numbers[:width], _BEST_FIRST // width, _DEPTH)
