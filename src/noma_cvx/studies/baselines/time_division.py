"""OMA: one part at a time, to all who want it, in slots that are optimised for the channel."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from noma_cvx.checks.converses import rising_root
from noma_cvx.errors import InputError, SolverError
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.searches import ray_search
from noma_cvx.solvers.phases.search import PROVEN_LINKS
from noma_cvx.solvers.planning import Plan
from noma_cvx.solvers.settings import Settings
from noma_cvx.support.frozen import Floats, Gains, Ints
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    layout_of,
    link_of,
    require_ideal,
)
from noma_cvx.system.orders.access import ungrouped
from noma_cvx.system.rule.demands import Demand, FreeRates, Posed, Ray
from noma_cvx.system.rule.law import last_that_holds, rate_at_saving, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_COSTLY = (Goal.POWER, Goal.RATIO)
_STILL = 1e-150  # stands for a speed of zero, by which times are divided
_ZOOMS = (256, *[16] * 7)  # speeds that are tried in turn, each time about the best so far
_ONE_SENDER = "transmitters: for this objective, OMA needs one sender for a file. Leave it out."


def _multicast_rate(system: System, gains: Gains, part: int) -> Floats:
    """Of an ideal code, for a part that is sent alone on the best beams or phases for its users."""
    settings = Settings(tolerance=5e-6 if system.surface else None)
    plan = Plan.make(ungrouped(system).replace(coding=None), "sdma", settings)
    direction = np.eye(len(plan.layout.parts))[part]
    found = ray_search(plan).many(Goal.SCALE, gains, Ray.above(0 * direction, direction))
    if not (found.bound <= found.value * (1 + 1e-5)).all():
        raise SolverError("OMA's beam for a shared file was not found. Leave out the scheme 'oma'.")
    return found.value


def require_time_division(system: System, objective: Objective) -> None:
    """Slots below full power are optimised for one transmitter."""
    demand, layout = objective.demand(system), layout_of(system)
    goal = demand.program.goal if isinstance(demand, FreeRates) else demand.goal
    is_shared = layout.is_joint or layout.link.has_limits
    if is_shared and (goal in _COSTLY or isinstance(demand, Posed)):
        raise InputError(_ONE_SENDER)
    is_multicast = (layout.wanted.sum(axis=0) > 1).any()
    is_proven = layout.is_degraded and len(layout.users) <= PROVEN_LINKS
    if system.surface and (max(layout.antennas) > 1 or is_multicast) and not is_proven:
        raise InputError("surface: OMA's best phases for a slot are not known here. Leave it out.")
    if goal in _COSTLY and layout.is_impaired and is_multicast and not link_of(system).is_linear:
        require_ideal(system, "OMA's least power for a shared beam", "Leave it out.")
    if goal == Goal.RATIO or (goal != Goal.SUM and demand.program):
        require_any_length(system, "OMA for this objective")


def require_any_length(system: System, scheme: str) -> None:
    """Refuse a scheme that takes a slot's rate to be in proportion to its length."""
    if layout_of(system).law.has_length:
        raise InputError(f"coding.blocklength: {scheme} is not computed with it. Leave it out.")


class TimeDivision:
    """A system's parts on many channels. A transmitter keeps to its budget in every slot."""

    def __init__(self, system: System, gains: Gains) -> None:
        layout, watts = layout_of(system), budgets_of(system)
        self.budgets, self._law, self._is_ideal = (
            layout.sources @ watts,
            layout.law,
            layout.is_ideal,
        )
        # Problems by users by parts, at the budget: the signal, and what it adds to the noise.
        snrs, errors = slot_levels(system, gains, watts)
        spills = errors + layout.distortion * snrs
        for k in np.flatnonzero(np.isnan(snrs).any(axis=(0, 1))).tolist():
            snrs[..., k], spills[..., k] = threshold(_multicast_rate(system, gains, k))[:, None], 0
        self._snrs = np.where(layout.wanted > 0, snrs, np.inf)
        self._spills = spills * layout.wanted
        self._sinrs = (self._snrs / (1 + self._spills)).min(axis=1)
        self.speeds = np.maximum(self._law.rate(self._sinrs), _STILL)

    def times(self, rates: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The share of the time that each rate takes at full power."""
        if self._law.has_length:
            return self._law.time(rates, self._sinrs[rows])
        return rates / self.speeds[rows]

    def meets(self, rates: Floats) -> np.ndarray:
        """On which channels the rates fit into the time."""
        return self.times(rates).sum(axis=-1) <= 1

    def optimum(self, demand: Demand) -> Floats:
        """The best value on each channel that `meets` the minimum rates."""
        if isinstance(demand, FreeRates):
            is_sum = demand.program.goal == Goal.SUM
            return _or_zero(self._priced(demand) if is_sum else self._best_ratio(demand))
        if demand.goal == Goal.SCALE and demand.program:
            best = self.best_rates(demand.program)
            return demand.value(_or_zero(demand.program.merits(best, 0.0)))
        if demand.goal == Goal.SCALE:
            return demand.value(self.scale(demand.ray))
        return demand.value(self._least_power(demand.min_rates))

    def scale(self, ray: Ray) -> Floats:
        """How far along the ray it reaches, at full power. Zero if it misses the start."""
        scale = 1 / (ray.direction / self.speeds).sum(axis=-1)
        if not (ray.floor.any() or self._law.has_length):
            return _or_zero(scale)
        if not ray.is_straight:  # it can pass the straight one, but not the fastest part alone
            scale = self.speeds.max(axis=1) / ray.direction.max()

        def excess(scale: Floats, rows: Ints) -> Floats:
            rates = ray[rows].at(np.maximum(scale, _STILL))  # the least rate may take some time
            return self.times(rates, rows % len(self.speeds)).sum(axis=-1) - 1

        return _or_zero(rising_root(excess, scale))

    def best_rates(self, program: RateProgram, slopes: Floats | None = None) -> Floats:
        """The rates at the largest scale on each channel, or on one for each row of `slopes`.

        A linear program shares out the time that the minimum rates leave. Each problem is a block.
        """
        rising, least, groups = program.slopes > 0, program.start(program.even), program.directions
        sums, slopes = program.sums[rising], program.slopes[rising] if slopes is None else slopes
        count = max(len(self.speeds), len(np.atleast_2d(slopes)))
        slopes = np.broadcast_to(slopes, (count, len(sums)))
        slowness = np.broadcast_to(1 / self.speeds, (count, len(least)))
        speeds, spare = 1 / (slowness @ groups.T), np.maximum(1 - slowness @ least, 0)
        served = (sums @ groups.T) * speeds[:, None]
        # Each row is in units of its own reach, or a weak user's would drown.
        reach = served.max(axis=2)
        with np.errstate(divide="ignore"):
            unit = (reach / slopes).min(axis=1, keepdims=True)
        blocks = np.zeros((count, len(sums) + 1, len(groups) + 1))
        blocks[:, :-1, :-1], blocks[:, :-1, -1] = -served / reach[..., None], unit * slopes / reach
        blocks[:, -1, :-1] = 1
        sides = np.column_stack([(sums @ least - program.least[rising]) / reach, spare])
        matrix = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)))
        costs = np.tile(-np.eye(len(groups) + 1)[-1], count)
        if not (found := linprog(costs, matrix, sides.ravel())).success:
            raise SolverError(f"OMA's slots were not found ({found.message}). Leave out 'oma'.")
        times = np.maximum(found.x.reshape(count, -1)[:, :-1], 0)
        times *= (spare / np.maximum(times.sum(axis=1), np.maximum(spare, 1e-300)))[:, None]
        return least + (times * speeds) @ groups

    def _priced(self, demand: FreeRates) -> Floats:
        """The spare time all goes to one group of tied parts: the one that pays best."""
        least, groups = demand.min_rates, demand.program.directions
        if self._law.has_length:
            more = np.array([self.scale(Ray(least, least, group)) for group in groups]).T
        else:
            spare = np.maximum(1 - self.times(least).sum(axis=1, keepdims=True), 0)
            more = spare / (1 / self.speeds @ groups.T)
        return (more * (groups @ demand.prices)).max(axis=1) + least @ demand.prices

    def _least_power(self, rates: Floats) -> Floats:
        """The least mean power, from the price of time at which the slots just fill it."""

        def spare(price: Floats) -> Floats:
            return 1 - self._cheapest(rates, price)[1].sum(axis=1)

        price = last_that_holds(lambda x: spare(x) < -1e-13, self.speeds.shape[:1], 1e200)
        energy, times = (each.sum(axis=1) for each in self._cheapest(rates, price))
        power = energy + price * (times - 1)
        # With a table, a slot may alternate between two rows. Short packets have no such mean.
        is_unproven = self._law.has_length & (price * abs(times - 1) > 1e-4 * power)
        return np.where(self.meets(rates), np.where(is_unproven, np.nan, power), np.inf)

    def _best_ratio(self, demand: FreeRates) -> Floats:
        """At any price of time, neither a group nor the minimum rates can beat their own ratios."""
        program, least, groups = demand.program, demand.min_rates, demand.program.directions

        def at(price: Floats) -> tuple[Floats, Floats, Floats]:
            energy, times = self._cheapest(np.ones(len(least)), price)
            costs = energy + price[:, None] * times
            best = (groups @ program.prices / (costs @ groups.T)).max(axis=1)
            return best, program.circuit + costs @ least - price, times @ least

        def is_too_low(price: Floats) -> np.ndarray:
            best, cost, time = at(price)
            return (time > 1 + 1e-13) | (best * cost > least @ program.prices)

        best, cost, _ = at(last_that_holds(is_too_low, self.speeds.shape[:1], 1e200))
        return np.maximum(best, least @ program.prices / np.maximum(cost, 1e-300))

    def _cheapest(self, rates: Floats, price: Floats) -> tuple[Floats, Floats]:
        """Problems by parts: the energy and the time that cost least in all, at this price."""
        price = np.maximum(price, 1e-200)[:, None]
        if self._is_ideal:
            saving = price * self._sinrs / self.budgets
            speeds = np.clip(rate_at_saving(saving), _STILL, self.speeds)
            return self._spent(rates, speeds)
        low, high = 0 * self.speeds, self.speeds
        for count in _ZOOMS:
            step = (high - low) / count
            speeds = low + step * np.arange(1, count + 1)[:, None, None]
            energy, times = self._spent(rates, speeds)
            at = (energy + price * times).argmin(axis=0)[None]
            best, energy, times = (np.take_along_axis(x, at, 0)[0] for x in (speeds, energy, times))
            low, high = np.maximum(best - step, 0), np.minimum(best + step, self.speeds)
        return energy, times

    def _spent(self, rates: Floats, speeds: Floats) -> tuple[Floats, Floats]:
        """The energy and the time of slots that would have these speeds over the whole time."""
        sinrs = np.minimum(self._law.threshold(speeds), self._sinrs)
        with np.errstate(all="ignore"):
            needed = sinrs[..., None, :] / (self._snrs - sinrs[..., None, :] * self._spills)
        times = self._law.time(rates, sinrs)
        return times * self.budgets * np.fmin(needed.max(axis=-2), 1), times


def slot_levels(system: System, channels: Gains, watts: Floats) -> tuple[Floats, Floats]:
    """Problems by users by parts: the SNR of each part alone, and the noise from the errors."""
    layout = layout_of(system)
    snrs, count = link_of(system).slot_snrs(layout, channels, watts), len(watts)
    if not layout.is_estimated:
        return snrs, np.zeros(snrs.shape)
    errors = layout.link.strengths(channels)[..., count : 2 * count] * watts
    return snrs, errors @ layout.sources.T * (1 + layout.distortion)


def _or_zero(values: Floats) -> Floats:
    return np.where(values < 1e-120, 0.0, values)
