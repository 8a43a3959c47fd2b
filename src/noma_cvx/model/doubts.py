"""Values that are allowed, but that more likely come from a wrong unit or sign."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from noma_cvx.errors import warn
from noma_cvx.model import units
from noma_cvx.model.arrays import unwrapped
from noma_cvx.model.schema import Channel, Declaration, User, fold

# Below these, the noise is a real receiver's and not a normalised one.
_REAL_DENSITY, _REAL_NOISE = 1e-16, 1e-9


class Doubt(NamedTuple):
    """A warning about one key. Those of one `kind` are told once."""

    kind: str
    key: str
    message: str


def warn_of(doubts: Iterable[Doubt]) -> None:
    """One warning for each kind, however many users or points share it."""
    kinds: dict[str, list[Doubt]] = {}
    for doubt in dict.fromkeys(doubts):
        kinds.setdefault(doubt.kind, []).append(doubt)
    for first, *others in kinds.values():
        more = f" The same holds for {len(others):,} more of these values." * bool(others)
        warn(f"{first.key}: {first.message}{more}")


def doubts_about(problem: Declaration, data: Mapping[str, Any]) -> Iterator[Doubt]:
    """What looks mistaken in a valid problem. Its `data` show which units were written."""
    given = _section(data)
    yield from _whole(problem, given)
    yield from _channel(problem.channel, _section(given.get("channel")))
    for (name, user), own in zip(problem.users.items(), given["users"].values(), strict=True):
        yield from _user(f"users.{name}", user, _section(own), problem)


def _section(data: object) -> dict[str, Any]:
    """Empty for a section that was taken from another system, which has had its warnings."""
    data = unwrapped(data)
    items = data.items() if isinstance(data, Mapping) else ()
    return {fold(key): unwrapped(value) for key, value in items if value is not None}


def _bare(given: Mapping[str, Any], key: str) -> float:
    """The key's number if it was written without a unit, or NaN, which is in no range."""
    number, unit = units.split(given[key], "") if key in given else (math.nan, "")
    return math.nan if unit else number


def _whole(problem: Declaration, given: Mapping[str, Any]) -> Iterator[Doubt]:
    yield from _lost_minus("noise_density", given, "noise_density")
    if 100 <= (density := _bare(given, "noise_density")) <= 210:
        yield Doubt(
            "density",
            "noise_density",
            f"{density:g} has no unit and is read as W/Hz. You probably mean "
            f'"-{density:g} dBm/Hz". Write the unit to say which.',
        )
    thermal = any(_has_thermal_noise(user, problem) for user in problem.users.values())
    sizes = (units.split(size, "") for size in given.get("files", {}).values())
    large = any(unit for _, unit in sizes) and max(problem.files.values()) >= 1e6
    if 1 < (width := _bare(given, "bandwidth")) < 1000 and (thermal or large):
        yield Doubt(
            "bandwidth",
            "bandwidth",
            f'{width:g} has no unit and is read as {width:g} Hz. You probably mean "{width:g} MHz" '
            f'or "{width:g} kHz". Write the unit to say which.',
        )
    if thermal and "bandwidth" not in given:
        yield Doubt(
            "no bandwidth",
            "bandwidth",
            "it is not given, so the noise is that of noise_density over 1 Hz. Add a line such as "
            'bandwidth = "5 MHz", or "1 Hz" if you mean that.',
        )


def _channel(channel: Channel, given: Mapping[str, Any]) -> Iterator[Doubt]:
    if (carrier := _bare(given, "frequency")) < 1e5:
        unit = "GHz" if carrier < 400 else "MHz"
        yield Doubt(
            "frequency",
            "channel.frequency",
            f"{carrier:g} has no unit and is read as {carrier:g} Hz. You probably mean "
            f'"{carrier:g} {unit}". Write the unit to say which.',
        )
    if "reference_loss" in given and (loss := channel.reference_loss or 0) < 0:
        yield Doubt(
            "reference gain",
            "channel.reference_loss",
            f"{loss:g} dB is a negative loss, which amplifies the signal. It looks like the gain "
            f'at the reference distance. If it is, write "{-loss:g} dB".',
        )
    yield from _linear_loss("channel.reference_loss", _bare(given, "reference_loss"))
    if 0 < (gain := _bare(given, "gain")) < 0.1:
        yield Doubt(
            "antenna gain",
            "channel.gain",
            f"{gain:g} has no unit and is read as {gain:g} dB. It looks like a linear gain. "
            f'If it is, write "{10 * math.log10(gain):.6g} dB".',
        )
    if (spread := _bare(given, "shadowing")) >= 25:
        yield Doubt(
            "shadowing",
            "channel.shadowing",
            f"{spread:g} is read as a standard deviation of {spread:g} dB. It looks like a "
            f'variance. If it is, write "{math.sqrt(spread):.6g} dB".',
        )
    if (slope := _bare(given, "exponent")) > 10:
        yield Doubt(
            "exponent",
            "channel.exponent",
            f"{slope:g} gives a loss of {10 * slope:g} dB for each tenfold distance. If your "
            f"formula has {slope:g} log10(d), write exponent = {slope / 10:g}.",
        )


def _user(key: str, user: User, given: Mapping[str, Any], problem: Declaration) -> Iterator[Doubt]:
    yield from _lost_minus(f"{key}.noise", given, "noise")
    yield from _linear_loss(f"{key}.path_loss", loss := _bare(given, "path_loss"))
    if not (_has_thermal_noise(user, problem) or (user.noise or 1) < _REAL_NOISE):
        return
    if 1.5 <= loss <= 6:
        yield Doubt(
            "loss exponent",
            f"{key}.path_loss",
            f"{loss:g} has no unit and is read as a loss of {loss:g} dB. It looks like a path-loss "
            'exponent. If it is, give the user a distance, and set model = "log-distance" and '
            f"exponent = {loss:g} under [channel].",
        )
    gains = user.gain.values() if isinstance(user.gain, Mapping) else [user.gain or 0.0]
    if "gain" in given and (gain := max(gains, default=0.0)) > 10:
        level = 10 * math.log10(gain)
        meant = gain if gain <= 200 else level
        yield Doubt(
            "loss as gain",
            f"{key}.gain",
            f"a power gain of {gain:g} ({level:.6g} dB) means that the user receives more than is "
            f'sent. It looks like a path loss. For a loss of {meant:.6g} dB, write "-{meant:.6g} '
            'dB".',
        )


def _has_thermal_noise(user: User, problem: Declaration) -> bool:
    own = user.alpha or user.snr or user.noise
    return not own and (problem.noise_density or 1) < _REAL_DENSITY


def _linear_loss(key: str, loss: float) -> Iterator[Doubt]:
    if 0 < loss < 1:
        yield Doubt(
            "linear " + key.rpartition(".")[2],
            key,
            f"{loss:g} has no unit and is read as a loss of {loss:g} dB. It looks like a linear "
            f'power gain. If it is, write "{-10 * math.log10(loss):.6g} dB".',
        )


def _lost_minus(key: str, given: Mapping[str, Any], name: str) -> Iterator[Doubt]:
    level, unit = units.split(given.get(name, 0), "")
    if unit.casefold().startswith("db") and level >= 70:
        yield Doubt(
            f"sign of {name}",
            key,
            f"{level:g} {unit} is far more noise than any receiver has. It looks as if a minus "
            f'sign is missing. If so, write "-{level:g} {unit}".',
        )
