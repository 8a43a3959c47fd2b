"""Ranges of values as MATLAB writes them: "0:5:40 dB", and "1:x2:64" for a ratio."""

import math
import re
from decimal import Decimal

from noma_cvx.errors import InputError, quoted
from noma_cvx.support import limits
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import plain

_EXAMPLE = '"0:5:40 dB", which is start:step:end'


def is_range(value: object) -> bool:
    """Whether a value starts with a number, and has a colon."""
    return isinstance(value, str) and bool(re.match(r"\s*[-+–]?\.?\d[^:]*:", plain(value)))


def expand(text: str) -> list[float | str]:
    """The values of a range, with both its ends."""
    pieces = [piece.strip() for piece in text.split(":")]
    if len(pieces) > 3:
        raise InputError(f"{quoted(text)} has too many colons. Write it like {_EXAMPLE}.")
    first, middle, last = pieces if len(pieces) == 3 else (pieces[0], "1", pieces[1])
    by_ratio = middle[:1] in ("x", "X", "×", "*")
    (start, step, end), written = zip(
        *(units.split(piece, _EXAMPLE) for piece in (first, middle[by_ratio:], last)), strict=True
    )
    unit = written[2]
    # A step between levels in dBm is itself in dB.
    steps = ("",) if by_ratio else ("", unit, "dB" if unit.casefold().startswith("db") else "")
    if written[0] not in ("", unit) or written[1] not in steps:
        raise InputError(f"{quoted(text)} mixes units. Give one, at its end: {_EXAMPLE}.")
    try:
        count = math.log(end / start) / math.log(step) if by_ratio else (end - start) / step
    except (ValueError, ZeroDivisionError):
        count = -1.0
    if count >= limits.SWEEP_POINTS:
        raise InputError(
            f"{quoted(text)} has over {limits.SWEEP_POINTS:,} values. Lengthen its step."
        )
    # NumPy's order is start, stop, step. Read our way it would give one point, without a word.
    if count < 0 or abs(count - round(count)) > 1e-9 * count:
        raise InputError(f"the steps of {quoted(text)} miss its end. Write it like {_EXAMPLE}.")
    origin, stride = Decimal(repr(start)), Decimal(repr(step))  # so that 3 times 0.1 is 0.3
    numbers = [
        float(origin * stride**k if by_ratio else origin + stride * k)
        for k in range(round(count) + 1)
    ]
    gap = "" if unit == "%" else " "
    return [f"{number:.15g}{gap}{unit}" if unit else number for number in numbers]
