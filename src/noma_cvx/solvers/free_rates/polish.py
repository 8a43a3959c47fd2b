"""A local search over rates and powers or beams together, for one order.

It only proposes a point. An engine then solves for its rates, or they are found from its SINRs.
"""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from noma_cvx.checks.converses import largest_rates, rates_alone
from noma_cvx.solvers.clock import GRACE
from noma_cvx.solvers.free_rates.coordinates import MakeCoordinates
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import Answer
from noma_cvx.support.cores import one_thread
from noma_cvx.support.frozen import Floats, Gains, Signals
from noma_cvx.system.orders.layout import Layout, marks_by
from noma_cvx.system.orders.order import count_rows
from noma_cvx.system.rule.rate_program import RateProgram
from noma_cvx.system.rule.rows import tabulate_one

_MOST_ROWS = 1000  # a step over more takes many seconds, and cannot be stopped
_MOST_COORDINATES = 1200
_BLOCK = 500_000  # numbers in the beams that are tried at once
Floors = tuple[Floats, Floats]  # rows that mark some parts, and the least sum of each


def pooled(layout: Layout, least: Floats) -> Floors:
    """The parts' minimum rates, of which free pieces share theirs."""
    pools = layout.pools[layout.pools @ least > 0]
    return pools, pools @ least


def basis_for(program: RateProgram, rates: Floats) -> Floats:
    """Directions that keep the program's ties, at these rates."""
    if not program.has_ties:
        return np.eye(len(rates))
    basis = marks_by(program.groups.tolist())
    return basis * np.where(basis @ rates @ basis > 0, rates, program.even)


def polish(
    context: Context,
    coordinates: MakeCoordinates,
    gains: Gains,
    start: Answer,
    rates: Floats,
    merit: Callable[[Floats, Floats], Floats],
    basis: Floats,
    floors: Floors,
    seconds: float = np.inf,
) -> tuple[Floats, Signals, Floats]:
    """Rates near `rates` with a larger merit, what sends them, and a user's own variables.

    The rates are sums of `basis` rows. `merit` takes rows of rates, and the total power of each.
    Where it gives several columns, the least counts.
    """
    assert start.order is not None and start.powers is not None and start.sent is not None
    # Half of the grace is kept for the search that takes up the point.
    seconds = context.clock.allowance(min(seconds, context.settings.time_limit), GRACE / 2)
    layout, budgets, deadline = context.layout, context.budgets, time.monotonic() + seconds
    if not seconds or count_rows(start.order) > _MOST_ROWS:
        return rates, start.sent, np.zeros(0)
    table = tabulate_one(start.order, layout)
    moved = coordinates(context, table, gains, start.sent)
    if (n := len(moved.start)) > _MOST_COORDINATES:
        return rates, start.sent, np.zeros(0)
    alone, reach = rates_alone(layout, gains, budgets), largest_rates(layout, gains, budgets)
    basis = basis * np.where(basis > 0, reach, np.inf).min(axis=1, keepdims=True)
    load, floor_sizes = table.load @ basis.T, np.where(floors[0] != 0, reach, np.inf).min(axis=1)
    spent = (layout.senders == np.arange(len(budgets))[:, None]) / budgets[:, None]
    own_offsets = table.own_offsets(gains)
    quiet = 1 / layout.link.best_gains(layout, gains)[:, layout.senders].max(initial=1e-300)
    own_size = np.abs(table.own_powers) @ start.powers + np.abs(own_offsets) + quiet
    linear = np.vstack([-spent, table.own_powers / own_size[:, None]])
    offsets = np.concatenate([np.ones(len(budgets)), own_offsets / own_size])
    first = float(merit(rates[None], start.powers.sum(keepdims=True)).min())
    size = abs(first) if np.isfinite(first) and first else 1.0
    extras, units, user_slacks = _user_slacks(context, start.sent)
    m, start_size = n + len(basis), start.sent.size

    def slacks(points: Floats) -> Floats:
        """Every constraint at each row of `points`: what is sent, rates, extras, and the merit."""
        if time.monotonic() > deadline:
            raise TimeoutError
        sent, shares = moved.sent(points[:, :n]), points[:, n:m]
        heard, powers = layout.per_watt(gains[None], sent)
        carried = table.carried(heard, powers).T
        merits = merit(shares @ basis, powers.sum(axis=1)).reshape(len(points), -1)
        each = [
            (carried - shares @ load.T) / alone[table.user],
            powers @ linear.T + offsets,
            (shares @ basis @ floors[0].T - floors[1]) / floor_sizes,
            np.nan_to_num(merits / size, neginf=-1e6) - points[:, -1:],
        ]
        if user_slacks:
            each.append(np.array(list(map(user_slacks, sent, points[:, m:-1] * units))))
        return np.hstack(each)

    def jacobian(at: Floats) -> Floats:
        point[:] = at
        up, down = at + 1e-7 * np.eye(len(at)), np.maximum(at - 1e-7 * np.eye(len(at)), lowest)
        blocks = np.array_split(np.vstack([up, down]), 1 + len(at) * start_size // _BLOCK)
        above, below = np.split(np.vstack(list(map(slacks, blocks))), 2)
        return ((above - below) / np.diag(up - down)[:, None]).T

    shares = np.clip(np.linalg.lstsq(basis.T, rates)[0], 0, 1)
    point = np.concatenate([moved.start, shares, extras / units, [max(first / size, -1)]])
    bounds = [moved.bounds] * n + [(0, 1)] * (m - n) + [(None, None)] * (len(point) - m)
    lowest = np.array([-np.inf if low is None else low for low, _ in bounds])
    uphill = -np.eye(len(point))[-1]
    with np.errstate(all="ignore"), suppress(TimeoutError), one_thread():
        point[:] = minimize(
            lambda x: -x[-1],
            point.copy(),
            jac=lambda x: uphill,
            method="SLSQP",
            bounds=bounds,
            constraints={"type": "ineq", "fun": lambda x: slacks(x[None])[0], "jac": jacobian},
            options={"ftol": 1e-13, "maxiter": 100},
        ).x
    better = np.where(point[n:m] > 1e-10, point[n:m], 0.0) @ basis
    if not (np.isfinite(point).all() and better.any()):
        return rates, start.sent, extras
    return better, moved.sent(point[None, :n])[0], point[m:-1] * units


def _user_slacks(
    context: Context, near: Signals
) -> tuple[Floats, Floats, Callable[[Signals, Floats], Floats] | None]:
    """The variables that a user's constraints add, their sizes, and the room that they leave."""
    if context.settings.constraints is None:
        return np.zeros(0), np.zeros(0), None
    from noma_cvx.modelling.kinds import read

    return read(context.settings.constraints, context.layout).slacks_near(near)
