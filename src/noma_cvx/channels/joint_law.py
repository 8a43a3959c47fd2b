"""The law of all the users' gains together: independent, or ranked by strength."""

import numpy as np
from scipy.special import betaincinv, comb

from noma_cvx.channels.gain_law import GainLaw
from noma_cvx.channels.mean_gain import mean_gain
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, is_estimated, link_of


def why_no_law(system: System) -> str | None:
    """Why the users' chances do not follow from one gain each, with a known law."""
    if system.network:
        return "the network's other stations are random too"
    if not link_of(system).is_scalar:
        return "beams, or a link's own gains, give a user several that depend on each other"
    for name, user in system.users.items():
        if user.disc is None and np.count_nonzero(mean_gain(system, user)) > 1:
            return f"user {name} hears several transmitters"
    if is_estimated(system) and (
        system.channel.shadowing or any(user.disc for user in system.users.values())
    ):
        return "the error of an estimate follows the shadowing and the position"
    if system.channel.ranked:
        first, *others = (GainLaw(system, user) for user in system.users.values())
        for law in others:
            if law.user.disc != first.user.disc or not np.allclose(
                law.means, first.means, 1e-13, 0
            ):
                return "the ranked users differ in their mean channels"
    return None


class JointLaw:
    """For a system to which `why_no_law` has no objection.

    `least` has a row for each user, of the gains that it needs. A zero asks for nothing.
    """

    def __init__(self, system: System) -> None:
        self.laws = [GainLaw(system, user) for user in system.users.values()]
        self._ranked = system.channel.ranked

    def any_below(self, least: Floats) -> Floats:
        """The probability that some user falls short. It keeps its digits however small it is."""
        if self._ranked:
            below = self.laws[0].tail(np.maximum.accumulate(least))
            return _ranked_chances(below, 1 - below)[0]
        missed = np.zeros(least.shape[1:])
        for below in self._tails(least, upper=False):
            missed += (1 - missed) * below
        return missed

    def all_above(self, least: Floats) -> Floats:
        """The probability that no user falls short."""
        if self._ranked:
            above = self.laws[0].tail(np.maximum.accumulate(least), upper=True)
            return _ranked_chances(1 - above, above)[1]
        return np.prod([np.ones(least.shape[1:]), *self._tails(least, upper=True)], axis=0)

    def quantile(self, user: int, level: float) -> float:
        """The gain that one user misses with this probability."""
        if self._ranked:
            level = float(betaincinv(user + 1, len(self.laws) - user, level))
        return self.laws[user].quantile(level)

    def _tails(self, least: Floats, *, upper: bool) -> list[Floats]:
        pairs = zip(self.laws, least, strict=True)
        return [law.tail(gains, upper=upper) for law, gains in pairs if gains.any()]


def _ranked_chances(below: Floats, above: Floats) -> tuple[Floats, Floats]:
    """The chances that some rank falls short, and that none does, as sums of positive terms.

    Rank k, counted from zero, falls short if more than k of the draws lie below its level. The
    levels rise with k, so it is enough to follow how many draws lie below the latest one.
    """
    users = len(below)
    counts = np.zeros((users + 1, *below.shape[1:]))
    counts[0], missed, last = 1, np.zeros(below.shape[1:]), (0.0, 1.0)
    for k in range(users):
        if not (np.any(below[k] != last[0]) or np.any(above[k] != last[1])):
            continue
        left = np.maximum(last[1], 1e-300)
        falls, stays = np.clip((below[k] - last[0]) / left, 0, 1), np.minimum(above[k] / left, 1)
        before, counts, last = counts, np.zeros_like(counts), (below[k], above[k])
        for had in range(k + 1):
            more = np.arange(users - had + 1)[:, None]
            spread = comb(users - had, more) * falls**more * stays ** (users - had - more)
            counts[had:] += before[had] * spread
        missed += counts[k + 1 :].sum(axis=0)
        counts[k + 1 :] = 0
    return np.minimum(missed, 1), counts.sum(axis=0)
