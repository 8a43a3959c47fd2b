"""Random channels: positions, shadowing and fading, and how far their SNRs reach."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.estimates import estimated
from noma_cvx.channels.gains import check_snrs, snrs_of
from noma_cvx.channels.hops import from_the_surface, to_the_surface
from noma_cvx.channels.mean_gain import declared_gain, mean_gain, own_vectors
from noma_cvx.channels.network import Deployment
from noma_cvx.channels.streams import Stream, streams
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints
from noma_cvx.system.declaration.schema import User
from noma_cvx.system.declaration.system import (
    System,
    antenna_counts,
    budgets_of,
    carriers_of,
    is_estimated,
    layout_of,
    link_of,
    require_system,
    surface_of,
)

_POSITION, _SHADOWING, _FADING, _TO_SURFACE, _FROM_SURFACE = range(5)
_RARE = 1e-12  # a run takes at most 1e8 draws


def draw_gains(system: System, seed: int, start: int, count: int) -> Gains:
    """The channels of draws `start` onwards, under a leading axis.

    Each block, user and effect has a stream of its own. So the numbers do not depend on who
    computes them, and a sweep over any key keeps the underlying draws.
    """
    require_fading(system)
    blocks = streams(seed, start, count, block_size(system))
    return np.concatenate([_block(system, stream) for stream in blocks])


def block_size(system: System) -> int:
    """The draws that share their streams."""
    carriers = carriers_of(system)
    return (carriers.each if carriers else link_of(system)).draws_per_stream


def check_draws(system: System) -> None:
    """Refuse a system whose typical channel can only come from a wrong unit."""
    require_system(system)
    some = _block(system, Stream(0, 0, range(9), block_size(system)))
    check_snrs(system, np.median(snrs_of(system, some), axis=0))


def require_fading(system: System) -> None:
    """Refuse a problem whose link needs to be told how it fades."""
    require_system(system)
    link_of(system).require_fading(system.users, system.channel)


def _block(system: System, stream: Stream) -> Gains:
    seed, block, draws, _ = stream
    channel, antennas, columns = system.channel, np.array(antenna_counts(system)), []
    carriers, count = carriers_of(system), draws.stop
    first = draws.start if system.carriers > 1 else 0  # a link draws from a stream's start
    # Streams follow the sorted names, so that listing the users otherwise changes nothing.
    rank = {name: k for k, name in enumerate(sorted(system.users))}
    surface = surface_of(system)
    hop = partial(_faded_hop, system, seed, block, draws)
    lit = to_the_surface(system, partial(hop, 0, _TO_SURFACE)) if surface else np.zeros(0, complex)
    widest = antennas.max() * max(user.antennas for user in system.users.values())
    network, means = Deployment(system, stream) if system.network else None, []
    for name, user in system.users.items():
        shadowing, fading = (
            np.random.SeedSequence(seed, spawn_key=(block, rank[name], k))
            for k in (_SHADOWING, _FADING)
        )
        distance, shape = None, (count - first, len(antennas))
        skipped = [(draws.start - first, 0)]  # the draws that only the link makes
        if user.disc or user.nearest:
            distance = (
                network.serving
                if network and user.nearest
                else distances(system, user, stream, rank[name])
            )
        calm = (
            1 / (1 + network.over_noise(rank[name], user, distance)) if network else np.ones((1, 1))
        )
        if distance is not None:
            distance = np.pad(distance, skipped, "edge")
        shadow: Floats | float = 1.0
        if channel.shadowing:
            scores = np.random.default_rng(shadowing).standard_normal((count, len(antennas)))
            shadow = 10 ** (channel.shadowing * scores[first:] / 10)
        ray = own_vectors(system, user) if user.h else None
        if carriers and carriers.count > 1:
            mean = declared_gain(system, user, distance) * np.broadcast_to(shadow, shape)[..., None]
            mean = mean * calm[:, None]
            means.append(mean)
            columns.append(carriers.faded(channel, fading, draws, mean, ray, antennas))
            continue
        mean = np.broadcast_to(mean_gain(system, user, distance), shape)
        if network:  # more noise is as much less gain
            shadow = shadow * np.pad(calm, [*skipped, (0, 0)], "edge")
        means.append((mean * shadow)[draws.start :, :, *[None] * bool(carriers)])
        link = carriers.each if carriers else link_of(system)  # limits alone change no draw
        ray = None if ray is None else ray.reshape(len(antennas), -1)
        drawn = link.draw(channel, fading, mean, shadow, ray, antennas * user.antennas)
        drawn = link.completed(drawn[draws.start :])
        if link.combines:
            drawn = np.pad(drawn, [(0, 0), (0, 0), (0, widest - drawn.shape[-1])])
        if surface:
            second = from_the_surface(system, user, partial(hop, rank[name], _FROM_SURFACE))
            drawn = surface.cascaded(drawn, lit, second)
        columns.append(drawn[:, :, None] if carriers else drawn)
    gains = np.stack(columns, axis=1)
    if not is_estimated(system):
        return np.sort(gains, axis=1) if channel.ranked else gains
    local = np.stack(means, axis=1)
    if channel.ranked:
        gains, local = (np.take_along_axis(x, gains.argsort(axis=1), 1) for x in (gains, local))
    return estimated(system, gains, local)


def distances(system: System, user: User, stream: Stream, rank: int) -> Floats:
    """Of a user who is anywhere on its disc."""
    assert user.disc
    hole = system.channel.min_distance**2
    return np.sqrt(hole + next(stream.lanes(rank, _POSITION)) * (user.disc**2 - hole))


def _faded_hop(
    system: System,
    seed: int,
    block: int,
    draws: range,
    user: int,
    effect: int,
    means: Floats,
    ray: Complexes | None,
    counts: Ints,
) -> Complexes:
    """It fades like any link, and has a shadow of its own."""
    shadowing, fading = np.random.SeedSequence(seed, spawn_key=(block, user, effect)).spawn(2)
    scores = np.random.default_rng(shadowing).standard_normal(shape := (draws.stop, len(counts)))
    shadow, means = 10 ** (system.channel.shadowing * scores / 10), np.broadcast_to(means, shape)
    return link_of(system).draw(system.channel, fading, means, shadow, ray, counts)[draws.start :]


def wanted_links(system: System) -> NDArray[np.bool_]:
    """Users by transmitters: whether the link carries something that the user wants."""
    layout = layout_of(system)
    return layout.wanted @ layout.sources > 0


def extreme_snrs(system: System) -> tuple[float, float]:
    """What draws reach, in dB at full power. Only wanted links count for the lowest."""
    from scipy.special import ndtr, ndtri

    from noma_cvx.links.fading import fading_law

    if system.network:  # a station can be as near as it likes
        return -np.inf, np.inf
    channel, law = system.channel, fading_law(system.channel)
    # A rare gain is some deviations of shadowing, and a fade that is as rare as still needed.
    scores = np.linspace(0, -ndtri(2 * _RARE), 15)
    chances, shadows = _RARE / ndtr(-scores), 10 ** (channel.shadowing * scores / 10)
    deepest = np.min((law.ppf(chances) if law else 1) / shadows)
    highest = np.max((law.ppf(1 - chances) if law else 1) * shadows)
    hole, budgets = np.array(channel.min_distance), budgets_of(system)
    nearest = [mean_gain(system, u, hole if u.disc else None) for u in system.users.values()]
    edges = np.atleast_3d(np.array([declared_gain(system, u) for u in system.users.values()]))
    far, near = edges * budgets[:, None], np.array(nearest) * budgets
    counted = wanted_links(system)[..., None] | channel.ranked
    weakest = far.min(initial=np.inf, where=counted & (far > 0))
    with np.errstate(divide="ignore"):
        low, high = 10 * np.log10(
            [weakest * deepest, (near * layout_of(system).antennas).max() * highest]
        )
    return float(low), float(high)
