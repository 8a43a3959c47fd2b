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
Aims = Sequence[str | float | Complexes]  # by codeword: a beam, its name, or for "rzf" the budget


class Link(ABC):
    """Turns what is sent into each user's level of each codeword.

    A new kind has only to give its `gains`. It then has one power for each codeword, and a channel
    of one gain over noise for each user and transmitter.
    """

    key = "link"  # of the problem, which a refusal names
    is_linear = True  # only powers are chosen
    is_scalar = False  # and all the codewords of a transmitter have its one gain
    combines = False  # a user has several antennas, so the levels that it hears do not add
    has_limits = False  # whether its budgets need `limits`
    lacks = "single antennas with one gain for all codewords"  # what it has not, unless scalar
    power_hint = ""  # follows the refusal of given powers that pass a budget

    @property
    def has_plain_rows(self) -> bool:
        """Whether each row is linear in one power for each codeword."""
        return self.is_linear and not self.combines

    @property
    def has_own_gains(self) -> bool:
        """Whether given beams would go unread."""
        return self.is_linear and not self.is_scalar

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

    def steered_gains(self, layout: Layout, channel: Gains, beams: Aims) -> Gains:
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

    def slot_snrs(self, layout: Layout, channel: Gains, watts: Floats) -> Floats:
        """The same where each transmitter spends its `watts`, and all of a part's join in."""
        if not layout.is_joint:
            return self.slot_gains(layout, channel) * watts[layout.part_senders]
        each = (
            self.slot_gains(layout.sent_by(t), channel) * spent * layout.sources[:, t]
            for t, spent in enumerate(watts)
        )
        return sum(each, np.zeros(1))

    def rough_slot_snrs(self, layout: Layout, channel: Gains, watts: Floats) -> Floats:
        """The same with no search, and so with no NaN."""
        return self.slot_snrs(layout, channel, watts)

    # The budgets.

    def spent(self, layout: Layout, sent: Signals) -> Floats:
        """Each transmitter's watts."""
        return self.watts(sent) @ np.eye(len(layout.transmitters))[layout.senders]

    def overspent(self, layout: Layout, sent: Signals, budgets: Floats) -> Floats:
        """By what each codeword's power must be divided to keep to the budgets."""
        return np.maximum(self.spent(layout, sent) / budgets, 1.0)[layout.senders]

    def limits(self, layout: Layout, powers: Any, budgets: Sequence[Any]) -> list[Any]:
        """CVXPY constraints on a `Powers`, for budgets that are no sums of whole codewords."""
        return []

    def shares(self, layout: Layout, sent: Signals) -> Iterable[tuple[str, int, Floats]]:
        """Each codeword that is sent jointly, with a transmitter and the watts that it adds."""
        copies = ((k, c.joint) for k, c in enumerate(layout.codewords) if c.joint)
        return ((name, layout.senders[k], self.watts(sent)[..., k]) for k, name in copies)

    def divided(self, sender: int, name: str | float, beam: Complexes) -> Complexes:
        """A named beam, as its transmitter can send it."""
        return beam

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

    def aimed(
        self, layout: Layout, channel: Gains, sent: Signals
    ) -> Iterable[tuple[str, Complexes]]:
        """The same, for a link whose beams follow from the channel."""
        return self.beams(layout, sent)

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

    def completed(self, channel: Gains) -> Gains:
        """With any entries filled in that repeat others."""
        return channel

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

    def widths(self, layout: Layout) -> Ints:
        """Users by transmitters: how many numbers give that channel."""
        return np.ones((len(layout.users), len(layout.transmitters)), int)

    def most_draws(self, layout: Layout) -> int:
        """That one table may hold."""
        return limits.DRAWS

    def table(self, layout: Layout, user: int, channel: Gains, noise: float) -> dict[str, Gains]:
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

    def budget_text(self, layout: Layout, symbol: Symbol, transmitter: str) -> list[str]:
        """The terms that a budget holds."""
        own = (c.name for c in layout.codewords if c.transmitter == transmitter)
        return [self.power_text(symbol, name) for name in own]

    def cones_text(self, layout: Layout, symbol: Symbol) -> dict[str, str]:
        """Further constraints on what is sent, by name."""
        return {}


def read_link(link: Any) -> Link:
    """A user's own."""
    if not isinstance(link, Link):
        raise InputError(f"{quoted(link)} is no link. In Python, give an instance of Link.")
    if link.is_scalar or not link.has_plain_rows:  # their methods would not ask it for its gains
        raise InputError("derive your link from Link, or from VectorLink if it has antennas.")
    return link
