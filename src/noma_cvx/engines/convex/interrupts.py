"""Ctrl-C during a solve. SCS and ECOS take the signal for themselves, and report a failure."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import Any, TextIO, cast

import cvxpy as cp

_SCS_SIGINT, _ECOS_SIGINT = -5, -4


class Interruptible(cp.Problem):  # type: ignore[misc]
    """A problem whose solver hands Ctrl-C back to Python, and prints nothing."""

    def solve(self, **options: Any) -> Any:
        if options["solver"] != cp.SCS:
            return super().solve(**options)
        with _muted():
            return super().solve(**options)

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        name = chain.solver.name()
        if (name == cp.SCS and solution["info"]["status_val"] == _SCS_SIGINT) or (
            name == cp.ECOS and (solution["info"]["exitFlag"] == _ECOS_SIGINT or _ecos_flag()())
        ):
            signal.raise_signal(signal.SIGINT)
        super().unpack_results(solution, chain, inverse_data)


def caused_by_interrupt(error: BaseException | None) -> bool:
    """Whether this is Ctrl-C, which an extension module may have wrapped in another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


@cache
def _ecos_flag() -> Callable[[], int]:
    """ECOS's own record of the signal. Its status omits one that comes near the end of a solve."""
    try:
        return ctypes.CDLL(sys.modules["_ecos"].__file__).check_ctrlc
    except (KeyError, OSError, AttributeError):  # not every build exports it
        return lambda: 0


class _OtherThreads:
    """A stream that drops what the thread that made it writes."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._muted = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._muted else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _muted() -> Iterator[None]:
    with redirect_stdout(sys.stdout and cast(TextIO, _OtherThreads(sys.stdout))):
        yield
