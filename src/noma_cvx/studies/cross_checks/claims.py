"""Calling a user's formula, and reading what it claims."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, suggest
from noma_cvx.model.layout import Layout
from noma_cvx.model.system import System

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


def asks_for_weights(formula: Formula) -> bool:
    """Whether it can see the drawn weights."""
    given = parameters(formula).values()
    return any(
        p.name.startswith("w_") or p.name == "system" or p.kind == p.VAR_KEYWORD for p in given
    )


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


def ask(
    formula: Formula,
    arguments: Mapping[str, float | System],
    template: Layout,
    drawn: Layout,
) -> Claim | None:
    """The formula's claim, or None where it makes none. It may leave out what is not sent."""
    try:
        with np.errstate(all="ignore"):
            said = formula(**arguments)
    except Exception as error:
        raise BrokenFormula(f"the formula raised {type(error).__name__}: {error}") from error
    if said is None:
        return None
    said = said if isinstance(said, Mapping) else {"value": said}
    if set(said) - {"value", "powers", "rates"} or all(item is None for item in said.values()):
        raise BrokenFormula(f"the formula returned the keys {list(said)}. {_SHAPE}")
    return Claim(
        None if said.get("value") is None else _number("value", said["value"]),
        _vector("powers", said.get("powers"), template.codeword_names, drawn.codeword_names),
        _vector("rates", said.get("rates"), template.part_names, drawn.part_names),
    )


def _number(what: str, given: Any) -> float:
    if isinstance(given, str | bool | complex):
        raise BrokenFormula(f"the formula returned {given!r} as its {what}. {_SHAPE}")
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        raise BrokenFormula(f"the formula returned {given!r} as its {what}. {_SHAPE}") from None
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
    vector = {name: _number(f"{what} of {name}", given.get(name, 0.0)) for name in names}
    if not all(map(math.isfinite, vector.values())):
        raise BrokenFormula(f"the formula returned infinity among its {what}")
    return vector
