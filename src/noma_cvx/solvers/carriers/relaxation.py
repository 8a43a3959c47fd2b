"""One problem as the kernels' arrays, its nodes, and their mixtures as powers and rates."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from noma_cvx.solvers.carriers import pricing
from noma_cvx.solvers.carriers.cell import Cell
from noma_cvx.solvers.carriers.layers import BARRED, FORCED, FREE, Marks, layers_for
from noma_cvx.solvers.carriers.simplex import AMOUNT, BLOCK, MEMBERS, SIZE, WEIGHT, Basis
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.law import capacity, carried_nats, nats, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

Fair = tuple[Floats, Floats] | None
_DEAF = 1e100  # a noise, in budgets, at which a link counts as blocked
_WORK = 2e8  # the arithmetic of one call of a kernel
_POOL = 8  # columns for each carrier
_PENALTY = 0.003  # of the merit, at first. A larger one would throw the warm start away
_PATIENCE = 500  # rounds of a node, beyond ten for each row


class Choices(NamedTuple):
    """What a node has decided, and where to start it from."""

    marks: Marks  # carriers by users
    counts: Floats  # the least and the most carriers of each user
    columns: Floats
    duals: Floats
    pool: Floats | None  # an open node keeps none, to save memory


class Solved(NamedTuple):
    """A node's bound, and the mixture of sets that comes near it. A closed node's is empty."""

    bound: float
    choices: Choices
    shares: Floats  # carriers by users
    nats: Floats
    rates: Floats
    is_open: bool


class Point(NamedTuple):
    """Watts as users by carriers, and the rates of the parts."""

    merit: float
    powers: Floats
    rates: Floats
    fixed: Choices  # the node that has only its assignment


def links_of(cell: Cell, gains: Floats) -> tuple[Floats, Marks]:
    """The noises in budgets, and marks that bar the blocked links. Users are the last axis."""
    snr = np.multiply(gains.swapaxes(-1, -2), gains.shape[-1] * float(cell.budget), order="C")
    return 1 / snr.clip(1 / _DEAF), (snr <= 1 / _DEAF) * np.int8(BARRED)


class _Rows(NamedTuple):
    """The limits on the rates, then on the power, the users' carriers if counted, and the scale."""

    sums: Floats  # of the rates
    lows: Floats
    highs: Floats
    logs: Floats
    slopes: Floats
    spans: Floats


def _rows(program: RateProgram, fair: Fair, lone: Floats, counted: int, carriers: int) -> _Rows:
    """No part's rate reaches `lone`. A tie is one row, whose total is zero."""
    counts, weights = fair or (program.sums[:0], np.zeros(0))
    plain, ties = ~(program.sums < 0).any(axis=1), program.ties[::2]
    sums = np.vstack([program.sums[plain], counts[weights > 0], ties]).copy(order="C")
    first, untied, rated = plain.sum(), len(sums) - len(ties), len(sums)
    lows, highs, logs, slopes = np.zeros((4, rated + counted + 2))
    lows[:first], slopes[:first] = program.least[plain], program.slopes[plain]
    highs[:rated], highs[rated] = np.maximum(np.abs(sums) @ lone, 2 * lows[:rated]), 1.0
    highs[rated + 1 : -1], logs[first:untied] = carriers, weights[weights > 0]
    if program.goal == Goal.SCALE and not fair:
        highs[-1] = np.min(highs[slopes > 0] / slopes[slopes > 0])
    spans = highs[:-1] + (highs[:-1] == 0)
    highs[untied:rated] = 0.0
    return _Rows(sums, lows * (1 + pricing.MARGIN), highs, logs, slopes, spans)


def _start(noise: Floats, owners: Ints, spans: Floats, most: int, cap: float) -> list[Floats]:
    """A basis that sends nothing, and a pool that serves the parts in turn, each alone."""
    carriers, rows, width = len(noise), len(spans), MEMBERS + 2 * most
    keys, power = carriers + rows + 1, min(cap, 1 / carriers)
    cold, pool = np.zeros((keys + rows + 1, width)), np.zeros((carriers, _POOL, width))
    cold[:keys, BLOCK], cold[:keys, WEIGHT] = np.arange(keys), 1.0
    cold[keys:-1, BLOCK], cold[keys:-1, AMOUNT] = carriers + np.arange(rows), spans
    turns = np.arange(carriers * _POOL).reshape(carriers, _POOL)
    n, part = turns // _POOL, turns % len(owners)
    pool[..., BLOCK], pool[..., AMOUNT], pool[..., SIZE], pool[..., MEMBERS] = n, power, 1, part
    pool[..., MEMBERS + 1] = carried_nats(power / noise[n, owners[part]])
    return [cold, pool]


class Relaxation:
    """Solves one node at a time. The root gives a carrier to each user who needs some rate."""

    def __init__(self, cell: Cell, gains: Floats, program: RateProgram, fair: Fair) -> None:
        self.program, self._cell, self._fair = program, cell, fair
        (users, carriers), (noise, marks) = gains.shape, links_of(cell, gains)
        cap, most = float(min(cell.cap / cell.budget, 1)), int(min(cell.users_per_carrier, users))
        is_limited = most < users and bool(fair or len(program.sums))
        self._has_counts = is_limited or cell.carriers_per_user < carriers
        owners, self._bits = cell.wanted.argmax(axis=0), 1 / float(nats(carriers))
        lone = (capacity(cap / noise) * (marks == FREE)).mean(axis=0)[owners] * 1.001
        sums, lows, highs, logs, slopes, spans = _rows(
            program, fair, lone, users * self._has_counts, carriers
        )
        rated, rows, is_ratio = len(sums), len(spans), program.goal == Goal.RATIO and not fair
        worth = program.prices * (program.goal.is_priced and not fair) / cell.budget**is_ratio
        watt = cell.budget * (not program.goal.raises_rates)
        self._unit, worth = float(worth @ lone + highs[-1] + watt) or 1.0, worth * self._bits
        steepest = float(np.max(worth / noise.min(axis=0)[owners])) * (1 + 1e-12)
        self._ceiling = steepest if is_ratio else np.inf
        kind = pricing.LOGARITHM if fair else pricing.RATIO if is_ratio else pricing.LINEAR
        (cold, pool), figures = _start(noise, owners, spans, most, cap), np.full(8, float(watt))
        # A user far stronger than it need be takes tiny weights, which a slack would swamp.
        sizes = np.append(lone / (lone.max() or 1), lows[:-1] / spans)
        slack = float(np.clip(1e-3 * sizes[sizes > 0].min(initial=1) ** 2, 1e-18, 1e-8))
        terms = cap, most, kind, float(program.circuit / cell.budget * is_ratio), slack, figures
        values, parts = np.zeros(len(owners)), np.zeros(users, np.int64)
        memory = pool, values, parts, np.zeros(rows), np.zeros(rows)
        self._node = pricing.Node(noise, marks.copy(), lows, highs, logs, worth, *terms, *memory)
        scratch = np.zeros((rows, rows)), *np.zeros((2, rows)), *np.zeros((2, len(cold)))
        self._basis = Basis(sums * self._bits, slopes, owners, spans, cold.copy(), *scratch)
        self._room, self._counts = layers_for(users, most), slice(rated + 1, rows)
        served = sums[(lows + slopes + logs)[:rated] > 0] @ cell.wanted.T > 0
        needs = served[served.sum(axis=1) == 1].any(axis=0)
        limits = np.array([needs, np.full(users, min(cell.carriers_per_user, carriers))], float)
        self.root = Choices(marks, limits, cold, np.zeros(rows), None)
        self._rounds = int(np.clip(_WORK / (len(cold) * (rows**2 + 10 * users * most)), 1, 50))

    def _load(self, choices: Choices) -> None:
        node = self._node
        node.marks[:], node.centre[:] = choices.marks, choices.duals
        self._basis.columns[:] = choices.columns
        if choices.pool is not None:
            node.pool[:] = choices.pool
        if self._has_counts:
            node.lows[self._counts], node.highs[self._counts] = choices.counts

    def solve(
        self, choices: Choices, target: float, fine: float, loose: float, go_on: Callable[[], bool]
    ) -> Solved:
        """Until the bound reaches the target or the gaps."""
        node, basis, figures = self._node, self._basis, self._node.figures
        self._load(choices)
        penalty = self._unit * (1.0 if choices is self.root else _PENALTY)
        figures[pricing.PENALTY :] = penalty, 0.0, 0.0, np.inf, 1.0, 0.3, 0.0
        for _ in range(0, _PATIENCE + 10 * len(basis.duals), self._rounds):
            state = pricing.relax(node, basis, self._room, target, fine, loose, self._rounds)
            if state == pricing.SPOILT:
                basis.columns[:] = self.root.columns
            if state == pricing.DONE or not go_on():
                break
        if choices is self.root:
            self._unit = figures[pricing.UNIT] or self._unit
        shares, own, totals = *np.zeros((2, *node.noise.shape)), np.zeros(len(node.worth))
        if (bound := min(float(figures[pricing.BOUND]), self._ceiling)) > target:
            pricing.mixture(node.marks, basis, shares, own, totals)
        start = basis.columns.copy(), node.centre.copy(), node.pool.copy()
        choices = Choices(choices.marks, choices.counts, *start)
        return Solved(bound, choices, shares, own, totals * self._bits, bound > target)

    def torn(self, solved: Solved) -> np.ndarray:
        """Where a user has power on a carrier, and either of the two is over its limit."""
        served = solved.nats > 0
        crowded = served.sum(axis=1, keepdims=True) > self._node.most
        return served & (crowded | (served.sum(axis=0) > self._cell.carriers_per_user))

    def narrowed(self, solved: Solved, target: float) -> tuple[Solved, float]:
        """With each choice made whose opposite misses the target, and a bound on those."""
        node, marks = self._node, solved.choices.marks
        if (marks == FREE).sum() * marks.shape[1] * node.most > _WORK / 50:
            return solved, -np.inf
        self._load(solved.choices)
        bounds = np.empty((2, *marks.shape))
        pricing.flipped(node, self._basis, self._room, target, bounds)
        closed = bounds <= target
        choices = solved.choices._replace(marks=marks + closed[0] - closed[1])
        return solved._replace(choices=choices), bounds[closed].max(initial=-np.inf)

    def rounded(self, solved: Solved) -> Choices:
        """The node that leaves each carrier to the users who get most of their rate from it."""
        reliance = solved.nats / solved.nats.sum(axis=0).clip(1e-300)
        kept = (-reliance).argsort(axis=1).argsort(axis=1) < self._node.most
        ranks = np.where(kept, -reliance, 1.0).argsort(axis=0).argsort(axis=0)
        kept &= ranks < self._cell.carriers_per_user
        return solved.choices._replace(marks=np.where(kept, self.root.marks, np.int8(BARRED)))

    def in_turn(self) -> Solved:
        """At equal powers, the neediest user takes its best carrier, until none is left."""
        program, wanted, noise = self.program, self._cell.wanted, self._node.noise
        rising = self._fair[0].sum(axis=0) if self._fair else program.slopes @ program.sums
        aims = rising if rising.any() else program.prices
        floors, needs = wanted @ program.least_rates / self._bits, wanted @ aims
        offers = carried_nats(min(self._node.cap, 1 / len(noise)) / noise) * (self.root.marks == 0)
        own, left = np.zeros(noise.shape), np.full(len(wanted), self._cell.carriers_per_user)
        totals = np.zeros(len(wanted))
        with np.errstate(all="ignore"):
            for _ in noise:
                ranks = np.where(totals < floors, totals / floors - 1, totals / needs)
                k = np.where(left > 0, np.nan_to_num(ranks, nan=1e308), np.inf).argmin()
                n = offers[:, k].argmax()
                left[k] = (left[k] - 1) * (offers[n, k] > 0)
                own[n, k] += offers[n, k]
                totals[k], offers[n] = totals[k] + offers[n, k], offers[n] * (not offers[n, k])
            spare = np.nan_to_num((totals - floors).clip(0) / needs, posinf=0.0) @ wanted
        rates = program.least_rates + spare * aims * self._bits
        return Solved(np.inf, self.root, np.sign(own), own, rates, is_open=True)

    def moves(self, solved: Solved) -> Floats:
        """How far each side of each `split` moves a share, or in the last row a user's number."""
        torn = self.torn(solved) & (solved.choices.marks == FREE)
        counts, (low, high) = solved.shares.sum(axis=0), solved.choices.counts
        uneven = (abs(counts % 1 - 0.5) < 0.499) & (low < counts) & (counts < high)
        shares = np.vstack([solved.shares, counts % 1])
        splits = np.vstack([torn, uneven & (self._has_counts and torn.any())])
        return np.array([shares, 1 - shares]).clip(1e-3) * splits

    def split(self, solved: Solved, n: int, k: int) -> list[Choices]:
        """User k off and on carrier n. Past the last carrier: with fewer and with more of them.

        Users and carriers that are just like these can be swapped with them. So whatever is
        refused to these is refused to all.
        """
        choices, noise, marks = solved.choices, self._node.noise, solved.choices.marks
        traits = np.vstack([self._kinds, marks, choices.counts])
        twins = (traits == traits[:, k, None]).all(axis=0)
        if n == len(noise):
            fewer, more = choices.counts.copy(), choices.counts.copy()
            fewer[1, twins] = solved.shares.sum(axis=0)[k] // 1
            more[0, k] = fewer[1, k] + 1
            return [choices._replace(counts=counts) for counts in (fewer, more)]
        off, on = marks.copy(), marks.copy()
        alike = ((noise == noise[n]) & (marks == marks[n])).all(axis=1)
        off[alike[:, None] & twins], on[n, k] = BARRED, FORCED
        return [choices._replace(marks=marks) for marks in (off, on)]

    @cached_property
    def _kinds(self) -> Ints:
        """The same for users with the same links, prices and rows, which no other user shares."""
        node, loads, kinds = self._node, self._basis.loads, []
        limits = np.array([node.lows, node.logs, self._basis.slopes]).T[: len(loads)]
        for k, own in enumerate(self._cell.wanted > 0):
            rows = loads[:, own].any(axis=1)
            traits = node.noise[:, k], node.worth[own], loads[rows][:, own], limits[rows]
            kinds.append(str(k) if loads[rows][:, ~own].any() else [t.tolist() for t in traits])
        return np.array([kinds.index(kind) for kind in kinds])

    def point(self, solved: Solved) -> Point | None:
        """The least powers for a mixture's nats, unless it is torn or misses a floor."""
        if not solved.is_open or self.torn(solved).any():
            return None
        program, noise, wanted = self.program, self._node.noise, self._cell.wanted
        rates = program.straightened(solved.rates)  # rounding can leave a tie or a floor just off
        if not program.meets_floors(rates):
            rates = np.maximum(rates, program.start(rates) * (1 + pricing.MARGIN))
        needed, carried = wanted @ rates, solved.nats.sum(axis=0)
        if (needed > 2 * carried * self._bits).any():
            return None
        own = solved.nats * (needed * len(noise) / carried.clip(1e-300))
        powers, depth, every = np.zeros(noise.shape), np.zeros(len(noise)), np.arange(len(noise))
        order = np.argsort(np.where(solved.nats > 0, noise, np.inf), axis=1, stable=True)
        for users in order.T[: self._node.most]:
            sinrs = threshold(own[every, users])
            powers[every, users] = sinrs * (noise[every, users] + depth)
            depth += powers[every, users]
        # No rate falls by a larger share than all powers do.
        excess = max(1.0, depth.sum(), depth.max() / self._node.cap)
        powers, rates = powers.T * (self._cell.budget / excess), rates / excess
        if (program.sums @ rates < program.least * (1 - 1e-13))[program.least > 0].any():
            return None
        fair, marks = self._fair, np.where(solved.nats > 0, FREE, BARRED).astype(np.int8)
        watts = powers.sum()
        merit = np.prod((fair[0] @ rates) ** fair[1]) if fair else program.merit(rates, watts)
        fixed = solved.choices._replace(marks=marks, counts=self.root.counts * [[0], [1]])
        return Point(float(merit), powers, rates, fixed)
