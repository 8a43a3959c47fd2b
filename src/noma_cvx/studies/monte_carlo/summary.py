"""From stored draws to statistics, one array at a time so that memory stays small."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.gains import design_gains
from noma_cvx.channels.network import has_no_mean
from noma_cvx.io.files.records import encode
from noma_cvx.links.fading import diversity, inverse_skewness
from noma_cvx.studies.monte_carlo import statistics as st
from noma_cvx.studies.monte_carlo.chunks import Chunk, versions
from noma_cvx.studies.monte_carlo.notes import curve_label, message_for, troubles
from noma_cvx.studies.monte_carlo.result import (
    CDF_LEVELS,
    LEVELS,
    SchemeStatistics,
    Share,
    Simulation,
    SweepPoint,
)
from noma_cvx.studies.monte_carlo.run import Run
from noma_cvx.studies.monte_carlo.store import Store
from noma_cvx.studies.sweeps.grid import stopped_after
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    carriers_of,
    is_undecided,
    layout_of,
    link_of,
    min_rates_of,
)
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.sets import order_set


class _Draws:
    """The draws of one point that all its schemes share, and each scheme's values on them."""

    def __init__(self, store: Store, chunks: Sequence[Chunk]) -> None:
        self.store, self.chunks, self.objective = store, chunks, chunks[0].study.objective
        self._drawn = sum(chunk.count for chunk in chunks)
        self._counted: NDArray[np.bool_] | slice = slice(None)
        if chunks[0].requests:
            self._counted = np.concatenate([*store.read(chunks, "counted")])
        count = len(self.stored("best"))
        self.solved, self.all_feasible = np.ones((2, count), bool)
        self.any_feasible = np.zeros(count, bool)
        self.failed, self.stopped = dict[str, int](), dict[str, int]()
        for scheme in chunks[0].schemes:
            values = self.stored(scheme)
            self.solved &= ~np.isnan(values)
            self.all_feasible &= np.isfinite(values)
            self.any_feasible |= np.isfinite(values)
            self.failed[scheme] = int(np.count_nonzero(np.isnan(values)))
            self.stopped[scheme] = sum(map(int, store.read(chunks, f"stopped_{scheme}")))
        self.unsolved = count - int(np.count_nonzero(self.solved))

    def column(self, name: str) -> Floats:
        """One array over all the draws that count."""
        values = np.empty(self._drawn)
        for chunk, piece in zip(self.chunks, self.store.read(self.chunks, name), strict=True):
            values[chunk.start : chunk.start + chunk.count] = piece
        return values[self._counted]

    def stored(self, scheme: str) -> Floats:
        """Infinite where a draw is infeasible, and NaN where it failed."""
        return self.column(f"{self.objective.name}_{scheme}")

    def values(self, scheme: str) -> st.Bracketed:
        """An infeasible draw has no rate, and no end. One that stopped lies within its bounds."""
        value, least = self.stored(scheme), self.objective.least
        np.maximum(value, least, out=value)
        if not self.stopped[scheme]:
            return st.Bracketed(value, value, value)
        bound, unknown = np.zeros(self._drawn), math.inf if self.objective.sense == "max" else least
        bound[self._counted] = value
        counts = self.store.read(self.chunks, f"stopped_{scheme}")
        for chunk in compress(self.chunks, counts):
            kept = self.store.find(chunk, f"bound_{scheme}")  # earlier releases kept none
            piece = unknown if kept is None else np.where(np.isnan(kept), unknown, kept.clip(least))
            bound[chunk.start : chunk.start + chunk.count] = piece
        bound = bound[self._counted]
        return st.Bracketed(value, np.minimum(value, bound), np.maximum(value, bound))

    def ranked(
        self, each: st.Bracketed, kept: NDArray[np.bool_], least: float | None = None
    ) -> st.Bracketed:
        """The `kept` draws in order. For the intervals, an unsolved draw may have any value."""
        return each.ranked(
            kept & self.solved, self.unsolved, self.objective.least if least is None else least
        )

    def gains(self, best: st.Bracketed, other: st.Bracketed) -> st.Bracketed:
        """The share by which `best` is better. Two infeasible answers tie."""

        def gain(ours: Floats, theirs: Floats) -> Floats:
            with np.errstate(all="ignore"):
                ratio = np.where(ours == theirs, 1, ours / theirs)
                ratio = np.where(theirs < 0, 2 - ratio, ratio)  # as a share of its size
            gains = 1 - ratio if self.objective.sense == "min" else ratio - 1
            if self.objective.least < 0:  # then no share is the most that can be gained or lost
                gains[np.isinf(theirs) & np.isfinite(ours)] = np.inf
                gains[np.isinf(ours) & np.isfinite(theirs)] = -np.inf
            return gains

        value = gain(best.value, other.value)
        if other is best or (best.is_exact and other.is_exact):
            return st.Bracketed(value, value, value)
        ends = gain(best.low, other.high), gain(best.high, other.low)
        return st.Bracketed(value, np.minimum(*ends), np.maximum(*ends))


def summarise(
    store: Store, run: Run, points: Sequence[Sequence[Chunk]], deadline: float | None
) -> Simulation:
    """The result of a run, from the chunks of each point that is finished."""
    grid, draws = run.grid, sum(chunk.count for chunk in points[0])
    sweep = tuple(
        _point(store, chunks, encode(grid.points[chunks[0].point]), deadline) for chunks in points
    )
    notes = troubles(sweep, draws, run.objective)
    if len(sweep) < len(grid.points):
        notes.append(stopped_after(len(sweep), len(grid.points)))
    return Simulation(
        draws=draws,
        seed=run.seed,
        deadline=deadline,
        at=sweep[0].at,
        schemes=sweep[0].schemes,
        wins=sweep[0].wins,
        sweep=sweep,
        problem=FrozenMap(encode(run.system)),
        versions=FrozenMap(versions()),
        message=message_for(sweep, run),
        warnings=(*store.warnings, *notes),
        objective=run.objective.name,
        _measure=run.objective.measure,
        labels=FrozenMap({s: curve_label(run, s) for s in run.schemes}),
        axes=grid.keys,
        other_versions=FrozenMap({n: tuple(sorted(v)) for n, v in store.others.items()}),
    )


def _point(
    store: Store, chunks: Sequence[Chunk], at: Mapping[str, Any], deadline: float | None
) -> SweepPoint:
    """The statistics of one point of the sweep."""
    draws = _Draws(store, chunks)
    best, total = draws.values("best"), len(draws.solved)
    schemes = {s: _scheme(draws, s, best, deadline) for s in chunks[0].schemes}
    counts: Counter[str] = Counter()
    for orders, wins in zip(store.read(chunks, "orders"), store.read(chunks, "wins"), strict=True):
        counts.update(dict(zip(orders.tolist(), wins.tolist(), strict=True)))
    judged = total - draws.failed["best"]
    shares = {
        order: Share(count / judged, st.share_interval(count, judged))
        for order, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
    }
    feasible = int(np.count_nonzero(draws.all_feasible))
    return SweepPoint(
        FrozenMap(at), FrozenMap(schemes), FrozenMap(shares), total - draws.unsolved, feasible
    )


def _scheme(
    draws: _Draws, scheme: str, best: st.Bracketed, deadline: float | None
) -> SchemeStatistics:
    objective, chunk = draws.objective, draws.chunks[0]
    interval = partial(_mean_interval, chunk)
    infeasible = int(np.count_nonzero(np.isinf(draws.stored(scheme)) & draws.solved))
    energy = feasible_mean = math.nan, st.NO_INTERVAL
    if objective.is_delivery:
        joules = draws.column(f"energy_{scheme}")
        energy = draws.ranked(st.Bracketed(joules, joules, joules), draws.solved).quantile(0.5)
        del joules
    each = best if scheme == "best" else draws.values(scheme)
    gain = draws.ranked(draws.gains(best, each), draws.any_feasible, -math.inf).quantile(0.5)
    if not objective.is_delivery:
        feasible_mean = each.ranked(draws.all_feasible).mean(interval)
    sample = draws.ranked(each, draws.solved)
    missed, fewest, most = (
        (int(np.count_nonzero(values > deadline)) for values in sample)
        if deadline
        else (infeasible, infeasible, infeasible + draws.unsolved)
    )
    counted = len(sample.value) if deadline or not objective.is_delivery else 0
    total = len(sample.low) if counted else 0
    exists = objective.sense == "max" or not (
        infeasible or (sample.value.any() and _can_be_endless(chunk, scheme))
    )
    exists &= not (infeasible and objective.least == -math.inf)
    mean = sample.mean(interval) if exists else (st.mean(sample.value), st.NO_INTERVAL)
    quantiles = {f"{q:g}": sample.quantile(q) for q in LEVELS}
    return SchemeStatistics(
        median=quantiles["0.5"][0],
        median_interval=quantiles["0.5"][1],
        quantiles=FrozenMap({q: found[0] for q, found in quantiles.items()}),
        quantile_intervals=FrozenMap({q: found[1] for q, found in quantiles.items()}),
        mean=mean[0],
        mean_interval=mean[1],
        mean_exists=exists,
        outage=missed / counted if counted else math.nan,
        outage_interval=(st.share_interval(fewest, total)[0], st.share_interval(most, total)[1]),
        energy=energy[0],
        energy_interval=energy[1],
        gain=gain[0],
        gain_interval=gain[1],
        infeasible=infeasible,
        failed=draws.failed[scheme],
        stopped=draws.stopped[scheme],
        cdf=tuple(st.quantile(sample.value, q) for q in CDF_LEVELS),
        feasible_mean=feasible_mean[0],
        feasible_mean_interval=feasible_mean[1],
    )


def _mean_interval(chunk: Chunk, sample: Floats) -> st.Interval:
    study = chunk.study
    system, channel = study.system, study.system.channel
    unbounded, layout = channel.fading != "none" or channel.shadowing, layout_of(system)
    moving = chunk.requests or system.network or any(user.disc for user in system.users.values())
    if not (unbounded or moving or np.isnan(design_gains(system)).any()):  # what is open is drawn
        return st.mean(sample), st.mean(sample)  # nothing is random
    if study.objective.is_delivery:  # a time has the tail of one over the gain
        if (fades := layout.link.pooled_fades(layout)) > 1 and diversity(channel) < math.inf:
            pooled = {"fading": "nakagami", "nakagami_m": fades * diversity(channel)}
            channel = channel.model_copy(update=pooled)  # their sum has about that law's deep fades
        tails = st.lognormal_skewness(channel.shadowing), inverse_skewness(channel)
        return st.mean_interval(sample, max(tails))
    # A power's tail ends only at the budgets.
    if study.objective.unit == "W" and (unbounded or system.network):
        return st.mean_interval(sample, extreme=float(budgets_of(system).sum()))
    return st.mean_interval(sample)


def has_no_mean_time(system: System) -> bool:
    """Whether the fading leaves 1 / |h|² without a mean. A delivery time grows like that."""
    # The k-th weakest of ranked users is in a deep fade only if k channels are.
    if is_undecided(system):  # any user may be the one who asks
        return bool(diversity(system.channel) <= 1)
    layout = layout_of(system)
    rank = 1 + layout.wanted.any(axis=1).argmax() * system.channel.ranked
    fades = rank * layout.link.pooled_fades(layout) * diversity(system.channel)
    return bool(fades <= 1 or has_no_mean(system))


def _can_be_endless(chunk: Chunk, scheme: str) -> bool:
    """Whether the true mean of a time or a power is infinite, whatever the draws show."""
    study = chunk.study
    system, orders = study.declaration(scheme) or (study.system, ())
    if study.objective.is_delivery and has_no_mean_time(system):
        return True
    listed = (
        order_set(system, orders, most=0).listed
        if orders != () and not carriers_of(system)
        else None
    )
    confined = listed and all(ALPHA in "".join(c.order.constraints) for c in listed)
    can_stall = study.objective.is_delivery and layout_of(system).law.starts_with_a_step
    has_floors = chunk.requests.system.min_rates if chunk.requests else min_rates_of(system).any()
    if not (has_floors or confined or can_stall):
        return False
    worst = link_of(system).worst(system.channel, design_gains(system))
    if system.network or not worst.any() or np.isnan(worst).any():
        return True  # some channel is too poor, however rare it is
    worst = np.sort(worst, axis=0) if system.channel.ranked else worst
    return bool(np.isinf(study.run(scheme, worst[None], chunk.settings).value[0]))
