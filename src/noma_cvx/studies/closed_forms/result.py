"""The result of `closed_form`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.io.files.records import Record
from noma_cvx.studies.closed_forms.at_numbers import fastest, least_powers, read_inputs
from noma_cvx.studies.closed_forms.cases import Case, OutageThreshold
from noma_cvx.studies.closed_forms.symbolic.formulas import as_sympy
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.studies.closed_forms.typesetting import Page
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.order import Order


@dataclass(frozen=True)
class DerivedOrder:
    """An order as it was asked for, with any joint steps."""

    order: Order


@dataclass(frozen=True)
class ClosedForm(Record):
    """The least powers of some orders as formulas. Print it, call it, or ask for `latex()`.

    Attributes
    ----------
    cases : tuple of Case
        Each has `powers`, `conditions`, `total` and `time_equation` as SymPy objects.
    outage : tuple of OutageThreshold
        For each user and chain, when the user avoids outage at given powers.
    strengths : tuple
        The pairs of a stronger and a weaker user that the form assumes.
    system : System
        The declaration that it was derived from.
    message : str
        What the formulas leave out, and how they were checked.
    """

    _kind = "closed-form"

    cases: tuple[Case, ...]
    outage: tuple[OutageThreshold, ...]
    _definitions: Mapping[str, str]
    _orders: tuple[DerivedOrder, ...]
    strengths: tuple[tuple[str, ...], ...]
    system: System
    message: str

    @property
    def orders(self) -> tuple[Order, ...]:
        """The orders that it was derived for."""
        return tuple(each.order for each in self._orders)

    @property
    def definitions(self) -> Mapping[str, Any]:
        """Each γ in terms of the rates, ready for SymPy's `subs`."""
        return FrozenMap({gamma: as_sympy(text) for gamma, text in self._definitions.items()})

    @cached_property
    def thresholds(self) -> Mapping[str, Any]:
        """In SymPy, the SNR below which each user who hears one transmitter is in outage."""
        from sympy import And, Min, Piecewise, oo

        chains: dict[str, list[Any]] = {each.user: [] for each in self.outage}
        for each in self.outage:
            if each.snr is not None:
                snr = Piecewise((each.snr, And(*each.conditions)), (oo, True), evaluate=False)
                chains[each.user].append(snr if each.conditions else each.snr)
        several = {each.user for each in self.outage if each.snr is None}
        return FrozenMap(
            {
                user: Min(*snrs, evaluate=False)
                for user, snrs in chains.items()
                if user not in several
            }
        )

    def __call__(self, /, **inputs: ArrayLike) -> dict[str, Any] | None:
        """The least powers at given numbers.

        Parameters
        ----------
        **inputs
            Each link and rate, named as in `cross_check`, such as ``alpha_i`` and ``r_A1``. A
            budget such as ``power`` and the residuals are optional. Arrays are broadcast.

        Returns
        -------
        dict or None
            The watts by codeword, or None if no powers carry the rates within the budgets that
            were given. With arrays, such a problem has NaN.
        """
        symbols = self._symbols
        values = read_inputs(symbols, self.strengths, inputs, list(symbols.rates.values()))
        powers = least_powers(symbols, self.cases, values)
        if powers.ndim > 1:
            return dict(zip(symbols.powers, powers, strict=True))
        found = dict(zip(symbols.powers, powers.tolist(), strict=True))
        return None if np.isnan(powers[0]) else found

    def delivery_time(self, /, **inputs: float) -> float:
        """The root of the delivery-time equation.

        Parameters
        ----------
        **inputs
            Each budget, link and size, named as in `cross_check`, such as ``power``, ``alpha_i``
            and ``A1``. The ``bandwidth`` is the system's unless you give it.

        Returns
        -------
        float
            The seconds, or infinity if the order's constraints allow no delivery.
        """
        return self._delivery(inputs)[0]

    def latex(self) -> str:
        """Tables for a paper, which need amsmath.

        Returns
        -------
        str
            The cases as a `table*`, or as several if they fill more than a page. The definitions,
            the delivery-time equation and the outage thresholds follow in one more.
        """
        return Page(self).latex()

    def _latex(self) -> str:
        return self.latex()

    def _delivery(self, inputs: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        symbols, given = self._symbols, {"bandwidth": self.system.bandwidth, **inputs}
        needed = [*symbols.budgets, *symbols.sizes.values()]
        time, powers = fastest(
            symbols, self.cases, read_inputs(symbols, self.strengths, given, needed)
        )
        return time, dict(zip(symbols.powers, powers.tolist(), strict=True))

    @cached_property
    def _symbols(self) -> Symbols:
        return Symbols(self.system, [*self.orders, *(case.order for case in self.cases)])

    @classmethod
    def _from_dict(cls, data: Any, reopen: Callable[[Any], Record]) -> Self:
        form = super()._from_dict(data, reopen)
        form.latex()  # reads every formula, so that a damaged one is found now
        return form

    def _tables(self) -> list[Table]:
        return Page(self).tables()

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        powers = [f"power_{name}" for name in self._symbols.powers]
        rows = (
            (k, str(c.order), *c._powers.values(), c._total, " and ".join(c._conditions))
            for k, c in enumerate(self.cases, start=1)
        )
        return ("case", "order", *powers, "total", "conditions"), rows
