"""Random channels: positions, shadowing and fading."""

import numpy as np

from noma_cvx.channels.fading import draw_fading
from noma_cvx.channels.gains import check_snrs
from noma_cvx.channels.links import mean_gain
from noma_cvx.model.frozen import Floats
from noma_cvx.model.system import System, budgets_of

_POSITION, _SHADOWING, _FADING = range(3)
BLOCK = 20_000  # draws to a stream. Saved runs depend on it.


def draw_gains(system: System, seed: int, start: int, count: int) -> Floats:
    """Gain over noise for draws `start` onwards: draws by users by transmitters.

    Each block, user and effect has a stream of its own. So the numbers do not depend on who
    computes them, and a sweep over any key keeps the underlying draws.
    """
    end = start + count
    blocks = range(start // BLOCK, (end - 1) // BLOCK + 1)
    gains = [_block(system, seed, k, min(end - k * BLOCK, BLOCK)) for k in blocks]
    return np.concatenate(gains)[start % BLOCK :]


def check_draws(system: System) -> None:
    """Refuse a system whose typical channel can only come from a wrong unit."""
    check_snrs(system, np.median(draw_gains(system, 0, 0, 9), axis=0))


def _block(system: System, seed: int, block: int, count: int) -> Floats:
    channel, links = system.channel, len(budgets_of(system))
    gains = np.empty((count, len(system.users), links))
    # Streams follow the sorted names, so that listing the users otherwise changes nothing.
    rank = {name: k for k, name in enumerate(sorted(system.users))}
    for column, (name, user) in enumerate(system.users.items()):
        position, shadowing, fading = (
            np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block, rank[name], k)))
            for k in (_POSITION, _SHADOWING, _FADING)
        )
        distance = None
        if user.disc is not None:
            hole = channel.min_distance**2
            distance = np.sqrt(hole + position.random(count) * (user.disc**2 - hole))
        gain = mean_gain(system, user, distance) * draw_fading(channel, fading, (count, links))
        if channel.shadowing:
            gain *= 10 ** (channel.shadowing * shadowing.standard_normal((count, links)) / 10)
        gains[:, column] = gain
    return np.sort(gains, axis=1) if channel.ranked else gains
