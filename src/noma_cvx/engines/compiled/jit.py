"""How the kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])

# The kernels allocate nothing, so reference counting is off: on arrays this small it would
# cost more than the arithmetic. Fused multiply-add is the only liberty taken with rounding.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def kernel(function: F) -> F:
    """An entry point, cached on disk wherever there is a folder to write to."""
    # Numba watches only the kernel's own file, so its name carries a digest of its helpers too.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(F, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """A helper that only kernels call."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, njit(**options, **_OPTIONS)(function))
