import csv

import numpy as np
import pytest
from known import ENGINES, capacity, close, downlink, downlink_power, example

import noma_cvx as nc

FAIR = example("max_min")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("min_rates", [None, {"A": 2, "B": 0.5}])
def test_the_known_answer(engine, min_rates):
    result = nc.max_min_rate(FAIR.replace(min_rates=min_rates), engine=engine)
    assert (result.status, result.value) == ("optimal", close(3.13877582, 1e-8))
    assert list(result.rates.values()) == close([3.13877582] * 2, 1e-8)


def test_through_batch_and_the_command_line(cli, tmp_path):
    nc.save(FAIR, tmp_path / "p.toml")
    (tmp_path / "in.csv").write_text("near_alpha,far_alpha\n1,4\n4,1\n")
    flags = ("--objective", "max-min", "-o", tmp_path / "out.csv")
    assert cli("batch", tmp_path / "p.toml", tmp_path / "in.csv", *flags).exit_code == 0
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [float(row["value"]) for row in rows] == close([3.13877582] * 2, 1e-8)


def test_a_minimum_rate_is_a_floor():
    result = nc.max_min_rate(FAIR.replace(min_rates={"B": 4}))
    assert result.rates["B"] == 4 and downlink_power((1, 4), (result.value, 4)) == close(100)
    assert nc.max_min_rate(FAIR.replace(min_rates={"B": 5})).status == "infeasible"


def test_cached_parts_keep_the_proportions_of_their_sizes():
    result = nc.max_min_rate(example("cache_aided"))
    assert result.value == close(3.2e9 / 5e6 / 78.5646869)
    assert result.rates["A1"] == close(3 * result.rates["A2"])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("least", "rate"), [(1, capacity(100) / 2), (3, capacity(100) / 2), (4, capacity(100) - 4)]
)
def test_a_minimum_rate_counts_towards_its_users_rate(engine, least, rate):
    system = downlink(100, (1, 1), min_rates={"A": least}).replace(
        {"files.C": 1, "users.u0.wants": ["A", "C"]}
    )
    result = nc.max_min_rate(system, engine=engine)
    assert (result.status, result.value) == ("optimal", close(rate, 2e-7))
    assert result.rates["A"] >= least * (1 - 1e-12)
    assert result.rates["A"] + result.rates["C"] == close(max(least, rate))
    # With equal channels, every scheme shares one capacity.
    schemes = nc.compare(system, objective="max-min", engine=engine).schemes
    names = ("best", "capacity", "noma", "oma")
    assert dict(schemes) == close(dict.fromkeys(names, rate))
    many = nc.max_min_rate(system, channels=[[1, 1], [90, 90]], engine=engine)
    assert many.value[0] == close(rate) and (least == 1 or many.status[1] == "infeasible")


def test_a_minimum_rate_on_a_cached_part_relieves_the_other():
    result = nc.max_min_rate(example("cache_aided").replace(min_rates={"A1": 8}))
    users = [result.rates[f"{file}1"] + result.rates[f"{file}2"] for file in "AB"]
    assert users == close([result.value] * 2) and result.rates["A1"] == 8 and not result.message


def test_a_shared_file_and_a_user_with_nothing_to_receive():
    result = nc.max_min_rate(example("same_file"))
    # Both get the half that both lack, at the rate of the weaker user.
    assert result.value == close(capacity(400)) == max(result.rates.values())
    assert nc.max_min_rate(downlink(1, [1], [[1]])).value == 0


def test_an_uplink_is_fair_among_its_files():
    for orders, rate in (("all", 1.88813424), ("joint", 2)):
        result = nc.max_min_rate(example("uplink"), orders)
        assert result.value == close(rate) and "least rate of a file" in result.message


def test_cross_check_judges_it():
    def fair(power, alpha_near, alpha_far):
        total = alpha_near + alpha_far
        sinr = 2 * power / (total + np.sqrt(total**2 + 4 * alpha_near * power))
        return capacity(sinr)

    def time_sharing(power, alpha_near, alpha_far):
        return 1 / (1 / capacity(power / alpha_near) + 1 / capacity(power / alpha_far))

    options = {"objective": "max-min", "draws": 30, "engine": "compiled"}
    assert nc.cross_check(fair, FAIR, **options).verdict == "agrees"
    assert nc.cross_check(time_sharing, FAIR, **options).verdict == "suboptimal"


def test_a_users_files_share_its_rate_in_the_fairest_way():
    system = FAIR.replace({"files.B": 9, "users.far.wants": ["A", "B"]})
    assert nc.max_min_rate(system).value == close(capacity(25))
    least = nc.max_sum_rate(system, utility=lambda rates: min(rates.values()), engine="compiled")
    assert least.value == close(capacity(25), 1e-3)
    with pytest.raises(nc.InputError, match="no certificate"):
        nc.certify(system, objective="max-min")


@pytest.mark.parametrize(
    ("objective", "verdict"),
    [("max-min", "suboptimal"), ("sum-rate", "agrees"), ("time", "agrees")],
)
def test_rates_alone_are_judged_by_the_objective(objective, verdict):
    def all_to_the_stronger(power, alpha_near):
        return {"rates": {"A": capacity(power / alpha_near), "B": 0}}

    report = nc.cross_check(
        all_to_the_stronger, FAIR, objective=objective, draws=5, engine="compiled"
    )
    assert report.verdict == verdict


def test_five_users_with_two_files_each_reach_capacity():
    users = {f"u{k}": {"wants": [f"A{k}", f"B{k}"], "alpha": 2**k} for k in range(5)}
    files = {file: 1 for user in users.values() for file in user["wants"]}
    best = nc.max_min_rate(nc.System(power=80, files=files, users=users))
    assert (best.status, best.value) == ("optimal", close(1))  # at 1, 3, 8, 20 and 48 W
