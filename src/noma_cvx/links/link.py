"""What every kind of link tells the rest of the package.

A channel is an array of users by transmitters, with any further axes that its kind needs. Leading
axes run over problems.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.support import limits
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Channel, Declaration, User
    from noma_cvx.system.orders.layout import Codeword, Layout

Symbol = Callable[..., str]  # a letter and its indices, as text or LaTeX
Aims = Sequence[str | Complexes]  # for each codeword, a beam or the name of one


class Link(ABC):
    """Turns what is sent into each user's level of each codeword.

    A new kind has only to give its `gains`. It then has one power for each codeword, and a channel
    of one gain over noise for each user and transmitter.
    """

    key = "link"  # of the problem, which a refusal names
    is_linear = True  # only powers are chosen
    is_scalar = False  # and all the codewords of a transmitter have its one gain
    lacks = "single antennas with one gain for all codewords"  # what it has not, unless scalar
    power_hint = ""  # follows the refusal of given powers that pass a budget

    # From what is sent to what is received.

    @abstractmethod
    def gains(self, layout: Layout, channel: Gains) -> Floats:
        """Users by `columns`: the level over the noise that a watt gives, or gives at most."""

    def columns(self, layout: Layout) -> Ints:
        """Each codeword's column in the gains."""
        return np.arange(len(layout.codewords))

    def per_watt(self, layout: Layout, channel: Gains, sent: Signals) -> tuple[Floats, Floats]:
        """The gains that what is sent really has, and its watts."""
        return self.gains(layout, channel), sent

    def steered_gains(self, layout: Layout, channel: Gains, beams: Aims) -> Floats:
        """The gains under given beams, which only a link that chooses beams reads."""
        return self.gains(layout, channel)

    def watts(self, sent: Signals) -> Floats:
        """Each codeword's power."""
        return sent

    def best_gains(self, layout: Layout, channel: Gains) -> Floats:
        """Users by transmitters: a gain that no codeword passes."""
        own = layout.senders == np.arange(len(layout.transmitters))[:, None]
        gains = self.gains(layout, channel)[..., None, layout.columns]
        return (gains * own).max(axis=-1, initial=0.0)

    def slot_gains(self, layout: Layout, channel: Gains) -> Floats:
        """Users by parts, when each is sent alone. NaN asks for a search."""
        return self.gains(layout, channel)[..., layout.columns[layout.carriers]]

    # In results.

    def silence(self, layout: Layout) -> Signals:
        """What is sent when nothing is."""
        return np.zeros(len(layout.codewords))

    def stacked(self, layout: Layout, watts: Floats, beams: Mapping[int, Complexes]) -> Signals:
        """What is sent in each of many problems. It is NaN wherever the watts are."""
        return watts

    def beams(self, layout: Layout, sent: Signals) -> Iterable[tuple[str, Complexes]]:
        """By codeword, if results have any."""
        return ()

    def baselines(self, *, cached: bool) -> set[str]:
        """The schemes that a comparison tries unless it is told which."""
        return {"noma", "noma_no_cache", "oma"}

    # The channel.

    draws_per_stream = 20_000  # saved runs depend on it
    has_vectors = False  # whether it is a vector for each user and transmitter
    explicit_keys: tuple[str, ...] = ()  # a saved problem keeps these even at their defaults

    def check(self, problem: Declaration) -> None:  # noqa: B027
        """Refuse the keys that have no meaning on this link."""

    def require_fading(self, users: Mapping[str, User], law: Channel) -> None:  # noqa: B027
        """Refuse to draw, if the problem leaves open how."""

    def strengths(self, channel: Gains) -> Floats:
        """Users by transmitters: the whole channel's gain over noise."""
        return channel

    def fixed(self, means: Floats, rays: Sequence[Complexes | None], antennas: Ints) -> Gains:
        """The channel without fading, from mean gains and any users' `h`. NaN is left open."""
        return means

    def draw(
        self,
        law: Channel,
        seeds: np.random.SeedSequence,
        mean: Floats,
        shadow: Floats | float,
        ray: Complexes | None,
        antennas: Ints,
    ) -> Gains:
        """One user's channel, in as many draws as `mean` has rows."""
        from noma_cvx.links.fading import draw_fading  # SciPy loads slowly

        return mean * draw_fading(law, np.random.default_rng(seeds), mean.shape) * shadow

    def pooled_fades(self, layout: Layout) -> int:
        """How many independent fades must all be deep for a gain to be: its diversity order."""
        return 1

    def worst(self, law: Channel, channel: Gains) -> Gains:
        """The worst that fading can make of a `fixed` channel. It is NaN if no one channel is."""
        from noma_cvx.links.fading import deepest_fade

        return channel * deepest_fade(law)

    # In tables.

    array_kind: str | None = None  # what a bare array holds, if the link settles that

    def widths(self, layout: Layout) -> tuple[int, ...]:
        """For each transmitter, how many numbers give a user's channel from it."""
        return (1,) * len(layout.transmitters)

    def most_draws(self, layout: Layout) -> int:
        """That one table may hold."""
        return limits.DRAWS

    def table(self, layout: Layout, channel: Gains, noise: float) -> dict[str, Gains]:
        """One user's draws as columns, by what follows the user's name."""
        if len(layout.transmitters) == 1:
            with np.errstate(divide="ignore"):  # a carrier may be blocked
                return {"alpha": 1 / channel[:, 0]}
        return {f"gain_{name}": channel[:, t] * noise for t, name in enumerate(layout.transmitters)}

    def from_h(self, h: Complexes) -> Gains:
        """Entries of a channel, from coefficients over the noise's amplitude."""
        return abs(h) ** 2

    def from_gain(self, gain: Floats) -> Gains:
        """And from gains over noise."""
        return gain

    # In formulas.

    def legend(self, layout: Layout) -> str:
        """What the symbols mean."""
        return ", and g[user, codeword] is power gain over noise."

    def level_text(self, layout: Layout, symbol: Symbol, user: str, codeword: Codeword) -> str:
        """What a user hears of a codeword."""
        return f"{symbol('g', user, codeword.name)} {symbol('p', codeword.name)}"

    def noise_text(self, layout: Layout, symbol: Symbol, user: str) -> str:
        """Its noise, in the same unit."""
        return "1"

    def power_text(self, symbol: Symbol, codeword: str) -> str:
        """What a codeword costs."""
        return symbol("p", codeword)

    def cones_text(self, layout: Layout, symbol: Symbol) -> dict[str, str]:
        """Further constraints on what is sent, by name."""
        return {}


def read_link(link: Any) -> Link:
    """A user's own."""
    if not isinstance(link, Link):
        raise InputError(f"{quoted(link)} is no link. In Python, give an instance of Link.")
    if link.is_scalar or not link.is_linear:  # their methods would not ask it for its gains
        raise InputError("derive your link from Link, or from VectorLink if it has antennas.")
    return link
