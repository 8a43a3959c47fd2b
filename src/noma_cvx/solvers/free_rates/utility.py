"""Calling a user's utility function, whether it is written for numbers or for arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.support.frozen import Floats


def utility_of(utility: Callable[..., Any], users: tuple[str, ...], rates: Floats) -> Floats:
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


def _in_one_call(
    utility: Callable[..., Any], users: tuple[str, ...], rates: Floats
) -> Floats | None:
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


def _row_by_row(utility: Callable[..., Any], users: tuple[str, ...], rates: Floats) -> Floats:
    return np.array([float(utility(dict(zip(users, row, strict=True)))) for row in rates])
