"""The pieces of a closed form. Each keeps its formulas as text, and makes SymPy on request."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from noma_cvx.studies.closed_forms.symbolic.formulas import as_sympy, value_of
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.orders.order import Order


@dataclass(frozen=True)
class Case:
    """The least powers where each codeword's power is set by one of its decoders.

    Attributes
    ----------
    order : Order
        The order of single steps that it belongs to.
    decoders : mapping
        For each codeword, the user whose SINR constraint is tight.
    example : mapping or None
        The inputs at which the case was compared with the solver.
    """

    order: Order
    decoders: Mapping[str, str]
    _powers: Mapping[str, str]
    _conditions: tuple[str, ...]
    _total: str
    _time_equation: str
    _denominators: tuple[str, ...]
    example: Mapping[str, float] | None

    @cached_property
    def powers(self) -> Mapping[str, Any]:
        """Each codeword's power in watts, as a SymPy expression."""
        return FrozenMap({name: as_sympy(text) for name, text in self._powers.items()})

    @cached_property
    def conditions(self) -> tuple[Any, ...]:
        """The SymPy inequalities that must all hold for these to be the least powers."""
        return tuple(map(as_sympy, self._conditions))

    @cached_property
    def total(self) -> Any:
        """The sum of the powers, as a SymPy expression."""
        return as_sympy(self._total)

    @cached_property
    def time_equation(self) -> Any:
        """The SymPy equation whose root `time` is the delivery time, if the case holds there."""
        return as_sympy(self._time_equation)


@dataclass(frozen=True)
class OutageThreshold:
    """A user who follows `chain` avoids outage if the conditions hold and its SNR is `snr` or more.

    `snr` is None for a user who hears several transmitters.
    """

    user: str
    chain: str
    _snr: str | None
    _conditions: tuple[str, ...]

    @cached_property
    def snr(self) -> Any:
        """The least SNR at the full budget, as a SymPy expression."""
        return None if self._snr is None else as_sympy(self._snr)

    @cached_property
    def conditions(self) -> tuple[Any, ...]:
        """The SymPy inequalities without which the user is in outage."""
        return tuple(map(as_sympy, self._conditions))


def all_hold(conditions: tuple[str, ...], values: Mapping[str, Any]) -> Any:
    """A truth value, or an array of them."""
    holds = True
    for condition in conditions:
        holds = holds & value_of(condition, values)
    return holds
