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
    """Users by files: the shares when whole files go in by popularity, and the last in part.

    No placement leaves a user less to fetch on average.
    """
    shares, sizes = np.ones(setting.popularity.shape), setting.sizes
    for user, cache_size in enumerate(setting.cache_sizes):
        free = [cache_size * (1 + FITS / 2)]
        for file in np.argsort(-setting.popularity[user], kind="stable"):
            if sizes[file]:
                shares[user, file] = min(max(math.fsum(free) / sizes[file], 0.0), 1.0)
            free.append(-sizes[file])
    return shares


def uniform(setting: Setting) -> Floats:
    """The same share of every file, asked for or not."""
    system = setting.system
    total = math.fsum(system.files.values()) * (1 + system.mds_overhead)
    return np.outer(np.minimum(setting.cache_sizes / (total or 1), 1), np.ones(len(setting.files)))


def rounded(setting: Setting, shares: Floats) -> Iterator[Floats]:
    """The shares, rounded ever more finely. A solver's noise would leave slivers of parts.

    A share near 0 or 1 goes there, and so does the sum of a file's two. The others then move as
    little as fills the caches again.
    """
    sizes = setting.sizes
    for noise in _NOISES:
        near = np.where(shares < noise, 0.0, np.where(shares > 1 - noise, 1.0, shares))
        partial = (near > 0) & (near < 1)
        abutting = partial.all(axis=0) & (abs(near.sum(axis=0) - 1) < noise)
        near[1, abutting] = 1 - near[0, abutting]
        moves = np.array([partial[0] & ~abutting, partial[1] & ~abutting, abutting], float)
        effects = np.array([[1, 0, 1], [0, 1, -1]]) * (moves @ sizes)
        steps = np.linalg.lstsq(effects, setting.cache_sizes - near @ sizes)[0]
        if abs(steps).max() < 10 * noise:
            near += np.array([[1, 0, 1], [0, 1, -1]]) * steps @ moves
        yield np.clip(near, 0, 1)
    yield shares


def as_stretches(setting: Setting, shares: Floats, *, apart: bool) -> Caches:
    """Prefixes; or `apart`, with the second user's at the ends, so that they overlap least."""
    system = setting.system
    whole = _exact(float(f"{1 + system.mds_overhead:.{_DIGITS}g}"))
    step = Fraction(10) ** (math.floor(math.log10(whole)) + 1 - _DIGITS)
    sizes = [_exact(system.files[file]) for file in setting.files]
    abutting, caches = abs(shares.sum(axis=0) - 1) < 1e-12, {}
    for k, user in enumerate(system.users):
        row = setting.users.index(user)
        lengths = [round(Fraction(share) * whole / step) * step for share in shares[row].tolist()]
        cache_size = _exact(setting.cache_sizes[row])
        excess = sum(x * size for x, size in zip(lengths, sizes, strict=True)) - cache_size
        # Any excess is cut first where that opens no sliver of a part.
        for f in sorted(
            range(len(sizes)), key=lambda f: (lengths[f] == whole, abutting[f], -sizes[f])
        ):
            if sizes[f] and excess > (FITS * cache_size if lengths[f] == whole else 0):
                cut = min(math.ceil(excess / sizes[f] / step) * step, lengths[f])
                lengths[f], excess = lengths[f] - cut, excess - cut * sizes[f]
        cached = {
            file: ((float(whole - x), float(whole)) if apart and k else (0.0, float(x)),)
            for file, x in zip(setting.files, lengths, strict=True)
            if x and system.files[file]
        }
        caches[user] = FrozenMap({file: cached.get(file, ()) for file in system.files})
    return FrozenMap(caches)


def _exact(number: float) -> Fraction:
    """The decimal that is printed for it."""
    return Fraction(repr(float(number)))
