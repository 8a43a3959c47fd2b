"""The yardstick for two users' best order with antennas, which no iteration finds. Noise is one."""

import math

import cvxpy as cp
import numpy as np

# For each order, its steps: who decodes, which codeword, and what is still noise.
ORDERS = (
    [(0, 0, [1]), (1, 1, [0])],
    [(0, 1, [0]), (0, 0, []), (1, 1, [0])],
    [(0, 0, [1]), (1, 0, [1]), (1, 1, [])],
    [(0, 1, [0]), (0, 0, []), (1, 0, [1]), (1, 1, [])],
)


def plain_bisection(h, power):
    """The delivery time of two unit files to 1e-6, with a new problem for each order and step.

    A step ends at the first order that is feasible.
    """
    antennas, outer = h.shape[1], [np.outer(v, v.conj()) for v in h]

    def feasible(steps, sinr):
        q = [cp.Variable((antennas, antennas), hermitian=True) for _ in h]
        heard = [[cp.real(cp.trace(user @ codeword)) for codeword in q] for user in outer]
        rows = [
            heard[u][c] >= sinr * (sum(heard[u][n] for n in noise) + 1) for u, c, noise in steps
        ]
        budget = cp.real(cp.trace(sum(q))) <= power
        problem = cp.Problem(cp.Minimize(0), [*rows, budget, *(each >> 0 for each in q)])
        try:
            problem.solve(solver="CLARABEL")
        except cp.SolverError:
            return False
        return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)

    low, high = 0.0, math.log2(1 + power * np.linalg.norm(h, axis=1).min() ** 2)
    while high - low > 1e-6 * high:
        middle = (low + high) / 2
        met = any(feasible(steps, 2**middle - 1) for steps in ORDERS)
        low, high = (middle, high) if met else (low, middle)
    return 1 / low
