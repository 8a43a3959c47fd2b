"""From stored draws to statistics, one array at a time so that memory stays small."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from noma_cvx.channels.fading import deepest_fade, diversity, inverse_skewness
from noma_cvx.channels.gains import design_gains, edge_gains
from noma_cvx.model.frozen import Floats, FrozenMap
from noma_cvx.model.orders.binding import ALPHA
from noma_cvx.model.orders.sets import order_set
from noma_cvx.model.system import System, budgets_of, has_antennas, layout_of, min_rates_of
from noma_cvx.studies.baselines.schemes import Contest
from noma_cvx.studies.monte_carlo import statistics as st
from noma_cvx.studies.monte_carlo.chunks import Chunk
from noma_cvx.studies.monte_carlo.simulation import (
    CDF_LEVELS,
    LEVELS,
    SchemeStatistics,
    Share,
    SweepPoint,
)
from noma_cvx.studies.monte_carlo.store import Store


def column(store: Store, chunks: Sequence[Chunk], name: str) -> Floats:
    """One array over all the draws."""
    values = np.empty(sum(chunk.count for chunk in chunks))
    for chunk, piece in zip(chunks, store.read(chunks, name), strict=True):
        values[chunk.start : chunk.start + chunk.count] = piece
    return values


def summarise(
    store: Store, chunks: Sequence[Chunk], at: Mapping[str, Any], deadline: float | None
) -> SweepPoint:
    """The statistics of one point of the sweep."""
    best = _values(store, chunks, "best")[0]
    schemes = {s: _scheme(store, chunks, s, best, deadline) for s in chunks[0].schemes}
    counts: Counter[str] = Counter()
    for orders, wins in zip(store.read(chunks, "orders"), store.read(chunks, "wins"), strict=True):
        counts.update(dict(zip(orders.tolist(), wins.tolist(), strict=True)))
    shares = {
        order: Share(count / len(best), st.share_interval(count, len(best)))
        for order, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    }
    return SweepPoint(FrozenMap(at), FrozenMap(schemes), FrozenMap(shares))


def _median(sample: Floats) -> tuple[float, st.Interval]:
    sample = st.ordered(sample)
    return st.quantile(sample, 0.5), st.quantile_interval(sample, 0.5)


def _values(store: Store, chunks: Sequence[Chunk], scheme: str) -> tuple[Floats, np.ndarray]:
    """Each draw's value, and whether it is infeasible. Such a draw has no rate, and no end."""
    values = column(store, chunks, f"{chunks[0].contest.objective.name}_{scheme}")
    infeasible = np.isinf(values)
    return np.maximum(values, 0, out=values), infeasible


def _scheme(
    store: Store, chunks: Sequence[Chunk], scheme: str, best: Floats, deadline: float | None
) -> SchemeStatistics:
    objective = chunks[0].contest.objective
    energy, energy_interval = math.nan, st.NO_INTERVAL
    if objective.is_delivery:
        energy, energy_interval = _median(column(store, chunks, f"energy_{scheme}"))
    values, never = _values(store, chunks, scheme)
    with np.errstate(all="ignore"):
        gain, gain_interval = _median(
            1 - best / values if objective.sense == "min" else best / values - 1
        )
    feasible = np.zeros(0) if objective.is_delivery else st.ordered(values[~never])
    values, infeasible = st.ordered(values), int(np.count_nonzero(never))
    missed = (
        len(values) - int(np.searchsorted(values, deadline, "right")) if deadline else infeasible
    )
    counted = len(values) if deadline or not objective.is_delivery else 0
    exists = objective.sense == "max" or not (
        infeasible or (values.any() and _can_be_endless(chunks[0], scheme))
    )
    interval = partial(_mean_interval, chunks[0].contest)
    return SchemeStatistics(
        median=st.quantile(values, 0.5),
        median_interval=st.quantile_interval(values, 0.5),
        quantiles=FrozenMap({f"{q:g}": st.quantile(values, q) for q in LEVELS}),
        quantile_intervals=FrozenMap({f"{q:g}": st.quantile_interval(values, q) for q in LEVELS}),
        mean=st.mean(values),
        mean_interval=interval(values) if exists else st.NO_INTERVAL,
        mean_exists=exists,
        outage=missed / counted if counted else math.nan,
        outage_interval=st.share_interval(missed, counted),
        energy=energy,
        energy_interval=energy_interval,
        gain=gain,
        gain_interval=gain_interval,
        infeasible=infeasible,
        failed=len(best) - len(values),
        stopped=sum(int(count) for count in store.read(chunks, f"stopped_{scheme}")),
        cdf=tuple(st.quantile(values, q) for q in CDF_LEVELS),
        feasible_mean=st.mean(feasible),
        feasible_mean_interval=interval(feasible),
    )


def _mean_interval(contest: Contest, sample: Floats) -> st.Interval:
    system, channel = contest.system, contest.system.channel
    unbounded = channel.fading != "none" or channel.shadowing
    phases = has_antennas(system) and not all(user.h for user in system.users.values())
    if not (unbounded or phases or any(user.disc for user in system.users.values())):
        return st.mean(sample), st.mean(sample)  # nothing is random
    if contest.objective.is_delivery:  # a time has the tail of one over the gain
        if (antennas := _fewest_antennas(system)) > 1 and diversity(channel) < math.inf:
            pooled = {"fading": "nakagami", "nakagami_m": antennas * diversity(channel)}
            channel = channel.model_copy(update=pooled)  # ‖h‖² has about that law's deep fades
        tails = st.lognormal_skewness(channel.shadowing), inverse_skewness(channel)
        return st.mean_interval(sample, max(tails))
    if contest.objective.sense == "min" and unbounded:  # a power's tail ends only at the budgets
        return st.mean_interval(sample, extreme=float(budgets_of(system).sum()))
    return st.mean_interval(sample)


def _fewest_antennas(system: System) -> int:
    layout = layout_of(system)
    return min((layout.antennas[sender] for sender in layout.senders), default=1)


def _can_be_endless(chunk: Chunk, scheme: str) -> bool:
    """Whether the true mean of a time or a power is infinite, whatever the draws show."""
    contest = chunk.contest
    system, orders = contest.declaration(scheme) or (contest.system, ())
    # The k-th weakest of ranked users is in a deep fade only if k channels are.
    rank = 1 + layout_of(system).wanted.any(axis=1).argmax() * system.channel.ranked
    rank *= _fewest_antennas(system)  # and a vector only if all its entries are
    if contest.objective.is_delivery and rank * diversity(system.channel) <= 1:
        return True  # the time grows like 1 / |h|², which then has no mean
    listed = order_set(system, orders, most=0).listed if orders != () else None
    confined = listed and all(ALPHA in "".join(c.order.constraints) for c in listed)
    if not (min_rates_of(system).any() or confined):
        return False
    if not (fade := deepest_fade(system.channel)):
        return True  # some channel is too weak, however rare it is
    worst = fade * edge_gains(system)
    if has_antennas(system):
        worst = design_gains(system)
        if system.channel.fading != "none" or np.isnan(worst).any():
            return True  # the directions are random, and may come as near as they like
    worst = np.sort(worst, axis=0) if system.channel.ranked else worst
    return bool(np.isinf(contest.run(scheme, worst[None], chunk.settings).value[0]))
