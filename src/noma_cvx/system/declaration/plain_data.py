"""A declaration as plain data again, and dotted keys such as users.*.snr that change it."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from pydantic import BaseModel

from noma_cvx.errors import InputError, brief, quoted, suggest
from noma_cvx.support import limits
from noma_cvx.system.declaration.arrays import unwrapped
from noma_cvx.system.declaration.consistency import CHANNEL_KEYS, asks_at_random, has_sizes
from noma_cvx.system.declaration.names import find, plain
from noma_cvx.system.declaration.per_carrier import PerCarrier
from noma_cvx.system.declaration.plausibility import Key
from noma_cvx.system.declaration.schema import FADING_KEYS, Declaration, fold
from noma_cvx.system.declaration.surface import HOP_KEYS
from noma_cvx.system.declaration.units import Written
from noma_cvx.system.declaration.vectors import ReadVector, complex_text
from noma_cvx.system.orders.order import Order

_ALL_OF = {"users": "users", "transmitters": "transmitters"} | dict.fromkeys(
    ("files", "min_rates", "weights"), "files"
)


def spelt(
    problem: Declaration,
    spell: Callable[[Key, Written], object],
    answers: Collection[str] = ("bandwidth", "fading"),
    *,
    as_read: bool = False,
) -> dict[str, Any]:
    """The keys that differ from their defaults, and those among `answers` that were given.

    A user may have been asked for these, so even their default says something. Vectors that
    are only to be read again stay `as_read`, as long ones would take seconds to spell.
    """

    def plain(value: Any, key: Key) -> Any:
        if as_read and isinstance(value, ReadVector) and len(value) > 2:
            return value
        if isinstance(value, Written):
            return spell(key, value)
        if isinstance(value, BaseModel):
            fields, kept = type(value).model_fields, value.model_fields_set.intersection(answers)
            given = {  # a channel that equals the default may still name its fading
                k: plain(v, (*key, k))
                for k, v in value
                if v != fields[k].default or k in kept or k == "channel"
            }
            return {k: v for k, v in given.items() if (k, v) != ("channel", {})}
        if isinstance(value, Order):
            return {**value} | ({"constraints": [*value.constraints]} if value.constraints else {})
        if isinstance(value, Mapping):
            return {name: plain(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, PerCarrier):
            if not isinstance(value[0], tuple):
                return [spell((*key, k), x) for k, x in enumerate(value)]
            # As text, since two real numbers would be read as one pair [re, im].
            return [[*map(complex_text, h)] if len(h) > 1 else plain(h[0], key) for h in value]
        if isinstance(value, complex):
            return complex_text(value) if value.imag else value.real
        return [plain(item, key) for item in value] if isinstance(value, tuple) else value

    data: dict[str, Any] = plain(problem, ())
    if problem.library or not has_sizes(problem.files):
        del data["files"]
    for name, user in problem.users.items():
        if asks_at_random(user, problem):
            del data["users"][name]["wants"]
    return data


def in_base_units(key: Key, value: Written) -> float | str:
    """A number, unless it would then have another meaning. Run folders are named by these."""
    if key in (("channel", "rician_k"), ("coding", "gap")) or (
        key[0] == "users" and key[2] == "snr"
    ):
        return f"{float(value)!r} linear"
    if key == ("network", "density"):
        return f"{float(value)!r} /m2"
    return value.text if value.per_second else float(value)


def as_written(_: Key, value: Written) -> float | str:
    """As the user gave it."""
    return value.text if value.unit or value.is_exact else float(value)


def assign(data: dict[str, Any], key: object, value: Any) -> None:
    """Set the key, or all that its star stands for. A value of None removes it."""
    for each in _spelt_out(data, key if isinstance(key, str) else brief(key)):
        _assign(data, each, value)


def _spelt_out(data: Mapping[str, Any], key: str) -> list[str]:
    table, _, rest = key.partition(".")
    names = data.get(_ALL_OF.get(fold(table), "")) if rest.partition(".")[0] == "*" else None
    if not (isinstance(names, Mapping) and names) or "*" in names:
        return [key]
    return [f"{table}.{name}{rest[1:]}" for name in names]


def _assign(data: dict[str, Any], key: str, value: Any) -> None:
    """Set the dotted `key`. Names may hold dots themselves, so the longest that exists wins."""
    words = plain(key).split(".")
    key = brief(key)
    path: list[str] = []
    table = data
    while True:
        inner = len(path) == 2 and path[0] not in ("orders", "splits")
        is_hop = path == ["surface"] or (path[::2] == ["users", "reflected"] and len(path) == 3)
        is_schema = (
            not path
            or path in (["channel"], ["library"], ["coding"], ["network"])
            or inner
            or is_hop
        )
        name, used = (fold(words[0]) if is_schema else words[0]), 1
        for count in range(1, min(len(words), limits.NAME_LENGTH + 1) + 1):
            if not is_schema and (found := find(".".join(words[:count]), table)):
                name, used = found, count
        words = words[used:]
        if not words:
            break
        if path in (["users"], ["transmitters"]) and name not in table:
            raise InputError(
                f"{key}: there is no {path[0][:-1]} {quoted(name)}. {suggest(name, table)}"
            )
        if path == ["splits"] and isinstance(table.get(name), list):  # its shares are being fixed
            table[name] = dict.fromkeys(table[name], 0)
        if not path and name == "beams" and isinstance(table.get(name), str):
            raise InputError(f"{key}: beams is one name for all the codewords. Set it as a whole.")
        table = table.setdefault(name, {})
        path.append(name)
        if len(path) >= limits.KEY_PARTS:
            raise InputError(
                f"{key}: this key has more than {limits.KEY_PARTS} parts. "
                "Write one such as users.i.cache.A."
            )
        if not isinstance(table, dict):
            raise InputError(f"{key}: {'.'.join(path)} is not a table. Set it as a whole.")
    if len(path) == 2 and path[0] == "users" and name in CHANNEL_KEYS and value is not None:
        for old in (*CHANNEL_KEYS, *(["noise"] if name in ("alpha", "snr") else [])):
            table.pop(old, None)
    for old in HOP_KEYS if is_hop and name in HOP_KEYS and value is not None else ():
        table.pop(old, None)
    if path == ["channel"] and name == "fading":
        law = table.get("fading")
        if isinstance(law, str) and law != fold(unwrapped(value)):
            table.pop(FADING_KEYS.get(law, ""), None)
    if value is None:
        table.pop(name, None)
    else:
        # A copy, as a later key may reach into it, and other users may share it.
        table[name] = _copied(value, limits.KEY_PARTS)


def _copied(value: Any, depth: int) -> Any:
    if not (isinstance(value, dict) and depth):
        return value
    return {name: _copied(item, depth - 1) for name, item in value.items()}
