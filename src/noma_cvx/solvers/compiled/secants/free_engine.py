"""The Python side of the compiled search over free rates: memory, threads and the clock."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from noma_cvx.solvers.compiled.engine import CompiledEngine, in_threads, watched
from noma_cvx.solvers.compiled.listing import Outcomes, Problems
from noma_cvx.solvers.compiled.secants.exploring import Work, explore
from noma_cvx.solvers.compiled.secants.memory import DRAW, ask_of, workspace
from noma_cvx.solvers.compiled.simplex import tableau
from noma_cvx.solvers.task import Answers, Effort, FreeTask
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.catalogue import admits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable

_NODES_PER_CALL = 10_000  # some tens of milliseconds, between looks at the clock
_SLICE = 256
_LONG_NODE = 30_000  # rows times columns, from which one node can take a tenth of a second
_TO_FINISH = 0.4  # seconds, for the node in hand when the time is up
_MOST_FORMS = 2500  # with more, the first node takes gigabytes and many minutes


class CompiledFreeEngine(CompiledEngine):
    """The orders of one table, with the rates free."""

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats, threads: int) -> None:
        super().__init__(table, layout, budgets)
        self._table, self._threads = table, threads
        self._forms = max(len(set(table.forms[0][own].tolist())) for own in table.rows_of)

    def warm_up(self, task: FreeTask) -> None:
        """Compile the kernel, on a problem that is settled already."""
        if not explore.signatures:  # type: ignore[attr-defined]
            settled = replace(task[0], reached=np.zeros(1), ceiling=np.zeros(1))
            self._search(settled, lambda: 0.0, 0, watch=False)

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        """Each problem's bound, and a point if one passes `reached`. `seconds` is for each."""
        if self._forms > _MOST_FORMS:
            return replace(self._blank(task), bound=task.ceiling)
        columns = self._forms + sum(self._table.load.shape[1:] + self._table.signal.shape[1:])
        return self._search(
            task, seconds, self._forms, watch=self._table.height * columns > _LONG_NODE
        )

    def _blank(self, task: FreeTask) -> Answers:
        n, m = self._table.signal.shape[1], self._table.load.shape[1]
        return Answers.blank(len(task.gains), n, list(self._orders), m)

    def _search(
        self, task: FreeTask, seconds: Callable[[], float], forms: int, *, watch: bool
    ) -> Answers:
        answers = self._blank(task)
        (count, n), m = answers.powers.shape, answers.rates.shape[1]
        outputs = (answers.status, answers.value, answers.bound, answers.order, answers.powers)
        ask, effort = ask_of(task.program, task.seeds), Effort._make(map(float, task.effort))

        def work(span: slice, stopped: Callable[[], bool]) -> None:
            v, best, pool = workspace(self._table, self._rows, forms)
            w, t = self._memory()
            relaxation = tableau(len(v.point) + 1, len(v.point))._replace(halt=t.halt)
            own = (w, t, relaxation, v, best, np.zeros((n, n)))
            memory = Work._make([self._receivers, self._rows, ask, *own])
            gains, idle = np.array(task.gains[span], float, order="C"), np.zeros((1, m))
            admitted = admits(self._rows.rankings.tolist(), gains).copy()
            given = Problems(gains, idle, idle, idle, admitted)
            out = Outcomes(*(output[span] for output in outputs))  # type: ignore[arg-type]
            limits = np.column_stack([task.reached[span], task.ceiling[span]])
            arguments = (memory, pool, given, limits, effort, out, answers.rates[span])
            draw, deadline = -1, 0.0

            def is_late() -> bool:
                return stopped() or time.monotonic() >= deadline + _TO_FINISH

            while pool.state[DRAW] < len(gains) and not stopped():
                if fresh := draw != pool.state[DRAW]:
                    draw, deadline = pool.state[DRAW], time.monotonic() + seconds()
                give_up = not fresh and time.monotonic() >= deadline
                call = partial(explore, *arguments, _NODES_PER_CALL, give_up)
                watched(call, t.halt, is_late) if watch else call()

        size = count // (4 * self._threads) + 1 if self._threads > 1 else count
        in_threads(work, count, 1 if watch else min(size, _SLICE), self._threads)
        return answers
