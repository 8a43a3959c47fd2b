"""The Python side of the compiled search over a list of orders."""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from noma_cvx.solvers.compiled import runner
from noma_cvx.solvers.compiled.listing import Outcomes, Problems, best_orders
from noma_cvx.solvers.compiled.one_order import Scratch
from noma_cvx.solvers.compiled.packing import UNROLLED, pack, width_of
from noma_cvx.solvers.compiled.receivers import Receivers, pack_receivers
from noma_cvx.solvers.compiled.simplex import Tableau, tableau
from noma_cvx.solvers.orders.base import count_problems
from noma_cvx.solvers.task import Answers
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.catalogue import admits
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable

_WORK_PER_SLICE = 16_000_000  # rows times columns squared: a fraction of a second
_LEAST_SECONDS = 0.3  # for a first point, however late it is
_FEWEST = 4  # where no more problems fit in a slice, each one can be halted
_Slice = tuple[Problems, Outcomes]


def budget_tableau(receivers: Receivers, rows: int, n: int, halt: Ints | None = None) -> Tableau:
    """A tableau with the budgets in place, whose cost is the share of all budgets together."""
    t = tableau(len(receivers.budgets) + rows, n, halt)
    t.cost[:] = 1.0
    t.cost[: len(receivers.sender)] = receivers.budgets[receivers.sender] / receivers.budgets.sum()
    for c, sender in enumerate(receivers.sender.tolist()):
        t.matrix[n + sender, c] = -1.0
    t.rhs[n : n + len(receivers.budgets)] = -1.0
    return t


class CompiledEngine:
    """The orders of one table, solved for many channels or rays at once."""

    _compiled: ClassVar[set[bool]] = set()

    def __init__(self, table: RowTable, layout: Layout, budgets: Floats) -> None:
        self._orders, self._width = table.orders, width_of(layout)
        self._gains = layout.gains
        self._receivers, self._rows = pack_receivers(layout, budgets), pack(table, layout)

    def compile(self) -> None:
        """Load or compile the kernel, which has no problem to solve."""
        if (unrolled := self._width == UNROLLED) not in self._compiled:
            users, parts = self._receivers.wanted.shape
            gains = np.zeros((0, users, len(self._receivers.budgets)))
            arrays, none = [gains, *np.zeros((3, 0, parts))], Answers.blank(0, 0, [])
            self._solve(Goal.ANY, (0.0, 0.0), self._slice(arrays, none, slice(0)), None)
            self._compiled.add(unrolled)

    def run(
        self,
        goal: Goal,
        gains: Floats,
        ray: Ray,
        tolerances: tuple[float, float],
        threads: int,
        seconds: Callable[[], float],
    ) -> tuple[Answers, set[int]]:
        """Each problem's answer, and those that were halted as their `seconds` ran out."""
        arrays = [self._gains(gains), *map(np.atleast_2d, ray.vectors)]
        count = count_problems(gains, ray)
        answers = Answers.blank(count, len(self._receivers.sender), list(self._orders))
        size = _WORK_PER_SLICE // ((len(self._rows.members) + 50) * self._width**2)
        halted: set[int] = set()

        def step(span: slice, halt: Ints, _: bool) -> int:
            if in_time := not span.start or seconds():
                self._solve(goal, tolerances, self._slice(arrays, answers, span), halt)
            if halt[0] or not in_time:
                halted.update(range(count)[span])
            return span.stop - span.start

        runner.run(
            lambda span, halt: partial(step, span, halt),
            count,
            lambda: max(seconds(), _LEAST_SECONDS),
            min(size, count // threads + 64) if size > _FEWEST else 1,
            threads,
            halt_after=math.inf if size > _FEWEST else 0.0,
        )
        return answers, halted

    def _solve(
        self, goal: Goal, tolerances: tuple[float, float], problems: _Slice, halt: Ints | None
    ) -> None:
        unrolled = (0,) * UNROLLED if self._width == UNROLLED else ()
        arrays = (self._receivers, self._rows, *problems, *self._memory(halt))
        best_orders(unrolled, int(goal), tolerances, *arrays)

    def _slice(self, arrays: list[Floats], answers: Answers, span: slice) -> _Slice:
        # Copies: Numba would compile again for an array that is read-only or strided.
        own = [np.array(a[span] if len(a) > 1 else a, float, order="C") for a in arrays]
        given = Problems._make([*own, admits(self._rows.rankings, own[0]).copy()])
        return given, Outcomes._make(getattr(answers, name)[span] for name in Outcomes._fields)

    def _memory(self, halt: Ints | None) -> tuple[Scratch, Tableau]:
        receivers, rows, n = self._receivers, self._rows, self._width
        t = budget_tableau(receivers, rows.height, n, halt)
        budget = np.zeros(n)
        budget[: len(receivers.sender)] = receivers.budgets[receivers.sender]
        users, parts = receivers.wanted.shape
        scratch = Scratch(
            snr=np.zeros((users, n)),
            per_snr=np.zeros((users, n)),
            error=np.zeros((users, n)),
            law=receivers.law,
            edges=np.zeros(2),
            harms=np.zeros(t.matrix.shape),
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
