"""`[splits]` and the sets sdma, sc-sic and rsma, in every verb."""

import math
import tomllib

import numpy as np
import pytest
from known import ENGINES, capacity, close, downlink, downlink_power, example
from link_families import links

import noma_cvx as nc

SPLIT = example("rate_splitting")
PLAIN = SPLIT.replace(splits=None, codewords=None, orders=None)
FIXED = SPLIT.replace(splits={"A": {"Ac": 0.25, "Ap": 0.75}, "B": {"Bc": 1, "Bp": 0}})
LINKS = example("han_kobayashi")
UNEVEN = LINKS.replace({"users.i.gain": {"s": 100, "t": 10}})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("verb", "system", "orders", "value"),
    [
        (nc.max_min_rate, SPLIT, None, 3.13877582),
        (nc.max_min_rate, PLAIN.replace(min_rates={"A": 2, "B": 0.5}), "rsma", 3.13877582),
        (nc.max_min_rate, SPLIT, "sc-sic", 3.13877582),
        (nc.min_delivery_time, PLAIN, "rsma", 1 / 3.13877582),
        (nc.max_rate_profile, PLAIN, "rsma", 2 * 3.13877582),
        (
            nc.min_power,
            SPLIT.replace(min_rates={"A": 2, "B": 1}),
            None,
            downlink_power((1, 4), (2, 1)),
        ),
        (nc.max_sum_rate, SPLIT.replace(min_rates={"B": 2}), None, 2 + capacity(22)),
        (nc.max_energy_efficiency, example("efficiency"), "rsma", 3.63640777),
        (nc.max_min_rate, LINKS, "sdma", 2.526546),
        (nc.max_min_rate, LINKS, "rsma", 3.883239),
        (nc.max_min_rate, UNEVEN, "sdma", 2.910455),
        (nc.max_min_rate, UNEVEN, "rsma", 3.785996),
        (nc.max_sum_rate, UNEVEN, "rsma", 7.619043),
    ],
)
def test_known_answers(verb, system, orders, value, engine):
    result = verb(system, orders, tolerance=1e-5, engine=engine)
    assert (result.status, result.value) == ("optimal", close(value, 1e-5))
    assert result.bounds[0] <= value * (1 + 2e-7) and value * (1 - 2e-7) <= result.bounds[1]


def test_floors_that_bend_the_ray():
    result = nc.max_min_rate(downlink(100, (1, 4), [(0, 0.5), (0, 0)], min_rates={"B2": 4}), "rsma")
    assert result.status == "optimal" and result.rates["B2c"] + result.rates["B2p"] == close(4)
    # The strong user holds B1, which is not needed: B2 alone gives the weak one its share.
    assert result.value == close(capacity(104 / 16 - 4), 1e-5)


def test_fixed_shares():
    # Ac rides with B, so the weak user decodes 1.25 r, and the strong one 0.75 r more.
    result = nc.max_min_rate(FIXED)
    assert downlink_power((1, 4), (0.75 * result.value, 1.25 * result.value)) == close(100)
    assert nc.certify(FIXED, objective="max-min").bounds == close(result.bounds)
    for options in ({}, {"utility": lambda r: r["near"] + 3 * r["far"]}):
        rates = nc.max_sum_rate(FIXED.replace(weights={"A": 1, "B": 1.2}), **options).rates
        assert rates["Ap"] == pytest.approx(3 * rates["Ac"], rel=1e-9)


def test_a_utility_over_free_pieces():
    result = nc.max_sum_rate(PLAIN, "rsma", utility=lambda r: min(r.values()), tolerance=1e-2)
    assert result.status == "optimal" and result.value == close(3.13877582, 1e-2)


def test_a_declared_order_keeps_its_name():
    system = PLAIN.replace(orders={"rsma": {"near": "A", "far": "B"}})
    assert nc.max_min_rate(system, "rsma").value == close(nc.max_min_rate(PLAIN, "sdma").value)


def test_an_order_of_that_name_works_where_the_set_does_not():
    many = links(np.eye(12), 1, np.ones(12))
    own = nc.Order({user: user for user in many.users}, name="rsma")
    assert nc.max_sum_rate(many, own).value == close(12)


def test_pairs_take_the_sets_that_do_not_split():
    cell = downlink(4, (0.001, 0.01, 0.05, 0.2))
    assert nc.pair(cell, "sc-sic").value == close(nc.pair(cell).value)
    assert nc.pair(cell, "sdma").value > 1  # at least one of two users has an SINR below one


def test_the_sets():
    three = example("sum_rate")
    assert [str(o) for o in nc.list_orders(three, "sdma")] == ["near: A; middle: B; far: C"]
    assert len(nc.list_orders(three, "sc-sic")) == 6
    assert nc.max_sum_rate(three, "sc-sic").value == close(16.1719273)
    assert nc.max_sum_rate(three, "rsma").bounds[1] < 16  # one layer does not hold every order
    (cached,) = nc.list_orders(example("cache_aided"), "rsma")
    assert dict(cached) == {"i": "common -> (A1, A2p)", "j": "common -> (B1, B2p)"}


@pytest.mark.parametrize("system", [PLAIN, LINKS, example("cache_aided")])
def test_explain_gives_the_declaration_that_rsma_is_short_for(system):
    message = nc.explain(system, "rsma").message
    tables = tomllib.loads(message[message.index("[splits]") : message.index("The solver")])
    assert nc.max_min_rate(system.replace(tables)).value == nc.max_min_rate(system, "rsma").value


def test_explain_says_how_the_pieces_add_up():
    assert "r_A = r_Ac + r_Ap" in str(nc.explain(SPLIT))
    assert "(r_Ac, r_Ap) = (0.25 r_A, 0.75 r_A)" in str(nc.explain(FIXED))
    assert r"r_{\text{B}} &= r_{\text{Bc}} + r_{\text{Bp}}" in nc.explain(SPLIT).latex()


@pytest.mark.parametrize("across", [0, 1e-9, 0.01])
def test_a_link_that_hardly_hears_the_others(across):
    far = {"wants": "C", "noise": 1, "gain": {"s": across, "t": across, "u": 100}}
    system = LINKS.replace(
        {"files.C": 1},
        users={**LINKS.users, "k": far},
        transmitters={**LINKS.transmitters, "u": {"power": 1, "sends": "C"}},
    )
    result = nc.max_min_rate(system, "rsma")
    # User k must decode the common codewords, so they carry next to nothing.
    assert result.status == "optimal" and result.value == close(
        2.526546, 1e-2 * bool(across) + 1e-6
    )
    floored = system.replace(min_rates=dict.fromkeys("ABC", 3))
    assert (
        nc.min_power(floored, "rsma").status
        == nc.max_sum_rate(floored, "rsma").status
        == "infeasible"
    )


def test_a_results_order_can_be_passed_back():
    best = nc.max_min_rate(LINKS, "rsma")
    again = nc.evaluate(LINKS, best.order, powers=best.powers, objective="max-min")
    assert again.value == close(best.value) and "A 3.88324, B 3.88324" in best.message


def test_sdma_mixes_no_users_on_a_codeword():
    plain = nc.min_delivery_time(example("cache_aided"), "sdma").value
    assert nc.min_delivery_time(example("multiplexed"), "sdma").value == close(plain)


def test_a_sweep_can_fix_free_shares():
    shares = {("splits.B.Bc", "splits.B.Bp"): [(1, 0), (0, 1)]}
    swept = nc.sweep(nc.max_min_rate, SPLIT, shares).sweep
    assert swept[0].result.value == close(3.13877582) and swept[1].result.value < 3


def test_baselines_never_split():
    for system, orders in ((SPLIT, None), (PLAIN, "rsma")):
        found = nc.compare(system, orders, objective="max-min").schemes
        assert found == close(dict(nc.compare(PLAIN, objective="max-min").schemes))


def test_han_kobayashis_region():
    boundary = nc.pareto(UNEVEN, "rsma", points=9, hull=True, overlay=["sdma", "oma"])
    assert boundary.exact and boundary.max_sum_rate.sum_rate == close(7.619043)
    assert nc.pareto(LINKS, "rsma", points=3).points[1].sum_rate == close(2 * 3.883239)
    for split, plain in zip(boundary.points, boundary.overlays[0].points, strict=True):
        assert split.sum_rate >= plain.sum_rate * (1 - 1e-9)
    assert 0 <= boundary.hull_gap <= 1e-4


def test_given_powers_take_the_best_shares():
    powers = {"common": 90, "Ap": 10, "Bp": 0}
    common, private = capacity(90 / 14), capacity(10)
    graded = nc.evaluate(PLAIN, "rsma", powers=powers, objective="max-min")
    assert (graded.value, graded.optimum) == close((common, 3.13877582))
    floored = SPLIT.replace(min_rates={"B": 1}, weights={"A": 2, "B": 1})
    graded = nc.evaluate(floored, powers=powers, objective="sum-rate")
    assert graded.value == close(1 + 2 * (common - 1 + private))
    short = nc.evaluate(
        SPLIT.replace(min_rates={"B": 2 * common}), powers=powers, objective="power"
    )
    assert short.status == "infeasible" and "50%" in short.message
    tied = nc.evaluate(FIXED, powers={"common": 90, "Ap": 10}, objective="sum-rate", gap=False)
    assert tied.value == close(common + 0.75 * min(private / 0.75, common / 0.25))


def test_formulate_needs_a_rate_for_each_piece():
    lp = nc.formulate(PLAIN, "rsma", {"Ap": 2, "Bc": 1})
    lp.problem.solve()
    assert lp.total_power.value == close(downlink_power((1, 4), (2, 1)), 1e-5)
    with pytest.raises(nc.InputError, match="each of Ac, Ap"):
        nc.formulate(PLAIN, "rsma", {"A": 2})


def test_many_channels_and_sweeps(tmp_path):
    run = nc.simulate(PLAIN, "rsma", objective="max-min", draws=30, output=tmp_path)
    assert (
        run.schemes["best"].mean == close(run.schemes["capacity"].mean)
        and run.labels["best"] == "RSMA"
    )
    swept = nc.sweep("solve", LINKS, {"users.i.gain.t": [20, 10]}, "rsma", objective="max-min")
    assert [point.result.value for point in swept.sweep] == close([3.883239, 3.785996])
    assert math.isnan(nc.min_power(SPLIT.replace(min_rates={"B": 4}), channels=[[1, 9]]).value[0])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nc.certify(PLAIN, "rsma"), "Fix the shares"),
        (lambda: nc.outage(SPLIT.replace(min_rates={"A": 1})), "Fix the shares"),
        (lambda: nc.cross_check(lambda: 1, PLAIN, "rsma"), "each piece as a file"),
        (lambda: nc.pair(SPLIT.replace(codewords=None, orders=None)), "splits"),
        (lambda: nc.max_min_rate(PLAIN, "rsma,sdma"), "cannot join"),
        (lambda: nc.max_min_rate(SPLIT, "paper"), "pieces"),
        (lambda: SPLIT.replace(min_rates={"Ac": 1}), "all the pieces together"),
        (lambda: PLAIN.replace(splits={"A": ["Ac"]}), "splits.A: give 2"),
        (lambda: PLAIN.replace(splits={"A": {"x": 0.5, "y": 0.6}}), "add up to 1.1"),
        (lambda: PLAIN.replace(splits={"A": ["B", "x"]}), "already called B"),
        (lambda: PLAIN.replace(splits={"C": ["x", "y"]}), "splits.C"),
        (lambda: example("cache_aided").replace(splits={"A": ["x", "y"]}), "Name the part"),
        (lambda: PLAIN.replace(amplifier_efficiency=40), "no efficiency"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(nc.InputError, match=words):
        call()
