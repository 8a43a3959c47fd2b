"""What a result says of each carrier."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noma_cvx.links.carriers import Carriers
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Floats, FrozenMap, Gains
from noma_cvx.system.declaration.vectors import NO_BEAMS, Beams
from noma_cvx.system.orders.carriers import Spread
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, Order, make_order

_SHOWN = 32


@dataclass(frozen=True)
class Carrier:
    """What is sent on one carrier. Its rates are per hertz of the whole band, so they add up."""

    order: Order
    powers: Mapping[str, float]
    rates: Mapping[str, float]
    beams: Beams = NO_BEAMS


def settled(layout: Layout, gains: Gains, spread: Spread, totals: Floats) -> Spread:
    """With every order spelt out, and with no more rate than the `totals` that are reported."""
    rates = _lowered(spread.rates, totals)
    if spread.orders is not None:
        return replace(spread, rates=rates)
    owners, orders = layout.wanted.argmax(axis=0), []
    for gain, watts in zip(gains[owners, 0].T, spread.sent[:, layout.carriers], strict=True):
        steps: dict[str, Chain] = dict.fromkeys(layout.users, ())
        chain: Chain = ()
        for k in sorted(np.flatnonzero(watts), key=lambda k: (gain[k], -owners[k], -k)):
            chain += ((layout.codeword_names[layout.carriers[k]],),)
            steps[layout.users[owners[k]]] = chain
        orders.append(make_order(steps))
    return Spread(spread.sent, rates, tuple(orders))


def _lowered(rates: Floats, totals: Floats) -> Floats:
    sums = rates.sum(axis=-2, keepdims=True)
    return rates * (totals[..., None, :] / np.where(sums > 0, sums, 1.0))


def carriers_from(layout: Layout, spread: Spread) -> tuple[Carrier, ...]:
    """Those of a spread that has its orders."""
    assert isinstance(layout.link, Carriers) and spread.orders is not None
    link = layout.link.each
    return tuple(
        Carrier(
            order,
            FrozenMap(zip(layout.codeword_names, link.watts(sent).tolist(), strict=True)),
            FrozenMap(zip(layout.part_names, rates.tolist(), strict=True)),
            Beams(link.beams(layout, sent)),
        )
        for order, sent, rates in zip(spread.orders, spread.sent, spread.rates, strict=True)
    )


def carriers_table(carriers: Sequence[Carrier]) -> list[Table]:
    """The first few, with the codewords that each sends."""
    rows = [
        (n, sum(each.powers.values()), sum(each.rates.values()), _sent(each), str(each.order))
        for n, each in enumerate(carriers[:_SHOWN], start=1)
    ]
    title = f"The first {len(rows)} of {len(carriers):,} carriers" * (len(rows) < len(carriers))
    header = ("Carrier", "Power (W)", "Rate (bit/s/Hz)", "Codewords (W)", "Order")
    return [Table(title, header, rows)] if rows else []


def _sent(carrier: Carrier) -> str:
    return ", ".join(f"{name} {watts:.4g}" for name, watts in carrier.powers.items() if watts)


def by_carrier(layout: Layout, spreads: Mapping[int, Spread], totals: Floats) -> dict[str, Any]:
    """The fields of many results: by name, an array of problems by carriers."""
    if not isinstance(link := layout.link, Carriers):
        return {}
    watts, rates = (
        np.full((len(totals), link.count, len(names)), np.nan)
        for names in (layout.codewords, layout.parts)
    )
    for k, spread in spreads.items():
        watts[k], rates[k] = link.each.watts(spread.sent), spread.rates
    watts[np.isnan(totals).any(axis=1)] = np.nan
    return {
        "carrier_powers": FrozenMap(
            zip(layout.codeword_names, watts.transpose(2, 0, 1), strict=True)
        ),
        "carrier_rates": FrozenMap(
            zip(layout.part_names, _lowered(rates, totals).transpose(2, 0, 1), strict=True)
        ),
    }
