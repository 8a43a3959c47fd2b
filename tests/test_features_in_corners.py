"""Known answers where a small change of one feature could make another jump."""

import math

import numpy as np
import pytest
from known import capacity, close
from test_features_together import cell, uplink

import noma_cvx as nc

# User j's cache cuts A in two. Equal powers do not suit decoding the halves one after the other.
HALVED = cell(
    100,
    {"i": ("A", 1), "j": ("B", 2, {"A": 0.5})},
    {"A": 1, "B": 0.1},
    powers={"A1": 15, "A2": 15, "B2": 70},
)


@pytest.mark.parametrize("residual", [0, 1e-6, 0.01])
def test_given_powers_never_lose_to_conventional_noma(residual):
    system = HALVED.replace(sic_residual=residual, channel={"fading": "none"})
    rate = capacity(30 / (1 + 70 * residual))
    assert nc.evaluate(system, gap=False).value == close(1 / rate)
    assert nc.ergodic_rates(system, split="sizes", draws=2).users["i"] == close(rate)
    faded = system.replace(min_rates={"A": 3, "B": 0.3}, channel={"fading": "rayleigh"})
    assert nc.outage(faded).users["i"] == close(-math.expm1(-7 / (30 - 7 * 70 * residual)))


def test_a_residual_never_helps_under_constraints():
    def time(residual):
        system = HALVED.replace(sic_residual=residual)
        return nc.min_delivery_time(system, constraints=lambda p: [p["A1"] == p["A2"]]).value

    assert time(0) <= time(1e-4) <= 1.01 * time(0)


def test_cross_check_judges_given_powers_as_evaluate_does():
    def graded(system, p_A1, p_A2, p_B2):
        powers = {"A1": p_A1, "A2": p_A2, "B2": p_B2}
        return {"rates": nc.evaluate(system, powers=powers, gap=False).rates}

    assert nc.cross_check(graded, HALVED, draws=20).verdict == "agrees"


@pytest.mark.parametrize("least", [None, {"A1": 0.001}, {"A1": 0.5}])
def test_a_minimum_rate_keeps_the_ties_of_a_free_max_min(least):
    users = {"i": ("A", 1), "j": (["B", "C"], 1, {"A": 0.5})}
    best = nc.max_min_rate(cell(63, users, min_rates=least), "sdma")
    plain = nc.max_min_rate(cell(63, users | {"j": ("B", 1, {"A": 0.5})}), "sdma")
    assert best.status == "optimal" and best.value == close(plain.value, 2e-5)
    assert best.rates["A1"] == close(best.rates["A2"])


def test_oma_keeps_the_same_ties():
    system = cell(15, {"i": ("A", 1), "j": (["B", "C"], 1, {"A": 0.5})}, min_rates={"A1": 1.5})
    rows = nc.compare(system, objective="max-min").schemes
    assert (rows["oma"], rows["noma"]) == close((1, 1), 2e-5)  # A takes 3 of the 4 bit/s/Hz


@pytest.mark.parametrize("residual", [0, 0.1])
def test_the_closed_form_of_sdma_cancels_nothing(residual):
    form = nc.closed_form(uplink(sic_residual=residual), "sdma")
    assert "sic_residual" not in str(form)
    # An SINR of 1/2 each needs p = (p + 1) / 2.
    powers = form(gain_bs_TA=1, gain_bs_TB=1, r_A=capacity(0.5), r_B=capacity(0.5))
    assert dict(powers) == close({"A": 1, "B": 1})


def test_a_label_says_that_declared_codewords_were_kept():
    rows = nc.compare(cell(10, {"i": ("A", 0.1), "j": ("B", 2)}, codewords={"M": ["A", "B"]}))
    assert rows.schemes["noma"] < rows.schemes["best"] == close(2 / capacity(5))
    assert rows.labels["best"] == "Best of single steps, on your codewords"


@pytest.mark.parametrize("seed", range(4))
def test_the_default_set_at_given_powers_is_the_best_of_its_members(seed, monkeypatch):
    monkeypatch.setattr("noma_cvx.solvers.at_powers.choice._WORTH_LISTING", 0)
    random = np.random.default_rng(seed)
    users = {"i": ("A", 1, {"B": 0.5}), "j": ("B", 2, {"A": 0.5})}
    system = cell(100, users, sic_residual=0.02, cic_residual=0.5)
    members, powers = nc.list_orders(system), 100 * random.dirichlet(np.ones(4), 200)
    found, listed = (nc.evaluate(system, o, powers=powers, gap=False) for o in (None, members))
    assert found.value == close(listed.value)
    for watts in powers[:10]:
        rates = dict(zip(system.parts, 10 ** random.uniform(-1.5, 0, 4), strict=True))
        found, listed = (
            nc.outage(system.replace(min_rates=rates), o, powers=watts) for o in (None, members)
        )
        assert dict(found.users) == close(dict(listed.users))
