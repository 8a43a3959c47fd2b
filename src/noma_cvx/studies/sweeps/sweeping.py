"""Running a verb at each point of a sweep."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from noma_cvx.errors import InputError, SolverError, choose, warn
from noma_cvx.files.records import Record, encode
from noma_cvx.model import limits
from noma_cvx.model.frozen import FrozenMap
from noma_cvx.model.orders.sets import Orders, held
from noma_cvx.model.system import System
from noma_cvx.objectives.solving import solve_by_name
from noma_cvx.search.planning import repeated
from noma_cvx.search.settings import Progress
from noma_cvx.studies.sweeps.grid import Grid, Values, grid_of, systems_on, where
from noma_cvx.studies.sweeps.swept import Sweep, SweptPoint

_SPLIT = ' To sweep a split, move its powers together: "powers.A=10:10:40%; powers.B=90:-10:60%".'


def sweep(
    verb: Callable[..., Any] | str,
    system: System,
    values: Values,
    orders: Orders = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """The result of a verb for every combination of some keys' values.

    verb: one such as `nc.outage`, its name, or a function of your own from a system to a result.
        The name "solve" takes an `objective`.
    values: for each dotted key, a list or a range such as "0:5:40 dB". The keys of a tuple move
        together. `users.*.distance` means every user, and `snr` is that of the strongest link,
        which the others follow.

    `orders` and the other keywords go to the verb.
    """
    grid, call = grid_of(values, limits.SWEEP_POINTS), _callable(verb)
    if not grid.keys:
        raise InputError('sweep: give a key to sweep, as in {"power": "30:2:40 dBm"}.')
    options |= {} if orders is None else {"orders": held(orders)}
    if options.get("output") is not None:
        raise InputError("output: each point would overwrite the last. Use simulate(sweep=...).")
    systems, points = systems_on(system, grid), []
    with repeated(len(systems)):
        for at, each in zip(grid.points, systems, strict=True):
            try:
                result = call(each, **options)
            except (InputError, SolverError) as error:
                split = str(error).startswith("powers:") and "powers." in "".join(at)
                raise type(error)(f"sweep: at {where(at)}: {error}{_SPLIT * split}") from None
            points.append(SweptPoint(FrozenMap(encode(at)), _single(result)))
            if progress:
                progress(len(points), len(systems))
    notes = _idle_keys(grid, points)
    for note in notes:
        warn(note)
    return Sweep(grid.keys, tuple(points), tuple(notes))


def _callable(verb: Callable[..., Any] | str) -> Callable[..., Any]:
    if callable(verb):
        return verb
    package = import_module("noma_cvx")
    names = [name for name in package.__all__ if name.islower()]
    name = choose("verb", verb, ["solve", "ergodic", *names])
    return (
        solve_by_name
        if name == "solve"
        else getattr(package, name + "_rates" * (name == "ergodic"))
    )


def _single(result: object) -> Record:
    if not isinstance(result, Record) or isinstance(result, Sweep) or getattr(result, "at", None):
        raise InputError(
            f"verb: it returned a {type(result).__name__}, and a sweep takes the whole result of "
            "one problem, as `nc.min_power(system)` gives. Leave out `channels` and inner sweeps."
        )
    return result


def _idle_keys(grid: Grid, points: list[SweptPoint]) -> list[str]:
    """A flat curve usually means a key that this verb does not read."""
    notes = []
    for keys in grid.keys:
        others = [where({k: v for k, v in p.at.items() if k not in keys}) for p in points]
        first = dict(zip(reversed(others), reversed(points), strict=True))
        pairs = [(p, first[rest]) for p, rest in zip(points, others, strict=True)]
        if any(p.at != q.at for p, q in pairs) and all(
            _answer(p.result) == _answer(q.result) for p, q in pairs
        ):
            notes.append(f"sweep: {', '.join(keys)} changes nothing in this result.")
    return notes


def _answer(result: Record) -> dict[str, Any]:
    """The result without the problem that it may carry, which differs at every point."""
    data = result.to_dict()
    return {key: data[key] for key in data if not isinstance(getattr(result, key, None), System)}
