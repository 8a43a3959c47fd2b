"""Problems around blocks, each from its declaration to its rechecked answer, in textbook solves."""

import sys
from functools import partial
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from known_problems import KNOWN, downlink, fairness, rates
from speed import DEFAULT, in_turn, missed, report
from textbook import textbook

import noma_cvx as nc


def measure(name, work, target):
    taken, yardstick = in_turn([work, partial(textbook, DEFAULT)], 3)
    ratio = taken / yardstick
    report(name, taken, f"{ratio:.2f} textbook solves (target {target})", ratio <= target)


def solved(build, optimum=None):
    (problem := build()).solve()
    assert problem.status == "optimal"
    assert optimum is None or abs(problem.value - optimum) <= 1e-5


def second_solve():
    weights, block = cp.Parameter(8, nonneg=True), nc.Block(downlink(100, np.geomspace(0.1, 30, 8)))
    problem = nc.Problem(cp.Maximize(weights @ cp.log(rates(block))), [block])
    random = np.random.default_rng(0)

    def again():
        weights.value = random.uniform(0.5, 2, 8)
        problem.solve()

    again()
    with patch.object(Dcp2Cone, "apply", autospec=True, side_effect=Dcp2Cone.apply) as compiled:
        (taken,) = in_turn([again], 5)
    report(
        "8 users, new weights", taken, f"{compiled.call_count} compilations", not compiled.called
    )


if __name__ == "__main__":
    sixteen = partial(downlink, 100, np.geomspace(0.1, 30, 16))
    measure("fairness, 16 users", partial(solved, lambda: fairness(sixteen())), 0.5)
    measure("the same, built in", lambda: nc.max_proportional_fair(sixteen()), 0.5)
    for name, (build, optimum) in KNOWN.items():
        measure(name, partial(solved, build, optimum), 10)
    second_solve()
    sys.exit(bool(missed))
