"""Problems and known answers that several test files use."""

import csv
from pathlib import Path

import noma_cvx as nc

ROOT = Path(__file__).parent.parent
PARTS = ("A1", "A2", "B1", "B2")

with (ROOT / "tests/data/two_user.csv").open() as file:
    REFERENCE = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def example(name):
    return nc.load(ROOT / "problems" / f"{name}.toml")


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
