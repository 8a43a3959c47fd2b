"""The keys of a problem whose caches are still to be filled: their sizes, and the popularity."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from noma_cvx.errors import InputError, quoted
from noma_cvx.support import limits
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration import units

Popularity = Mapping[str, float] | tuple[float, ...]  # by name, or in the order of the files

_STEEPEST = 20  # so that the rarest pair of requests stays far from underflow


def read_file_count(value: object) -> int:
    """A count, which a sweep or a spreadsheet may give as 4.0 or "4"."""
    count, unit = units.split(value, "10")
    if unit or count < 1 or count % 1:
        raise InputError(f"{quoted(value)} is no count of files. Give a whole number, such as 10.")
    check_file_count(count)
    return int(count)


def check_file_count(count: float, key: str = "") -> None:
    """The work grows with the pairs of requests."""
    if count > limits.PLACED_FILES:
        raise InputError(
            f"{key}{count:,.15g} files are more than the {limits.PLACED_FILES} that random "
            "requests take. Keep the most popular ones."
        )


def read_zipf(value: object) -> float:
    """The exponent of Zipf's law."""
    exponent = units.NUMBER.read(value)
    if exponent > _STEEPEST:
        raise InputError(f"{quoted(value)} is too steep. Give 0 to {_STEEPEST}, such as 0.8.")
    return exponent


def read_cache_size(value: object) -> float | str:
    """Bits; or a share of the library or a count of files, which stay text to follow a change."""
    number, unit = units.split(value, units.CACHE_SIZE.example)
    if unit.casefold() not in ("%", "file", "files"):
        return units.CACHE_SIZE.written(value)
    units.CACHE_SIZE.read(number)
    return repr(abs(number)).removesuffix(".0") + ("%" if unit == "%" else " files")


def cache_bits(size: float | str, files: Sequence[float]) -> float:
    """A `cache_size` in bits, beside files of these sizes."""
    if not isinstance(size, str):
        return size
    number, unit = units.split(size, "")
    return number * math.fsum(files) / 100 if unit == "%" else number * files[0]


def request_weights(popularity: Popularity | None, zipf: float, files: Sequence[str]) -> Floats:
    """In proportion to the chance that a user asks for each file."""
    if popularity is None:
        return np.arange(1.0, len(files) + 1) ** -zipf
    if isinstance(popularity, Mapping):
        return np.array([popularity.get(file, 0.0) for file in files])
    return np.array(popularity)
