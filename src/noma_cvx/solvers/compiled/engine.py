"""The compiled engine's Python side: memory, and threads over the problems."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import repeat
from threading import Event
from typing import ClassVar

import numpy as np

from noma_cvx.solvers.compiled.listing import Outcomes, Problems, best_orders
from noma_cvx.solvers.compiled.one_order import Scratch
from noma_cvx.solvers.compiled.packing import UNROLLED, pack, width_of
from noma_cvx.solvers.compiled.receivers import Receivers, pack_receivers
from noma_cvx.solvers.compiled.simplex import Tableau, tableau
from noma_cvx.solvers.task import Answers
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.catalogue import admits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable

_WORK_PER_SLICE = (
    16_000_000  # rows times columns squared: a fraction of a second, so Ctrl-C is heard
)
_LEAST_SECONDS = 0.3  # for a first point, however late it is
_FEWEST = 4  # where no more problems fit in a slice, each one is watched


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


def watched(kernel: Callable[[], None], halt: Ints, is_late: Callable[[], bool]) -> None:
    """Run a long kernel beside this thread, and raise its flag when it is late or at Ctrl-C."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(kernel)
        try:
            while not (wait([running], timeout=0.02).done or is_late()):
                pass
        finally:
            halt[0] = not running.done()
    running.result()


class CompiledEngine:
    """The orders of one table, solved for many channels or rays at once."""

    _compiled: ClassVar[set[bool]] = set()

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats) -> None:
        self._orders, self._width = table.orders, width_of(layout)
        self._receivers, self._rows = pack_receivers(layout, budgets), pack(table, layout)
        self.halted: set[int] = set()  # the problems of the last run that ran out of time

    def compile(self) -> None:
        """Load or compile the kernel, which has no problem to solve."""
        if (unrolled := self._width == UNROLLED) not in self._compiled:
            users, parts = self._receivers.wanted.shape
            gains = np.zeros((0, users, len(self._receivers.budgets)))
            arrays, none = [gains, *np.zeros((3, 0, parts))], Answers.blank(0, 0, [])
            self._call(Goal.ANY, arrays, (0.0, 0.0), none, slice(0))[0]()
            self._compiled.add(unrolled)

    def run(
        self,
        goal: Goal,
        gains: Floats,
        ray: Ray,
        tolerances: tuple[float, float],
        threads: int,
        seconds: Callable[[], float] = lambda: math.inf,
    ) -> Answers:
        """Solve each problem. One that it cannot settle in its `seconds` is FEASIBLE or FAILED."""
        arrays = [gains, *map(np.atleast_2d, ray.vectors)]
        count = max(map(len, arrays)) if all(map(len, arrays)) else 0
        answers = Answers.blank(count, len(self._receivers.sender), list(self._orders))
        size = _WORK_PER_SLICE // ((len(self._rows.members) + 50) * self._width**2)
        self.halted = set()

        def work(span: slice, stopped: Callable[[], bool]) -> None:
            if not (allowed := seconds()) and span.start:
                self.halted.update(range(count)[span])
                return
            kernel, halt = self._call(goal, arrays, tolerances, answers, span)
            if size > _FEWEST:
                kernel()
                return
            end = time.monotonic() + max(allowed, _LEAST_SECONDS)
            watched(kernel, halt, lambda: stopped() or time.monotonic() >= end)
            self.halted.update([span.start] * halt[0])

        in_threads(work, count, min(size, count // threads + 64) if size > _FEWEST else 1, threads)
        return answers

    def _call(
        self,
        goal: Goal,
        arrays: list[Floats],
        tolerances: tuple[float, float],
        answers: Answers,
        span: slice,
    ) -> tuple[Callable[[], None], Ints]:
        """The kernel's call for a slice of the problems, and the flag that halts it."""
        # Copies: Numba would compile again for an array that is read-only or strided.
        own = [np.array(a[span] if len(a) > 1 else a, float, order="C") for a in arrays]
        given = Problems._make([*own, admits(self._rows.rankings.tolist(), own[0]).copy()])
        unrolled = (0,) * UNROLLED if self._width == UNROLLED else ()
        outputs = (answers.status, answers.value, answers.bound, answers.order, answers.powers)
        out = Outcomes(*(output[span] for output in outputs))  # type: ignore[arg-type]
        packed, (w, t) = (self._receivers, self._rows), self._memory()
        call = partial(best_orders, unrolled, int(goal), tolerances, *packed, given, out, w, t)
        return call, t.halt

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
