"""Whether the limits leave out someone who needs a rate. No price would show that."""

import numpy as np

from noma_cvx.links.carriers import Carriers
from noma_cvx.support.frozen import Floats, Gains
from noma_cvx.system.orders.carriers import members_of
from noma_cvx.system.orders.layout import Layout


def left_out(layout: Layout, gains: Gains, rows: Floats) -> np.ndarray:
    """On which channels some row of parts can get no rate, as its members cannot all be placed."""
    link, members = layout.link, members_of(layout).parts
    assert isinstance(link, Carriers)
    marks = 1.0 * (rows > 0)
    needed = (members @ marks.T == marks.sum(axis=1)).any(axis=1)
    room = link.users_per_carrier or len(members)
    if needed.sum() > room * link.count or not needed.any():
        return np.full(len(gains), needed.any())
    heard = link.each.strengths(np.moveaxis(link.apart(gains), 0, 1)) > 0
    heard = heard[..., : len(layout.transmitters)]
    missed = np.zeros(len(gains), bool)
    for k in np.flatnonzero(~heard.all(axis=(1, 2, 3))):
        from scipy.sparse import csgraph, csr_array

        reaches = (heard[k][..., layout.part_senders] >= layout.wanted).all(axis=1)
        fits = np.repeat(members[needed] @ reaches.T > 0, min(room, needed.sum()), axis=1)
        missed[k] = (csgraph.maximum_bipartite_matching(csr_array(fits), "column") < 0).any()
    return missed


def why_left_out(layout: Layout, gains: Gains, rows: Floats) -> str:
    """For one channel. It is empty if nobody is."""
    link, kind = layout.link, members_of(layout).kind
    assert isinstance(link, Carriers)
    if not left_out(layout, gains[None], rows)[0]:
        return ""
    if not link.users_per_carrier:
        return f"Some {kind} is blocked on every carrier."
    return (
        f"Some {kind} is left out: {link.count} carrier(s) with users_per_carrier = "
        f"{link.users_per_carrier} have no place for every one."
    )
