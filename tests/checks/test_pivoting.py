from fractions import Fraction

import numpy as np
import pytest
from known import close
from scipy.optimize import linprog

from noma_cvx.checks.pivoting import least_sum


@pytest.mark.parametrize("seed", range(3))
def test_exact_answers_agree_with_scipy(seed):
    """Small whole numbers make many of these programs degenerate."""
    rng, outcomes = np.random.default_rng(seed), set()
    for _ in range(40):
        whole = rng.integers(-2, 3, (6, 5))
        rows = np.array([[Fraction(int(x)) for x in row] for row in whole])
        point, duals = least_sum(rows, 0)
        reference = linprog(np.ones(4), -whole[:, :-1], whole[:, -1])
        outcomes.add(reference.success)
        if reference.success:
            assert min(point) >= 0 and min(rows @ [*point, 1]) >= 0
            assert float(sum(point)) == close(reference.fun, 1e-9)
        else:
            combined = sum(y * rows[k] for k, y in duals.items())
            assert min(duals.values()) > 0 and max(combined[:-1]) <= 0 and combined[-1] < 0
    assert outcomes == {True, False}
