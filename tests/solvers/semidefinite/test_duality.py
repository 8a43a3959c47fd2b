"""SDMA by uplink-downlink duality, against closed forms and a second-order cone program."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from known import capacity, close, miso, rayleigh_vectors
from scipy.optimize import brentq

import noma_cvx as nc
from noma_cvx.checks.beam_duality import uplink_sinrs
from noma_cvx.solvers.beams import duality

COMPILED = {"engine": "compiled"}


def least_power(h, rates):
    w, sinrs = cp.Variable(h.shape[::-1], complex=True), 2.0 ** np.asarray(rates) - 1
    heard = h.conj() @ w
    cones = [
        cp.norm(cp.hstack([heard[k], 1])) <= np.sqrt(1 + 1 / sinr) * cp.real(heard[k, k])
        for k, sinr in enumerate(sinrs)
        if sinr
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), cones).solve(solver="CLARABEL")


def rates_of(result, h):
    levels = np.abs(h.conj() @ np.hstack(list(result.beams.values()))) ** 2
    return np.log2(1 + levels.diagonal() / (1 + levels.sum(axis=1) - levels.diagonal()))


def by_kernel(result):
    assert (result.status, result.engine, result.solver) == ("optimal", "compiled", None)
    assert result.bounds[1] <= result.bounds[0] * (1 + 1e-7)
    return result.value


def with_floors(system, rates):
    return system.replace(min_rates={f: r for f, r in zip(system.files, rates, strict=True) if r})


@pytest.mark.parametrize("shape", [(2, 2), (4, 4), (5, 3), (3, 9), (8, 8)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_every_ray_needs_the_power_that_a_cone_program_finds(shape, seed):
    h, random = rayleigh_vectors(seed, *shape), np.random.default_rng(seed)
    floors = random.uniform(0.1, 0.7, len(h)) * (np.arange(len(h)) > 0)
    system = with_floors(miso(100, h), floors)
    assert by_kernel(nc.min_power(system, "sdma", **COMPILED)) == close(least_power(h, floors))
    for verb in (nc.max_min_rate, nc.min_delivery_time, nc.max_rate_profile):
        by_kernel(result := verb(system, "sdma", **COMPILED))
        rates = np.array(list(result.rates.values()))
        assert np.all(rates_of(result, h) >= rates * (1 - 1e-9)) and np.all(rates >= floors)
        assert least_power(h, rates) == close(100, 1e-4)


def test_a_floor_above_the_common_rate_holds_its_user_there():
    system = with_floors(miso(20, np.diag([1.0, 2.0, 0.5])), [3, 0, 0])
    assert by_kernel(nc.max_min_rate(system, "sdma", **COMPILED)) == close(
        capacity(13 / 4.25), 1e-9
    )


@pytest.mark.parametrize("antennas", [64, 300])
def test_64_users_on_orthogonal_channels(antennas):
    gains = np.geomspace(0.1, 10, 64)
    h = np.linalg.qr(rayleigh_vectors(0, antennas, 64))[0].T * np.sqrt(gains)[:, None]
    expected = capacity(1000 / (1 / gains).sum())
    assert by_kernel(nc.max_min_rate(miso(1000, h), "sdma")) == close(expected, 1e-9)


@pytest.mark.parametrize("power", [1e-6, 1, 1e3, 1e6])
def test_parallel_channels_are_one_antenna_that_cancels_nothing(power):
    gains = np.array([1, 0.3, 4.0])
    h = np.sqrt(gains / 2)[:, None] * [1, 1j]
    sinr = brentq(lambda x: x / (1 + x) * (3 * power + (1 / gains).sum()) - power, 0, 1, xtol=1e-30)
    assert by_kernel(nc.max_min_rate(miso(power, h), "sdma", **COMPILED)) == close(capacity(sinr))


def test_many_channels_settle_each_outcome():
    h = rayleigh_vectors(3, 40, 3, 2)
    system = with_floors(miso(15, h[0]), [1, 0.8, 1.2])
    found = nc.min_power(system, "sdma", channels=h, jobs=2)
    needed = np.array([least_power(each, [1, 0.8, 1.2]) for each in h])
    assert 0 < (needed <= 15).sum() < 40 and not found.warnings
    assert list(found.status) == ["optimal" if each <= 15 else "infeasible" for each in needed]
    assert found.value[needed <= 15] == pytest.approx(needed[needed <= 15], rel=1e-6)


def test_a_blocked_user_gets_nothing_and_needs_nothing():
    h = np.array([[[1, 0], [0, 0], [0, 2.0]]])
    system = miso(10, rayleigh_vectors(0, 3, 2))
    assert nc.max_min_rate(system, "sdma", channels=h).value[0] == 0
    assert nc.min_power(with_floors(system, [1, 0, 2]), "sdma", channels=h).value[0] == close(1.75)
    assert (
        nc.min_power(with_floors(system, [1, 1, 2]), "sdma", channels=h).status[0] == "infeasible"
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_proof_holds_whatever_receivers_it_is_given(seed):
    """With two real antennas, the best SINR is exact in fractions."""
    random = np.random.default_rng(seed)
    h, q = random.normal(size=(3, 2)) * 10 ** random.uniform(-3, 7), random.random(3)
    (x, y), others = map(Fraction, h[0]), [[*map(Fraction, (q[j], *h[j]))] for j in (1, 2)]
    a, b, c = (sum(w * v[i] * v[j] for w, *v in others) for i, j in ((0, 0), (0, 1), (1, 1)))
    a, c = a + 1, c + 1
    exact = Fraction(q[0]) * (c * x * x - 2 * b * x * y + a * y * y) / (a * c - b * b)
    best = np.array([c * x - b * y, a * y - b * x], float)
    for receiver in (best, best + random.normal(size=2) * best[0] * 1e-9, random.normal(size=2)):
        receivers = np.tile(receiver / np.linalg.norm(receiver), (1, 3, 1))
        assert uplink_sinrs(h[None] + 0j, q[None], receivers + 0j)[0, 0] >= exact


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_a_kernel_that_errs_gives_no_wrong_answer(monkeypatch, factor):
    system, real = miso(20, np.diag([1.0, 2.0])), duality.balance

    def wrong(*arguments):
        real(*arguments)
        arguments[4].scale[:] *= factor

    nc.max_min_rate(system, "sdma", **COMPILED)
    wrong.overloads = real.overloads
    monkeypatch.setattr(duality, "balance", wrong)
    with pytest.warns(nc.NomaWarning, match="fell back on clarabel"):
        result = nc.max_min_rate(system, "sdma", **COMPILED)
    assert result.status == "optimal" and result.value == close(capacity(16))


@pytest.mark.parametrize("orders", ["all", "sc-sic"])
def test_other_orders_are_refused_by_name(orders):
    with pytest.raises(nc.InputError, match="engine: with antennas, the compiled engine takes"):
        nc.max_min_rate(miso(10, rayleigh_vectors(0, 2, 2)), orders, **COMPILED)
