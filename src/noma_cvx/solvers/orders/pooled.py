"""A search along rays that puts each question to a search over programs of rates."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from noma_cvx.solvers.orders.base import BatchSearch, Context
from noma_cvx.solvers.task import Answers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal, RateProgram


class Programs(Protocol):
    """What `PooledSearch` needs of a search."""

    def warm_up(self, gains: Gains) -> None: ...

    def many(self, program: RateProgram, gains: Gains) -> Answers: ...


class PooledSearch(BatchSearch):
    """A ray where only the sums over some pools count. Each question becomes a program."""

    default_tolerance = 1e-7
    chooses_rates = True

    def __init__(self, context: Context, pools: Floats, search: Programs) -> None:
        super().__init__(context, Goal.SCALE.default_gap)
        self._search, self._pools = search, pools

    def warm_up(self, gains: Gains) -> None:
        self._search.warm_up(gains)

    def many(self, goal: Goal, gains: Gains, ray: Ray) -> Answers:
        if self._halves(goal, ray) or any(vector.ndim > 1 for vector in ray.vectors):
            return super().many(goal, gains, ray)
        program = ray.program(goal, self._pools)
        return in_own_unit(program, self._search.many(program, gains))


def in_own_unit(program: RateProgram, answers: Answers) -> Answers:
    """With a power in place of its negative, and with no more rate than a scale asks for."""
    if not program.goal.raises_rates:
        return replace(answers, value=0.0 - answers.value, bound=0.0 - answers.bound)
    for k in np.flatnonzero(answers.order >= 0) if program.goal == Goal.SCALE else ():
        answers.rates[k] = program.trimmed(answers.rates[k], answers.value[k])
    return answers
