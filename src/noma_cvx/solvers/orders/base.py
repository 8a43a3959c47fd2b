"""What every way of searching a set of orders has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

from noma_cvx.checks.converses import converse_for, times_alone
from noma_cvx.solvers.bisection import Probe, bisect
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import (
    FAILED,
    FEASIBLE,
    INFEASIBLE,
    NO_SCALE,
    OPTIMAL,
    Answer,
    Answers,
    SolverLog,
)
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal

ENOUGH = 1e-7  # by default, bounds this near are optimal where rounding hides a finer proof


@dataclass(frozen=True, eq=False)
class Context:
    """What all the searches of one plan share."""

    layout: Layout
    budgets: Floats
    settings: Settings
    log: SolverLog
    clock: Clock


class Search(ABC):
    """The best order of one set, for any channel and ray. Use each from one thread only."""

    default_tolerance: ClassVar[float]
    chooses_rates: ClassVar[bool] = False  # or else they are those of the ray

    def __init__(self, context: Context, enough: float = ENOUGH) -> None:
        self.layout, self.budgets, self.settings = context.layout, context.budgets, context.settings
        self.context, self.converse = context, converse_for(context.layout, context.budgets)
        self.tolerance = self.settings.tolerance or self.default_tolerance
        self.enough = self.settings.tolerance or enough

    def warm_up(self, gains: Gains) -> None:  # noqa: B027
        """Compile what has to be, with the clock paused."""

    def seconds_allowed(self) -> float:
        """For one question to an engine: the time limit, or what the problem has left of it."""
        return self.context.clock.allowance(self.settings.time_limit)

    def one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        """Solve one problem."""
        if not self._halves(goal, ray):
            return self._one(goal, gains, ray)
        self.warm_up(gains)
        with self.context.clock.within(self.settings.time_limit):
            return self._algorithm_1(gains, ray)

    def _halves(self, goal: Goal, ray: Ray) -> bool:
        """Whether the scale is found by plain bisection."""
        return goal == Goal.SCALE and self.settings.method == "plain"

    @abstractmethod
    def _one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer: ...

    def many(self, goal: Goal, gains: Gains, ray: Ray) -> Answers:
        """Solve many. `gains` has a leading axis, of length one if the problems share it."""
        parts = len(self.layout.parts) * self.chooses_rates
        answers = Answers.blank(count_problems(gains, ray), len(self.layout.codewords), [], parts)
        for k in range(len(answers.status)):
            if k and self.context.clock.is_over:
                break
            answers[k] = self.one(goal, gains[k if len(gains) > 1 else 0], ray[k])
        return answers

    def scale_range(self, gains: Gains, ray: Ray) -> tuple[float, float, float]:
        """A scale that nothing passes, a first guess, and the absolute tolerance."""
        alone = times_alone(self.layout, gains, self.budgets, ray.direction)
        ceiling = (1 + 1e-14) / float(alone.max())
        slack = self.tolerance * (float(ray.resolution) + NO_SCALE * ceiling)
        # The guess is time sharing, which is exact at low SNR.
        return ceiling, 1 / float(alone.sum()), slack

    def loosest(self, goal: Goal, gains: Gains, ray: Ray) -> tuple[float, float]:
        """The bound that holds before any search, and the absolute tolerance."""
        return self.scale_range(gains, ray)[::2] if goal.raises_rates else (0.0, 0.0)

    def graded(self, best: Answer, bound: float, slack: float = 0.0) -> Answer:
        """`best` with its bound, and optimal if that is within the tolerance."""
        allowed = (self.tolerance * best.value + slack) * self.enough / self.tolerance * (1 + 1e-3)
        status = OPTIMAL if abs(bound - best.value) <= allowed else FEASIBLE
        return replace(best, status=status, bound=bound)

    def _algorithm_1(self, gains: Gains, ray: Ray) -> Answer:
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
        return self.graded(replace(last, value=found.low), found.high, slack)


class BatchSearch(Search):
    """One whose `many` does the work itself, for the questions that it need not halve."""

    def _halves(self, goal: Goal, ray: Ray) -> bool:
        # Kernels and programs follow only straight rays.
        return super()._halves(goal, ray) or (goal == Goal.SCALE and not ray.is_straight)

    def _one(self, goal: Goal, gains: Gains, ray: Ray) -> Answer:
        return self.many(goal, gains[None], ray)[0]


def count_problems(gains: Gains, ray: Ray) -> int:
    """How many problems the arrays describe."""
    lengths = [len(gains), *(len(vector) for vector in ray.vectors if vector.ndim > 1)]
    return max(lengths) if all(lengths) else 0
