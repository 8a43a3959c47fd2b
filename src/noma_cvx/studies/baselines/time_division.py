"""OMA: one part at a time, to all who want it, in slots that are optimised for the channel."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from noma_cvx.checks.converses import peak, rising_root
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
    require_shannon,
)
from noma_cvx.system.orders.access import ungrouped
from noma_cvx.system.rule.demands import Demand, FreeRates, Posed, Ray
from noma_cvx.system.rule.law import rate_at_saving, threshold
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_COSTLY = (Goal.POWER, Goal.RATIO)
_ONE_SENDER = "transmitters: for this objective, OMA needs one sender for a file. Leave it out."


def _multicast_rate(system: System, gains: Gains, part: int) -> Floats:
    """Of a part that is sent alone, on the best beams or phases for all who want it."""
    plan = Plan.make(
        ungrouped(system), "sdma", Settings(tolerance=5e-6 if system.surface else None)
    )
    direction = np.eye(len(plan.layout.parts))[part]
    found = ray_search(plan).many(Goal.SCALE, gains, Ray.above(0 * direction, direction))
    if not (found.bound <= found.value * (1 + 1e-5)).all():
        raise SolverError("OMA's beam for a shared file was not found. Leave out the scheme 'oma'.")
    return found.value


def require_time_division(system: System, objective: Objective) -> None:
    """Slots below full power are optimised for an ideal code, and one transmitter."""
    demand, layout = objective.demand(system), layout_of(system)
    is_shared = layout.is_joint or layout.link.has_limits
    if (demand.program.goal if isinstance(demand, FreeRates) else demand.goal) in _COSTLY:
        require_shannon(system, "OMA's least power", "Leave this scheme out.")
        if is_shared:
            raise InputError(_ONE_SENDER)
    if is_shared and isinstance(demand, Posed):
        raise InputError(_ONE_SENDER)
    is_searched = max(layout.antennas) > 1 or (layout.wanted.sum(axis=0) > 1).any()
    is_proven = layout.is_degraded and len(layout.users) <= PROVEN_LINKS
    if system.surface and is_searched and not is_proven:
        raise InputError("surface: OMA's best phases for a slot are not known here. Leave it out.")


class TimeDivision:
    """A system's parts on many channels. A transmitter keeps to its budget in every slot."""

    def __init__(self, system: System, gains: Gains) -> None:
        layout = layout_of(system)
        self.budgets = layout.sources @ budgets_of(system)
        # Problems by parts: the weakest receiver's gain, and the rate that the budget gives it.
        heard = link_of(system).slot_snrs(layout, gains, budgets_of(system)) / self.budgets
        self._gains = np.where(layout.wanted > 0, heard, np.inf).min(axis=1)
        for k in np.flatnonzero(np.isnan(self._gains).any(axis=0)).tolist():
            needed = layout.law.threshold(_multicast_rate(system, gains, k))
            self._gains[:, k] = needed / self.budgets[k]
        self.speeds = layout.law.rate(self._gains * self.budgets)

    def meets(self, rates: Floats) -> np.ndarray:
        """On which channels the rates fit into the time."""
        return (rates / self.speeds).sum(axis=-1) <= 1

    def optimum(self, demand: Demand) -> Floats:
        """The best value on each channel that `meets` the minimum rates."""
        if isinstance(demand, FreeRates):
            return self._priced(demand)
        if demand.goal == Goal.SCALE and demand.program:
            return demand.value(demand.program.merits(self.best_rates(demand.program), 0.0))
        if demand.goal == Goal.SCALE:
            return demand.value(self.scale(demand.ray))
        return demand.value(self._least_power(demand.min_rates))

    def scale(self, ray: Ray) -> Floats:
        """How far along the ray it reaches, at full power. Zero if it misses the start."""
        scale = 1 / (ray.direction / self.speeds).sum(axis=-1)
        if not ray.floor.any():
            return scale
        if not ray.is_straight:  # it can pass the straight one, but not the fastest part alone
            scale = self.speeds.max(axis=1) / ray.direction.max()
        speeds = np.broadcast_to(self.speeds, (len(scale), self.speeds.shape[1]))

        def excess(scale: Floats, rows: Ints) -> Floats:
            return (ray[rows].at(scale) / speeds[rows]).sum(axis=-1) - 1

        return rising_root(excess, scale)

    def best_rates(self, program: RateProgram, slopes: Floats | None = None) -> Floats:
        """The rates at the largest scale on each channel, or on one for each row of `slopes`.

        A linear program shares out the time that the minimum rates leave. Each problem is a block.
        """
        rising, least, groups = program.slopes > 0, program.start(program.even), program.directions
        sums, slopes = program.sums[rising], program.slopes[rising] if slopes is None else slopes
        count = max(len(self.speeds), len(np.atleast_2d(slopes)))
        slopes = np.broadcast_to(slopes, (count, len(sums)))
        slowness = np.broadcast_to(1 / np.maximum(self.speeds, 1e-150), (count, len(least)))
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
        program, least = demand.program, demand.min_rates
        groups = program.directions

        def rates(speeds: Floats, group: Floats) -> Floats:
            spare = np.maximum(1 - (least / speeds).sum(axis=1, keepdims=True), 0)
            return least + spare * group / (group / speeds).sum(axis=1, keepdims=True)

        if program.goal == Goal.SUM:
            return np.max([rates(self.speeds, group) @ program.prices for group in groups], axis=0)
        rows, start = self._slowest(least)

        def ratio(group: Floats, level: Floats) -> Floats:
            speeds = self._speeds(level, rows)
            sent = rates(speeds, group)
            return program.merits(sent, self._power(sent, speeds, rows))

        value, top = np.full(len(self.speeds), np.nan), self._top_level(rows)
        value[rows] = np.max([peak(partial(ratio, g), start, top) for g in groups], axis=0)
        return value

    def _least_power(self, rates: Floats) -> Floats:
        """The least mean power."""
        if not rates.any():
            return np.zeros(len(self.speeds))
        power, (rows, level) = np.full(len(self.speeds), np.inf), self._slowest(rates)
        power[rows] = self._power(rates, self._speeds(level, rows), rows)
        return power

    def _power(self, rates: Floats, speeds: Floats, rows: Ints) -> Floats:
        return (rates / speeds * threshold(speeds) / self._gains[rows]).sum(axis=1)

    def _slowest(self, rates: Floats) -> tuple[Ints, Floats]:
        """The channels that meet the rates, and the level at which those just fill the time."""
        rows = np.flatnonzero(self.meets(rates))
        if not rates.any():
            return rows, np.zeros(len(rows))

        def spare(level: Floats, at: Ints) -> Floats:
            with np.errstate(divide="ignore"):
                times = rates[rates > 0] / self._speeds(level, rows[at])[:, rates > 0]
            return 1 / times.sum(axis=1) - 1

        return rows, rising_root(spare, self._top_level(rows))

    def _top_level(self, rows: Ints) -> Floats:
        """One at which every part has its whole budget."""
        return self.speeds[rows].max(axis=1) + 5

    def _speeds(self, level: Floats, rows: Ints) -> Floats:
        """The speeds at which a little more time saves the same energy in every slot.

        That saving rises with the `level`.
        """
        gains = self._gains[rows]
        saving = threshold(level[:, None]) ** 2 * (gains / gains.min(axis=1, keepdims=True))
        return np.minimum(rate_at_saving(saving), self.speeds[rows])
