"""The largest value of any increasing function of the users' rates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.objectives.objective import Objective
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.rule.demands import FreeRates, priced
from noma_cvx.system.rule.rate_program import Goal

UtilityFunction = Callable[[Mapping[str, Any]], Any]


class Utility(Objective):
    """It needs a Python function, so no name selects it."""

    name, title, unit, sense = "utility", "Utility", "", "max"
    usual_split, takes_split, suits_studies = "free", True, False

    def __init__(self, function: UtilityFunction) -> None:
        self.function = function

    def demand(self, system: System) -> FreeRates:
        """Free rates, of which every part is worth something."""
        free = priced(system, Goal.SUM, layout_of(system).sizes, free=self.splits_freely)
        return replace(free, utility=partial(_values, self.function, tuple(system.users)))


def _values(utility: UtilityFunction, users: tuple[str, ...], rates: Floats) -> Floats:
    """The user's function, on rows of the users' rates."""
    rates = np.maximum(rates, 1e-300)  # so that a logarithm exists
    try:
        with np.errstate(all="ignore"):
            values = _in_one_call(utility, users, rates)
            if values is None:
                values = _row_by_row(utility, users, rates)
    except Exception as error:
        raise InputError(
            f"utility: the function raised {error!r}. It gets the rates of "
            f"{', '.join(users)} by name, and must return a number."
        ) from error
    if np.isnan(values).any():
        at = rates[np.isnan(values).argmax()].tolist()
        raise InputError(f"utility: it is NaN at rates {at}. Define it for all rates from zero.")
    return values


def _in_one_call(utility: UtilityFunction, users: tuple[str, ...], rates: Floats) -> Floats | None:
    """The utility of every row at once, if the function is written for arrays."""
    if not len(rates):
        return np.zeros(0)
    # np.min or np.mean of several rates would mix the rows. At a corner of their box that shows.
    corners = np.array([rates.min(axis=0), rates.max(axis=0)])
    columns = np.vstack([rates, corners]).T
    try:
        values = np.asarray(utility(dict(zip(users, columns, strict=True))), float)
    except (TypeError, ValueError):
        return None
    if values.shape != (len(rates) + 2,):
        return None
    alike = np.allclose(values[-2:], _row_by_row(utility, users, corners), rtol=1e-12, atol=0)
    return values[:-2] if alike else None


def _row_by_row(utility: UtilityFunction, users: tuple[str, ...], rates: Floats) -> Floats:
    return np.array([float(utility(dict(zip(users, row, strict=True)))) for row in rates])
