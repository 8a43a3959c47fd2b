"""Ways to fill the two caches, as stretches that fit them exactly."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np

from noma_cvx.studies.placement.setting import FITS, Setting
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.system.orders.caches import Stretches

Caches = Mapping[str, Mapping[str, Stretches]]  # user -> file -> stretches

_DIGITS = 15  # those that a cache keeps when it is read
_NOISES = (1e-4, 1e-6, 1e-8)  # shares of a file that may be a solver's rounding


def most_popular(setting: Setting) -> Floats:
    """Users by files: the shares held when whole files go in by popularity, and the last in part.

    No filling leaves a user less to fetch on average.
    """
    shares, sizes = np.ones(setting.chances.shape), setting.sizes
    for own, chances, room in zip(shares, setting.chances, setting.rooms, strict=True):
        taken = [room * (1 + FITS / 2)]
        for file in np.argsort(-chances, kind="stable"):
            if sizes[file]:
                own[file] = min(max(math.fsum(taken) / sizes[file], 0.0), 1.0)
            taken.append(-sizes[file])
    return shares


def uniform(setting: Setting) -> Floats:
    """The same share of every file, asked for or not."""
    system = setting.system
    total = math.fsum(system.files.values()) * (1 + system.mds_overhead)
    return np.outer(np.minimum(setting.rooms / (total or 1), 1), np.ones(len(setting.files)))


def tidied(setting: Setting, shares: Floats) -> Iterator[Floats]:
    """The shares without ever less of a solver's noise, which would leave slivers of parts.

    A share near 0 or 1 goes there, and so does the sum of a file's two. The others then move as
    little as fills the caches again.
    """
    sizes = setting.sizes
    for noise in _NOISES:
        near = np.where(shares < noise, 0.0, np.where(shares > 1 - noise, 1.0, shares))
        loose = (near > 0) & (near < 1)
        meeting = loose.all(axis=0) & (abs(near.sum(axis=0) - 1) < noise)
        near[1, meeting] = 1 - near[0, meeting]
        moves = np.array([loose[0] & ~meeting, loose[1] & ~meeting, meeting], float)
        effects = np.array([[1, 0, 1], [0, 1, -1]]) * (moves @ sizes)
        steps = np.linalg.lstsq(effects, setting.rooms - near @ sizes)[0]
        if abs(steps).max() < 10 * noise:
            near += np.array([[1, 0, 1], [0, 1, -1]]) * steps @ moves
        yield np.clip(near, 0, 1)
    yield shares


def as_caches(setting: Setting, shares: Floats, *, apart: bool) -> Caches:
    """Prefixes; or `apart`, with the second user's at the ends, so that they overlap least."""
    system = setting.system
    whole = _exact(float(f"{1 + system.mds_overhead:.{_DIGITS}g}"))
    step = Fraction(10) ** (math.floor(math.log10(whole)) + 1 - _DIGITS)
    sizes = [_exact(system.files[file]) for file in setting.files]
    meeting, caches = abs(shares.sum(axis=0) - 1) < 1e-12, {}
    for k, user in enumerate(system.users):
        row = setting.users.index(user)
        lengths = [round(Fraction(share) * whole / step) * step for share in shares[row].tolist()]
        room = _exact(setting.rooms[row])
        excess = sum(length * size for length, size in zip(lengths, sizes, strict=True)) - room
        # Any excess is cut first where that opens no sliver of a part.
        for f in sorted(
            range(len(sizes)), key=lambda f: (lengths[f] == whole, meeting[f], -sizes[f])
        ):
            if sizes[f] and excess > (FITS * room if lengths[f] == whole else 0):
                cut = min(math.ceil(excess / sizes[f] / step) * step, lengths[f])
                lengths[f], excess = lengths[f] - cut, excess - cut * sizes[f]
        held = {
            file: ((float(whole - x), float(whole)) if apart and k else (0.0, float(x)),)
            for file, x in zip(setting.files, lengths, strict=True)
            if x and system.files[file]
        }
        caches[user] = FrozenMap({file: held.get(file, ()) for file in system.files})
    return FrozenMap(caches)


def _exact(number: float) -> Fraction:
    """The decimal that is printed for it."""
    return Fraction(repr(float(number)))
