"""The rates with the largest geometric mean, among those that given powers carry."""

import numpy as np

from noma_cvx.errors import SolverError
from noma_cvx.solvers.at_powers.polytope import is_box
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.demands import Fair


def fairest(demand: Fair, load: Floats, caps: Floats, share: Floats) -> Floats:
    """Parts by problems, where `load @ rates <= caps` and the floors count by this share."""
    rates = np.array([caps[rows].min(axis=0) for rows in load.T > 0])
    if not is_box(load) or demand.program.has_ties:
        for k in range(len(share)):
            rates[:, k] = _solved(demand, load, caps[:, k], min(share[k], 1 - 1e-9), rates[:, k])
    return rates


def _solved(demand: Fair, load: Floats, caps: Floats, share: float, tops: Floats) -> Floats:
    """The variables are the rates, and the logarithm of each user's."""
    from noma_cvx.modelling.attempts import attempts  # it loads CVXPY
    from noma_cvx.modelling.cone_program import ConeProgram
    from noma_cvx.modelling.constraints.cones import Exponential, Linear

    program, parts, none = demand.program, np.arange(len(tops)), np.zeros(0, int)
    free = program.together @ (tops == 0) == 0
    served = demand.counts @ (tops * free) > 0  # if not, the mean is zero
    units = np.append(np.where(tops > 0, tops, 1), np.ones(served.sum()))
    prices = np.append(0 * tops, demand.weights[served])
    cones = ConeProgram(prices, 0.0, none, none, np.zeros(0), np.zeros(0), (), units)
    rows = np.vstack([np.eye(len(tops)), -load, program.sums[program.floors]])
    sides = np.hstack([0 * tops, -caps, share * program.least[program.floors]])
    cones = cones.joined(rows, sides, [Linear(len(rows))], parts)
    cones = cones.joined(ties := program.ties[::2], 0.0, [Linear(len(ties), is_zero=True)], parts)
    for k, own in enumerate(demand.counts[served]):
        rows = np.array([[*0 * own, 1], [*0 * own, 0], [*own / (own @ tops), 0]])
        cones = cones.joined(
            rows, np.array([0, -1, 0]), [Exponential()], np.append(parts, len(tops) + k)
        )
    for attempt in attempts(cones, "clarabel"):
        if attempt.point is not None and attempt.error < 1e-8:
            return np.clip(attempt.point[parts], 0, tops)
    raise SolverError("The fairest rates at these powers were not found. Try another order.")
