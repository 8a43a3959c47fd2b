"""A link, a rate law and an objective from outside the package work as the built-in ones do."""

import numpy as np
import pytest
from known import ROOT, capacity, close
from toys.law import Gap, Linear
from toys.link import MatchedBeams, Polarised
from toys.objective import LeastEnergy

import noma_cvx as nc
from noma_cvx.system.rule.law import RateLaw

POWER, LEAK, GAP, SECONDS = 100, 0.2, 10**0.3, 4


def cell(**keys):
    users = {"i": {"wants": "A", "alpha": 1}, "j": {"wants": "B", "alpha": 10}}
    return nc.System(**{"power": POWER, "files": {"A": 1, "B": 1}, "users": users} | keys)


def common_sinr(near, far):
    """With SIC, the root of near · x + (near · x + far) · x = POWER."""
    return 2 * POWER / (near + far + np.sqrt((near + far) ** 2 + 4 * near * POWER))


def polarised(near, far):
    """Without SIC, each power is x · (alpha + LEAK · the other), and they add up to POWER."""
    return capacity(POWER / (near + far + LEAK * POWER))


def with_a_gap(near, far):
    return capacity(common_sinr(near, far) / GAP)


def joules(near, far):
    sinr = 2 ** (1 / SECONDS) - 1
    return SECONDS * (near * sinr + (near * sinr + far) * sinr)


TOYS = {
    "link": (cell(link=Polarised(LEAK)), {"orders": "sdma", "objective": "max-min"}, polarised),
    "law": (cell(coding=Gap(3)), {"objective": "max-min"}, with_a_gap),
    "objective": (cell(power=1e4), {"objective": LeastEnergy(SECONDS)}, joules),
}
each_toy = pytest.mark.parametrize(("system", "options", "formula"), TOYS.values(), ids=TOYS)


@pytest.mark.parametrize("name", TOYS)
def test_a_toy_is_short(name):
    assert len((ROOT / f"tests/toys/{name}.py").read_text("utf-8").splitlines()) < 60


@each_toy
def test_solve(system, options, formula):
    best = nc.solve(system, **options)
    assert (best.status, best.value) == ("optimal", close(formula(1, 10), 1e-6))


@each_toy
def test_compare(system, options, formula):
    schemes = nc.compare(system, **options).schemes
    assert schemes["best"] == close(formula(1, 10), 1e-6)
    assert "noma" in schemes


@each_toy
def test_simulate(system, options, formula):
    drawn = nc.draw_channels(system, 6, seed=3)
    expected = map(formula, *np.sort([drawn["i_alpha"], drawn["j_alpha"]], axis=0))
    run = nc.simulate(system, draws=6, seed=3, schemes="noma", jobs=1, **options)
    assert run.schemes["best"].mean == close(np.mean(list(expected)), 1e-6)


def test_oma_pays_the_gap_too():
    """Each user has the whole power for a share of the time."""
    alone = [capacity(POWER / alpha / GAP) for alpha in (1, 10)]
    schemes = nc.compare(cell(coding=Gap(3)), objective="max-min").schemes
    assert schemes["oma"] == close(1 / sum(1 / rate for rate in alone), 1e-6)
    assert "capacity" not in schemes


def test_a_law_need_not_be_a_logarithm():
    best = nc.max_min_rate(cell(coding=Linear()))
    assert (best.status, best.value) == ("optimal", close(common_sinr(1, 10), 1e-6))


def on_antennas(*vectors, **keys):
    users = {
        n: {"wants": f, "h": h, "noise": 1} for n, f, h in zip("ij", "AB", vectors, strict=True)
    }
    return cell(users=users, antennas=2, **keys)


def test_a_link_may_have_antennas():
    """Matched beams on unit vectors leak the square of their inner product."""
    system = on_antennas([1, 0], [0.6, 0.8], link=MatchedBeams())
    assert nc.max_min_rate(system, "sdma").value == close(
        capacity(POWER / (2 + 0.36 * POWER)), 1e-6
    )


def test_a_law_works_with_optimal_beams():
    """Orthogonal users share the power, and nothing else."""
    best = nc.max_min_rate(on_antennas([1, 0], [0, 0.5], coding=Gap(3)), "sdma")
    assert (best.status, best.value) == ("optimal", close(capacity(POWER / 5 / GAP), 1e-5))


class Falling(RateLaw):
    def threshold(self, rate):
        return rate * np.exp(-rate)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"coding": Falling()}, "coding.*falls"),
        ({"coding": Gap}, "coding.*no rate law"),
        ({"link": "polarised"}, "link.*no link"),
    ],
)
def test_what_would_void_the_bounds_is_refused(keys, cause):
    with pytest.raises(nc.InputError, match=cause):
        cell(**keys)
