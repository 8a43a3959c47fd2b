"""A user's own fading law: a SciPy distribution of the power gain."""

import copy
from typing import Any, Protocol, runtime_checkable

from noma_cvx.errors import InputError, brief

_EXAMPLE = "scipy.stats.gamma(2, scale=0.5)"
_OF_AMPLITUDES = {"rayleigh": "rayleigh", "rice": "rician", "nakagami": "nakagami"}


@runtime_checkable
class Distribution(Protocol):
    """What is used of a frozen, continuous distribution."""

    def cdf(self, x: Any) -> Any: ...
    def sf(self, x: Any) -> Any: ...
    def ppf(self, q: Any) -> Any: ...
    def support(self) -> Any: ...
    def __hash__(self) -> int: ...


def check_law(law: Distribution) -> Distribution:
    """`law`, if it can be that of a power gain."""
    try:
        least, median = float(law.support()[0]), float(law.ppf(0.5))
    except (TypeError, ValueError):
        least = median = float("nan")
    if not hasattr(law, "pdf") or not (least >= 0 and 0 < median < 1e100):
        raise InputError(
            "a power gain has one continuous distribution, with no values below zero. "
            f"Give one with all its parameters, such as {_EXAMPLE}."
        )
    if (name := _name(law)) in _OF_AMPLITUDES and not hasattr(law, "of_power_gain"):
        raise InputError(
            f"scipy.stats.{name} describes an amplitude, and this key is the law of the power "
            f'gain. For that fading, write "{_OF_AMPLITUDES[name]}". If the power gain itself '
            'has this law, write {"power_gain": law}.'
        )
    return law


def of_power_gain(law: Distribution) -> Distribution:
    """A copy that is marked as meant for the power gain, whatever its name."""
    vars(marked := copy.copy(law))["of_power_gain"] = True
    return marked


def describe_law(law: Distribution) -> str:
    """Its name and parameters, for a table or a saved result."""
    given = [
        *map(brief, getattr(law, "args", ())),
        *(f"{key}={brief(value)}" for key, value in getattr(law, "kwds", {}).items()),
    ]
    return f"scipy:{_name(law)}({', '.join(given)})"


def _name(law: Distribution) -> str:
    return str(getattr(getattr(law, "dist", law), "name", type(law).__name__))
