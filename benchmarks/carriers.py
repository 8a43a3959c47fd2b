"""A downlink on several carriers, warm and on one core. It exits with 1 if a target is missed.

python benchmarks/carriers.py [sums] [draws] [coupled] [size] [stopped]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from speed import DEFAULT, in_turn, missed, report, seconds
from textbook import textbook

import noma_cvx as nc

CELLS = 20
# About 8 dB stronger than the default model, which leaves max-min more assignments to rule out.
STRONG = {
    "model": "log-distance",
    "reference_loss": "128.1 dB",
    "exponent": 3.76,
    "reference_distance": "1 km",
}


def cell(users, carriers, most, **channel):
    """Users anywhere within 1 km, with shadowing, Rayleigh fading and unequal weights."""
    names = [f"u{k}" for k in range(users)]
    return nc.System(
        power="40 dBm",
        bandwidth="5 MHz",
        noise_density="-174 dBm/Hz",
        carriers=carriers,
        users_per_carrier=most,
        users={name: {"disc": "1 km"} for name in names},
        weights=dict(zip(names, np.random.default_rng(0).uniform(0.1, 1, users), strict=True)),
        channel={"shadowing": "8 dB", **channel},
    )


def solves(verb, system, count=CELLS, repeats=2, **options):
    """For each of some draws: the seconds of one call, its status and its relative gap."""
    drawn = nc.draw_channels(system, count)
    for k in range(count):
        row = {name: column[k : k + 1] for name, column in drawn.items()}
        call = partial(verb, system, channels=row, jobs=1, **options)
        start, found = time.perf_counter(), call()
        taken = time.perf_counter() - start
        taken = seconds(call, repeats) if taken < 1 else taken
        low, high = (bound[0] for bound in found.bounds)
        yield taken, found.status[0], (high - low) / high


def costs(name, runs, target, tolerance):
    times, statuses, gaps = zip(*runs, strict=True)
    unit = seconds(lambda: textbook(DEFAULT), 5)
    figure = (
        f"{np.median(times) / unit:.3f} textbook solves, slowest {max(times) / unit:.3f} "
        f"(target {target}, met by {np.sum(np.array(times) <= target * unit)} of {len(times)}), "
        f"widest gap {max(gaps):.0e}"
    )
    met = max(times) <= target * unit and set(statuses) == {"optimal"} and max(gaps) <= tolerance
    report(name, np.median(times), figure, met)


def bench_sums():
    runs = solves(nc.max_sum_rate, cell(60, 20, 3), tolerance=1e-6)
    costs("weighted sum rate, 60 users, 20 carriers, 3 on each", runs, 0.25, 1e-6)


def bench_draws():
    run = partial(nc.simulate, cell(60, 20, 3), objective="sum-rate", tolerance=1e-6, jobs=1)
    for name, schemes in ("NOMA", ["best"]), ("NOMA and OFDMA", ["best", "oma"]):
        ours, unit = in_turn(
            [partial(run, draws=2000, schemes=schemes), lambda: textbook(DEFAULT)], 3
        )
        rate = 2000 * unit / ours
        figure = f"{rate:,.0f} draws for a textbook solve (target 200)"
        report(f"simulate of the same, {name}, a draw", ours / 2000, figure, rate >= 200)


def bench_coupled():
    for loss, channel in ("the default path loss", {}), ("128.1 dB at 1 km", STRONG):
        print(f"20 users, 32 carriers, 2 on each, with {loss}")
        system = cell(20, 32, 2, **channel)
        floors = system.replace(min_rates=dict.fromkeys(system.files, 0.02))
        costs("max-min", solves(nc.max_min_rate, system), 25, 1e-3)
        costs("proportional fairness", solves(nc.max_proportional_fair, system), 25, 1e-3)
        costs("least power", solves(nc.min_power, floors), 25, 1e-3)


def bench_size():
    def median(users, carriers):
        runs = list(solves(nc.max_sum_rate, cell(users, carriers, 3), 5, tolerance=1e-6))
        assert {status for _, status, _ in runs} == {"optimal"}
        return np.median([taken for taken, _, _ in runs])

    few, many = median(60, 100), median(60, 1000)
    report("sum rate, 60 users, 100 carriers", few)
    report("the same, 1,000 carriers", many, f"{many / few:.1f} times as long", many <= 13 * few)
    report("200 users, 1,024 carriers", median(200, 1024))


def bench_stopped():
    """A search that is cut short must keep the optimum between its bounds."""
    system = cell(20, 32, 2)
    drawn = nc.draw_channels(system, CELLS)
    for name, verb in ("max-min", nc.max_min_rate), ("fairness", nc.max_proportional_fair):
        low, high = verb(system, channels=drawn, jobs=1).bounds
        start = time.perf_counter()
        below, above = verb(system, channels=drawn, tolerance=1e-8, time_limit=1, jobs=1).bounds
        taken, gap = (time.perf_counter() - start) / CELLS, np.max(1 - below / above)
        met = bool((below <= high).all() and (above >= low).all())
        report(f"{name}, with a limit of 1 s", taken, f"widest gap {gap:.0e}", met)


SECTIONS = {name[6:]: work for name, work in globals().copy().items() if name.startswith("bench_")}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate|.*stopped")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
    sys.exit(bool(missed))
