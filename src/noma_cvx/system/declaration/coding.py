"""The values under [coding], and the rate law that they name."""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from noma_cvx.errors import InputError, at_key, quoted
from noma_cvx.support import limits
from noma_cvx.system.declaration import units
from noma_cvx.system.rule.codes import Gap, Own, ShortPackets, Table
from noma_cvx.system.rule.law import SHANNON, Law, RateLaw

if TYPE_CHECKING:
    from noma_cvx.system.declaration.schema import Coding

Rows = tuple[tuple[str, float], ...]
_RATE = replace(units.RATE, example="2, in bit/s/Hz")
_ROWS = 'give rows of an SINR and a rate, such as [["0 dB", 0.5], ["3 dB", 1]].'


def _ratio(value: object) -> units.Written:
    ratio = units.RATIO.written(value)
    if not ratio.unit:
        bare = f"{ratio.number:g}"
        raise InputError(f'{bare} needs a unit. Write "{bare} dB" or "{bare} linear".')
    return ratio


def read_gap(value: object) -> units.Written:
    """A factor of one or more."""
    if (gap := _ratio(value)) < 1:
        raise InputError(f'{quoted(value)} would beat an ideal code. Give "0 dB" or more.')
    return gap


def read_blocklength(value: object) -> units.Written:
    """A number of channel uses."""
    if units.split(value, "200")[0] < 1:
        raise InputError(f"{quoted(value)} is below 1. Give the channel uses, such as 200.")
    return units.NUMBER.written(value)


def read_error(value: object) -> float:
    """A probability."""
    if not 0 < (error := units.SHARE.convert(*units.split(value, "1e-5"))) < 0.5:
        raise InputError(f"{quoted(value)} is out of range. Give one between 0 and 0.5, as 1e-5.")
    return error


def read_table(value: object) -> Rows:
    """Each SINR stays text, so that it keeps its unit."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    if not (isinstance(rows, list | tuple) and 0 < len(rows) <= limits.CODING_ROWS):
        raise InputError(f"{_ROWS} A table has 1 to {limits.CODING_ROWS} of them.")
    read = []
    for number, row in enumerate(rows, start=1):
        with at_key(f"row {number}"):
            if not (isinstance(row, list | tuple) and len(row) == 2):
                raise InputError(_ROWS)
            read.append((_ratio(row[0]), _RATE.read(row[1])))
    for number, (before, row) in enumerate(itertools.pairwise([(0.0, 0.0), *read]), start=1):
        if not (row[0] > before[0] and row[1] > before[1]):
            raise InputError(
                f"row {number} does not increase. Both the SINR and the rate must be above zero "
                "and above those of the row before. Sort the rows, and drop any that gain nothing."
            )
    return tuple((sinr.text, rate) for sinr, rate in read)


def check_coding(coding: "Coding") -> "Coding":
    """It names one law."""
    if (coding.blocklength is None) != (coding.error is None):
        raise InputError("blocklength and error go together. Give both, such as 200 and 1e-5.")
    if len(given := [key for key, value in coding if value is not None and key != "error"]) > 1:
        raise InputError(f"{' and '.join(given)} are each a rate law. Keep one.")
    return coding


def law_for(coding: "Coding | RateLaw | None") -> Law:
    """Shannon's, unless another is given."""
    if coding is None:
        return SHANNON
    if isinstance(coding, RateLaw):
        return coding if isinstance(coding, Law) else Own(coding)
    if coding.table:
        sinrs, rates = zip(*coding.table, strict=True)
        return Table(tuple(map(units.RATIO.read, sinrs)), rates)
    if coding.blocklength and coding.error:
        return ShortPackets(float(coding.blocklength), coding.error)
    return Gap(float(coding.gap)) if coding.gap and coding.gap > 1 else SHANNON
