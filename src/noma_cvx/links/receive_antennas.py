"""Users with several antennas. Each codeword arrives as a vector, and a row is a log det.

A link's entries are a matrix, row after row, with the `h` of one receive antenna in each row.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import VectorLink, directions, energy
from noma_cvx.links.fixed_beams import FixedBeams
from noma_cvx.links.link import Aims, Symbol
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals

if TYPE_CHECKING:
    from noma_cvx.system.orders.layout import Codeword, Layout


@dataclass(frozen=True)
class ReceiveAntennas(VectorLink):
    """In place of gains it gives arrivals: users by codewords by antennas, for one √W."""

    counts: tuple[int, ...]  # of each user
    fixed_beams: FixedBeams | None

    key, lacks, combines = "users.*.antennas", "users with one antenna", True

    @property
    def has_own_gains(self) -> bool:
        return bool(self.fixed_beams)

    def _aims(self, layout: Layout) -> Aims:
        if self.fixed_beams:
            return self.fixed_beams.aims(layout)
        if max(layout.antennas) > 1:
            raise InputError(
                "fixed_beams: with antennas at both ends, the beams must be fixed. Add "
                'fixed_beams = "mrt" at the top, or give an optimiser beams= or --beams.'
            )
        return [np.ones((1, 1), complex)] * len(layout.codewords)

    def _matrices(self, layout: Layout, channel: Gains) -> Complexes:
        """Users by transmitters by receive antennas by transmit antennas."""
        matrices = np.zeros((*channel.shape[:-1], max(self.counts), max(layout.antennas)), complex)
        for t, n in enumerate(layout.antennas):
            entries = channel[..., t, : max(self.counts) * n]
            matrices[..., t, :, :n] = entries.reshape(*entries.shape[:-1], max(self.counts), n)
        return matrices

    def _directions(self, layout: Layout, matrices: Complexes, aims: Aims) -> Complexes:
        """A named beam sees each user as its strongest mode."""
        if all(isinstance(aim, np.ndarray) for aim in aims):
            return directions(layout, matrices[..., 0, :], aims)
        _, sizes, modes = np.linalg.svd(matrices, full_matrices=False)
        return directions(layout, sizes[..., :1] * modes[..., 0, :], aims)

    def steered_gains(self, layout: Layout, channel: Gains, beams: Aims) -> Gains:
        matrices = self._matrices(layout, channel)
        aims = self._directions(layout, matrices, beams or self._aims(layout))
        if aims.shape[-1] > 1:
            raise InputError("beams: with receive antennas, give each codeword one vector.")
        return (matrices[..., layout.senders, :, :].conj() @ aims[..., None, :, :, :])[..., 0]

    def per_watt(self, layout: Layout, channel: Gains, sent: Signals) -> tuple[Gains, Floats]:
        return self.steered_gains(layout, channel, ()), sent

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return energy(self.steered_gains(layout, channel, ()))

    def slot_gains(self, layout: Layout, channel: Gains) -> Floats:
        own, aims = layout.part_by_part, FixedBeams.alone(layout, self._aims(layout))
        return energy(self.steered_gains(own, channel, aims))

    def aimed(
        self, layout: Layout, channel: Gains, sent: Signals
    ) -> Iterable[tuple[str, Complexes]]:
        if not (self.fixed_beams and layout.codewords):
            return ()
        aims = self._directions(layout, self._matrices(layout, channel), self._aims(layout))
        return self.unpadded(layout, aims * np.sqrt(sent)[..., None, None])

    def baselines(self, *, cached: bool) -> set[str]:
        return super().baselines(cached=cached) | {"sdma"}

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        vectors = np.zeros((*means.shape, max(self.counts) * antennas.max()), complex)
        for k, count in enumerate(self.counts):
            own = super().fixed(means[k, None], rays[k : k + 1], antennas * count)[0]
            vectors[k, :, : own.shape[-1]] = own
        return vectors

    def widths(self, layout: Layout) -> Ints:
        return np.outer(self.counts, layout.antennas)

    def pooled_fades(self, layout: Layout) -> int:
        return min(self.counts)

    def legend(self, layout: Layout) -> str:
        return (
            ". V[user, codeword] is v v^H, for the v that arrives over the noise's "
            "amplitude, and C(S / N) stands for log2 det(N + S) - log2 det(N)."
        )

    def level_text(self, layout: Layout, symbol: Symbol, user: str, codeword: Codeword) -> str:
        return f"{symbol('V', user, codeword.name)} {symbol('p', codeword.name)}"

    def noise_text(self, layout: Layout, symbol: Symbol, user: str) -> str:
        return "I"


def whitened(arrivals: Gains, noise: Floats) -> tuple[Gains, Gains]:
    """The arrivals behind a filter that whitens them at the powers `noise`, and its inverse.

    Both take leading axes, and have a column for each codeword. It is found from a factor of the
    covariance, which itself has lost half the digits of its small side.
    """
    rows = arrivals.conj() * np.sqrt(noise)[..., None]
    eye = np.broadcast_to(np.eye(rows.shape[-1]), (*rows.shape[:-2], *rows.shape[-1:] * 2))
    root = np.conj(np.linalg.qr(np.concatenate([rows, eye], axis=-2), mode="r")).mT
    return np.linalg.solve(root, arrivals.mT), root


def combined_sinrs(arrivals: Gains, signal: Floats, noise: Floats) -> Floats:
    """The SINR x whose C(x) is the log det that these powers of signal and of noise give."""
    heard = whitened(arrivals, noise)[0] * np.sqrt(signal)[..., None, :]
    if np.count_nonzero(signal, axis=-1).max(initial=0) <= 1:
        return energy(heard, (-2, -1))
    sinr = np.zeros(heard.shape[:-2])
    for mode in np.moveaxis(np.linalg.svd(heard, compute_uv=False) ** 2, -1, 0):
        sinr += mode * (1 + sinr)  # so that 1 + x is the product of the modes' own
    return sinr
