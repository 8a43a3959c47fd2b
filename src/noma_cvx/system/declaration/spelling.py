"""A declaration as plain data again."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from pydantic import BaseModel

from noma_cvx.system.declaration.consistency import is_for_placing
from noma_cvx.system.declaration.plausibility import Key
from noma_cvx.system.declaration.schema import Declaration
from noma_cvx.system.declaration.units import Written
from noma_cvx.system.declaration.vectors import complex_text
from noma_cvx.system.orders.order import Order


def spelt(
    problem: Declaration,
    spell: Callable[[Key, Written], object],
    answers: Collection[str] = ("bandwidth", "fading"),
) -> dict[str, Any]:
    """The keys that differ from their defaults, and those among `answers` that were given.

    A user may have been asked for these, so even their default says something.
    """

    def plain(value: Any, key: Key) -> Any:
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
        if isinstance(value, complex):
            return complex_text(value) if value.imag else value.real
        return [plain(item, key) for item in value] if isinstance(value, tuple) else value

    data: dict[str, Any] = plain(problem, ())
    if problem.library:
        del data["files"]
    for user in data["users"].values() if is_for_placing(problem) else ():
        del user["wants"]
    return data


def in_base_units(key: Key, value: Written) -> float | str:
    """A number, unless it would then have another meaning. Run folders are named by these."""
    if key[-1] in ("snr", "rician_k") and key[0] in ("users", "channel") and len(key) < 4:
        return f"{float(value)!r} linear"
    return value.text if value.per_second else float(value)


def as_written(_: Key, value: Written) -> float | str:
    """As the user gave it."""
    return value.text if value.unit or value.is_exact else float(value)
