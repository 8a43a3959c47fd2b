"""Mean rates over the fading, at given powers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from noma_cvx.channels.estimates import estimated
from noma_cvx.channels.gains import edge_gains
from noma_cvx.channels.joint_law import JointLaw, why_no_law
from noma_cvx.channels.quadrature import integrate
from noma_cvx.channels.steering import GivenBeams, GivenPhases, Steering
from noma_cvx.errors import InputError
from noma_cvx.io.tables.sources import Channels
from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.table import named
from noma_cvx.solvers.at_powers.choice import Chooser, NoOrder
from noma_cvx.solvers.at_powers.groups import by_label
from noma_cvx.solvers.at_powers.polytope import is_box
from noma_cvx.solvers.settings import Progress
from noma_cvx.studies.fading.margins import row_margins
from noma_cvx.studies.fading.result import Ergodic, files_apart, scheme_of
from noma_cvx.studies.fading.sampling import Route, unit_gains
from noma_cvx.studies.fading.slots import Slots
from noma_cvx.studies.monte_carlo.statistics import Moments
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System, layout_of, require_one_carrier
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.sets import Orders, as_declared
from noma_cvx.system.rule.allocation import Powers, one_allocation
from noma_cvx.system.rule.demands import Demand, FreeRates
from noma_cvx.system.rule.law import Law
from noma_cvx.system.rule.rows import RowTable, tabulate_one

Heard = tuple[int, float, float]  # a user, and the signal and interference that are sent
_TIES = "Where several rates give the same sum, the tie is split evenly among the files."
_FAVOUR = 1e-9  # of a price: enough to settle a tie, and too little to change the sum


@verb
def ergodic_rates(
    system: System,
    orders: Orders = None,
    *,
    powers: Powers | None = None,
    objective: str | Objective = "sum-rate",
    method: str = "auto",
    draws: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    beams: GivenBeams | None = None,
    phases: GivenPhases | None = None,
    split: str | None = None,
    channels: Channels | None = None,
) -> Ergodic:
    """Find each user's mean rate under fading, at given powers.

    Where there is a choice of order or of rates, each draw takes the best for the objective, and
    the means are simulated. The system's `min_rates` play no part. Named beams follow each draw's
    channel, and vectors stay as they are.

    Parameters
    ----------
    objective : str, default "sum-rate"
        What to optimise: "time", "profile", "max-min", "sum-rate", "efficiency" or
        "proportional-fair".
    method : str, default "auto"
        How the figures are found: "exact", "simulated", or "auto" for exact wherever possible.
    draws : int, optional
        The number of random channels, 100,000 by default where there is no exact answer. Beside an
        exact answer, they are simulated only if you give a number.
    channels : optional
        Your own random channels in place of the draws, in any form that `batch` takes.

    Returns
    -------
    Ergodic
        Mean rates in bit/s/Hz. `users` has those that every decoder of a codeword can follow, and
        `sum_rate` their sum. `own_link` counts only the user's own SINR, as if cancelling always
        worked, which is what most papers show. `oma` is for OMA with equal time slots.

    Examples
    --------
    Under Rayleigh fading with a mean SNR of 1, the mean rate is e · E1(1) / ln 2 = 0.8603.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> round(nc.ergodic_rates(system, powers={"A": 1}).users["i"], 4)
    0.8603
    """
    require_one_carrier(
        system, "`ergodic_rates`", "Use `evaluate` with `channels=draw_channels(system)`."
    )
    system, orders = as_declared(system, orders)
    steering, layout = Steering(system, powers, beams, phases=phases), layout_of(system)
    chosen = named(objective, split)
    watts = one_allocation(system, steering.watts)
    demand = _choice_of_rates(system, chosen)
    chooser = Chooser(system, orders, demand)
    only = chooser.only_order
    table = None if only is None else tabulate_one(only, layout)
    choice = table is None or not is_box(table.load) or chooser.program is not None
    obstacle = why_no_law(system)
    if choice:
        what = "order and rates" if table is None else "rates"
        obstacle = f"each draw takes the {what} that are best for the objective {chosen.name!r}"
    elif table and table.own_alphas.any():
        obstacle = "the order has a constraint on the alphas"
    route = Route.choose(system, obstacle, method, draws, seed, channels)
    moments: dict[str, Moments] = defaultdict(Moments)
    slots, ties = (
        Slots(system, steering),
        choice and isinstance(demand, FreeRates) and demand.is_priced,
    )
    choosers = [Chooser(system, orders, d) for d in _in_turn(layout, demand)] if ties else [chooser]
    for drawn in route.channels(system, progress):
        rates = _evenly(layout, choosers, steering.gains(drawn), watts)
        snrs = np.where(slots.audiences, slots.snrs(drawn), np.inf).min(axis=1)
        sinrs = snrs / (1 + layout.distortion * snrs)
        speeds = np.array([law.rate(x) for law, x in zip(slots.laws, sinrs.T, strict=True)])
        for key, sample in _figures(layout, slots, rates, speeds.reshape(-1, len(sinrs)).T).items():
            moments[key].add(sample)
    figures = simulated = {key: each.mean for key, each in moments.items()}
    if route.method == "exact":
        assert table is not None
        means = edge_gains(system)  # to check its constraints
        _rates(layout, chooser, estimated(system, means, means)[None], watts)
        exact = _figures(layout, slots, *_by_quadrature(system, table, watts, slots))
        figures = {key: float(rate[0]) for key, rate in exact.items()}
    intervals = {key: each.interval() for key, each in moments.items()}
    notes = [_TIES] * ties
    return Ergodic._make(
        figures, route, simulated, intervals, notes, order=only, scheme=scheme_of(orders)
    )


def _choice_of_rates(system: System, objective: Objective) -> Demand:
    if objective.reads != "min_rates":
        # At given powers, the circuit power changes no choice.
        demand = objective.demand(system.replace(min_rates=None, circuit_power=1))
        if isinstance(demand, FreeRates) or demand.ray.direction.any() or not system.parts:
            return demand
    raise InputError(f"objective: {objective.name!r} picks no rates. Use 'sum-rate' or 'max-min'.")


def _figures(layout: Layout, slots: Slots, rates: Floats, speeds: Floats) -> dict[str, Floats]:
    """Every figure, from `_rates` and from the rate during each slot of OMA."""
    parts, own = np.split(rates, [len(layout.parts)], axis=1)
    bits = slots.parts * layout.sizes
    oma = (speeds * slots.shares) @ (bits / bits.sum(axis=1, keepdims=True))
    figures = {"sum_rate": parts.sum(axis=1), "oma_sum_rate": oma.sum(axis=1)}
    by_user = {"users": parts @ layout.wanted.T, "own_link": own, "oma": oma @ layout.wanted.T}
    for field, each in by_user.items():
        figures |= {f"{field}.{user}": each[:, u] for u, user in enumerate(layout.users)}
    for file in files_apart(layout):
        marks = np.array([part.file == file for part in layout.parts])
        figures |= {f"files.{file}": parts @ marks, f"oma_files.{file}": oma @ marks}
    return figures


def _in_turn(layout: Layout, demand: Demand) -> Iterator[Demand]:
    """The demand with ties settled for each file in turn, going round in both directions."""
    assert isinstance(demand, FreeRates)
    files = np.unique([part.file for part in layout.parts], return_inverse=True)[1]
    count = files.max(initial=0) + 1
    turns = (way * (files + k) % count for k in range(count) for way in (1, -1))
    for ranks in dict.fromkeys(map(tuple, (files, count - 1 - files, *turns))):
        prices = demand.prices * (1 + _FAVOUR * np.array(ranks))
        yield replace(demand, program=replace(demand.program, prices=prices))


def _evenly(layout: Layout, choosers: list[Chooser], gains: Floats, watts: Floats) -> Floats:
    """The mean of their rates, as if they shared the time. The first two show who has a tie."""
    first = [_rates(layout, chooser, gains, watts) for chooser in choosers[:2]]
    rates = np.mean(first, axis=0)
    if len(tied := np.flatnonzero((first[0] != first[-1]).any(axis=1))):
        others = (_rates(layout, chooser, gains[tied], watts) for chooser in choosers[2:])
        rates[tied] = (2 * rates[tied] + sum(others)) / len(choosers)
    return rates


def _rates(layout: Layout, chooser: Chooser, gains: Floats, watts: Floats) -> Floats:
    """For each channel: the rate of each part, and then of each user's own link."""
    scores = chooser.best(gains, np.broadcast_to(watts, (len(gains), len(watts))))
    if (scores.order < 0).any():
        raise NoOrder
    own = np.zeros((len(gains), len(layout.users)))
    for k, problems in by_label(scores.order) if layout.parts else ():
        table = tabulate_one(chooser.orders[k], layout)
        links = table.carried(gains[problems], watts[None])
        # Of a codeword that carries others' parts too, a user has the share that its own take.
        carried = np.maximum(scores.rates[problems].T, 1e-300)
        shares = (table.load * layout.wanted[table.user]) @ carried / (table.load @ carried)
        own[problems] = (_own_rows(table, layout) @ (links * shares)).T
    return np.hstack([scores.rates, own])


def _own_rows(table: RowTable, layout: Layout) -> Floats:
    """Users by rows: 1 at the row of each step that holds just what the user wants of it."""
    marks = np.zeros((len(layout.users), len(table.rows)))
    for k, row in enumerate(table.rows):
        step = table.orders[0].steps[row.user][row.step - 1]
        wanted = {c.name for c in layout.signals if c.name in step and c.wanted_by(row.user)}
        marks[table.user[k], k] = {*row.decoded} == wanted
    return marks


def _by_quadrature(
    system: System, table: RowTable, watts: Floats, slots: Slots
) -> tuple[Floats, Floats]:
    layout, law, unit = layout_of(system), JointLaw(system), unit_gains(system)
    signal, interference = table.received(unit, watts[None])
    rows = list(zip(table.user.tolist(), signal[:, 0], interference[:, 0], strict=False))
    mean = cache(lambda *links, code=layout.law: _mean_rate(law, code, links))
    parts = [mean(*(rows[k] for k in np.flatnonzero(carried))) for carried in table.load.T]
    own = [sum(mean(rows[k]) for k in np.flatnonzero(marks)) for marks in _own_rows(table, layout)]
    sent = slots.snrs(unit)[0]
    speeds = [
        mean(*((u, x[u], layout.distortion * x[u]) for u in np.flatnonzero(audience)), code=code)
        for x, audience, code in zip(sent.T, slots.audiences.T, slots.laws, strict=True)
    ]
    return np.array([parts + own], float), np.array([speeds], float)


def _mean_rate(law: JointLaw, code: Law, links: Iterable[Heard]) -> float:
    """The mean of the least rate: the integral, over rates, of the chance that all carry it."""
    users, signal, interference = map(np.array, zip(*links, strict=True))
    if not signal.all():
        return 0.0
    gains = np.array([law.laws[u].span for u in users]).T
    usual, top = code.rate((gains * signal / (gains * interference + 1)).min(axis=1))
    if not top:
        return 0.0

    def density(nats: Floats, owner: Ints) -> Floats:
        rates, least = np.exp(nats.ravel()), np.zeros((len(law.laws), nats.size))
        sinr = code.threshold(rates)
        with np.errstate(divide="ignore", over="ignore"):
            least[users] = 1 / row_margins(signal[:, None], interference[:, None], sinr)
        return (law.all_above(least) * rates).reshape(nats.shape)

    # Rates below 1e-13 of the usual one add no more than that.
    low, high = math.log(min(usual or top, 1.0)) - 30, math.log(top)
    return float(integrate(density, np.linspace(low, high, 7), 1)[0])
