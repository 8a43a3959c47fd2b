"""A `Problem` around one block, as the objective of `solve` and of the studies."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError, at_key, quoted
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.user_constraints import build_constraints
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.problem import Problem
from noma_cvx.objectives.own.variables import BlockVariable
from noma_cvx.objectives.results import Result
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import STATUSES, Answer, Answers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, carriers_of, layout_of, link_of
from noma_cvx.system.orders.order import make_order
from noma_cvx.system.orders.sets import Orders
from noma_cvx.system.rule.demands import Fair, Posed, program_for
from noma_cvx.system.rule.rate_program import Goal

FINE = 1e-7  # the gap of a search over carriers that ends within a few nodes


class OwnProblem(Objective):
    """A user's function from a block to a problem. Its first problem shows the sense."""

    name, title, unit, usual_split = "problem", "Objective", "", "free"

    def __init__(self, function: Callable[[Block], Problem], system: System, orders: Orders):
        self._function, goal = function, pose(function, system, orders)[1].objective
        self.sense = "max" if isinstance(goal, cp.Maximize) else "min"
        self.least = 0.0 if goal.expr.is_nonneg() else -np.inf

    def demand(self, system: System) -> Posed:
        """Any rates that meet the minimum rates."""
        free = replace(program_for(system, Goal.SUM), prices=np.ones(len(layout_of(system).parts)))
        return Posed(free, pose=partial(pose, self._function, sense=self.sense))


def pose(
    function: Callable[[Block], Problem],
    system: System,
    orders: Orders,
    constraints: Constraints | None = None,
    sense: str | None = None,
) -> tuple[Block, Problem]:
    """A block, and the function's problem around it with any further `constraints`."""
    block = Block(system, orders)
    with at_key("objective"):
        problem = function(block)
    if not (isinstance(problem, Problem) and any(c is block for c in problem.constraints)):
        raise InputError(
            f"objective: the function gave {quoted(problem)}. It must return an nc.Problem that "
            "lists the block among its constraints."
        )
    if sense and (sense == "max") != isinstance(problem.objective, cp.Maximize):
        raise InputError("objective: the function both maximises and minimises. Keep to one.")
    if constraints:
        more = build_constraints(constraints, block.power).values()
        problem = Problem(problem.objective, [*problem.constraints, *more])
    return block, problem


def solved(
    problem: Problem, settings: Settings, demand: Posed, system: System, channel: Gains
) -> Result:
    """A blocked user makes a geometric mean zero, and no dual solution shows that."""
    if not (isinstance(demand, Fair) and _leaves_out_a_user(demand, system, channel)):
        needed = demand.counts if isinstance(demand, Fair) else np.zeros(0)
        return with_every_rate(problem, needed, settings, FINE if carriers_of(system) else 1.0)
    return _at_zero(problem)._solve(settings)


def with_every_rate(
    problem: Problem, needed: Floats, settings: Settings, fine: float = 1.0
) -> Result:
    """For a merit that is zero unless each `needed` row of parts has a rate, and so a carrier."""
    block, end = problem._blocks[0], time.monotonic() + settings.time_limit
    block._needed = needed
    result, block._needed = problem._solve(settings, fine), ()
    if not (result.status == "infeasible" and block._link and len(needed)):
        return result
    return _at_zero(problem)._solve(replace(settings, time_limit=max(end - time.monotonic(), 0)))


def _at_zero(problem: Problem) -> Problem:
    """Without the objective, or what defines its own variables."""
    own = {v.id for v in problem.objective.variables() if not isinstance(v, BlockVariable)}
    rest = [c for c in problem.constraints if isinstance(c, Block) or own.isdisjoint(_ids(c))]
    return Problem(cp.Maximize(0), rest)


def _leaves_out_a_user(demand: Fair, system: System, channel: Gains) -> bool:
    layout = replace(layout_of(system), link=link_of(system))
    heard = layout.link.gains(layout, channel)[:, layout.columns] @ layout.carrying.T > 0
    return not demand.worth(np.min(heard >= layout.wanted, axis=0).astype(float))


def _ids(constraint: cp.Constraint) -> list[int]:
    return [variable.id for variable in constraint.variables()]


def answers_to_problem(plan: Plan, demand: Posed, gains: Gains) -> Answers:
    """The problem is compiled once, and each channel has the whole time limit."""
    layout, settings = plan.layout, plan.settings
    block, problem = demand.pose(plan.system, plan.asked, settings.constraints)
    answers = Answers.blank(len(gains), len(layout.codewords), [], len(layout.parts))
    far: Any = max if isinstance(problem.objective, cp.Maximize) else min
    for k, block._channel in enumerate(gains):
        result = solved(problem, settings, demand, plan.system, block._channel)
        answer = Answer(STATUSES.index(result.status), result.value, far(result.bounds))
        if spread := block._spread:
            watts, rates = (
                block._layout.link.watts(spread.sent).sum(axis=0),
                spread.rates.sum(axis=0),
            )
            answer = replace(answer, order=make_order({}), powers=watts, rates=rates, spread=spread)
        elif block._found:
            ((_, order, point),) = block._found
            phases = None if result.phases is None else np.array(result.phases)
            answer = replace(answer, order=order, rates=point.rates, phases=phases)
            answer = answer.sending(layout.link, point.sent)
        answers[k] = answer
        plan.log.used |= dict.fromkeys(filter(None, (result.solver or "").split(", ")))
    return answers
