"""The best placement of a large library. It exits with 1 if a target is missed.

python benchmarks/placement.py          100 files
python benchmarks/placement.py limit    as many files as `place` takes, with no target for the time
"""

import resource
import sys
import warnings
from functools import partial

import numpy as np
from speed import DEFAULT, in_turn, missed, report
from textbook import textbook

import noma_cvx as nc
from noma_cvx.support.limits import PLACED_FILES

TARGET = 10  # textbook solves, for 100 files
# The Zipf exponent, the size of each cache, and the users' alphas.
CASES = (
    (0.8, "20%", (1e-3, 1e-2)),
    (0.0, "40%", (1e-3, 1e-2)),
    (1.2, "10%", (1e-2, 1e-2)),
    (0.3, "50%", (0.1, 1.0)),
    (0.8, "20%", (0.1, 1e3)),  # the weaker user at -24 dB
)


def library(files, zipf, size, alphas):
    return nc.System(
        power="36 dBm",
        library={"files": files, "size": "500 MB", "zipf": zipf},
        users={
            user: {"cache_size": size, "alpha": a} for user, a in zip("ij", alphas, strict=True)
        },
    )


def measure(files, cases, target, repeats=3):
    for zipf, size, alphas in cases:
        place = partial(nc.place, library(files, zipf, size, alphas))
        result, (taken, yardstick) = place(), in_turn([place, partial(textbook, DEFAULT)], repeats)
        gap, aim = 1 - result.bounds[0] / result.value, f" (target {target})" * bool(target)
        report(
            f"{files} files, Zipf {zipf}, caches of {size}, alphas {alphas[0]:g} and {alphas[1]:g}",
            taken,
            f"{taken / yardstick:.1f} textbook solves{aim}, gap {gap:.0e}",
            result.status == "optimal" and (target is None or taken <= target * yardstick),
        )


def random_library(seed):
    """Of 100 files. A third have unequal sizes, and in half the users' tastes differ."""
    random = np.random.default_rng(seed)
    sizes = 10 ** random.uniform(-1, 1, 100) if seed % 3 == 0 else np.ones(100)
    first = np.arange(1.0, 101) ** -random.uniform(0, 1.2)
    tastes = first, first if seed % 2 else random.permutation(first)
    cache_size = sizes.sum() * random.uniform(0.05, 0.9)
    users = {
        user: {"cache_size": cache_size, "popularity": taste, "snr": f"{random.uniform(0, 45)} dB"}
        for user, taste in zip("ij", tastes, strict=True)
    }
    return nc.System(power=1, files={f"F{k}": x for k, x in enumerate(sizes)}, users=users)


def measure_random(count=30):
    results = []

    def place(seed):
        results.append(nc.place(random_library(seed)))

    *times, yardstick = in_turn(
        [*(partial(place, seed) for seed in range(count)), partial(textbook, DEFAULT)], 2
    )
    optimal = all(result.status == "optimal" for result in results)
    for name, taken in (("median", np.median(times)), ("slowest", max(times))):
        report(
            f"100 files, the {name} of {count} random libraries",
            taken,
            f"{taken / yardstick:.1f} textbook solves (target {TARGET})",
            optimal and taken <= TARGET * yardstick,
        )


def memory():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"Peak memory {megabytes:.0f} MB (target 1,000){'  MISSED' * (megabytes > 1000)}")
    missed.extend(["memory"] * (megabytes > 1000))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    if sys.argv[1:] == ["limit"]:
        measure(PLACED_FILES, CASES[:1], None, 1)
    else:
        measure(100, CASES, TARGET)
        measure_random()
    memory()
    sys.exit(bool(missed))
