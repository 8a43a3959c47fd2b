"""Speed, as ratios to the textbook loop in the same run. It exits with 1 if a target is missed.

python benchmarks/speed.py [cvxpy] [compiled] [call] [batch] [search] [pairing] [given] [free]
    [compile]
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from textbook import case_one, quasiconvex, textbook

import noma_cvx as nc

PROBLEMS = Path(__file__).parent.parent / "problems"
DEFAULT = nc.load(PROBLEMS / "cache_aided.toml")
missed = []


def in_turn(works, repeats):
    """The least time of each work, after one call to warm up. A busy machine only ever adds time.

    The works take turns, so that a slow spell falls on all of them.
    """
    times = np.zeros((repeats + 1, len(works)))
    for turn, k in np.ndindex(times.shape):
        start = time.perf_counter()
        works[k]()
        times[turn, k] = time.perf_counter() - start
    return times[1:].min(axis=0).tolist()


def seconds(work, repeats=3):
    return in_turn([work], repeats)[0]


def report(name, time_taken, figure="", met=True):
    scale, unit = (1e6, "µs") if time_taken < 1e-3 else (1e3, "ms") if time_taken < 1 else (1, "s")
    print(f"{name:<58}{time_taken * scale:>8.3g} {unit:<3} {figure}{'' if met else '  MISSED'}")
    if not met:
        missed.append(name)


def faster(name, time_taken, yardstick, target):
    ratio = yardstick / time_taken
    report(name, time_taken, f"{ratio:,.0f} times as fast (target {target:,})", ratio >= target)


def bench_cvxpy(yardstick):
    random = np.random.default_rng(0)
    systems = [
        case_one(4, np.sort(4 / 10 ** random.uniform(0, 4, 2)), random.uniform(0.1, 1, 4))
        for _ in range(8)
    ]

    def solve(system):
        return nc.min_delivery_time(system, "paper", engine="cvxpy")

    for name, problems in (
        ("the default problem", [DEFAULT]),
        ("8 random problems, each", systems),
    ):
        pairs = [in_turn([partial(solve, s), partial(textbook, s)], 5) for s in problems]
        faster(f"CVXPY, paper, {name}", *np.mean(pairs, axis=0), 30)
    for name, method in (("textbook loop", textbook), ("qcp=True", quasiconvex)):
        error = abs(method(DEFAULT) / solve(DEFAULT).value - 1)
        print(f"  {name} is off by {error:.1e} on the default problem")
    taken = seconds(lambda: quasiconvex(DEFAULT), 1)
    report("CVXPY's own qcp=True, paper", taken, f"{yardstick / taken:.2f} times as fast")


def bench_compiled(yardstick):
    system, draws = nc.load(PROBLEMS / "monte_carlo.toml"), 500_000
    channels = nc.draw_channels(system, draws)

    def per_draw(orders, jobs):
        return (
            seconds(lambda: nc.min_delivery_time(system, orders, channels=channels, jobs=jobs))
            / draws
        )

    for orders, target in (("paper", 150_000), ("all", 20_000)):
        one, two = per_draw(orders, 1), per_draw(orders, 2)
        faster(f"compiled, {orders}, a draw on one core", one, yardstick, target)
        report(f"compiled, {orders}, a draw on two cores", two, f"{one / two:.2f} times one core")


def bench_call(yardstick):
    rows, plain = (
        10 ** np.random.default_rng(0).uniform(-3, -1, (200, 1, 2)),
        downlink([1e-3, 1e-2]),
    )
    mappings = [{"i_alpha": row[:, 0], "j_alpha": row[:, 1]} for row in rows]
    for name, solve, channels in (
        ("time, paper, a mapping", partial(nc.min_delivery_time, DEFAULT, "paper"), mappings),
        ("time, paper, an array", partial(nc.min_delivery_time, DEFAULT, "paper"), rows),
        ("time", partial(nc.min_delivery_time, DEFAULT), mappings),
        ("max-min", partial(nc.max_min_rate, DEFAULT), mappings),
        ("sum rate, no caches", partial(nc.max_sum_rate, plain), rows),
        ("sum rate", partial(nc.max_sum_rate, DEFAULT), mappings),
    ):

        def calls(solve=solve, channels=channels):
            for row in channels:
                solve(channels=row)

        taken, loop = in_turn([calls, partial(textbook, DEFAULT)], 5)
        faster(f"a call with one new row, {name}", taken / len(rows), loop, 400)


def command(*words, **environment):
    arguments = [sys.executable, "-m", "noma_cvx", *map(str, words)]
    subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL, env=os.environ | environment)


def bench_batch(yardstick):
    rows = 1_000_000
    channels = nc.draw_channels(nc.load(PROBLEMS / "monte_carlo.toml"), rows)
    with tempfile.TemporaryDirectory() as folder:
        table, output = Path(folder, "in.csv"), Path(folder, "out.csv")
        np.savetxt(
            table,
            np.column_stack(list(channels.values())),
            "%.9g",
            ",",
            header=",".join(channels),
            comments="",
        )
        words = ("batch", PROBLEMS / "cache_aided.toml", table, "-o", output, "--orders", "paper")
        taken = seconds(lambda: command(*words, "--jobs", 1), 2)
    faster("the batch command, paper, a row on one core", taken / rows, yardstick, 30_000)


def downlink(alphas, **keys):
    users = {f"u{k}": {"wants": f"F{k}", "alpha": alpha} for k, alpha in enumerate(alphas)}
    return nc.System(power=2, files={f"F{k}": 1 for k in range(len(users))}, users=users, **keys)


def bench_search(yardstick):
    three, alphas = nc.load(PROBLEMS / "three_users.toml"), np.geomspace(0.001, 0.5, 8)
    for name, system in {
        "3 users, 9 parts": three,
        "3 users, 9 parts, 1% residual": three.replace(sic_residual=0.01),
        "8 users, no caches": downlink(alphas),
        # With a residual the converse no longer closes the search at its root.
        "8 users, no caches, 1% residual": downlink(alphas, sic_residual=0.01),
    }.items():
        taken = seconds(lambda system=system: nc.min_delivery_time(system))
        met = taken <= 5 * yardstick and nc.min_delivery_time(system).status == "optimal"
        report(f"search, {name}", taken, f"{taken / yardstick:.2f} textbook solves (target 5)", met)


def bench_pairing(yardstick):
    random, files = np.random.default_rng(0), [f"F{k}" for k in range(200)]
    users = {
        f"u{k}": {
            "wants": file,
            "alpha": 10 ** random.uniform(-3, 0),
            "cache": dict(zip(files, random.random(200).round(2).tolist(), strict=True)),
        }
        for k, file in enumerate(files)
    }
    system = nc.System(power=4, files=dict.fromkeys(files, 1), users=users)
    for objective in ("latest", "total"):
        taken = seconds(lambda objective=objective: nc.pair(system, objective=objective), 1)
        report(
            f"pairing, 200 users, {objective}", taken, f"{taken / yardstick:.2f} textbook solves"
        )


def costs(name, work, yardstick, target):
    taken = seconds(work)
    figure = f"{taken / yardstick:.2f} textbook solves (target {target})"
    report(name, taken, figure, taken <= target * yardstick)


def bench_given(yardstick):
    ranked, snrs = nc.load(PROBLEMS / "ranked.toml"), {"snr": "0:1:40 dB"}
    for name, system in {
        "3 ranked users": ranked,
        "3 independent users": ranked.replace(channel={}),
        "the same, over all orders": ranked.replace(channel={}, orders=None),
        "the same, Rician with shadowing": ranked.replace(
            channel={"fading": "rician", "rician_k": "6 dB", "shadowing": 8}
        ),
    }.items():
        costs(f"41 exact outages, {name}", partial(nc.sweep, nc.outage, system, snrs), yardstick, 1)
    random, count = np.random.default_rng(0), 1_000_000
    for name, system, orders in (
        ("one order", nc.load(PROBLEMS / "outage.toml"), None),
        ("all 4 orders", nc.load(PROBLEMS / "max_min.toml"), "all"),
        ("caches, all 36 orders", DEFAULT, "all"),
        ("caches, paper", DEFAULT, "paper"),
    ):
        powers = random.dirichlet(np.ones(len(system.parts)), count) * system.power
        given = {"powers": powers, "channels": nc.draw_channels(system, count), "gap": False}
        for objective in ("time", "sum-rate"):
            work = partial(nc.evaluate, system, orders, objective=objective, **given)
            costs(f"evaluate a million, {name}, {objective}", work, yardstick, 5)


def bench_free(yardstick):
    def floored(count, **keys):
        floors = {f"F{k}": 0.5 for k in range(count)}
        weights = {f"F{k}": 1 + k / count for k in range(count)}
        return downlink(np.geomspace(0.001, 0.02, count), min_rates=floors, weights=weights, **keys)

    for name, system, target in (
        ("2 users", floored(2), 1000),
        ("4 users", floored(4), 1000),
        ("2 users, 1% residual", floored(2, sic_residual=0.01), 100),
        ("4 users, 1% residual", floored(4, sic_residual=0.01), 0),
    ):
        draws = 2000 if target else 50
        work = partial(nc.max_sum_rate, system, channels=nc.draw_channels(system, draws), jobs=1)
        assert set(work().status) <= {"optimal", "infeasible"}
        faster(f"sum rate, {name}, a draw on one core", seconds(work) / draws, yardstick, target)
    assert nc.max_sum_rate(floored(8)).status == "optimal"
    costs("sum rate, 8 users", partial(nc.max_sum_rate, floored(8)), yardstick, 1)
    assert nc.pareto(DEFAULT).exact
    costs("a proven free boundary, 50 points", partial(nc.pareto, DEFAULT), yardstick, 4)
    han_kobayashi = nc.load(PROBLEMS / "han_kobayashi.toml")
    for name, solve in {
        "sum rate, 2 users": partial(nc.max_sum_rate, floored(2)),
        "sum rate, the default problem": partial(nc.max_sum_rate, DEFAULT),
        "max-min, Han-Kobayashi": partial(nc.max_min_rate, han_kobayashi, "rsma"),
    }.items():
        auto, *named = in_turn([partial(solve, engine=e) for e in ("auto", "compiled", "cvxpy")], 5)
        figure = f"{auto / min(named):.2f} times the better engine; CVXPY {named[1] * 1e3:.3g} ms"
        report(f"auto, {name}", auto, figure, auto <= 1.5 * min(named))


def bench_compile(yardstick):
    with tempfile.TemporaryDirectory() as cache:  # which stays empty, as nothing compiles
        words = ("solve", PROBLEMS / "cache_aided.toml", "--objective", "sum-rate")
        first = partial(command, *words, NUMBA_CACHE_DIR=cache)
        costs("a first sum rate, the whole command", first, yardstick, 25)
        assert not any(Path(cache).rglob("*.nbc"))
    for name, problem, flags in (
        ("two users", "cache_aided", ("--engine", "compiled")),
        ("the order search", "three_users", ()),
        ("free rates", "interference", ("--objective", "sum-rate", "--engine", "compiled")),
    ):
        with tempfile.TemporaryDirectory() as cache:
            times = []
            for _ in range(2):
                start = time.perf_counter()
                command("solve", PROBLEMS / f"{problem}.toml", *flags, NUMBA_CACHE_DIR=cache)
                times.append(time.perf_counter() - start)
        extra = times[0] - times[1]
        report(f"first compile, {name}", extra, f"{extra / yardstick:.1f} textbook solves")
        report("  the whole command once it is cached", times[1])


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    warnings.filterwarnings("ignore", ".* allocations are infeasible")
    sections = {
        name[6:]: work for name, work in globals().copy().items() if name.startswith("bench_")
    }
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(sections)}.")
    for section in sys.argv[1:] or sections:
        # Timed again for each section, so that both sides of a ratio see the same machine.
        yardstick = seconds(lambda: textbook(DEFAULT), 5)
        report("the textbook loop, paper", yardstick)
        sections[section](yardstick)
    sys.exit(bool(missed))
