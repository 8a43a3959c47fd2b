"""Quantities as people type them, read into watts, hertz, bits and metres."""

import math
import numbers
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, at_key, brief
from noma_cvx.system.declaration.arrays import unwrapped
from noma_cvx.system.declaration.names import plain

_QUANTITY = re.compile(
    r"([-+]?) ?((?:\d{1,3}(?: \d{3})+(?!\d)|\d[\d_]*|(?=[.,]\d))[\d.,]*)([eE][-+]?\d+)? *(.*)",
    re.ASCII | re.DOTALL,
)
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "–": "-", "\t": " "})
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_BINARY = {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
EXACTLY = " exactly"  # after a quantity: however unusual it is, it is meant
_WORDS = {"kilo": 1e3, "mega": 1e6, "giga": 1e9, "tera": 1e12}


def _as_float(operation: Callable[[float, Any], Any]) -> Any:
    return lambda self, other: operation(float(self), other)


class Written(float):
    """A quantity in its base unit that remembers how it was written.

    So a doubt about it, or the answer to one, goes wherever the value goes.
    """

    number: float
    unit: str
    base: str
    is_exact: bool

    # A float leaves an operation with a NumPy scalar to NumPy, but a subclass of it would not.
    __add__, __sub__, __mul__, __truediv__, __pow__ = map(
        _as_float, (operator.add, operator.sub, operator.mul, operator.truediv, operator.pow)
    )
    __lt__, __le__, __gt__, __ge__ = map(
        _as_float, (operator.lt, operator.le, operator.gt, operator.ge)
    )

    @classmethod
    def of(cls, value: float, number: float, unit: str, base: str) -> "Written":
        """`value` is `number` of `unit`, in the unit `base`."""
        self = cls(value)
        self.number, self.unit, self.base = number, unit.removesuffix(EXACTLY), base
        self.is_exact = unit.endswith(EXACTLY)
        return self

    @property
    def with_unit(self) -> str:
        """The number with its own unit, or else with the base unit."""
        return f"{repr(self.number).removesuffix('.0')} {self.unit or self.base}".strip()

    @property
    def text(self) -> str:
        """What is read as the very same value."""
        return self.with_unit + EXACTLY * self.is_exact

    @property
    def per_second(self) -> bool:
        """Whether it is a rate in bit/s, which depends on the bandwidth."""
        return self.base == "bit/s"


@dataclass(frozen=True)
class Kind:
    """A kind of quantity, with the units that it may carry."""

    noun: str
    example: str
    factors: Mapping[str, float]
    decibels: Mapping[str, float] = field(default_factory=dict)  # unit -> the value of 0 dB
    exact: Mapping[str, float] = field(default_factory=dict)  # units whose letter case matters
    ambiguous: Mapping[str, str] = field(default_factory=dict)  # lower case -> what to write
    zero: bool = False
    signed: bool = False
    most: float = 1e100

    def read(self, value: object) -> float:
        """`value`, a bare number or a string with a unit, in the base unit."""
        return self._checked(value, *split(value, self.example))

    def _checked(self, value: object, number: float, unit: str) -> float:
        result = self.convert(number, unit)
        if result < 0 and not self.signed:
            hint = next(iter(self.decibels), None)
            remedy = (
                f'If you meant a unit in dB, write "{number:g} {hint}".'
                if hint
                else f"Give a value such as {self.example}."
            )
            raise InputError(f"{value!r} is negative, and {self.noun} cannot be. {remedy}")
        if result == 0 and not (self.zero or self.signed):
            raise InputError(f"{self.noun} must be above zero. Give one such as {self.example}.")
        if abs(result) > self.most or 0 < abs(result) < 1e-100:
            raise InputError(
                f"{value!r} is out of range for {self.noun}. Give one such as {self.example}."
            )
        return result

    def written(self, value: object) -> Written:
        """As `read`, for a key of a problem."""
        base = next((unit for unit, factor in self.factors.items() if factor == 1), "")
        if isinstance(value, Written) and value.base == base:
            value = value.text if value.unit or value.is_exact else value
        number, unit = split(value, self.example)
        return Written.of(self._checked(value, number, unit), number, unit, base)

    def read_at(self, key: str, value: object) -> float:
        """As `read`, with `key` named in any error."""
        with at_key(key):
            return self.read(value)

    def convert(self, number: float, unit: str) -> float:
        """`number` of `unit` in the base unit, whatever its range."""
        if not (unit := unit.removesuffix(EXACTLY).translate(_SPELLINGS)):
            return number
        if unit in self.exact:
            return number * self.exact[unit]
        folded = unit.casefold()
        if folded in self.ambiguous:
            raise InputError(f"the unit {unit!r} is ambiguous. Write {self.ambiguous[folded]}.")
        for name, factor in self.factors.items():
            if name.casefold() == folded:
                return number * factor
        for name, reference in self.decibels.items():
            if name.casefold() == folded:
                return reference * 10 ** (min(max(number, -3000), 3000) / 10)
        raise InputError(f"{unit!r} is not a unit for {self.noun}. Write it like {self.example}.")


def split(value: object, example: str) -> tuple[float, str]:
    """The finite number in `value`, and its unit if it has one."""
    value = unwrapped(value)
    if isinstance(value, int) and abs(value) >= 1e308:
        raise InputError(
            f"with over 300 digits, this is not a finite number. Write it like {example}."
        )
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number, unit = (float(value) if abs(value) < 1e308 else math.nan), ""  # type: ignore[operator]
    elif isinstance(value, str) and len(value) <= 100:
        match = _QUANTITY.fullmatch(plain(value).translate(_SPELLINGS).strip())
        if not match:
            raise InputError(f"{value!r} is not a number. Write it like {example}.")
        sign, digits, exponent, unit = match.groups("")
        number = _number(sign, digits, exponent)
    elif isinstance(value, str):
        raise InputError(f"{brief(value)} is too long for a quantity. Write it like {example}.")
    elif isinstance(value, np.ndarray):
        raise InputError(
            f"this takes one number, and got an array of {value.size:,}. Pick one entry. "
            "To solve for each of them, use `sweep`, or `channels=` for channels."
        )
    else:
        raise InputError(f"{brief(value)} is not a quantity. Write it like {example}.")
    if not math.isfinite(number):
        raise InputError(f"{brief(value)} is not a finite number. Write it like {example}.")
    return number, unit.replace(" ", "").replace(EXACTLY.strip(), EXACTLY)


def _number(sign: str, digits: str, exponent: str) -> float:
    text = digits.replace(" ", "")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) and not exponent:
        raise InputError(
            f"the comma in {digits!r} could mark decimals or thousands. "
            f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
        )
    grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text) and not exponent
    try:
        return float(sign + text.replace(",", "" if grouped else ".") + exponent)
    except ValueError:
        raise InputError(f"{digits!r} is not a number. Write it like 1234.5.") from None


POWER = Kind(
    "a power",
    '"36 dBm", "200 mW" or 4 (watts)',
    {"W": 1, "watt": 1, "watts": 1, "kW": 1e3, "uW": 1e-6, "nW": 1e-9, "pW": 1e-12, "fW": 1e-15},
    decibels={"dBm": 1e-3, "dBW": 1},
    exact={"mW": 1e-3, "MW": 1e6},
    ambiguous={"mw": "mW for milliwatts or MW for megawatts"},
)
GIVEN_POWER = replace(POWER, example='"20%" of the budget, "200 mW" or 0.2 (watts)', zero=True)
CIRCUIT_POWER = replace(POWER, zero=True)
DENSITY = Kind(
    "a noise density",
    '"-174 dBm/Hz"',
    {"W/Hz": 1},
    decibels={"dBm/Hz": 1e-3, "dBW/Hz": 1},
    exact={"mW/Hz": 1e-3},
)
FREQUENCY = Kind(
    "a frequency",
    '"5 MHz" or 5e6 (hertz)',
    {prefix + "Hz": factor for prefix, factor in _PREFIXES.items()},
    # Nobody means millihertz, but mHz spells exactly that.
    exact=dict.fromkeys(("MHz", "Mhz", "MHZ", "mhz"), 1e6),
    ambiguous={"mhz": "MHz for megahertz"},
)
SIZE = Kind(
    "a size",
    '"500 MB", "4 Gbit" or 4e9 (bits)',
    {
        prefix + word: factor * bits
        for prefix, factor in (_PREFIXES | _BINARY | _WORDS).items()
        for word, bits in (("bit", 1), ("bits", 1), ("byte", 8), ("bytes", 8))
    },
    exact={
        prefix + letter: factor * bits
        for prefix, factor in (_PREFIXES | _BINARY | {"K": 1e3}).items()
        for letter, bits in (("b", 1), ("B", 8))
    },
    ambiguous={
        f"{prefix.lower()}b": f"{prefix}B for bytes or {prefix}b for bits"
        for prefix in (*_PREFIXES, *_BINARY)
    },
    zero=True,
)
CACHE_SIZE = replace(SIZE, example='"2 GB", 1.6e10 (bits), "4 files" or "20%" of the library')
LENGTH = Kind(
    "a distance",
    '"1 km" or 1000 (metres)',
    dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0) | {"km": 1e3},
)
RATIO = Kind("a ratio", '"20 dB" or "100 linear"', {"linear": 1}, decibels={"dB": 1}, zero=True)
DECIBELS = Kind("a figure in dB", '"20 dB"', {"dB": 1, "dBi": 1}, signed=True, most=1000)
SHARE = Kind("a share", '0.2, "20%" or "-20 dB"', {"%": 0.01}, decibels={"dB": 1}, zero=True)
CACHE = Kind("a cached share", '0.2 or "20%"', {"%": 0.01}, zero=True)
PIECE = replace(CACHE, noun="a share")
POPULARITY = replace(CACHE, noun="a popularity")
RATE = Kind(
    "a rate",
    '2, "2 bit/s/Hz" or "500 kbit/s"',
    dict.fromkeys(("bit/s/Hz", "bits/s/Hz", "bps/Hz", "b/s/Hz"), 1.0),
    zero=True,
    most=300,
)
BIT_RATE = Kind(
    RATE.noun,
    RATE.example,
    {word + "/s": bits for word, bits in SIZE.factors.items()},
    exact={word + per: bits for word, bits in SIZE.exact.items() for per in ("/s", "ps")},
    ambiguous={
        f"{prefix.lower()}b{per}": f"{prefix}bit/s for bits or {prefix}B/s for bytes"
        for prefix in _PREFIXES
        for per in ("/s", "ps")
    },
    zero=True,
)
TIME = Kind(
    "a time",
    '"20 min" or 1200 (seconds)',
    {"ms": 1e-3}
    | dict.fromkeys(("s", "sec", "second", "seconds"), 1)
    | dict.fromkeys(("min", "minute", "minutes"), 60)
    | dict.fromkeys(("h", "hour", "hours"), 3600),
)
_PER_AREA = {
    form.format(length): factor
    for form in ("/{}2", "/{}²", "/{}^2", "per{}2", "{}^-2")
    for length, factor in (("m", 1), ("km", 1e-6))
}
STATIONS = Kind("a density", '"5 /km2"', _PER_AREA)
NUMBER = Kind("a plain number", "2.5", {"%": 0.01}, zero=True)


def read_rate(value: object) -> Written:
    """In bit/s/Hz or in bit/s, as its unit says."""
    unit = value.unit if isinstance(value, Written) else split(value, RATE.example)[1]
    return (BIT_RATE if unit.casefold().endswith(("/s", "ps")) else RATE).written(value)


def per_hertz(key: str, value: object, bandwidth: float) -> Written:
    """A rate in bit/s/Hz, however it is given."""
    with at_key(key):
        rate = read_rate(value)
    if not rate.per_second:
        return rate
    if (efficiency := rate / bandwidth) > RATE.most:
        raise InputError(
            f"{key}: {rate.text} in a bandwidth of {bandwidth:g} Hz is {efficiency:.3g} bit/s/Hz, "
            'which is out of range. Check the rate, and give a bandwidth such as "5 MHz".'
        )
    return Written.of(efficiency, rate.number, rate.unit, rate.base)
