"""Conventional NOMA: each file on one codeword, and caches that only shorten their owners' files.

It keeps a system's parts, and so their demands. Its orders are also orders of the system's own
codewords, with a joint step for each of its codewords.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.declaration.names import unused
from noma_cvx.system.orders.layout import Codeword, Layout
from noma_cvx.system.orders.order import Chain, NoCache, Order, make_order


@dataclass(frozen=True, eq=False)
class Conventional:
    """The codewords of `own`, merged wherever they carry one file to the same users."""

    own: Layout

    @cached_property
    def members(self) -> dict[str, tuple[Codeword, ...]]:
        """The own codewords that each merged one stands for."""
        groups: dict[Hashable, list[Codeword]] = {}
        for codeword in self.own.signals:
            carried = frozenset((part.file, part.wanted_by) for part in codeword.parts)
            groups.setdefault(carried, []).append(codeword)
        members: dict[str, tuple[Codeword, ...]] = {}
        for group in groups.values():
            members[unused(group[0].parts[0].file, members)] = tuple(group)
        return members

    @cached_property
    def layout(self) -> Layout:
        """The merged codewords, which no cache cancels."""
        parts = {part: replace(part, known_by=frozenset()) for part in self.own.parts}
        codewords = tuple(
            Codeword(
                name + copy.name.removeprefix(group[0].name),
                tuple(parts[p] for c in group for p in c.parts),
                copy.transmitter,
                name * bool(copy.joint),
            )
            for name, group in self.members.items()
            for copy in self.own.codewords
            if copy.signal == group[0].name
        )
        names = FrozenMap({name: name for name in self.members})
        return replace(self.own, parts=tuple(parts.values()), codewords=codewords, names=names)

    @cached_property
    def marks(self) -> Floats:
        """Own signals by merged ones."""
        return np.array([[c in g for g in self.members.values()] for c in self.own.signals], float)

    def can_win(self, *, any_powers: bool) -> bool:
        """Whether it can beat every order of single steps.

        With perfect cancellation and `any_powers` it cannot, as its codewords can be sent in
        layers. Given or constrained powers may not suit the layers, a residual is paid on each,
        and a cache may leave more of one than decoding does.
        """
        layered = any(
            len(group) > 1
            and len({p.whole if p.free else p.name for c in group for p in c.parts}) > 1
            for group in self.members.values()
        )
        cached = any(part.known_by for part in self.own.parts)
        costly = self.own.sic_residual or not any_powers
        return bool((costly and layered) or (self.own.cic_residual and cached))

    def own_chain(self, user: str, chain: Chain) -> Chain:
        """A chain of merged codewords, in the own ones."""
        steps = tuple(tuple(c.name for name in step for c in self.members[name]) for step in chain)
        return NoCache(steps) if steps and self.own.holds_any(user) else steps

    def own_order(self, order: Order) -> Order:
        """The same for every user."""
        return make_order({u: self.own_chain(u, c) for u, c in order.steps.items()})

    def own_powers(self, powers: Floats, rates: Floats) -> Floats:
        """Rows of merged powers, shared out by rate. As C is concave, every subset then decodes."""
        carried = [[part in c.parts for c in self.own.codewords] for part in self.own.parts]
        loads = np.maximum(rates @ np.array(carried, float), 1e-300)
        return powers @ self.marks.T * (loads / (loads @ self.marks @ self.marks.T))
