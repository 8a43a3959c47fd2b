"""Antennas whose beams are fixed, so that only the powers are chosen."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.links.antennas import VectorLink, beam_gains, directions
from noma_cvx.links.link import Aims
from noma_cvx.support.frozen import Complexes, Floats, Gains, Signals

if TYPE_CHECKING:
    from noma_cvx.system.orders.layout import Codeword, Layout


@dataclass(frozen=True)
class FixedBeams(VectorLink):
    """The gain of user k for codeword c is |h_kᴴ w_c|², with w at unit length."""

    given: str | Mapping[str, str | tuple[complex, ...]]
    budgets: tuple[float, ...]  # empty unless "rzf" reads them, as equal links share their rows

    key, lacks = "fixed_beams", "single antennas"

    def aims(self, layout: Layout) -> Aims:
        """Each codeword's beam."""
        beams = (self._beam(codeword) for codeword in layout.codewords)
        return [
            self.budgets[t] if b == "rzf" else b if isinstance(b, str) else np.array(b)[:, None]
            for b, t in zip(beams, layout.senders, strict=True)
        ]

    def _beam(self, codeword: Codeword) -> str | tuple[complex, ...]:
        """Its own, or else the one that all its parts have. So a scheme may regroup them."""
        if isinstance(given := self.given, str):
            return given
        names = ((codeword.name, codeword.joint, p.name, p.whole, p.file) for p in codeword.parts)
        beam, *others = {next((given[n] for n in own if n in given), None) for own in names}
        if beam is None or others:
            raise InputError(
                f"fixed_beams: the codeword {codeword.name} has no one beam. Give it a vector, or "
                'give "mrt", "zf" or "rzf" for all.'
            )
        return beam

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return beam_gains(layout, channel, directions(layout, channel, self.aims(layout)))

    def slot_gains(self, layout: Layout, channel: Gains) -> Floats:
        own, aims = layout.part_by_part, self.alone(layout, self.aims(layout))
        return beam_gains(own, channel, directions(own, channel, aims))

    @staticmethod
    def alone(layout: Layout, aims: Aims) -> Aims:
        """By part. One that is sent alone has nobody to avoid, so a named beam becomes "mrt"."""
        return [aims[c] if isinstance(aims[c], np.ndarray) else "mrt" for c in layout.carriers]

    def aimed(
        self, layout: Layout, channel: Gains, sent: Signals
    ) -> Iterable[tuple[str, Complexes]]:
        beams = directions(layout, channel, self.aims(layout)) * np.sqrt(sent)[..., None, None]
        return self.unpadded(layout, beams)

    def baselines(self, *, cached: bool) -> set[str]:
        return {"oma", "sdma", "sc-sic", *["noma", "noma_no_cache"] * cached}


def follows_the_noise(given: object) -> bool:
    """Whether some of these beams are regularised."""
    return "rzf" in (given.values() if isinstance(given, Mapping) else [given])
