"""Least powers and largest scales under SDMA. The kernel's answers are checked here."""

from collections.abc import Callable

import numpy as np

from noma_cvx.checks.beam_duality import uplink_sinrs
from noma_cvx.checks.recheck import decodable
from noma_cvx.links.antennas import energy
from noma_cvx.solvers.beams.balancing import Balance, balance, memory
from noma_cvx.solvers.beams.slices import in_slices
from noma_cvx.solvers.beams.streams import Streams, Subspace
from noma_cvx.solvers.orders.base import count_problems
from noma_cvx.solvers.task import FEASIBLE, INFEASIBLE, OPTIMAL, Answers
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.demands import Ray
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rate_program import Goal

_GAPS = 10.0 ** np.arange(-12, 0)  # from the kernel's scale to one that passes a check
_ROUNDING = 1e-13


class DualityEngine:
    """One order, solved for many channels or rays at once."""

    def __init__(self, order: Order, streams: Streams, layout: Layout, budgets: Floats) -> None:
        self._order, self._streams, self._layout, self._budgets = order, streams, layout, budgets
        self._owners = streams.codewords.argsort()[layout.carriers]
        self._load = np.eye(len(streams.users))[self._owners]  # parts by users

    def compile(self) -> None:
        """Load or compile the kernel, which has no problem to solve."""
        if not balance.overloads:  # type: ignore[attr-defined]
            self._balanced(np.zeros((0, 1, 1), complex), Ray.fixed(np.zeros(1)), np.zeros(0))

    def run(
        self,
        goal: Goal,
        gains: Gains,
        ray: Ray,
        tolerances: tuple[float, float],
        threads: int,
        seconds: Callable[[], float],
    ) -> tuple[Answers, set[int]]:
        """Each problem's answer. None takes long enough to be halted."""
        count = count_problems(gains, ray)
        answers = Answers.blank(count, len(self._layout.codewords), [self._order])
        gains = np.broadcast_to(gains, (count, *gains.shape[1:]))

        def work(span: slice) -> None:
            rows = np.arange(span.start, span.stop)
            with np.errstate(all="ignore"):
                self._solve(goal, gains[span], ray[rows], rows, answers)

        in_slices(work, count, gains, threads)
        value, slack = answers.value, ray.resolution * (goal == Goal.SCALE)
        met = np.abs(answers.bound - value) <= tolerances[1] * (value + slack)
        answers.status[(answers.order >= 0) & (met | (goal == Goal.ANY))] = OPTIMAL
        return answers, set()

    def _balanced(
        self, h: Complexes, ray: Ray, top: Floats, start: Floats | None = None
    ) -> Balance:
        count, users, antennas = h.shape
        rays = np.empty((count, 3, ray.floor.shape[-1]))
        rays[:, 0], rays[:, 1], rays[:, 2] = ray.vectors
        uplink = np.full((count, users), 1 / users) if start is None else start.copy()
        receivers = np.zeros((count, antennas, users), complex)
        out = Balance(np.zeros(count), uplink, np.zeros((count, users)), receivers)
        balance(h, self._owners, rays, top, out, memory(users, antennas))
        return out

    def _solve(self, goal: Goal, gains: Gains, ray: Ray, rows: Ints, answers: Answers) -> None:
        budget, load = float(self._budgets[0]), self._load
        h = gains[:, self._streams.users, 0] * np.sqrt(budget)
        space, snrs = Subspace(h), energy(h)
        start = np.broadcast_to(ray.at(0.0), (len(h), len(load)))

        def ceiling(direction: Floats) -> Floats:
            wanted = direction @ load
            alone = np.where(wanted > 0, capacity(snrs) * (1 + _ROUNDING) / wanted, np.inf)
            return np.nan_to_num(alone.min(axis=1), posinf=0.0)

        def needs(found: Balance, *, whole: bool) -> Floats:
            """Rates that need the uplink's power, or more than the `whole` budget."""
            q = found.uplink
            q = q / q.sum(axis=1, keepdims=True) * (1 + _ROUNDING) if whole else q
            sinrs = uplink_sinrs(h, q, space.on_antennas(found.receivers))
            return capacity(sinrs) * (1 + _ROUNDING)

        top = ceiling(ray.direction) if goal == Goal.SCALE else np.zeros(len(h))
        if start.any():
            # First go as far as the start itself can be scaled, which may refute it.
            far = self._balanced(
                space.channels, Ray.above(0 * start, start), most := ceiling(start)
            )
            refuted = (needs(far, whole=True) <= start @ load).all(axis=1) | (most < 1)
            answers.status[rows[refuted & start.any(axis=1)]] = INFEASIBLE
            # The beams aim a little above it and the proof below, as leakage loses digits.
            margin = 1e-14 * ((h.shape[1] + 8) ** 2 + np.sqrt(snrs.max(axis=1, keepdims=True)))
            primal, dual = (
                self._balanced(space.channels, Ray(*aim), top, far.uplink)
                for share in (1 + margin, 1 - margin)
                for aim in [(ray.floor * share, ray.base * share, ray.direction)]
            )
        else:
            primal = dual = self._balanced(space.channels, ray, top)

        total = primal.downlink.sum(axis=1, keepdims=True)
        amplitudes = np.sqrt(primal.downlink / np.maximum(total, 1.0) * budget)
        sent = self._streams.by_codeword(
            space.on_antennas(primal.receivers) * amplitudes[..., None]
        )
        heard, watts = self._layout.per_watt(gains, sent)

        def carried(at: Ints, scale: Floats) -> np.ndarray:
            point = (heard[at], self._budgets, watts[at], ray[at].at(scale))
            return decodable(self._order, self._layout, *point)

        value = _nearest(primal.scale, -1.0, carried)
        found = ~np.isnan(value) & (answers.status[rows] != INFEASIBLE)
        most = needs(dual, whole=goal == Goal.SCALE)

        def beyond(at: Ints, scale: Floats) -> np.ndarray:
            return np.asarray((most[at] <= ray[at].at(scale) @ load).all(axis=1))

        if goal == Goal.SCALE:
            bound = np.fmin(_nearest(dual.scale, 1.0, beyond, ray.resolution), top)
            bound = np.maximum(bound, value)
        else:
            value, proven = watts.sum(axis=1), beyond(np.arange(len(h)), top)
            bound = np.where(proven, dual.uplink.sum(axis=1) * budget * (1 - _ROUNDING), 0.0)
            bound = np.minimum(bound, value)
        at = rows[found]
        answers.status[at], answers.order[at], answers.powers[at] = FEASIBLE, 0, watts[found]
        answers.value[at], answers.bound[at] = value[found], bound[found]
        answers.beams.update(zip(at.tolist(), sent[found], strict=True))


def _nearest(
    scale: Floats,
    sign: float,
    passes: Callable[[Ints, Floats], np.ndarray],
    slack: Floats | float = 0.0,
) -> Floats:
    """For each problem, the first scale to one side that passes a check, or else NaN."""
    found, left = np.full(len(scale), np.nan), np.arange(len(scale))
    for gap in _GAPS:
        tried = (scale + sign * gap * (scale + slack))[left]
        passed = passes(left, tried)
        found[left[passed]], left = tried[passed], left[~passed]
        if not len(left):
            break
    return found
