"""What the package raises and warns, and the wording that its messages share."""

import difflib
import re
import reprlib
import signal
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

_MOST_LINES = 40
_LINE_LENGTH = 1_000
_WORD_LENGTH = 300  # enough for a path
_ECHO_LENGTH = 110  # enough for a name


class _Bounded(Exception):
    """An error whose message stays short, whatever text went into it."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(bounded(a) if isinstance(a, str) else a for a in arguments))


class InputError(_Bounded, ValueError):
    """The input is wrong. The message names the key, and says how to mend it.

    It is a kind of `ValueError`.

    Examples
    --------
    >>> import noma_cvx as nc
    >>> try:
    ...     nc.System(power="3 Hz", files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    ... except nc.InputError as error:
    ...     print(str(error).split(":")[0])
    power
    """


class _UnknownName(InputError, KeyError):
    __str__ = InputError.__str__  # a `KeyError` would quote it


@contextmanager
def as_unknown_name() -> Iterator[None]:
    """Make an input error a `KeyError` too, as a mapping must raise."""
    try:
        yield
    except InputError as error:
        raise _UnknownName(str(error)) from None


class SolverError(_Bounded, RuntimeError):
    """The computation failed, and there is no result whose status could say so.

    It is a kind of `RuntimeError`. An infeasible problem does not raise it, but gives a result with
    the status "infeasible".

    Examples
    --------
    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> try:
    ...     print(nc.verify(nc.certify(system)).proved)
    ... except nc.SolverError as error:
    ...     print("There is no proof:", error)
    True
    """


class NomaWarning(UserWarning):
    """The answer stands, but something about it deserves a look.

    Examples
    --------
    A search that stops at its time limit gives one. A filter turns them into errors.

    >>> import noma_cvx as nc
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=nc.NomaWarning):
    ...     system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    ...     print(nc.min_delivery_time(system).status)
    optimal
    """


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the cause lies."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("noma_cvx.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(bounded(message), NomaWarning, stacklevel=level)


def bounded(message: str) -> str:
    """`message` at a length that can be read. Lines keep their ends: the key and the remedy."""
    lines = message.split("\n")
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"... and {len(lines) - _MOST_LINES + 1:,} more lines."]
    return "\n".join(
        _cut(re.sub(r"\S+", lambda word: _cut(word[0], _WORD_LENGTH), line), _LINE_LENGTH)
        if len(line) > _WORD_LENGTH
        else line
        for line in lines
    )


def quoted(value: object) -> str:
    """A short `repr` of a user's value, however long or deep it is."""
    return _cut(_Echo().repr(value), _ECHO_LENGTH)


def brief(value: object) -> str:
    """As `quoted`, but text that is fit to print goes without quotes."""
    if isinstance(value, int | list | tuple | dict):
        return quoted(value)
    text = _cut(str(value), _ECHO_LENGTH)
    return text if text.isprintable() else quoted(text)


def _cut(text: str, most: int) -> str:
    half = (most - 3) // 2
    return text if len(text) <= most else f"{text[:half]}...{text[-half:]}"


class _Echo(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel = 3
        self.maxstring = self.maxother = _ECHO_LENGTH

    def repr_int(self, x: int, level: int) -> str:
        # Python refuses to print an integer of some thousands of digits.
        return repr(x) if abs(x) < 10**40 else "a number of over 40 digits"


@contextmanager
def at_key(key: object) -> Iterator[None]:
    """Let an `InputError` in the block name the key or the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, if one is near, and the choices."""
    names = list(choices)
    near = difflib.get_close_matches(brief(word), names, n=1, cutoff=0.65)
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
    raise InputError(f"{key}: {quoted(word)} is not known. {suggest(word, names)}")


def whole_number(key: str, value: object, least: int, most: int) -> int:
    """`value` as a count within its stated limits."""
    fault = "is not an integer"
    if not isinstance(value, bool) and hasattr(value, "__index__"):
        count: int = value.__index__()
        if least <= count <= most:
            return count
        fault = "is out of range"
    raise InputError(
        f"{key}: {quoted(value)} {fault}. Give a whole number from {least:,} to {most:,}."
    )


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Keep Ctrl-C pending until the block ends. Threads that start within it never take one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
