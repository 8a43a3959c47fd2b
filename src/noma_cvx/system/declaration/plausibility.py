"""Values that more likely come from a wrong unit or sign than from the user's intent."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from noma_cvx.system.declaration.per_carrier import PerCarrier
from noma_cvx.system.declaration.schema import Channel, Declaration, User
from noma_cvx.system.declaration.units import EXACTLY, Written

Key = tuple[Any, ...]  # names, and last the index of an entry of a list
Slip = tuple[Key, float, str]  # a value, and what it probably is
_REAL_DENSITY, _REAL_NOISE = 1e-16, 1e-9  # below these, the noise is not a normalised one
_NEAREST, _FARTHEST = 10.0, 5000.0  # metres, in the 3GPP models


class Implausible(NamedTuple):
    """An unusual value. It is `settled` if it is written as `literal` or to the same effect."""

    key: Key
    guess: str
    literal: str
    settled: bool

    def __str__(self) -> str:
        key = "".join(f".{k}" if isinstance(k, str) else f", entry {k + 1}" for k in self.key)[1:]
        return f'{key}: {self.guess}. To use it as it stands, write "{self.literal}".'


def implausible_values(problem: Declaration) -> Iterator[Implausible]:
    """One for each unusual value of a valid problem."""
    for key, value, guess in _unusual_without_unit(problem):
        assert isinstance(value, Written)
        yield Implausible(key, guess, value.with_unit, bool(value.unit) or value.is_exact)
    for key, value, guess in _unusual_in_any_unit(problem):
        assert isinstance(value, Written)
        yield Implausible(key, guess, value.with_unit + EXACTLY, value.is_exact)
    if _has_thermal_noise(problem) and problem.bandwidth == 1:
        guess = (
            "it is not given, so the noise is that of noise_density over 1 Hz. "
            'Add a line such as bandwidth = "5 MHz"'
        )
        yield Implausible(("bandwidth",), guess, "1 Hz", "bandwidth" in problem.model_fields_set)


def _unusual_without_unit(problem: Declaration) -> Iterator[Slip]:
    channel = problem.channel
    if 100 <= (x := problem.noise_density or 0) <= 210:
        yield ("noise_density",), x, f'{x:g} has no unit. You probably mean "-{x:g} dBm/Hz"'
    budgets = [t.power for t in problem.transmitters.values()] or [problem.power or 0]
    if (x := problem.carrier_power or 0) > max(budgets):
        for unit in {_unit(max(budgets))} - {"", "W"}:
            yield (
                ("carrier_power",),
                x,
                f'{x:g} W passes the budget. You probably mean "{x:g} {unit}"',
            )
    large = max(problem.files.values()) >= 1e6 and any(map(_unit, problem.files.values()))
    per_second = any(getattr(rate, "per_second", False) for rate in problem.min_rates.values())
    if 1 < (x := problem.bandwidth) < 1000 and (large or per_second or _has_thermal_noise(problem)):
        yield ("bandwidth",), x, f'{x:g} has no unit. You probably mean "{x:g} MHz" or "{x:g} kHz"'
    for name, size in problem.files.items():
        misplaced = name in Declaration.model_fields and problem.library is None
        if misplaced and not any(name in user.wants for user in problem.users.values()):
            guess = "this is a file that nobody wants. For the key, move it above the first table"
            yield ("files", name), size, guess
    if (x := channel.frequency) < 1e5 and not _is_off_band(problem):
        yield ("channel", "frequency"), x, f"{x:g} has no unit. You probably mean {_carrier(x)}"
    if 0 < (x := channel.gain) < 0.1:
        yield ("channel", "gain"), x, f'{x:g} looks like a linear gain, which is "{_db(x)} dB"'
    if (x := channel.shadowing) >= 25:
        guess = f'{x:g} looks like a variance, whose deviation is "{math.sqrt(x):.6g} dB"'
        yield ("channel", "shadowing"), x, guess
    if _counts_kilometres(channel) and (x := channel.reference_distance or 0):
        guess = f'no loss at {x:g} m is {channel.reference_loss:g} dB. You probably mean "{x:g} km"'
        yield ("channel", "reference_distance"), x, guess
    yield from _ratio(("channel", "rician_k"), channel.rician_k)
    yield from _linear_loss(("channel", "reference_loss"), channel.reference_loss)
    if any(user.disc for user in problem.users.values()):
        yield from _too_near(("channel", "min_distance"), channel.min_distance, channel)
    smallest = min(filter(None, problem.files.values()), default=0.0)
    for name, user in problem.users.items():
        for key, x in _entries(("users", name, "snr"), user.snr):
            yield from () if _unit(x) else _ratio(key, x)
        yield from _too_near(("users", name, "distance"), user.distance, channel)
        yield from _too_near(("users", name, "disc"), user.disc, channel)
        for key, x in _entries(("users", name, "path_loss"), user.path_loss):
            yield from _linear_loss(key, x)
            if 1.5 <= x <= 6 and _has_real_noise(user, problem):
                guess = (
                    f"{x:g} looks like a path-loss exponent. If it is, give the user a distance, "
                    f'and set model = "log-distance" and exponent = {x:g} under [channel]'
                )
                yield key, x, guess
        if isinstance(room := user.cache_size, float) and 0 < room < 1e-5 * smallest:
            meant = f"{100 * room:g}%" if room < 1 else f"{room:g} files"
            guess = f'{room:g} has no unit. You probably mean "{meant}" or "{room:g} GB"'
            yield ("users", name, "cache_size"), room, guess


def _unusual_in_any_unit(problem: Declaration) -> Iterator[Slip]:
    channel = problem.channel
    yield from _lost_minus(("noise_density",), problem.noise_density)
    if (x := channel.reference_loss or 0) < 0:
        guess = f'{x:g} dB looks like the gain at the reference distance. Its loss is "{-x:g} dB"'
        yield ("channel", "reference_loss"), x, guess
    if _counts_kilometres(channel) and channel.reference_distance is None:
        guess = (
            f"no loss at 1 m is {x:g} dB. If your formula counts kilometres, add "
            'reference_distance = "1 km"'
        )
        yield ("channel", "reference_loss"), x, guess
    if (x := channel.exponent or 0) > 10:
        guess = f"{x:g} looks like the slope in {x:g} log10(d), which is exponent = {x / 10:g}"
        yield ("channel", "exponent"), x, guess
    if _is_off_band(problem):
        x, (low, high) = channel.frequency, _band(channel)
        remedy = f"You probably mean {_carrier(x)}" if x < 1e5 else "Choose another channel.model"
        guess = f"{channel.model} holds for {low / 1e9:g} to {high / 1e9:g} GHz. {remedy}"
        yield ("channel", "frequency"), x, guess
    for name, user in problem.users.items():
        yield from _lost_minus(("users", name, "noise"), user.noise)
        if (x := user.distance or user.disc or 0) > _FARTHEST and _is_3gpp(channel):
            guess = f'{channel.model} holds up to 5 km. Further out, use model = "log-distance"'
            yield ("users", name, "distance" if user.distance else "disc"), x, guess
        for key, x in _entries(("users", name, "gain"), user.gain):
            if x > 10 and _has_real_noise(user, problem):
                guess = (
                    "the user receives more than is sent, so this looks like a path loss. "
                    f'Its gain is "-{f"{x:g}" if x <= 200 and not _unit(x) else _db(x)} dB"'
                )
                yield key, x, guess


def _entries(key: Key, value: Any) -> Iterator[tuple[Key, float]]:
    """Each number of a channel, by transmitter and by carrier."""
    if isinstance(value, Mapping):
        for sender, each in value.items():
            yield from _entries((*key, sender), each)
    elif isinstance(value, PerCarrier):
        yield from (((*key, k), x) for k, x in enumerate(value))
    elif value is not None:
        yield key, value


def _ratio(key: Key, x: float | None) -> Iterator[Slip]:
    if x:
        yield key, x, f'{x:g} has no unit. You may mean "{x:g} dB"'


def _linear_loss(key: Key, x: float | None) -> Iterator[Slip]:
    if x and 0 < x < 1:
        yield key, x, f'{x:g} looks like a linear power gain, whose loss is "{_db(1 / x)} dB"'


def _too_near(key: Key, x: float | None, channel: Channel) -> Iterator[Slip]:
    """A log-distance formula for kilometres is also used well within its reference distance."""
    nearest = _NEAREST if _is_3gpp(channel) else min(channel.reference_distance or 1, _NEAREST)
    if x and x < nearest and isinstance(channel.model, str):
        yield key, x, f'{x:g} m is too near for {channel.model}. You probably mean "{x:g} km"'


def _lost_minus(key: Key, x: float | None) -> Iterator[Slip]:
    if isinstance(x, Written) and x.unit.casefold().startswith("db") and x.number >= 70:
        yield key, x, f'no receiver has so much noise. With a minus sign, it is "-{x.with_unit}"'


def _counts_kilometres(channel: Channel) -> bool:
    """At 1 m, free space loses 72 dB even at 100 GHz. At 1 km, it loses 85 dB at 450 MHz."""
    return (channel.reference_loss or 0) >= 80 and (channel.reference_distance or 1) < _NEAREST


def _is_3gpp(channel: Channel) -> bool:
    return isinstance(channel.model, str) and channel.model != "log-distance"


def _band(channel: Channel) -> tuple[float, float]:
    return (2e9, 6e9) if channel.model == "uma-nlos-36.814" else (5e8, 1e11)


def _is_off_band(problem: Declaration) -> bool:
    channel, (low, high) = problem.channel, _band(problem.channel)
    used = _is_3gpp(channel) and any(
        u.distance or u.disc or u.nearest for u in problem.users.values()
    )
    return used and not low <= channel.frequency <= high


def _has_thermal_noise(problem: Declaration) -> bool:
    shared = any(not (user.alpha or user.snr or user.noise) for user in problem.users.values())
    return shared and (problem.noise_density or 1) < _REAL_DENSITY


def _has_real_noise(user: User, problem: Declaration) -> bool:
    return user.noise < _REAL_NOISE if user.noise else (problem.noise_density or 1) < _REAL_DENSITY


def _unit(x: float) -> str:
    return x.unit if isinstance(x, Written) else ""


def _carrier(x: float) -> str:
    return f'"{x:g} {"GHz" if x < 400 else "MHz"}"'


def _db(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.6g}"
