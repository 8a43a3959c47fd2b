"""A local search over powers and rates together, for one order.

It only proposes rates. An engine then solves for them, and the SINRs are rechecked.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from noma_cvx.engines.task import Answer
from noma_cvx.model.frozen import Floats
from noma_cvx.model.orders.order import count_rows
from noma_cvx.model.rows import tabulate_one
from noma_cvx.model.shannon import capacity
from noma_cvx.model.system import budgets_of
from noma_cvx.proofs.converses import largest_rates
from noma_cvx.search.planning import Plan

_MOST_ROWS = 1000  # a local search over more takes many seconds, and cannot be stopped


def polish(
    plan: Plan,
    gains: Floats,
    start: Answer,
    rates: Floats,
    merit: Callable[[Floats, Floats], Floats],
    basis: Floats,
    least: Floats,
) -> Floats:
    """Rates near `rates`, from `least` up, with a larger merit. They are sums of `basis` rows.

    `merit` takes rows of rates, and the total power of each.
    """
    assert start.order is not None and start.powers is not None
    layout, budgets = plan.layout, budgets_of(plan.system)
    if count_rows(start.order) > _MOST_ROWS:
        return rates
    table, n = tabulate_one(start.order, layout), len(layout.codewords)
    signal, noise = table.heard(np.arange(len(table.rows)), layout.senders, gains)
    # Each power is counted as the rate that it gives its best receiver, from 0 to 1.
    quiet = 1 / gains[:, layout.senders].max(axis=0)
    span = np.log1p(budgets[layout.senders] / quiet)
    alone = capacity(gains @ budgets)
    reach = largest_rates(layout, gains, budgets)
    basis = basis * np.where(basis > 0, reach, np.inf).min(axis=1, keepdims=True)
    load = table.load @ basis.T
    spent = (layout.senders == np.arange(len(budgets))[:, None]) / budgets[:, None]
    own_size = (
        np.abs(table.own_powers) @ start.powers + np.abs(table.own_offsets(gains)) + quiet.min()
    )
    linear = np.vstack([-spent, table.own_powers / own_size[:, None]])
    offsets = np.concatenate([np.ones(len(budgets)), table.own_offsets(gains) / own_size])
    first = float(merit(rates[None], start.powers.sum(keepdims=True))[0])
    size = abs(first) if np.isfinite(first) and first else 1.0
    extras, user_slacks = _user_slacks(plan, start.powers)
    m = n + len(basis)

    def slacks(points: Floats) -> Floats:
        """Every constraint at each row of `points`: powers, rates, extras, and the merit."""
        powers, shares = quiet * np.expm1(span * points[:, :n]), points[:, n:m]
        carried = capacity(powers @ signal.T / (1 + powers @ noise.T))
        return np.hstack(
            [
                (carried - shares @ load.T) / alone[table.user],
                powers @ linear.T + offsets,
                ((shares @ basis - least) / reach) @ layout.pools[layout.pools @ least > 0].T,
                np.nan_to_num(
                    merit(shares @ basis, powers.sum(axis=1))[:, None] / size, neginf=-1e6
                )
                - points[:, -1:],
                np.array(list(map(user_slacks, powers, points[:, m:-1]))),
            ]
        )

    def jacobian(point: Floats) -> Floats:
        up = point + 1e-7 * np.eye(len(point))
        down = np.maximum(point - 1e-7 * np.eye(len(point)), np.minimum(point, 0))
        above, below = np.split(slacks(np.vstack([up, down])), 2)
        return ((above - below) / np.diag(up - down)[:, None]).T

    shares = np.clip(np.linalg.lstsq(basis.T, rates)[0], 0, 1)
    levels = np.log1p(start.powers / quiet) / span
    point = np.concatenate([levels, shares, extras, [max(first / size, -1)]])
    uphill = -np.eye(len(point))[-1]
    with np.errstate(all="ignore"):
        found = minimize(
            lambda x: -x[-1],
            point,
            jac=lambda x: uphill,
            method="SLSQP",
            bounds=[(0, 1)] * m + [(None, None)] * (len(point) - m),
            constraints={"type": "ineq", "fun": lambda x: slacks(x[None])[0], "jac": jacobian},
            options={"ftol": 1e-13, "maxiter": 100},
        )
    shares = found.x[n:m]
    better = np.where(shares > 1e-10, shares, 0.0) @ basis
    return better if np.isfinite(better).all() and better.any() else rates


def _user_slacks(plan: Plan, near: Floats) -> tuple[Floats, Callable[[Floats, Floats], Floats]]:
    """The variables that a user's constraints add to the search, and the room that they leave."""
    if plan.settings.constraints is None:
        return np.zeros(0), lambda powers, extras: np.zeros(0)
    from noma_cvx.engines.convex.user_constraints import UserConstraints

    return UserConstraints(plan.settings.constraints, plan.layout).slacks_near(near)
