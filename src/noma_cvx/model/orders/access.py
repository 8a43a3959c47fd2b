"""The multiple-access schemes of the literature, as declarations: SDMA, SC-SIC and RSMA."""

import itertools
import math
from functools import lru_cache

from noma_cvx.errors import InputError
from noma_cvx.model import limits
from noma_cvx.model.layout import Layout
from noma_cvx.model.names import unused
from noma_cvx.model.orders.binding import bind
from noma_cvx.model.orders.order import Chain, Order, Step, make_order
from noma_cvx.model.system import System, layout_of, unallocated


def sdma(layout: Layout) -> tuple[Order, ...]:
    """Each user decodes what it wants in one step, which no sequence of steps can better."""
    steps = {user: (layout.wanted_codewords(user),) for user in layout.users}
    return (bind(make_order(steps, "sdma"), layout),)


@lru_cache(maxsize=32)
def sc_sic(layout: Layout) -> tuple[Order, ...]:
    """For each line-up of the users, each decodes those before it and then itself.

    With one receiver, as in an uplink, the files line up.
    """
    layers = [layout.wanted_codewords(user) for user in layout.users]
    if len(layout.users) == 1:
        files = dict.fromkeys(part.file for part in layout.parts)
        layers = [tuple(c.name for c in layout.codewords if c.parts[0].file == f) for f in files]
    layers = list(filter(None, layers))
    if math.factorial(len(layers)) > limits.LISTED_ORDERS:
        raise InputError(
            f"orders: 'sc-sic' has {math.factorial(len(layers)):.3g} orders here, and at most "
            f"{limits.LISTED_ORDERS:,} are listed. Use 'all', or declare the orders to try."
        )
    orders = (
        make_order({user: _down_the_line(layout, user, line) for user in layout.users})
        for line in itertools.permutations(layers)
    )
    return tuple(dict.fromkeys(bind(order, layout) for order in orders))


def _down_the_line(layout: Layout, user: str, line: tuple[Step, ...]) -> Chain:
    wanted, chain = set(layout.wanted_codewords(user)), []
    gone = {c.name for c in layout.codewords if c.known_by(user)}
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


def unmixed(system: System) -> System:
    """Nor with a codeword that serves different users with different parts, as SDMA has none."""
    system = unsplit(system)
    mixed = [c.name for c in layout_of(system).codewords if len({p.wanted_by for p in c.parts}) > 1]
    own = {name: members for name, members in system.codewords.items() if name not in mixed}
    return system.replace(unallocated(system), codewords=own, orders=None) if mixed else system


def rate_splitting(system: System) -> System:
    """One layer of rate splitting, and on several transmitters the scheme of Han and Kobayashi.

    Its one order is called "rsma". The system's `[powers]` and `[beams]` stay if they name its
    codewords.
    """
    plain = system.replace(unallocated(system), splits=None, codewords=None, orders=None)
    layout = layout_of(plain)
    taken, splits = {*layout.names, *plain.files}, {}
    common: dict[str, list[str]] = {}
    for part, sender in zip(layout.parts, layout.part_senders, strict=True):
        if not part.known_by:
            splits[part.name] = [unused(part.name + mark, taken) for mark in "cp"]
            taken.update(splits[part.name])
            common.setdefault(layout.transmitters[sender], []).append(splits[part.name][0])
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
        orders={"rsma": make_order(chains)},
    )
    given, names = system.to_dict(), set(layout_of(split).codeword_names)
    tables = {key: given[key] for key in ("powers", "beams") if isinstance(given.get(key), dict)}
    kept = {key: table for key, table in tables.items() if set(table) == names}
    return split.replace(kept) if kept else split
