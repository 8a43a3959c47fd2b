"""What happens before a kernel is compiled. It loads no Numba, so that any caller can ask."""

import sys
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass

AVOIDED = ContextVar("avoided", default=False)  # whether the caller has another way to try first


class WouldCompileError(Exception):
    """A kernel is neither loaded nor on disk, and compiling is `AVOIDED`."""


@dataclass
class _Process:
    spare_seconds: float = 5.0  # for all the other ways, after which a compile is the cheaper
    has_said: bool = False


PROCESS = _Process()


def before_compiling() -> None:
    """Hand back to a caller who would rather not wait, or else say why it takes so long."""
    if AVOIDED.get():
        raise WouldCompileError
    if not PROCESS.has_said:
        PROCESS.has_said = True
        with suppress(AttributeError, OSError, ValueError):  # the stream may be absent or closed
            sys.stderr.write("Compiling the fast engine. It can take a minute, and happens once.\n")
