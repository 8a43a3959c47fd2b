"""Optimal beams, warm and on one core. It exits with 1 if a target is missed.

python benchmarks/antennas.py [duality] [sums] [curves] [rsma] [orders] [size] [users]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from beam_baselines import plain_bisection
from numpy_beams import duality, fractional_programming, wmmse
from speed import DEFAULT, costs, faster, in_turn, missed, report, seconds
from textbook import textbook

import noma_cvx as nc

POWER = 100
VERBS = {"max-min": nc.max_min_rate, "sum-rate": nc.max_sum_rate}
LOCAL = {"sdma": wmmse, "rsma": fractional_programming}
KNOWN = [
    np.array([np.ones(4), gain * np.exp(1j * ninths * np.pi / 9 * np.arange(4))])
    for gain, ninths in ((1, 1), (0.3, 2))
]


def rayleigh(seed, users, antennas):
    parts = np.random.default_rng(seed).normal(size=(users, antennas, 2))
    return parts @ [1, 1j] / np.sqrt(2)


def downlink(h, power=POWER):
    return nc.System(
        power=power,
        antennas=h.shape[1],
        files={f"F{k}": 1 for k in range(len(h))},
        users={f"u{k}": {"wants": f"F{k}", "h": row, "noise": 1} for k, row in enumerate(h)},
    )


def curve():
    """100 draws for four users at each of 0, 5, ... 30 dB, scaled for a power of one."""
    return np.array([rayleigh(seed, 4, 4) * 10 ** (seed // 100 / 4) for seed in range(700)])


def bench_duality():
    yardstick = seconds(lambda: textbook(DEFAULT), 5)
    for users, target in (16, 0.1), (64, 1):
        system = downlink(h := rayleigh(0, users, users))
        floored = system.replace(min_rates=dict.fromkeys(system.files, 2))
        for name, solve in {
            "max-min": partial(nc.max_min_rate, system, "sdma"),
            "least power": partial(nc.min_power, floored, "sdma"),
            "delivery time": partial(nc.min_delivery_time, system, "sdma"),
        }.items():
            assert solve().status == "optimal"
            costs(f"sdma, {users} users, {name}", solve, yardstick, target)
        report("  NumPy's max-min, with no proof", seconds(partial(duality, h[None], POWER)))


def bench_sums():
    for users, antennas in (4, 4), (8, 4), (8, 8), (16, 8), (16, 16), (32, 8), (32, 16), (32, 32):
        ratios, gains, times = {"sdma": [], "rsma": []}, [], []
        for h in (rayleigh(seed, users, antennas) for seed in range(10)):
            values = []
            for orders, theirs in LOCAL.items():
                start = time.perf_counter()
                values.append(nc.max_sum_rate(downlink(h), orders, time_limit=1, jobs=1).value)
                times.append(time.perf_counter() - start)
                ratios[orders].append(values[-1] / theirs(h[None], POWER)[0][0])
            gains.append(values[1] / values[0])
        figures = [f"{name} {min(each):.5f} to {max(each):.5f}" for name, each in ratios.items()]
        met = min(*ratios["sdma"], *ratios["rsma"], *gains) >= 1 - 1e-9
        name = f"sum rate in 1 s over NumPy's, {users} users, {antennas} antennas"
        report(
            name, np.median(times), f"{', '.join(figures)}; rsma/sdma from {min(gains):.5f}", met
        )


def bench_curves():
    system = downlink((h := curve())[0], 1)
    for objective, orders, theirs, target in (
        ("max-min", "sdma", duality, 1),
        *(("sum-rate", orders, theirs, 3) for orders, theirs in LOCAL.items()),
    ):
        ours = partial(VERBS[objective], system, orders, channels=h, local=True, jobs=1)
        taken, yardstick = in_turn([ours, partial(theirs, h, 1)], 7)
        ratio, mean = yardstick / taken, ours().value.mean() / theirs(h, 1)[0].mean()
        proven = objective != "max-min" or set(ours().status) == {"optimal"}
        figure = f"{ratio:.2f} times as fast as NumPy (target {target}), {mean:.6f} times its mean"
        met = proven and ratio >= target and mean >= 1 - 1e-9
        report(f"700 draws, {objective}, {orders}", taken, figure, met)


def bench_rsma():
    channels = KNOWN + [rayleigh(seed, 2, 2 + 2 * (seed % 2)) for seed in range(18)]
    for objective, verb in VERBS.items():
        ours, ratios, proven = [], [], True
        for h in channels:
            solve = partial(verb, downlink(h), "rsma", tolerance=1e-4, jobs=1)
            taken, yardstick = in_turn([solve, partial(textbook, DEFAULT)], 2)
            ours.append(taken)
            ratios.append(taken / yardstick)
            proven &= solve().status == "optimal"
        for name, pick in (("median", np.median), ("slowest", max)):
            figure = f"{pick(ratios):.2f} textbook solves (target 1)"
            report(f"rsma, {objective}, {name}", pick(ours), figure, proven and pick(ratios) <= 1)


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
            met = (users, objective) != (4, "sum-rate") or middle <= 3 * yardstick
            report(name, middle, f"{figure}, widest gap {max(gaps):.0e}", met and max(gaps) <= 1e-3)


SECTIONS = {name[6:]: work for name, work in globals().copy().items() if name.startswith("bench_")}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate|The search stopped|.*local optim")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
    sys.exit(bool(missed))
