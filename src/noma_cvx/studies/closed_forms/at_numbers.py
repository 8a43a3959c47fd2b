"""A closed form at given numbers. It evaluates the very formulas that are shown."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from noma_cvx.errors import InputError, brief, suggest
from noma_cvx.studies.closed_forms.cases import Case, all_hold
from noma_cvx.studies.closed_forms.symbolic.formulas import value_of
from noma_cvx.studies.closed_forms.symbolic.symbols import Symbols
from noma_cvx.support.frozen import Floats
from noma_cvx.system.rule.law import threshold

Values = dict[str, Floats]

_MOST_RATE = 330  # bit/s/Hz in all. `threshold` stops growing just above it


def read_inputs(
    symbols: Symbols,
    strengths: Sequence[Sequence[str]],
    given: Mapping[str, Any],
    needed: Sequence[str],
) -> Values:
    """The links and what else is `needed`, checked. A residual defaults to the system's."""
    links = list(symbols.links.values())
    known = [*links, *symbols.rates.values(), *symbols.budgets, *symbols.sizes.values()]
    known += [*symbols.residuals, "bandwidth"]
    for name in given.keys() - known:
        raise InputError(
            f"{brief(name)}: the closed form has no such input. {suggest(name, known)}"
        )
    if missing := [name for name in (*links, *needed) if name not in given]:
        raise InputError(f"{', '.join(missing)}: give a number for each, as in {missing[0]}=1.")
    defaults = {name: getattr(symbols.layout, name) for name in symbols.residuals}
    values = {}
    for name, number in (defaults | dict(given)).items():
        array, most = _floats(number), 1 if name in defaults else 1e100
        above = name in (*links, *symbols.budgets, "bandwidth")
        if not np.all((array >= 1e-100 * above) & (array <= most)):
            raise InputError(
                f"{name}: got {brief(number)}. Give a real number "
                f"{'above 0 and' if above else 'from 0'} up to {most:g}."
            )
        values[name] = array
    try:
        np.broadcast_shapes(*(array.shape for array in values.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in values.items() if x.ndim)
        raise InputError(f"the arrays differ in shape: {shapes}. Give them one length.") from None
    rates = [name for name in symbols.rates.values() if name in needed]
    if np.any(sum(values[name] for name in rates) > _MOST_RATE):
        raise InputError(
            f"{', '.join(rates)}: they add up to more than {_MOST_RATE} bit/s/Hz. "
            "Divide a rate in bit/s by the bandwidth."
        )
    if pair := first_broken(symbols, strengths, values):
        raise InputError(
            f"{symbols.links[pair[0], 0]}: this form was derived for user {pair[0]} at least as "
            f"strong as user {pair[1]}, so it must not be above {symbols.links[pair[1], 0]}. "
            "Derive it with other `strengths`."
        )
    return values


def _floats(given: Any) -> Floats:
    """NaN for anything but real numbers, which may be fractions or SymPy's."""
    try:
        array = np.asarray(given)
        return array.astype(float) if array.dtype.kind in "iufO" else np.array(np.nan)
    except (TypeError, ValueError, OverflowError):
        return np.array(np.nan)


def first_broken(
    symbols: Symbols, strengths: Sequence[Sequence[str]], values: Mapping[str, Any]
) -> Sequence[str] | None:
    """A stated pair of a stronger and a weaker user that the alphas contradict."""
    alpha = {user: values[link] for (user, _), link in symbols.links.items()}
    return next((pair for pair in strengths if np.any(alpha[pair[0]] > alpha[pair[1]])), None)


def with_gammas(symbols: Symbols, values: Mapping[str, Any]) -> Values:
    """The values, and the SINR that each set of parts needs at their rates."""
    rates = {g: sum(values[symbols.rates[p]] for p in parts) for g, parts in symbols.gammas.items()}
    return {**values, **{gamma: threshold(rate) for gamma, rate in rates.items()}}


@np.errstate(all="ignore")  # a case has poles where it does not hold
def least_powers(symbols: Symbols, cases: Sequence[Case], values: Values) -> Floats:
    """Codewords by problems: the cheapest case that holds within any given budgets, or NaN."""
    values, senders = with_gammas(symbols, values), symbols.layout.senders
    shape = np.broadcast_shapes(*map(np.shape, values.values()))
    best, least = np.full((len(senders), *shape), np.nan), np.full(shape, np.inf)
    for case in cases:
        if not np.any(holds := all_hold(case._conditions, values)):
            continue
        powers = np.array(
            [np.broadcast_to(value_of(p, values), shape) for p in case._powers.values()]
        )
        for t, budget in enumerate(symbols.budgets):
            holds = holds & (powers[senders == t].sum(axis=0) <= values.get(budget, np.inf))
        better = holds & (powers.sum(axis=0) < least)
        best, least = np.where(better, powers, best), np.where(better, powers.sum(axis=0), least)
    return best


def fastest(symbols: Symbols, cases: Sequence[Case], values: Values) -> tuple[float, Floats]:
    """The delivery time and its powers. Less time needs more power, so a bracket finds the root."""
    if any(x.ndim for x in values.values()):
        raise InputError("a delivery time is for one problem. Give numbers, and not arrays.")
    loads = {symbols.rates[p]: values[L] / values["bandwidth"] for p, L in symbols.sizes.items()}
    powers = np.zeros(len(symbols.powers))
    if not any(loads.values()):
        return 0.0, powers
    load = float(sum(loads.values()))
    low, high = load / _MOST_RATE, min(1e200 * load, 1e300)
    while high - low > 2e-15 * high:
        times = np.geomspace(low, high, 257) if high > 2 * low else np.linspace(low, high, 257)
        found = least_powers(symbols, cases, values | {r: x / times for r, x in loads.items()})
        if np.isnan(found[0]).all():
            return math.inf, powers * np.nan
        first = int(np.isfinite(found[0]).argmax())
        if times[first] == load / _MOST_RATE:
            raise InputError(
                f"{', '.join(symbols.budgets)}: these SNRs carry more than {_MOST_RATE} bit/s/Hz. "
                "Check the units of the budgets and the links."
            )
        low, high, powers = times[max(first - 1, 0)], times[first], found[:, first]
    return float(high), powers
