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


def test_the_value_is_the_least_users_rate_when_floors_on_parts_lift_everybody():
    result = nc.max_min_rate(example("cache_aided").replace(min_rates={"A1": 7, "B1": 7}))
    users = [result.rates[f"{file}1"] + result.rates[f"{file}2"] for file in "AB"]
    assert result.value == close(min(users)) and result.value > 4 * result.rates["A2"] * 1.01
    assert result.bounds[0] == result.value < result.bounds[1] < result.value * (1 + 1e-6)


def test_a_shared_file_and_a_user_with_nothing_to_receive():
    result = nc.max_min_rate(example("same_file"))
    # User i gets both halves within its own capacity, and user j needs one of them.
    assert [result.value, *result.rates.values()] == close([capacity(4000) / 2] * 3)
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
