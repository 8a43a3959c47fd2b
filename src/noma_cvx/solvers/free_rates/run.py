"""What the searches over free rates in Python share, on top of the best-first driver."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace

from noma_cvx.solvers.branching import BestFirst, N
from noma_cvx.solvers.task import FAILED, Answer, Answers, FreeTask
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rate_program import Goal


class Run(BestFirst[N]):
    """One problem and its incumbent."""

    finest = 0.0  # the least gap that is proved without being asked for
    weight: int  # of a node in the node budget, which counts those of the compiled engine

    def __init__(self, task: FreeTask, seconds: float) -> None:
        super().__init__(seconds)
        self._task, self._program, self._gains = task, task.program, task.gains[0]
        self._effort = task.effort._replace(fine=max(task.effort.fine, self.finest))
        self._best, self._ceiling = Answer(FAILED, float(task.reached[0])), float(task.ceiling[0])

    @property
    def target(self) -> float:
        found = self._best.order is not None
        if found and self._program.goal == Goal.ANY:
            return math.inf
        return self._task.target(
            self._best.value, self._effort.gap(self.nodes * self.weight, found)
        )

    @abstractmethod
    def plant(self) -> None:
        """Add the roots, and look for a first incumbent."""

    def answer(self) -> Answer:
        """The bound, and a point if one passes what the task had reached."""
        self.plant()
        bound = min(self.run(), self._ceiling)
        return replace(self._best, bound=max(bound, self._best.value))


def in_turn(layout: Layout, task: FreeTask, run: Callable[[FreeTask], Run[N]]) -> Answers:
    """The answer of a run for each of a task's problems."""
    answers = Answers.blank(len(task.gains), len(layout.codewords), [], len(layout.parts))
    for k in range(len(task.gains)):
        answers[k] = run(task[k]).answer()
    return answers
