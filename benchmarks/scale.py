"""How `simulate` grows with its draws. It exits with 1 if a target is missed. Needs Linux.

python benchmarks/scale.py [DRAWS]
"""

import statistics
import subprocess
import sys
from pathlib import Path

PROBLEM = Path(__file__).parent.parent / "problems" / "monte_carlo.toml"
# A fresh process for each run, warmed up so that start-up does not flatter the ratio.
RUN = """
import resource, sys, time
import noma_cvx as nc
system = nc.load(sys.argv[1])
schemes = "paper, capacity, noma, noma_no_cache, oma, oma_as_printed"
nc.simulate(system, draws=40_000, schemes=schemes)
start = time.perf_counter()
nc.simulate(system, draws=int(sys.argv[2]), schemes=schemes)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
"""


def run(draws):
    arguments = [sys.executable, "-c", RUN, str(PROBLEM), str(draws)]
    seconds, peak = map(float, subprocess.check_output(arguments).split())
    print(f"{draws:>12,} draws of seven schemes: {seconds:6.1f} s, at most {peak / 1e6:.0f} MB")
    return seconds, peak


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    # Ten small runs around the large one, so that a machine's drift falls on both sides alike.
    before = [run(most // 10)[0] for _ in range(5)]
    many, memory = run(most)
    few = statistics.mean(before + [run(most // 10)[0] for _ in range(5)])
    print(f"Ten times the draws took {many / few:.2f} times as long (target 11, under 1000 MB).")
    sys.exit(many > 11 * few or memory >= 1e9)
