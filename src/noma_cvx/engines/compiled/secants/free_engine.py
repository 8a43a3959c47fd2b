"""The Python side of the compiled search over free rates: memory, threads and the clock."""

import time
from collections.abc import Callable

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

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats) -> None:
        super().__init__(table, layout, budgets)
        self._table = table

    def best(self, task: FreeTask, seconds: Callable[[], float], threads: int) -> Answers:
        """Each problem's merit and bound, with no status yet. `seconds` is for each problem."""
        count, (n, m) = len(task.gains), (self._table.signal.shape[1], self._table.load.shape[1])
        answers = Answers.blank(count, n, list(self._orders), m)
        outputs = (answers.status, answers.value, answers.bound, answers.order, answers.powers)
        ask = ask_of(task.program, task.seeds)
        effort = Effort._make(map(float, task.effort))

        def work(span: slice, stopped: Callable[[], bool]) -> None:
            v, best, pool = workspace(self._table, self._rows)
            relaxation = tableau(len(v.point) + 1, len(v.point))
            memory = Work(
                self._receivers, self._rows, ask, *self._memory(), relaxation, v, best, np.zeros((n, n))
            )
            gains, idle = np.array(task.gains[span], float, order="C"), np.zeros((1, m))
            given = Problems(gains, idle, idle, idle, admits(self._rows.rankings.tolist(), gains).copy())
            out = Outcomes(*(output[span] for output in outputs))  # type: ignore[arg-type]
            limits = np.column_stack([task.reached[span], task.ceiling[span]])
            arguments = (memory, pool, given, limits, effort, out, answers.rates[span])
            explore(*arguments, 0, False)  # compiling is not on the clock
            draw, deadline = -1, 0.0
            while pool.count[DRAW] < len(gains) and not stopped():
                fresh = draw != pool.count[DRAW]
                if fresh:
                    draw, deadline = pool.count[DRAW], time.monotonic() + seconds()
                explore(*arguments, _NODES_PER_CALL, not fresh and time.monotonic() >= deadline)

        in_threads(work, count, min(_SLICE, count // (4 * threads) + 1) if threads > 1 else count, threads)
        return answers
