"""From the name of a set of orders to its members."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from noma_cvx.errors import InputError, choose, warn
from noma_cvx.model import limits
from noma_cvx.model.frozen import Floats
from noma_cvx.model.layout import Layout
from noma_cvx.model.names import find
from noma_cvx.model.orders.access import rate_splitting, sc_sic, sdma, unmixed
from noma_cvx.model.orders.binding import bind
from noma_cvx.model.orders.catalogue import Candidate, paper_candidates
from noma_cvx.model.orders.order import Chain, Order, make_order
from noma_cvx.model.system import System, layout_of, require_system

SETS = ("declared", "all", "joint", "paper", "regions")
ACCESS = ("sdma", "sc-sic", "rsma")  # these give way to a declared order of the same name

Orders = str | Order | Iterable[Order | str] | None


@dataclass(frozen=True)
class OrderSet:
    """A set of orders. `listed` is None where there are too many, and a search takes over."""

    name: str
    listed: tuple[Candidate, ...] | None
    is_all: bool = False  # a list can borrow that name from a declared order

    @property
    def title(self) -> str:
        """The set's name, or that of its only declared order."""
        only = self.name == "declared" and self.listed and len(self.listed) == 1 and self.listed[0]
        return (only and only.order.name) or self.name


def held(orders: Orders) -> Orders:
    """`orders` in a form that can be read again, which a generator cannot."""
    single = isinstance(orders, str | Mapping) or not isinstance(orders, Iterable)
    return orders if single else list(itertools.islice(orders, limits.LISTED_ORDERS + 1))  # type: ignore[arg-type]


def as_declared(system: System, orders: Orders) -> tuple[System, Orders]:
    """The declaration that `orders` is shorthand for: `rsma` splits, and its rivals never do."""
    require_system(system)
    orders = held(orders)
    words = orders.split(",") if isinstance(orders, str) and orders not in system.orders else orders
    names = {_access_named(system, w) for w in (words if isinstance(words, list) else [words])}
    if names == {"rsma"}:
        return rate_splitting(system), "rsma"
    if names and names <= {"sdma", "sc-sic"}:
        return unmixed(system), orders
    return system, orders


def _access_named(system: System, word: object) -> str | None:
    if isinstance(word, Order) and word.name == "rsma" and "rsma" not in system.orders:
        with suppress(InputError):  # it may be a result's order, which needs its splits back
            split = rate_splitting(system)
            return "rsma" if word == bind(split.orders["rsma"], layout_of(split)) else None
    name = word.strip().casefold() if isinstance(word, str) else None
    return name if name in ACCESS and name not in map(str.casefold, system.orders) else None


def order_set(system: System, orders: Orders, most: int = limits.LISTED_ORDERS) -> OrderSet:
    """The orders that `orders` means, listed unless `all` or `joint` has more than `most`."""
    layout = layout_of(system)
    if orders is None:
        return (
            _union(system, system.orders.values()) if system.orders else _every(layout, "all", most)
        )
    if not isinstance(orders, str):
        return _union(system, orders)
    if "," in orders and orders not in system.orders:
        return _union(system, map(str.strip, orders.split(",")))
    if orders in system.orders and orders not in SETS:
        return _union(system, system.orders[orders])
    if orders.strip().casefold() == "multiplexed" and not find(orders.strip(), system.orders):
        raise InputError(
            "orders: 'multiplexed' is a scheme with codewords of its own, and not a set of orders. "
            "Name it among the `schemes` of `compare` or `simulate`, or as an `overlay` of "
            "`pareto`. To solve it alone, declare its [codewords] and its order in the problem."
        )
    name = choose("orders", orders, dict.fromkeys([*SETS, *system.orders, *ACCESS]))
    if _access_named(system, name):
        if name == "rsma" or unmixed(system) is not system:
            raise InputError(
                f"orders: {name!r} has codewords of its own here, so it cannot join other orders "
                "in one set. Solve for each in turn, or in `pareto` give it as an overlay."
            )
        members = sdma(layout) if name == "sdma" else sc_sic(layout)
        return OrderSet(name, tuple(map(Candidate, members)))
    if name not in SETS:
        return _union(system, system.orders[name])
    for namesake in (order for order in system.orders if order.casefold() == name):
        warn_if_a_set(namesake, "the set")
    if name == "declared":
        if not system.orders:
            raise InputError(
                "orders: the problem declares none. Add a table like [orders.mine], or use 'all'."
            )
        return _union(system, system.orders.values())
    if name in ("paper", "regions"):
        return OrderSet(name, tuple(paper_candidates(system, power_sets=name == "regions")))
    return _every(layout, name, most)


def warn_if_a_set(name: str, meant: str) -> None:
    """A declared order may share its name with a set, and verbs differ in which they take."""
    if name.casefold() in SETS:
        warn(
            f"orders.{name}: a built-in set has this name too, and here it means {meant}. "
            "Rename the order."
        )


def _every(layout: Layout, name: str, most: int) -> OrderSet:
    joint = name == "joint"
    _check_searchable(layout, joint)
    listed = _every_order(layout, joint) if count_orders(layout, joint) <= most else None
    return OrderSet(name, listed, is_all=not joint)


def _union(system: System, orders: Order | Iterable[Order | str]) -> OrderSet:
    """Some orders, and the members of the sets that are named among them."""
    single = isinstance(orders, Mapping) or not isinstance(orders, Iterable)
    given = [orders] if single else list(itertools.islice(orders, limits.LISTED_ORDERS + 1))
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
    return OrderSet(name, tuple(dict.fromkeys(members)))


def _check_searchable(layout: Layout, joint: bool) -> None:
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
    others = (c.name for c in layout.codewords if not c.wanted_by(user) and not c.known_by(user))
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


def _chains(wanted: tuple[str, ...], others: tuple[str, ...], joint: bool) -> Iterator[Chain]:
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
    per_user = [list(_chains(*choices_of(layout, user), joint)) for user in layout.users]
    # The first of several equally good orders wins, so put the simplest first.
    combinations = sorted(itertools.product(*per_user), key=complexity)
    return tuple(
        Candidate(make_order(dict(zip(layout.users, chains, strict=True))))
        for chains in combinations
    )


def complexity(chains: Iterable[Chain]) -> int:
    """Least for few steps, and small ones."""
    return sum(len(step) ** 2 for chain in chains for step in chain)


def likely_orders(layout: Layout, gains: Floats) -> tuple[Order, ...]:
    """Good first guesses for a search: cancel weaker users' codewords, or cancel none."""
    heard = gains[:, layout.senders]
    wanted = np.array([[c.wanted_by(user) for c in layout.codewords] for user in layout.users])
    weakest = np.where(wanted, heard, np.inf).min(axis=0)
    # Among one user's codewords, those that fewest others can cancel from a cache go first.
    cached = [sum(c.known_by(user) for user in layout.users) for c in layout.codewords]
    owner = np.where(wanted, heard, np.inf).argmin(axis=0)
    return _likely_orders(layout, tuple(np.lexsort((cached, owner, weakest)).tolist()))


@lru_cache(maxsize=256)
def _likely_orders(layout: Layout, ranking: tuple[int, ...]) -> tuple[Order, ...]:
    alone = {
        user: tuple((c.name,) for k in ranking if (c := layout.codewords[k]).wanted_by(user))
        for user in layout.users
    }
    return layered_order(layout, ranking), make_order(alone)


def layered_order(layout: Layout, ranking: tuple[int, ...]) -> Order:
    """Every user goes down one list of the codewords, until it has what it wants."""
    ranked, chains = [layout.codewords[k] for k in ranking], {}
    for user in layout.users:
        end = max((k + 1 for k, c in enumerate(ranked) if c.wanted_by(user)), default=0)
        chains[user] = tuple((c.name,) for c in ranked[:end] if not c.known_by(user))
    return make_order(chains)
