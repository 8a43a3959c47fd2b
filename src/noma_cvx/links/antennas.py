"""Several antennas at a transmitter.

The channel has one more axis, for the vector h over the noise's amplitude. Zeros pad it to the most
antennas.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.links.link import Link, Symbol
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Channel
    from noma_cvx.system.orders.layout import Codeword, Layout


class VectorLink(Link):
    """The channel of any kind of link that has antennas."""

    draws_per_stream = 500
    has_vectors = True

    def strengths(self, channel: Gains) -> Floats:
        return energy(channel)

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        vectors = np.zeros((*means.shape, antennas.max()), complex)
        vectors[..., 0] = np.where((antennas > 1) & (means > 0), np.nan, np.sqrt(means))
        for k, ray in enumerate(rays):
            if ray is not None:
                vectors[k] = ray
        return vectors

    def draw(
        self,
        law: Channel,
        seeds: np.random.SeedSequence,
        mean: Floats,
        shadow: Floats | float,
        ray: Complexes | None,
        antennas: Ints,
    ) -> Gains:
        """Each antenna fades by itself about the mean. A user's `h` is the direct ray."""
        from noma_cvx.links.fading import draw_entries  # SciPy loads slowly

        vectors, scale = np.zeros((*mean.shape, antennas.max()), complex), np.sqrt(mean * shadow)
        for t, (count, seed) in enumerate(zip(antennas, seeds.spawn(len(antennas)), strict=True)):
            own = None if ray is None else ray[t, :count]
            if own is not None and own.any():
                own = own / np.sqrt(energy(own) / count)
            shape = (count, self.draws_per_stream)
            entries = draw_entries(law, np.random.default_rng(seed), shape, own)
            vectors[:, t, :count] = entries.T[: len(mean)] * scale[:, t, None]
        return vectors

    def worst(self, law: Channel, channel: Gains) -> Gains:
        """Fading turns the vectors, which may then come as near each other as they like."""
        return super().worst(law, channel) if law.fading == "none" else channel * np.nan

    def widths(self, layout: Layout) -> tuple[int, ...]:
        return layout.antennas

    def most_draws(self, layout: Layout) -> int:
        entries = len(layout.users) * len(layout.transmitters) * max(layout.antennas)
        return super().most_draws(layout) // entries

    def table(self, layout: Layout, channel: Gains, noise: float) -> dict[str, Gains]:
        several, unit = len(layout.transmitters) > 1, np.sqrt(noise or 1.0)
        return {
            "h" + f"_{name}" * several: channel[:, t, : layout.antennas[t]] * unit
            for t, name in enumerate(layout.transmitters)
        }

    def from_h(self, h: Complexes) -> Gains:
        return h

    def from_gain(self, gain: Floats) -> Gains:
        return gain**0.5


class Covariances(VectorLink):
    """The beams are chosen too.

    What is sent is codewords by antennas by columns. A codeword's covariance is its matrix times
    that matrix's conjugate transpose.
    """

    key = "antennas"
    is_linear = False

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return energy(channel)[..., layout.senders]

    def per_watt(self, layout: Layout, channel: Gains, sent: Signals) -> tuple[Floats, Floats]:
        return beam_gains(layout, channel, sent), self.watts(sent)

    def watts(self, sent: Signals) -> Floats:
        return energy(sent, (-2, -1))

    def best_gains(self, layout: Layout, channel: Gains) -> Floats:
        return energy(channel)

    def slot_gains(self, layout: Layout, channel: Gains) -> Floats:
        shared = layout.wanted.sum(axis=0) > 1
        steered = np.array(layout.antennas)[layout.part_senders] > 1
        return np.where(shared & steered, np.nan, super().slot_gains(layout, channel))

    def pooled_fades(self, layout: Layout) -> int:
        return min((layout.antennas[sender] for sender in layout.senders), default=1)

    def silence(self, layout: Layout) -> Signals:
        return np.zeros((len(layout.codewords), max(layout.antennas), 1), complex)

    def stacked(self, layout: Layout, watts: Floats, beams: Mapping[int, Complexes]) -> Signals:
        columns = max((each.shape[-1] for each in beams.values()), default=1)
        sent = np.zeros((*watts.shape, max(layout.antennas), columns), complex)
        for k, each in beams.items():
            sent[k, ..., : each.shape[-1]] = each
        sent[np.isnan(watts)] = np.nan
        return sent

    def beams(self, layout: Layout, sent: Signals) -> Iterable[tuple[str, Complexes]]:
        """Without the padding. A codeword that has no power keeps one column of zeros."""
        used = (np.abs(sent) > 0).any(axis=(*range(sent.ndim - 3), -2))
        columns = (used * np.arange(sent.shape[-1])).max(axis=1) + 1
        for k, name in enumerate(layout.codeword_names):
            yield name, sent[..., k, : layout.antennas[layout.senders[k]], : columns[k]]

    def baselines(self, *, cached: bool) -> set[str]:
        noma = {"noma", "noma_no_cache"} if cached else set()  # or else it is SC-SIC
        return {"capacity", "oma", "sdma", "sc-sic", "rsma", *noma}

    def legend(self, layout: Layout) -> str:
        return (
            ". Q is a codeword's covariance, h a user's channel vector, and sigma2 its noise power."
        )

    def level_text(self, layout: Layout, symbol: Symbol, user: str, codeword: Codeword) -> str:
        h = symbol("h", user, *[codeword.transmitter] * (len(layout.transmitters) > 1))
        return f"{h}{symbol('^H')} {symbol('Q', codeword.name)} {h}"

    def noise_text(self, layout: Layout, symbol: Symbol, user: str) -> str:
        return symbol("sigma2", user)

    def power_text(self, symbol: Symbol, codeword: str) -> str:
        return f"{symbol('tr')}({symbol('Q', codeword)})"

    def cones_text(self, layout: Layout, symbol: Symbol) -> dict[str, str]:
        every = ", ".join(symbol("Q", codeword) for codeword in layout.codeword_names)
        return {"covariances": f"{every} {symbol('are positive semidefinite')}"} if every else {}


def energy(values: Complexes, axis: int | tuple[int, ...] = -1) -> Floats:
    """The sum of the squared magnitudes."""
    return (values.real**2 + values.imag**2).sum(axis=axis)


def beam_gains(layout: Layout, channel: Complexes, beams: Complexes) -> Floats:
    """Users by codewords: hᴴQh over the noise for each watt. Leading axes broadcast."""
    heard = np.einsum("...kcn,...cnr->...kcr", channel[..., layout.senders, :].conj(), beams)
    watts = energy(beams, (-2, -1))[..., None, :]
    return energy(heard) / np.where(watts > 0, watts, 1.0)


def stacked(matrices: list[Complexes], antennas: int) -> Complexes:
    """Matrices of any sizes as one array, padded with zeros."""
    columns = max((matrix.shape[-1] for matrix in matrices), default=1)
    leading = np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))
    beams = np.zeros((*leading, len(matrices), antennas, max(columns, 1)), complex)
    for k, matrix in enumerate(matrices):
        beams[..., k, : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return beams
