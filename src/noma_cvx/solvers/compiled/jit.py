"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

from noma_cvx.solvers.compiled.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# The kernels allocate nothing, so reference counting is off: on arrays this small it would
# cost more than the arithmetic. Fused multiply-add is the only liberty taken with rounding.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """An entry point, cached on disk wherever there is a folder to write to."""
    compiled = njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(compiled)  # where cache=True would put Numba's own
    return cast(F, compiled)


def inner(function: F) -> F:
    """A small function that only kernels call. It is compiled into each caller."""
    return cast(F, njit(forceinline=True, **_UNWRAPPED, **_OPTIONS)(function))


def helper(function: F) -> F:
    """A large one, which would take too long to compile at every call."""
    return cast(F, njit(**_UNWRAPPED, **_OPTIONS)(function))


def summing(function: F) -> F:
    """One whose sums may run in any order, and so in vector registers. Its caller allows for it."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(F, njit(**_UNWRAPPED, **options)(function))


def inlined(function: F) -> F:
    """A large one with a single caller. On its own, all that it calls would be optimised again."""
    return cast(F, njit(inline="always", **_UNWRAPPED, **_OPTIONS)(function))
