"""Conventional NOMA, as a declaration that is derived from a cache-aided one."""

from dataclasses import dataclass

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.model.demands import part_weights
from noma_cvx.model.layout import lacked_shares, marked
from noma_cvx.model.names import find, unused
from noma_cvx.model.orders.catalogue import has_two_user_form
from noma_cvx.model.orders.order import Order
from noma_cvx.model.system import System, derived, layout_of, min_rates_of, unallocated


def plain_noma(system: System, *, cache: bool, reads: str | None = None) -> System:
    """Conventional NOMA, where a cache only shortens its owner's files, or is absent.

    With two users either may cancel the other's signal, so the declaration serves any channel.
    With more, no order is declared, and the best one is searched. The weights carry over if an
    objective `reads` them.
    """
    data = system.to_dict()
    pieces = _pieces(system, cache)
    data["files"] = {piece.name: piece.bits for piece in pieces}
    data["min_rates"] = {piece.name: piece.min_rate for piece in pieces if system.min_rates}
    for name, user in data["users"].items():
        user.pop("cache", None)
        user["wants"] = [piece.name for piece in pieces if name in piece.wanted_by]
    for sender in data.get("transmitters", {}).values():
        sender["sends"] = [piece.name for piece in pieces if piece.file in sender["sends"]]
    data |= dict.fromkeys(("orders", "codewords", "weights", "mds_overhead")) | unallocated(system)
    if reads in ("weights", "prices"):
        data["weights"] = {piece.name: _weight(system, piece, reads) for piece in pieces}
    if has_two_user_form(system):
        (i, a), (j, b) = ((name, user.wants[0]) for name, user in system.users.items())
        data["orders"] = {
            "first cancels": Order({i: f"{b} -> {a}", j: b}),
            "second cancels": Order({i: a, j: f"{a} -> {b}"}),
        }
    return derived(data)


@dataclass(frozen=True)
class _Piece:
    """What conventional NOMA sends as a file."""

    name: str
    file: str
    wanted_by: frozenset[str]
    bits: float
    min_rate: float


def _weight(system: System, piece: _Piece, reads: str) -> float:
    own = [
        (part.file, part.wanted_by) == (piece.file, piece.wanted_by)
        for part in layout_of(system).parts
    ]
    weights = part_weights(system, shared=reads == "weights")[np.array(own, bool)]
    if reads == "weights":
        return float(weights.sum())
    if len(set(weights)) > 1:
        raise InputError(
            f"NOMA sends the parts of {piece.file} as one, so they need one weight. Weigh by file."
        )
    return float(weights.max(initial=0.0))


def _pieces(system: System, cache: bool) -> list[_Piece]:
    """Each file, cut only where those who want it lack different stretches of it."""
    layout, pieces, taken = layout_of(system), [], set(system.files)
    least = dict(zip(layout.parts, min_rates_of(system), strict=True))
    by_file = {find(name, system.files): rate for name, rate in system.min_rates.items()}
    for file, size in system.files.items():
        asking = frozenset(name for name, user in system.users.items() if file in user.wants)
        parts = [part for part in layout.parts if part.file == file]
        if not cache:  # a minimum holds even where the caches would leave nothing to send
            rate = by_file.get(file, sum(least[part] for part in parts))
            pieces.append(_Piece(file, file, asking, size, float(rate)))
            continue
        # From their caches alone, so that other users' caches do not even round the sizes.
        names = [name for name in system.users if name in asking]
        lacked = lacked_shares(file, [system.users[u] for u in names], system.mds_overhead)
        sizes = {asking.difference(marked(h, names)): share * size for h, share in lacked if parts}
        # Those who hold it all are left wanting an empty piece.
        if (holding := asking.difference(*sizes)) or not sizes:
            sizes[holding] = 0.0
        for k, (users, bits) in enumerate(sizes.items()):
            name = unused(file, taken) if k else file
            taken.add(name)
            rate = sum(least[part] for part in parts if part.wanted_by == users)
            pieces.append(_Piece(name, file, users, bits, float(rate)))
    return pieces
