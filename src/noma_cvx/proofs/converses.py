"""A converse for one transmitter: the power that any code needs for given rates.

Line the users up. Give each the caches of those before it, and the best channel among them.
Keep for each only the parts that it wants and still lacks, and reveal the rest to everybody.
That can only help, and it leaves a degraded broadcast channel, whose least power is known.
With two users the bound is the capacity region, and without caches it is so for any number.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout

_EVERY_LINE_UP = 4  # users; with more, only weakest-first is tried


def is_two_user_capacity(layout: Layout) -> bool:
    """Whether the bound is the two-user capacity region."""
    return len(layout.users) == 2 and len(layout.transmitters) == 1


def largest_rates(layout: Layout, gains: Floats, budgets: Floats) -> Floats:
    """A rate that each part cannot pass: what its weakest receiver gets with nothing else sent."""
    alone = np.log1p(gains @ budgets) / np.log(2)
    return np.where(layout.wanted > 0, alone[:, None], np.inf).min(axis=0)


def converse_power(layout: Layout, alphas: Floats, rates: Floats) -> Floats:
    """The least power in watts. The last axes run over users and parts; the rest broadcast."""
    users = range(len(layout.users))
    if len(users) <= _EVERY_LINE_UP:
        line_ups: list[Sequence[int]] = list(itertools.permutations(users))
    else:
        line_ups = [np.argsort(-alphas.reshape(-1, len(users))[0], kind="stable").tolist()]
    return np.max([_power(layout, alphas, rates, line_up) for line_up in line_ups], axis=0)


def _power(layout: Layout, alphas: Floats, rates: Floats, line_up: Sequence[int]) -> Floats:
    left = set(range(len(layout.parts)))
    alpha: Floats = alphas[..., line_up[0]]
    power, before = np.zeros(()), np.zeros(())
    with np.errstate(over="ignore", invalid="ignore"):
        for index in line_up:
            user = layout.users[index]
            mine = sorted(k for k in left if user in layout.parts[k].wanted_by)
            left -= {*mine, *(k for k in left if user in layout.parts[k].known_by)}
            alpha = np.minimum(alpha, alphas[..., index])
            nats = rates[..., mine].sum(axis=-1) * np.log(2)
            power = power + alpha * np.expm1(nats) * np.exp(before)
            before = before + nats
    return np.where(np.isnan(power), np.inf, power)
