"""Random requests, against `place` and against the known requests solved one by one."""

import itertools
import json

import numpy as np
import pytest
from known import capacity, close, example

import noma_cvx as nc

STILL = example("placement").replace({"channel.fading": "none"})


def assert_near(statistics, expected):
    """Within four standard errors."""
    low, high = statistics.mean_interval
    assert abs(statistics.mean - expected) <= 4 * (high - low) / 3.92


def test_the_two_mean_times_of_the_placement():
    schemes = nc.simulate(STILL, draws=10**6, schemes=["capacity", "paper"]).schemes
    assert_near(schemes["capacity"], 52.6251)
    assert_near(schemes["paper"], 54.9979)
    assert schemes["paper"].mean_interval[1] - schemes["paper"].mean_interval[0] < 0.1


@pytest.mark.parametrize("placement", ["most_popular", "uniform", "none"])
def test_the_simple_placements(placement):
    run = nc.simulate(STILL, draws=40_000, schemes="capacity", placement=placement)
    assert_near(run.schemes["capacity"], nc.place(STILL).baselines[placement])


FILES = {"X": 1, "Y": 2, "Z": 3.5}
USERS = {
    "i": {"alpha": 1, "cache": {"X": 1, "Y": 0.3, "Z": 0.5}},
    "j": {"alpha": 10, "cache": {"X": 0.2, "Y": [0.5, 1], "Z": 0.1}},
}
VECTORS = {"h": [1, 0.5], "noise": 0.1}, {"h": [0.2, 1j], "noise": 0.1}
CHANCES = {"i": {"X": 0.5, "Y": 0.3, "Z": 0.2}, "j": {"X": 0.2, "Y": 0.2, "Z": 0.6}}


@pytest.mark.parametrize(
    ("objective", "keys"),
    [
        ("time", {}),
        ("time", {"mds_overhead": 0.1, "coding": {"blocklength": 500, "error": 1e-3}}),
        ("time", {"min_rates": {"Y": 1.5}}),
        ("power", {"min_rates": {"X": 0.5, "Z": 1}}),
        ("sum-rate", {"weights": {"X": 1, "Y": 2, "Z": 1.5}}),
    ],
)
def test_every_scheme_has_the_mean_of_the_known_requests(objective, keys):
    keys = {"power": 100, "files": FILES, "channel": {"fading": "none"}} | keys
    users = {name: user | {"popularity": CHANCES[name]} for name, user in USERS.items()}
    system = nc.System(users=users, **keys).replace({"users.j.activity": 0.7})
    schemes = ["noma", "oma", *["noma_no_cache"] * (objective == "time")]
    draws = 400 if objective == "sum-rate" else 20_000
    run = nc.simulate(system, objective=objective, draws=draws, schemes=schemes, jobs=1)
    means = dict.fromkeys(run.schemes, 0)
    for first, second in itertools.product(FILES, [*FILES, None]):
        wants = {"i": [first], "j": [second] if second else []}
        known = nc.System(users={n: u | {"wants": wants[n]} for n, u in USERS.items()}, **keys)
        chance = CHANCES["i"][first] * (0.7 * CHANCES["j"][second] if second else 0.3)
        for scheme, value in nc.compare(
            known, objective=objective, schemes=schemes
        ).schemes.items():
            means[scheme] += chance * value
    for scheme, mean in means.items():
        assert_near(run.schemes[scheme], mean)


def test_a_user_who_wants_a_file_may_be_idle():
    users = {"i": {"wants": "A", "alpha": 1, "activity": "25%"}}
    system = nc.System(power=15, files={"A": 8}, users=users, channel={"fading": "none"})
    assert_near(nc.simulate(system, draws=20_000).schemes["best"], 0.25 * 8 / capacity(15))


def test_an_idle_draw_has_a_sum_rate_but_no_least_rate():
    users = {"i": {"alpha": 1, "activity": "25%"}}
    system = nc.System(power=15, users=users, channel={"fading": "none"})
    total, least = (nc.simulate(system, objective=x, draws=4000) for x in ("sum-rate", "max-min"))
    assert_near(total.schemes["best"], 0.25 * capacity(15))
    assert least.schemes["best"].mean == close(capacity(15))
    assert least.sweep[0].solved_draws / 4000 == close(1 - total.wins["Nothing to send"].share)
    never = nc.simulate(system.replace({"users.i.activity": 0}), objective="max-min", draws=5)
    assert np.isnan(never.schemes["best"].median) and "0 of 5" in str(never)


@pytest.mark.parametrize("orders", ["rsma", "sdma"])
@pytest.mark.parametrize("channels", [({"alpha": 0.01}, {"alpha": 0.1}), VECTORS])
def test_each_draw_has_the_time_of_its_own_sizes(orders, channels):
    """A split shares out a part's bits, and a draw with beams has a call of its own."""
    keys = {"power": 1, "files": FILES, "channel": {"fading": "none"}}
    keys["antennas"] = len(channels[0].get("h", [1]))
    i, j = channels[0] | {"wants": "X"}, channels[1]
    system = nc.System(users={"i": i, "j": j | {"popularity": {"Y": 1, "Z": 1}}}, **keys)
    run = nc.simulate(system, orders, draws=40, jobs=1)
    for file, end in ("Y", 0), ("Z", -1):
        known = nc.System(users={"i": i, "j": j | {"wants": file}}, **keys)
        for scheme, value in nc.compare(known, orders, schemes=[*run.schemes]).schemes.items():
            assert run.schemes[scheme].cdf[end] == close(value, 1e-5)


def test_every_file_needs_a_weight_if_any_has_one():
    with pytest.raises(nc.InputError, match=r"weights: .* each a weight"):
        STILL.replace(weights={"F1": 1})


def test_three_users_ask_from_a_library():
    """With equal channels and no caches, a file that several ask for is sent once."""
    users = {name: {"alpha": 1} for name in "ijk"}
    library = {"files": 4, "size": 8, "zipf": 0}
    system = nc.System(power=15, library=library, users=users, channel={"fading": "none"})
    run = nc.simulate(system, draws=2000, jobs=1)
    assert_near(run.schemes["best"], 2 * 4 * (1 - 0.75**3))
    with pytest.raises(nc.InputError, match=r"placement: 'best' is for two users.*most_popular"):
        nc.simulate(system.replace({"users.*.cache_size": "1 file"}), draws=2)


def test_a_run_resumes_with_the_same_numbers(tmp_path):
    system = example("network")
    keys = {"schemes": "oma", "sweep": {"library.zipf": [0.4, 1.2]}}
    whole = nc.simulate(system, draws=21_000, jobs=1, **keys)
    nc.simulate(system, draws=20_000, output=tmp_path, jobs=2, **keys)
    resumed = nc.simulate(system, draws=21_000, output=tmp_path, jobs=2, **keys)
    assert [x.schemes["oma"].mean for x in resumed.sweep] == [
        x.schemes["oma"].mean for x in whole.sweep
    ]
    assert nc.load_result(tmp_path).schemes["best"].median == whole.schemes["best"].median
    assert json.loads((tmp_path / "run.json").read_text("utf-8"))["run"]["placement"] == "best"
    with pytest.raises(nc.InputError, match="differs in: placement"):
        nc.simulate(system, draws=21_000, output=tmp_path, placement="uniform", **keys)


def test_the_requests_do_not_depend_on_the_chunks():
    one, other = (
        nc.simulate(STILL, draws=45, schemes="oma", engine=engine, jobs=1).schemes["oma"].cdf
        for engine in ("cvxpy", "compiled")
    )
    assert np.array(one) == close(np.array(other))


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        (STILL, {"placement": "random"}, "placement: .*most_popular"),
        (example("cache_aided"), {"placement": "best"}, "placement: the requests are known"),
        (STILL.replace({"users.*.cache_size": None}), {"placement": "none"}, "no user has"),
        (STILL, {"placement": False}, "placement: .*most_popular"),
        (STILL, {"orders": nc.Order(i="A", j="A -> B")}, "orders: .* known requests"),
        (STILL, {"schemes": "multiplexed"}, "'multiplexed' is for two known requests"),
    ],
)
def test_bad_options_are_refused(system, options, cause):
    with pytest.raises(nc.InputError, match=cause):
        nc.simulate(system, draws=2, **options)
