"""The Python side of the compiled search over free rates: memory, threads and the clock."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from noma_cvx.engines.compiled.engine import CompiledEngine, in_threads
from noma_cvx.engines.compiled.listing import Outcomes, Problems
from noma_cvx.engines.compiled.secants.exploring import Work, explore
from noma_cvx.engines.compiled.secants.memory import DRAW, ask_of, workspace
from noma_cvx.engines.compiled.simplex import tableau
from noma_cvx.engines.task import Answers, Effort, FreeTask
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.catalogue import admits
from noma_cvx.model.rows import RowTable

_NODES_PER_CALL = 10_000  # some tens of milliseconds, between looks at the clock
_SLICE = 256


class CompiledFreeEngine(CompiledEngine):
    """The orders of one table, with the rates free."""

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats, threads: int) -> None:
        super().__init__(table, layout, budgets)
        self._table, self._threads = table, threads

    def warm_up(self, task: FreeTask) -> None:
        """Compile the kernel, on a problem that is settled already."""
        if not explore.signatures:  # type: ignore[attr-defined]
            self.best(replace(task[0], reached=np.zeros(1), ceiling=np.zeros(1)), lambda: 0.0)

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        """Each problem's bound, and a point if one passes `reached`. `seconds` is for each."""
        count, (n, m) = len(task.gains), (self._table.signal.shape[1], self._table.load.shape[1])
        answers = Answers.blank(count, n, list(self._orders), m)
        outputs = (answers.status, answers.value, answers.bound, answers.order, answers.powers)
        ask, effort = ask_of(task.program, task.seeds), Effort._make(map(float, task.effort))

        def work(span: slice, stopped: Callable[[], bool]) -> None:
            v, best, pool = workspace(self._table, self._rows)
            own = (tableau(len(v.point) + 1, len(v.point)), v, best, np.zeros((n, n)))
            memory = Work._make([self._receivers, self._rows, ask, *self._memory(), *own])
            gains, idle = np.array(task.gains[span], float, order="C"), np.zeros((1, m))
            admitted = admits(self._rows.rankings.tolist(), gains).copy()
            given = Problems(gains, idle, idle, idle, admitted)
            out = Outcomes(*(output[span] for output in outputs))  # type: ignore[arg-type]
            limits = np.column_stack([task.reached[span], task.ceiling[span]])
            arguments = (memory, pool, given, limits, effort, out, answers.rates[span])
            draw, deadline = -1, 0.0
            while pool.state[DRAW] < len(gains) and not stopped():
                if fresh := draw != pool.state[DRAW]:
                    draw, deadline = pool.state[DRAW], time.monotonic() + seconds()
                explore(*arguments, _NODES_PER_CALL, not fresh and time.monotonic() >= deadline)

        size = count // (4 * self._threads) + 1 if self._threads > 1 else count
        in_threads(work, count, min(size, _SLICE), self._threads)
        return answers
