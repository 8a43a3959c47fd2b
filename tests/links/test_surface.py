"""A reflecting surface, whose phases are chosen too."""

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close
from scipy.optimize import minimize

import noma_cvx as nc

FIRST = np.array([1, 1j, -0.8, 0.6 + 0.6j])
DIRECT = np.array([0.3 + 0.1j, 0.1 - 0.2j])
SECOND = np.array([[0.2, 0.1 + 0.2j, -0.3j, 0.25], [0.1j, -0.15, 0.1 + 0.1j, 0.05 - 0.2j]])
RATES = {"u0": 2, "u1": 1}


def cell(direct=DIRECT, first=FIRST, second=SECOND, **keys):
    users = {
        f"u{k}": {"h": h, "noise": 1, "reflected": {"h": own}}
        for k, (h, own) in enumerate(zip(direct, second, strict=True))
    }
    surface = {"elements": len(first), "h": first}
    return nc.System(**{"power": 100, "surface": surface, "users": users} | keys)


def drawn(seed, users, elements, *antennas):
    random = np.random.default_rng(seed)
    shapes = (users, *antennas), (elements, *antennas), (users, elements)
    return [random.standard_normal((*shape, 2)) @ [1, 1j] for shape in shapes]


def gains_at(phases, direct, first, second):
    return abs(direct + second @ (first * np.exp(1j * np.array(phases)))) ** 2


def least_power(phases, paths, rates):
    """Superposition by strength."""
    alphas, watts = 1 / gains_at(phases, *paths), 0
    for k in np.argsort(alphas):
        watts += (2 ** rates[k] - 1) * (watts + alphas[k])
    return watts


def locally_best(function, elements, starts=8):
    random = np.random.default_rng(0)
    return min(minimize(function, random.uniform(0, 7, elements)).fun for _ in range(starts))


def test_known_answers():
    best = nc.min_power(cell(min_rates=RATES))
    assert (best.status, best.value) == ("optimal", close(10.14085, 1e-4))
    assert least_power(best.phases, (DIRECT, FIRST, SECOND), [2, 1]) == close(best.value, 1e-8)
    assert nc.compare(cell(min_rates=RATES), objective="power").schemes["no_surface"] == close(80)
    alone = nc.max_min_rate(cell(DIRECT[:1], FIRST, SECOND[:1]))
    assert (alone.status, (2**alone.value - 1) / 100) == ("optimal", close(1.420784, 1e-6))


@pytest.mark.parametrize(
    ("users", "elements", "seed"),
    [(2, 1, 0), (2, 3, 1), (2, 8, 2), (3, 1, 3), (3, 2, 4), (3, 6, 5)],
)
def test_no_random_or_locally_improved_phases_beat_the_bound(users, elements, seed):
    paths, rates = drawn(seed, users, elements), [1, 0.5, 1.5][:users]
    paths[0] *= seed % 2  # some have no direct path
    floors = {f"u{k}": rate for k, rate in enumerate(rates)}
    best = nc.min_power(cell(*paths, min_rates=floors, power=1e4), tolerance=1e-3)
    assert best.status == "optimal"
    assert least_power(best.phases, paths, rates) == close(best.value, 1e-8)
    least = np.exp(locally_best(lambda x: np.log(least_power(x, paths, rates)), elements))
    assert best.bounds[0] <= least * (1 + 1e-12)
    assert best.value <= least * (1 + 1e-3)


def test_an_element_that_would_rather_absorb_is_branched_on():
    """With the element off, each has a gain of one. Any phase leaves some user less."""
    system = cell(np.ones(3), np.ones(1), 0.5 * np.exp(2j * np.pi * np.arange(3) / 3)[:, None])
    shared = system.replace({"users.*.wants": "A"})
    best = nc.max_min_rate(shared, tolerance=3e-3)
    assert (best.status, best.value) == ("optimal", close(capacity(100 * 0.75), 1e-4))


def test_the_largest_surface_is_proven():
    paths = drawn(0, 2, 4096)
    best = nc.min_power(cell(*paths, min_rates=RATES))
    assert best.status == "optimal"
    assert least_power(best.phases, paths, [2, 1]) == close(best.value, 1e-8)
    with pytest.raises(nc.InputError, match="from 1 to 4,096"):
        cell().replace({"surface.elements": 4097})


def test_an_uplink_is_proven_too():
    direct, first, second = drawn(3, 2, 5)
    by_name = lambda values: dict(zip("ST", values, strict=True))  # noqa: E731
    system = nc.System(
        transmitters={"S": {"power": 2, "sends": "A"}, "T": {"power": 3, "sends": "B"}},
        surface={"elements": 5, "h": by_name(second)},
        users={
            "bs": {"wants": ["A", "B"], "noise": 1, "h": by_name(direct), "reflected": {"h": first}}
        },
    )
    best = nc.max_sum_rate(system, tolerance=1e-5)
    most = -locally_best(lambda x: -capacity(gains_at(x, direct, first, second) @ [2, 3]), 5)
    assert (best.status, best.value) == ("optimal", close(most, 1e-5))


def test_more_users_get_a_local_optimum_and_a_bound():
    paths, rates = drawn(1, 5, 16), [0.5] * 5
    best = nc.min_power(cell(*paths, min_rates={f"u{k}": 0.5 for k in range(5)}))
    least = np.exp(locally_best(lambda x: np.log(least_power(x, paths, rates)), 16, 3))
    assert best.status == "feasible"
    assert "local optimum" in best.message
    assert best.bounds[0] <= least
    assert best.value <= 1.1 * least


def test_antennas_alternate_between_the_phases_and_the_beams():
    direct, first, second = drawn(2, 2, 8, 2)
    best = nc.max_min_rate(cell(direct, first, second, antennas=2), "sdma")
    h = direct + second * np.exp(1j * np.array(best.phases)) @ first
    levels = abs(h.conj() @ np.hstack([*best.beams.values()])) ** 2
    sinrs = np.diag(levels) / (1 + levels.sum(axis=1) - np.diag(levels))
    assert (best.status, capacity(sinrs.min())) == ("feasible", close(best.value, 1e-6))
    plain = nc.System(power=100, antennas=2, users={u: {"h": [1, 0], "noise": 1} for u in "ij"})
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((2000, 1, 8)))
    rivals = nc.max_min_rate(plain, "sdma", channels={"h": direct + second * turns @ first})
    assert rivals.value.max() <= best.value <= best.bounds[1]


def test_oma_sets_the_phases_anew_in_each_slot():
    gains = (abs(DIRECT) + abs(SECOND * FIRST).sum(axis=1)) ** 2
    table = nc.compare(cell(), objective="max-min").schemes
    assert table["oma"] == close(1 / sum(1 / capacity(100 * gain) for gain in gains))
    assert table["random_phases"] < table["best"]


def test_evaluate_takes_angles_a_user_or_many():
    how = {"powers": {"u0": 100, "u1": 0}, "objective": "sum-rate", "gap": False}
    angles = np.random.default_rng(0).uniform(-3, 3, (3, 4))
    rates = [capacity(100 * gains_at(own, DIRECT, FIRST, SECOND)[0]) for own in angles]
    assert nc.evaluate(cell(), phases=angles, **how).value == close(rates)
    assert nc.evaluate(cell().replace({"surface.phases": angles[0]}), **how).value == close(
        rates[0]
    )
    assert nc.evaluate(cell(), phases="u0", **how).value == close(capacity(142.0784), 1e-6)


def test_both_hops_fade_and_more_elements_keep_the_first_draws():
    user = {"gain": 0, "noise": 2, "reflected": {"path_loss": "10 dB"}}
    system = nc.System(power=1, surface={"elements": 3, "gain": 0.5}, users={"i": user})
    paths = nc.draw_channels(system, 20_000)["i_h"]
    assert not paths[:, 0].any()
    assert np.mean(abs(paths[:, 1:]) ** 2) == close(0.05, 0.03)
    assert np.mean(abs(paths[:, 1:])) == close(0.05**0.5 * np.pi / 4, 0.02)
    wider = nc.draw_channels(system.replace({"surface.elements": 5}), 9)["i_h"]
    assert np.array_equal(wider[:, :4], paths[:9])
    rates = nc.max_min_rate(system, channels={"i_h": paths[:4]})
    assert rates.value == close([capacity(x**2 / 2) for x in abs(paths[:4]).sum(axis=1)], 1e-6)
    assert rates.phases.shape == (4, 3)


def test_a_block_has_its_phases_chosen():
    block = nc.Block(cell())
    rows = [block, block.rate["u0"] >= 2, block.rate["u1"] >= 1]
    problem = nc.Problem(cp.Minimize(block.total_power), rows)
    assert (problem.solve(), problem.status) == (close(10.14085, 1e-3), "optimal")
    assert least_power(block.result.phases, (DIRECT, FIRST, SECOND), [2, 1]) == close(
        problem.value, 1e-4
    )


def test_rates_that_no_phases_meet_are_infeasible():
    assert nc.min_power(cell(min_rates=RATES, power=10.13)).status == "infeasible"
    assert nc.min_power(cell(min_rates=RATES, power=10.15)).status == "optimal"


def test_the_snr_is_not_swept_as_if_there_were_no_surface():
    with pytest.raises(nc.InputError, match="snr: with a surface"):
        nc.sweep(nc.max_min_rate, cell(), {"snr": ["0 dB"]})


def test_a_search_that_stops_early_says_so():
    system = cell(*drawn(0, 3, 256), min_rates=dict.fromkeys(["u0", "u1", "u2"], 1))
    with pytest.warns(match="stopped before its tolerance"):
        best = nc.min_power(system, time_limit=0)
    assert best.status == "feasible"


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_phases_are_saved(suffix, tmp_path):
    system = cell(channel={"fading": "rayleigh"})
    many = nc.max_min_rate(system, channels=nc.draw_channels(system, 2))
    for best in nc.max_min_rate(system), many:
        nc.save(best, tmp_path / f"best.{suffix}")
        assert np.array_equal(nc.load_result(tmp_path / f"best.{suffix}").phases, best.phases)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"surface.elements": 5}, r"surface\.h: .*each of the 5 element"),
        ({"surface": None}, r"users\.u0\.reflected: there is no surface"),
        ({"users.*.reflected": None}, "surface: no user hears it"),
        ({"users.u0.reflected": {"gain": 1, "distance": 5}}, "give exactly one"),
        ({"users.u0.reflected.gian": 1}, "unknown key.*gain"),
        ({"users.u0.snr": "10 dB"}, "this needs the noise"),
        ({"users.u0.gain": 1}, "needs the phase of every path"),
        ({"surface.phases": ["1j"] * 4}, "in radians"),
        ({"surface.phases": "u7"}, "surface.phases: there is no user"),
        ({"surface.gain": [1, 1, 1, 1]}, "one number for all the elements"),
        ({"carriers": 2}, "surface: this does not work together with carriers"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(nc.InputError, match=words):
        nc.max_min_rate(cell().replace(changes))
