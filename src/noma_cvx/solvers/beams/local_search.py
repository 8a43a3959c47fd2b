"""The best of several local optima of a weighted sum rate, under SDMA or rate splitting."""

import itertools
import time
from collections.abc import Callable

import numpy as np

from noma_cvx.checks.recheck import decodable
from noma_cvx.links.antennas import energy
from noma_cvx.solvers.beams.ascent import Pace, Starts, ascend, memory
from noma_cvx.solvers.beams.slices import in_slices
from noma_cvx.solvers.beams.streams import Streams, Subspace
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import FEASIBLE, Answers
from noma_cvx.support.cores import available_cores
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints
from noma_cvx.system.orders.order import Order
from noma_cvx.system.rule.law import capacity
from noma_cvx.system.rule.rate_program import RateProgram

_ROUGH, _FINE = Pace(1e-5, 500), Pace(1e-11, 2000)
# Momentum can leave the basin in which WMMSE stays, so the usual starts first go without it.
_USUAL = Pace(1e-6, 1000, plain=40)
_RIVALS = 1e-3  # a rough value this near the best could still win
_FEW, _TURNS = 4, 6  # with more users, or before a proof, so many rounds of further starts follow
_WORK = 200_000  # users times antennas times streams, over the starts between looks at the clock


def local_optima(
    context: Context, order: Order, streams: Streams, program: RateProgram, gains: Gains
) -> Answers:
    """On each channel, the best point found without the program's rows, if it meets them.

    If it does not, it has no order, and its rates are a direction to try.
    """
    layout, budgets, users = context.layout, context.budgets, len(streams.users)
    # A codeword's whole rate goes to the part on it that pays most.
    prices = np.where(layout.carriers == streams.codewords[:, None], program.prices, -1.0)
    weights, earners = prices.max(axis=1) / prices.max(), np.eye(prices.shape[1])[prices.argmax(1)]
    answers = Answers.blank(len(gains), len(layout.codewords), [order], len(layout.parts))
    if not ascend.overloads:  # type: ignore[attr-defined]
        with context.clock.paused():
            _Climber(np.zeros((0, 1, 1), complex), np.ones(1), lambda: False).best()

    turns = 0 if context.settings.local and users <= _FEW else _TURNS

    def work(span: slice) -> None:
        space = Subspace(gains[span, streams.users, 0] * np.sqrt(budgets[0]))
        seconds = context.clock.allowance(context.settings.time_limit) * len(space.channels)
        end = time.monotonic() + seconds

        def is_late() -> bool:
            return time.monotonic() > end

        beams = _Climber(space.channels, weights[:users], is_late).best(None, turns)
        if streams.has_common:
            beams = _Climber(space.channels, weights, is_late).best(beams, turns)
        sent = streams.by_codeword(space.on_antennas(beams) * np.sqrt(budgets[0]))
        heard, watts = layout.per_watt(gains[span], sent)
        levels = (heard * watts[:, None])[:, streams.users[:, None], streams.codewords]
        rates = _rates(levels) @ earners
        holds = decodable(order, layout, heard, budgets, watts, rates)
        holds &= (rates @ program.sums.T >= program.least).all(axis=1)
        at = span.start + np.flatnonzero(holds)
        answers.status[at], answers.order[at] = FEASIBLE, 0
        answers.powers[at], answers.rates[span] = watts[holds], rates
        answers.value[at] = rates[holds] @ program.prices
        answers.beams.update(zip(at.tolist(), sent[holds], strict=True))

    in_slices(work, len(gains), gains, context.settings.jobs or available_cores())
    return answers


def _rates(levels: Floats) -> Floats:
    """Problems by streams, from each user's level of each."""
    users = levels.shape[1]
    own = levels.diagonal(0, 1, 2)
    noise = 1 + np.einsum("dkj,kj->dk", levels[..., :users], 1 - np.eye(users))
    common = (levels[..., users:] / (noise + own)[..., None]).min(axis=1)
    return capacity(np.hstack([own / noise, common]))


def _unit(rows: Complexes) -> Complexes:
    return rows / np.sqrt(energy(rows) + 1e-300)[..., None]


class _Climber:
    """Keeps the best beams for each of some channels. The last weight may be a common beam's."""

    def __init__(self, channels: Complexes, weights: Floats, is_late: Callable[[], bool]) -> None:
        count, self._users, antennas = channels.shape
        self._channels, self._weights, self._is_late = channels, weights.copy(), is_late
        self._memory = memory(self._users, antennas, len(weights))
        self._beams = np.zeros((count, antennas, len(weights)), complex)
        self._value = np.zeros(count)

    def best(self, private: Complexes | None = None, turns: int = 0) -> Complexes:
        """Antennas by streams. Rate splitting also starts from the best `private` beams alone."""
        every, users = np.arange(len(self._value)), self._users
        main = np.zeros(self._beams.shape[:2], complex)
        if private is not None:
            main = np.linalg.svd(self._channels, full_matrices=False).Vh[:, 0]
            self._beams[..., :users] = private
            self._value = self._climbed(self._starts(every, self._beams, 0.0), Pace(0.0, 1)).value
        served, toggles = np.ones((len(every), users), bool), np.eye(users + 1, users, -1) > 0
        left, random = every, np.random.default_rng(0)
        # Serve all the users, and all but each. Then change one more, for as long as that pays.
        for turn in itertools.count():
            at, before = np.repeat(left, len(toggles)), self._value[left]
            beams = np.zeros((len(at), *self._beams.shape[1:]), complex)
            beams[..., users:] = main[at, :, None]
            if turn and private is not None:  # a common beam has local optima of its own
                phases = np.exp(2j * np.pi * random.random(toggles.shape))
                aims = (phases @ _unit(self._channels[left])).reshape(len(at), -1)
                beams[..., users] = _unit(aims) * 0.3 ** (turn % 3)
            starts = self._starts(at, beams, -1.0)
            starts.served[:] = (served[left, None] ^ toggles).reshape(-1, users)
            if turn > 1 and turn % 2 == 0:  # far from the best so far, too
                chances = random.random(toggles.shape).argsort(axis=1)
                starts.served[:] = np.tile(chances <= self._beams.shape[1], (len(left), 1))
            if private is not None and not turn:
                mixed = np.concatenate([private * 0.98**0.5, main[..., None] * 0.02**0.5], axis=2)
                both = zip(self._starts(every, mixed, 0.0), starts, strict=True)
                starts = Starts._make(map(np.concatenate, both))
            self._try(starts, _USUAL if turns and not turn else _ROUGH)
            served = energy(self._beams[..., :users], 1) > 0
            if turn >= turns:
                left = left[self._value[left] > before * (1 + 1e-6)]
                left = left[(~served[left]).sum(axis=1) > (not turn)]
            if not len(left) or self._is_late():
                break
        return self._beams

    def _starts(self, problems: Ints, beams: Complexes, value: float) -> Starts:
        shape = len(problems), self._users
        duals, values = np.full(shape, 1 / self._users), np.full(len(problems), value)
        return Starts(problems.copy(), np.ones(shape, bool), beams.copy(), duals, values)

    def _climbed(self, starts: Starts, pace: Pace) -> Starts:
        """However late it is, the first few are."""
        size = _WORK // (self._channels[:1].size * len(self._weights) + 1) + 1
        for first in range(0, max(len(starts.value), 1), size):
            if first and self._is_late():
                break
            some = Starts._make(each[first : first + size] for each in starts)
            ascend(self._channels, self._weights, some, pace, self._memory)
        return starts

    def _try(self, starts: Starts, pace: Pace) -> None:
        """Climb roughly from all, and finely from those that may beat the best so far."""
        rough, top = self._climbed(starts, pace), self._value.copy()
        np.fmax.at(top, rough.problem, rough.value)
        rivals = np.flatnonzero(rough.value > top[rough.problem] * (1 - _RIVALS))
        rivals = rivals[np.argsort(-rough.value[rivals], kind="stable")]
        # Those that send the same streams have nearly always found the same optimum.
        sent = np.packbits(energy(rough.beams[rivals], 1) > 1e-4, axis=1)
        cases = np.column_stack([rough.problem[rivals, None].view(np.uint8), sent])
        rivals = rivals[np.sort(np.unique(cases.view(f"V{cases.shape[1]}"), return_index=True)[1])]
        fine = self._climbed(Starts._make(each[rivals] for each in rough), _FINE)
        ranked = np.argsort(-fine.value, kind="stable")
        problems, first = np.unique(fine.problem[ranked], return_index=True)
        won = fine.value[ranked[first]] > self._value[problems] * (1 + 1e-12)
        problems, winners = problems[won], ranked[first][won]
        self._beams[problems], self._value[problems] = fine.beams[winners], fine.value[winners]
