"""Other cells and random requests, warm and on one core. It exits with 1 on a miss."""

import sys
from functools import partial

from placement import memory
from speed import DEFAULT, PROBLEMS, in_turn, missed, report, seconds
from textbook import textbook

import noma_cvx as nc

DRAWS = 100_000


def bench_cells():
    random = nc.load(PROBLEMS / "network.toml")
    keys = {"users.near.wants": "A", "users.far.wants": "B", "users.*.cache_size": None}
    cells = random.replace(keys, library=None, files={"A": "500 MB", "B": "500 MB"})
    given = {"min_rates": {"A": 1, "B": 0.5}, "powers": {"A": "20%", "B": "80%"}}
    works = {
        "simulate, every scheme": (partial(nc.simulate, jobs=1), {}, 10),
        "simulate, beside OMA alone": (partial(nc.simulate, schemes="oma", jobs=1), {}, 10),
        "outage, simulated": (partial(nc.outage, method="simulated"), given, 10),
        "draw_channels": (nc.draw_channels, {}, None),
    }
    for name, (verb, more, target) in works.items():
        systems = cells.replace(**more), cells.replace(**more, network=None)
        taken, alone = in_turn([partial(verb, each, draws=DRAWS) for each in systems], 3)
        figure = f"{taken / alone:.1f} times a draw without other cells (target {target})"
        report(name, taken / DRAWS, figure, not target or taken <= target * alone)


def bench_requests():
    keys = {"library.files": 100, "users.*.cache_size": "20 files"}
    system = nc.load(PROBLEMS / "placement.toml").replace(keys)
    for placement in "best", "most_popular", "uniform", "none":
        taken = seconds(partial(nc.simulate, system, draws=DRAWS, placement=placement, jobs=1), 2)
        solves = taken / seconds(lambda: textbook(DEFAULT), 5)
        report(f"100 files, {placement}", taken, f"{solves:.1f} solves (target 50)", solves <= 50)


if __name__ == "__main__":
    bench_cells()
    bench_requests()
    memory()
    sys.exit(bool(missed))
