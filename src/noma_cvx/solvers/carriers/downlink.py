"""A plain downlink on several carriers, by one convex program for each assignment."""

import itertools

import cvxpy as cp
import numpy as np

from noma_cvx.solvers.carriers.cell import Allocations, Cell
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import nats
from noma_cvx.system.rule.rate_program import Goal, RateProgram


def warm_up() -> None:
    """Load or compile the kernels, on the calling thread."""


def allocate(
    cell: Cell,
    gains: Floats,
    program: RateProgram,
    *,
    fair: tuple[Floats, Floats] | None = None,
    tolerance: float,
    seconds: float,
    local: bool = False,
    threads: int = 1,
) -> Allocations:
    """The best powers and rates for each problem's gains, which are users by carriers."""
    count, users, carriers = gains.shape
    found = Allocations(
        np.full(count, -np.inf),
        np.full(gains.shape, np.nan),
        np.full((count, cell.wanted.shape[1]), np.nan),
    )
    most = min(cell.users_per_carrier, users)
    sizes = [most] if cell.carriers_per_user >= carriers else range(most + 1)
    sets = [s for size in sizes for s in itertools.combinations(range(users), size)]
    for at, chosen in itertools.product(range(count), itertools.product(sets, repeat=carriers)):
        served = np.array([[k in s for s in chosen] for k in range(users)])
        if served.sum(axis=1).max() <= cell.carriers_per_user:
            merit, powers, rates = _solve(cell, gains[at], program, fair, served & (gains[at] > 0))
            if (merit := merit + 1e-7 * abs(merit)) > found.bound[at]:
                found.bound[at], found.powers[at], found.rates[at] = merit, powers, rates
    return found


def _solve(cell, gains, program, fair, served):
    carriers = gains.shape[1]
    own, rates = (
        cp.Variable(gains.shape, nonneg=True),
        cp.Variable(len(program.prices), nonneg=True),
    )
    scale, watts = cp.Variable(nonneg=True), cp.Variable(carriers, nonneg=True)
    rows = [cp.multiply(own, ~served) == 0, watts <= cell.cap * (1 - 1e-8)]
    rows += [cp.sum(watts) <= cell.budget * (1 - 1e-8)]
    rows += [nats(carriers) * cell.wanted @ rates == cp.sum(own, axis=1)]
    if len(program.least):
        rows += [program.sums @ rates >= program.least * (1 + 1e-8) + scale * program.slopes]
    orders = [[k for k in np.argsort(-g, stable=True) if s[k]] for g, s in zip(gains.T, served.T)]
    for n, order in enumerate(orders):
        steps = np.diff(1 / (carriers * gains[order, n]), prepend=0)
        rows += [
            watts[n]
            >= sum(d * (cp.exp(cp.sum(own[order[i:], n])) - 1) for i, d in enumerate(steps))
        ]
    merit = {Goal.SCALE: scale, Goal.POWER: -cp.sum(watts), Goal.ANY: -cp.sum(watts)}.get(
        program.goal, program.prices @ rates
    )
    merit, price = merit if fair is None else fair[1] @ cp.log(fair[0] @ rates), 0.0
    for _ in range(8 if program.goal == Goal.RATIO else 1):
        problem = cp.Problem(cp.Maximize(merit - price * cp.sum(watts)), rows)
        try:
            problem.solve(solver="CLARABEL", tol_feas=1e-10, tol_gap_rel=1e-10, tol_gap_abs=1e-10)
        except cp.SolverError:
            return np.nan, None, None
        if rates.value is None:
            return np.nan, None, None
        price = program.merit(rates.value, watts.value.sum())
    powers = np.zeros(gains.shape)
    for n, order in enumerate(orders):
        for k in order:
            floor = 1 / (carriers * gains[k, n]) + powers[:, n].sum()
            powers[k, n] = floor * (np.exp(own.value[k, n]) - 1)
    value = price if fair is None else np.prod((fair[0] @ rates.value) ** fair[1])
    return value, powers, rates.value
