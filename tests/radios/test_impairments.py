"""Estimated channels and distortion, against closed forms and plain CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from known import SHORT, capacity, carried, close
from scipy.optimize import brentq

import noma_cvx as nc

ORDER = nc.Order({"i": "j -> i", "j": "j"})
each_engine = pytest.mark.parametrize("engine", ["cvxpy", "compiled"])


def cell(**keys):
    return nc.System(**{"power": 100, "users": {"i": {"alpha": 1}, "j": {"alpha": 10}}} | keys)


def effective(alpha, error, distortion=0, watts=100):
    """The alpha of an ideal radio that has the same SINRs while so many watts are sent."""
    return (alpha + (error + distortion) * watts) / (1 - error)


def common_sinr(*alphas):
    total = np.sum(alphas, axis=0)
    return 200 / (total + np.sqrt(total**2 + 400 * np.min(alphas, axis=0)))


@each_engine
def test_the_known_answer(engine):
    best = nc.max_min_rate(cell(csi_error=0.02), engine=engine)
    assert (best.status, best.value) == ("optimal", close(2.244376, 1e-6))


@each_engine
def test_a_users_own_error_can_make_it_the_weaker(engine):
    system = cell(csi_error=0.01, distortion=0.005, coding=SHORT)
    system = system.replace({"users.i.csi_error": 0.2})
    alphas = effective(1, 0.2, 0.005), effective(10, 0.01, 0.005)
    best = nc.max_min_rate(system, engine=engine)
    assert best.value == close(carried(SHORT, common_sinr(*alphas)), 1e-6)
    assert best.order["j"] == "i -> j"
    oma = nc.compare(system.replace(coding=None), objective="max-min").schemes["oma"]
    assert oma == close(1 / sum(1 / capacity(100 / alpha) for alpha in alphas))


@each_engine
@pytest.mark.parametrize("count", [2, 5])
def test_the_least_power_counts_its_own_noise(count, engine):
    alphas, sinr = np.geomspace(0.1, 3, count), 2**0.5 - 1

    def excess(watts):
        total = 0
        for alpha in effective(alphas, 0.02, 0.01, watts):
            total += sinr * (total + alpha)
        return total - watts

    users = {f"u{k}": {"alpha": alpha} for k, alpha in enumerate(alphas)}
    system = cell(users=users, csi_error=0.02, distortion=0.01, min_rates=dict.fromkeys(users, 0.5))
    assert nc.min_power(system, engine=engine).value == close(brentq(excess, 0, 100), 1e-7)


@each_engine
def test_a_sum_rate_is_that_of_an_ideal_radio_with_more_noise(engine):
    near, far = effective(1, 0.02, 0.01), effective(10, 0.02, 0.01)
    split = far - 2 * near  # where the two weighted slopes meet
    expected = capacity(split / near) + 2 * capacity((100 - split) / (split + far))
    system = cell(csi_error=0.02, distortion=0.01, weights={"i": 1, "j": 2})
    best = nc.max_sum_rate(system, engine=engine)
    assert (best.status, best.value, best.capacity) == ("optimal", close(expected, 1e-6), None)


def test_beams_pay_for_the_whole_trace():
    h, error, kappa = np.array([[1, 0.5j, 0.2], [0.4, 0.3, -0.1j]]), 0.05, 0.02
    users = {name: {"h": own, "noise": 1} for name, own in zip("ij", h, strict=True)}
    system = cell(users=users, antennas=3, csi_error=error, distortion=kappa)
    beams = [cp.Variable((3, 3), hermitian=True) for _ in h]
    total, rows = cp.real(cp.trace(sum(beams))), [q >> 0 for q in beams]
    for k, (own, sinr) in enumerate(zip(h, (3, 1), strict=True)):
        levels = [(1 - error) * cp.real(own.conj() @ q @ own) for q in beams]
        unknown = error * np.mean(abs(own) ** 2) * total
        noise = 1 + unknown + kappa * (sum(levels) + unknown)
        rows.append(levels[k] >= sinr * (levels[1 - k] + noise))
    least = cp.Problem(cp.Minimize(total), rows).solve(solver="CLARABEL")
    best = nc.min_power(system.replace(min_rates={"i": 2, "j": 1}), "sdma")
    assert (best.status, best.value) == ("optimal", close(least, 1e-5))
    block = nc.Block(system, "sdma")
    asked = [block, block.rate["i"] >= 2, block.rate["j"] >= 1]
    assert nc.Problem(cp.Minimize(block.total_power), asked).solve() == close(least, 1e-4)


def test_what_is_received_includes_the_error():
    block = nc.Block(cell(csi_error=0.2))
    assert nc.Problem(cp.Maximize(block.received["j"]), [block]).solve() == close(100, 1e-5)


def test_the_exact_outage_agrees_with_a_simulation_and_has_a_floor():
    system = cell(csi_error=0.02, distortion=0.01, min_rates={"i": 1, "j": 0.5})
    system, sinr = system.replace(powers={"i": "20%", "j": "80%"}), 2**0.5 - 1

    def far(watts):
        share = 0.8 - sinr * (0.2 + 0.01)
        return -np.expm1(-sinr * (10 / watts + 1.01 * 0.02) / (0.98 * share))

    exact = nc.outage(system, ORDER, draws=400_000)
    assert (exact.method, exact.users["j"]) == ("exact", close(far(100)))
    drawn = nc.outage(system, ORDER, method="simulated", draws=400_000)
    for kind in ("users", "oma"):
        for user, chance in getattr(exact, kind).items():
            assert abs(getattr(drawn, kind)[user] - chance) < 4 * np.sqrt(chance / 400_000)
    assert nc.outage(system.replace(power=1e12), ORDER).users["j"] == close(far(np.inf), 1e-7)


def test_an_outage_target_is_met():
    system = cell(csi_error=0.005, min_rates={"i": 0.2, "j": 0.1}, power=1e4)
    best = nc.min_power(system.replace({"users.*.outage": 0.05}), ORDER)
    missed = nc.outage(system, ORDER, powers=best.powers)
    assert dict(missed.users) == close({"i": 0.05, "j": 0.05}, 1e-6)


def test_exact_mean_rates_agree_with_a_simulation():
    system = cell(csi_error=0.05, distortion=0.01, powers={"i": 20, "j": 80})
    exact, drawn = (nc.ergodic_rates(system, ORDER, method=m) for m in ("exact", "simulated"))
    assert dict(drawn.users) == close(dict(exact.users), 1e-2)
    assert dict(drawn.oma) == close(dict(exact.oma), 1e-2)


def test_draws_keep_the_error_at_its_mean():
    fades = 1 / nc.draw_channels(cell(), 50, seed=2)["i_alpha"]
    drawn = nc.draw_channels(cell(csi_error=0.1), 50, seed=2)
    assert 1 / drawn["i_alpha"] == close(0.1 + 0.9 * fades)
    assert drawn["i_csi_error"] == close(0.1 / (0.1 + 0.9 * fades))


TWO = {"S": {"power": 20, "sends": "i"}, "T": {"power": 10, "sends": "j"}}
CROSSING = {
    "i": {"gain": {"S": 1, "T": 0.1}, "noise": 1},
    "j": {"gain": {"S": 0.2, "T": 1}, "noise": 1},
}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel": {"ranked": True, "shadowing": "6 dB"}},
        {"antennas": 2},
        {"antennas": 2, "fixed_beams": "mrt"},
        {"carriers": 2},
        {"power": None, "transmitters": TWO, "users": CROSSING},
    ],
)
def test_a_table_of_draws_gives_what_simulate_does(keys, tmp_path):
    system = cell(csi_error=0.05, **keys)
    run = nc.simulate(system, objective="max-min", draws=3, schemes="oma", jobs=1)
    drawn = nc.draw_channels(system, 3)
    for declared in (system, system.replace(csi_error=None)):
        rows = nc.max_min_rate(declared, channels=drawn)
        assert rows.value.mean() == close(run.schemes["best"].mean, 1e-5)


def test_a_row_is_read_like_a_declared_channel(tmp_path):
    (path := tmp_path / "rows.csv").write_text(
        "i_alpha,j_alpha,j_csi_error\n1,10,0\n2,5,10%\n1,10,1\n", "utf-8"
    )
    with pytest.warns(nc.NomaWarning, match="j_csi_error: give a share"):
        rows = nc.max_min_rate(cell(csi_error=0.02), channels=path)
    alphas = effective(np.array([1, 2]), 0.02), effective(np.array([10, 5]), np.array([0, 0.1]))
    assert rows.value[:2] == close(carried({}, common_sinr(*alphas)), 1e-6)
    errors = np.array([0, 0.02])
    rows = nc.max_min_rate(cell(), channels={"csi_error": errors})
    assert rows.value == close(
        carried({}, common_sinr(*effective(np.array([[1], [10]]), errors))), 1e-6
    )


def test_explain_shows_the_terms():
    text = str(nc.explain(cell(csi_error=0.02, distortion=0.01), ORDER))
    assert "C(p_j / (p_i + D_j + alpha_j))" in text
    assert "D_j = 1.01 e_j p_i + 1.01 e_j p_j + 0.01 p_i + 0.01 p_j" in text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"csi_error": 1}, "csi_error: 1 leaves nothing known"),
        ({"csi_error": -0.1}, "csi_error: .*negative"),
        ({"distortion": 2}, "distortion: .*0 to 1"),
        ({"distortion": 0.1, "users": {"i": {"alpha": 1, "antennas": 2}}}, "distortion.*antennas"),
        ({"csi_error": 0.1, "users": {"i": {"alpha": 1, "antennas": 2}}}, "csi_error.*antennas"),
    ],
)
def test_bad_input_is_refused(keys, cause):
    with pytest.raises(nc.InputError, match=cause):
        cell(**keys)


def test_pairing_keeps_each_users_error():
    system = cell().replace({"users.j.csi_error": 0.1, "users.k": {"alpha": 0.1}})
    system = system.replace({"users.l": {"alpha": 0.2}})
    far = effective(10, 0.1)
    expected = capacity(common_sinr(0.1, far))  # the weakest does best beside the strongest
    assert nc.pair(system, objective="max-min").value == close(expected)


def test_beams_of_several_transmitters_have_errors_of_their_own():
    """Each user hears one transmitter, so its beam is matched."""
    users = {"i": {"h": {"S": [1, "1j"]}, "noise": 1}, "j": {"h": {"T": [1, 0]}, "noise": 1}}
    system = cell(power=None, transmitters=TWO, users=users, antennas=2, csi_error=0.1)
    assert nc.max_min_rate(system).value == close(capacity(9 / (1 + 0.05 * 10)), 1e-5)


def test_multiplexing_serves_the_user_who_is_really_the_stronger():
    system = cell().replace({"users.i.csi_error": 0.3})
    schemes = nc.compare(system, objective="max-min").schemes
    assert schemes["multiplexed"] == close(capacity(common_sinr(effective(1, 0.3), 10)))
