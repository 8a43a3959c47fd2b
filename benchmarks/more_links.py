"""Fixed beams, receive antennas and surfaces, warm and on one core. It exits with 1 on a miss.

python benchmarks/more_links.py [fixed] [receive] [surface] [relaxation]
"""

import sys
import time
import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from speed import DEFAULT, missed, report, seconds
from textbook import textbook

import noma_cvx as nc

CELLS, ROUNDINGS = 10, 1000


def unit():
    return seconds(lambda: textbook(DEFAULT), 5)


def each_draw(name, verb, system, target, count=CELLS, **options):
    drawn, times, statuses = nc.draw_channels(system, count), [], set()
    for k in range(count):
        call = partial(
            verb, system, channels={n: x[k : k + 1] for n, x in drawn.items()}, jobs=1, **options
        )
        statuses.add(call().status[0])
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    median, slowest = np.quantile(times, [0.5, 1]) / unit()
    figure = f"{median:.3f} textbook solves, slowest {slowest:.3f} (target {target})"
    report(
        name, np.median(times), figure, slowest <= (target or np.inf) and statuses == {"optimal"}
    )


def bench_fixed():
    users = {"i": {"gain": 1, "noise": 1}, "j": {"gain": 0.1, "noise": 1}}
    system = nc.System(power=100, antennas=4, users=users)
    drawn = nc.draw_channels(system, 20_000)
    for beams in "mrt", "zf", "rzf":
        taken = (
            seconds(partial(nc.max_min_rate, system, channels=drawn, beams=beams, jobs=1)) / 20_000
        )
        draws = unit() / taken
        report(
            f"max-min on {beams}, all orders",
            taken,
            f"{draws:,.0f} draws (target 5,000)",
            draws >= 5000,
        )


def bench_receive():
    files = [f"F{k}" for k in range(8)]
    gains = {f"T{file}": 0.7**k for k, file in enumerate(files)}
    system = nc.System(
        transmitters={f"T{file}": {"power": 10, "sends": file} for file in files},
        users={"station": {"wants": files, "antennas": 8, "noise": 1, "gain": gains}},
    )
    for name, orders in ("SIC", nc.Order(station=" -> ".join(files))), ("sdma", "sdma"):
        each_draw(f"max-min, 8 by 8, {name}", nc.max_min_rate, system, 0.1, orders=orders)


def reflecting(users, elements):
    """Each user's hop is 6 dB weaker than the last one's, and as strong as its direct path."""
    hops = {f"u{k}": 0.25**k for k in range(users)}
    return nc.System(
        power=1000,
        surface={"elements": elements, "gain": 1},
        users={n: {"gain": g, "noise": 1, "reflected": {"gain": g}} for n, g in hops.items()},
        min_rates=dict.fromkeys(hops, 1),
    )


def bench_surface():
    for users, elements, target in (2, 256, 2), (3, 256, 15), (2, 4096, None), (3, 4096, None):
        name, count = f"least power, {users} users, {elements} elements", CELLS if target else 2
        each_draw(name, nc.min_power, reflecting(users, elements), target, count)


def relaxed_and_rounded(paths, random):
    """The field's method, given the best order by strength that the users have alone."""
    ranked = paths[np.argsort(-abs(paths).sum(axis=1))] / (scale := abs(paths).sum(axis=1).min())
    prices = 2.0 ** np.arange(len(paths))[::-1]  # of each alpha, at one bit/s/Hz each
    lifted = cp.Variable((paths.shape[1],) * 2, hermitian=True)
    alphas = cp.hstack([cp.inv_pos(cp.real(own @ lifted @ own.conj())) for own in ranked])
    cp.Problem(cp.Minimize(prices @ alphas), [lifted >> 0, cp.diag(lifted) == 1]).solve("SCS")
    values, vectors = np.linalg.eigh(lifted.value)
    noise = random.standard_normal((len(values), ROUNDINGS, 2)) @ [1, 1j]
    turns = np.exp(1j * np.angle(vectors * np.sqrt(values.clip(0)) @ noise))
    return (prices @ np.sort(abs(ranked @ turns) ** -2, axis=0)).min() / scale**2


def bench_relaxation():
    for users in 2, 3:
        system, random = reflecting(users, 32), np.random.default_rng(0)
        drawn = nc.draw_channels(system, 2 * CELLS)
        nc.min_power(system, channels={n: x[:1] for n, x in drawn.items()}, jobs=1)
        start = time.perf_counter()
        best = nc.min_power(system, channels=drawn, jobs=1)
        middle = time.perf_counter()
        theirs = [
            relaxed_and_rounded(paths, random) for paths in np.stack([*drawn.values()], axis=1)
        ]
        ours, taken = np.diff([start, middle, time.perf_counter()]) / len(best)
        loss, per = np.array(theirs) / best.value - 1, unit()
        figure = (
            f"{taken / per:.2f} textbook solves against our {ours / per:.2f}; "
            f"its loss has a mean of {loss.mean():.2%}, and is at most {loss.max():.2%}"
        )
        report(
            f"relaxation, {users} users, 32 elements",
            taken,
            figure,
            (theirs >= best.bounds[0]).all(),
        )


SECTIONS = {name[6:]: work for name, work in globals().copy().items() if name.startswith("bench_")}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
    sys.exit(bool(missed))
