"""Optimal beams: known answers, closed forms, and what must leave an answer unchanged."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known import (
    BEAM_CASES,
    DEFAULT_CACHES,
    capacity,
    close,
    decades,
    downlink_power,
    example,
    heard,
    miso,
    rayleigh_vectors,
    steering,
)
from scipy.optimize import brentq

import noma_cvx as nc

SEEDS = st.integers(0, 10**6)
SNRS = decades(-2, 6)
each_case = pytest.mark.parametrize("case", BEAM_CASES, ids="1234")
few = settings(max_examples=12)


def optimal(result):
    assert result.status == "optimal"
    return result.value


@each_case
def test_known_times(case):
    assert optimal(nc.min_delivery_time(case.system, "sdma")) == close(case.sdma)
    best = nc.min_delivery_time(case.system)
    assert optimal(best) == close(case.best)
    assert best.capacity == close(case.capacity)
    assert best.bounds[0] <= case.best * (1 + 3e-8) and best.bounds[1] >= case.best * (1 - 3e-8)


@pytest.mark.parametrize("case", BEAM_CASES[:3], ids="123")
def test_known_times_with_caches(case):
    best = nc.min_delivery_time(miso(case.power, case.vectors, DEFAULT_CACHES))
    assert optimal(best) == close(case.cached)
    assert best.capacity is None  # neither converse holds here


@each_case
def test_known_rates_with_splitting(case):
    for verb, known in (nc.max_min_rate, case.max_min), (nc.max_sum_rate, case.sum_rate):
        result = verb(case.system, "rsma")
        assert optimal(result) == close(known, 1e-4)
        assert result.bounds[1] >= known - 5e-5  # half its last digit


@pytest.mark.parametrize(
    ("ninths", "theirs"), [(1, 11.6864), (2, 13.5309), (3, 14.7095), (4, 15.2511)]
)
def test_the_published_local_optima_are_matched(ninths, theirs):
    system = miso(100, [steering(0), steering(ninths * math.pi / 9)])
    assert theirs <= round(optimal(nc.max_sum_rate(system, "rsma")), 4) < theirs + 1e-3


def test_two_cells():
    system = example("two_cells")
    assert optimal(nc.max_min_rate(system, "sdma")) == close(4.12678, 2e-6)
    assert optimal(nc.max_min_rate(system, "rsma")) == close(4.74376, 1e-4)


def test_the_beams_carry_the_rates_that_are_claimed():
    (hi, hj), result = BEAM_CASES[1].vectors, nc.max_min_rate(BEAM_CASES[1].system, "rsma")
    common, a, b = (result.beams[name] for name in ("common", "Ap", "Bp"))
    assert common.shape == a.shape == b.shape == (4, 1)
    assert np.sum(np.abs(a) ** 2) == close(result.powers["Ap"], 1e-12)
    assert sum(result.powers.values()) <= 100 * (1 + 1e-12)
    shared = min(capacity(heard(h, common) / (heard(h, a) + heard(h, b) + 1)) for h in (hi, hj))
    rates, room = result.rates, 1 + 1e-11
    assert rates["Ac"] + rates["Bc"] <= shared * room
    assert rates["Ap"] <= capacity(heard(hi, a) / (heard(hi, b) + 1)) * room
    assert rates["Bp"] <= capacity(heard(hj, b) / (heard(hj, a) + 1)) * room


@few
@given(SEEDS, SNRS, st.sampled_from(["all", "sdma"]), st.booleans())
def test_one_antenna_gives_the_answer_of_alphas(seed, power, orders, cached):
    h = rayleigh_vectors(seed, 2, 1)
    system = miso(power, h, DEFAULT_CACHES if cached else None, sic_residual=0.01)
    changes = {}
    for user, (entry,) in zip("ij", h, strict=True):
        changes |= {f"users.{user}.{key}": None for key in ("h", "noise")}
        changes[f"users.{user}.alpha"] = 1 / abs(entry) ** 2
    expected = nc.min_delivery_time(system.replace(changes), orders).value
    one = nc.min_delivery_time(system, orders)
    assert optimal(one) == close(expected)
    assert {beam.shape for beam in one.beams.values()} == {(1, 1)}
    # A second antenna that nobody hears sends the same problem to the semidefinite engine.
    deaf = miso(power, np.pad(h, ((0, 0), (0, 1))), DEFAULT_CACHES if cached else None)
    assert optimal(nc.min_delivery_time(deaf.replace(sic_residual=0.01), orders)) == close(expected)


@few
@given(SEEDS, SNRS, st.integers(2, 3), st.integers(2, 4))
def test_basis_phases_and_scale_change_nothing(seed, power, users, antennas):
    h, orders = rayleigh_vectors(seed, users, antennas), "all" if users == 2 else "sdma"
    unitary = np.linalg.qr(rayleigh_vectors(seed + 1, antennas, antennas))[0]
    phases = np.exp(1j * np.angle(rayleigh_vectors(seed + 2, users, 1)))
    expected = optimal(nc.min_delivery_time(miso(power, h), orders))
    for same in (
        miso(power, h @ unitary),
        miso(power, h * phases),
        miso(power, h * 1e-13, noise=1e-26),
        miso(power * 1e-13, h, noise=1e-13),
    ):
        assert optimal(nc.min_delivery_time(same, orders)) == close(expected)


@few
@given(SEEDS, SNRS, st.sampled_from(["max-min", "sum-rate"]))
def test_nothing_beats_capacity_and_splitting_never_loses(seed, power, objective):
    compared = nc.compare(miso(power, rayleigh_vectors(seed, 2, 3)), objective=objective)
    values = compared.schemes
    assert set(compared.statuses.values()) == {"optimal"}
    assert max(values.values()) <= values["capacity"] * (1 + 1e-9)
    assert values["rsma"] >= max(values["sdma"], values["sc-sic"]) * (1 - 1e-4)


DECIBELS = pytest.mark.parametrize("power", [1e-2, 1, 1e2, 1e4, 1e6])


@DECIBELS
def test_parallel_vectors_are_a_degraded_downlink(power):
    h = np.array([0.6, 0.48j, -0.64])  # of unit length
    system = miso(power, [h, 0.3j * h])
    rate = brentq(lambda r: downlink_power([1, 1 / 0.09], [r, r]) - power, 0, 30, rtol=1e-13)
    best = nc.max_min_rate(system)
    assert optimal(best) == close(rate) == best.capacity
    assert optimal(nc.max_min_rate(system, "rsma")) == close(rate, 1e-4)
    sinr = power / (power + 1 + 1 / 0.09)
    assert optimal(nc.max_min_rate(system, "sdma")) == close(capacity(sinr))


@DECIBELS
@pytest.mark.parametrize("orders", ["all", "sdma"])
def test_orthogonal_vectors_do_not_interfere(power, orders):
    system = miso(power, [[0.6, 0.8j], [0.4j, 0.3]])
    best = nc.max_min_rate(system, orders)
    assert optimal(best) == close(capacity(power / (1 + 4))) == best.capacity
    level = (power + 1 + 4) / 2  # of the water
    filled = capacity(power) if level < 4 else math.log2(level) + math.log2(level / 4)
    assert optimal(nc.max_sum_rate(system, orders, tolerance=1e-6)) == close(filled)


@DECIBELS
def test_zero_vectors_leave_separate_links(power):
    changes = {"users.i.h.east": [0, 0], "users.j.h.west": [0, 0], "users.j.h.east": [0, 0.5]}
    changes |= {f"transmitters.{name}.power": power for name in ("west", "east")}
    system = example("two_cells").replace(changes)
    assert optimal(nc.max_min_rate(system)) == close(capacity(0.25 * power))
    least = nc.min_power(system.replace(min_rates={"A": capacity(power), "B": capacity(power / 8)}))
    assert optimal(least) == close(power / 1.25 + power / 2)


def test_a_mix_of_one_antenna_and_several():
    # West steers a null to j, at no cost to i, who then hears only east's one antenna.
    system = example("two_cells").replace(
        {
            "transmitters.east.antennas": 1,
            "users.i.h": {"west": [1, 0], "east": [0.5j]},
            "users.j.h": {"west": [0, 1], "east": [2]},
            "min_rates": {"A": 2, "B": 3},
        }
    )
    least = nc.min_power(system, "sdma")
    assert optimal(least) == close(7 / 4 + 3 * (1 + 0.25 * 7 / 4))
    assert (least.beams["A"].shape, least.beams["B"].shape) == ((2, 1), (1, 1))


def test_least_power_is_that_of_the_uplink_fixed_point():
    h, sinrs = rayleigh_vectors(5, 4, 4), np.array([1.0, 3.0, 0.5, 7.0])
    q = np.zeros(4)
    for _ in range(2000):
        inverse = np.linalg.inv(np.eye(4) + (h.T * q) @ h.conj())
        q = 1 / ((1 + 1 / sinrs) * np.einsum("kn,nm,km->k", h.conj(), inverse, h).real)
    system = miso(1e3, h, min_rates=dict(zip("ABCD", np.log2(1 + sinrs), strict=True)))
    assert optimal(nc.min_power(system, "sdma")) == close(q.sum())
    short = nc.min_power(system.replace(power=q.sum() * (1 - 1e-5)), "sdma")
    assert short.status == "infeasible" and not short.beams
    assert short.required_power == close(q.sum(), 1e-5)


def test_rates_that_no_power_reaches_are_infeasible():
    system = miso(1e9, [[1, 1j], [2, 2j]], min_rates={"A": 1.01, "B": 1.01})
    assert nc.min_power(system, "sdma").status == "infeasible"


def test_the_efficiency_of_one_user_is_that_of_its_best_beam():
    system = miso(100, [[1, 2j, -2]], circuit_power=1)
    watts = brentq(lambda p: 9 * (1 + p) / (1 + 9 * p) - math.log1p(9 * p), 0, 100, rtol=1e-13)
    assert optimal(nc.max_energy_efficiency(system)) == close(capacity(9 * watts) / (1 + watts))


def test_a_sum_rate_that_serves_one_user_alone_has_all_its_digits():
    assert optimal(nc.max_sum_rate(BEAM_CASES[1].system, "sc-sic")) == close(capacity(400), 1e-9)


def test_every_method_and_solver_agrees():
    case = BEAM_CASES[1]
    assert optimal(nc.min_delivery_time(case.system, method="plain")) == close(case.best)
    assert optimal(nc.min_delivery_time(case.system, solver="scs")) == close(case.best)
    assert optimal(nc.max_rate_profile(case.system)) == close(2 / case.best)


def test_many_antennas_are_solved_in_the_span_of_the_channels():
    case, basis = BEAM_CASES[1], np.linalg.qr(rayleigh_vectors(0, 1024, 4))[0]
    best = nc.min_delivery_time(miso(case.power, np.array(case.vectors) @ basis.T))
    assert optimal(best) == close(case.best)
    assert best.beams["A"].shape == (1024, 1)


def multicast(vectors):
    users = {f"u{k}": {"wants": "A", "h": h, "noise": 1} for k, h in enumerate(vectors)}
    return nc.System(power=10, antennas=2, files={"A": 1}, users=users)


def test_a_codeword_keeps_all_its_beams_where_one_would_lose():
    # These are the six corners of an octahedron on the Bloch sphere, so Q = 5 I is the optimum.
    s = math.sqrt(0.5)
    vectors = [[1, 0], [0, 1], *([s, s * turn] for turn in (1, -1, 1j, -1j))]
    result = nc.max_min_rate(multicast(vectors), "sdma")
    assert optimal(result) == close(capacity(5))
    assert result.beams["A"].shape == (2, 2)
    assert "No single beam was found that does as well for A" in result.message


def test_one_beam_serves_three_users_although_the_solver_returns_two():
    s = math.sqrt(0.5)
    result = nc.max_min_rate(multicast([[1, 0], [0, 1], [s, s]]), "sdma")
    assert optimal(result) == close(capacity(5))
    assert result.beams["A"].shape == (2, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: nc.min_delivery_time(s, solver="highs"), "no semidefinite cone.*clarabel"),
        (lambda s: nc.max_sum_rate(s, solver="ecos"), "no semidefinite cone"),
        (lambda s: nc.min_delivery_time(s, engine="compiled"), "antennas"),
        (lambda s: nc.min_delivery_time(s, "paper"), "antennas"),
        (lambda s: nc.pareto(s, "regions"), "antennas"),
        (nc.certify, "antennas"),
        (nc.pair, "antennas"),
        (lambda s: nc.compare(s, schemes=["oma_as_printed"]), "antennas"),
        (lambda s: nc.compare(s, schemes=["coded_multicast"]), "one antenna"),
        (lambda s: nc.compare(s.replace({"users.i.cache.B": 0.5}), schemes="capacity"), "caches"),
        (lambda s: nc.cross_check(lambda alpha_i: alpha_i, system=s), "antennas"),
        (lambda _: nc.min_delivery_time(miso(1, rayleigh_vectors(0, 5, 2))), "20,000.*'sdma'"),
    ],
)
def test_what_is_written_for_one_antenna_is_refused(call, words):
    with pytest.raises(nc.InputError, match=words):
        call(BEAM_CASES[0].system)


def test_rate_splitting_with_a_residual_is_proven():
    perfect = miso(100, rayleigh_vectors(4, 2, 2))
    rate = optimal(nc.max_min_rate(perfect.replace(sic_residual=0.01), "rsma", tolerance=1e-4))
    assert nc.max_min_rate(perfect, "sdma").value < rate < nc.max_min_rate(perfect, "rsma").value
