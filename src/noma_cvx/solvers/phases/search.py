"""The best phases on one channel. The rest of the problem is only asked for its optimum.

Where a stronger link never hurts, that optimum at amplitudes which no phases pass is a bound. So
the search cuts the directions of the amplitudes into cells, and asks at the far corner of each.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.links.antennas import energy
from noma_cvx.links.surface import Surface
from noma_cvx.solvers.clock import Clock
from noma_cvx.solvers.task import FAILED, FEASIBLE, INFEASIBLE, OPTIMAL, Answer, Answers
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints

Solve = Callable[[Gains], Answers]  # on channels whose phases are set. Its values are merits
PROVEN_LINKS = 3
_MOST_CELLS, _ROUNDING = 1_000_000, 1e-12
_STEPS, _CLIMBS, _NUDGE = np.array([1.0, 0.4, 0.1, 0.02]), 60, 1e-3


class Rest(NamedTuple):
    """The problem that remains."""

    solve: Solve
    is_monotone: bool  # a larger gain on a wanted link never lowers the merit
    tolerance: float
    resolution: float = 0.0  # the merit below which that is absolute
    batch: int = 1  # how many channels it solves in a moment
    near: Callable[[Answer], Solve] | None = None  # a cheaper one, with its slope at an answer


class PhaseSearch:
    """The links that count are those of the `wanting` users."""

    def __init__(
        self, surface: Surface, channel: Gains, wanting: ArrayLike, rest: Rest, clock: Clock
    ) -> None:
        self._surface, self._channel, self._rest, self._clock = surface, channel, rest, clock
        self._paths = surface.paths(channel)
        self._moving = self._paths[..., 1:].any(axis=-1) & np.reshape(wanting, (-1, 1, 1))
        self._best, self.is_local = Answer(FAILED, -math.inf), False

    @property
    def _target(self) -> float:
        value, rest = self._best.value, self._rest
        return (
            value + rest.tolerance * (abs(value) + rest.resolution) * 0.999
            if value > -math.inf
            else value
        )

    def answer(self, bound: float, *, local: bool) -> Answer:
        """Given a `bound` that holds for all phases."""
        links, starts = np.count_nonzero(self._moving), self._starts()
        ceiling = (
            self._ceilings(np.ones((1, links))) if self._rest.is_monotone or not links else None
        )
        values, bounds = self._ask(self._surface.aligned(self._channel, starts), ceiling)
        bound = min([bound, *bounds])
        self.is_local = bool(links and (local or ceiling is None or links > PROVEN_LINKS))
        if bound > self._target and self.is_local:
            for k in np.argsort(-values)[: 3 if self._rest.batch > 1 else 1]:
                self._climb(starts[k], values[k])
        elif bound > self._target and links > 1:
            bound = self._prove(bound)
        if self._best.order is None:
            return Answer(INFEASIBLE if bound == -math.inf else FAILED)
        status = OPTIMAL if bound <= self._target else FEASIBLE
        return replace(self._best, status=status, bound=max(bound, self._best.value))

    def _ask(self, phases: Floats, ceilings: Gains | None = None) -> tuple[Floats, Floats]:
        """The merits at some phases, of which the best is kept, and the bounds at some ceilings."""
        channels, count = self._surface.through(self._channel, phases), len(phases)
        found = self._rest.solve(
            channels if ceilings is None else np.concatenate([channels, ceilings])
        )
        values = np.where(found.order >= 0, found.value, -np.inf)[:count]
        if count and values.max() > self._best.value:
            self._best = replace(found[k := int(values.argmax())], phases=phases[k])
        bounds = np.where(np.isnan(found.bound) | (found.status == FAILED), np.inf, found.bound)
        return values, np.where(found.status == INFEASIBLE, -np.inf, bounds)[count:]

    def _ceilings(self, shares: Floats) -> Gains:
        """With each link that moves at these shares of its largest amplitude."""
        coefficients = self._paths[None, ..., 0].repeat(len(shares), axis=0)
        tops = np.abs(self._paths[self._moving]).sum(axis=-1) * (1 + _ROUNDING)
        coefficients[:, self._moving] = shares * tops
        return self._surface.heard(coefficients)

    # The proof.

    def _prove(self, bound: float) -> float:
        """Each cell has one coordinate at one. Its halves stay neighbours, to share cuts."""
        from noma_cvx.solvers.phases.reach import reaches, settle, tree

        paths = self._paths[self._moving]
        t, links = tree((paths / np.abs(paths).sum(axis=1, keepdims=True)).T), len(paths)
        turns = np.zeros(paths.shape[1], complex)

        def corners_of(low: Floats, high: Floats, gaps: Floats) -> tuple[Floats, Ints]:
            found = np.zeros(low.shape), np.zeros(len(low), np.int64)
            reaches(t, low, high, gaps, *found)
            return found

        def phases_for(aim: Floats, gap: float) -> Floats:
            settle(t, corners_of(aim[None], aim[None], np.array([gap]))[1][0], aim, turns)
            return np.angle(turns[1:] * turns[0].conj())

        with self._clock.paused():  # for the compiler
            phases_for(np.ones(links), 1.0)

        cells = np.stack([np.eye(links), *np.ones((2, links, links))], axis=1)  # low, high, price
        bounds, closed = np.full(links, bound), -math.inf
        while self._clock.left and len(cells) < _MOST_CELLS:
            blame = (cells[:, 1] - cells[:, 0]) * (cells[:, 2] + 0.1)
            is_open = (bounds > self._target) & (blame.max(axis=1) > _ROUNDING)
            closed = max(closed, bounds[~is_open].max(initial=-math.inf))
            cells, bounds, blame = cells[is_open], bounds[is_open], blame[is_open]
            if not len(cells):
                break
            gaps, ranked = blame.sum(axis=1) / 7, np.argsort(-bounds, kind="stable")
            tried = ranked[: 1 if self._rest.batch == 1 else 3]
            phases = np.array([phases_for(cells[k, :2].mean(axis=0), gaps[k]) for k in tried])
            chosen, copies = np.sort(ranked[: self._rest.batch]), np.ones(len(cells), int)
            copies[chosen], axes = 2, blame[chosen].argmax(axis=1)
            middles, first = cells[chosen, :2, axes].mean(axis=1), chosen + np.arange(len(chosen))
            cells, bounds = cells.repeat(copies, axis=0), bounds.repeat(copies)
            cells[first, 1, axes] = cells[first + 1, 0, axes] = middles
            new = np.column_stack([first, first + 1]).ravel()
            corners, leaves = corners_of(cells[new, 0], cells[new, 1], gaps[chosen].repeat(2))
            prices = t.prices[leaves, :-1]
            cells[new, 2] = prices / np.maximum(prices.sum(axis=1, keepdims=True), 1e-300)
            bounds[new] = np.minimum(bounds[new], self._ask(phases, self._ceilings(corners))[1])
        return max(closed, bounds.max(initial=-math.inf))

    # The local search. It moves weights on the coefficients, to which all the elements align.

    def _starts(self) -> Complexes:
        """For each of some users alone, and for the largest product of all their gains."""
        users, surface, channel = (
            np.flatnonzero(self._moving.any(axis=(1, 2))),
            self._surface,
            self._channel,
        )
        alone = [surface.mode(channel, user) for user in users[:8]] or [0 * self._paths[..., 0]]
        weights = np.sum(alone, axis=0)
        for _ in range(20 * (np.count_nonzero(self._moving.any(axis=2)) > 1)):
            own = surface.coefficients(channel, surface.aligned(channel, weights)) * self._moving
            weights = _unit(weights) + _unit(own / (energy(own)[..., None] + 1e-300)) / 2
            weights = self._turned(weights)
        return np.array([*alone, weights][: -1 if np.count_nonzero(self._moving) < 2 else None])

    def _turned(self, weights: Complexes) -> Complexes:
        """In phase with the direct paths, as the coefficients are."""
        return weights * np.exp(1j * np.angle(np.vdot(weights, self._paths[..., 0])))

    def _climb(self, weights: Complexes, value: float) -> None:
        """At an optimum the weights are the merit's slope, so each step moves them towards that."""
        surface, channel = self._surface, self._channel
        for _ in range(_CLIMBS * (value > -math.inf)):
            if not self._clock.left:
                return
            slope = self._slope(surface.aligned(channel, weights := self._turned(weights)))
            steps = _STEPS[:, None, None, None]
            trials = (1 - steps) * _unit(weights) + steps * _unit(slope)
            values = self._ask(surface.aligned(channel, trials))[0]
            if not values.max() > value + self._rest.tolerance / 10 * abs(value):
                return
            weights, value = trials[values.argmax()], values.max()

    def _slope(self, phases: Floats) -> Complexes:
        """Of the merit, by each coefficient. A nudge that is infeasible counts as its opposite."""
        own, rest = self._surface.coefficients(self._channel, phases), self._rest
        sizes = _NUDGE * np.sqrt(energy(own))[..., None] * self._moving
        units = np.eye(own.size)[self._moving.ravel()].reshape(-1, *own.shape)
        nudges = np.array([1, -1, 1j, -1j])[:, None, None, None, None] * units * sizes
        solve = rest.near(self._best) if rest.near else rest.solve
        found = solve(self._surface.heard(np.concatenate([own[None], *(own + nudges)])))
        rises = (found.value[1:] - found.value[0]).reshape(2, 2, -1)
        with np.errstate(all="ignore"):
            each = np.nan_to_num(rises[:, 0] - rises[:, 1], nan=0.0)
            each += (
                np.isnan(rises).any(axis=1)
                * 2
                * (np.nan_to_num(rises[:, 0]) - np.nan_to_num(rises[:, 1]))
            )
            slope = np.zeros_like(own)
            slope[self._moving] = np.nan_to_num([1, 1j] @ each / sizes[self._moving])
        return slope


def _unit(values: Complexes) -> Complexes:
    return values / (np.linalg.norm(values) or 1.0)
