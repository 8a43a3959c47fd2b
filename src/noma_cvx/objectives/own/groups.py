"""Who may share a carrier, each group with a layout and orders that leave out everyone else."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.carriers import Carriers, link_of_group
from noma_cvx.support import limits
from noma_cvx.support.frozen import Ints
from noma_cvx.system.orders.carriers import members_of
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, like, make_order
from noma_cvx.system.orders.sets import OrderSet, default_set


class Group(NamedTuple):
    """Its orders, and the places in the whole layout of its users, codewords and parts."""

    orders: OrderSet
    users: Ints
    codewords: Ints
    parts: Ints


def parts_of_groups(layout: Layout, orders: OrderSet | None, link: Carriers) -> np.ndarray:
    """Groups by parts: those that each may carry. No `orders` stands for the default set.

    The largest groups suffice unless a silent member costs something: one of its own carriers, or
    a step in which it decodes for others.
    """
    if orders and any(each.order.constraints for each in orders.listed or ()):
        raise InputError(
            "orders: an order's own constraints are for one carrier. Leave them out, and limit the "
            "powers with `constraints` or `carrier_power`."
        )
    members = members_of(layout)
    owns = members.parts[members.parts.any(axis=1)] > 0
    most = min(link.users_per_carrier or len(owns), len(owns))
    is_lined_up = not (orders and orders.listed) or orders.name in ("sdma", "sc-sic", "noma")
    is_unmixed = all(len({part.wanted_by for part in c.parts}) == 1 for c in layout.codewords)
    is_idle = len(layout.users) == 1 or (is_lined_up and is_unmixed)
    is_rationed = (link.carriers_per_user or link.count) < link.count
    sizes = range(0 if is_rationed else most if is_idle else 1, most + 1)
    count = link.count * sum(math.comb(len(owns), size) for size in sizes if size)
    if count > limits.CARRIER_BLOCKS:
        raise InputError(
            f"carriers: this problem takes a block for each carrier and each group of "
            f"{members.kind}s that may share it. That makes {count:,}, and the limit is "
            f"{limits.CARRIER_BLOCKS:,}. Use fewer carriers, a smaller users_per_carrier, or "
            "pairing (`noma-cvx pair`)."
        )
    groups = (g for size in sizes for g in itertools.combinations(range(len(owns)), size))
    return np.unique([~np.delete(owns, group, axis=0).any(axis=0) for group in groups], axis=0)


def group_of(
    whole: Layout, orders: OrderSet | None, carried: np.ndarray, used: frozenset[str]
) -> Group:
    """With the codewords of the `carried` parts, on which any other part is wanted by no one."""
    codewords = np.unique(whole.carriers[carried])
    parts = np.flatnonzero(np.isin(whole.carriers, codewords))
    users = np.flatnonzero(whole.wanted[:, carried].any(axis=1) | ("received" in used))
    own = {
        part: part if is_on else replace(part, wanted_by=frozenset())
        for part, is_on in zip(whole.parts, carried, strict=True)
    }
    sent = (whole.codewords[c] for c in codewords)
    layout = replace(
        whole,
        users=tuple(whole.users[u] for u in users),
        parts=tuple(own[whole.parts[k]] for k in parts),
        codewords=tuple(replace(c, parts=tuple(own[part] for part in c.parts)) for c in sent),
        link=link_of_group(whole.link),
    )
    if not orders:
        orders = default_set(layout, 0, not used & {"watts", "received"})
    elif orders.listed:
        keeps_ranks = len(users) == len(whole.users)
        listed = (
            Candidate(
                narrowed(each.order, layout, carried[parts]),
                each.ranking if keeps_ranks else (0, 0),
            )
            for each in orders.listed
        )
        orders = OrderSet(orders.name, layout, tuple(dict.fromkeys(listed)))
    else:
        orders = replace(orders, layout=layout, noma=orders.noma and Conventional(layout))
    return Group(orders, users, codewords, parts)


def narrowed(order: Order, layout: Layout, carried: np.ndarray, loud: Ints | None = None) -> Order:
    """With only the `loud` codewords, and each chain cut after the last `carried` part for it."""
    names, steps = np.array(layout.codeword_names, object), {}
    sent = set(names if loud is None else names[loud])
    for user, wanted in zip(layout.users, layout.wanted > 0, strict=True):
        chain, needed = order.steps.get(user, ()), set(names[layout.carriers[wanted & carried]])
        end = max((k + 1 for k, step in enumerate(chain) if needed.intersection(step)), default=0)
        steps[user] = like(chain, (tuple(c for c in step if c in sent) for step in chain[:end]))
    return make_order(steps, order.name)
