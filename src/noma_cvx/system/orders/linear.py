"""An order's own linear constraints on the powers, such as `B2 - B1 >= alpha_j - alpha_i`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from noma_cvx.errors import InputError
from noma_cvx.support import limits
from noma_cvx.system.declaration import units
from noma_cvx.system.declaration.names import plain

_EXAMPLE = 'Write it like "A1 + 2 * A2 <= 100 mW" or "B2 - B1 >= alpha_j - alpha_i".'
_TERM = re.compile(
    r"\s*(?P<sign>[-+]?)\s*(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)?"
    r"\s*(?P<times>\*?)\s*(?:`(?P<quoted>[^`]+)`|(?P<name>[^\W\d]\w*))?\s*"
)
_RELATION = re.compile(r"(<=|>=|≤|≥|==?)(?=[^`]*(?:`[^`]*`[^`]*)*$)")
_UNITS = {
    unit.casefold() for unit in (*units.POWER.factors, *units.POWER.decibels, *units.POWER.exact)
}


@dataclass(frozen=True)
class Linear:
    """The sum of coefficient times name, plus a constant in watts, is at least zero."""

    terms: tuple[tuple[str, float], ...]
    constant: float = 0.0

    @classmethod
    def collect(cls, terms: Iterable[tuple[str, float]], constant: float) -> "Linear":
        """The constraint with like terms added up."""
        total: dict[str, float] = {}
        for name, factor in terms:
            total[name] = total.get(name, 0.0) + factor
        return cls(
            tuple((name, factor) for name, factor in sorted(total.items()) if factor), constant
        )

    def sides(self) -> tuple[list[tuple[str, float]], list[tuple[str, float]]]:
        """The larger and the smaller side, with positive terms. A constant has no name."""
        terms = [*self.terms, ("", self.constant)]
        return [(n, f) for n, f in terms if f > 0], [(n, -f) for n, f in terms if f < 0]

    def __str__(self) -> str:
        return " >= ".join(" + ".join(map(_show, side)) or "0" for side in self.sides())


def _show(term: tuple[str, float]) -> str:
    name, factor = term
    if not name:
        return repr(factor)
    if not re.fullmatch(r"[^\W\d]\w*", name):
        name = f"`{name}`"
    return name if factor == 1 else f"{factor!r} * {name}"


def parse_linear(text: object) -> list[Linear]:
    """Read one inequality, or an equality as the two inequalities that make it."""
    if not isinstance(text, str) or len(text) > limits.TEXT_LENGTH:
        raise InputError(f"a constraint is one short line of text. {_EXAMPLE}")
    pieces = _RELATION.split(" ".join(plain(text).split()))
    if len(pieces) != 3:
        raise InputError(f"{text!r} needs exactly one <=, >= or ==. {_EXAMPLE}")
    left, relation, right = pieces
    at_least = [_at_least(left, right, text)] if relation not in ("<=", "≤") else []
    return at_least + ([_at_least(right, left, text)] if relation not in (">=", "≥") else [])


def _at_least(larger: str, smaller: str, text: str) -> Linear:
    terms = _side(larger, text) + [(name, -factor) for name, factor in _side(smaller, text)]
    constant = sum(factor for name, factor in terms if not name)
    return Linear.collect(((name, factor) for name, factor in terms if name), float(constant))


def _side(side: str, text: str) -> list[tuple[str, float]]:
    terms: list[tuple[str, float]] = []
    at = 0
    while at < len(side) or not terms:
        match = _TERM.match(side, at)
        assert match  # every group is optional
        number, name = match["number"], match["quoted"] or match["name"] or ""
        value = float(match["sign"] + (number or "1"))
        if (
            not (number or name)
            or (match["times"] and not (number and name))
            or (terms and not match["sign"])
            or not math.isfinite(value)
            or abs(value) > 1e100
        ):
            raise InputError(f"{text!r} is not linear at {side[at:].strip()!r}. {_EXAMPLE}")
        if number and not match["times"] and (match["name"] or "").casefold() in _UNITS:
            if terms and value < 0 and name.casefold().startswith("db"):
                raise InputError(f"the minus before {number} {name} is ambiguous. Use watts.")
            name, value = "", units.POWER.convert(value, name)
        terms.append((name, value))
        at = match.end()
    return terms
