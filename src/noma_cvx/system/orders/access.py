"""The multiple-access schemes of the literature, as declarations: SDMA, SC-SIC and RSMA."""

import itertools
import math
from decimal import Decimal
from functools import lru_cache

from noma_cvx.errors import InputError
from noma_cvx.support import limits
from noma_cvx.support.frozen import remembered
from noma_cvx.system.declaration.names import unused
from noma_cvx.system.declaration.system import System, layout_of, unallocated
from noma_cvx.system.orders.binding import bind
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, Order, Step, make_order


def _by_transmitter(layout: Layout, names: Step) -> Chain:
    """One step for each transmitter, or set of them, that sends some of these codewords."""
    senders = {
        signal: (*layout.senders[own],)
        for signal, own in zip(layout.copies, layout.adding.T > 0, strict=True)
    }
    each = sorted({senders[name] for name in names})
    return tuple(tuple(name for name in names if senders[name] == own) for own in each)


def sdma(layout: Layout) -> tuple[Order, ...]:
    """Each user decodes what it wants from one transmitter in one step."""
    steps = {u: _by_transmitter(layout, layout.wanted_codewords(u)) for u in layout.users}
    return (bind(make_order(steps, "sdma"), layout),)


@remembered
def uncancelled(system: System) -> System:
    """For SDMA, which cancels nothing: a step that follows another hears all of it."""
    layout = layout_of(system := without_mixed_codewords(system))
    several = any(
        len(_by_transmitter(layout, layout.wanted_codewords(u))) > 1 for u in layout.users
    )
    return system.replace(sic_residual=1) if several and system.sic_residual < 1 else system


def require_listed(name: str, count: int, remedy: str) -> None:
    """Refuse a set that has no search of its own, and is too large to list."""
    if count > limits.LISTED_ORDERS:
        raise InputError(
            f"orders: {name!r} has {Decimal(count):.3g} orders here, and at most "
            f"{limits.LISTED_ORDERS:,} are listed. {remedy}"
        )


@lru_cache(maxsize=32)
def sc_sic(layout: Layout) -> tuple[Order, ...]:
    """For each line-up of the users, each decodes those before it and then itself.

    With one receiver, as in an uplink, the files line up. A joint step would pay no residual, so
    under one a user's transmitters line up too.
    """
    layers = [layout.wanted_codewords(user) for user in layout.users]
    if len(layout.users) == 1:
        files = dict.fromkeys(part.file for part in layout.parts)
        layers = [tuple(c.name for c in layout.signals if c.parts[0].file == f) for f in files]
    steps = [
        _by_transmitter(layout, layer) if layout.sic_residual else (layer,)
        for layer in filter(None, layers)
    ]
    count = math.prod(math.factorial(len(each)) for each in (steps, *steps))
    require_listed("sc-sic", count, "Use 'all', or declare the orders to try.")
    lines = (
        sum(line, ())
        for users in itertools.permutations(steps)
        for line in itertools.product(*map(itertools.permutations, users))
    )
    orders = (make_order({u: _down_the_line(layout, u, x) for u in layout.users}) for x in lines)
    return tuple(dict.fromkeys(bind(order, layout) for order in orders))


def _down_the_line(layout: Layout, user: str, line: tuple[Step, ...]) -> Chain:
    wanted, chain = set(layout.wanted_codewords(user)), []
    gone = {c.name for c in layout.signals if c.known_by(user)}
    for layer in line:
        if not wanted <= gone:
            chain.append(tuple(name for name in layer if name not in gone))
            gone.update(layer)
    return tuple(filter(None, chain))


def unsplit(system: System) -> System:
    """The system without `[splits]`, and without what names its pieces. Baselines start here."""
    if not system.splits:
        return system
    layout = layout_of(system)
    pieces = {name.casefold() for each in layout.pieces.values() for name in each}
    codewords = {
        name: members
        for name, members in system.codewords.items()
        if not pieces & {member.casefold() for member in members}
    }
    return system.replace(unallocated(system), splits=None, codewords=codewords, orders=None)


@remembered
def without_mixed_codewords(system: System) -> System:
    """Nor with a codeword that serves different users with different parts, as SDMA has none."""
    system = unsplit(system)
    mixed = [c.name for c in layout_of(system).signals if len({p.wanted_by for p in c.parts}) > 1]
    own = {name: members for name, members in system.codewords.items() if name not in mixed}
    return system.replace(unallocated(system), codewords=own, orders=None) if mixed else system


def ungrouped(system: System) -> System:
    """With every part on a codeword of its own, and with no orders."""
    return system.replace(unallocated(system), splits=None, codewords=None, orders=None)


@remembered
def rate_splitting(system: System) -> System:
    """One layer of rate splitting, and on several transmitters the scheme of Han and Kobayashi.

    Its one order is called "rsma". Where that would decode several transmitters jointly, and so
    escape a residual, it declares none: see `rsma_steps`. The system's `[powers]` and `[beams]`
    stay if they name its codewords.
    """
    plain = ungrouped(system)
    layout = layout_of(plain)
    taken, splits = {*layout.names, *plain.files}, {}
    common: dict[str, list[str]] = {}
    for part, sources in zip(layout.parts, layout.sources, strict=True):
        if not part.known_by:
            splits[part.name] = [unused(part.name + mark, taken) for mark in "cp"]
            taken.update(splits[part.name])
            common.setdefault(
                "_".join(itertools.compress(layout.transmitters, sources)), []
            ).append(splits[part.name][0])
    several = len(layout.transmitters) > 1
    carriers = {
        pieces[0] if len(pieces) == 1 else unused("common" + f"_{sender}" * several, taken): pieces
        for sender, pieces in common.items()
    }
    chains = {}
    for user in layout.users:
        private = tuple(splits.get(name, [name])[-1] for name in layout.wanted_codewords(user))
        steps = [(*carriers, *private)] if several else [tuple(carriers), private]
        chains[user] = tuple(filter(None, steps)) if private else ()
    split = plain.replace(
        splits=splits,
        codewords={name: pieces for name, pieces in carriers.items() if len(pieces) > 1},
        orders=None if several and system.sic_residual else {"rsma": make_order(chains)},
    )
    given, names = system.to_dict(), set(layout_of(split).codeword_names)
    tables = {key: given[key] for key in ("powers", "beams") if isinstance(given.get(key), dict)}
    kept = {key: table for key, table in tables.items() if set(table) == names}
    return split.replace(kept) if kept else split


def rsma_steps(layout: Layout, user: str) -> tuple[Chain, Chain]:
    """In a layout of `rate_splitting`: the steps that the user must take, and those that it may.

    Among three or more users each decodes every common codeword, as it does without a residual.
    If one could skip some, a small residual would raise the optimum.
    """
    firsts = {pieces[0] for pieces in layout.pieces.values()}
    common = [c.name for c in layout.signals if c.parts[0].name in firsts]
    wanted, few = layout.wanted_codewords(user), layout.wanted.any(axis=1).sum() <= 2
    if not wanted:
        return (), ()
    private = _by_transmitter(layout, tuple(name for name in wanted if name not in common))
    spared = [name for name in common if few and name not in wanted]
    needed = tuple((name,) for name in common if name not in spared)
    return needed + private, tuple((name,) for name in spared)
