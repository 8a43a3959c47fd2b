"""From a search's answer to a result: the last recheck, what binds, and what to warn of."""

import math
from dataclasses import replace
from functools import cache, partial
from itertools import compress
from typing import Any

import numpy as np

from noma_cvx.checks.carriers import carries
from noma_cvx.checks.converses import capacity_for
from noma_cvx.checks.recheck import achieves, own_slacks, receptions
from noma_cvx.errors import warn
from noma_cvx.objectives.carriers.carrier import carriers_from, settled
from noma_cvx.objectives.carriers.left_out import why_left_out
from noma_cvx.objectives.carriers.search import TOLERANCE
from noma_cvx.objectives.figures import plain_shares
from noma_cvx.objectives.first_call import soonest
from noma_cvx.objectives.objective import Measure, Objective
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.surface import ALONG_RAYS
from noma_cvx.solvers.conflicts import diagnose
from noma_cvx.solvers.orders.base import Search
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import FEASIBLE, INFEASIBLE, LOCAL, OPTIMAL, STATUSES, Answer
from noma_cvx.support.frozen import Floats, FrozenMap, Gains, Ints
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    link_of,
    min_rates_of,
    surface_of,
)
from noma_cvx.system.declaration.vectors import Beams
from noma_cvx.system.orders.axes import axes_of
from noma_cvx.system.orders.carriers import members_of
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import count_rows
from noma_cvx.system.rule.demands import AlongRay, Demand, Fair, FreeRates, Posed, Ray
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import budget_labels, step_label

_TIGHT = 1e-5
_CONFIRMED = 1e-6  # how far to either side of an answer CVXPY is asked
_CONFIRMED_ROWS = 2000  # CVXPY takes many seconds over more, and cannot be stopped
_NO_POWERS, _BETTER = "no powers", "better"
_TOO_LARGE = "The problem is too large to prove, however long the search."
_REFUTED = "CVXPY passes the bound that the search proved, so there is no answer. Please report it."


def report(
    plan: Plan, objective: Objective, demand: Demand, gains: Gains, answer: Answer, rates: Floats
) -> Result:
    """The result for an answer whose value and bound are in the objective's unit."""
    layout, settings, budgets = plan.layout, plan.settings, budgets_of(plan.system)
    order, powers = answer.order, answer.powers
    if (surface := surface_of(plan.system)) and answer.phases is not None:
        gains = surface.through(gains, answer.phases)
    spread = answer.spread and settled(layout, gains, answer.spread, rates)

    def rechecked() -> bool:
        if spread:
            return carries(layout, gains, budgets, spread)
        assert order is not None and answer.sent is not None
        return not layout.parts or achieves(order, layout, gains, budgets, answer.sent, rates)

    objection = _objection(plan, demand, gains, answer, rates)
    notes = plan.fallbacks()
    if objection == _NO_POWERS:
        notes.append("CVXPY finds no powers for the best order's rates. Ours did pass the recheck.")
    # The NaN is the one that loading gives, so that a reopened result is equal.
    facts: dict[str, Any] = {"status": "failed", "value": math.nan, "bounds": (math.nan, math.nan)}
    if answer.status == INFEASIBLE:
        why = partial(why_infeasible, demand=demand, gains=gains)
        message, required = soonest(plan, why, lambda found: found[1] is not None)[1]
        facts.update(status="infeasible", message=message, required_power=required)
    elif objection == _BETTER:
        facts.update(message=_REFUTED)
    elif order is None or powers is None or answer.sent is None or not rechecked():
        facts.update(message=failure_message(plan))
    else:
        low, high = sorted((answer.value, answer.bound))
        if answer.status == FEASIBLE and not is_local(plan, demand):
            notes.append(
                f"The search stopped before its tolerance: the optimum lies between {low:.9g} and "
                f"{high:.9g}. {_remedy(plan)}"
            )
        best = cache(lambda: None if surface else _at_capacity(layout, budgets, demand, gains))
        binding = partial(_binding, plan.system, layout, settings, demand, gains, answer, rates)
        beams = Beams(layout.link.aimed(layout, gains, answer.sent))
        ranks = several_beams(beams)
        facts.update(
            status=STATUSES[answer.status],
            value=answer.value,
            bounds=(low, high),
            order=order,
            powers=FrozenMap(zip(layout.codeword_names, powers.tolist(), strict=True)),
            rates=FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
            binding=binding() if settings.constraints else binding,  # parameters may change
            energy=answer.value * float(powers.sum()) if objective.is_delivery else None,
            capacity=best,
            capacity_gap=lambda: abs(answer.value - most) / abs(most) if (most := best()) else None,
            message=f"{_message(plan, objective, demand, answer, rates)} {ranks}".strip(),
            beams=beams,
            shares=plain_shares(layout, answer.sent),
            phases=None if answer.phases is None else tuple(answer.phases.tolist()),
        )
        if spread:
            message = f"{facts['message']} {_on_no_carrier(plan, gains, rates)}".strip()
            facts.update(order=None, carriers=carriers_from(layout, spread), message=message)
    for note in notes:
        warn(note)
    return Result(
        objective=objective.name,
        _measure=measure_of(plan, objective, demand),
        engine=engine_of(plan, demand),
        solver=plan.solver,
        warnings=tuple(notes),
        **facts,
    )


def is_local(plan: Plan, demand: Demand) -> bool:
    """Whether an answer without proof is what was asked for. A ray has no local search."""
    is_asked = plan.settings.local and not follows_the_ray(plan, demand)
    return (is_asked or plan.log.local_phases) and not plan.log.cut_short


def measure_of(plan: Plan, objective: Objective, demand: Demand) -> Measure:
    """The objective's, under a title that tables and axes can show."""
    measure = objective.measure
    return replace(measure, title=measure.title + LOCAL) if is_local(plan, demand) else measure


def _remedy(plan: Plan) -> str:
    if _is_too_large(plan):
        hint = " Ask for a local optimum with local=True or --local."
        return _TOO_LARGE + hint * (not plan.settings.local)
    if _seconds_unused(plan) > 0.8 * plan.settings.time_limit:  # so it was rounding
        return "Try a looser tolerance or another engine."
    return "Allow more time or a looser tolerance."


def engine_of(plan: Plan, demand: Demand) -> str:
    """The one that gave the answer."""
    return "cvxpy" if is_posed(plan.system, demand) else plan.engine.name


def is_posed(system: System, demand: Demand) -> bool:
    """Whether only a `Problem` solves it. On some links, fairness has the method of the others."""
    has_own = carriers_of(system) or link_of(system).combines
    return isinstance(demand, Posed) and not (isinstance(demand, Fair) and has_own)


def several_beams(beams: Beams) -> str:
    """A note on the codewords that are sent on more than one."""
    names = [name for name, matrix in beams.items() if matrix.shape[-1] > 1]
    return (
        f"No single beam was found that does as well for {', '.join(names)}. Each column of such a "
        "matrix W is a beam, and the codeword's covariance is W Wᴴ."
    ) * bool(names)


def why_infeasible(plan: Plan, demand: Demand, gains: Gains) -> tuple[str, float | None]:
    """The reason, and the least total power that meets the minimum rates if that is known."""
    program = demand.program
    if type(demand) is Posed:
        return "No point meets the problem's constraints, the budgets and the minimum rates.", None
    if plan.system.surface:
        return "No phases and powers meet the minimum rates within the budgets.", None
    if carriers_of(plan.system):
        needed = demand.ray.at(1.0) if isinstance(demand, AlongRay) else demand.min_rates
        why = why_left_out(plan.layout, gains, plan.layout.pools[plan.layout.pools @ needed > 0])
        return why or "No allocation meets the minimum rates within the budgets and limits.", None
    if isinstance(demand, AlongRay) and program and program.goal == Goal.POWER:
        return diagnose(plan, gains, pools=program.sums[program.floors])
    return diagnose(plan, gains, least=demand.min_rates if program and program.has_ties else None)


def _on_no_carrier(plan: Plan, gains: Gains, rates: Floats) -> str:
    """Who gets nothing, and whether the limits force that."""
    members = members_of(plan.layout)
    wanting = members.parts.any(axis=1)
    if not (idle := [*compress(members.names, wanting & (members.parts @ rates == 0))]):
        return ""
    if why := why_left_out(plan.layout, gains, members.parts[wanting]):
        return why
    some = ", ".join(idle[:10]) + " and others" * (len(idle) > 10)
    return f"{len(idle)} {members.kind}(s) get no carrier, and so no rate: {some}."


def _is_too_large(plan: Plan) -> bool:
    return plan.log.too_large or math.isinf(plan.engine.setup_seconds(plan.layout))


def _seconds_unused(plan: Plan) -> float:
    return plan.clock.left - plan.engine.setup_seconds(plan.layout)


def failure_message(plan: Plan) -> str:
    """What to say when there is neither an answer nor a proof that none exists."""
    if _is_too_large(plan):
        remedy = _TOO_LARGE + " Use fewer users or antennas."
    elif plan.orders.listed and _seconds_unused(plan) > 0:
        remedy = "Try another solver or engine."
    else:
        remedy = "Try a longer time limit."
    return f"No answer passed the recheck, and none was proved impossible. {remedy}"


def follows_the_ray(plan: Plan, demand: Demand) -> bool:
    """Whether the search has no say in the rates: it only scales them, or finds their powers."""
    has_more = plan.layout.has_free_pieces or carriers_of(plan.system) or plan.system.surface
    return not (demand.program or has_more)


def too_small_for_a_ratio(
    plan: Plan, demand: Demand, status: int | Ints, value: float | Floats, bound: float | Floats
) -> np.ndarray:
    """Where an optimal answer's bounds meet only the absolute floor of the tolerance."""
    if isinstance(demand, FreeRates):
        return np.zeros(np.shape(value), bool)
    free = not follows_the_ray(plan, demand) or plan.layout.link.combines
    usual = TOLERANCE if carriers_of(plan.system) else Goal.SCALE.default_gap * free
    usual = ALONG_RAYS if plan.system.surface else usual
    allowed = max(1.01 * (plan.settings.tolerance or usual), 1e-6)
    return (status == OPTIMAL) & (np.abs(bound - value) > allowed * np.maximum(value, bound))


def _message(
    plan: Plan, objective: Objective, demand: Demand, answer: Answer, rates: Floats
) -> str:
    if not plan.layout.parts:
        return "Every user already holds all that it wants, so nothing is sent."
    message = demand.message
    if answer.status == FEASIBLE and is_local(plan, demand):
        message += " This is a local optimum, and the best lies within the bounds."
    if too_small_for_a_ratio(plan, demand, answer.status, answer.value, answer.bound):
        message += (
            " The minimum rates or constraints leave so little that the tolerance has an absolute "
            f"floor: the bounds are {abs(answer.bound - answer.value):.2g} {objective.unit} apart."
        )
    if plan.orders.title == "sdma" and plan.layout.sic_residual == 1:
        message += " SDMA cancels nothing: each step hears all the others as noise."
    if any(part.whole in plan.layout.pieces for part in plan.layout.parts):
        wholes, counts = axes_of(plan.layout, "part")
        totals = zip(wholes, counts @ rates, strict=True)
        split = [f"{whole} {rate:.6g}" for whole, rate in totals if whole in plan.layout.pieces]
        message += f" The pieces add up to {', '.join(split)} bit/s/Hz."
    return message.strip()


def _at_capacity(layout: Layout, budgets: Floats, demand: Demand, gains: Gains) -> float | None:
    """The value of the best code that can exist, where that is known."""
    region = capacity_for(layout, budgets)
    if not (region and layout.parts and region.solves(demand)):
        return None
    value = float(region.optimum(gains[None], demand)[0])
    return None if np.isnan(value) else value


def _objection(plan: Plan, demand: Demand, gains: Gains, answer: Answer, rates: Floats) -> str:
    """Put the winner of a branch and bound to CVXPY as well. Return how it disagrees, if at all."""
    if plan.orders.listed is not None or answer.order is None or not plan.clock.left:
        return ""
    if count_rows(answer.order) > _CONFIRMED_ROWS or isinstance(demand, Posed):
        return ""
    second = plan.only(answer.order).in_cvxpy().search()
    if second.one(Goal.ANY, gains, Ray.fixed(rates * (1 - _CONFIRMED))).order is None:
        return _NO_POWERS
    along = isinstance(demand, AlongRay) and follows_the_ray(plan, demand)
    return _BETTER if along and _passes_bound(second, demand, gains, answer) else ""


def _passes_bound(search: Search, demand: Demand, gains: Gains, answer: Answer) -> bool:
    assert isinstance(demand, AlongRay)
    bound, margin = demand.raw(np.array(answer.bound)), max(_CONFIRMED, 2 * search.tolerance)
    if demand.goal == Goal.POWER:
        return bool(search.one(Goal.POWER, gains, demand.ray).value < bound * (1 - margin))
    scale = bound * (1 + margin) + 2 * search.scale_range(gains, demand.ray)[2]
    return search.one(Goal.ANY, gains, Ray.fixed(demand.ray.at(scale))).order is not None


def _binding(
    system: System,
    layout: Layout,
    settings: Settings,
    demand: Demand,
    gains: Gains,
    answer: Answer,
    rates: Floats,
) -> tuple[str, ...]:
    assert answer.order is not None and answer.sent is not None
    order = answer.order
    gains, powers = layout.per_watt(gains, answer.sent)
    shares = layout.link.spent(layout, answer.sent) / budgets_of(system)
    # Along a ray, a loose tolerance leaves some of the budget that binds unused.
    room = 50 * (settings.tolerance or 0) if isinstance(demand, AlongRay) else 0
    names = [
        name
        for name, share in zip(budget_labels(system), shares, strict=True)
        if share >= 1 - max(_TIGHT, room) and layout.parts
    ]
    names += [
        step_label(step.user, step.step, step.codewords)
        for step in (receptions(order, layout, gains, powers, rates) if order else ())
        if step.rate > 0 and step.capacity <= step.rate * (1 + _TIGHT)
    ]
    slacks = own_slacks(order, layout, gains, powers)
    names += [text for text, slack in zip(order.constraints, slacks, strict=True) if slack < _TIGHT]
    if isinstance(demand, FreeRates) or demand.goal == Goal.SCALE:
        wholes, counts = axes_of(layout, "part")
        least, got = counts @ min_rates_of(system), counts @ rates
        met = (least > 0) & np.isclose(got, least, rtol=_TIGHT, atol=0)
        names += [f"minimum rate of {wholes[k]}" for k in np.flatnonzero(met)]
    if settings.constraints and layout.parts:
        from noma_cvx.modelling.kinds import binding

        names += binding(settings.constraints, layout, answer.sent)
    return tuple(names)
