"""Users' names for things: what is allowed, and how a reference finds its name."""

import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

from noma_cvx.errors import InputError, quoted, suggest
from noma_cvx.support import limits

_RESERVED = ("->", "→", "(", ")", ",", "`")
_LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2007": " ", "\u2212": "-"}
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
)


def plain(text: str) -> str:
    """`text` with composed accents, and without the lookalikes that word processors insert."""
    return unicodedata.normalize("NFC", text).translate(_LOOKALIKES)


def clean_name(name: object) -> str:
    """A name that tables and messages can hold."""
    if not isinstance(name, str):
        raise InputError(f"the name {quoted(name)} is not text. Put it in quotes.")
    name = plain(name).strip()
    if not 0 < len(name) <= limits.NAME_LENGTH or not name.isprintable():
        raise InputError(
            f"{quoted(name)} cannot be a name. "
            f"Give one of 1 to {limits.NAME_LENGTH} printable characters."
        )
    return name


def chain_name(name: object) -> str:
    """A name that a decoding chain can hold."""
    name = clean_name(name)
    for mark in _RESERVED:
        if mark in name:
            raise InputError(f"the name {name!r} contains {mark!r}, which orders use. Rename it.")
    return name


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with as many primes as set it apart."""
    while name in taken:
        name += "'"
    return name


def listed(given: Any, whole: Collection[str] = ()) -> list[Any]:
    """The items of a list, of a text such as "noma, oma", or of None.

    A name in `whole` is kept as it is, even if it has a comma.
    """
    several = isinstance(given, Iterable) and not isinstance(given, str)
    items: list[Any] = []
    for item in given if several else () if given is None else [given]:
        divided = isinstance(item, str) and item not in whole
        items += filter(None, map(str.strip, item.split(","))) if divided else [item]
    return items


def find(name: str, names: Collection[str]) -> str | None:
    """The one of `names` that `name` means: itself, or its only spelling in another case."""
    if name in names:
        return name
    alike = [other for other in names if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def resolve(key: str, kind: str, name: str, names: Collection[str]) -> str:
    """As `find`, but a miss is an error at `key`."""
    found = find(name, names)
    if found is None:
        raise InputError(f"{key}: there is no {kind} {quoted(name)}. {suggest(name, names)}")
    return found
