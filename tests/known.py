"""Problems and known answers that several test files use."""

import csv
import json
import math
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.special import exp1

import noma_cvx as nc

ROOT = Path(__file__).parent.parent
PARTS = ("A1", "A2", "B1", "B2")

with (ROOT / "tests/data/two_user.csv").open() as file:
    REFERENCE = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def example(name):
    return nc.load(ROOT / "problems" / f"{name}.toml")


def as_begun_earlier(folder):
    """Mark a run as one that version 0.1 began."""
    saved = json.loads((folder / "run.json").read_text())
    saved["versions"]["noma-cvx"] = "0.1.0"
    (folder / "run.json").write_text(json.dumps(saved))


def two_users(power, alphas, sizes, **keys):
    a1, a2, b1, b2 = sizes
    return nc.System(
        power=power,
        files={"A": a1 + a2, "B": b1 + b2},
        users={
            "i": {"wants": "A", "cache": {"B": b1 / (b1 + b2 or 1)}, "alpha": alphas[0]},
            "j": {"wants": "B", "cache": {"A": a1 / (a1 + a2 or 1)}, "alpha": alphas[1]},
        },
        **keys,
    )


def reference_system(row):
    return two_users(row["power"], (row["alpha_i"], row["alpha_j"]), [row[p] for p in PARTS])


def downlink(power, alphas, caches=None, **keys):
    """User u0 wants A, u1 wants B, and so on. Every file has size one."""
    files = [chr(ord("A") + k) for k in range(len(alphas))]
    users = {f"u{k}": {"wants": files[k], "alpha": alpha} for k, alpha in enumerate(alphas)}
    for user, cache in zip(users.values(), caches or (), strict=False):
        user["cache"] = dict(zip(files, cache, strict=True))
    return nc.System(power=power, files=dict.fromkeys(files, 1), users=users, **keys)


def eighteen_decades():
    """A system whose gains span 18 decades, and an order with a joint step."""
    system = nc.System(
        sic_residual=0.01,
        files={"A": 1e-6, "B": 1},
        transmitters={"s": {"power": 1, "sends": "A"}, "t": {"power": 1, "sends": "B"}},
        users={
            "i": {"wants": "A", "noise": 1, "gain": {"s": 1e13, "t": 1e12}},
            "j": {"wants": "B", "noise": 1, "gain": {"s": 1e18, "t": 1}},
        },
    )
    return system, nc.Order(i="(B, A)", j="B")


def capacity(sinr):
    return math.log1p(sinr) / math.log(2)


def close(expected, rel=1e-6):
    """Purely relative: pytest's default absolute tolerance would pass any tiny number."""
    return pytest.approx(expected, rel=rel, abs=0)


def downlink_power(alphas, rates):
    """The least power of a downlink without caches, from the strongest user down."""
    power = 0.0
    for alpha, rate in sorted(zip(alphas, rates, strict=True)):
        power += math.expm1(rate * math.log(2)) * (power + alpha)
    return power


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


SIZES = st.tuples(*[st.just(0.0) | decades(-2, 1), decades(-2, 1)] * 2)
ALPHAS = st.tuples(decades(-9, 4), decades(-9, 4)) | decades(-4, 1).map(lambda a: (a, 1.3 * a))
ENGINES = ("cvxpy", "compiled")
SOLVERS = [s for s in ("clarabel", "ecos", "scs", "highs") if s.upper() in cp.installed_solvers()]

FADINGS = {
    "rayleigh": {},
    "nakagami": {"fading": "nakagami", "nakagami_m": 2},
    "rician": {"fading": "rician", "rician_k": "3 linear"},
}


def rayleigh_rate(snr):
    """The mean of C(snr · x), where x is exponential."""
    return math.exp(1 / snr) * exp1(1 / snr) / math.log(2)


def within(result, key, expected):
    """Whether a simulated figure is within twice its 95% interval, or four deviations."""
    (low, high), middle = result.intervals[key], result.simulated[key]
    return 2 * low - middle <= expected <= 2 * high - middle


def steering(angle, gain=1.0):
    """Four antennas, as Mao, Clerckx and Li place them."""
    return gain * np.exp(1j * angle * np.arange(4))


def miso(power, vectors, caches=None, noise=1, **keys):
    """One transmitter with antennas. User i wants A, j wants B, and so on, each of size one."""
    more = range(8, len(vectors))
    files = [*"ABCDEFGH", *(f"F{k}" for k in more)][: len(vectors)]
    names = [*"ijklmnop", *(f"u{k}" for k in more)]
    users = {
        user: {"wants": file, "h": np.array(h, complex), "noise": noise}
        for user, file, h in zip(names, files, vectors, strict=False)
    }
    for user, cache in zip(users.values(), caches or (), strict=False):
        user["cache"] = dict(zip(files, cache, strict=True))
    return nc.System(
        power=power, antennas=len(vectors[0]), files=dict.fromkeys(files, 1), users=users, **keys
    )


def rayleigh_vectors(seed, *shape):
    random = np.random.default_rng(seed)
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / math.sqrt(2)


def heard(h, beam):
    """The power that y = hᴴx takes from a codeword's columns."""
    return float(np.sum(np.abs(np.conj(h) @ beam) ** 2))


class BeamCase(NamedTuple):
    """The times under `sdma`, `all` and capacity; the rates under `rsma`; the time with caches."""

    power: float
    vectors: tuple
    sdma: float
    best: float
    capacity: float
    max_min: float
    sum_rate: float
    cached: float | None = None

    @property
    def system(self):
        return miso(self.power, self.vectors)


DEFAULT_CACHES = ((0.2, 0.8), (0.8, 0.2))
BEAM_CASES = (
    BeamCase(
        *(100, (steering(0), steering(math.pi / 9))),
        *(0.20266773, 0.20266773, 0.15891636, 5.84323, 11.68647, 0.10616788),
    ),
    BeamCase(
        *(100, (steering(0), steering(2 * math.pi / 9, 0.3))),
        *(0.24257906, 0.23248320, 0.20092705, 4.83573, 10.25470, 0.15736827),
    ),
    BeamCase(
        *(50, ((1 + 1j, 0.5), (0.4 + 0.3j, 0.2 - 0.1j))),
        *(0.90134821, 0.32365427, 0.32365427, 3.08971, 6.82655, 0.21494480),
    ),
    BeamCase(
        *(100, ((1, 0.5j), (0.3 - 0.4j, 0.8), (0.5, 0.4 + 0.2j))),
        *(0.74898186, 0.34098254, 0.30714225, 2.9327, 9.1442),
    ),
)


CODES = [["0 dB", 0.5], ["3 dB", 1], ["9 dB", 2], ["13 dB", 3], ["17 dB", 4]]
SHORT = {"blocklength": 200, "error": 1e-5}


def carried(coding, sinr, share=1):
    """The rate under the keys of [coding], where a codeword has this share of the channel uses."""
    if "table" in coding:
        rows = ((10 ** (float(db.split()[0]) / 10), rate) for db, rate in coding["table"])
        return np.max([rate * (sinr * (1 + 1e-9) >= least) for least, rate in rows], axis=0)
    if "error" in coding:
        dispersion = (1 - (1 + sinr) ** -2.0) / (coding["blocklength"] * share)
        lost = np.sqrt(dispersion) * -NormalDist().inv_cdf(coding["error"]) / np.log(2)
        return np.maximum(np.log2(1 + sinr) - lost, 0)
    gap = float(coding.get("gap", "1 linear").split()[0])
    return np.log1p(sinr / (10 ** (gap / 10) if "dB" in coding.get("gap", "") else gap)) / np.log(2)
