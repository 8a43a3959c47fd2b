"""OMA and capacity for an objective that is a `Problem`: their regions stand in for its block."""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.checks.converses import DegradedBroadcast
from noma_cvx.errors import InputError
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.objective import solved
from noma_cvx.objectives.own.problem import Problem
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.time_division import TimeDivision
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import System, budgets_of, layout_of, require_shannon
from noma_cvx.system.rule.demands import Posed
from noma_cvx.system.rule.law import nats, threshold

# Constraints on a block's variables, and what gives their parameters each channel in turn.
Region = tuple[list[Any], Callable[[Gains], Iterator[None]]]


def time_division(system: System, block: Block) -> Region:
    """Each part has a slot, and an energy that is at most its budget for that long."""
    layout, budgets = layout_of(system), budgets_of(system)
    rates, count = block._variable("rates", len(layout.parts)), len(layout.codewords)
    slots, energies = cp.Variable((2, rates.size), nonneg=True)
    snrs = cp.Parameter(rates.size, nonneg=True)
    watts = (layout.carriers == np.arange(count)[:, None]) * budgets[layout.part_senders] @ energies

    def on(gains: Gains) -> Iterator[None]:
        for snrs.value in threshold(TimeDivision(system, gains).speeds):
            yield

    heard = cp.multiply(snrs, energies)
    return [
        nats(1.0) * rates <= -cp.rel_entr(slots, slots + heard),
        nats(1.0) * rates <= heard,  # a cone loses this at a low SNR
        energies <= slots,
        cp.sum(slots) <= 1,
        block._variable("watts", count) == watts,
        block.total_power == cp.sum(watts),
    ], on


def capacity(system: System, block: Block) -> Region:
    """The total power is at least the converse's, for each line-up of the two users."""
    layout, (budget, *_) = layout_of(system), budgets_of(system)
    if not DegradedBroadcast.accepts(layout):
        raise InputError("Dirty-paper capacity is not computed for this objective. Leave it out.")
    converse, rates = (
        DegradedBroadcast(layout, budgets_of(system)),
        block._variable("rates", len(layout.parts)),
    )
    line_ups = [
        (cp.Parameter(2), cp.Parameter((2, rates.size))) for _ in converse.layers(np.ones((2, 1)))
    ]
    constraints = [block.total_power <= budget]
    for steps, sums in line_ups:
        sinrs = cp.Variable(2)
        constraints += [cp.exp(sums @ rates) <= 1 + sinrs, sums @ rates <= sinrs]
        constraints.append(steps @ sinrs <= block.total_power / budget)

    def on(gains: Gains) -> Iterator[None]:
        for channel in gains:
            for (steps, sums), (heard, parts) in zip(
                line_ups, converse.layers(channel), strict=True
            ):
                steps.value = -np.diff(1 / np.maximum(heard * budget, 1e-30), append=0.0)
                sums.value = nats(np.cumsum(parts, axis=0))
            yield

    return constraints, on


def outlined(
    region: Callable[[System, Block], Region], system: System, objective: Objective
) -> Callable[[Gains], Floats]:
    """The function from channels to the optimum within the region. NaN is no proven answer."""
    demand = objective.demand(system)
    assert isinstance(demand, Posed)
    require_shannon(system, "this baseline of a problem", "Leave it out.")
    block, problem = demand.pose(system, None)
    constraints, on = region(system, block)
    rates, floors = block._variables["rates"], demand.program
    constraints += [rates >= 0, *[floors.sums @ rates >= floors.least] * bool(len(floors.least))]
    vars(block)["constraints"] = constraints
    others = [each for each in problem.constraints if each is not block]
    try:
        problem = Problem(problem.objective, [*others, *constraints])
    except InputError as error:
        key = str(error).partition(":")[0]
        raise InputError(
            f"This baseline has no {key}, which the problem reads. Leave it out."
        ) from None

    def values(gains: Gains) -> Floats:
        results = (
            solved(problem, Settings(), demand, system, channel)
            for channel, _ in zip(gains, on(gains), strict=True)
        )
        return np.array(
            [
                {"optimal": r.value, "infeasible": objective.worst}.get(r.status, np.nan)
                for r in results
            ]
        )

    return values
