"""Other base stations, against the coverage formulas of stochastic geometry."""

import numpy as np
import pytest
from known import close
from scipy.integrate import quad

import noma_cvx as nc

QUARTIC = {"model": "log-distance", "exponent": 4}
NEAREST, PLACED = {"nearest": True}, {"distance": "100 m"}


def cell(*users, density="5 /km2", network=None, **keys):
    own = {name: user | {"noise": 1e-30} for name, user in zip("ij", users, strict=False)}
    network = {"density": density} | (network or {})
    return nc.System(**{"power": 1, "users": own, "channel": QUARTIC, "network": network} | keys)


def typical(threshold, activity=1):
    return 1 / (1 + activity * np.sqrt(threshold) * np.arctan(np.sqrt(threshold)))


def placed(threshold, distance=100, density=5e-6):
    return np.exp(-density * np.pi**2 * distance**2 * np.sqrt(threshold) / 2)


def assert_near(share, chance, draws):
    assert abs(share - chance) <= 4 * np.sqrt(chance * (1 - chance) / draws)


def covered(system, draws, threshold=1):
    return np.mean(1 / nc.draw_channels(system, draws)["i_alpha"] > threshold)


@pytest.mark.parametrize(("user", "chance"), [(NEAREST, 0.560099), (PLACED, 0.781344)])
def test_the_two_coverage_formulas(user, chance):
    missed = nc.outage(cell(user, min_rates={"i": 1}), powers={"i": "100%"}, draws=10**6)
    assert missed.method == "simulated"
    assert_near(1 - missed.users["i"], chance, 10**6)


@pytest.mark.parametrize(
    ("users", "near", "far"),
    [
        ((NEAREST, NEAREST), typical, typical),
        ((PLACED, {"distance": 200}), placed, lambda threshold: placed(threshold, 200)),
    ],
)
def test_each_users_outage_in_an_order(users, near, far):
    system = cell(*users, min_rates={"i": 1, "j": 0.5}, powers={"i": "20%", "j": "80%"})
    missed = nc.outage(system, nc.Order({"i": "j -> i", "j": "j"}), draws=10**6).users
    first = (2**0.5 - 1) / (0.8 - (2**0.5 - 1) * 0.2)
    assert_near(1 - missed["i"], near(max(first, 1 / 0.2)), 10**6)
    assert_near(1 - missed["j"], far(first), 10**6)


@pytest.mark.parametrize(
    ("system", "chance"),
    [
        (cell(NEAREST, density="5000 per km2"), typical(1)),
        (cell(NEAREST, network={"activity": "20%"}), typical(1, 0.2)),
        (cell(NEAREST, network={"power": 4}), typical(4)),
        (cell(PLACED, network={"activity": 0.01, "power": 1e4}), placed(1)),
        (cell({"distance": "2 km"}, network={"power": 1e-5}), placed(1e-5, 2000)),
        (
            cell({"disc": 300}),
            quad(lambda r: placed(1, r) * 2 * r / (300**2 - 10**2), 10, 300)[0],
        ),
        (
            cell(PLACED, channel=QUARTIC | {"exponent": 2.5}),
            np.exp(-5e-6 * np.pi * 1e4 * (0.8 * np.pi) / np.sin(0.8 * np.pi)),
        ),
    ],
)
def test_other_settings_have_their_formulas(system, chance):
    assert_near(covered(system, 100_000), chance, 100_000)


def test_shadowing_counts_as_more_stations():
    """The others' shadows scale the density by their mean root, and the user's own its distance."""
    spread, scores = 0.6 * np.log(10), np.linspace(-8, 8, 801)
    chances = placed(np.exp(-spread * scores), density=5e-6 * np.exp(spread**2 / 8))
    chance = np.average(chances, weights=np.exp(-(scores**2) / 2))
    system = cell(PLACED, channel=QUARTIC | {"shadowing": "6 dB"})
    assert_near(covered(system, 100_000), chance, 100_000)


def test_users_see_the_same_stations():
    drawn = nc.draw_channels(cell(NEAREST, NEAREST, channel=QUARTIC | {"fading": "none"}), 100)
    assert drawn["i_alpha"] == close(drawn["j_alpha"])


def test_silent_stations_leave_the_draws_as_they_are():
    system = cell({"disc": 300}, PLACED, network={"activity": 0})
    with_them, without = (nc.draw_channels(x, 50) for x in (system, system.replace(network=None)))
    assert all(np.array_equal(with_them[name], without[name]) for name in without)


@pytest.mark.parametrize(
    "keys", [{}, {"antennas": 2}, {"carriers": 2}, {"csi_error": 0.01}, {"coding": {"gap": "3 dB"}}]
)
def test_simulate_solves_the_draws_whatever_its_chunks(keys):
    system = cell(NEAREST, {"disc": 300}, **keys)
    rows = nc.max_min_rate(system, channels=nc.draw_channels(system, 25))
    engine = "auto" if "carriers" in keys else "cvxpy"
    run = nc.simulate(system, objective="max-min", draws=25, schemes="oma", engine=engine, jobs=1)
    assert run.schemes["best"].mean == close(rows.value.mean(), 1e-5)


def test_each_carrier_has_the_coverage():
    alphas = nc.draw_channels(cell(PLACED, carriers=3), 50_000)["i_alpha"]
    for share in (alphas < 1).mean(axis=0):
        assert_near(share, placed(1), 50_000)


def test_the_mean_rate_of_the_typical_user():
    mean = nc.ergodic_rates(cell(NEAREST), powers={"i": 1}, draws=200_000)
    assert mean.users["i"] == close(quad(lambda r: typical(2**r - 1), 0, 100)[0], 1.5e-2)


def test_a_near_station_leaves_a_time_without_a_mean():
    keys = {"files": {"A": 1}, "channel": QUARTIC | {"fading": "none"}}
    for user, exists in (NEAREST, True), (PLACED, False):
        run = nc.simulate(cell(user | {"wants": "A"}, **keys), draws=200, schemes="oma")
        assert run.schemes["best"].mean_exists == exists
        assert run.schemes["best"].median_interval[0] < run.schemes["best"].median_interval[1]


def test_the_picture_shows_the_first_draw():
    system = cell(NEAREST, PLACED, channel=QUARTIC | {"fading": "none"})
    others, _, near, far = (line.get_xydata() @ [1, 1j] for line in nc.plot_network(system).lines)
    assert abs(far[0]) == close(100)
    sinr = abs(near[1]) ** -4 / np.sum(abs(others) ** -4.0)
    assert 1 / nc.draw_channels(system, 1)["i_alpha"][0] == close(sinr, 0.05)


def test_a_problem_file_keeps_its_network(tmp_path):
    system = cell(NEAREST, PLACED, network={"activity": 0.5, "power": "30 dBm"})
    nc.save(system, tmp_path / "cell.toml")
    assert nc.load(tmp_path / "cell.toml") == system == nc.System.from_dict(system.to_dict())


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: cell(PLACED, channel=QUARTIC | {"exponent": 2}),
            "channel.exponent: .*finite mean",
        ),
        (lambda: cell(PLACED, channel={"model": lambda d: 20 * np.log10(d)}), "channel.model"),
        (lambda: cell(PLACED, density=5), "network.density: 5 needs a unit"),
        (lambda: cell(PLACED, density="0 /km2"), "network.density"),
        (lambda: cell(PLACED, density="5 /m2"), "network.density: .*the limit is"),
        (lambda: cell(PLACED, network={"activity": 2}), "network.activity"),
        (lambda: cell({"gain": 1}), "network: user i needs a position"),
        (lambda: cell(NEAREST).replace(network=None), "users.i.nearest: .*Add .network"),
        (lambda: cell(PLACED | NEAREST), "distance and nearest"),
        (lambda: cell(PLACED | {"antennas": 2}), "network.*antennas"),
    ],
)
def test_bad_input_is_refused(make, cause):
    with pytest.raises(nc.InputError, match=cause):
        nc.draw_channels(make(), 1)


def test_the_hardware_distorts_the_other_cells_too():
    system = cell(NEAREST, distortion=0.3, powers={"i": 1}, min_rates={"i": 1})
    assert_near(nc.outage(system).users["i"], 1 - typical(1.3 / 0.7), 100_000)


def test_a_column_cannot_leave_the_other_cells_out():
    with pytest.raises(nc.InputError, match=r"i_gain would leave out .*network"):
        nc.max_min_rate(cell(PLACED), channels={"i_gain": [1e-12]})
