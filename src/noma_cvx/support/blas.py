"""Linear algebra on one thread. On small matrices, more only wait for a busy core."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT = threading.Lock(), ExitStack()
_inside: set[object] = set()
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last thread to leave undoes it."""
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
