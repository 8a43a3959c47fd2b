"""Calling a user's utility function, whether it is written for numbers or for arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.model.frozen import Floats


def evaluate(utility: Callable[..., Any], users: tuple[str, ...], rates: Floats) -> Floats:
    """The user's function, on rows of the users' rates."""
    rates = np.maximum(rates, 1e-300)  # so that a logarithm exists
    try:
        with np.errstate(all="ignore"):
            values = _in_one_call(utility, users, rates)
            if values is None:
                rows = (dict(zip(users, row, strict=True)) for row in rates.tolist())
                values = np.array([float(utility(row)) for row in rows])
    except Exception as error:
        raise InputError(
            f"utility: the function raised {error!r}. It gets the rates of "
            f"{', '.join(users)} by name, and must return a number."
        ) from error
    if np.isnan(values).any():
        at = rates[np.isnan(values).argmax()].tolist()
        raise InputError(f"utility: it is NaN at rates {at}. Define it for all rates from zero.")
    return values


def _in_one_call(
    utility: Callable[..., Any], users: tuple[str, ...], rates: Floats
) -> Floats | None:
    """The utility of every row at once, if the function is written for arrays."""
    try:
        values = np.asarray(utility(dict(zip(users, rates.T, strict=True))), float)
    except (TypeError, ValueError):
        return None
    return values if values.shape == (len(rates),) else None
