"""Why a problem is infeasible: which demands conflict, and how much power they need."""

from dataclasses import replace

import numpy as np

from noma_cvx.solvers.free_rates.rate_search import search_of
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import INFEASIBLE, OPTIMAL, SolverLog
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.declaration.system import budgets_of
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.rate_program import Goal

_SECONDS_PER_QUESTION = 2.0
_LARGER_BUDGETS = (1e6, 1e24)


def diagnose(
    plan: Plan, gains: Gains, *, pools: Floats | None = None, least: Floats | None = None
) -> tuple[str, float | None]:
    """The reason, and the least total power that meets the minimum rates if there is one.

    `pools` are those of a free split, and `least` the minimum rates where sizes raise them.
    """
    limit = min(plan.settings.time_limit, _SECONDS_PER_QUESTION)
    plan = replace(plan.with_settings(time_limit=limit), log=SolverLog())
    search, least = search_of(plan, pools=pools), plan.min_rates if least is None else least

    def impossible(rates: Floats) -> bool:
        if plan.clock.is_over:
            return False
        return search.one(Goal.ANY, gains, Ray.fixed(rates)).status == INFEASIBLE

    if impossible(least * 0):
        return "The constraints on the powers conflict with each other or with the budget.", None
    if plan.clock.is_over:
        return "The demands cannot all be met. With a longer time limit, this says why.", None
    if search.one(Goal.ANY, gains, Ray.fixed(least)).order is not None or not least.any():
        limits = "the minimum rates" + " and the constraints" * _is_constrained(plan)
        return (
            "Some part gets no rate at all. Check that each user hears what it decodes, and "
            f"that {limits} leave some power."
        ), None
    # Drop each file's demand in turn. Those that cannot be dropped conflict.
    files = np.array([part.file for part in plan.layout.parts])
    rates = least
    for file in dict.fromkeys(files[least > 0]):
        fewer = np.where(files == file, 0.0, rates)
        rates = fewer if fewer.any() and impossible(fewer) else rates
    demands = [
        f"{f} ({rates[files == f].sum():.6g} bit/s/Hz)" for f in dict.fromkeys(files[rates > 0])
    ]
    conflict = (
        f"The minimum rate of {demands[0]} cannot be met, even alone."
        if len(demands) == 1
        else f"The minimum rates of {' and '.join(demands)} conflict."
    )
    need, total = _power_needed(plan, gains, least, pools)
    return f"{conflict} {need}".strip(), total


def _is_constrained(plan: Plan) -> bool:
    own = (candidate.order.constraints for candidate in plan.orders.listed or ())
    return bool(plan.settings.constraints) or any(own)


def _power_needed(
    plan: Plan, gains: Gains, least: Floats, pools: Floats | None
) -> tuple[str, float | None]:
    budgets, tried = budgets_of(plan.system), ""
    for factor in _LARGER_BUDGETS:
        if plan.clock.is_over:
            break
        # At the very limit that interference sets, rounding alone would leave a finite power.
        ray = Ray.fixed(least * (1 + 1e-11 * (factor == _LARGER_BUDGETS[-1])))
        answer = search_of(plan, budgets * factor, pools).one(Goal.POWER, gains, ray)
        if answer.sent is not None:
            needs = plan.layout.link.spent(plan.layout, answer.sent)
            sources = [f" from {name}" for name in plan.system.transmitters] or [""]
            each = (
                f"{need:.6g} W{source}, against a budget of {budget:.6g} W"
                for need, source, budget in zip(needs, sources, budgets, strict=False)
            )
            verb = "need" if answer.status == OPTIMAL else "can be met with"
            return f"All the minimum rates {verb} {'; '.join(each)}.", answer.value
        if answer.status == INFEASIBLE:
            cause = "interference" + " or a constraint on the powers" * _is_constrained(plan)
            tried = (
                f"Even {factor:.0e} times the budget would not help, "
                f"because {cause} sets the limit."
            )
    return tried, None
