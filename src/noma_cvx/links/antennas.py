"""Several antennas at a transmitter.

The channel has one more axis, for the vector h over the noise's amplitude. Zeros pad it to the most
antennas.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.link import Aims, Link, Symbol
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Channel, Declaration, User
    from noma_cvx.system.orders.layout import Codeword, Layout

_NOTHING = 1e-24  # of a vector's energy: what is left of it is rounding


class VectorLink(Link):
    """The channel of any kind of link that has antennas."""

    draws_per_stream = 500
    has_vectors, array_kind, explicit_keys = True, "h", ("fading",)

    def check(self, problem: Declaration) -> None:
        if problem.channel.ranked:
            raise InputError(
                "channel.ranked: with antennas, coherent transmitters or a surface, users have no "
                "order of strength. Remove it."
            )
        for name in (name for name, user in problem.users.items() if user.outage is not None):
            raise InputError(
                f"users.{name}.outage: beams are designed for a known channel, and this target is "
                "for an unknown one. Remove it, and check given beams with `noma-cvx outage`."
            )

    def require_fading(self, users: Mapping[str, User], law: Channel) -> None:
        """The default fading would discard the direction of a user's `h`."""
        self._require_law(next((f"user {name}" for name, u in users.items() if u.h), ""), law)

    @staticmethod
    def _require_law(owner: str, law: Channel) -> None:
        if owner and "fading" not in law.model_fields_set:
            raise InputError(
                f"channel.fading: {owner} has a vector h, and the problem does not say how "
                'it fades. Under [channel], write fading = "none" to keep h as it is, "rician" '
                'with a rician_k to make it the direct ray, or "rayleigh" to keep only its mean '
                "gain."
            )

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
        from noma_cvx.links.fading import entries_at  # SciPy loads slowly

        vectors, scale = np.zeros((*mean.shape, antennas.max()), complex), np.sqrt(mean * shadow)
        for t, (count, seed) in enumerate(zip(antennas, seeds.spawn(len(antennas)), strict=True)):
            # Antennas come first, so that more of them keep the draws of the first.
            uniforms = np.random.default_rng(seed).random((count, self.draws_per_stream, 3))
            own = None if ray is None else unit_ray(ray[t, :count])[:, None]
            entries = entries_at(law, np.moveaxis(uniforms, -1, 0), own)
            vectors[:, t, :count] = entries.T[: len(mean)] * scale[:, t, None]
        return vectors

    def worst(self, law: Channel, channel: Gains) -> Gains:
        """Fading turns the vectors, which may then come as near each other as they like."""
        return super().worst(law, channel) if law.fading == "none" else channel * np.nan

    def widths(self, layout: Layout) -> Ints:
        return super().widths(layout) * layout.antennas

    def most_draws(self, layout: Layout) -> int:
        widths = self.widths(layout)
        return max(super().most_draws(layout) // (widths.size * int(widths.max())), 1)

    def table(self, layout: Layout, user: int, channel: Gains, noise: float) -> dict[str, Gains]:
        several, unit = len(layout.transmitters) > 1, np.sqrt(noise or 1.0)
        return {
            "h" + f"_{layout.transmitters[t]}" * several: channel[:, t, ..., :width] * unit
            for t, width in enumerate(self.widths(layout)[user])
            if width
        }

    def from_h(self, h: Complexes) -> Gains:
        return h

    def from_gain(self, gain: Floats) -> Gains:
        return gain**0.5

    @staticmethod
    def unpadded(layout: Layout, beams: Complexes) -> Iterable[tuple[str, Complexes]]:
        """By codeword. One that has no power keeps one column of zeros."""
        used = (np.abs(beams) > 0).any(axis=(*range(beams.ndim - 3), -2))
        columns = (used * np.arange(beams.shape[-1])).max(axis=1) + 1
        for k, name in enumerate(layout.codeword_names):
            yield name, beams[..., k, : layout.antennas[layout.senders[k]], : columns[k]]


class Covariances(VectorLink):
    """The beams are chosen too.

    What is sent is codewords by antennas by columns. A codeword's covariance is its matrix times
    that matrix's conjugate transpose.
    """

    key = "antennas"
    is_linear, lacks = False, "single antennas"
    power_hint = " Without powers, a beam's squared length is its power."

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return energy(channel)[..., layout.senders]

    def per_watt(self, layout: Layout, channel: Gains, sent: Signals) -> tuple[Floats, Floats]:
        return beam_gains(layout, channel, sent), self.watts(sent)

    def steered_gains(self, layout: Layout, channel: Gains, beams: Aims) -> Floats:
        return beam_gains(layout, channel, directions(layout, channel, beams))

    def watts(self, sent: Signals) -> Floats:
        return energy(sent, (-2, -1))

    def best_gains(self, layout: Layout, channel: Gains) -> Floats:
        return energy(channel)

    def slot_gains(self, layout: Layout, channel: Gains) -> Floats:
        shared = layout.wanted.sum(axis=0) > 1
        steered = np.array(layout.antennas)[layout.part_senders] > 1
        return np.where(shared & steered, np.nan, super().slot_gains(layout, channel))

    def rough_slot_snrs(self, layout: Layout, channel: Gains, watts: Floats) -> Floats:
        """Each codeword has the beam "mrt", and as much power as its declared senders allow."""
        beams = directions(layout, channel, ["mrt"] * len(layout.codewords))
        alone = beams[0] * np.eye(len(layout.codewords))[..., None, None]
        shares = self.spent(layout, alone) * (self.widths(layout)[0] > 0)
        most = np.divide(watts, shares, np.full(shares.shape, np.inf), where=shares > 0).min(axis=1)
        return (
            beam_gains(layout, channel, beams) * np.nan_to_num(most, posinf=0) @ layout.carrying.T
        )

    def pooled_fades(self, layout: Layout) -> int:
        return min((layout.antennas[sender] for sender in layout.senders), default=1)

    def silence(self, layout: Layout) -> Signals:
        return np.zeros((len(layout.codewords), max(layout.antennas), 1), complex)

    def stacked(self, layout: Layout, watts: Floats, beams: Mapping[int, Complexes]) -> Signals:
        columns = max((each.shape[-1] for each in beams.values()), default=1)
        sent = np.zeros((*watts.shape, max(layout.antennas), columns), complex)
        for width in range(1, columns + 1):
            if alike := [k for k, each in beams.items() if each.shape[-1] == width]:
                sent[alike, ..., :width] = [beams[k] for k in alike]
        sent[np.isnan(watts)] = np.nan
        return sent

    def beams(self, layout: Layout, sent: Signals) -> Iterable[tuple[str, Complexes]]:
        return self.unpadded(layout, sent)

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


def unit_ray(ray: Complexes) -> Complexes:
    """With a mean power of one over the antennas, unless it is zero."""
    size = np.sqrt(energy(ray) / ray.shape[-1])[..., None]
    return ray / np.where(size > 0, size, 1.0)


def beam_gains(layout: Layout, channel: Complexes, beams: Complexes) -> Floats:
    """Users by codewords: hᴴQh over the noise for each watt. Leading axes broadcast."""
    *many, count, antennas, rank = beams.shape
    columns = beams.swapaxes(-3, -2).reshape(*many, antennas, count * rank)
    heard = np.moveaxis(channel, -2, -3).conj() @ columns[..., None, :, :]  # from every transmitter
    levels = energy(heard.reshape(*heard.shape[:-1], count, rank))
    own = levels.swapaxes(-3, -2)[..., layout.senders, np.arange(count)]
    watts = energy(beams, (-2, -1))[..., None, :]
    return own / np.where(watts > 0, watts, 1.0)


def stacked(matrices: list[Complexes], antennas: int) -> Complexes:
    """Matrices of any sizes as one array, padded with zeros."""
    columns = max((matrix.shape[-1] for matrix in matrices), default=1)
    leading = np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))
    beams = np.zeros((*leading, len(matrices), antennas, max(columns, 1)), complex)
    for k, matrix in enumerate(matrices):
        beams[..., k, : matrix.shape[-2], : matrix.shape[-1]] = matrix
    return beams


def directions(layout: Layout, channel: Complexes, given: Aims) -> Complexes:
    """Any problems by codewords by antennas by columns, at unit power."""
    many = channel.reshape(-1, *channel.shape[-3:])
    each = [
        beam if isinstance(beam, np.ndarray) else _named(layout, k, beam, many)
        for k, beam in enumerate(given)
    ]
    beams = stacked(each, channel.shape[-1])
    lengths = np.sqrt(energy(beams, (-2, -1)))[..., None, None]
    beams = beams / np.where(lengths > 0, lengths, 1.0)
    beams = np.broadcast_to(beams, np.broadcast_shapes(beams.shape, (len(many), 1, 1, 1)))
    return beams if channel.ndim > 3 else beams[0]


def _nulled(layout: Layout, codeword: int) -> list[int]:
    """The users whom it disturbs: they receive something, and neither want nor hold it."""
    own = layout.codewords[codeword]
    return [
        k
        for k, user in enumerate(layout.users)
        if layout.wanted[k].any() and not (own.wanted_by(user) or own.known_by(user))
    ]


def _named(layout: Layout, codeword: int, name: str | float, gains: Complexes) -> Complexes:
    """Towards those who want it, and for zero forcing at right angles to the others."""
    own, sender = layout.codewords[codeword], layout.senders[codeword]
    vectors = gains[:, :, sender, : layout.antennas[sender]].swapaxes(1, 2)
    wanting = [own.wanted_by(user) for user in layout.users]
    if isinstance(name, float):  # (H Hᴴ + K / P)⁻¹ H, over those who want it or are disturbed
        counted = np.isin(np.arange(len(wanting)), _nulled(layout, codeword)) | wanting
        left, sizes, right = np.linalg.svd(vectors * counted, full_matrices=False)
        ridge = np.count_nonzero(layout.wanted.any(axis=1)) / name
        vectors = left * (sizes / (sizes**2 + ridge))[:, None] @ right
    lengths = np.sqrt(energy(vectors, 1))[:, None]
    vectors = vectors / np.where(lengths > 0, lengths, 1.0)
    aims = vectors[:, :, wanting]
    if name == "zf" and (others := _nulled(layout, codeword)):
        basis, sizes, _ = np.linalg.svd(vectors[:, :, others], full_matrices=False)
        basis = basis * (sizes**2 > _NOTHING)[:, None]
        for _ in range(2):  # the second pass removes the rounding of the first
            aims = aims - basis @ (basis.conj().swapaxes(1, 2) @ aims)
        if (lost := (energy(aims, 1) <= _NOTHING).any(axis=1)).any():
            hearers = np.count_nonzero(lengths[lost.argmax(), 0, others])
            if hearers >= layout.antennas[sender]:
                raise InputError(
                    f"beams.{own.name}: zero forcing needs more antennas than the {hearers} other "
                    f'user(s) who hear it, and there are {layout.antennas[sender]}. Use "mrt", or '
                    "give a vector."
                )
            raise InputError(
                f"beams.{own.name}: zero forcing leaves it nothing"
                + f" on channel {int(lost.argmax())}" * (len(gains) > 1)
                + ", as its user's vector lies in the span of the others'. Use \"mrt\"."
            )
    if aims.shape[2] > 1:  # several users: their vectors add up in phase with the main direction
        main = np.linalg.svd(aims, full_matrices=False)[0][:, :, :1]
        aims = aims * np.exp(-1j * np.angle(main.conj().swapaxes(1, 2) @ aims))
    return layout.link.divided(sender, name, aims.sum(axis=2, keepdims=True))
