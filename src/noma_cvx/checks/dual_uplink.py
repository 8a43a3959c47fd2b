"""The best rates that dirty-paper coding has on many channels, through its dual uplink.

With uplink powers q, each set S of users carries at most log2 det(I + Σ q hhᴴ), summed over S. That
is concave, so tangent planes of any sets bound the optimum. Those that bind are nested: the first
users of one ranking. Time sharing among rankings then confirms the optimum, or gives a better one.
"""

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.support.frozen import Complexes, Floats, Ints
from noma_cvx.system.rule.law import LN2, capacity, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_ENOUGH = 1e-6  # between a point's merit and its bound, at worst
_BROKEN = 1e-8  # the share by which a point may miss a row
_EASED = 2e-7
_SOLVED = 1e-14
_ROUNDING = 1e-13
_NEWTON_STEPS = 60  # on one ranking
_TINY = 1e-300


def _walk(
    vectors: Complexes, powers: Floats, sinrs: Floats | float = 0.0
) -> tuple[Floats, Complexes]:
    """Each user's gain against the noise and those before it, and all vectors whitened after it.

    A user sends its power, plus what its entry of `sinrs` takes. A reflection turns its vector onto
    its largest axis, and only that axis shrinks, so that nothing cancels at a high SNR.
    """
    (count, users, axes), sinrs = vectors.shape, sinrs + 0 * powers
    gains, stages = np.empty((count, users)), np.empty((count, users, users, axes), complex)
    each = np.arange(count)
    for k in range(users):
        normal = vectors[:, k].copy()
        sizes = np.abs(normal)
        axis, gains[:, k] = sizes.argmax(axis=1), np.einsum("ba,ba->b", sizes, sizes)
        length, pivot = np.sqrt(gains[:, k]), sizes[each, axis] + 1e-150
        normal[each, axis] *= 1 + length / pivot
        along = vectors @ (normal.conj() / (length * (length + pivot) + _TINY)[:, None])[..., None]
        vectors = np.subtract(vectors, along * normal[:, None], out=stages[:, k])
        own, vectors[:, k] = vectors[each, k, axis], 0.0
        vectors[each, k, axis] = own
        vectors[each, :, axis] /= np.sqrt(1 + powers[:, k] * gains[:, k] + sinrs[:, k])[:, None]
    return gains, stages


class DualUplink:
    """`wanted` marks each user's parts. A point holds the ranked powers, the rates and the scale."""

    def __init__(
        self, vectors: Complexes, wanted: Floats, budget: float, program: RateProgram
    ) -> None:
        self._vectors = np.linalg.qr(vectors.transpose(0, 2, 1), mode="r").transpose(0, 2, 1)
        self._gains, self._wanted, self._program = energy(vectors), wanted, program
        self._weights, self._each = (wanted * program.prices).max(axis=1), np.arange(len(vectors))
        self._is_plain = program.goal == Goal.SUM and not len(program.least)
        self._ranking = np.lexsort((self._gains, 0 * self._gains - self._weights))
        self._lowest = 0.0 if program.goal.raises_rates else -budget  # that any point has
        self._budgets = watts = np.full(len(vectors), budget)
        if program.goal in (Goal.POWER, Goal.RATIO):  # which may take far less than the budget
            needed = self._powers(self._each, self._gains.argsort(), program.least_rates[None]).sum(
                axis=1
            )
            spare = program.circuit + np.sqrt(program.circuit / (self._gains.max(axis=1) + _TINY))
            watts = np.fmin(budget, 2 * needed + spare)
        self._watts, self._budgets = watts, watts if program.goal == Goal.POWER else self._budgets

    def _tops(self, channels: Ints, watts: Floats) -> Floats:
        """Limits on the rates and the scale, at these powers. A plain sum counts as a scale."""
        program, alone = self._program, capacity(self._gains[channels] * watts[channels, None])
        alone *= 1 + _ROUNDING
        if self._is_plain:
            return alone @ self._weights[:, None]
        rates = alone @ self._wanted
        scale = program.merits(rates, 0.0) if program.goal == Goal.SCALE else np.zeros(len(rates))
        return np.column_stack([rates, scale])

    def _rows(self, channels: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Prices, and the rows `shares @ carried + matrix @ point >= least`. The budget is last."""
        program, users, count = self._program, len(self._wanted), len(channels)
        if self._is_plain:
            shares = -np.diff(np.sort(self._weights)[::-1], append=0.0)[None]
            loads, prices = np.full((count, 1, 1), -1.0), np.ones(1)
        else:
            shares, prices = np.eye(users + len(program.least), users), np.append(program.prices, 1)
            loads = np.zeros((count, len(shares), len(prices)))
            loads[:, :users, :-1] = -self._wanted[self._ranking[channels]].cumsum(axis=1)
            loads[:, users:] = np.column_stack([program.sums, -program.slopes])
        matrix = np.zeros((count, len(shares) + 1, users + len(prices)))
        matrix[:, :-1, users:], matrix[:, -1, :users] = loads, -1.0
        least = np.zeros(matrix.shape[:2])
        least[:, len(shares) - len(program.least) : -1] = program.least
        least[:, -1] = -self._budgets[channels]
        return np.append(np.zeros(users), prices), np.vstack([shares, 0 * shares[0]]), matrix, least

    def _ascend(self, channels: Ints, bounds: Floats, gap: float) -> tuple[Floats, Floats]:
        """Mehrotra's interior-point method under the rankings' sets. It lowers `bounds` as it goes.

        It returns the points and the room in their rows.
        """
        program, users = self._program, len(self._wanted)
        prices, shares, matrix, least = self._rows(channels)
        vectors = self._vectors[channels[:, None], self._ranking[channels]]
        tops, watts = self._tops(channels, self._budgets), self._watts[channels, None]
        start = np.hstack([watts + np.zeros(users), self._tops(channels, self._watts)]) / users
        # What must be zero leaves every row, as it has no interior.
        some = start > 0
        matrix, prices = matrix * some[:, None], prices * some
        worth = (start * prices).sum(axis=1, keepdims=True) + watts * (program.goal == Goal.POWER)
        start, n = np.where(some, start, 1.0), len(start.T)
        sizes = _times(np.abs(matrix), start) + np.abs(least)
        idle = worth[:, 0] == 0
        bounds[channels[idle]], worth[idle], sizes[sizes == 0] = 0.0, 1.0, 1.0
        # The point and the rows' weights, and what is complementary to each.
        state, slack = np.hstack([start, worth / sizes]), np.hstack([worth / start, sizes])
        (points, rooms), left = (start.copy(), sizes.copy()), np.arange(len(channels))
        members = np.tri(users)
        for _ in range(_NEWTON_STEPS):
            point, weights, at = state[:, :n], state[:, n:], channels[left]
            self._steps[at] -= 1
            powers, normals, values = point[:, :users], matrix[left], prices[left]
            gains, stages = _walk(vectors[left], powers)
            stages *= members[..., None]
            grams = np.abs(stages @ stages.conj().swapaxes(2, 3))
            carried = capacity(powers * gains).cumsum(axis=1) @ shares.T
            room = carried + _times(normals, point) - least[left]
            normals[..., :users] += shares @ grams.diagonal(0, 2, 3) / LN2
            # Whatever the weights, merit ≤ base + slopes @ point at every point that has room.
            rows, free = normals[:, :-1].swapaxes(1, 2), weights[:, :-1]
            spread = _ROUNDING * _times(np.abs(rows), free)
            slopes = values * (1 + _ROUNDING) + _times(rows, free) + spread
            base = (free * (room + _ROUNDING * (carried + np.abs(room)))[:, :-1]).sum(axis=1)
            base += ((spread - _times(rows, free)) * point).sum(axis=1)
            base += (np.maximum(slopes[:, users:], 0) * tops[left]).sum(axis=1)
            ends = self._budgets[at] * [[0.0], [1.0]]
            most = self._merits(base + slopes[:, :users].max(axis=1) * ends, ends).max(axis=0)
            bounds[at], points[left], rooms[left] = np.fmin(bounds[at], most), point, room

            earned, spent = (values * point).sum(axis=1), powers.sum(axis=1)
            # Dinkelbach's price is set a little high, so that its bound holds down to no power.
            kept = np.maximum(earned + (weights * np.minimum(room, 0)).sum(axis=1), earned / 2)
            price = program.watt_price(self._merits(kept, spent) * (1 + 3 * _BROKEN)) + 0 * spent
            values[:, :users] = -price[:, None]
            wanted = np.hstack([-values - _times(normals.swapaxes(1, 2), weights), room])
            worth = earned + price * spent + program.resolution + idle[left]
            # The powers keep a faint barrier, which settles how users with one vector share theirs.
            goals = worth[:, None] * _BROKEN / users * (np.arange(len(state.T)) < users)
            error = np.abs(wanted - slack) * state + np.abs(state * slack - goals)
            going = (error.mean(axis=1) > gap * worth) & (bounds[at] >= self._lowest)
            if not (going := going & (self._steps[at] > 0)).any():
                break
            system = np.zeros((*state.shape, len(state.T)))
            system[:, :users, :users] = np.einsum("bk,bkij->bij", weights @ shares / LN2, grams**2)
            system[:, n:, :n], system[:, :n, n:] = normals, -normals.swapaxes(1, 2)
            state, slack = _newton(*(each[going] for each in (system, wanted, goals, state, slack)))
            left = left[going]
        return points * some, rooms

    def _merits(self, earned: Floats, watts: Floats) -> Floats:
        if self._program.goal == Goal.RATIO:
            return earned / (self._program.circuit + watts + _TINY)
        return earned - self._program.watt_price(0.0) * watts

    def _rates(self, channels: Ints, ranking: Ints, powers: Floats) -> Floats:
        """What each user gets, if each hears only those before it."""
        ranked = np.take_along_axis(powers, ranking, 1)
        rates = capacity(ranked * _walk(self._vectors[channels[:, None], ranking], ranked)[0])
        return np.take_along_axis(rates, ranking.argsort(), 1)

    def _powers(self, channels: Ints, ranking: Ints, rates: Floats) -> Floats:
        """The ranked powers that give the parts these rates in the same way."""
        sinrs = np.take_along_axis(threshold(rates @ self._wanted.T), ranking, 1)
        return sinrs / (
            _walk(self._vectors[channels[:, None], ranking], 0 * sinrs, sinrs)[0] + _TINY
        )

    def _share_time(self, k: int, powers: Floats, point: Floats, room: Floats) -> Floats | None:
        """Rates as good as the point's, by Wolfe's method. If there are none, it ranks anew.

        The users between two sets that bind form a block, which shares its time on its own.
        """
        from scipy.optimize import nnls  # SciPy's optimisers load slowly

        program, wanted, ranking, users = self._program, self._wanted, self._ranking[k], len(powers)
        alone = capacity(self._gains[k] * powers.sum()) @ wanted
        rates, scale = point[users:-1] * (alone > 0), point[-1] * (1 - _EASED)
        sizes = np.maximum(rates, 1e-2 * alone)
        room, later = room[:users], np.minimum.accumulate(room[:users][::-1])[::-1]
        binds = room[:-1] <= np.maximum(later[1:], 0) + _BROKEN * (wanted @ sizes)[ranking[1:]]
        labels = np.append(0, binds.cumsum())[ranking.argsort()]
        blocks = np.arange(labels.max() + 1)[:, None] == labels
        rows = np.vstack(
            [-wanted, program.sums, program.prices, np.zeros((len(blocks), len(rates)))]
        )
        needs = np.hstack(
            [
                np.zeros(users),
                program.least + scale * program.slopes,
                program.prices @ rates * (1 - _EASED),
                -np.ones(len(blocks)),
            ]
        )
        units = np.abs(rows) @ sizes + np.abs(needs)
        units[units == 0] = 1.0
        fixed = np.hstack([rows * sizes / units[:, None], -np.eye(len(rows))])
        corners = np.zeros((len(rows), 0))
        pull, distance = np.zeros(len(rows)), np.inf
        while self._steps[k] > 0:
            self._steps[k] -= 1
            new = np.zeros((len(rows), len(blocks)))
            new[:users] = (blocks * self._rates(np.array([k]), ranking[None], powers[None])).T
            new[-len(blocks) :] = -np.eye(len(blocks))
            new /= units[:, None]
            if corners.size and np.maximum(pull @ new, 0).sum() < 0.1 * distance**2:
                break
            corners = np.hstack([corners, new])
            try:
                mix, nearer = nnls(columns := np.hstack([fixed, corners]), needs / units)
            except (RuntimeError, ValueError):
                break
            if nearer <= 5 * _BROKEN:
                return mix[: len(rates)] * sizes
            if nearer >= distance:
                break
            distance = nearer
            pull, corners = needs / units - columns @ mix, corners[:, mix[len(fixed.T) :] > 0]
            ranking = ranking[np.lexsort((-(pull / units)[ranking], labels[ranking]))]
        self._ranking[k] = ranking
        return None

    def best(self, steps: int) -> tuple[Floats, Floats]:
        """Rates that come near the bound, or else NaN, and a merit that nothing passes."""
        program, users, left = self._program, len(self._wanted), self._each
        self._steps = np.full(len(left), steps)
        rates, bounds = (
            np.full((len(left), len(program.prices)), np.nan),
            np.full(len(left), np.inf),
        )
        while len(left):
            points, rooms = self._ascend(left, bounds, 1e-9 if self._is_plain else _SOLVED)
            before = self._ranking[left]
            powers, aims = points[:, :users], points[:, users:-1]
            watts = np.minimum(powers.sum(axis=1) * (1 + _EASED), self._budgets[left])
            if not self._is_plain:  # where one ranking will do, its own powers leave no doubt
                own = self._powers(left, before, np.maximum(aims * (1 - _EASED), np.minimum(aims, program.least_rates)))
                powers = np.where((own.sum(axis=1) <= watts)[:, None], own, powers)
            powers = np.take_along_axis(powers, before.argsort(), 1)
            powers *= (watts / (powers.sum(axis=1) + _TINY))[:, None]
            if self._is_plain:
                dearest = (self._wanted * (1 + program.prices)).argmax(axis=1)
                rates[left] = self._rates(left, before, powers) @ np.eye(len(rates.T))[dearest]
            else:
                for j, k in enumerate(left):
                    if bounds[k] >= self._lowest:
                        rates[k] = self._share_time(k, powers[j], points[j], rooms[j])
            merits = program.merits(rates[left], powers.sum(axis=1))
            far = ~(
                np.abs(bounds[left] - merits) <= _ENOUGH * (np.abs(merits) + program.resolution)
            )
            rates[left[far]] = np.nan
            left = left[(before != self._ranking[left]).any(axis=1) & (self._steps[left] > 0)]
        return rates, np.where(bounds < self._lowest, -np.inf, bounds)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bij,bj->bi", matrices, vectors)


def _newton(
    system: Floats, wanted: Floats, goals: Floats, state: Floats, slack: Floats
) -> tuple[Floats, Floats]:
    """A step towards `slack == wanted` and `state * slack == 0`. `system` is `wanted`'s Jacobian."""
    products, size = state * slack, len(state.T)
    mean = np.abs(products - goals).mean(axis=1, keepdims=True)
    system = system * state[:, None] * state[..., None]
    # Ties and free pieces would leave it singular at the end.
    system += (products + 1e-15 * np.abs(system).max(axis=2))[:, None] * np.eye(size)

    def step(target: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Both relative changes, and how far they keep everything positive."""
        change = np.linalg.solve(system, (target - state * wanted)[..., None])[..., 0]
        other = target / products - 1 - change
        return (
            change,
            other,
            1 / np.maximum(-np.minimum(change, other).min(axis=1, keepdims=True), 1),
        )

    change, other, length = step(goals)
    after = np.abs(products * (1 + length * change) * (1 + length * other) - goals).mean(
        axis=1, keepdims=True
    )
    missed = (np.abs(wanted - slack) * state).mean(axis=1, keepdims=True)
    target = goals + np.maximum(
        np.minimum(after / mean, 1) ** 3 * mean, np.minimum(0.01 * missed, mean)
    )
    change, other, length = step(target - products * np.minimum(change * other * length**2, 1))
    length *= 1 - np.clip(after / mean, 1e-5, 1e-2)
    return state * (1 + length * change), slack * (1 + length * other)
