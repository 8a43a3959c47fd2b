"""Calling a user's formula, and reading what it claims."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, suggest
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.layout import Layout

Formula = Callable[..., Any]

_SHAPE = 'Return a number, None, or a dict with any of the keys "value", "powers" and "rates".'


class BrokenFormula(Exception):
    """The formula raised, or returned something that is no claim."""


@dataclass(frozen=True)
class Claim:
    """An optimal value, powers by codeword, rates by part, or several of them."""

    value: float | None
    powers: Mapping[str, float] | None
    rates: Mapping[str, float] | None


def parameters(formula: Formula) -> Mapping[str, inspect.Parameter]:
    """The formula's parameters."""
    try:
        return inspect.signature(formula).parameters
    except (TypeError, ValueError):
        raise InputError(
            "formula: pass a function first, such as lambda power, alpha_i, A1, A2: ..."
        ) from None


def kinds_asked(formula: Formula) -> set[str]:
    """The prefixes of its arguments, such as "w_", and "system" if it can see every input."""
    given = parameters(formula).values()
    return {
        "system" if p.name == "system" or p.kind == p.VAR_KEYWORD else p.name[:2] for p in given
    }


def arguments_of(formula: Formula, offered: Sequence[str]) -> list[str]:
    """Which of the inputs, and "system", the formula asks for by name."""
    asked: list[str] = []
    for name, parameter in parameters(formula).items():
        if parameter.kind == parameter.VAR_KEYWORD:
            asked += offered
        elif name in (*offered, "system") and parameter.kind != parameter.POSITIONAL_ONLY:
            asked.append(name)
        elif parameter.default is parameter.empty:
            raise InputError(
                f"formula: its argument {name!r} is not an input that can be passed by name. "
                f"{suggest(name, [*offered, 'system'])}"
            )
    return list(dict.fromkeys(asked))


def call(formula: Formula, arguments: Mapping[str, float | System]) -> Any:
    """What the formula returns."""
    try:
        with np.errstate(all="ignore"):
            return formula(**arguments)
    except Exception as error:
        raise BrokenFormula(f"the formula raised {type(error).__name__}: {error}") from error


def claim_in(said: Any, template: Layout, drawn: Layout) -> Claim:
    """A formula's claim about an optimum. It may leave out what is not sent."""
    said = said if isinstance(said, Mapping) else {"value": said}
    if set(said) - {"value", "powers", "rates"} or all(item is None for item in said.values()):
        raise BrokenFormula(f"the formula returned the keys {list(said)}. {_SHAPE}")
    return Claim(
        None if said.get("value") is None else number_in("value", said["value"]),
        _vector("powers", said.get("powers"), template.codeword_names, drawn.codeword_names),
        _vector("rates", said.get("rates"), template.part_names, drawn.part_names),
    )


def number_in(what: str, given: Any, shape: str = _SHAPE) -> float:
    """A number that a formula returned."""
    try:
        if isinstance(given, str | bool | complex):
            raise TypeError
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        raise BrokenFormula(f"the formula returned {given!r} as its {what}. {shape}") from None
    if math.isnan(number):
        raise BrokenFormula(f"the formula returned NaN as its {what}")
    return number


def _vector(
    what: str, given: Any, names: Sequence[str], sent: Sequence[str]
) -> dict[str, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(names):
            raise BrokenFormula(
                f"the formula's {what} must give one number each for {', '.join(names)}"
            )
        given = dict(zip(names, given, strict=True))
    for name in set(given) - set(names):
        raise BrokenFormula(f"the formula's {what} name {name!r}. {suggest(name, names)}")
    if missing := [name for name in sent if name in names and name not in given]:
        raise BrokenFormula(
            f"the formula's {what} leave out {', '.join(missing)}. Give each, even as 0"
        )
    vector = {name: number_in(f"{what} of {name}", given.get(name, 0.0)) for name in names}
    if not all(map(math.isfinite, vector.values())):
        raise BrokenFormula(f"the formula returned infinity among its {what}")
    return vector
