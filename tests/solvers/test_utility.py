"""The bounds on a user's own utility, whatever its unit or shape."""

import numpy as np
import pytest
from known import close, downlink

import noma_cvx as nc

TWO = downlink(15, [1, 2])


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_tolerance_does_not_depend_on_the_unit(unit):
    # A local search climbs to the near user's 4² = 16, and the far user alone gives more.
    result = nc.max_sum_rate(TWO, utility=lambda r: unit * (r["u0"] ** 2 + 1.8 * r["u1"] ** 2))
    assert (result.status, result.value) == ("optimal", close(unit * 1.8 * np.log2(8.5) ** 2))
    assert result.bounds[1] <= result.value * 1.001


@pytest.mark.filterwarnings("ignore:clarabel failed on a step")
def test_a_utility_that_can_only_be_zero_is_optimal():
    result = nc.max_sum_rate(
        TWO, utility=lambda r: r["u0"] + r["u1"], constraints=lambda p: [sum(p.values()) <= 0]
    )
    assert result.status == "optimal" and result.value < 1e-100


def test_a_fall_that_random_points_miss_is_refused():
    with pytest.raises(nc.InputError, match="falls as a rate rises"):
        nc.max_sum_rate(TWO, utility=lambda r: r["u0"] + r["u1"] + 9 * (r["u0"] + r["u1"] < 1e-9))
