"""The kernels' cache on disk: never stale, and never a reason to fail.

Numba watches only a kernel's own file, though it freezes in every helper and constant that the
kernel uses. So the names of the files here carry a digest of all of those.

Numba also numbers a kernel's signatures in an index, which it writes before their code. A failed
write can then leave a number that points to another signature. So each has files of its own here.

`cache=True` can do neither, and it fails on a damaged file or a full disk. Hence this module uses
Numba's private `caching`, and pyproject.toml bounds Numba's version.
"""

import enum
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache

from noma_cvx.errors import warn
from noma_cvx.support.compiling import before_compiling

_KNOWN_BY_VERSION = {"numba", "numpy", *sys.stdlib_module_names}
_FILE = re.compile(
    r"(?P<module>\w+)\.(?P<kernel>\w+)_(?P<digest>\d+)(s\d+)?"
    r"-(?P<line>\d+)\.py(?P<python>\d+)"
)


class KernelCache(NullCache):  # type: ignore[misc]
    """What Numba asks before and tells after it compiles `kernel`."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @cached_property
    def _digest(self) -> str:
        # At the first call, as names below the kernel do not exist yet when it is declared.
        return _hashed(numba.__version__, np.__version__, *_facts(self._kernel, (), set()))

    def _files(self, sig: Any, codegen: Any) -> Any:
        # Numba knows a named tuple by its class's name, but freezes in the places of its fields.
        kinds = tuple(getattr(sig, "args", sig))
        variant = _hashed(*map(str, kinds), _fields(kinds), codegen.magic_tuple())
        function = self._kernel.py_func
        named = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        named.__qualname__ = f"{function.__qualname__}_{self._digest}s{variant}"
        return FunctionCache(named)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel, or None if it has to be compiled."""
        try:
            files = self._files(sig, target_context.codegen())
            if compiled := files.load_overload(sig, target_context):
                return compiled
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError, RuntimeError):
                self._files(sig, target_context.codegen()).flush()
        before_compiling()
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        """Keep the compiled kernel, in place of its older versions."""
        try:
            files = self._files(sig, compiled.codegen)
            files.save_overload(sig, compiled)
        except Exception as error:
            warn(
                f"The compiled engine cannot be cached ({getattr(error, 'strerror', None) or error}"
                "), so each start compiles it again. Set NUMBA_CACHE_DIR to a folder with space."
            )
            return
        with suppress(OSError):
            for path in filter(self._is_stale, list(Path(files.cache_path).glob("*.nb[ic]*"))):
                path.unlink(missing_ok=True)

    def _is_stale(self, path: Path) -> bool:
        """Whether it holds an older version of this kernel, or a neighbour that is gone."""
        function, name = self._kernel.py_func, _FILE.match(path.name)
        home = Path(function.__code__.co_filename).stem, "{}{}".format(*sys.version_info)
        if not name or name.group("module", "python") != home:
            return False
        if name["kernel"] != function.__qualname__:
            return name["kernel"] not in function.__globals__
        return name.group("digest", "line") != (self._digest, str(function.__code__.co_firstlineno))


def _hashed(*facts: object) -> str:
    return str(int.from_bytes(hashlib.sha256(repr(facts).encode()).digest()[:8]))


def _fields(kinds: Any) -> tuple[Any, ...]:
    tuples = (kind for kind in kinds if isinstance(kind, numba.types.BaseTuple))
    return tuple((getattr(kind, "fields", ()), _fields(kind)) for kind in tuples)


def _facts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """All that compiling could take from `value`, where the code at hand mentions `names`."""
    parts: list[Any] = []
    if isinstance(value, enum.Enum):
        parts = [value.name, value.value]
    elif isinstance(value, np.ndarray | np.generic):
        yield str(value.dtype), value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | slice | np.dtype | None):
        yield value
    elif isinstance(value, tuple | list):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, dict):
        parts = list(value.items())
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_exceptiontable
        parts = list(value.co_consts)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _KNOWN_BY_VERSION and (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value).get(name) for name in names]
    else:
        home = getattr(value, "__module__", None) or "builtins"
        yield home, getattr(value, "__qualname__", getattr(value, "__name__", type(value).__name__))
        if home.partition(".")[0] not in _KNOWN_BY_VERSION and id(value) not in seen:
            seen.add(id(value))
            names = _names(value.__code__) if inspect.isfunction(value) else ()
            parts = _contents(value, names)
    for part in parts:
        yield from _facts(part, names, seen)


def _contents(value: Any, names: tuple[str, ...]) -> list[Any]:
    if inspect.isfunction(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, *cells, *map(value.__globals__.get, names)]
    if isinstance(value, enum.EnumType):
        return list(value.__members__.items())
    # Those of a compiled function, and of a named tuple's class.
    attributes = ("__wrapped__", "targetoptions", "locals", "_fields", "_field_defaults")
    return [getattr(value, name, None) for name in attributes]


def _names(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code mentions, in nested functions too."""
    nested = (_names(item) for item in code.co_consts if isinstance(item, CodeType))
    return sum(nested, code.co_names)
