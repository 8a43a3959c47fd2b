"""From a search's answer to a result: the last recheck, what binds, and what to warn of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from noma_cvx.engines.task import FAILED, FEASIBLE, INFEASIBLE, STATUSES, Answer, Goal, Ray
from noma_cvx.errors import warn
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.rows import budget_labels, step_label
from noma_cvx.objectives.results import Result
from noma_cvx.proofs.recheck import achieves, budget_shares, own_slacks, receptions
from noma_cvx.search.conflicts import diagnose
from noma_cvx.search.orders.base import Search
from noma_cvx.search.planning import Plan

_TIGHT = 1e-5


def confirm(plan: Plan, goal: Goal, gains: Floats, ray: Ray, answer: Answer) -> list[str]:
    """Solve the winner of a branch and bound again through CVXPY. Return any disagreement."""
    if plan.orders.listed is not None or answer.order is None:
        return []
    second = plan.search_only(answer.order, compiled=False)
    again = second.one(goal, gains, ray)
    if goal == Goal.ANY and again.order is not None:
        return []
    slack = second.scale_range(gains, ray)[2] if goal == Goal.SCALE else 0.0
    if abs(again.value - answer.value) <= 2 * (max(second.tolerance, 1e-7) * answer.value + slack):
        return []
    return [
        f"CVXPY did not confirm the best order: it gives {again.value:.9g} where the search gave "
        f"{answer.value:.9g}, in the search's own scale. The powers did pass the SINR recheck."
    ]


def report(
    plan: Plan,
    search: Search,
    name: str,
    gains: Floats,
    answer: Answer,
    rates: Floats,
    notes: Sequence[str] = (),
) -> Result:
    """The result for an answer whose value and bound are in the objective's units."""
    layout, order, powers = plan.layout, answer.order, answer.powers
    notes = [*plan.fallbacks(), *notes]
    allowed = search.budgets
    if not (
        order is None or powers is None or achieves(order, layout, gains, allowed, powers, rates)
    ):
        answer, order = Answer(FAILED), None
    result = Result(name, STATUSES[answer.status], engine=plan.engine, solver=plan.solver)
    if answer.status == INFEASIBLE:
        message, required = diagnose(plan, gains)
        result = replace(result, message=message, required_power=required)
    elif order is None or powers is None:
        result = replace(result, message=failure_message(plan))
    else:
        low, high = sorted((answer.value, answer.bound))
        if answer.status == FEASIBLE:
            notes.append(
                f"The search stopped before its tolerance: the optimum lies between {low:.9g} and "
                f"{high:.9g}. Allow more time or a looser tolerance."
            )
        result = replace(
            result,
            value=answer.value,
            bounds=(low, high),
            order=order,
            powers=FrozenMap(zip(layout.codeword_names, powers.tolist(), strict=True)),
            rates=FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
            binding=tuple(_binding(plan, search, gains, answer, rates, name)),
        )
    for note in notes:
        warn(note)
    return replace(result, warnings=tuple(notes))


def failure_message(plan: Plan) -> str:
    """What to say when there is neither an answer nor a proof that none exists."""
    remedy = "another solver or engine" if plan.orders.listed else "a longer time limit"
    return f"No answer passed the recheck, and none was proved impossible. Try {remedy}."


def _binding(
    plan: Plan, search: Search, gains: Floats, answer: Answer, rates: Floats, objective: str
) -> list[str]:
    assert answer.order is not None and answer.powers is not None
    layout, order, powers = plan.layout, answer.order, answer.powers
    shares = budget_shares(layout, search.budgets, powers)
    names = [
        name
        for name, share in zip(budget_labels(plan.system), shares, strict=True)
        if share >= 1 - max(_TIGHT, 50 * search.tolerance)
    ]
    names += [
        step_label(step.user, step.step, step.codewords)
        for step in receptions(order, layout, gains, powers, rates)
        if step.rate > 0 and step.capacity <= step.rate * (1 + _TIGHT)
    ]
    slacks = own_slacks(order, layout, gains, powers)
    names += [text for text, slack in zip(order.constraints, slacks, strict=True) if slack < _TIGHT]
    if objective != "power":
        at_floor = (plan.floor > 0) & np.isclose(rates, plan.floor, rtol=_TIGHT, atol=0)
        names += [f"minimum rate of {layout.part_names[k]}" for k in np.flatnonzero(at_floor)]
    return names + search.tight_constraints(powers)
