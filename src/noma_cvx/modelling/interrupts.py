"""Ctrl-C during a solve.

SCS and ECOS take the signal for themselves, and report a failure. Clarabel does not look for it.
CVXPY passes Clarabel no callback, and ECOS has no public record of a late signal. So this module
uses private parts of both, and pyproject.toml bounds their versions.
"""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from typing import Any, TextIO, cast

import clarabel
import cvxpy as cp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones
from scipy import sparse

_SCS_SIGINT, _ECOS_SIGINT = -5, -4


class Interruptible(cp.Problem):  # type: ignore[misc]
    """A problem whose solver hands Ctrl-C back to Python, and prints nothing."""

    def solve(self, *, is_long: bool = False, **options: Any) -> Any:
        if is_long and options["solver"] == cp.CLARABEL:
            return self._watch_clarabel(**options)
        if options["solver"] != cp.SCS:
            return super().solve(**options)
        with _muted():
            return super().solve(**options)

    def _watch_clarabel(self, solver: str, *, ignore_dpp: bool = False, **options: Any) -> None:
        """CVXPY's own call has no callback, and its time limit leaves out the compilation."""
        options.pop("warm_start", None)  # it always starts cold
        end = time.monotonic() + options.pop("time_limit", float("inf"))
        data, chain, inverse = self.get_problem_data(
            solver, ignore_dpp=ignore_dpp, solver_opts=options
        )
        numbers = (sparse.csc_array((len(data["c"]),) * 2), data["c"], data["A"], data["b"])
        settings = chain.solver.parse_solver_opts(False, options)
        solution = run_clarabel(numbers, dims_to_solver_cones(data["dims"]), settings, end)
        self.unpack_results(solution, chain, inverse)

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        name = chain.solver.name()
        if (name == cp.SCS and solution["info"]["status_val"] == _SCS_SIGINT) or (
            name == cp.ECOS and (solution["info"]["exitFlag"] == _ECOS_SIGINT or _ecos_flag()())
        ):
            signal.raise_signal(signal.SIGINT)
        super().unpack_results(solution, chain, inverse_data)


def run_clarabel(numbers: tuple[Any, ...], cones: list[Any], settings: Any, end: float) -> Any:
    """Solve, until Ctrl-C or the time `end` on the monotonic clock."""
    running = clarabel.DefaultSolver(*numbers, cones, settings)
    with _noted() as signals:
        running.set_termination_callback(lambda _: bool(signals) or time.monotonic() >= end)
        return running.solve()


def is_panic(error: BaseException) -> bool:
    """Clarabel reports a fault of its own as one, which is no `Exception`."""
    return type(error).__name__ == "PanicException"


def caused_by_interrupt(error: BaseException | None) -> bool:
    """Whether this is Ctrl-C, which an extension module may have wrapped in another error."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__
    return error is not None


@contextmanager
def _noted() -> Iterator[list[int]]:
    """Note Ctrl-C in a list, and raise it after the block. Clarabel would swallow the exception."""
    signals: list[int] = []
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield signals
        return
    signal.signal(signal.SIGINT, lambda number, _: signals.append(number))
    try:
        yield signals
    finally:
        signal.signal(signal.SIGINT, before)
        if signals:
            signal.raise_signal(signal.SIGINT)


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
