"""The compiled engine's Python side: memory, and threads over the problems."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from threading import Event

import numpy as np

from noma_cvx.engines.compiled.listing import Outcomes, Problems, best_orders
from noma_cvx.engines.compiled.one_order import Scratch
from noma_cvx.engines.compiled.packing import UNROLLED, pack, width_of
from noma_cvx.engines.compiled.receivers import Receivers, pack_receivers
from noma_cvx.engines.compiled.simplex import Tableau, tableau
from noma_cvx.engines.task import Answers
from noma_cvx.model.demands import Ray
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.catalogue import admits
from noma_cvx.model.rate_program import Goal
from noma_cvx.model.rows import RowTable

_ROWS_PER_SLICE = 1_000_000  # a slice takes some tens of milliseconds, so Ctrl-C is heard


def budget_tableau(receivers: Receivers, rows: int, n: int) -> Tableau:
    """A tableau with the budgets in place, whose cost is the share of all budgets together."""
    t = tableau(len(receivers.budgets) + rows, n)
    t.cost[:] = 1.0
    t.cost[: len(receivers.sender)] = receivers.budgets[receivers.sender] / receivers.budgets.sum()
    t.matrix[n + receivers.sender, np.arange(len(receivers.sender))] = -1.0
    t.rhs[n : n + len(receivers.budgets)] = -1.0
    return t


def in_threads(
    work: Callable[[slice, Callable[[], bool]], None], count: int, size: int, threads: int
) -> None:
    """Do `work` on slices of the problems. Its second argument says when to stop early."""
    spans, stop = [slice(start, start + size) for start in range(0, count, size or 1)], Event()
    if threads == 1 or len(spans) < 2:
        for span in spans:
            work(span, stop.is_set)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work, spans, repeat(stop.is_set)))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class CompiledEngine:
    """The orders of one table, solved for many channels or rays at once."""

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats) -> None:
        self._orders, self._width = table.orders, width_of(layout)
        self._receivers, self._rows = pack_receivers(layout, budgets), pack(table, layout)

    def run(
        self, goal: Goal, gains: Floats, ray: Ray, tolerances: tuple[float, float], threads: int
    ) -> Answers:
        """Solve each problem. One that it cannot settle is FEASIBLE or FAILED."""
        arrays = [gains, *map(np.atleast_2d, ray.vectors)]
        count = max(map(len, arrays)) if all(map(len, arrays)) else 0
        answers = Answers.blank(count, len(self._receivers.sender), list(self._orders))
        outputs = (answers.status, answers.value, answers.bound, answers.order, answers.powers)
        size = max(1, min(_ROWS_PER_SLICE // (len(self._rows.members) + 50), count // threads + 64))

        def work(span: slice, _: object) -> None:
            # Copies: Numba would compile again for an array that is read-only or strided.
            own = [np.array(a[span] if len(a) > 1 else a, float, order="C") for a in arrays]
            given = Problems._make([*own, admits(self._rows.rankings.tolist(), own[0]).copy()])
            unrolled = (0,) * UNROLLED if self._width == UNROLLED else ()
            out = Outcomes(*(output[span] for output in outputs))  # type: ignore[arg-type]
            packed = (self._receivers, self._rows)
            best_orders(unrolled, int(goal), tolerances, *packed, given, out, *self._memory())

        in_threads(work, count, size, threads)
        return answers

    def _memory(self) -> tuple[Scratch, Tableau]:
        receivers, rows, n = self._receivers, self._rows, self._width
        t = budget_tableau(receivers, int(np.diff(rows.starts).max()), n)
        budget = np.zeros(n)
        budget[: len(receivers.sender)] = receivers.budgets[receivers.sender]
        users, parts = receivers.wanted.shape
        scratch = Scratch(
            snr=np.zeros((users, n)),
            per_snr=np.zeros((users, n)),
            budget=budget,
            offset_errors=np.zeros(len(rows.own_constants)),
            slopes=np.zeros(parts),
            lower=np.zeros(n),
            offsets=np.zeros(len(rows.own_constants)),
            ray=np.zeros((3, parts)),
            rates=np.zeros(parts),
            thresholds=np.zeros(len(rows.loads)),
            growths=np.zeros(len(rows.loads)),
            row_growth=np.zeros(len(t.rhs)),
            pressure=np.zeros(n),
            best=np.zeros(n),
            unknown_rates=np.zeros(n),
            group=np.zeros(n, np.int64),
        )
        return scratch, t
