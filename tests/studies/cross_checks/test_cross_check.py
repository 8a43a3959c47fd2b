import math

import pytest
from known import capacity, close, downlink, downlink_power, example
from scipy.optimize import brentq

import noma_cvx as nc

NOMA, SIC = downlink(1, (1, 2)), nc.Order(u0="B -> A", u1="B")
SIX = nc.Order(i="B2 -> A1 -> A2", j="B2 -> B1")


def noma_time(power, alpha_u0, alpha_u1, A, B, hears=1.0, log=capacity):
    def imbalance(p):
        return B * log(p / alpha_u0) - A * log((power - p) / (hears * p + alpha_u1))

    return A / log(brentq(imbalance, 0, power, xtol=1e-300, rtol=1e-14, maxiter=500) / alpha_u0)


def check(formula, system=NOMA, orders=SIC, **options):
    return nc.cross_check(formula, system, orders, **{"draws": 60, "engine": "compiled"} | options)


def test_the_right_formula_passes_against_cvxpy():
    report = nc.cross_check(noma_time, NOMA, SIC, draws=60)
    assert (report.verdict, report.counts, report.engine) == ("agrees", {"agrees": 60}, "cvxpy")
    assert report and report.worst_error < 1e-6 and report.counterexample is None


def low_snr_slip(**inputs):
    weak = inputs["power"] / inputs["alpha_u1"] < 1e-3
    return noma_time(**inputs) * (1.01 if weak else 1)


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        (
            lambda alpha_u0, alpha_u1, power, A, B: noma_time(power, alpha_u1, alpha_u0, A, B),
            "unachievable",
        ),
        (lambda **inputs: noma_time(**inputs, hears=0), "unachievable"),
        (lambda **inputs: noma_time(**inputs) * 0.999, "unachievable"),
        (lambda **inputs: noma_time(**inputs) * 1.001, "suboptimal"),
        (low_snr_slip, "suboptimal"),
    ],
    ids=["swapped alphas", "dropped interference", "0.1% low", "0.1% high", "only at low SNR"],
)
def test_planted_mistakes_are_caught_and_shrunk(tmp_path, formula, verdict):
    report = check(formula)
    found = report.counterexample
    assert (report.verdict, bool(report)) == (verdict, False)
    assert all(float(f"{value:.1g}") == value for value in found.inputs.values())
    assert found.claimed == formula(**found.inputs)
    if verdict == "unachievable":
        assert "beyond capacity" in found.reason and ", step " in found.reason
    nc.save(found.system, tmp_path / "case.toml")
    assert nc.min_delivery_time(nc.load(tmp_path / "case.toml")).value == close(
        noma_time(**found.inputs)
    )


def test_a_mistake_outside_the_stated_ranges_is_not_seen():
    assert check(low_snr_slip, ranges={"snr_db": (0, 30), "A": 1}).agrees


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda A1: 1 / A1 and None, "ZeroDivisionError"),
        (lambda A1: None if A1 else math.nan, "NaN"),
        (lambda A1: None if A1 else {"time": 1}, "keys"),
    ],
)
def test_a_broken_formula_is_reported_with_its_input(formula, words):
    report = check(formula, None, "paper")
    assert report.verdict == "error" and words in report.counterexample.reason
    assert report.counterexample.inputs["A1"] == 0


def test_a_formula_that_claims_nothing_has_not_agreed():
    assert check(lambda: None).verdict == "untested"


@pytest.mark.parametrize(
    ("shift", "verdict"), [(1, "agrees"), (0.9, "suboptimal"), (1.1, "unachievable")]
)
def test_a_claimed_allocation(shift, verdict):
    def powers(power, alpha_u0, alpha_u1, A, B):
        strong = alpha_u0 * math.expm1(A / noma_time(power, alpha_u0, alpha_u1, A, B) * math.log(2))
        weak = (strong + alpha_u1) * math.expm1(
            B / noma_time(power, alpha_u0, alpha_u1, A, B) * math.log(2)
        )
        return {"powers": {"A": strong * shift, "B": weak * shift}}

    assert check(powers).verdict == verdict


@pytest.mark.parametrize(
    ("at_i", "scale", "verdict"),
    [(True, 1, "agrees"), (False, 1, "unachievable"), (True, 0.999, "suboptimal")],
)
def test_claimed_rates_at_drawn_powers(at_i, scale, verdict):
    def rates(alpha_i, alpha_j, p_A1, p_A2, p_B1, p_B2):
        noise = max(p_A2 + p_B1 + alpha_j, (p_A1 + p_A2 + alpha_i) * at_i)
        sinrs = (p_A1 / (p_A2 + alpha_i), p_A2 / alpha_i, p_B1 / (p_A2 + alpha_j), p_B2 / noise)
        return {"rates": [scale * capacity(sinr) for sinr in sinrs]}

    report = check(rates, None, SIX)
    assert report.verdict == verdict
    assert at_i or "user i, step 1: B2 needs" in report.counterexample.reason


@pytest.mark.parametrize(
    ("scale", "verdict"), [(1, "agrees"), (0.99, "suboptimal"), (1.01, "unachievable")]
)
def test_a_claimed_point_of_the_boundary(scale, verdict):
    def point(power, alpha_u0, alpha_u1):
        half = power / 2
        return {
            "rates": [scale * capacity(half / alpha_u0), scale * capacity(half / (half + alpha_u1))]
        }

    assert check(point).verdict == verdict


@pytest.mark.parametrize(
    ("scale", "verdict"), [(1, "agrees"), (1.001, "suboptimal"), (0.999, "unachievable")]
)
def test_least_power_for_three_users(scale, verdict):
    def least(alpha_u0, alpha_u1, alpha_u2, r_A, r_B, r_C):
        return scale * downlink_power((alpha_u0, alpha_u1, alpha_u2), (r_A, r_B, r_C))

    assert (
        check(least, downlink(1, (1, 2, 3)), "all", objective="power", draws=20).verdict == verdict
    )


def test_an_uplink_formula_for_joint_decoding():
    def largest(power_phone1, power_phone2, gain_base_phone1, gain_base_phone2, w_A, w_B):
        a, b = power_phone1 * gain_base_phone1, power_phone2 * gain_base_phone2
        return min(capacity(a) / w_A, capacity(b) / w_B, capacity(a + b) / (w_A + w_B)) * (
            w_A + w_B
        )

    assert check(largest, example("uplink"), "joint", objective="profile").agrees
    assert check(largest, example("uplink"), "all", objective="profile").verdict == "unachievable"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": lambda alpha: 1}, "'alpha' is not an input.*alpha_i"),
        ({"formula": 3}, "pass a function"),
        ({"ranges": {"snr": (0, 1)}}, "Did you mean 'snr_db'"),
        ({"ranges": {"alpha_i": 2, "alpha_j": 1}}, "no problem fits"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(nc.InputError, match=words):
        nc.cross_check(**{"formula": lambda: 1} | options)


def test_a_profile_formula_gets_weights_that_sum_to_one():
    def scale(power, alpha_u0, w_A):
        return capacity(power / alpha_u0) / w_A

    assert nc.cross_check(scale, downlink(1, [1]), objective="profile", draws=10)


def test_a_rate_that_is_left_out_is_an_error_and_not_zero():
    report = nc.cross_check(lambda: {"rates": {"A": 1}}, downlink(1, (1, 2)), draws=5)
    assert report.counts["error"] and "leave out B" in str(report.counterexamples)


def test_the_right_total_power_on_the_wrong_transmitters_is_unachievable():
    system = nc.System(
        files={"A": 1, "B": 1},
        transmitters={"s": {"power": 1, "sends": "A"}, "t": {"power": 1, "sends": "B"}},
        users={
            "i": {"wants": "A", "noise": 1, "gain": {"s": 1}},
            "j": {"wants": "B", "noise": 1, "gain": {"t": 1}},
        },
    )
    ranges = {"power_s": 10, "power_t": 0.1, "gain_i_s": 1, "gain_j_t": (50, 100)}
    ranges |= {"r_A": (1, 2), "r_B": (1, 2)}
    for names, verdict in (("AB", "agrees"), ("BA", "unachievable")):

        def powers(r_A, r_B, gain_i_s, gain_j_t, names=names):
            watts = (2**r_A - 1) / gain_i_s, (2**r_B - 1) / gain_j_t
            return {"powers": dict(zip(names, watts, strict=True))}

        order = nc.Order(i="A", j="B")
        report = nc.cross_check(powers, system, order, objective="power", draws=10, ranges=ranges)
        assert report.verdict == verdict


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        (lambda power, alpha_u0: capacity(power / alpha_u0), "agrees"),
        (lambda power: {"powers": {"A": power, "B": 0}}, "agrees"),
        (lambda power: {"powers": {"A": power / 2, "B": power / 2}}, "suboptimal"),
        (lambda power, alpha_u0: 1.01 * capacity(power / alpha_u0), "unachievable"),
        (
            lambda power, alpha_u0: {"value": capacity(power / alpha_u0), "powers": [0, power]},
            "unachievable",
        ),
        (lambda power, alpha_u0, w_A: w_A * capacity(power / alpha_u0), "suboptimal"),
    ],
)
def test_formulas_for_a_sum_rate(formula, verdict):
    options = {"objective": "sum-rate", "draws": 8, "ranges": {"snr_db": (0, 30), "size": 1}}
    report = nc.cross_check(formula, downlink(1, (1, 2)), engine="compiled", **options)
    assert report.verdict == verdict


def test_a_sum_rate_between_the_bounds_does_not_agree():
    def slightly_high(power, alpha_u0):
        return capacity(power / alpha_u0) * (1 + 1e-4)

    options = {"objective": "sum-rate", "draws": 5, "ranges": {"snr_db": (0, 30), "size": 1}}
    assert not nc.cross_check(slightly_high, downlink(1, (1, 2)), engine="compiled", **options)
