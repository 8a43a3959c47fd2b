"""The keys of a system with antennas: how many, the channel vectors, and given beams."""

import numbers
from collections.abc import Mapping, Sequence

from noma_cvx.errors import InputError, quoted, suggest
from noma_cvx.support import limits
from noma_cvx.system.declaration.names import plain
from noma_cvx.system.declaration.vectors import Vector, read_vector

BEAM_NAMES = {
    **dict.fromkeys(("mrt", "mr", "maximum-ratio", "max-ratio"), "mrt"),
    **dict.fromkeys(("zf", "zero-forcing"), "zf"),
}


def read_antennas(value: object) -> int:
    """A count, which a sweep or a spreadsheet may give as 4.0 or "4"."""
    count = value
    if isinstance(value, str) and plain(value).strip().isdecimal() and len(value) < 20:
        count = int(plain(value))
    counts = range(1, limits.ANTENNAS + 1)
    if isinstance(count, numbers.Real) and not isinstance(count, bool) and count in counts:
        return int(float(count))
    raise InputError(
        f"{quoted(value)} is out of range. Give a whole number from 1 to {limits.ANTENNAS:,}."
    )


def beam_name(word: str) -> str:
    """One of the usual beams, however it is spelt."""
    name = "-".join(plain(word).casefold().replace("_", " ").split())
    if name not in BEAM_NAMES:
        raise InputError(
            f"{quoted(word)} is not the name of a beam. {suggest(name, ['mrt', 'zf'])}"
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


def check_vectors(
    key: str, vectors: Mapping[str, Vector], antennas: Mapping[str, int], *, named: bool
) -> None:
    """One user's channel vectors, by transmitter. Those are `named`, unless there is just one."""
    for sender, vector in vectors.items():
        check_length(key + f".{sender}" * named, vector, antennas[sender], sender * named)
