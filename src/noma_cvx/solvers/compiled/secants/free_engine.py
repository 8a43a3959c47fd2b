"""The Python side of the compiled search over free rates."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from noma_cvx.solvers.compiled import runner
from noma_cvx.solvers.compiled.engine import CompiledEngine
from noma_cvx.solvers.compiled.secants.exploring import Work, explore
from noma_cvx.solvers.compiled.secants.memory import pack_program, workspace
from noma_cvx.solvers.compiled.simplex import tableau
from noma_cvx.solvers.task import Answers, Effort, FreeTask
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable

_WORK_PER_STEP = 10_000  # some tens of milliseconds, between looks at the clock
_SLICE = 256
_LONG_NODE = 30_000  # rows times columns, from which one node can take a tenth of a second
_TO_FINISH = 0.4  # seconds, for the current node when the time is up
_MOST_FORMS = 2500  # with more, the first node takes gigabytes and many minutes


class CompiledFreeEngine(CompiledEngine):
    """The orders of one table, with the rates free."""

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats, threads: int) -> None:
        super().__init__(table, layout, budgets)
        self._table, self._threads = table, threads
        self._forms = max(len(set(table.forms[0][own].tolist())) for own in table.rows_of)

    def warm_up(self, task: FreeTask) -> None:
        """Compile the kernel, on a problem that is settled already."""
        if not explore.overloads:  # type: ignore[attr-defined]
            settled = replace(task[0], reached=np.zeros(1), ceiling=np.zeros(1))
            self._search(settled, lambda: 0.0, 0, math.inf)

    def best(self, task: FreeTask, seconds: Callable[[], float]) -> Answers:
        columns = self._forms + sum(self._table.load.shape[1:] + self._table.signal.shape[1:])
        is_long = self._table.height * columns > _LONG_NODE
        return self._search(task, seconds, self._forms, _TO_FINISH if is_long else math.inf)

    def _search(
        self, task: FreeTask, seconds: Callable[[], float], forms: int, halt_after: float
    ) -> Answers:
        n, m = self._table.signal.shape[1], self._table.load.shape[1]
        count, idle = len(task.gains), np.zeros((1, m))
        gains = self._gains(task.gains)
        answers = Answers.blank(count, n, list(self._orders), m)
        if forms > _MOST_FORMS:
            return replace(answers, bound=task.ceiling)
        answers.value[:], answers.bound[:] = task.reached, -np.inf
        program = pack_program(task.program, task.seeds)
        effort = Effort._make(map(float, task.effort))

        def start(span: slice, halt: Ints) -> runner.Step:
            v, nodes = workspace(
                self._table, len(self._receivers.budgets), self._rows.height, forms
            )
            relaxation = tableau(len(v.point) + 1, len(v.point), halt)
            own = (*self._memory(halt), relaxation, v, np.zeros((n, n)))
            work = Work(self._receivers, self._rows, program, *own)
            given, out = self._slice([gains, idle, idle, idle], answers, span)
            ceilings, progress = np.array(task.ceiling[span], float), np.zeros(3, np.int64)
            return partial(
                explore, work, nodes, given, ceilings, effort, out, progress, _WORK_PER_STEP
            )

        size = min(count // (4 * self._threads) + 1 if self._threads > 1 else count, _SLICE)
        size = size if halt_after == math.inf else 1  # a flag halts all of a slice
        runner.run(start, count, seconds, size, self._threads, halt_after=halt_after)
        return answers
