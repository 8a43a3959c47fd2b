"""Problems and helpers for the tests of users' tables."""

import csv

import numpy as np

import noma_cvx as nc

TWO = nc.System(
    power=1,
    files={"A": 1, "B": 1},
    users={
        "i": {"wants": "A", "gain": 1e-6, "noise": 1e-10},
        "j": {"wants": "B", "gain": 1e-7, "noise": 1e-10},
    },
)
UPLINK = nc.System(
    files={"A": 1, "B": 1},
    transmitters={"p": {"power": 1, "sends": "A"}, "q": {"power": 1, "sends": "B"}},
    users={"bs": {"wants": ["A", "B"], "noise": 1, "gain": {"p": 1, "q": 1}}},
)
GAINS = np.array([4e-8, 1e-9])


def noma_time(alpha_i, alpha_j):
    """Equal rates on 1 W need alpha_i g² + (alpha_i + alpha_j) g = 1, with g = 2^r - 1."""
    strong, both = min(alpha_i, alpha_j), alpha_i + alpha_j
    return 1 / np.log2(1 + (np.sqrt(both**2 + 4 * strong) - both) / (2 * strong))


TIME = noma_time(*1e-10 / GAINS)
TIMES = [noma_time(1e-3, 1e-2), noma_time(1e-3, 1e-1)]  # at 30 dB, with 20 dB and with 10 dB


CELL = nc.System(
    power="30 dBm",
    bandwidth="1 MHz",
    noise_density="-174 dBm/Hz",
    noise_figure="7 dB",
    files={"A": "1 MB", "B": "1 MB"},
    users={"i": {"wants": "A", "path_loss": "110 dB"}, "j": {"wants": "B", "path_loss": "125 dB"}},
)
LOSSES = np.array([[105, 120], [107, 118], [110, 130]])
THREE = [4.792404, 4.730633, 2.521004]  # their max-min rates in the cell


def values(channels, system=TWO):
    return nc.min_delivery_time(system, channels=channels).value


def batch_rows(tmp_path, table, system=TWO, **options):
    """The output of a batch on a file, or on a text."""
    if isinstance(table, str):
        (tmp_path / "in.csv").write_text(table, "utf-8")
        table = tmp_path / "in.csv"
    nc.batch(system, table, tmp_path / "out.csv", **options)
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def batch_values(tmp_path, table, system=TWO, **options):
    return [float(row["value"] or "nan") for row in batch_rows(tmp_path, table, system, **options)]
