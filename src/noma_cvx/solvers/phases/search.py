"""The best phases on one channel: proven where that is possible, and otherwise a local optimum."""

import math
from dataclasses import replace

import numpy as np

from noma_cvx.solvers.phases.climbing import climb, starts
from noma_cvx.solvers.phases.trials import Trials
from noma_cvx.solvers.task import FAILED, FEASIBLE, INFEASIBLE, OPTIMAL, Answer

PROVEN_LINKS = 3


def best_phases(trials: Trials, bound: float, *, local: bool) -> tuple[Answer, bool]:
    """The answer, given a `bound` that holds for all phases, and whether it is only local."""
    links, weights = int(np.count_nonzero(trials.moving)), starts(trials)
    whole = np.ones((1, links)) if trials.rest.is_monotone or not links else None
    values, bounds = trials.ask(trials.surface.aligned(trials.channel, weights), whole)
    bound = min([bound, *bounds])
    is_local = links > 0 and (local or whole is None or links > PROVEN_LINKS)
    if bound > trials.target and is_local:
        for k in np.argsort(-values)[: min(trials.rest.batch, 3)]:
            climb(trials, weights[k], values[k])
    elif bound > trials.target and links > 1:
        from noma_cvx.solvers.phases.proof import prove  # Numba loads slowly

        bound = prove(trials, bound)
    if trials.best.order is None:
        return Answer(INFEASIBLE if bound == -math.inf else FAILED), is_local
    status = OPTIMAL if bound <= trials.target else FEASIBLE
    return replace(trials.best, status=status, bound=max(bound, trials.best.value)), is_local
