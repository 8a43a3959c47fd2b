"""The points of a sweep, and the system at each."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from noma_cvx.channels.draws import check_draws
from noma_cvx.channels.gains import edge_gains
from noma_cvx.errors import InputError, brief, quoted
from noma_cvx.studies.sweeps.ranges import expand, is_range
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.arrays import is_vector, unwrapped
from noma_cvx.system.declaration.per_carrier import entries
from noma_cvx.system.declaration.schema import FADING_KEYS, Declaration, fold
from noma_cvx.system.declaration.system import (
    System,
    budgets_of,
    derived,
    require_system,
    require_type,
)

Values = Mapping[Any, Iterable[Any]]  # a key, or a tuple of keys that move together -> values
Keys = tuple[tuple[str, ...], ...]  # those of each axis

_SNRS = ("snr", "snr_db")
_RESCALED = ("snr", "alpha", "noise", "noise_density")  # by a sweep of the former
_FIRST_WORDS = "|".join([*_SNRS, *Declaration.model_fields]).replace("_", "[-_ ]")
# Names may hold commas and semicolons, so only one that comes before a key divides keys.
BEFORE_A_KEY = rf"\s*(?=(?i:{_FIRST_WORDS})\s*(?:[.,;=]|$))"
_EXAMPLE = 'Write it like {"power": ["30 dBm", "36 dBm"]} or {"power": "30:2:40 dBm"}.'
_VECTOR_KEY = re.compile(r"(?i)^(fixed_)?beams\.|^users\..*\.(h|popularity)(\.|$)")


class Grid(NamedTuple):
    """Every combination of the axes' values. The last axis runs fastest."""

    keys: Keys
    points: list[dict[str, Any]]


def grid_of(sweep: Values, most: int) -> Grid:
    """The grid that a user's mapping describes."""
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep: it maps keys to their values. {_EXAMPLE}")
    try:
        axes = [_axis(keys, values, most) for keys, values in sweep.items()]
    except InputError as error:
        raise InputError(f"sweep: {error}") from None
    keys = tuple(tuple(axis[0]) for axis in axes)
    every = [key for axis in keys for key in axis]
    if twice := [key for key in every if every.count(key) > 1]:
        raise InputError(f"sweep: {twice[0]} is given twice. Keep one.")
    if math.prod(map(len, axes)) > most:
        raise InputError(f"sweep: it has more than {most:,} points. Use fewer values.")
    points = [
        {key: value for step in steps for key, value in step.items()}
        for steps in itertools.product(*axes)
    ]
    return Grid(keys, points)


def split_keys(text: str) -> list[str]:
    """The keys of "users.i.snr, users.j.snr", which take the same values."""
    return re.split("," + BEFORE_A_KEY, text)


def together(keys: Sequence[str], columns: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """A tuple for each point, from the values of each key. A single value serves every point."""
    count = max(map(len, columns))
    if any(len(values) not in (1, count) for values in columns):
        raise InputError(
            f"{', '.join(keys)} move together, so give each as many values. "
            "For every combination, sweep each key apart."
        )
    return [tuple(values[k % len(values)] for values in columns) for k in range(count)]


def _axis(given: object, values: Any, most: int) -> list[dict[str, Any]]:
    keys = split_keys(given) if isinstance(given, str) else given
    if not (isinstance(keys, list | tuple) and keys and all(isinstance(k, str) for k in keys)):
        raise InputError(f"{quoted(given)} is not a key, or a tuple of keys. {_EXAMPLE}")
    if is_vector(values) and not _is_one_point(keys, values):
        values = [unwrapped(each) for each in np.ravel(values)]
    if is_range(values):
        values = [values]
    elif (
        isinstance(values, list | tuple)
        and len(values) == len(keys) > 1
        and all(map(is_range, values))
    ):
        values = together(keys, list(map(expand, values)))
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = []
    steps: list[dict[str, Any]] = []
    for value in map(_bare, itertools.islice(values, most + 1)):
        if len(keys) > 1 and isinstance(value, list | tuple | np.ndarray):
            if len(value) != len(keys):
                raise InputError(
                    f"{quoted(value)} does not have one value for each of {', '.join(keys)}. "
                    "Give a tuple for each point, as zip(first, second) does."
                )
            steps.append(dict(zip(keys, map(_bare, value), strict=True)))
        elif len(steps) <= most:
            every = expand(value) if is_range(value) else [value]
            steps += (dict.fromkeys(keys, each) for each in every)
    if not steps:
        raise InputError(f"{brief(given)} needs a list of values, or a range. {_EXAMPLE}")
    return steps


def _is_one_point(keys: Sequence[str], values: np.ndarray) -> bool:
    """Whether a row is one vector, or a value for each key, and not MATLAB's list of values."""
    if values.ndim < 2 or len(values) > 1:
        return False
    return values.size == len(keys) > 1 or any(map(_VECTOR_KEY.search, keys))


def _bare(value: Any) -> Any:
    value = unwrapped(value)
    return value.tolist() if is_vector(value) else value


def where(at: Mapping[str, Any]) -> str:
    """A point, for a message."""
    texts = (f"{v:.15g}" if isinstance(v, float) else brief(v) for v in at.values())
    return ", ".join(f"{key} = {text}" for key, text in zip(at, texts, strict=True))


def stopped_after(done: int, total: int) -> str:
    """The note on a result that lacks some points."""
    return f"sweep: it stopped after {done:,} of its {total:,} points."


def systems_on(system: System, grid: Grid) -> list[System]:
    """The system at each point, if all are valid."""
    require_type(system)  # the sweep may mend a doubtful key
    keys = [fold(key) for key in grid.points[0]]
    snrs = [key for key in keys if key in _SNRS]
    clashes = [key for key in keys if key.rpartition(".")[2] in _RESCALED or key in _SNRS]
    if snrs and len(clashes) > 1:
        raise InputError(
            f"sweep: {snrs[0]} rescales the noise of every user, so {' and '.join(clashes)} cannot "
            "all hold. Sweep the users' own keys alone."
        )
    return [_system_at(system, at) for at in grid.points]


def _system_at(system: System, at: Mapping[str, Any]) -> System:
    changes = dict(at)
    keys = {fold(key): key for key in changes}
    snr = [(name, changes.pop(keys[name])) for name in _SNRS if name in keys]
    for law, parameter in FADING_KEYS.items() if "channel.fading" in keys else ():
        if fold(changes[keys["channel.fading"]]) != law:  # so that one sweep can compare laws
            changes.pop(keys.get(f"channel.{parameter}", ""), None)
    try:
        swept = system.replace(changes) if changes else system
        swept = _at_snr(swept, _ratio(*snr[0])) if snr else swept
    except InputError as error:
        raise InputError(f"sweep: {error}") from None
    check_draws(swept)
    return swept


def _ratio(key: str, snr: Any) -> float:
    if key == "snr_db":
        return 10 ** (units.DECIBELS.read_at(key, snr) / 10)
    ratio = units.RATIO.read_at(key, snr)
    if not units.split(snr, "")[1]:
        raise InputError(f'snr: {brief(snr)} has no unit. Write "0:5:40 dB", or sweep snr_db.')
    if not ratio:
        raise InputError('snr: nothing is received at zero. For decibels, write "0 dB".')
    return ratio


def _at_snr(system: System, ratio: float) -> System:
    """The system with all its noise scaled, so that the strongest link has this mean SNR."""
    if system.surface:
        raise InputError("snr: with a surface it depends on the phases. Sweep power instead.")
    require_system(system)
    factor, data = float((edge_gains(system) * budgets_of(system)).max() / ratio), system.to_dict()
    for name, user in system.users.items():
        for key in {"snr", "alpha", "noise"} & {*data["users"][name]}:
            old = getattr(user, key)
            new = [f"{x / factor!r} linear" if key == "snr" else x * factor for x in entries(old)]
            data["users"][name][key] = new if isinstance(old, tuple) else new[0]
    if system.noise_density:
        data["noise_density"] = system.noise_density * factor
    return derived(data)
