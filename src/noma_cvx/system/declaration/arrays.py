"""Values as `scipy.io.loadmat` gives them: even a number or a word is an array."""

from typing import Any

import numpy as np

from noma_cvx.support import limits


def unwrapped(value: Any, depth: int = limits.KEY_PARTS) -> Any:
    """An array of one entry as that entry, a struct as a table, and a row or column as a vector.

    Anything else comes back as it is. A masked entry becomes NaN, which no key accepts.
    """
    if not isinstance(value, np.ndarray | np.generic) or not depth:
        return value
    if value.dtype.names and value.size == 1:
        return {name: unwrapped(value[name], depth - 1) for name in value.dtype.names}  # type: ignore[index]
    if value.size == 1:
        return np.nan if np.ma.is_masked(value) else unwrapped(value.item(), depth - 1)
    if not is_vector(value):
        return value
    if value.dtype.kind in "OU":  # a cell array, or names
        return [unwrapped(each, depth - 1) for each in value.flat]
    mask = np.ma.getmaskarray(value)
    return (np.where(mask, np.nan, value) if mask.any() else np.asarray(value)).ravel()


def is_vector(value: object) -> bool:
    """Whether it is an array that extends along one axis at most."""
    return isinstance(value, np.ndarray) and sum(size != 1 for size in value.shape) <= 1
