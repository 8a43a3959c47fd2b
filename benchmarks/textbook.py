"""The yardsticks: how the two-user problem is solved without noma-cvx."""

import itertools
import math

import cvxpy as cp
import numpy as np

import noma_cvx as nc

PARTS = ("A1", "A2", "B1", "B2")
CACHED = {"i": "B1", "j": "A1"}


def case_one(power, alphas, sizes):
    """A two-user system in which each user holds the first part of the other's file."""
    a1, a2, b1, b2 = sizes
    return nc.System(
        power=power,
        files={"A": a1 + a2, "B": b1 + b2},
        users={
            "i": {"wants": "A", "cache": {"B": b1 / (b1 + b2)}, "alpha": alphas[0]},
            "j": {"wants": "B", "cache": {"A": a1 / (a1 + a2)}, "alpha": alphas[1]},
        },
    )


def _sinrs(system, order):
    """The vectors a and b, and the share of the sum rate, for each of the order's bounds."""
    shares = np.array([system.parts[part] for part in PARTS]) / sum(system.parts.values())
    for user, chain in order.steps.items():
        left = set(PARTS) - {CACHED[user]}
        for step in chain:
            left -= set(step)
            for size in range(1, len(step) + 1):
                for subset in itertools.combinations(step, size):
                    signal, noise = (np.isin(PARTS, list(group)) for group in (subset, left))
                    alpha = system.users[user].alpha
                    yield signal / alpha, noise / alpha, shares[signal].sum()


def _seconds(system, sum_rate):
    return sum(system.parts.values()) / (sum_rate * system.bandwidth)


def textbook(system):
    """Algorithm 1 on ECOS to 1e-6, with a new CVXPY problem for each order and step.

    A step ends at the first order that is feasible.
    """
    orders = [
        [np.array(column) for column in zip(*_sinrs(system, order), strict=True)]
        for order in nc.list_orders(system, "paper")
    ]
    low, high = 0.0, sum(math.log2(1 + system.power / u.alpha) for u in system.users.values())
    while high - low > 1e-6 * high:
        middle, feasible = (low + high) / 2, False
        for a, b, share in orders:
            threshold, p = 2 ** (share * middle) - 1, cp.Variable(4, nonneg=True)
            rows = (a - threshold[:, None] * b) @ p >= threshold
            problem = cp.Problem(cp.Maximize(1), [rows, cp.sum(p) <= system.power])
            try:
                problem.solve(solver="ECOS")
            except cp.SolverError:
                continue
            if feasible := problem.status == cp.OPTIMAL:
                break
        low, high = (middle, high) if feasible else (low, middle)
    return _seconds(system, low)


def quasiconvex(system):
    """CVXPY's own bisection, `qcp=True`, once for each order. An order that it fails is lost."""
    best = 0.0
    high = sum(math.log2(1 + system.power / u.alpha) for u in system.users.values())
    for order in nc.list_orders(system, "paper"):
        p = cp.Variable(4, nonneg=True)
        bounds = [
            cp.log1p((a @ p) / (b @ p + 1)) / (share * math.log(2))
            for a, b, share in _sinrs(system, order)
        ]
        problem = cp.Problem(cp.Maximize(cp.minimum(*bounds)), [cp.sum(p) <= system.power])
        try:
            problem.solve(qcp=True, solver="ECOS", eps=1e-6 * high / 2, low=0, high=high)
        except (cp.SolverError, ValueError):
            continue
        best = max(best, problem.value or 0.0)
    return _seconds(system, best) if best else math.nan
