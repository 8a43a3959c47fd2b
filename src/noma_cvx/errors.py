"""What the package raises and warns, and the wording that its messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class InputError(ValueError):
    """The input is wrong. The message names the key and the remedy."""


class SolverError(RuntimeError):
    """The computation failed, and there is no result whose status could say so."""


class NomaWarning(UserWarning):
    """The answer stands, but something about it deserves a look."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the cause lies."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("noma_cvx."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, NomaWarning, stacklevel=level)


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, if one is near, and the choices."""
    names = list(choices)
    near = difflib.get_close_matches(str(word)[:100], names, n=1, cutoff=0.65)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    if not names:
        return "There are none to choose from."
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Use one of: {listed}."


def choose(key: str, word: object, choices: Iterable[str]) -> str:
    """The choice that `word` spells, in any letter case."""
    names = list(choices)
    if isinstance(word, str):
        for name in names:
            if name.casefold() == word.strip().casefold():
                return name
    raise InputError(f"{key}: {word!r} is not known. {suggest(word, names)}")


def whole_number(key: str, value: object, least: int, most: int) -> int:
    """`value` as a count within its stated limits."""
    if not isinstance(value, bool) and hasattr(value, "__index__"):
        count: int = value.__index__()
        if least <= count <= most:
            return count
    raise InputError(
        f"{key}: {value!r} is out of range. Give a whole number from {least:,} to {most:,}."
    )
