import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import close

import noma_cvx as nc


def root_two(x):
    return nc.Probe(x * x <= 2, 2 - x * x, witness=x)


def test_secant_steps_need_fewer_probes_than_halving():
    plain, secant = (nc.bisect(root_two, 0, 2, method=method) for method in ("plain", "secant"))
    for found in (plain, secant):
        assert found.converged and found.low <= math.sqrt(2) <= found.high
        assert found.witness == found.low == close(math.sqrt(2), 1e-9)
    assert secant.probes <= 10 < 30 <= plain.probes


@given(
    st.floats(-20, 0), st.sampled_from([None, 1e-9, 1.0, 1e9, -1.0]), st.sampled_from([0.2, 1, 5])
)
def test_a_misleading_margin_costs_only_time(exponent, slope, power):
    edge = 10**exponent

    def oracle(x):
        return nc.Probe(
            x <= edge, slope and slope * math.copysign(abs(edge - x) ** power, edge - x)
        )

    found = nc.bisect(oracle, 0, 1)
    assert found.converged and found.low <= edge <= found.high


def test_an_unknown_answer_is_stepped_round():
    found = nc.bisect(lambda x: None if x == 0.5 else x <= 0.7, 0, 1)
    assert found.converged and found.low == close(0.7, 1e-9)


def test_an_unknown_answer_at_the_boundary_is_stepped_round_before_any_is_feasible():
    def oracle(x):
        return nc.Probe(None if abs(x - 0.7) < 1e-8 else x < 0.7, 0.7 - x)

    found = nc.bisect(oracle, 0, 1, tolerance=1e-7, guess=0.7)
    assert found.converged and found.low <= 0.7 <= found.high


def test_unknown_answers_leave_true_bounds():
    found = nc.bisect(lambda x: None if 0.4 < x < 0.8 else x <= 0.7, 0, 1)
    assert not found.converged and found.low <= 0.4 and found.high >= 0.8


def test_the_limit_on_probes_is_reported():
    found = nc.bisect(root_two, 0, 2, method="plain", max_probes=3)
    assert (found.converged, found.low, found.high) == (False, 1.25, 1.5)


def test_bad_brackets():
    with pytest.raises(nc.InputError, match="the lower first"):
        nc.bisect(root_two, 2, 0)
