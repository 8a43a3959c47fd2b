"""Transmitters that send some codewords coherently, as one array in which each keeps its budget.

Each set that does so is one more transmitter, after the declared ones. It has their antennas side
by side, and the sum of their budgets.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import Covariances, energy
from noma_cvx.links.link import Symbol
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals

if TYPE_CHECKING:
    from noma_cvx.system.orders.layout import Layout


@dataclass(frozen=True)
class Coherent(Covariances):
    """The `members` of each transmitter, which for a declared one is itself."""

    members: tuple[tuple[int, ...], ...]
    antennas: tuple[int, ...]
    budgets: tuple[float, ...]

    key, lacks = "coherent", "transmitters that do not share a beam"
    has_limits = True

    def _arrays(self, sender: int) -> Iterator[tuple[int, slice]]:
        """Each member of a set, and where its antennas are. A declared transmitter has none."""
        start = 0
        for t in self.members[sender] if len(self.members[sender]) > 1 else ():
            yield t, slice(start, start := start + self.antennas[t])

    def completed(self, channel: Gains) -> Gains:
        for sender in range(len(self.members)):
            for t, at in self._arrays(sender):
                channel[..., sender, at] = channel[..., t, : self.antennas[t]]
        return channel

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        vectors = super().fixed(means, rays, antennas)
        # A gain leaves its phase open, on which the sum of the signals depends.
        vectors[[ray is None for ray in rays], :, 0] *= np.nan
        return self.completed(vectors)

    def widths(self, layout: Layout) -> Ints:
        return super().widths(layout) * [len(each) == 1 for each in self.members]

    def shares(self, layout: Layout, sent: Signals) -> Iterator[tuple[str, int, Floats]]:
        for k, sender in enumerate(layout.senders):
            for t, at in self._arrays(sender):
                yield layout.codeword_names[k], t, energy(sent[..., k, at, :], (-2, -1))

    def spent(self, layout: Layout, sent: Signals) -> Floats:
        watts = super().spent(layout, sent)
        for _, t, share in self.shares(layout, sent):
            watts[..., t] += share
        return watts

    def overspent(self, layout: Layout, sent: Signals, budgets: Floats) -> Floats:
        shares = self.spent(layout, sent) / budgets
        return np.array([max(*shares[[t, *self.members[t]]], 1.0) for t in layout.senders])

    def limits(self, layout: Layout, powers: Any, budgets: Sequence[Any]) -> list[Any]:
        import cvxpy as cp

        spent: dict[int, Any] = {}
        for name, sender in zip(layout.codeword_names, layout.senders, strict=True):
            own = [
                (t, cp.real(cp.trace(powers.covariances[name][at, at])))
                for t, at in self._arrays(sender)
            ]
            for t, watts in own or [(sender, powers[name])]:
                spent[t] = spent.get(t, 0) + watts
        return [watts <= budgets[t] for t, watts in spent.items()]

    def divided(self, sender: int, name: str | float, beam: Complexes) -> Complexes:
        """Each member aims by itself, with the share that its budget has."""
        for t, at in self._arrays(sender):
            if name != "mrt":
                raise InputError('beams: a coherent codeword takes "mrt", or a vector.')
            length = np.sqrt(energy(beam[:, at], (1, 2)) / self.budgets[t])[:, None, None]
            beam[:, at] = np.where(
                length > 0,
                beam[:, at] / (length + 1e-300),
                (self.budgets[t] / self.antennas[t]) ** 0.5,
            )
        return beam

    def slot_snrs(self, layout: Layout, channel: Gains, watts: Floats) -> Floats:
        """The amplitudes add, as each member aims at the user."""
        amplitudes = np.sqrt(energy(channel) * watts)
        snrs = [amplitudes[..., self.members[t]].sum(axis=-1) ** 2 for t in layout.part_senders]
        return np.stack(snrs, axis=-1) + 0 * self.slot_gains(layout, channel)

    def pooled_fades(self, layout: Layout) -> int:
        return 1  # a user may hear only one member

    def legend(self, layout: Layout) -> str:
        return (
            super().legend(layout) + " p[codeword, transmitter] is the trace of that one's block."
        )

    def budget_text(self, layout: Layout, symbol: Symbol, transmitter: str) -> list[str]:
        shares = self.shares(layout, self.silence(layout))
        own = [
            symbol("p", c, transmitter)
            for c, t, _ in shares
            if layout.transmitters[t] == transmitter
        ]
        return super().budget_text(layout, symbol, transmitter) + own
