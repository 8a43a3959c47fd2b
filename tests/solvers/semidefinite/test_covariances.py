"""Constraints on the covariances, the CVXPY problem, and solvers that lie about beams."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from known import BEAM_CASES, capacity, close, heard, miso
from toys.law import Gap, Linear

import noma_cvx as nc
from noma_cvx.modelling import attempts
from noma_cvx.modelling import program as solvers

CASE = BEAM_CASES[1]
ALONE = miso(100, [[1, 2j, -0.5, 0.3 + 0.4j]])


def per_antenna(p):
    return cp.real(cp.diag(sum(p.covariances.values())))


@pytest.mark.parametrize("form", [per_antenna, lambda p: cp.max(per_antenna(p))])
@pytest.mark.parametrize("verb", [nc.max_min_rate, nc.max_sum_rate])
def test_a_limit_on_each_antenna_gives_equal_gain_transmission(verb, form):
    result = verb(ALONE, constraints=lambda p: [form(p) <= 9])
    assert (result.status, result.value) == ("optimal", close(capacity(9 * 4**2)))
    assert np.abs(result.beams["A"]).ravel() == close([3] * 4, 1e-3)
    assert "constraints[0]" in result.binding


def test_a_limit_on_each_antenna_holds_under_rate_splitting():
    result = nc.max_min_rate(CASE.system, "rsma", constraints=lambda p: [per_antenna(p) <= 20])
    assert result.status == "optimal" and result.value < CASE.max_min
    assert np.all(sum(np.abs(w) ** 2 for w in result.beams.values()) <= 20 * (1 + 1e-9))


def test_a_limit_on_what_a_third_party_hears():
    # The beam (x, y) maximises (x + y)² with y² ≤ 4 and x² + y² ≤ 100.
    def quiet(p):
        return [cp.real(p.covariances["A"][1, 1]) <= 4]

    result = nc.max_min_rate(miso(100, [[1, 1]]), constraints=quiet)
    assert (result.status, result.value) == ("optimal", close(capacity((math.sqrt(96) + 2) ** 2)))


def leaking(seed, power, share):
    """One user, a third party who may hear this share of the power, and the best rate."""
    random = np.random.default_rng(seed)
    h, g = random.normal(size=(2, 4)) + 1j * random.normal(size=(2, 4))
    g /= np.linalg.norm(g)
    # The beam spends all that it may along g, and the rest on what is left of h.
    along = abs(g.conj() @ h)
    across = math.sqrt(np.linalg.norm(h) ** 2 - along**2)
    best = capacity(power * (along * math.sqrt(share) + across * math.sqrt(1 - share)) ** 2)
    return miso(power, [h]), g, best


@pytest.mark.parametrize("share", [1e-4, 1e-6, 1e-9, 1e-12])
@pytest.mark.parametrize("verb", [nc.max_min_rate, nc.max_sum_rate])
@pytest.mark.parametrize("form", [lambda x: x, lambda x: cp.maximum(x, x / 2)])
def test_a_small_leakage_holds_to_its_own_size(form, verb, share):
    system, g, best = leaking(1, 0.1, share)
    limit = 0.1 * share
    result = verb(
        system, constraints=lambda p: [form(cp.real(g.conj() @ p.covariances["A"] @ g)) <= limit]
    )
    assert (result.status, result.value) == ("optimal", close(best))
    assert result.bounds[0] <= best * (1 + 1e-9) and best <= result.bounds[1] * (1 + 1e-12)
    assert np.sum(np.abs(g.conj() @ result.beams["A"]) ** 2) <= limit * (1 + 1e-9) + 1e-15


def test_a_leakage_may_be_limited_through_a_variable_of_ones_own():
    system, g, best = leaking(1, 0.1, 1e-6)
    cap = cp.Variable()

    def solved(limit):
        return nc.max_min_rate(
            system,
            constraints=lambda p: [
                cp.real(g.conj() @ p.covariances["A"] @ g) <= cap,
                cap <= limit,
                cp.square(p["A"]) <= 1,
            ],
        )

    tight = solved(1e-7)
    assert (tight.status, tight.value) == ("optimal", close(best))
    assert "constraints[1]" in tight.binding and "constraints[1]" not in solved(1).binding


@pytest.mark.filterwarnings("ignore::noma_cvx.NomaWarning")
def test_a_small_leakage_inside_a_cone_is_never_passed():
    g, best = (
        np.array([0.6, 0.8j]),
        capacity(0.1 * (0.6 * 1e-9**0.5 + 0.8 * (1 - 1e-9) ** 0.5) ** 2),
    )

    def limits(p):
        return [cp.norm(cp.hstack([cp.real(g.conj() @ p.covariances["A"] @ g)] * 4)) <= 2e-10]

    result = nc.max_sum_rate(miso(0.1, [[1, 0]]), constraints=limits, time_limit=2)
    assert result.bounds[0] <= best * (1 + 1e-8) and best <= result.bounds[1] * (1 + 1e-12)


def test_the_least_power_under_a_small_leakage_is_proven_whatever_the_budget():
    system, g, rate = leaking(2, 1, 1e-9)
    result = nc.min_power(
        system.replace(power=1e4, min_rates={"A": rate}),
        constraints=lambda p: [cp.real(g.conj() @ p.covariances["A"] @ g) <= 1e-9],
    )
    assert (result.status, result.value) == ("optimal", close(1))


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_sum_rate_under_a_leakage_and_a_cone_is_solved(seed):
    system, g, best = leaking(seed, 0.03, 1e-3)

    def limits(p):
        return [cp.real(g.conj() @ p.covariances["A"] @ g) <= 3e-5, cp.square(p["A"]) <= 1]

    result = nc.max_sum_rate(system, constraints=limits)
    assert (result.status, result.value) == ("optimal", close(best))


def test_no_leakage_at_all_gives_zero_forcing():
    system, g, best = leaking(3, 100, 0)
    result = nc.max_sum_rate(
        system, constraints=lambda p: [cp.real(g.conj() @ p.covariances["A"] @ g) <= 0]
    )
    assert (result.status, result.value) == ("optimal", close(best))


def test_a_codeword_that_its_decoder_cannot_hear_is_not_blamed_on_the_constraints_alone():
    system = nc.System(
        antennas=2,
        files={"A": 1, "B": 1},
        transmitters={"s": {"power": 1, "sends": ["A"]}, "t": {"power": 1, "sends": ["B"]}},
        users={
            "i": {"wants": "A", "h": {"s": [1, 1]}, "noise": 1},
            "j": {"wants": "B", "h": {"t": [1, 1]}, "noise": 1},
        },
    )
    order = nc.Order(i="B -> A", j="B")
    result = nc.min_delivery_time(system, order, constraints=lambda p: [p["A"] <= 0.5])
    assert result.status == "infeasible" and "hears what it decodes" in result.message


def test_a_limit_on_a_power_draws_no_warning():
    system = miso(100, [[1, 0], [0, 1]])
    result = nc.max_min_rate(system, constraints=lambda p: [p["A"] <= 3])
    assert (result.status, result.value) == ("optimal", close(2))


def test_constraints_that_leave_no_beams_are_infeasible():
    system = ALONE.replace(min_rates={"A": capacity(9 * 4**2) + 1e-3})
    assert nc.min_power(system, constraints=lambda p: [per_antenna(p) <= 9]).status == "infeasible"


def test_constraints_that_cannot_be_taken_say_why():
    with pytest.raises(nc.InputError, match="compare real parts"):
        nc.max_min_rate(ALONE, constraints=lambda p: [cp.diag(p.covariances["A"]) <= 9])
    with pytest.raises(nc.InputError, match="up to 16 antennas"):
        nc.max_min_rate(miso(1, [[1] * 17]), constraints=lambda p: [per_antenna(p) <= 1])


def test_the_cvxpy_problem_is_dpp_and_takes_new_rates():
    system = miso(100, [[0.6, 0.8j, 0, 0, 0], [0.4j, 0.3, 0, 0, 0]])  # at right angles
    sdp = nc.formulate(system, "sdma", rates={"A": 2, "B": 1})
    assert sdp.problem.is_dpp()
    for rates, watts in ({"A": 2, "B": 1}, 3 + 4), ({"A": 1, "B": 3}, 1 + 28):
        sdp.set_rates(rates)
        sdp.problem.solve(solver="CLARABEL")
        assert sdp.total_power.value == close(watts)
        assert sdp.shortfall() < 1e-6
    assert sdp.beams["B"].shape == (5, 1)
    assert heard([0.4j, 0.3, 0, 0, 0], sdp.beams["B"]) == close(7, 1e-5)


def test_the_cvxpy_problem_reaches_the_antennas():
    # With x² ≤ 1, the least power at which (x + y)² = 9 has y = 2.
    def limit(p):
        return [cp.real(p.covariances["A"][0, 0]) <= 1]

    sdp = nc.formulate(miso(100, [[1, 1, 0]]), "sdma", {"A": capacity(9)}, constraints=limit)
    sdp.problem.solve(solver="CLARABEL")
    assert sdp.total_power.value == close(5)
    assert sdp.power.covariances["A"].value[0, 1] == close(2, 1e-4)


@pytest.mark.parametrize(
    ("law", "rate"), [(Gap(3), lambda snr: capacity(snr / 10**0.3)), (Linear(), lambda snr: snr)]
)
def test_beams_converge_under_another_rate_law(law, rate):
    # At right angles, equal rates take the powers 20 and 80.
    result = nc.max_min_rate(miso(100, [[0.6, 0.8j], [0.4j, 0.3]], coding=law), "sdma")
    assert (result.status, result.value) == ("optimal", close(rate(20)))


def test_the_transmitter_with_most_antennas_may_have_nothing_to_send():
    system = nc.System(
        files={"A": 1, "B": 1},
        transmitters={
            "s": {"power": 1, "sends": "A", "antennas": 2},
            "t": {"power": 1, "sends": "B", "antennas": 3},
        },
        users={
            "i": {"wants": "A", "h": {"s": [1, 1]}, "noise": 1},
            "j": {"wants": "B", "h": {"t": [1, 1, 1]}, "noise": 1, "cache": {"B": 1}},
        },
    )
    result = nc.min_delivery_time(system, constraints=lambda p: [per_antenna(p) <= 0.25])
    assert (result.status, result.value) == ("optimal", close(1))


def test_the_inequalities_are_in_the_covariances():
    explained = nc.explain(CASE.system, "sdma")
    assert "r_A <= C(h_i^H Q_A h_i / (h_i^H Q_B h_i + sigma2_i))" in str(explained)
    assert r"\succeq 0" in explained.latex()


LIES = {
    "says infeasible": lambda found: solvers.Solution("infeasible"),
    "sends nothing": lambda f: replace(f, point=np.append(0 * f.point[:-1], -0.5)),
    "makes up both": lambda f: replace(f, point=0 * f.point + 1, duals=0 * f.duals + 1),
    "makes up duals": lambda f: replace(f, duals=0 * f.duals + 1),
}


@pytest.mark.filterwarnings("ignore::noma_cvx.errors.NomaWarning")
@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("orders", ["sdma", "rsma"])
def test_solvers_that_all_lie_give_no_false_claim(monkeypatch, lie, orders):
    solve = solvers.Program.solve

    def lying(self, *numbers):
        found = solve(self, *numbers)
        return found if found.point is None else LIES[lie](found)

    monkeypatch.setattr(solvers.Program, "solve", lying)
    result = nc.max_min_rate(CASE.system, orders, time_limit=0.5)
    known = CASE.max_min if orders == "rsma" else 1 / CASE.sdma
    assert result.status != "infeasible"
    assert result.status == "failed" or (
        result.bounds[0] <= known * (1 + 2e-6) and result.bounds[1] >= known * (1 - 2e-6)
    )


def test_a_blocks_relaxation_is_finite_for_any_channel(monkeypatch):
    # The coordinates of a covariance have both signs, so a row over them may add up to below -1.
    channels = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    users = {f"u{k}": {"h": h.tolist(), "noise": 2} for k, h in enumerate(channels)}
    block, finite, call = (
        nc.Block(nc.System(power=100, antennas=4, users=users), "sdma"),
        [],
        attempts._call,
    )

    def recorded(solver, step, program, end):
        finite.append(np.isfinite(program.values).all())
        return call(solver, step, program, end)

    monkeypatch.setattr(attempts, "_call", recorded)
    nc.Problem(cp.Maximize(sum(block.rate.values())), [block]).solve(tolerance=0.3)
    assert finite and all(finite)
