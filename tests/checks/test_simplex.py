import math
from decimal import Decimal

import numpy as np
import pytest
from known import close
from scipy.optimize import linprog

from noma_cvx.checks.simplex import dual_simplex, minimise


def programs(seed):
    """Small whole numbers make many of these degenerate."""
    return np.random.default_rng(seed).integers(-2, 3, (40, 6, 5))


@pytest.mark.parametrize("seed", range(3))
def test_exact_answers_agree_with_scipy(seed):
    outcomes = set()
    for whole in programs(seed):
        rows = whole.astype(object)
        point, duals, divisor = dual_simplex(rows, [1] * 4)
        reference = linprog(np.ones(4), -whole[:, :-1], whole[:, -1])
        outcomes.add(reference.success)
        if reference.success:
            assert min(point) >= 0 and min(rows @ [*point, divisor]) >= 0
            assert sum(point) / divisor == close(reference.fun, 1e-9)
        else:
            combined = duals @ rows
            assert point is None and min(duals) >= 0
            assert max(combined[:-1]) <= 0 and combined[-1] < 0
    assert outcomes == {True, False}


@pytest.mark.parametrize(("kind", "noise"), [(float, 1e-14), (Decimal, Decimal("1e-25"))])
def test_rounded_answers_agree_with_scipy(kind, noise):
    for whole in programs(0):
        rows = np.array([[kind(x) for x in row] for row in whole.tolist()])
        point = dual_simplex(rows, [1] * 4, noise=noise).point
        reference = linprog(np.ones(4), -whole[:, :-1], whole[:, -1])
        assert (point is not None) == reference.success
        assert point is None or float(sum(point)) == close(reference.fun, 1e-9)


def test_variables_without_a_cost_are_free():
    for whole in programs(0):
        matrix, rhs = whole[:, :-1], whole[:, -1]
        signs = [(0, None)] * 2 + [(None, None)] * 2
        reference = linprog([1, 2, 0, 0], -matrix, -rhs, bounds=signs)
        least = reference.fun if reference.success else math.inf
        assert minimise(np.array([1.0, 2.0]), matrix, rhs).bound == close(least, 1e-9)
