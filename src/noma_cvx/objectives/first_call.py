"""One small problem does not wait for a compiler that it cannot repay."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from noma_cvx.errors import InputError
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.methods.method import QUICK_IN_CVXPY
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.task import SolverLog
from noma_cvx.support.compiling import AVOIDED, PROCESS, WouldCompileError
from noma_cvx.system.orders.order import count_rows

T = TypeVar("T")
_SECONDS = 2.0  # for one problem
_UNKNOWNS = 300  # with more, one program can take longer than that


def soonest(
    plan: Plan, work: Callable[[Plan], T], is_settled: Callable[[T], bool]
) -> tuple[Plan, T]:
    """The plan that ran, and what it found. CVXPY has a brief turn before any kernel compiles."""
    settings = plan.settings
    if plan.is_alone and settings.engine == "auto" and not settings.local:
        token = AVOIDED.set(PROCESS.spare_seconds > 0)
        try:
            return plan, work(plan)
        except WouldCompileError:
            pass
        finally:
            AVOIDED.reset(token)
        if other := _through_cvxpy(plan):
            began, seconds = time.monotonic(), min(_SECONDS, settings.time_limit)
            brief = replace(other.with_settings(time_limit=seconds), clock=Clock())
            brief.clock.start(seconds)
            with plan.clock.paused():
                found = work(brief)
            PROCESS.spare_seconds -= time.monotonic() - began
            if is_settled(found) and not other.fallbacks():
                return other, found
    return plan, work(plan)


def _through_cvxpy(plan: Plan) -> Plan | None:
    """The plan with a log of its own, if CVXPY takes the problem and that is small."""
    try:
        other = replace(plan.in_cvxpy().with_settings(engine="cvxpy"), log=SolverLog())
    except InputError:
        return None
    rows = sum(count_rows(each.order) for each in plan.orders.listed or ())
    is_small = 0 < rows <= QUICK_IN_CVXPY and other.engine.count_unknowns(plan.layout) <= _UNKNOWNS
    return other if is_small else None
