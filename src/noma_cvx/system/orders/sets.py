"""From the name of a set of orders to its members."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from typing import TypeVar

import numpy as np

from noma_cvx.errors import InputError, choose
from noma_cvx.support import limits
from noma_cvx.support.frozen import Gains, remembered
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.system import (
    System,
    layout_of,
    require_one_carrier,
    require_system,
)
from noma_cvx.system.orders.access import (
    rate_splitting,
    require_listed,
    rsma_steps,
    sc_sic,
    sdma,
    uncancelled,
    without_mixed_codewords,
)
from noma_cvx.system.orders.binding import NO_JOINT_STEPS, bind
from noma_cvx.system.orders.carriers import BY_CARRIER
from noma_cvx.system.orders.catalogue import Candidate, paper_candidates
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, Order, make_order

T = TypeVar("T")
# A declared order wins over a set of the same name.
SETS = ("declared", "all", "joint", "paper", "regions")
_DECLARATIONS = {"sdma": uncancelled, "sc-sic": without_mixed_codewords, "rsma": rate_splitting}
ACCESS = tuple(_DECLARATIONS)
WITH_NOMA = "all and conventional NOMA"


class Baseline(Enum):
    """A set on codewords of its own, which only a comparison asks for."""

    NOMA = "noma"


Orders = str | Order | Iterable[Order | str] | Baseline | None


@dataclass(frozen=True)
class OrderSet:
    """A set of orders. `listed` is None where there are too many, and a search takes over."""

    name: str
    layout: Layout
    listed: tuple[Candidate, ...] | None
    is_all: bool = False  # every order of single steps, and no other
    noma: Conventional | None = None  # where it holds the orders of that too

    @property
    def title(self) -> str:
        """The set's name, or that of its only declared order."""
        return (self.name == "declared" and self.only and self.only.name) or self.name

    @property
    def only(self) -> Order | None:
        """Its order, if it has no other."""
        return self.listed[0].order if self.listed and len(self.listed) == 1 else None

    @property
    def count(self) -> int:
        """How many orders it holds."""
        if self.listed is not None:
            return len(self.listed)
        more = count_orders(self.noma.layout, False) if self.noma else 0
        return count_orders(self.layout, self.name == "joint") + more


def reusable(orders: Orders) -> Orders:
    """`orders` in a form that can be read again, which a generator cannot."""
    single = isinstance(orders, str | Mapping) or not isinstance(orders, Iterable)
    return orders if single else list(itertools.islice(orders, limits.LISTED_ORDERS + 1))  # type: ignore[arg-type]


def as_declared(system: System, orders: Orders) -> tuple[System, Orders]:
    """The declaration that `orders` is shorthand for: `rsma` splits, and its rivals never do."""
    require_system(system)
    orders = reusable(orders)
    words = orders.split(",") if isinstance(orders, str) and orders not in system.orders else orders
    names = {_access_named(system, w) for w in (words if isinstance(words, list) else [words])}
    if names == {"sdma", "sc-sic"}:
        return without_mixed_codewords(system), orders
    if len(names) == 1 and (name := names.pop()):
        return _DECLARATIONS[name](system), orders
    return system, orders


def _access_named(system: System, word: object) -> str | None:
    if isinstance(word, Order):
        return _access_of(system, word)
    name = word.strip().casefold() if isinstance(word, str) else None
    return name if name in ACCESS and name not in map(str.casefold, system.orders) else None


def _access_of(system: System, order: Order) -> str | None:
    """The scheme whose result this order is, as it needs that declaration back."""
    name = order.name if order.name in ("sdma", "rsma") else None
    if not (name and _access_named(system, name)):
        return None
    with suppress(InputError):
        declared = _DECLARATIONS[name](system)
        bound, members = bind(order, layout_of(declared)), order_set(declared, name).listed
        return name if members is None or Candidate(bound) in members else None
    return None


def order_set(
    system: System, orders: Orders, most: int = limits.LISTED_ORDERS, *, any_powers: bool = True
) -> OrderSet:
    """The orders that `orders` means. A set that has a search is listed only up to `most`.

    Without `any_powers`, the powers are given or constrained, which widens the default set.
    """
    find_set = _recent_set if isinstance(orders, str | Order | None) else _order_set
    return find_set(system, orders, most, any_powers)


def _order_set(system: System, orders: Orders, most: int, any_powers: bool) -> OrderSet:
    require_one_carrier(system, "this", "Use `solve`, `compare` or `simulate`.")
    layout = layout_of(system)
    if orders is None and system.orders:
        return _union(system, system.orders.values())
    if orders is None:
        return default_set(layout, most, any_powers)
    if orders is Baseline.NOMA:
        return _conventional(Conventional(layout).layout, most)
    if not isinstance(orders, str):
        return _union(system, orders)
    if declared := find(orders.strip(), system.orders):
        return _union(system, system.orders[declared])
    if "," in orders:
        return _union(system, map(str.strip, orders.split(",")))
    if orders.strip().casefold() == "multiplexed":
        raise InputError(
            "orders: 'multiplexed' is a scheme with codewords of its own, and not a set of orders. "
            "Name it among the `schemes` of `compare` or `simulate`, or as an `overlay` of "
            "`pareto`. To solve it alone, declare its [codewords] and its order in the problem."
        )
    name = choose("orders", orders, dict.fromkeys([*system.orders, *SETS, *ACCESS]))
    if name in system.orders:
        return _union(system, system.orders[name])
    if name in ACCESS:
        return _access(system, name, most)
    if name == "declared":
        if not system.orders:
            raise InputError(
                "orders: the problem declares none. Add a table like [orders.mine], or use 'all'."
            )
        return _union(system, system.orders.values())
    if name in ("paper", "regions"):
        return OrderSet(name, layout, tuple(paper_candidates(system, power_sets=name == "regions")))
    return every_order(layout, name, most)


_recent_set = remembered(_order_set)  # not for a list, which may change


def carrier_set(system: System, orders: Orders) -> OrderSet:
    """It only names the set from which each carrier takes an order of its own."""
    word = orders.value if isinstance(orders, Baseline) else orders
    word = "all" if word is None and not system.orders else word
    name = word.strip().casefold() if isinstance(word, str) else ""
    is_set = orders is Baseline.NOMA or (name in SETS + ACCESS and not find(name, system.orders))
    return OrderSet(name if is_set else "declared", layout_of(system), (Candidate(BY_CARRIER),))


def every_order(layout: Layout, name: str, most: int) -> OrderSet:
    """The set `all` or `joint`."""
    joint = name == "joint"
    _check_searchable(layout, joint)
    listed = _every_order(layout, joint) if count_orders(layout, joint) <= most else None
    return OrderSet(name, layout, listed, is_all=not joint)


def default_set(layout: Layout, most: int, any_powers: bool) -> OrderSet:
    """`all`, and conventional NOMA wherever that could win."""
    chosen = every_order(layout, "all", most)
    perfect = any_powers and not (layout.sic_residual or layout.cic_residual)
    if perfect or not layout.law.is_shannon:  # NOMA's steps are joint ones here
        return chosen
    if not (noma := Conventional(layout)).can_win(any_powers=any_powers):
        return chosen
    if (parts := max(map(len, noma.members.values()))) > limits.JOINT_STEP:
        raise InputError(
            f"orders: here the default search decodes a file's parts jointly too. A file "
            f"has {parts}, and a joint step takes {limits.JOINT_STEP}. Name 'all'."
        )
    more = every_order(noma.layout, "all", most).listed
    if not (chosen.listed and more) or len(chosen.listed) + len(more) > limits.LISTED_ORDERS:
        return OrderSet(WITH_NOMA, layout, None, noma=noma)
    own = (Candidate(noma.own_order(member.order)) for member in more)
    return OrderSet(WITH_NOMA, layout, tuple(dict.fromkeys([*chosen.listed, *own])), noma=noma)


def _conventional(layout: Layout, most: int) -> OrderSet:
    """With beams the users line up, as in SC-SIC. Two codewords on one antenna need no more."""
    if layout.link.is_linear and not (layout.is_degraded and len(layout.codewords) <= 2):
        return every_order(layout, "all", most)
    require_listed("noma", math.factorial(len(layout.signals)), "Leave this scheme out.")
    return OrderSet("noma", layout, line_ups(layout))


def _access(system: System, name: str, most: int) -> OrderSet:
    layout = layout_of(system)
    if _DECLARATIONS[name](system) != system:
        raise InputError(
            f"orders: {name!r} has codewords or receivers of its own here, so it cannot join other "
            "orders in one set. Solve for each in turn, or in `pareto` give it as an overlay."
        )
    if name != "rsma":
        members = sdma(layout) if name == "sdma" else sc_sic(layout)
        return OrderSet(name, layout, tuple(map(Candidate, members)))
    steps = [rsma_steps(layout, user) for user in layout.users]
    count = math.prod(_count_chains(len(needed), len(spared), False) for needed, spared in steps)
    if count > most and len(steps) == 1 and len(steps[0][0]) == len(layout.signals):
        return replace(every_order(layout, "all", most), name=name)  # an uplink
    require_listed(name, count, "Declare its [splits], and the orders to try.")
    chains = [[sum(chain, ()) for chain in _chains(*own, False)] for own in steps]
    if len(steps) == 1:  # to one receiver, the two pieces of a transmitter's only file are alike
        twins = [((c,), (p,)) for c, p in layout.pieces.values() if c in layout.copies]
        chains = [[x for x in chains[0] if all(x.index(c) < x.index(p) for c, p in twins)]]
    return OrderSet(name, layout, _combinations(layout, chains, name))


def _union(system: System, orders: Order | Iterable[Order | str]) -> OrderSet:
    """Some orders, and the members of the sets that are named among them."""
    given = several if isinstance(several := reusable(orders), list) else [orders]
    wrong = InputError(
        f"orders: give the name of a set ({', '.join(SETS + ACCESS)}), an nc.Order, "
        f"or a list of those with 1 to {limits.LISTED_ORDERS:,} orders in all."
    )
    members: list[Candidate] = []
    for item in given:
        if isinstance(item, Order):
            members.append(Candidate(bind(item, layout_of(system))))
        elif isinstance(item, str) and (listed := order_set(system, item).listed):
            members += listed
        else:
            raise wrong
        if len(members) > limits.LISTED_ORDERS:
            raise wrong
    if not members:
        raise wrong
    name = "declared"
    if any(isinstance(item, str) for item in given):
        names = ((item.name or name) if isinstance(item, Order) else str(item) for item in given)
        name = " and ".join(dict.fromkeys(names))
    return OrderSet(name, layout_of(system), tuple(dict.fromkeys(members)))


def _check_searchable(layout: Layout, joint: bool) -> None:
    if joint and not layout.law.is_shannon:
        raise InputError(f"orders: {NO_JOINT_STEPS}")
    remedy = "Declare the orders to try, or use pairing (`noma-cvx pair`)."
    if len(layout.users) > limits.SEARCHED_USERS or (
        len(layout.codewords) > limits.SEARCHED_CODEWORDS
    ):
        raise InputError(
            f"orders: the search takes up to {limits.SEARCHED_USERS} users and "
            f"{limits.SEARCHED_CODEWORDS} codewords, and this problem has {len(layout.users)} "
            f"and {len(layout.codewords)}. {remedy}"
        )
    heard = max(sum(map(len, choices_of(layout, user))) for user in layout.users)
    if joint and heard > limits.JOINT_STEP:
        raise InputError(
            f"orders: 'joint' takes up to {limits.JOINT_STEP} codewords at a user, and this "
            f"problem has {heard}. Use 'all' if you can do without joint steps. {remedy}"
        )


def choices_of(layout: Layout, user: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The codewords that the user must decode, and those that it may."""
    wanted = layout.wanted_codewords(user)
    others = (c.name for c in layout.signals if not c.wanted_by(user) and not c.known_by(user))
    return wanted, tuple(others) if wanted else ()


def count_orders(layout: Layout, joint: bool) -> int:
    """How many orders `all`, or `joint`, holds."""
    return math.prod(
        _count_chains(*map(len, choices_of(layout, user)), joint) for user in layout.users
    )


@lru_cache(maxsize=4096)
def _count_chains(wanted: int, others: int, joint: bool) -> int:
    if not wanted:
        return 1
    return sum(
        math.comb(wanted, w) * math.comb(others, o) * _count_chains(wanted - w, others - o, joint)
        for w in range(wanted + 1)
        for o in range(others + 1)
        if w + o == 1 or (joint and w + o)
    )


def _chains(
    wanted: tuple[T, ...], others: tuple[T, ...], joint: bool
) -> Iterator[tuple[tuple[T, ...], ...]]:
    """Every chain that ends with the step that completes `wanted`."""
    if not wanted:
        yield ()
        return
    for size in range(1, len(wanted) + len(others) + 1 if joint else 2):
        for step in itertools.combinations(wanted + others, size):
            left = (tuple(c for c in group if c not in step) for group in (wanted, others))
            for rest in _chains(next(left), next(left), joint):
                yield (step, *rest)


@lru_cache(maxsize=32)
def _every_order(layout: Layout, joint: bool) -> tuple[Candidate, ...]:
    return _combinations(layout, (_chains(*choices_of(layout, u), joint) for u in layout.users))


def _combinations(
    layout: Layout, chains: Iterable[Iterable[Chain]], name: str | None = None
) -> tuple[Candidate, ...]:
    """Each user with each of its chains. The first of equally good orders wins: the simplest."""
    return tuple(
        Candidate(make_order(dict(zip(layout.users, each, strict=True)), name))
        for each in sorted(itertools.product(*chains), key=complexity)
    )


@lru_cache(maxsize=32)
def line_ups(layout: Layout) -> tuple[Candidate, ...]:
    """The orders in which all users rank the codewords alike, the simplest first."""
    rankings = itertools.permutations(range(len(layout.signals)))
    orders = dict.fromkeys(layered_order(layout, ranking) for ranking in rankings)
    return tuple(map(Candidate, sorted(orders, key=lambda o: complexity(o.steps.values()))))


def complexity(chains: Iterable[Chain]) -> int:
    """Least for few steps, and small ones."""
    return sum(len(step) ** 2 for chain in chains for step in chain)


def likely_orders(layout: Layout, gains: Gains) -> tuple[Order, ...]:
    """Good first guesses for a search: cancel weaker users' codewords, or cancel none."""
    heard = layout.link.gains(layout, gains)[:, layout.columns] @ layout.adding
    wanted = np.array([[c.wanted_by(user) for c in layout.signals] for user in layout.users])
    weakest = np.where(wanted, heard, np.inf).min(axis=0)
    # Among one user's codewords, those that fewest others can cancel from a cache go first.
    cached = [sum(c.known_by(user) for user in layout.users) for c in layout.signals]
    owner = np.where(wanted, heard, np.inf).argmin(axis=0)
    return _likely_orders(layout, tuple(np.lexsort((cached, owner, weakest)).tolist()))


@lru_cache(maxsize=256)
def _likely_orders(layout: Layout, ranking: tuple[int, ...]) -> tuple[Order, ...]:
    alone = {
        user: tuple((c.name,) for k in ranking if (c := layout.signals[k]).wanted_by(user))
        for user in layout.users
    }
    return layered_order(layout, ranking), make_order(alone)


def layered_order(layout: Layout, ranking: tuple[int, ...]) -> Order:
    """Every user goes down one list of the codewords, until it has what it wants."""
    ranked, chains = [layout.signals[k] for k in ranking], {}
    for user in layout.users:
        end = max((k + 1 for k, c in enumerate(ranked) if c.wanted_by(user)), default=0)
        chains[user] = tuple((c.name,) for c in ranked[:end] if not c.known_by(user))
    return make_order(chains)
