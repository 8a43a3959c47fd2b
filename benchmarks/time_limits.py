"""How late the largest searches return, and obey Ctrl-C. It exits with 1 if either is over 2 s.

python benchmarks/time_limits.py                  every case, with a time limit of 1 s
python benchmarks/time_limits.py chain64 joint    the cases whose names hold one of these words
python benchmarks/time_limits.py --limit 10       another time limit

Each case runs twice, in a process of its own. The first run finds the longest stretch in which
Python takes no signal, and the second gets SIGINT just after that stretch begins. The delay is the
longer of that stretch and the wait for the signal to end the search.
"""

import argparse
import itertools
import multiprocessing
import os
import resource
import signal
import sys
import time
import warnings
from contextlib import suppress
from functools import partial

import cvxpy as cp
import numpy as np
from antennas import downlink as with_antennas
from antennas import rayleigh
from link_families import fresh
from placement import library

import noma_cvx as nc
from noma_cvx.support import limits
from noma_cvx.system.declaration.system import layout_of
from noma_cvx.system.orders.sets import as_declared

TARGET = 2.0  # seconds
GIVE_UP = 60.0  # seconds past the limit


def downlink(users, files_each=1, cached=0):
    """A residual, and weights that favour the last and weakest users, keep the bounds open."""
    wants = [[f"F{k}_{j}" for j in range(files_each)] for k in range(users)]
    table = {f"u{k}": {"wants": wants[k], "alpha": 1.05**k} for k in range(users)}
    for k in range(cached):
        table[f"u{k}"]["cache"] = {f"F{(k + j) % users}_0": 0.1 * j + 0.02 * k for j in range(1, 5)}
    files = dict.fromkeys(itertools.chain(*wants), 1)
    weights = {file: 1.03**k for k in range(users) for file in wants[k]}
    keys = {"sic_residual": 0.001, "circuit_power": 1, "weights": weights}
    return nc.System(power=1000, files=files, users=table, **keys)


def sic(system, line, step=1):
    """Each user goes down this line of the files, `step` at a time, as far as its own."""
    steps = [f"({', '.join(line[k : k + step])})" for k in range(0, len(line), step)]
    ends = {name: max(map(line.index, user.wants)) // step for name, user in system.users.items()}
    return nc.Order({name: " -> ".join(steps[: end + 1]) for name, end in ends.items()})


def chain(users, files_each=1, step=1):
    system = downlink(users, files_each)
    return system, sic(system, list(system.files)[::-1], step)


def listed():
    system = downlink(8)
    lines = itertools.islice(itertools.permutations(system.files), limits.LISTED_ORDERS)
    return system, [sic(system, line) for line in lines]


def links(count, orders):
    return fresh("weak", count, 0).replace(circuit_power=1), orders


def beams(users, antennas, orders):
    return with_antennas(rayleigh(0, users, antennas)).replace(circuit_power=1), orders


def on_carriers(users, carriers, most, **keys):
    fades = np.random.default_rng(0).exponential(size=(users, carriers))
    table = {f"u{k}": {"wants": f"F{k}", "alpha": 1.02**k / row} for k, row in enumerate(fades)}
    keys |= {"carriers": carriers, "users_per_carrier": most, "circuit_power": 1}
    files = {f"F{k}": 1 for k in range(users)}
    return nc.System(power=1000, files=files, users=table, **keys), None


PROBLEMS = {
    "chain48": partial(chain, 48),
    "chain64": partial(chain, limits.USERS),
    "codewords128": partial(chain, limits.USERS, 2),
    "steps12": partial(chain, 12, 1, limits.JOINT_STEP),
    "all16": lambda: (downlink(limits.SEARCHED_USERS, cached=5), "all"),
    "joint12": lambda: (downlink(limits.JOINT_STEP), "joint"),
    "sc-sic7": lambda: (downlink(7), "sc-sic"),
    "rsma11": partial(links, 11, "rsma"),
    "list20000": listed,
    "links64": partial(links, limits.USERS, "sdma"),
    "links16-all": partial(links, limits.SEARCHED_USERS, "all"),
    "antennas16-sdma": partial(beams, limits.SPAN, limits.ANTENNAS, "sdma"),
    "antennas16-rsma": partial(beams, limits.SPAN, limits.SPAN, "rsma"),
    "antennas-users64": partial(beams, limits.USERS, limits.SPAN, "sdma"),
    "antennas-sc-sic7": partial(beams, 7, 7, "sc-sic"),
    "antennas64-sdma": partial(beams, limits.USERS, limits.ANTENNAS, "sdma"),
    "antennas64-rsma": partial(beams, limits.USERS, limits.USERS, "rsma"),
    "carriers-plain": partial(on_carriers, limits.USERS_ON_CARRIERS, limits.CARRIERS, 3),
    "carriers-residual": partial(on_carriers, 8, 64, 2, sic_residual=0.01),
}


def graded(system, orders, **options):
    """At equal powers, with the gap to the optimum."""
    layout = layout_of(as_declared(system, orders)[0])
    powers = dict.fromkeys(layout.codeword_names, f"{99 / len(layout.codewords)}%")
    given = None if layout.link.is_linear else "mrt"
    return nc.evaluate(system, orders, powers=powers, beams=given, objective="max-min", **options)


def in_a_ball(powers):
    return [cp.norm(cp.hstack(list(powers.values()))) <= 0.9]


VERBS = {
    "time": nc.min_delivery_time,
    "max-min": nc.max_min_rate,
    "profile": nc.max_rate_profile,
    "power": nc.min_power,
    "infeasible": nc.min_power,
    "sum-rate": nc.max_sum_rate,
    "efficiency": nc.max_energy_efficiency,
    "utility": partial(nc.max_sum_rate, utility=lambda rates: sum(map(np.sqrt, rates.values()))),
    "evaluate": graded,
    "max-min-cvxpy": partial(nc.max_min_rate, engine="cvxpy"),
    "max-min-compiled": partial(nc.max_min_rate, engine="compiled"),
    "sum-rate-cvxpy": partial(nc.max_sum_rate, engine="cvxpy"),
    "max-min-constraints": partial(nc.max_min_rate, constraints=in_a_ball),
    "sum-rate-constraints": partial(nc.max_sum_rate, constraints=in_a_ball),
}
FLOORS = {"power": 0.01, "infeasible": 3}
CASES = (
    {  # but for the pairs that are refused
        f"{problem}/{verb}": (PROBLEMS[problem], VERBS[verb])
        for problem, verb in itertools.product(PROBLEMS, VERBS)
        if not ("antennas" in problem and verb.endswith(("cvxpy", "compiled")))
        and not (verb.endswith("constraints") and problem in ("all16", "joint12", "links16-all"))
        and not (verb.endswith("constraints") and problem.startswith("antennas64"))
        and ("carriers" not in problem or verb in list(VERBS)[:7])
        and (problem, verb) != ("joint12", "evaluate")
    }
    | {"place200": (lambda: (library(limits.PLACED_FILES, 0.8, "20%", (1e-3, 1e-2)),), nc.place)}
)


def load():
    """Import and compile all that a search can use, as the time limit does not cover that."""
    warnings.simplefilter("ignore")
    for users in (4, 8):
        nc.max_sum_rate(downlink(users), time_limit=0.1)
        nc.max_min_rate(downlink(users), engine="compiled", time_limit=0.1)
    nc.max_sum_rate(*beams(2, 2, "sdma"), local=True)
    nc.max_min_rate(*beams(2, 2, "sdma"), engine="compiled")
    nc.max_sum_rate(*beams(2, 2, "sdma"))
    nc.max_sum_rate(*on_carriers(2, 2, 1))
    nc.max_sum_rate(*on_carriers(2, 2, 2, sic_residual=0.01))


def timed(work, pipe):
    """Send the times at which a signal was heard, the outcome and the memory."""
    heard = [time.monotonic()]
    signal.signal(signal.SIGALRM, lambda *_: heard.append(time.monotonic()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    result = work()
    signal.setitimer(signal.ITIMER_REAL, 0)
    times = np.array([*heard, time.monotonic()]) - heard[0]
    outcome = f"{result.status} {result.value or np.nan:.6g}"
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    pipe.send((times, outcome, memory))


def interrupted(work, pipe):
    """Send word when Ctrl-C has come through."""
    with suppress(KeyboardInterrupt):
        work()
        time.sleep(GIVE_UP)
    pipe.send(None)


def measure(name, limit):
    """Print one case, and return whether it meets both targets."""
    build, verb = CASES[name]
    system, *rest = build()
    if floor := FLOORS.get(name.partition("/")[2]):
        system = system.replace(min_rates=dict.fromkeys(system.files, floor))
    work, forks = (
        partial(verb, system, *rest, time_limit=limit),
        multiprocessing.get_context("fork"),
    )
    ours, theirs = forks.Pipe()

    def run(task, signal_at=None):
        child = forks.Process(target=task, args=(work, theirs))
        child.start()
        if signal_at is not None:
            time.sleep(signal_at)
            os.kill(child.pid, signal.SIGINT)
        start = time.monotonic()
        ended = multiprocessing.connection.wait([ours, child.sentinel], limit + GIVE_UP)
        waited = time.monotonic() - start
        answer = (ours.recv(), waited) if ours in ended else (None, np.inf)
        child.kill()
        return answer

    if not (first := run(timed)[0]):
        print(f"{name:<40}no answer  MISSED", flush=True)
        return False
    times, outcome, memory = first
    late, deaf = max(times[-1] - limit, 0.0), np.diff(times)
    delay = max(deaf.max(), run(interrupted, times[deaf.argmax()] + 0.05)[1])
    met = max(late, delay) <= TARGET
    figures = f"{late:5.2f} s late, Ctrl-C {delay:5.2f} s, {memory:5.0f} MB, {outcome}"
    print(f"{name:<40}{figures}{'' if met else '  MISSED'}", flush=True)
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--limit", type=float, default=1.0)
    options = parser.parse_args()
    if not (names := [name for name in CASES if any(word in name for word in options.words)]):
        parser.error(f"no case has such a name. They are: {', '.join(CASES)}")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    load()
    return int(not all([measure(name, options.limit) for name in names]))  # noqa: C419 (run them all)


if __name__ == "__main__":
    sys.exit(main())
