"""The probability that a user misses its target rates at given powers."""

import math
from collections import Counter

import numpy as np

from noma_cvx.channels.gains import edge_gains
from noma_cvx.channels.joint_law import JointLaw, why_no_law
from noma_cvx.channels.steering import GivenBeams, GivenPhases, Steering
from noma_cvx.io.tables.sources import Channels
from noma_cvx.solvers.settings import Progress
from noma_cvx.studies.fading.margins import Margins, row_margins
from noma_cvx.studies.fading.result import Outage, files_apart, scheme_of
from noma_cvx.studies.fading.sampling import Route, unit_gains
from noma_cvx.studies.fading.slots import Slots
from noma_cvx.studies.monte_carlo.statistics import share_interval
from noma_cvx.support.frozen import Floats, FrozenMap, Gains
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    layout_of,
    link_of,
    min_rates_of,
    require_fixed_shares,
    require_min_rates,
    require_one_carrier,
)
from noma_cvx.system.orders.order import make_order
from noma_cvx.system.orders.sets import Orders, as_declared
from noma_cvx.system.rule.allocation import Powers, one_allocation

_REMEDY = "Lower that rate, or give the step more power."
_SHORT = "It is the chance that a step's error passes coding.error, not the mean block error rate."


@verb
def outage(
    system: System,
    orders: Orders = None,
    *,
    powers: Powers | None = None,
    method: str = "auto",
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    beams: GivenBeams | None = None,
    phases: GivenPhases | None = None,
    channels: Channels | None = None,
) -> Outage:
    """Find each user's probability of missing its `min_rates` under fading, at given powers.

    A user is in outage when any step of its decoding chain fails. Given several orders, each user
    takes its best chain. Named beams follow each draw's channel, and vectors stay as they are.

    Parameters
    ----------
    method : str, default "auto"
        How the figures are found: "exact", "simulated", or "auto" for exact wherever possible.
    draws : int, optional
        The number of random channels, 100,000 by default where there is no exact answer. Beside an
        exact answer, they are simulated only if you give a number.
    channels : optional
        Your own random channels in place of the draws, in any form that `batch` takes.

    Returns
    -------
    Outage
        The probability for each of the `users`, and as `system` that any is in outage. `oma` and
        `oma_system` are the same for OMA with equal time slots. `method` says how they were found,
        and `intervals` has the 95% confidence intervals of simulated figures.

    Examples
    --------
    A rate of 2 bit/s/Hz needs an SNR of 3. Under Rayleigh fading with a mean SNR of 15, that is
    missed with the probability 1 - exp(-3 / 15) = 0.1813.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> result = nc.outage(system.replace(min_rates={"A": 2}), powers={"A": "100%"})
    >>> round(result.users["i"], 4), result.method
    (0.1813, 'exact')
    """
    require_one_carrier(system, "`outage`", "Use `evaluate` with `channels=draw_channels(system)`.")
    system, orders = as_declared(system, orders)
    require_fixed_shares(system, "an outage needs a target rate for each piece")
    events = _Events(system, orders, Steering(system, powers, beams, phases=phases))
    route = Route.choose(system, why_no_law(system), method, draws, seed, channels)
    counts: Counter[str] = Counter()
    for gains in route.channels(system, progress):
        for key, margins in events.margins(gains).items():
            counts[key] += int(np.count_nonzero(np.min([*margins.values()], axis=0) < 1))
    figures = simulated = {key: count / route.draws for key, count in counts.items()}
    unit, layout = unit_gains(system), layout_of(system)
    # One step is the tightest on every draw only if a transmitter's codewords fade together.
    receivers = events.receivers if link_of(system).is_scalar else ()
    necks = {layout.users[u]: events.noma.bottleneck(u, unit) for u in receivers}
    order, thresholds = None, {}
    if route.method == "exact":
        least = events.least_gains(unit)
        chances = JointLaw(system).any_below(np.column_stack([*least.values()]))
        figures = dict(zip(least, chances.tolist(), strict=True))
        order = make_order({u: necks[u][0] if u in necks else () for u in layout.users})
        snrs = least["system"] * (np.sign(edge_gains(system)) @ budgets_of(system))
        thresholds = dict(
            zip(layout.users, np.where(snrs < np.inf, snrs, math.nan).tolist(), strict=True)
        )
    hopeless = [
        f"The outage of user {user} is 1 at every SNR: {reason}."
        for user, (_, _, reason) in necks.items()
        if reason and figures[f"users.{user}"] == 1
    ]
    return Outage._make(
        figures,
        route,
        simulated,
        {key: share_interval(count, route.draws) for key, count in counts.items()},
        notes=[*hopeless, _REMEDY * bool(hopeless), _SHORT * layout.law.has_length],
        order=order,
        scheme=scheme_of(orders),
        thresholds=FrozenMap(thresholds),
    )


class _Events:
    """Each figure's event: that the margin of one of some users is below one."""

    def __init__(self, system: System, orders: Orders, steering: Steering) -> None:
        layout = self._layout = layout_of(system)
        self._steering, watts = steering, one_allocation(system, steering.watts)
        require_min_rates(system, "an outage needs target rates")
        self.noma, self._slots = Margins(system, orders, watts), Slots(system, steering)
        self.receivers = np.flatnonzero(layout.wanted.any(axis=1)).tolist()
        rates = self._slots.parts @ min_rates_of(system) / self._slots.shares
        needs = [law.threshold(rate) for law, rate in zip(self._slots.laws, rates, strict=True)]
        self._oma_needs = np.array(needs) * self._slots.audiences
        self._files = files_apart(layout)

    def margins(self, channels: Gains) -> dict[str, dict[int, Floats]]:
        """For each figure, the margins of the users that it concerns."""
        layout, events = self._layout, dict[str, dict[int, Floats]]()
        gains = self._steering.gains(channels)
        snrs = self._slots.snrs(channels)
        oma = row_margins(snrs, layout.distortion * snrs, self._oma_needs)
        for u, user in enumerate(layout.users):
            wanted = np.array(
                [part.file if user in part.wanted_by else "" for part in layout.parts]
            )
            files = {f: self._slots.parts @ (wanted == f) > 0 for f in self._files if f in wanted}
            whole, *by_file = (
                self.noma.of(u, [None, *files], gains)
                if u in self.receivers
                else [np.full(len(gains), np.inf)]
            )
            own = dict.fromkeys([f"users.{user}", "system"], whole)
            own |= dict.fromkeys(
                [f"oma.{user}", "oma_system"], oma[:, u].min(axis=1, initial=np.inf)
            )
            for (file, slots), margin in zip(files.items(), by_file, strict=True):
                own |= {f"files.{file}": margin, f"oma_files.{file}": oma[:, u, slots].min(axis=1)}
            for key, margin in own.items():
                events.setdefault(key, {})[u] = margin
        return events

    def least_gains(self, unit: Floats) -> dict[str, Floats]:
        """For each figure, the gain that each user needs."""
        users = range(len(self._layout.users))
        with np.errstate(divide="ignore", over="ignore"):
            return {
                key: 1 / np.array([margins[u][0] if u in margins else np.inf for u in users])
                for key, margins in self.margins(unit).items()
            }
