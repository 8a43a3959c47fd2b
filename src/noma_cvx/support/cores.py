"""How many cores to use: where `jobs` is not given, and for linear algebra."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_inside: set[object] = set()
_controller = cache(ThreadpoolController)


def configured_jobs() -> int:
    """The `n_jobs` of an enclosing `joblib.parallel_config`, or -1 for every core."""
    joblib = sys.modules.get("joblib")  # whoever set it has imported joblib
    return (joblib and joblib.parallel.get_active_backend(prefer=None, require=None)[1]) or -1


def available_cores() -> int:
    """The threads that this process may start. As in joblib, -2 means all cores but one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = configured_jobs()
    return jobs if jobs > 0 else max((cores or 1) + 1 + jobs, 1)


@contextmanager
def one_thread() -> Iterator[None]:
    """For linear algebra on small matrices, where more threads only wait for a busy core.

    The limit holds for the whole process, so the last thread to leave undoes it.
    """
    with _LOCK:
        if not _inside:
            _LIMIT.enter_context(_controller().limit(limits=1, user_api="blas"))
        _inside.add(ticket := object())
    try:
        yield
    finally:
        with _LOCK:
            _inside.remove(ticket)
            if not _inside:
                _LIMIT.close()
