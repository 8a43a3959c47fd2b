"""Well-known schemes, as declarations: the paper's orders, and multiplexing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.names import unused
from noma_cvx.system.declaration.system import (
    System,
    layout_of,
    link_of,
    require_scalar_link,
    unallocated,
)
from noma_cvx.system.orders.binding import ALPHA, bind
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.linear import Linear
from noma_cvx.system.orders.order import Order, linear_of, make_order

_D = "alpha_j - alpha_i"
_NEAR, _FAR = f"A1 - B1 <= {_D}", f"A1 - B1 >= {_D}"
_EDGE = "A1 - B1 - alpha_j + alpha_i"

# User i is the stronger one. The constraints are the published power sets, closed.
PAPER_ORDERS = {
    name: Order(i=i, j=j, name=name, constraints=power_set)
    for name, i, j, power_set in [
        ("1", "A1 -> B2 -> A2", "(B1, B2)", []),
        ("2", "A1 -> A2", "B2 -> A2 -> B1", [f"B2 - B1 >= {_D}"]),
        ("3", "B2 -> (A1, A2)", "B1 -> B2", [f"A1 <= {_D}"]),
        ("4", "A2 -> A1", "B1 -> A2 -> B2", [f"A1 >= {_D}"]),
        ("5", "A1 -> B2 -> A2", "B1 -> B2", [f"A1 >= {_D}"]),
        ("6", "B2 -> (A1, A2)", "B2 -> B1", [_NEAR]),
        ("7a", "A2 -> B2 -> A1", "B2 -> A2 -> B1", [_FAR, f"A2 >= {_EDGE}"]),
        ("7b", "A2 -> A1", "B2 -> A2 -> B1", [_FAR, f"A2 <= {_EDGE}"]),
        ("8", "A2 -> A1", "A2 -> (B1, B2)", [_FAR]),
    ]
}
REGIONS_BY_CASE = {"I": tuple(PAPER_ORDERS), "II": ("1", "2"), "III": ("3", "4", "5"), "IV": ("1",)}


@dataclass(frozen=True)
class Candidate:
    """A bound order. Its set includes it where one user is at least as strong as another."""

    order: Order
    ranking: tuple[int, int] = (0, 0)  # those users, by number; the default always holds


def admits(rankings: Sequence[tuple[int, int]] | Ints, gains: Floats) -> NDArray[np.bool_]:
    """Which of the rankings hold on a channel, or on each of many."""
    pairs = gains[..., 0].take(rankings, axis=-1)
    return pairs[..., 0] >= pairs[..., 1]


def has_two_user_form(system: System) -> bool:
    """Whether one antenna serves two users, who each want a file of their own."""
    wants = [user.wants for user in system.users.values()]
    return (
        len(system.transmitters) <= 1
        and link_of(system).is_scalar
        and [len(files) for files in wants] == [1, 1]
        and wants[0] != wants[1]
    )


def require_two_user_form(system: System, feature: str, instead: str) -> None:
    """Refuse a two-user feature elsewhere, and name what does apply."""
    layout_of(system)
    require_scalar_link(system, feature[0].lower() + feature[1:], instead)
    if not has_two_user_form(system):
        raise InputError(
            f"{feature} applies to two users on one transmitter, who each want one file of their "
            f"own. This problem has {len(system.users)} user(s), "
            f"{max(len(system.transmitters), 1)} transmitter(s) and "
            f"{len({f for u in system.users.values() for f in u.wants})} wanted file(s). {instead}"
        )


def paper_names(system: System, strong: str) -> dict[str, str]:
    """The system's own names for the paper's i, j, A1, A2, B1 and B2, when `strong` is i."""
    layout = layout_of(system)
    weak = next(user for user in layout.users if user != strong)
    names = {"i": strong, "j": weak, ALPHA + "i": ALPHA + strong, ALPHA + "j": ALPHA + weak}
    for letter, user in (("A", strong), ("B", weak)):
        parts = layout.stretches[system.users[user].wants[0]]
        # Without caches there is no first part, and no name is given for it.
        names |= dict(zip((letter + "2", letter + "1"), reversed(parts), strict=False))
    return names


def cache_case(system: System, strong: str) -> str:
    """The paper's Case I, II, III or IV, when `strong` is its user i."""
    names, sent = paper_names(system, strong), [part.whole for part in layout_of(system).parts]
    return ("IV", "II", "III", "I")[2 * (names.get("A1") in sent) + (names.get("B1") in sent)]


def paper_candidates(system: System, *, power_sets: bool) -> list[Candidate]:
    """The paper's orders for either user as the stronger, each under that condition."""
    feature = f"The set of orders {'regions' if power_sets else 'paper'!r}"
    instead = "Use the orders 'all' or 'joint', or declare your own."
    require_two_user_form(system, feature, instead)
    if system.splits:
        raise InputError(f"{feature} knows nothing of the pieces in [splits]. {instead}")
    if system.codewords:
        raise InputError(f"{feature} has one part on each codeword, unlike [codewords]. {instead}")
    layout = layout_of(system)
    candidates = []
    for k, strong in enumerate(layout.users):
        names = paper_names(system, strong)
        numbers = REGIONS_BY_CASE[cache_case(system, strong) if power_sets else "I"]
        # Orders 3 and 6 nearly always win, and a search prunes most when it starts with them.
        for number in sorted(numbers, key=lambda n: n not in ("3", "6")):
            order = _relabel(PAPER_ORDERS[number], names, layout, power_sets)
            candidates.append(Candidate(order, (k, 1 - k)))
    return list(dict.fromkeys(candidates))


def _relabel(order: Order, names: dict[str, str], layout: Layout, power_sets: bool) -> Order:
    steps = {
        names[user]: tuple(tuple(names[c] for c in step if c in names) for step in chain)
        for user, chain in order.steps.items()
    }
    linear = [
        Linear(tuple((names[n], factor) for n, factor in own.terms if n in names), own.constant)
        for own in linear_of(order)
    ]
    return bind(make_order(steps, order.name, linear if power_sets else ()), layout)


def multiplexed(system: System, strong: str) -> System:
    """The scheme that reaches two-user capacity: all but A2 ride on one codeword."""
    names, taken = paper_names(system, strong), {*layout_of(system).names, *system.files}
    carrier = unused("M", taken)
    order = Order({strong: f"{carrier} -> {names['A2']}", names["j"]: carrier})
    parts = [names[part] for part in ("A1", "B1", "B2") if part in names]
    return system.replace(
        unallocated(system), codewords={carrier: parts}, orders={"multiplexed": order}
    )
