"""Optimal beams, warm and on one core. It exits with 1 if a target is missed.

python benchmarks/antennas.py [rsma] [orders] [size] [users]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from beam_baselines import plain_bisection, wmmse
from speed import DEFAULT, faster, in_turn, missed, report, seconds
from textbook import textbook

import noma_cvx as nc

POWER = 100
VERBS = {"max-min": nc.max_min_rate, "sum-rate": nc.max_sum_rate}
KNOWN = [
    np.array([np.ones(4), gain * np.exp(1j * ninths * np.pi / 9 * np.arange(4))])
    for gain, ninths in ((1, 1), (0.3, 2))
]


def rayleigh(seed, users, antennas):
    parts = np.random.default_rng(seed).normal(size=(users, antennas, 2))
    return parts @ [1, 1j] / np.sqrt(2)


def downlink(h):
    return nc.System(
        power=POWER,
        antennas=h.shape[1],
        files={f"F{k}": 1 for k in range(len(h))},
        users={f"u{k}": {"wants": f"F{k}", "h": row, "noise": 1} for k, row in enumerate(h)},
    )


def bench_rsma():
    channels = KNOWN + [rayleigh(seed, 2, 2 + 2 * (seed % 2)) for seed in range(18)]
    for objective, verb in VERBS.items():
        ours, ratios, theirs, lost, proven = [], [], [], [], True
        for h in channels:
            solve = partial(verb, downlink(h), "rsma", tolerance=1e-4, jobs=1)
            taken, yardstick = in_turn([solve, partial(textbook, DEFAULT)], 2)
            result, start = solve(), time.perf_counter()
            lost.append(1 - wmmse(h, POWER, objective) / result.value)
            theirs.append((time.perf_counter() - start) / taken)
            ours.append(taken)
            ratios.append(taken / yardstick)
            proven &= result.status == "optimal" and lost[-1] > -1e-4
        for name, pick in (("median", np.median), ("slowest", max)):
            figure = f"{pick(ratios):.2f} textbook solves (target 1)"
            report(f"rsma, {objective}, {name}", pick(ours), figure, proven and pick(ratios) <= 1)
        print(
            f"  WMMSE takes {np.median(theirs):.1f} times as long (median), and loses over 1e-4 on "
            f"{sum(share > 1e-4 for share in lost)} of {len(lost)}, at worst {max(lost):.1e}"
        )


def bench_orders():
    for k, h in enumerate([*KNOWN, rayleigh(0, 2, 2), rayleigh(1, 2, 4)]):
        solve = partial(nc.min_delivery_time, downlink(h), jobs=1)
        plain = partial(plain_bisection, h, POWER)
        faster(f"all, channel {k + 1}, against plain bisection", *in_turn([solve, plain], 3), 10)
        print(f"  the two times differ by {abs(plain() / solve().value - 1):.0e}")


def bench_size():
    """The same channels in a larger space, and then larger random ones at the same mean SNR."""
    basis = np.linalg.qr(rayleigh(0, 256, 4))[0]
    small = [rayleigh(seed, 2, 4) for seed in range(8)]
    sizes = {"turned": [h @ basis.T for h in small]}
    sizes["drawn"] = [rayleigh(seed, 2, 256) / 8 for seed in range(8)]

    def work(channels, orders):
        systems = list(map(downlink, channels))
        return lambda: [nc.min_delivery_time(system, orders, jobs=1) for system in systems]

    for orders in ("all", "rsma"):
        for name, large in sizes.items():
            taken, four = in_turn([work(large, orders), work(small, orders)], 3)
            figure = f"{taken / four:.2f} times 4 antennas (target 2)"
            report(f"256 antennas, {name}, {orders}", taken / 8, figure, taken <= 2 * four)


def bench_users():
    yardstick = seconds(lambda: textbook(DEFAULT), 5)
    report("the textbook loop, paper", yardstick)
    runs = [("max-min", orders) for orders in ("sdma", "sc-sic", "all", "rsma")]
    for users in (3, 4):
        for objective, orders in [*runs, ("sum-rate", "sdma"), ("sum-rate", "rsma")]:
            name, times, gaps = f"{users} users, {objective}, {orders}", [], []
            try:
                for seed in range(5):
                    system, start = downlink(rayleigh(seed, users, users)), time.perf_counter()
                    low, high = VERBS[objective](system, orders, jobs=1).bounds
                    times.append(time.perf_counter() - start)
                    gaps.append(high / low - 1)
            except nc.InputError:
                print(f"{name}: too many orders to list")
                continue
            middle = np.median(times)
            figure = f"{middle / yardstick:.2f} textbook solves, slowest {max(times):.2g} s"
            report(name, middle, f"{figure}, widest gap {max(gaps):.0e}")


SECTIONS = {"rsma": bench_rsma, "orders": bench_orders, "size": bench_size, "users": bench_users}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate|The search stopped")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
    sys.exit(bool(missed))
