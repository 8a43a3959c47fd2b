import math

import pytest
from known import FADINGS, close, example, rayleigh_rate
from scipy import integrate, stats

import noma_cvx as nc

PAIR = example("outage")


def outage_formula(cdf=lambda x: 1 - math.exp(-x), first_step=True):
    def formula(alpha_near, alpha_far, p_N, p_F, r_N, r_F):
        near, far = 2**r_N - 1, 2**r_F - 1
        if p_F <= far * p_N:
            return {"near": 1, "far": 1}
        shared = far / (p_F - far * p_N)
        own = max(near / p_N, shared * first_step)
        return {"near": cdf(own * alpha_near), "far": cdf(shared * alpha_far)}

    return formula


def own_links(alpha_near, alpha_far, p_N, p_F):
    far = rayleigh_rate((p_N + p_F) / alpha_far) - rayleigh_rate(p_N / alpha_far)
    return {"near": rayleigh_rate(p_N / alpha_near), "far": far}


def test_the_right_formula_passes():
    report = nc.cross_check(outage_formula(), PAIR, objective="outage")
    assert dict(report.counts) == {"agrees": 100} and report.engine == "exact"


def test_a_forgotten_first_step_is_caught_and_named(tmp_path):
    report = nc.cross_check(outage_formula(first_step=False), PAIR, objective="outage")
    found = report.counterexample
    assert report.verdict == "unachievable" and "user near, step 1: F" in found.reason
    assert all(x == float(f"{x:.2g}") for x in found.inputs.values())
    assert nc.outage(found.system).users["near"] == close(found.true) != found.claimed
    nc.save(report, tmp_path / "report.json")
    assert nc.load_result(tmp_path / "report.json") == report


@pytest.mark.parametrize("exponent", [2, 0.5])
def test_amplitude_for_power_is_caught(exponent):
    formula = outage_formula(lambda x: 1 - math.exp(-(x**exponent)))
    report = nc.cross_check(formula, PAIR, objective="outage", draws=30)
    assert not report and report.counts.get("agrees", 0) < 6 and report.counterexample.reason


def test_the_templates_fading_law_is_the_one_that_counts():
    nakagami = outage_formula(lambda x: 1 - math.exp(-2 * x) * (1 + 2 * x))
    template = PAIR.replace(channel=FADINGS["nakagami"])
    assert nc.cross_check(nakagami, template, objective="outage", draws=40)
    assert not nc.cross_check(nakagami, PAIR, objective="outage", draws=5)


def test_ranked_users_stay_alike_and_the_templates_split_and_targets_can_stay():
    def weakest(power, alpha_weak):
        return {"weak": -math.expm1(-3 * alpha_weak / power / (0.6 / (2**0.5 - 1) - 0.4))}

    assert nc.cross_check(weakest, example("ranked"), objective="outage", draws=20)


def test_a_disc_keeps_its_shape_with_alpha_at_its_edge():
    model = {"model": "log-distance", "exponent": 2, "min_distance": 1}
    template = PAIR.replace({"users.near.disc": 10, "users.near.noise": 1e-9}, channel=model)

    def formula(power, alpha_near):
        mean = integrate.quad(lambda u: -math.expm1(-0.15 * u * alpha_near / power), 1, 100)[0]
        return {"users": {"near": mean / 99}}

    assert nc.cross_check(formula, template, objective="outage", draws=10)


def test_an_ergodic_formula_is_told_which_reading_it_has():
    report = nc.cross_check(own_links, PAIR, objective="ergodic", draws=5)
    assert report.verdict == "unachievable" and "its own link" in report.counterexample.reason

    def named(alpha_near, alpha_far, p_N, p_F):
        weaker = alpha_near + alpha_far
        far = own_links(weaker, weaker, p_N, p_F)["far"]
        return {"own_link": own_links(alpha_near, alpha_far, p_N, p_F), "far": far}

    assert nc.cross_check(named, PAIR, objective="ergodic", draws=20, ranges={"snr_db": (5, 40)})


def test_a_simulated_truth_decides_only_what_its_interval_can():
    def first(gain_base_phone1, gain_base_phone2, p_A, p_B, r_A):
        need = (2**r_A - 1) / (gain_base_phone1 * p_A)
        return {"files": {"A": 1 - math.exp(-need) / (1 + need * gain_base_phone2 * p_B)}}

    options = {"objective": "outage", "draws": 4, "orders": nc.Order(base="A -> B")}
    strict = nc.cross_check(first, example("uplink"), **options)
    assert (strict.verdict, strict.engine) == ("untested", "simulated")
    assert nc.cross_check(first, example("uplink"), tolerance=0.1, **options)
    wrong = nc.cross_check(lambda: {"base": 0}, example("uplink"), **options)
    assert wrong.verdict == "unachievable"


@pytest.mark.parametrize(
    ("said", "words"),
    [
        (0.1, "Say whose they are"),
        ({"nera": 0.1}, "Did you mean 'near'"),
        ({"far": math.nan}, "NaN"),
    ],
)
def test_what_is_no_claim_is_an_error(said, words):
    report = nc.cross_check(lambda: said, PAIR, objective="outage", draws=2)
    assert report.verdict == "error" and words in report.counterexample.reason


def test_a_report_that_could_not_be_opened_again_is_not_saved(tmp_path):
    template = PAIR.replace({"channel.fading": stats.weibull_min(2)})
    report = nc.cross_check(outage_formula(), template, objective="outage", draws=2)
    with pytest.raises(nc.InputError, match="SciPy distribution"):
        nc.save(report, tmp_path / "report.json")
