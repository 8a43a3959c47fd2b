"""Sum rates of separate links, proven to 1e-6. It exits with 1 if a target is missed.

python benchmarks/links.py            the reference instances, and fresh ones of ten links
python benchmarks/links.py reach      ever more links, until most are still open after 60 s
"""

import json
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from link_families import fresh, links
from speed import DEFAULT, missed, report, seconds
from textbook import textbook

import noma_cvx as nc

REFERENCE = json.loads((Path(__file__).parent.parent / "tests/data/links.json").read_text())
FAMILIES = ("iid", "weak")


def solve(system):
    return nc.max_sum_rate(system, "sdma", tolerance=1e-6, jobs=1)


def ten_links():
    yardstick = seconds(lambda: textbook(DEFAULT), 5)
    report("the textbook loop, paper", yardstick)
    for case in REFERENCE:
        system = links(case["gain"], case["noise"], case["weights"])
        result, taken = solve(system), seconds(partial(solve, system))
        error = abs(result.value / case["optimum"] - 1)
        figure = f"{taken / yardstick:.3f} textbook solves (target 2), off by {error:.0e}"
        met = result.status == "optimal" and error <= 1e-6 and taken <= 2 * yardstick
        report(case["id"], taken, figure, met)
    for family in FAMILIES:
        systems = [fresh(family, 10, seed) for seed in range(100)]
        times = [seconds(partial(solve, system), 1) for system in systems]
        proven = all(solve(system).status == "optimal" for system in systems)
        for name, taken in (("median", np.median(times)), ("slowest", max(times))):
            figure = f"{taken / yardstick:.3f} textbook solves (target 2)"
            report(f"100 fresh, {family}, {name}", taken, figure, proven and taken <= 2 * yardstick)
        print(f"  {sum(taken > 2 * yardstick for taken in times)} of them took more than two")


def reach():
    solve(fresh("iid", 4, 0))
    for family, step in zip(FAMILIES, (4, 2), strict=True):
        for count in range(12, 65, step):
            outcomes = []
            for seed in range(3):
                start, result = time.perf_counter(), solve(fresh(family, count, seed))
                gap = f"open by {result.bounds[1] / result.value - 1:.1%}"
                taken = f"{time.perf_counter() - start:.2f} s"
                outcomes.append(taken if result.status == "optimal" else gap)
            print(f"{family}, {count} links: {', '.join(outcomes)}", flush=True)
            if sum("open" in outcome for outcome in outcomes) > 1:
                break


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate|The search stopped")
    reach() if sys.argv[1:] == ["reach"] else ten_links()
    sys.exit(bool(missed))
