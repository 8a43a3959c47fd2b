"""What a user has settled of its chain, and rows that hold however it settles the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain
from noma_cvx.system.rule.rows import Row, rows_of_chain

_EVERY_SUBSET = 6  # codewords; of more, only single ones and all together get a row


@dataclass(frozen=True)
class Partial:
    """Its first steps, what it decodes `later` in some way, and what is still `undecided`."""

    user: str
    first: Chain
    later: tuple[str, ...]
    undecided: tuple[str, ...]
    joint: bool

    @property
    def chain(self) -> Chain | None:
        """The one chain that is left, if that is so. A joint step betters any sequence of steps."""
        settled = not self.undecided and (self.joint or len(self.later) <= 1)
        return (*self.first, *filter(None, [self.later])) if settled else None

    def rows(self, layout: Layout) -> Iterator[Row]:
        """The later codewords as one joint step, which hears the undecided ones as cancelled."""
        yield from rows_of_chain(self.user, self.first, layout)
        residual, later = 0.0 if self.joint else layout.sic_residual, self.later
        eased, few = {*later, *self.undecided}, len(later) <= _EVERY_SUBSET
        for step in [later] if few else [*((name,) for name in later), later]:
            for row in rows_of_chain(self.user, (*self.first, step), layout, subsets=few):
                if row.step > len(self.first):
                    heard = dict(row.noise) | dict.fromkeys(eased - {*row.signal}, residual)
                    yield replace(row, noise=tuple(sorted(x for x in heard.items() if x[1])))

    def children(self, layout: Layout, loudest: str) -> list["Partial"]:
        """Split on whether it decodes the `loudest` undecided codeword, or on its next step."""
        if self.undecided:
            never = replace(self, undecided=tuple(c for c in self.undecided if c != loudest))
            return [never, replace(never, later=(*self.later, loudest))]
        wanted = [
            c.name for c in layout.codewords if c.name in self.later and c.wanted_by(self.user)
        ]
        return [
            replace(self, first=(*self.first, (c,)), later=tuple(x for x in self.later if x != c))
            for c in self.later
            if wanted != [c]  # a chain ends with its last wanted codeword
        ]
