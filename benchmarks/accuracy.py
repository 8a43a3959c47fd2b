"""The CVXPY optima against the paper's repaired tables, per row, cache case and solver.

It exits with 1 if an entry disagrees where it is valid.
"""

import argparse
import sys
import warnings
from collections import defaultdict

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure
from textbook import case_one

import noma_cvx as nc

TOLERANCE = 1e-6
EMPTY = {"I": (), "II": (0,), "III": (2,), "IV": (0, 2)}
SOLVERS = [s for s in ("clarabel", "ecos", "scs", "highs") if s.upper() in cp.installed_solvers()]


def valid_problems(row, case, count, random):
    """Up to `count` problems, from -40 to 90 dB, on which the row lies in its power set."""
    for _ in range(200 * count):
        weak = random.uniform(-40, 90)
        alphas = 10 ** (-np.array([min(weak + 10 ** random.uniform(-1, 1.5), 90), weak]) / 10)
        sizes = 10 ** random.uniform(-1, 1, 4)
        sizes[list(EMPTY[case])] = 0
        solution = nc.paper.table_solution(row, 1.0, alphas, sizes)
        if solution.valid:
            yield case_one(1.0, alphas, sizes), solution.time
            count -= 1
        if not count:
            return


def measure(count, seed):
    """The relative errors for each row and case, by solver, and how often each fell back."""
    random, errors, fallbacks = np.random.default_rng(seed), {}, defaultdict(int)
    for case in EMPTY:
        for row in (r for r in nc.paper.ROWS if int(r[0]) in nc.paper.corollary_1(case)):
            errors[case, row] = {solver: [] for solver in SOLVERS}
            for system, time in valid_problems(row, case, count, random):
                for solver in SOLVERS:
                    result = nc.min_delivery_time(system, nc.paper.row_order(row), solver=solver)
                    errors[case, row][solver].append(abs(result.value / time - 1))
                    fallbacks[solver] += result.solver != solver
    return errors, fallbacks


def draw(worst, path):
    ax = Figure(figsize=(8, 3.8), layout="constrained").add_subplot()
    colours = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
    for k, (solver, marker, colour) in enumerate(zip(SOLVERS, "os^D", colours, strict=False)):
        x = np.arange(len(worst)) + 0.16 * (k - 1.5)
        y = [max(each[solver], 1e-16) for each in worst.values()]
        ax.semilogy(x, y, marker, color=colour, markersize=4, label=solver)
    ax.axhline(TOLERANCE, color="black", linestyle="--", linewidth=0.8, label="tolerance")
    ax.set_xticks(range(len(worst)), [f"{row}\n{case}" for case, row in worst], fontsize=8)
    ax.set(xlabel="Row of Table II, and cache case", ylabel="Worst relative error of the time")
    ax.figure.legend(ncols=5, fontsize=8, loc="outside upper center", frameon=False)
    ax.figure.savefig(path, dpi=150)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="problems for each row and case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", default="accuracy.png")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", nc.NomaWarning)  # fallbacks are counted instead
    errors, fallbacks = measure(arguments.draws, arguments.seed)
    # An entry with no valid problem, or a failed solve, is NaN, and NaN fails the test below.
    worst = {
        key: {s: np.max(e or [np.nan]) for s, e in each.items()} for key, each in errors.items()
    }
    print(f"{'Case':<5}{'Row':<5}{'Problems':>9}" + "".join(f"{s:>10}" for s in SOLVERS))
    for (case, row), each in worst.items():
        count = len(errors[case, row][SOLVERS[0]])
        print(f"{case:<5}{row:<5}{count:>9}" + "".join(f"{each[s]:>10.1e}" for s in SOLVERS))
    print(f"{'Fell back':<19}" + "".join(f"{fallbacks[s]:>10}" for s in SOLVERS))
    overall = np.max([error for each in worst.values() for error in each.values()])
    print(f"Worst relative error: {overall:.1e} (tolerance {TOLERANCE:g})")
    draw(worst, arguments.plot)
    return 0 if overall <= TOLERANCE else 1


if __name__ == "__main__":
    sys.exit(main())
