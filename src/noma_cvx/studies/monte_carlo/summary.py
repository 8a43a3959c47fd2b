"""From stored draws to statistics, one array at a time so that memory stays small."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from noma_cvx.model.frozen import Floats, FrozenMap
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
    best = column(store, chunks, "time_best")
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


def _scheme(
    store: Store, chunks: Sequence[Chunk], scheme: str, best: Floats, deadline: float | None
) -> SchemeStatistics:
    energy, energy_interval = _median(column(store, chunks, f"energy_{scheme}"))
    times = column(store, chunks, f"time_{scheme}")
    with np.errstate(all="ignore"):
        gain, gain_interval = _median(1 - best / times)
    times = st.ordered(times)
    infeasible = len(times) - int(np.searchsorted(times, np.inf))
    late = len(times) - int(np.searchsorted(times, deadline, "right")) if deadline else 0
    # The time grows like 1 / |h|², whose mean is infinite under Rayleigh and Rician fading.
    faded = chunks[0].system.channel.fading != "none" and bool(times.any())
    exists = not (faded or infeasible)
    return SchemeStatistics(
        median=st.quantile(times, 0.5),
        median_interval=st.quantile_interval(times, 0.5),
        quantiles=FrozenMap({f"{q:g}": st.quantile(times, q) for q in LEVELS}),
        quantile_intervals=FrozenMap({f"{q:g}": st.quantile_interval(times, q) for q in LEVELS}),
        mean=st.finite(times.mean()) if len(times) else math.nan,
        mean_interval=st.mean_interval(times) if exists else st.NO_INTERVAL,
        mean_exists=exists,
        outage=late / len(times) if deadline and len(times) else math.nan,
        outage_interval=st.share_interval(late, len(times)) if deadline else st.NO_INTERVAL,
        energy=energy,
        energy_interval=energy_interval,
        gain=gain,
        gain_interval=gain_interval,
        infeasible=infeasible,
        failed=len(best) - len(times),
        stopped=sum(int(count) for count in store.read(chunks, f"stopped_{scheme}")),
        cdf=tuple(st.quantile(times, q) for q in CDF_LEVELS),
    )
