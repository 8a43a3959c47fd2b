"""Other base stations, as a Poisson point process, and what they add to each user's noise.

Only those that transmit are drawn, outwards from the origin. A user hears the ones near it one by
one, and the mean of all the rest.
"""

import math
from collections.abc import Iterator

import numpy as np

from noma_cvx.channels.mean_gain import noise_of
from noma_cvx.channels.path_loss import path_loss
from noma_cvx.channels.streams import Stream
from noma_cvx.errors import InputError
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.schema import Channel, User
from noma_cvx.system.declaration.system import System, budgets_of

_NEAR = 24  # stations on average. With the mean of the rest, a coverage is then right to 1e-4
_STATIONS, _BEARING, _FADING, _SHADOWING = range(5, 9)  # streams, after those of a user's own link
_PER_DB = math.log(10) / 10


class Deployment:
    """The stations in some draws. Each has its own lanes, so a sweep of the density keeps them."""

    def __init__(self, system: System, stream: Stream) -> None:
        network = system.network
        assert network
        self._system, self._stream = system, stream
        self._density = network.density * network.activity
        self._watts = network.power or float(budgets_of(system)[0])
        lanes = stream.lanes(0, _STATIONS)
        self.idle = _radius(_spacing(next(lanes)), network.density - self._density)
        self.bearing = 2 * np.pi * next(lanes)  # of that nearest idle station
        # Shadowing lets farther stations matter one by one.
        self.reach = float(_radius(_NEAR * (1 + system.channel.shadowing / 3), self._density))

    def stations(self, within: float) -> Iterator[tuple[Floats, Floats]]:
        """The radius and the bearing of each, for as long as it may be `within` this radius."""
        mean = math.pi * self._density * within**2 if self._density else -math.inf
        if mean > limits.STATIONS:
            raise InputError(
                f"network.density: {mean:,.0f} stations lie around the users, and the limit is "
                f"{limits.STATIONS:,}. Check the unit, or bring the users nearer."
            )
        lanes, area = self._stream.lanes(1, _STATIONS), np.zeros(len(self._stream.draws))
        for _ in range(math.ceil(mean + 3 * math.sqrt(mean) + 3) if mean > 0 else 0):
            area = area + _spacing(next(lanes))
            yield _radius(area, self._density), 2 * np.pi * next(lanes)

    @property
    def serving(self) -> Floats:
        """The distance from the origin to the nearest station, whether or not it transmits."""
        return np.minimum(self.idle, next(self.stations(1e-9), (np.inf,))[0])

    def bearing_of(self, owner: int) -> Floats:
        """Of a user around our own station."""
        return 2 * np.pi * next(self._stream.lanes(owner, _BEARING))

    def over_noise(self, owner: int, user: User, distance: Floats | None) -> Floats:
        """Draws by carriers: the interference at one user, who has this `distance` on a disc."""
        from scipy.special import ndtri

        from noma_cvx.links.fading import powers_at  # SciPy loads slowly

        system, channel = self._system, self._system.channel
        total = np.zeros((len(self._stream.draws), system.carriers))
        own = distance if user.disc and distance is not None else user.distance or 0.0
        bearing, scores = self.bearing_of(owner), self._stream.lanes(owner, _SHADOWING)
        fades, farthest = self._stream.lanes(owner, _FADING), user.disc or user.distance or 0.0
        for k, (radius, angle) in enumerate(self.stations(farthest + self.reach)):
            turn = np.sin((angle - bearing) / 2, dtype=np.float32)  # far faster, and ample
            apart = np.sqrt((radius - own) ** 2 + 4 * radius * own * turn**2)
            heard = apart <= self.reach
            if user.nearest and not k:  # it serves the user, unless an idle one is nearer
                heard &= radius > self.idle
            near = np.flatnonzero(heard)
            loss = path_loss(channel, apart[near])
            if channel.shadowing:
                loss = loss + channel.shadowing * ndtri(next(scores)[near])
            for carrier in total.T:
                fade = powers_at(channel, lambda _: next(fades)[near])  # noqa: B023
                carrier[near] += np.exp(-_PER_DB * loss) * fade
        total += self._density * _beyond(channel, self.reach) if self._density else 0.0
        watts = self._watts * (1 + system.distortion)  # the hardware distorts all that it receives
        return total * watts * 10 ** (channel.gain / 10) / noise_of(system, user)


def _spacing(uniform: Floats) -> Floats:
    """The mean number of stations in the ring up to the next one."""
    return -np.log1p(-uniform)


def _radius(count: Floats | float, density: float) -> Floats:
    """Of the disc that holds so many stations on average."""
    with np.errstate(divide="ignore"):
        return np.sqrt(np.divide(count, math.pi * density))


def _beyond(channel: Channel, radius: float) -> float:
    """The mean gain of all the stations beyond a radius, at one for each square metre."""
    from noma_cvx.links.fading import fading_law

    radii = radius * np.exp(np.arange(1400) / 100)
    logs = 2 * np.log(radii) - _PER_DB * path_loss(channel, radii)
    falls = -np.diff(logs) * 100  # the exponent less two, which is taken as fixed between radii
    if not falls[-1] > 1e-6:
        raise InputError(
            f"channel.{'exponent' if channel.exponent else 'model'}: with a [network], an exponent "
            "of 2 or less gives the interference no finite mean. Give a larger one."
        )
    rings = np.exp((logs[:-1] + logs[1:]) / 2) / 100 * (1 + (falls / 100) ** 2 / 24)
    fade = 1.0 if isinstance(channel.fading, str) else float(fading_law(channel).mean())  # type: ignore[union-attr]
    if not math.isfinite(fade):
        raise InputError("channel.fading: with a [network], it needs a finite mean. Give another.")
    shadow = math.exp((_PER_DB * channel.shadowing) ** 2 / 2)
    return 2 * math.pi * float(rings.sum() + math.exp(logs[-1]) / falls[-1]) * fade * shadow


def has_no_mean(system: System) -> bool:
    """Whether a station can come so near to a user that the interference has no mean."""
    is_exposed = system.network and system.network.activity > 0
    if not is_exposed or all(user.nearest for user in system.users.values()):
        return False
    return bool(np.diff(path_loss(system.channel, [1e-6, 1e-5]))[0] >= 20)
