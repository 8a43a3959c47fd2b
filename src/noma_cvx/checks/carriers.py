"""The recheck of an answer that is spread over carriers. It uses none of the rows."""

import math
from dataclasses import replace

import numpy as np

from noma_cvx.checks.recheck import ROUNDING, achieves
from noma_cvx.links.carriers import Carriers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.carriers import Spread, members_of
from noma_cvx.system.orders.layout import Layout


def layers(gains: Floats, watts: Floats) -> tuple[Floats, Floats]:
    """Problems by layers by carriers: each one's SINR and rate, on one antenna with full SIC.

    A layer hears those with higher gains as noise, and those before it that tie. Whoever must
    cancel it has no lower a gain than its own user.
    """
    count = gains.shape[-1]
    ranking = np.argsort(-gains, axis=1, kind="stable")
    gain, own = (np.take_along_axis(each, ranking, axis=1) for each in (gains, watts))
    above, sinrs = np.zeros(own.shape), np.empty(own.shape)
    np.cumsum(own[:, :-1], axis=1, out=above[:, 1:])
    np.put_along_axis(sinrs, ranking, gain * own / (gain * above + 1 / count), axis=1)
    return sinrs, np.log1p(sinrs) / (count * math.log(2))


def keeps_limits(layout: Layout, budgets: Floats, watts: Floats, rates: Floats) -> np.ndarray:
    """For watts and rates with the carriers first, under any leading axes."""
    link = layout.link
    assert isinstance(link, Carriers)
    spent = watts @ np.eye(len(budgets))[layout.senders] / (1 + ROUNDING)
    served = (rates > 0) @ members_of(layout).parts.T > 0
    return np.asarray(
        (watts >= 0).all(axis=(-2, -1))
        & (spent.sum(axis=-2) <= budgets).all(axis=-1)
        & (spent.max(axis=(-2, -1)) <= (link.carrier_power or np.inf))
        & (served.sum(axis=-1).max(axis=-1) <= (link.users_per_carrier or np.inf))
        & (served.sum(axis=-2).max(axis=-1) <= (link.carriers_per_user or np.inf))
    )


def carries(layout: Layout, gains: Gains, budgets: Floats, spread: Spread) -> bool:
    """Whether it keeps the limits, and every user of every carrier decodes what it gets there."""
    link = layout.link
    assert isinstance(link, Carriers) and spread.orders is not None
    one, channels = replace(layout, link=link.each), link.apart(gains)
    channels = channels * link.each.from_gain(np.array(float(link.count)))  # for a carrier's noise
    for order, channel, sent, rates in zip(
        spread.orders, channels, spread.sent, spread.rates, strict=True
    ):
        for k in np.flatnonzero(rates):
            name = layout.codeword_names[layout.carriers[k]]
            if not all(name in sum(order.steps[u], ()) for u in layout.parts[k].wanted_by):
                return False
        if not achieves(order, one, channel, budgets, sent, rates * link.count):
            return False
    return bool(keeps_limits(layout, budgets, link.each.watts(spread.sent), spread.rates))
