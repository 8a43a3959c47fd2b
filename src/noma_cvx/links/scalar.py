"""One antenna at each transmitter, so that all its codewords have one gain."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.links.link import Link, Symbol
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals

if TYPE_CHECKING:
    from noma_cvx.system.orders.layout import Codeword, Layout


class Scalar(Link):
    """The gains are the channel itself."""

    is_scalar = True

    def gains(self, layout: Layout, channel: Gains) -> Floats:
        return channel

    def columns(self, layout: Layout) -> Ints:
        return layout.senders

    def best_gains(self, layout: Layout, channel: Gains) -> Floats:
        return channel

    def baselines(self, *, cached: bool) -> set[str]:
        two_users = {"paper", "capacity", "oma_as_printed", "coded_multicast", "multiplexed"}
        return super().baselines(cached=cached) | two_users

    def legend(self, layout: Layout) -> str:
        if layout.is_degraded:
            return ", and alpha is noise power over channel power gain."
        return ", and g[user, transmitter] is power gain over noise."

    def level_text(self, layout: Layout, symbol: Symbol, user: str, codeword: Codeword) -> str:
        gain = "" if layout.is_degraded else symbol("g", user, codeword.transmitter) + " "
        return gain + symbol("p", codeword.name)

    def noise_text(self, layout: Layout, symbol: Symbol, user: str) -> str:
        return symbol("alpha", user) if layout.is_degraded else "1"


class OneAntenna(Scalar):
    """The same, declared with `h`. Its results line up with those for more antennas."""

    def beams(self, layout: Layout, sent: Signals) -> Iterable[tuple[str, Complexes]]:
        amplitudes = np.moveaxis(np.sqrt(sent), -1, 0)[..., None, None]
        return zip(layout.codeword_names, amplitudes + 0j, strict=True)

    def baselines(self, *, cached: bool) -> set[str]:
        return super().baselines(cached=cached) | {"sdma", "sc-sic", "rsma"}
