"""A solver chooses the covariances.

Slot 0 of the levels holds each codeword's power, trace Q. Slot 1 + k holds uᴴQu, where u is user
k's channel at unit length.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import energy
from noma_cvx.modelling.covariances import SOLVERS, fits, ranks, span_refusal
from noma_cvx.modelling.covariances.constraints import CovarianceConstraints
from noma_cvx.modelling.covariances.frames import Frames
from noma_cvx.modelling.covariances.rows import LevelRows
from noma_cvx.modelling.covariances.span import Span
from noma_cvx.modelling.inequalities import Cut
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Complexes, Floats, Ints


class CovarianceSpace(Space):
    """It keeps to the span of the channels, unless the constraints reach the antennas."""

    constraints_type, solvers = CovarianceConstraints, SOLVERS
    user: CovarianceConstraints | None
    _span: Span | None = None
    _spare = _whole = False

    def widen(self, *, constrained: bool, entries: bool) -> None:
        super().widen(constrained=constrained, entries=entries)
        self._spare, self._whole = True, entries  # a floor under a power may waste some

    @property
    def slots(self) -> Ints:
        return 1 + np.arange(len(self.layout.users))

    def span(self, channel: Complexes) -> Span:
        """The last is kept, as a search asks about one channel many times."""
        if self._span is None or not np.array_equal(self._span.gains, channel):
            user, spare = self.user, self._spare or self.constrained
            whole, limits = (bool(user.entries), user.limits) if user else (self._whole, None)
            self._span = Span(self.layout, channel.copy(), spare=spare, whole=whole, limits=limits)
        return self._span

    def fits(self, rows: int, *, relaxed: bool = False) -> bool:
        rows = max(rows, len(self.slots)) + len(self.form.rhs)
        return fits(self.layout, rows, whole=bool(self.user and self.user.entries), relaxed=relaxed)

    def rows(self, order: int, channel: Complexes, rates: Floats, padding: float = 0) -> LevelRows:
        rows = super().rows(order, channel, rates, padding)
        return LevelRows(**vars(rows), span=self.span(channel))

    def variables(self, channel: Complexes, tops: Floats) -> Frames:
        if refusal := span_refusal(self.layout):
            raise InputError(refusal)
        return Frames(self, self.span(channel), tops)

    def simpler(self, channel: Complexes, sent: Complexes) -> Iterator[Complexes]:
        span, energies = self.span(channel), energy(sent, 1)
        decoders = self.rows(0, channel, np.ones(len(self.layout.parts))).decoders
        loud = energies > ranks.NOISE * energies.max(axis=1, keepdims=True)
        factors = span.inward(sent * loud[:, None])
        for fewer in ranks.candidates(span, factors, decoders, constrained=self.constrained):
            yield ranks.on_antennas(span, fewer, self.budgets)

    def cut(self, duals: Floats) -> Cut:
        return self.user.cut(duals, self._ranges) if self.user and len(duals) else Cut()

    @cached_property
    def _ranges(self) -> Floats:
        assert self.user
        return self.user.ranges(self.budgets[self.layout.senders])

    def within(self, beams: Complexes, extras: Floats) -> Complexes | None:
        """The beams, or slightly quieter ones, if all the user's constraints hold there."""
        return self.user.within(beams, extras) if self.user else beams
