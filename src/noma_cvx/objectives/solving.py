"""Solving an objective that is one question to a search, on one channel or on many."""

from dataclasses import dataclass, replace

import numpy as np

from noma_cvx.channels.columns import Channels, gains_from
from noma_cvx.channels.gains import fixed_gains
from noma_cvx.engines.task import FAILED, INFEASIBLE, OPTIMAL, STATUSES, Answer, Answers, Goal, Ray
from noma_cvx.errors import warn
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.orders.order import make_order
from noma_cvx.model.orders.sets import Orders
from noma_cvx.model.system import System
from noma_cvx.objectives.reporting import confirm, report
from noma_cvx.objectives.results import Result, Results
from noma_cvx.proofs.converses import converse_power, is_two_user_capacity
from noma_cvx.search.orders.base import Search, count_problems
from noma_cvx.search.planning import Plan
from noma_cvx.search.settings import Settings


@dataclass(frozen=True, eq=False)
class Objective:
    """A goal along a ray. For a delivery, the value is `work` / scale, in seconds."""

    name: str
    goal: Goal
    ray: Ray
    work: float | Floats | None = None

    def value(self, raw: Floats) -> Floats:
        """The objective's value for a scale or a power."""
        with np.errstate(divide="ignore"):
            return raw if self.work is None else self.work / raw

    def rates(self, raw: Floats) -> Floats:
        """The rates that go with a scale or a power."""
        return self.ray.at(raw if self.goal == Goal.SCALE else raw * 0)


def solve(
    system: System,
    objective: Objective,
    orders: Orders,
    channels: Channels | None,
    settings: Settings,
) -> Result | Results:
    """One result on the system's own channel, or many on `channels`."""
    plan = Plan.make(system, orders, settings, many=channels is not None)
    if channels is None:
        return solve_one(plan, objective, fixed_gains(system))
    results = solve_many(plan, objective, gains_from(system, channels))
    for message in results.warnings:
        warn(message)
    return results


def solve_one(plan: Plan, objective: Objective, gains: Floats) -> Result:
    """Solve, and describe the answer in full."""
    if not plan.layout.parts:
        return nothing_to_send(plan, objective.name)
    search = plan.search()
    answer = search.one(objective.goal, gains, objective.ray)
    if objective.work is not None and answer.value == 0:  # no rate at all: the delivery never ends
        answer = Answer(INFEASIBLE if answer.status == OPTIMAL else FAILED)
    notes = confirm(plan, objective.goal, gains, objective.ray, answer)
    raw = np.array([answer.value, answer.bound])
    value, bound = objective.value(raw).tolist()
    shown = replace(answer, value=value, bound=bound)
    result = report(plan, search, objective.name, gains, shown, objective.rates(raw)[0], notes)
    if answer.powers is None:
        return result
    if objective.work is not None:
        result = replace(result, energy=value * float(answer.powers.sum()))
    if is_two_user_capacity(plan.layout):
        best = float(objective.value(np.array(_at_capacity(search, objective, gains))))
        gap = abs(value - best) / best if best else None
        result = replace(result, capacity=best, capacity_gap=gap)
    return result


def nothing_to_send(plan: Plan, name: str) -> Result:
    """The result when the caches hold all that is wanted."""
    return Result(
        name,
        "optimal",
        0.0,
        (0.0, 0.0),
        make_order(dict.fromkeys(plan.layout.users, ())),
        energy=0.0 if name == "time" else None,
        engine=plan.engine,
        message="Every user already holds all that it wants, so nothing is sent.",
    )


def _at_capacity(search: Search, objective: Objective, gains: Floats) -> float:
    """The scale or the power of the best code that can exist."""

    if objective.goal == Goal.SCALE:
        return search.converse_scale(gains, objective.ray, 1e-13)
    return float(converse_power(search.layout, 1 / gains[:, 0], objective.ray.at(0.0)))


def solve_many(plan: Plan, objective: Objective, gains: Floats) -> Results:
    """Solve on each channel. Its warnings are in the result, and have not been issued."""
    layout, count = plan.layout, count_problems(gains, objective.ray)
    if layout.parts:
        answers = plan.search().many(objective.goal, gains, objective.ray)
        if objective.work is not None:
            endless = answers.value == 0
            answers.status[endless] = np.where(
                answers.status[endless] == OPTIMAL, INFEASIBLE, FAILED
            )
            answers.order[endless] = -1
            answers.value[endless] = answers.bound[endless] = answers.powers[endless] = np.nan
        value, bound = objective.value(answers.value), objective.value(answers.bound)
    else:
        answers = Answers.blank(count, 0, [make_order(dict.fromkeys(layout.users, ()))])
        answers.status[:], answers.order[:] = OPTIMAL, 0
        value = bound = np.zeros(count)
    notes = plan.fallbacks()
    for status, outcome in (("feasible", "stopped short of the tolerance"), ("failed", "failed")):
        if number := np.count_nonzero(answers.status == STATUSES.index(status)):
            notes.append(f"{number:,} of {count:,} problems {outcome}; their status is {status!r}.")
    return Results(
        objective=objective.name,
        value=value,
        bounds=(np.minimum(value, bound), np.maximum(value, bound)),
        powers=FrozenMap(zip(layout.codeword_names, answers.powers.T, strict=True)),
        rates=FrozenMap(zip(layout.part_names, objective.rates(answers.value).T, strict=True)),
        energy=None if objective.work is None else value * answers.powers.sum(axis=1),
        engine=plan.engine,
        warnings=tuple(notes),
        _status=answers.status,
        _order=answers.order,
        _orders=tuple(answers.orders),
    )
