"""A `Problem` whose block has a surface. It is solved anew at each setting of the phases."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.variables import BlockVariable
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.surface import OTHERWISE, is_monotone
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.phases.search import best_phases
from noma_cvx.solvers.phases.trials import Rest, Trials
from noma_cvx.solvers.settings import Settings
from noma_cvx.solvers.task import STATUSES, Answer, Answers
from noma_cvx.support.frozen import Gains
from noma_cvx.system.declaration.system import surface_of
from noma_cvx.system.orders.order import make_order

_LOCAL = "The phases are a local optimum, and the best lies within the bounds."


def with_best_phases(
    blocks: Sequence[Block],
    read: Sequence[BlockVariable],
    sign: float,
    search: Callable[[Settings], Result],
    settings: Settings,
) -> Result:
    """`search` solves at the present phases, and leaves its point in the variables."""
    block, *others = (block for block in blocks if block._system.surface)
    if others:
        raise InputError("surface: a problem takes one block that has a surface. Keep one.")
    surface, layout, clock = surface_of(block._system), block._layout, Clock()
    assert surface
    clock.start(settings.time_limit)
    tolerance = settings.tolerance or OTHERWISE

    def solved(channel: Gains) -> Result:
        block._at_phases = channel
        return search(replace(settings, tolerance=max(tolerance / 10, 1e-9), time_limit=clock.left))

    def solve(channels: Gains) -> Answers:
        answers = Answers.blank(len(channels), 0, [])
        for k, channel in enumerate(channels):
            if not (k and clock.is_over):
                found = solved(channel)
                order = None if math.isnan(found.value) else make_order({})
                bound = sign * found.bounds[sign > 0]
                answers[k] = Answer(
                    STATUSES.index(found.status), sign * found.value, bound, order, np.zeros(0)
                )
        return answers

    used, wanting = {v.kind for v in read if v.block is block}, layout.wanted.any(axis=1)
    monotone = is_monotone(layout, block._named, reads_powers=bool(used - {"rates"}))
    rest = Rest(solve, monotone and "received" not in used, tolerance)
    trials = Trials(surface, block._whole_channel, wanting | ("received" in used), rest, clock)
    best, is_local = best_phases(trials, math.inf, local=settings.local)
    angles = np.zeros(surface.elements) if best.phases is None else best.phases
    clock.start(settings.time_limit / 10)
    result = solved(surface.through(block._whole_channel, angles))
    status, (low, high) = STATUSES[best.status], sorted((result.value, sign * best.bound))
    if math.isnan(result.value):
        status, low, high = "infeasible" if status == "infeasible" else "failed", math.nan, math.nan
    elif status != "optimal" or high - low > 1.01 * tolerance * abs(result.value):
        status = "feasible"
    stopped = f"The search stopped early: the optimum lies between {low:.9g} and {high:.9g}."
    facts: dict[str, Any] = {"status": status, "bounds": (low, high), "warnings": ()}
    if status == "feasible":
        facts |= {"message": _LOCAL} if is_local else {"warnings": (stopped,)}
    elif status != result.status:
        facts["message"] = ""
    for each in blocks:
        own = tuple(angles.tolist()) if each is block and best.phases is not None else None
        each._outcome = replace(each.result, phases=own, **facts)
    return replace(result, phases=block.result.phases, **facts)
