"""One call of a solver, which Ctrl-C stops.

SCS and ECOS take the signal for themselves, and report a failure. Clarabel does not look for it.
CVXPY passes Clarabel no callback and reads answers only for the problem that it compiled, and ECOS
has no public record of a late signal. So this module uses private parts of both, and pyproject.toml
bounds their versions.
"""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import cache, lru_cache
from typing import Any, TextIO, cast

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy import sparse

_SCS_SIGINT, _ECOS_SIGINT = -5, -4
_TIME_LIMITS = {cp.HIGHS: "time_limit", cp.SCS: "time_limit_secs"}


def run(
    interface: Any, data: dict[str, Any], options: Mapping[str, Any], end: float
) -> tuple[str, Any, Any]:
    """CVXPY's status, and the point and the duals of these data. It prints nothing."""
    name, statuses = interface.name(), interface.STATUS_MAP
    if name == cp.CLARABEL:
        cones = dims_to_solver_cones(data["dims"])
        found = run_clarabel((data["c"], data["A"], data["b"]), cones, options, end)
        status = statuses.get(str(found.status), cp.SOLVER_ERROR)
        return status, np.array(found.x), np.array(found.z)
    options = dict(options)
    if name in _TIME_LIMITS and end < np.inf:
        options[_TIME_LIMITS[name]] = max(end - time.monotonic(), 1e-3)
    with _muted() if name == cp.SCS else nullcontext():
        # A warm start would make an answer depend on the problem before it.
        found = interface.solve_via_data(data, warm_start=False, verbose=False, solver_opts=options)
    if name == cp.HIGHS:
        code, stopped = found["model_status"], False
        point, duals = found["solution"].col_value, -np.array(found["solution"].row_dual)
    elif name == cp.SCS:
        code, point, duals = found["info"]["status_val"], found["x"], found["y"]
        stopped = code == _SCS_SIGINT
    else:
        code, point, duals = (
            found["info"]["exitFlag"],
            found["x"],
            np.append(found["y"], found["z"]),
        )
        stopped = code == _ECOS_SIGINT or bool(_ecos_flag()())
    if stopped:
        signal.raise_signal(signal.SIGINT)
    return statuses.get(code, cp.SOLVER_ERROR), point, duals


def run_clarabel(
    numbers: tuple[Any, ...], cones: list[Any], options: Mapping[str, Any], end: float
) -> Any:
    """Solve for c, A and b, until Ctrl-C or the time `end` on the monotonic clock."""
    settings = CLARABEL.parse_solver_opts(False, options)
    running = clarabel.DefaultSolver(_no_quadratic(len(numbers[0])), *numbers, cones, settings)
    with _noted() as signals:
        running.set_termination_callback(lambda _: bool(signals) or time.monotonic() >= end)
        return running.solve()


@lru_cache(maxsize=64)
def _no_quadratic(size: int) -> sparse.csc_array:
    return sparse.csc_array((size, size))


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
