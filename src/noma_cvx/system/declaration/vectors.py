"""Complex numbers, vectors and beams as people write them, in Python, MATLAB or by hand."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from noma_cvx.errors import InputError, quoted, suggest
from noma_cvx.support import limits
from noma_cvx.support.frozen import Complexes, FrozenMap
from noma_cvx.system.declaration.names import plain

Vector = tuple[complex, ...]

_EXAMPLE = 'Write it like [1, "0.3+0.2j"].'
_REAL = r"(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:e[-+]?[0-9]++)?"
_IMAGINARY = rf"(?:j\*?{_REAL}|(?:{_REAL}\*?)?j)"
_ENTRY = re.compile(
    rf"\s*(?:(?P<real>[-+]?\s*{_REAL})(?![0-9.ej*])(?:\s*(?P<part>[-+]\s*{_IMAGINARY}))?"
    rf"|(?P<alone>[-+]?\s*{_IMAGINARY}))(?:\s+|$)"
)
_SPELLINGS = str.maketrans({"i": "j", "–": "-"} | dict.fromkeys("()[]'\"", " "))
# In MATLAB "[1 -2i]" has two entries. NumPy pads a real part so, but never in its longest entry.
_SIGNED = re.compile(r"(?<=[^-+\s\[(])\s+(?=[-+]\S)")
_NUMPY = re.compile(
    r"(?=.*[0-9.][-+])\[(?:\s*+-?[0-9]++\.[0-9]*+ *+[-+][0-9]++\.[0-9]*+j)++\s*+\]", re.S
)
_THOUSANDS = re.compile(r"(?<![0-9])[1-9][0-9]{0,2},[0-9]{3}(?![0-9e])")
_LARGEST = 1e50  # its square is the largest gain
BEAM_NAMES = {
    **dict.fromkeys(("mrt", "mr", "maximum-ratio", "max-ratio"), "mrt"),
    **dict.fromkeys(("zf", "zero-forcing"), "zf"),
    **dict.fromkeys(("rzf", "regularised-zero-forcing", "regularized-zero-forcing"), "rzf"),
}


class ReadVector(Vector):
    """One whose entries have been checked."""


def read_complex(value: object) -> complex:
    """A number, a text such as "0.3+0.2i", or the pair [real, imaginary] that JSON holds."""
    if isinstance(value, str):
        entries = _entries(value if _THOUSANDS.search(value) else value.replace(",", "."))
    elif isinstance(value, list | tuple) and len(value) in (1, 2):
        real = all(isinstance(x, int | float) and abs(x) <= _LARGEST for x in value)
        entries = [complex(*value)] if real else [read_complex(x) for x in value]
    else:
        value = value.item() if isinstance(value, np.generic) else value
        entries = [value] if isinstance(value, numbers.Complex) else []  # type: ignore[list-item]
    if len(entries) != 1 or isinstance(value, bool):
        raise InputError(f'{quoted(value)} is not a complex number. Write one like "0.3+0.2j"')
    if not abs(entries[0]) <= _LARGEST:
        raise InputError(f"{quoted(value)} is out of range. Give a finite number, up to 1e50")
    return complex(entries[0])


def is_complex(value: object) -> bool:
    """Whether a number, an array or a text such as "0.3+0.2j" has an imaginary part, even of 0."""
    if isinstance(value, str):
        return (
            len(value) <= 100 and value.rstrip(" )").endswith(("i", "j")) and bool(_entries(value))
        )
    return isinstance(value, complex | np.ndarray) and np.iscomplexobj(value)


def _entries(text: str) -> list[complex]:
    """The numbers that spaces divide, or none if some of the text is no number."""
    text, found, at = " ".join(plain(text).casefold().translate(_SPELLINGS).split()), [], 0
    while at < len(text):
        if not (entry := _ENTRY.match(text, at)):
            return []
        real, part = (re.sub(r"[\s*j]", "", x or "0") for x in (entry[1], entry[2] or entry[3]))
        found.append(complex(float(real), float(part + "1" * (part in ("", "+", "-")))))
        at = entry.end()
    return found


def read_vector(value: object) -> Vector:
    """A list or an array of complex numbers, or one text that holds them all."""
    if isinstance(value, ReadVector):
        return value
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        if sum(size > 1 for size in value.shape) > 1:
            raise InputError(f"an array of shape {value.shape} is no vector. {_EXAMPLE}")
        value = value.ravel().tolist()
    if isinstance(value, str) and len(value) <= limits.TABLE_LINE:
        value = plain(value).strip()
        if turned := re.fullmatch(r"(\[.*\])(\.?)'", value, re.S):  # MATLAB's two transposes
            return tuple(x if turned[2] else x.conjugate() for x in read_vector(turned[1]))
        value = _divided(value)
    entries = value if isinstance(value, list | tuple) else [value]
    if not 0 < len(entries) <= limits.ANTENNAS:
        raise InputError(
            f"it has {len(entries):,} entries. Give one for each of 1 to {limits.ANTENNAS:,} "
            f"antennas or elements. {_EXAMPLE}"
        )
    try:
        return ReadVector(map(read_complex, entries))
    except InputError as error:
        raise InputError(f"{error}.") from None


def _divided(text: str) -> object:
    """The entries of a vector, or the text itself if it has none."""
    if mark := next((mark for mark in ";," if mark in text), None):
        return text.strip("[]").rstrip(mark).split(mark)
    pieces = list(map(_entries, [text] if _NUMPY.fullmatch(text) else _SIGNED.split(text)))
    return [entry for piece in pieces for entry in piece] if all(pieces) else text


def complex_text(number: complex) -> str:
    """With all its digits, as `read_complex` and Python read it."""
    return f"{number.real!r}{number.imag:+}j"


def vector_text(vector: Iterable[complex]) -> str:
    """For one cell of a table."""
    return f"[{' '.join(map(complex_text, vector))}]"


class Beams(FrozenMap[Complexes]):
    """Read-only complex arrays by codeword, which compare by their entries."""

    def __init__(self, items: Iterable[tuple[str, Complexes]] = ()) -> None:
        super().__init__((name, np.array(array, complex)) for name, array in items)
        for array in self.values():
            array.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Mapping)
            and self.keys() == other.keys()
            and all(np.array_equal(self[name], other[name]) for name in self)
        )

    def __hash__(self) -> int:
        return hash(frozenset(self))


NO_BEAMS = Beams()


def read_count(value: object, most: int) -> int:
    """A count, which a sweep or a spreadsheet may give as 4.0 or "4"."""
    count = value
    if isinstance(value, str) and plain(value).strip().isdecimal() and len(value) < 20:
        count = int(plain(value))
    counts = range(1, most + 1)
    if isinstance(count, numbers.Real) and not isinstance(count, bool) and count in counts:
        return int(float(count))
    raise InputError(f"{quoted(value)} is out of range. Give a whole number from 1 to {most:,}.")


def beam_name(word: str) -> str:
    """One of the usual beams, however it is spelt."""
    name = "-".join(plain(word).casefold().replace("_", " ").split())
    if name not in BEAM_NAMES:
        raise InputError(
            f"{quoted(word)} is not the name of a beam. {suggest(name, ['mrt', 'zf', 'rzf'])}"
        )
    return BEAM_NAMES[name]


def is_beam_name(value: object) -> bool:
    """Whether this is a word, and not a vector that is written as text."""
    return isinstance(value, str) and not any(map(str.isdigit, value))


def read_beam(value: object) -> str | Vector:
    """A name, or a vector."""
    return beam_name(str(value)) if is_beam_name(value) else read_vector(value)


def check_length(key: str, vector: Sequence[object], antennas: int, sender: str = "") -> None:
    """A vector has an entry for each antenna of its transmitter."""
    if len(vector) != antennas:
        where = f"in [transmitters.{sender}]" if sender else "at the top"
        raise InputError(
            f"{key}: it has {len(vector)} {'entry' if len(vector) == 1 else 'entries'}, and "
            f"{sender or 'the transmitter'} has {antennas} antenna{'s' * (antennas > 1)}. Give one "
            f"for each antenna, or set antennas = {len(vector)} {where}."
        )
