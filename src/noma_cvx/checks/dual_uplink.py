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

_EASED, _ENOUGH = 2e-7, 1e-6  # between a point's merit and its bound: as a rule, and at worst
_BROKEN = 5e-8  # the share by which a point may miss a row
_FAINT = 1e-8  # the powers' last barrier, which settles how users with one vector share theirs
_ROUNDING, _TINY = 1e-12, 1e-300
_NEWTON_STEPS = 60  # on one ranking


def _walk(vectors: Complexes, powers: Floats, sinrs: Floats) -> tuple[Floats, Complexes]:
    """Each user's gain against the noise and those before it, and all vectors whitened after it.

    A user sends its power, plus what its entry of `sinrs` takes. A reflection turns its vector onto
    its largest axis, and only that axis shrinks, so that nothing cancels at a high SNR.
    """
    (count, users, axes), each = vectors.shape, np.arange(len(vectors))
    gains, stages = np.empty((count, users)), np.empty((count, users, users, axes), complex)
    for k in range(users):
        sizes = np.abs(normal := vectors[:, k].copy())
        axis, gains[:, k] = sizes.argmax(axis=1), np.einsum("ba,ba->b", sizes, sizes)
        length, pivot = np.sqrt(gains[:, k]), sizes[each, axis] + _TINY
        normal[each, axis] *= 1 + length / pivot
        along = vectors @ (normal.conj() / (length * (length + pivot) + _TINY)[:, None])[..., None]
        vectors = np.subtract(vectors, along * normal[:, None], out=stages[:, k])
        vectors[:, k] *= np.arange(axes) == axis[:, None]
        vectors[each, :, axis] /= np.sqrt(1 + powers[:, k] * gains[:, k] + sinrs[:, k])[:, None]
    return gains, stages


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("bij,bj->bi", matrices, vectors)


def _newton(system: Floats, due: Floats, goals: Floats, state: Floats, slack: Floats) -> Floats:
    """Mehrotra's step towards `slack == due` and `state * slack == goals`. `system` is d due."""
    products, system = state * slack, system * state[:, None] * state[..., None]
    # Ties and free pieces would leave it singular at the end.
    system += (products + 1e-15 * np.abs(system).max(axis=2))[:, None] * np.eye(len(state.T))

    def step(target: Floats) -> Floats:
        """Both relative changes, as far as they keep everything positive."""
        change = np.linalg.solve(system, (target - state * due)[..., None])[..., 0]
        both = np.array([change, target / products - 1 - change])
        return both / np.maximum(-both.min(axis=(0, 2))[:, None], 1)

    trial = step(goals)
    errors = products - goals, products * (1 + trial).prod(axis=0) - goals, (due - slack) * state
    before, after, missed = np.abs(errors).mean(axis=2, keepdims=True)
    target = np.minimum(np.maximum((after / before) ** 3 * before, 0.01 * missed), before)
    change = step(goals + target - products * np.minimum(trial.prod(axis=0), 1))
    return np.array([state, slack]) * (1 + (1 - np.clip(after / before, 1e-5, 1e-2)) * change)


class DualUplink:
    """`wanted` marks each user's parts. A point holds the ranked powers, the rates and the scale.

    A sum with no floors or ties is `plain`: its weights give the ranking, and it needs no rates.
    """

    def __init__(self, vectors: Complexes, wanted: Floats, budget: float, program: RateProgram):
        self._vectors = np.asarray(np.linalg.qr(vectors.swapaxes(1, 2), mode="r")).swapaxes(1, 2)
        self._gains, self._wanted, self._program = energy(vectors), wanted, program
        self._weights = (wanted * program.prices).max(axis=1)
        self._is_plain = program.goal == Goal.SUM and not len(program.least)
        self._lowest = 0.0 if program.goal.raises_rates else -budget  # that any point has
        self._budgets = self._watts = np.full(len(vectors), budget)
        powers, weakest = 0 * self._gains + budget / len(wanted), self._gains.argsort()
        if program.goal in (Goal.POWER, Goal.RATIO):  # these may take far less than the budget
            needed = self._powers(self._vectors, weakest, program.least_rates[None])
            spare = program.circuit + np.sqrt(program.circuit / (self._gains.max(axis=1) + _TINY))
            self._watts = np.fmin(budget, 2 * needed.sum(axis=1) + spare)
        if program.goal == Goal.POWER:
            self._budgets, powers = self._watts, np.take_along_axis(needed, weakest.argsort(), 1)
        elif program.goal == Goal.SCALE:
            rates = self._tops(self._budgets)[:, -1:] * (wanted @ (program.slopes @ program.sums))
            powers = threshold(rates) / (self._gains + _TINY)
            powers *= budget / (powers.sum(axis=1, keepdims=True) + _TINY)
        # First come the dearest users, and then those who gain the least from a watt.
        rises = (
            powers if self._is_plain else energy(_walk(self._vectors, powers, 0 * powers)[1][:, -1])
        )
        self._ranking = np.lexsort((rises, 0 * powers - self._weights))

    def best(self, steps: int) -> tuple[Floats, Floats]:
        """Rates that come near the bound, or else NaN, and a merit that nothing passes."""
        program, (count, users) = self._program, self._gains.shape
        rates, bounds = np.full((count, len(program.prices)), np.nan), np.full(count, np.inf)
        self._steps, left = np.full(count, steps), np.arange(count)
        while len(left):
            points, rooms = self._ascend(left, bounds)
            vectors, ranking = self._vectors[left], self._ranking[left]
            powers, aims = points[:, :users], points[:, users:-1]
            watts = np.minimum(powers.sum(axis=1) * (1 + _EASED), self._budgets[left])
            if not self._is_plain:  # where one ranking will do, its own powers leave no doubt
                eased = np.clip(program.least_rates, aims * (1 - _EASED), aims)
                own = self._powers(vectors, ranking, eased)
                powers = np.where((own.sum(axis=1) <= watts)[:, None], own, powers)
            powers = np.take_along_axis(powers, ranking.argsort(), 1)
            powers *= (watts / (powers.sum(axis=1) + _TINY))[:, None]
            if self._is_plain:
                dearest = np.where(self._wanted, program.prices, -1).argmax(axis=1)
                rates = self._rates(vectors, ranking, powers) @ np.eye(len(rates.T))[dearest]
            else:
                for j in np.flatnonzero(bounds[left] >= self._lowest):
                    rates[left[j]] = self._share_time(left[j], powers[j], points[j], rooms[j])
            merits = program.merits(rates[left], watts)
            near = np.abs(bounds[left] - merits) <= _ENOUGH * (np.abs(merits) + program.resolution)
            rates[left[~near]] = np.nan
            moved = (ranking != self._ranking[left]).any(axis=1)
            left = left[moved & (self._steps[left] > 0)]
        return rates, np.where(bounds < self._lowest, -np.inf, bounds)

    def _rates(self, vectors: Complexes, ranking: Ints, powers: Floats) -> Floats:
        """What each user gets, if each hears only those before it."""
        ranked = np.arange(len(vectors))[:, None], ranking
        gains = _walk(vectors[ranked], powers[ranked], 0 * powers)[0]
        return capacity(powers * np.take_along_axis(gains, ranking.argsort(), 1))

    def _powers(self, vectors: Complexes, ranking: Ints, rates: Floats) -> Floats:
        """The ranked powers that give the parts these rates in the same way."""
        sinrs = np.take_along_axis(threshold(rates @ self._wanted.T), ranking, 1)
        vectors = np.take_along_axis(vectors, ranking[..., None], 1)
        return sinrs / (_walk(vectors, 0 * sinrs, sinrs)[0] + _TINY)

    def _tops(self, watts: Floats) -> Floats:
        """Limits on every point that uses no more power than this."""
        program, powers = self._program, watts[:, None] + 0 * self._gains
        alone = capacity(self._gains * powers) * (1 + _ROUNDING)
        if self._is_plain:
            return np.column_stack([powers, alone @ self._weights])
        rates = alone @ self._wanted
        scale = program.merits(rates, 0.0) if program.goal == Goal.SCALE else 0 * watts
        return np.column_stack([powers, rates, scale])

    def _rows(self, channels: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Prices, and the rows `shares @ carried + matrix @ point >= least`. The budget is last."""
        program, users = self._program, len(self._wanted)
        if self._is_plain:
            shares, prices = np.diff(np.sort(self._weights), prepend=0.0)[None, ::-1], np.ones(1)
        else:
            shares, prices = np.eye(users + len(program.least), users), np.append(program.prices, 1)
        matrix = np.zeros((len(channels), len(shares) + 1, users + len(prices)))
        least = np.zeros(matrix.shape[:2])
        matrix[:, -1, :users], least[:, -1] = -1.0, -self._budgets[channels]
        if self._is_plain:
            matrix[:, 0, -1] = -1.0
        else:
            matrix[:, :users, users:-1] = -self._wanted[self._ranking[channels]].cumsum(axis=1)
            matrix[:, users:-1, users:] = np.column_stack([program.sums, -program.slopes])
            least[:, users:-1] = program.least
        return np.append(np.zeros(users), prices), np.vstack([shares, 0 * shares[0]]), matrix, least

    def _merits(self, earned: Floats, watts: Floats) -> Floats:
        if self._program.goal == Goal.RATIO:
            return earned / (self._program.circuit + watts + _TINY)
        return earned - self._program.watt_price(0.0) * watts

    def _ascend(self, channels: Ints, bounds: Floats) -> tuple[Floats, Floats]:
        """The best points under the rankings' sets, and their rows' room. It lowers `bounds`."""
        program, users = self._program, len(self._wanted)
        prices, shares, matrix, least = self._rows(channels)
        vectors = self._vectors[channels[:, None], self._ranking[channels]]
        tops, points = (
            self._tops(self._budgets)[channels],
            self._tops(self._watts)[channels] / users,
        )
        some, n = points > 0, len(prices)  # what must be zero leaves every row: it has no interior
        worth = points @ prices + self._watts[channels] * (program.goal == Goal.POWER)
        matrix, prices, idle = matrix * some[:, None], prices * some, worth == 0
        rooms = _times(np.abs(matrix), points) + np.abs(least)
        bounds[channels[idle]], worth[idle], rooms[rooms == 0], points[~some] = 0.0, 1.0, 1.0, 1.0
        # The point and the rows' weights, and what is complementary to each.
        state = np.hstack([points, worth[:, None] / rooms])
        slack, left = worth[:, None] / state, np.arange(len(channels))
        used, gap = shares.any(axis=0), 1e-9 if self._is_plain else 1e-14
        # Up to the middle power, no rate passes that power's share of its top.
        budgets, strongest = self._budgets[channels], self._gains[channels].max(axis=1) + _TINY
        ends = np.array([0 * budgets, np.log1p(strongest * budgets) / strongest, budgets])
        for _ in range(_NEWTON_STEPS):
            point, weights, at = state[:, :n], state[:, n:], channels[left]
            powers, normals, values = point[:, :users], matrix[left], prices[left]
            gains, stages = _walk(vectors[left], powers, 0 * powers)
            stages = stages[:, used] * np.tri(users)[used, :, None]
            grams, slopes = stages @ stages.conj().swapaxes(2, 3), shares[:, used] / LN2
            carried = capacity(powers * gains).cumsum(axis=1) @ shares.T
            room = carried + _times(normals, point) - least[left]
            normals[..., :users] += slopes @ grams.real.diagonal(0, 2, 3)
            points[left], rooms[left] = point, room

            # Whatever the weights, no point earns more than `base` plus `rises` times its powers.
            columns, free = normals[:, :-1].swapaxes(1, 2), weights[:, :-1]
            pulls, spread = _times(columns, free), _ROUNDING * _times(np.abs(columns), free)
            rises = np.maximum(values * (1 + _ROUNDING) + pulls + spread, 0)
            base = (free * (room + _ROUNDING * (carried + np.abs(room)))[:, :-1]).sum(axis=1)
            base += ((spread - pulls) * point).sum(axis=1)
            base = base + (rises * tops[left])[:, users:].sum(axis=1) * (ends[:, left] > 0)
            most = base + rises[:, :users].max(axis=1) * ends[:, left]
            most = self._merits(most, ends[:, left]).max(axis=0)
            bounds[at], self._steps[at] = np.fmin(bounds[at], most), self._steps[at] - 1

            earned, spent = (values * point).sum(axis=1), powers.sum(axis=1)
            kept = np.maximum(earned + (weights * np.minimum(room, 0)).sum(axis=1), earned / 2)
            # Dinkelbach's price is set a little high, so that its bound holds down to no power.
            price = self._merits(kept, spent) * (1 + 3 * _FAINT) * (program.goal == Goal.RATIO)
            price += program.watt_price(0.0)
            values[:, :users] = weights[:, -1:] * normals[:, -1, :users] - price[:, None]
            due = np.hstack([-values - pulls, room])
            worth = earned + price * spent + program.resolution + idle[left]
            goals = worth[:, None] * _FAINT / users * (np.arange(len(state.T)) < users)
            error = (np.abs(due - slack) * state + np.abs(state * slack - goals)).mean(axis=1)
            going = (error > gap * worth) | (carried * (room + 1e5 * gap * carried) < 0).any(axis=1)
            going &= (bounds[at] >= self._lowest) & (self._steps[at] > 0)
            if not len(left := left[going]):
                break
            system, bends = np.zeros((*state.shape, len(state.T))), grams.real**2 + grams.imag**2
            system[:, :users, :users] = np.einsum("bk,bkij->bij", weights @ slopes, bends)
            system[:, n:, :n], system[:, :n, n:] = normals, -normals.swapaxes(1, 2)
            try:
                state, slack = _newton(*(v[going] for v in (system, due, goals, state, slack)))
            except np.linalg.LinAlgError:
                break
        return points * some, rooms

    def _share_time(self, k: int, powers: Floats, point: Floats, room: Floats) -> Floats:
        """Rates as good as the point's, by Wolfe's method. Or else NaN, and it ranks anew.

        The users between two sets that bind form a block, which shares its time on its own.
        """
        from scipy.optimize import nnls  # SciPy's optimisers load slowly

        program, wanted, ranking, users = self._program, self._wanted, self._ranking[k], len(powers)
        aims, room = point[users:] * (1 - _EASED), np.maximum(room[users - 1 :: -1], 0)
        alone = capacity(self._gains[k] * powers.sum()) @ wanted
        sizes = np.clip(aims[:-1], 1e-2 * alone, alone)
        spare = (room - np.minimum.accumulate(room))[::-1]  # beyond that of any later set
        labels = np.append(0, (spare[:-1] <= 1e-8 * (wanted @ sizes)[ranking[1:]]).cumsum())
        labels = labels[ranking.argsort()]
        blocks = np.arange(labels.max() + 1)[:, None] == labels
        rows = np.vstack([-wanted, program.sums, program.prices, 0 * blocks @ wanted]) * sizes
        needs = np.append(program.least + aims[-1] * program.slopes, program.prices @ aims[:-1])
        needs = np.hstack([np.zeros(users), needs, -np.ones(len(blocks))])
        units = np.abs(rows).sum(axis=1) + np.abs(needs) + _TINY
        columns = np.hstack([rows / units[:, None], -np.eye(len(rows))])
        fixed, pull, distance = len(columns.T), 0 * needs, np.inf
        while self._steps[k] > 0:
            corner = self._rates(self._vectors[k, None], ranking[None], powers[None])
            new = np.zeros((len(rows), len(blocks)))
            new[:users], new[-len(blocks) :] = (blocks * corner).T, -np.eye(len(blocks))
            new, self._steps[k] = new / units[:, None], self._steps[k] - 1
            if np.maximum(pull @ new, 0).sum() < 0.1 * (pull @ pull):
                break  # no mix comes much nearer
            try:
                mix = nnls(columns := np.hstack([columns, new]), needs / units)[0]
            except (RuntimeError, ValueError):
                break
            pull = needs / units - columns @ mix
            if pull.max() <= _BROKEN:
                return (mix[: len(sizes)] + _ROUNDING) * sizes
            if pull @ pull >= distance:
                break
            distance, columns = pull @ pull, columns[:, (np.arange(len(mix)) < fixed) | (mix > 0)]
            short = np.where(pull > _ROUNDING, pull / units, 0)[:users]
            ranking = np.lexsort((self._gains[k] / 2 ** (wanted @ aims[:-1]), -short, labels))
        if (ranking == self._ranking[k]).all():  # a rate was too small to show in its set's row
            ranking = ranking[np.argsort(pull[ranking] <= _BROKEN, kind="stable")]
        self._ranking[k] = ranking
        return np.nan * sizes
