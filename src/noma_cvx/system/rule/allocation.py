"""Given powers: from a `[powers]` table, columns or a matrix, to watts by codeword."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.errors import InputError, at_key, brief
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.arrays import is_vector, unwrapped
from noma_cvx.system.declaration.names import find
from noma_cvx.system.declaration.schema import given_power
from noma_cvx.system.declaration.system import System, budgets_of, carriers_of, layout_of, link_of
from noma_cvx.system.orders.carriers import members_of
from noma_cvx.system.orders.layout import Layout, per_codeword
from noma_cvx.system.rule.rows import budget_labels

Powers = Mapping[str, ArrayLike] | ArrayLike
# A network's float32 output cannot meet a budget, or a rate that it aims at, more closely.
ALLOWANCE = 1e-6
_COLUMN = "power_"  # as results and `batch` name their columns
_BY_CARRIER = (
    "Give each codeword its total, or a list with a power for each carrier. For many problems, "
    "give it an array of shape (problems, carriers), (1, carriers), or for totals (problems, 1)."
)


def watts_from(system: System, powers: Powers | None, problems: int = 1) -> Floats:
    """Watts by codeword, under a leading axis if there are many allocations. None is checked.

    Carriers follow each other along the last axis.
    """
    layout, table = layout_of(system), system.powers if powers is None else powers
    names, link = layout.codeword_names, carriers_of(system)
    if isinstance(table, np.ndarray) and table.dtype.names:  # a MATLAB struct
        table = unwrapped(table)
    try:
        if link and not hasattr(table, "keys"):
            table = _by_codeword(table, names)
        if not hasattr(table, "keys"):
            matrix = _real(table)
            if len(names) > 1 and matrix.shape == (len(names), 1):  # one allocation, as a column
                return np.ravel(matrix)
            if matrix.ndim not in (1, 2) or matrix.shape[-1] != len(names):
                raise ValueError(f"an array of shape {matrix.shape} does not fit")
            return matrix
        given = per_codeword("powers", _by_name(table, layout), layout)
        if missing := [name for name in names if name not in given]:
            raise InputError(
                f"powers: none is given for {', '.join(missing)}. Give each codeword its watts, or "
                f'its share of the budget, in a [powers] table: {missing[0]} = "20%". Beside '
                f"channels, give a column power_{missing[0]}, or a matrix: --column powers=NAME."
            )
        budgets = budgets_of(system)[layout.senders]
        columns = [_column(n, given[n], budget) for n, budget in zip(names, budgets, strict=True)]
        if link and columns:
            spread = partial(_spread, link.count, problems)
            watts = np.stack(
                np.broadcast_arrays(*map(spread, names, map(given.get, names), columns)), axis=-1
            )
            return watts.reshape(*watts.shape[:-2], link.count * len(names))
        if any(column.ndim > 1 for column in columns):
            raise ValueError("a column has more than one dimension")
        return np.stack(np.broadcast_arrays(*columns), axis=-1) if columns else np.zeros(0)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        if link:
            raise InputError(f"powers: {error}. {_BY_CARRIER}") from None
        raise InputError(
            f"powers: {error}. Give a number or an equally long array for each of "
            f"{', '.join(names)}, or a matrix with those columns."
        ) from None


def _by_codeword(table: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(table, list | tuple) and table and all(isinstance(x, Mapping) for x in table):
        return {name: tuple(own.get(name, 0) for own in table) for name in ChainMap(*table)}
    if (matrix := _real(table)).ndim != 3 or matrix.shape[1] != len(names):
        raise ValueError(f"an array of shape {matrix.shape} is not (problems, codewords, carriers)")
    return dict(zip(names, matrix.swapaxes(0, 1), strict=True))


def _spread(count: int, problems: int, name: str, given: Any, watts: Floats) -> Floats:
    """One codeword's watts by carrier. A tuple is a problem's own list, which is never in doubt."""
    shape = np.shape(given) if watts.ndim else ()
    shape = (*shape, 1) if count == 1 == len(shape) else shape
    in_doubt = shape == ((count,) if problems == count else (count, 1)) and count > 1
    if in_doubt and not (isinstance(given, tuple) and len(shape) == 1):
        raise ValueError(f"{name} could hold a power for each carrier, or a total for each problem")
    if len(shape) > 2 or (shape and shape[-1] != count and shape[1:] != (1,)):
        raise ValueError(f"{name} has the shape {shape}, and carriers = {count}")
    return watts.reshape(shape) * (1.0 if shape[-1:] == (count,) else np.full(count, 1 / count))


def carrier_by_carrier(system: System, watts: Floats) -> Floats:
    """With an axis of carriers before that of the codewords."""
    return watts.reshape(*watts.shape[:-1], system.carriers, len(layout_of(system).codewords))


def one_allocation(system: System, powers: Powers | None) -> Floats:
    """Watts by codeword, within the budgets."""
    watts = watts_from(system, powers)
    if watts.ndim > 1 and len(watts) == 1:
        watts = watts[0]
    if watts.ndim > 1:
        raise InputError("powers: give one number for each codeword. For several, use `sweep`.")
    if not are_allowed(system, watts):
        raise InputError(f"powers: {why_not_allowed(system, watts)}")
    return watts


def are_allowed(system: System, watts: Floats) -> np.ndarray:
    """Whether each allocation is made of powers, and keeps to the budgets."""
    with np.errstate(all="ignore"):
        within = (_shares(system, watts) <= 1 + ALLOWANCE).all(axis=-1)
        for _, most, used in _limits(system, watts):
            within &= (used <= most * (1 + ALLOWANCE)).all(axis=(-2, -1))
    return np.asarray(within & (watts >= 0).all(axis=-1))


def why_not_allowed(system: System, watts: Floats) -> str:
    """What is wrong with one allocation, and the remedy."""
    for name, power in zip(layout_of(system).codeword_names * system.carriers, watts, strict=True):
        if not 0 <= power < np.inf:
            return f"{name} has {power:g} W. Give a finite power, from zero up."
    shares = _shares(system, watts)
    for key, most, used in _limits(system, watts) if shares.max() <= 1 + ALLOWANCE else ():
        if used.max() > most * (1 + ALLOWANCE):
            row, members = int(used.max(axis=1).argmax()), members_of(layout_of(system))
            where = (
                f"for {members.kind} {members.names[row]}"
                if key == "carriers_per_user"
                else f"on carrier {row + 1}"
            )
            return (
                f"{key} = {most:.7g}, and {where} they come to {used.max():.7g}. Lower them, or "
                "raise that limit. One number for a codeword puts power on every carrier."
            )
    worst = int(shares.argmax())
    budget = budgets_of(system)[worst]
    return (
        f"they add up to {shares[worst] * budget:.7g} W, and the {budget_labels(system)[worst]} is "
        f'{budget:.7g} W. Lower them, or give shares of the budget such as "20%".'
        + link_of(system).power_hint
    )


def _shares(system: System, watts: Floats) -> Floats:
    budgets = budgets_of(system)
    return watts @ (
        np.eye(len(budgets))[np.tile(layout_of(system).senders, system.carriers)] / budgets
    )


def needed_by(layout: Layout, members: Floats) -> np.ndarray:
    """Members by codewords, from members by parts: those without whom it carries nothing."""
    return np.asarray((1 - members) @ np.eye(len(layout.codewords))[layout.carriers] == 0)


def _limits(system: System, watts: Floats) -> Iterator[tuple[str, float, Floats]]:
    """Those on carriers, and what counts towards them."""
    layout, watts = layout_of(system), carrier_by_carrier(system, watts)
    if most := system.carrier_power:
        yield "carrier_power", most, watts @ np.eye(len(layout.transmitters))[layout.senders]
    for key in ("users_per_carrier", "carriers_per_user"):
        if most := getattr(system, key):
            served = (watts > 0) @ needed_by(layout, members_of(layout).parts).T
            yield key, most, served.sum(axis=-1 if key == "users_per_carrier" else -2)[..., None]


def _by_name(table: Any, layout: Layout) -> dict[str, Any]:
    named = {}
    for key in table.keys():  # noqa: SIM118 (a pandas Series iterates over its values)
        name = brief(key)
        name = name if find(name, layout.names) else name.removeprefix(_COLUMN)
        if name in named:
            raise InputError(f"powers.{name}: it is given twice. Keep one.")
        named[name] = table[key]
    return named


def _column(name: str, given: Any, budget: float) -> Floats:
    # A numeric vector of one entry stays a vector, as it stands for many allocations.
    if is_vector(given) and (given.ndim != 1 or given.dtype.kind == "U"):
        given = unwrapped(given)
    if isinstance(given, list | tuple) and any(isinstance(x, str | list) for x in given):
        return np.array([_column(name, each, budget) for each in given])
    if not isinstance(given, str):
        return _real(given)
    with at_key(f"powers.{name}"):
        power = given_power(given)
    return np.array(float(power[:-1]) / 100 * budget if isinstance(power, str) else power)


def _real(given: Any) -> Floats:
    array = np.asanyarray(given)
    if array.dtype.kind in "bc":
        raise TypeError(f"{array.dtype} values are not watts")
    return np.ma.filled(array.astype(float), np.nan)
