"""What each receiver can really decode at given powers. It uses none of the rows."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from noma_cvx.support.frozen import Floats, Gains, Signals
from noma_cvx.system.orders.binding import ALPHA
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import NoCache, Order, linear_of
from noma_cvx.system.rule.law import Law

ROUNDING = 1e-12  # the relative error that floating point is forgiven
SOLVER_SLACK = 1e-8  # and what a solver is, on constraints that may leave no interior


@dataclass(frozen=True)
class Reception:
    """One user decoding some codewords of one step: what it needs, and what it gets."""

    user: str
    step: int
    codewords: tuple[str, ...]
    sinr: float
    rate: float
    law: Law

    @property
    def capacity(self) -> float:
        """The largest rate that the SINR carries, in bit/s/Hz."""
        if not self.law.is_shannon:
            return _entries(self.law.rate(np.array([self.sinr])))[0]
        log1p = math.log1p if isinstance(self.sinr, float) else np.log1p
        return log1p(self.sinr) / math.log(2)  # repeated here, as the rows' copy is what is checked


def _entries(values: Floats) -> list[float]:
    """Along the first axis: numbers, or for many problems arrays that stand for them."""
    return values.tolist() if values.ndim == 1 else list(values)


def receptions(
    order: Order, layout: Layout, gains: Floats, powers: Floats, rates: Floats
) -> Iterator[Reception]:
    """Walk through each receiver as it cancels what it has cached, and then what it decodes.

    `order` is bound, and the gains and powers are those of the layout's `per_watt`. With a leading
    axis for many problems on all three arrays, each figure is an array.
    """
    rate_of = dict(zip(layout.part_names, _entries(rates.T), strict=True))
    if combines := layout.link.combines:  # amplitudes, which a residual scales by its root
        levels = np.moveaxis(gains * np.sqrt(powers)[..., None, :, None], (-3, -2), (0, 1))
    else:
        levels = np.ascontiguousarray(
            np.moveaxis((gains[..., layout.columns].T * powers.T[:, None]), 1, 0)
        )
    sic, cic = (
        share ** (0.5 if combines else 1) for share in (layout.sic_residual, layout.cic_residual)
    )
    parts = {codeword.signal: codeword.parts for codeword in layout.codewords}
    for u, (user, heard) in enumerate(zip(layout.users, levels, strict=True)):
        if not order.steps[user]:
            continue
        quiet: Any = 1
        if layout.is_impaired:
            unknown = (layout.errors(gains)[..., u, :] * powers).sum(axis=-1)
            (quiet,) = _entries(1 + (unknown + layout.distortion * (unknown + sum(heard)))[None])
        received: dict[str, Any] = {}
        cancels = not isinstance(order.steps[user], NoCache)
        for codeword, level in zip(layout.codewords, _entries(heard), strict=True):
            level = level * cic if cancels and codeword.known_by(user) else level
            name = codeword.signal
            received[name] = received[name] + level if name in received else level
        for number, step in enumerate(order.steps[user], start=1):
            others = [level for name, level in received.items() if name not in step]
            sinr_of = _combiner(others) if combines else partial(_ratio, quiet + sum(others))
            for size in range(1, len(step) + 1):
                for group in itertools.combinations(step, size):
                    sinr = sinr_of([received[name] for name in group])
                    rate = sum(
                        rate_of[part.name]
                        for name in group
                        for part in parts[name]
                        if not (cancels and user in part.known_by)
                    )
                    yield Reception(user, number, group, sinr, rate, layout.law)
            for name in step:
                received[name] = received[name] * sic


def _ratio(disturbance: float, levels: list[float]) -> float:
    return sum(levels) / disturbance


def _combiner(others: list[Any]) -> Callable[[list[Any]], Any]:
    """From vectors to det(N + S) / det(N) − 1, where N holds the noise and these `others`."""

    def sinr(vectors: list[Any]) -> Any:
        signal = np.stack(vectors, axis=-1)
        idle = np.zeros((*signal.shape[:-1], signal.shape[-2]))
        axes, sizes, _ = np.linalg.svd(
            np.concatenate([idle, *(x[..., None] for x in others)], -1), False
        )
        clear = axes.conj().mT @ signal / np.sqrt(1 + sizes**2)[..., None]
        found = np.expm1(np.log1p(np.linalg.svd(clear, compute_uv=False) ** 2).sum(axis=-1))
        return found if found.ndim else float(found)

    return sinr


def budget_shares(layout: Layout, budgets: Floats, powers: Floats) -> Floats:
    """The share of its budget that each transmitter uses."""
    return powers @ np.eye(len(budgets))[layout.senders] / budgets


def own_slacks(order: Order, layout: Layout, gains: Floats, powers: Floats) -> list[float]:
    """The room in each of the order's own constraints, relative to the size of its terms."""
    slacks = []
    for own in linear_of(order):
        ranked = zip(layout.users, gains if layout.is_degraded else (), strict=False)
        value = {ALPHA + u: 1 / g[0] for u, g in ranked if g[0]}
        value |= zip(layout.codeword_names, powers, strict=True)
        terms = [own.constant, *(factor * value[name] for name, factor in own.terms)]
        slacks.append(float(sum(terms) / (sum(map(abs, terms)) or 1.0)))
    return slacks


def achieves(
    order: Order, layout: Layout, gains: Gains, budgets: Floats, powers: Signals, rates: Floats
) -> bool:
    """Whether the powers are allowed, and every step of every user decodes at these rates."""
    within = (  # `decodable` checks the budgets that are sums of whole codewords
        not layout.link.has_limits
        or (layout.link.spent(layout, powers) <= budgets * (1 + ROUNDING)).all()
    )
    gains, powers = layout.per_watt(gains, powers)
    return bool(within and decodable(order, layout, gains, budgets, powers, rates)) and all(
        slack >= -SOLVER_SLACK for slack in own_slacks(order, layout, gains, powers)
    )


def decodable(
    order: Order, layout: Layout, gains: Floats, budgets: Floats, powers: Floats, rates: Floats
) -> np.ndarray:
    """The same from `per_watt`, for one problem or many, but for the order's own constraints."""
    within = (budget_shares(layout, budgets, powers) <= 1 + ROUNDING).all(axis=-1)
    holds = within & (powers >= 0).all(axis=-1)
    for step in receptions(order, layout, gains, powers, rates):
        holds = holds & (step.capacity >= step.rate * (1 - ROUNDING))
    return np.asarray(holds)
