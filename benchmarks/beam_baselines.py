"""The yardsticks with antennas: how two users' beams are found without noma-cvx. Noise is one."""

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


def _sinrs(h, beams):
    """For the common stream, and then the private ones: each user's amplitude and its noise."""
    received = h.conj() @ beams
    private = (np.abs(received[:, 1:]) ** 2).sum(axis=1) + 1
    own = np.diag(received[:, 1:])
    return (received[:, 0], private), (own, private - np.abs(own) ** 2)


def wmmse(h, power, objective):
    """A local optimum of one-layer rate splitting, for "sum-rate" or "max-min".

    It starts from maximum ratio, with half the power on the channels' main direction, and stops
    once a step gains under 1e-5. Each step is a new CVXPY problem.
    """
    users, antennas = h.shape
    beams = np.column_stack([np.linalg.svd(h.T)[0][:, 0], h.T / np.linalg.norm(h, axis=1)])
    beams, value = beams * np.sqrt(power / 2 * np.append(1, [1 / users] * users)), 0.0
    for _ in range(500):
        w, shares = (
            cp.Variable((antennas, users + 1), complex=True),
            cp.Variable(users, nonneg=True),
        )
        received, nats = h.conj() @ w, []
        for stream, (amplitude, noise) in enumerate(_sinrs(h, beams)):
            total = np.abs(amplitude) ** 2 + noise
            equaliser, weight = amplitude.conj() / total, total / noise
            for k in range(users):
                aim = np.eye(users + 1)[(k + 1) * stream]
                error = cp.sum_squares((equaliser[k] * received[k] - aim)[stream:])
                error += abs(equaliser[k]) ** 2
                nats.append(math.log(weight[k]) + 1 - weight[k] * error)
        rates = (shares + cp.hstack(nats[users:])) / math.log(2)
        problem = cp.Problem(
            cp.Maximize(cp.sum(rates) if objective == "sum-rate" else cp.min(rates)),
            [cp.sum(shares) <= cp.hstack(nats[:users]), cp.sum_squares(w) <= power],
        )
        try:
            problem.solve(solver="CLARABEL")
        except cp.SolverError:
            problem.solve(solver="SCS", eps=1e-8)
        beams, gain, value = w.value, problem.value - value, problem.value
        if gain < 1e-5 * value:
            break
    return value
