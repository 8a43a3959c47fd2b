"""What every way of searching a set of orders has in common."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from noma_cvx.engines.task import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    OPTIMAL,
    Answer,
    Answers,
    Goal,
    Ray,
    SolverLog,
)
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.orders.order import Order
from noma_cvx.proofs.converses import converse_power
from noma_cvx.search.bisection import Probe, bisect
from noma_cvx.search.settings import Settings


class Search(ABC):
    """The best order of one set, for any channel and ray. Use each from one thread only."""

    engine: ClassVar[str]
    default_tolerance: ClassVar[float]

    def __init__(self, layout: Layout, budgets: Floats, settings: Settings, log: SolverLog) -> None:
        self.layout, self.budgets, self.settings, self.log = layout, budgets, settings, log
        self.tolerance = settings.tolerance or self.default_tolerance
        self.deadline = math.inf  # on the monotonic clock, for all its questions together

    def one(self, goal: Goal, gains: Floats, ray: Ray) -> Answer:
        """Solve one problem."""
        if goal == Goal.SCALE and self.settings.method == "plain":
            return self._algorithm_1(gains, ray)
        return self._one(goal, gains, ray)

    @abstractmethod
    def _one(self, goal: Goal, gains: Floats, ray: Ray) -> Answer: ...

    def many(self, goal: Goal, gains: Floats, ray: Ray) -> Answers:
        """Solve many. `gains` has a leading axis, of length one if the problems share it."""
        answers = Answers.blank(count_problems(gains, ray), len(self.layout.codewords), [])
        self.fill(answers, range(len(answers.status)), goal, gains, ray)
        return answers

    def fill(
        self, answers: Answers, problems: range | list[int], goal: Goal, gains: Floats, ray: Ray
    ) -> None:
        """Solve some of many problems one by one, into `answers`."""
        index: dict[Order, int] = {}
        for k in problems:
            answer = self.one(goal, gains[k if len(gains) > 1 else 0], ray[k])
            answers.status[k], answers.value[k] = answer.status, answer.value
            answers.bound[k] = answer.bound
            if answer.order is not None:
                if answer.order not in index:
                    if answer.order not in answers.orders:
                        answers.orders.append(answer.order)
                    index[answer.order] = answers.orders.index(answer.order)
                answers.order[k], answers.powers[k] = index[answer.order], answer.powers

    def tight_constraints(self, powers: Floats) -> list[str]:
        """Which of the user's CVXPY constraints bind at these powers."""
        return []

    def scale_range(self, gains: Floats, ray: Ray) -> tuple[float, float, float]:
        """A scale that nothing passes, a first guess, and the absolute tolerance."""
        demand = self.layout.wanted @ ray.direction
        alone = demand[demand > 0] * math.log(2) / np.log1p(gains @ self.budgets)[demand > 0]
        ceiling = (1 + 1e-14) / float(alone.max())
        # Below this a scale counts as zero. A user's constraint can force that, at 0 W.
        nothing = (1e-8 if self.settings.constraints else 1e-20) * ceiling
        slack = self.tolerance * (float(ray.resolution) + nothing)
        # The guess is time sharing, which is exact at low SNR.
        return ceiling, 1 / float(alone.sum()), slack

    def converse_scale(self, gains: Floats, ray: Ray, tolerance: float) -> float:
        """The scale that no code at all can pass. For one transmitter only."""

        def oracle(scale: float) -> Probe[None]:
            power = float(converse_power(self.layout, 1 / gains[:, 0], ray.at(scale)))
            share = power / float(self.budgets[0])
            return Probe(share <= 1, -math.log(share) if share > 0 else None)

        ceiling, guess, _ = self.scale_range(gains, ray)
        return bisect(oracle, 0.0, ceiling, tolerance=tolerance, guess=guess).high

    def graded(self, best: Answer, bound: float, slack: float = 0.0) -> Answer:
        """`best` with its bound, and optimal if that is within the tolerance."""
        allowed = (self.tolerance * best.value + slack) * (1 + 1e-3)
        status = OPTIMAL if abs(bound - best.value) <= allowed else FEASIBLE
        return Answer(status, best.value, bound, best.order, best.powers)

    def _algorithm_1(self, gains: Floats, ray: Ray) -> Answer:
        """The paper's bisection: halve the range, and ask the whole set at each midpoint."""

        def oracle(scale: float) -> Probe[Answer]:
            answer = self._one(Goal.ANY, gains, Ray.fixed(ray.at(scale)))
            return Probe({INFEASIBLE: False, FAILED: None}.get(answer.status, True), None, answer)

        start = oracle(0.0)
        assert start.witness
        if not start.feasible:
            return start.witness
        ceiling, _, slack = self.scale_range(gains, ray)
        found = bisect(
            oracle, 0.0, ceiling, tolerance=self.tolerance, absolute_tolerance=slack, method="plain"
        )
        last = found.witness or start.witness
        return self.graded(
            Answer(OPTIMAL, found.low, np.nan, last.order, last.powers), found.high, slack
        )


def count_problems(gains: Floats, ray: Ray) -> int:
    """How many problems the arrays describe."""
    lengths = [len(gains), *(len(vector) for vector in ray.vectors if vector.ndim > 1)]
    return max(lengths) if all(lengths) else 0
