"""Running a verb at each point of a sweep."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from importlib import import_module
from typing import Any

from noma_cvx.errors import InputError, SolverError, choose, suggest, warn
from noma_cvx.io.files.records import Record, attach_finished, encode
from noma_cvx.solvers.planning import repeated
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.studies.sweeps.grid import Grid, Values, grid_of, stopped_after, systems_on, where
from noma_cvx.studies.sweeps.result import Sweep, SweptPoint
from noma_cvx.studies.sweeps.unused import refuse_unused
from noma_cvx.studies.workers import in_order, on_cores
from noma_cvx.support import limits
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.system.declaration.schema import fold
from noma_cvx.system.declaration.system import System
from noma_cvx.system.orders.sets import Orders, reusable

_VERBS = (
    "solve",
    "min_delivery_time",
    "min_power",
    "max_rate_profile",
    "max_min_rate",
    "max_sum_rate",
    "max_energy_efficiency",
    "max_proportional_fair",
    "compare",
    "evaluate",
    "outage",
    "ergodic_rates",
    "pareto",
    "simulate",
    "pair",
    "place",
    "certify",
    "explain",
    "closed_form",
)
_REFUSED = {
    "channels": "a sweep solves one problem at each point, and not a table of them. Leave out "
    '`channels`, and sweep a channel key such as "users.*.snr". Or call the function with '
    "`channels` in a loop over system.replace(...).",
    "output": "each point would overwrite the last. Use simulate(sweep=...).",
    "sweep": "a sweep cannot hold another. Put all the keys in `values`, which runs every "
    "combination of them.",
}
_SPLIT = ' To sweep a split, move its powers together: "powers.A=10:10:40%; powers.B=90:-10:60%".'


def sweep(
    verb: Callable[..., Any] | str,
    system: System,
    values: Values,
    orders: Orders = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Sweep:
    """Run a function for every combination of some keys' values.

    The key "users.*.distance" means that of every user. The key "snr" is the SNR of the strongest
    link, and the other links keep their differences from it. A key that the function does not read
    is refused. If Ctrl-C or an error stops the sweep after its first point, the exception's
    `finished` is a `Sweep` of the points so far.

    Parameters
    ----------
    verb : callable or str
        A function such as `outage`, its name, or your own function from a system to one result.
    system : System
        The transmitters, files and users, from `System` or `load`.
    values : mapping
        For each dotted key of the system, a list of values or a range such as "0:5:40 dB". The keys
        of a tuple move together.
    orders : str, Order or list, optional
        The decoding orders: an `Order`, a declared order's name, a list, or a set ("declared",
        "all", "joint", "paper", "regions", "sdma", "sc-sic" or "rsma"). The default is the system's
        own orders, or else "all", with conventional NOMA wherever that could do better.
    jobs : int, optional
        How many processes share the points, each on one core. By default they start, on every
        core, only once the first points show that the rest will repay them, and never for your own
        code. A function that takes `jobs` gets this number, or 1 in a worker.
    scheduler : str, optional
        The address of a Dask scheduler. Without one, the work runs on this machine.
    progress : callable, optional
        A function that is called as ``progress(done, total)`` while the work goes on.
    **options
        Any other keywords of the function, such as ``draws=1000`` or ``objective="power"``, which
        it gets at every point. `channels`, `output` and an inner `sweep` are refused.

    Returns
    -------
    Sweep
        A sequence of points, each with the keys' values in `at`, the function's `result`, and that
        result's fields. `plot()` draws it, and `columns()` gives it as a table.

    Examples
    --------
    SNRs of 3 and 15 give 2 and 4 bit/s/Hz.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> curve = nc.sweep(nc.max_min_rate, system, {"power": [3, 15]})
    >>> [round(point.value, 4) for point in curve]
    [2.0, 4.0]
    """
    options |= {} if orders is None else {"orders": reusable(orders)}
    return SweepPlan(verb, system, values, options, jobs, scheduler).run(progress)


class SweepPlan:
    """A sweep that has passed all the checks that come before the work, and its finished points."""

    def __init__(
        self,
        verb: Callable[..., Any] | str,
        system: System,
        values: Values,
        options: Mapping[str, Any],
        jobs: int | None,
        scheduler: str | None,
    ) -> None:
        self._jobs, self._scheduler = Settings(jobs=jobs).jobs, scheduler
        self.grid, self.call = grid_of(values, limits.SWEEP_POINTS), _callable(verb)
        if not self.grid.keys:
            raise InputError('sweep: give a key to sweep, as in {"power": "30:2:40 dBm"}.')
        known = _keywords(self.call)
        _check_options(known, options)
        self._takes_jobs = known is None or "jobs" in known
        self.options, self.systems = options, systems_on(system, self.grid)
        refuse_unused(_our_name(self.call), options, system, self.grid, self.systems)
        self.points: list[SweptPoint] = []

    def run(self, progress: Progress | None) -> Sweep:
        """Work through the points. Whatever stops that carries those that were finished."""
        total, jobs = len(self.systems), self._jobs
        points = in_order(
            lambda k, _: self._task(k, jobs)(),
            lambda k, _: self._task(k, jobs and 1),
            total,
            jobs,
            self._scheduler,
            at_once=jobs is not None,
        )
        try:
            with closing(points), on_cores(jobs):
                for point in points:
                    self.points.append(point)
                    if progress:
                        progress(len(self.points), total)
        except BaseException as stop:
            if self.points:
                note = stopped_after(len(self.points), total)
                attach_finished(stop, Sweep(self.grid.keys, tuple(self.points), (note,)))
            raise
        notes = _flat_keys(self.grid, self.points)
        for note in notes:
            warn(note)
        return Sweep(self.grid.keys, tuple(self.points), tuple(notes))

    def _task(self, k: int, jobs: int | None) -> Callable[[], SweptPoint]:
        cores = {"jobs": jobs} if jobs and self._takes_jobs else {}
        call = partial(self.call, self.systems[k], **self.options, **cores)
        return partial(_point, call, self.grid.points[k], len(self.systems))


def _point(call: Callable[[], object], at: Mapping[str, Any], total: int) -> SweptPoint:
    try:
        with repeated(total):
            result = call()
    except (InputError, SolverError) as error:
        split = str(error).startswith("powers:") and "powers." in "".join(at)
        raise type(error)(f"sweep: at {where(at)}: {error}{_SPLIT * split}") from None
    except Exception as error:
        error.add_note(f"The sweep was at {where(at)}.")
        raise
    return SweptPoint(FrozenMap(encode(at)), _single(result))


def _our_name(verb: object) -> str:
    """The name of one of this package's functions, and nothing for any other."""
    ours = (getattr(verb, "__module__", "") or "").startswith("noma_cvx.")
    return getattr(verb, "__name__", "") if ours else ""


def _callable(verb: Callable[..., Any] | str) -> Callable[..., Any]:
    package = import_module("noma_cvx")
    name = _our_name(verb) or verb
    name = fold(name) if isinstance(name, str) else name
    if name in package.__all__ and name not in _VERBS:
        raise InputError(
            f"verb: `{name}` cannot be swept, because it does not turn one system into one result. "
            f"Call it in a loop over system.replace(...), or use one of: {', '.join(_VERBS)}."
        )
    if callable(verb):
        return verb
    name = choose("verb", "ergodic_rates" if name == "ergodic" else name, _VERBS)
    return getattr(package, name)


def _keywords(call: Callable[..., Any]) -> list[str] | None:
    """Those that it takes after the system, or None if it may take any."""
    try:
        parameters = inspect.signature(call).parameters.values()
    except (TypeError, ValueError):  # a built-in function need not have one
        return None
    is_open = any(each.kind == each.VAR_KEYWORD for each in parameters)
    return None if is_open else [each.name for each in parameters][1:]


def _check_options(known: list[str] | None, options: Mapping[str, Any]) -> None:
    for name, remedy in _REFUSED.items():
        if options.get(name) is not None:
            raise InputError(f"{name}: {remedy}")
    for name in options:
        if known is not None and name not in known:
            raise InputError(f"{name}: this function has no such option. {suggest(name, known)}")


def _single(result: object) -> Record:
    if not isinstance(result, Record) or isinstance(result, Sweep) or getattr(result, "at", None):
        raise InputError(
            f"verb: it returned a {type(result).__name__}, and a sweep takes the whole result of "
            "one problem. Return a result such as `nc.min_power(system)`, and not a part of it."
        )
    return result


def _flat_keys(grid: Grid, points: list[SweptPoint]) -> list[str]:
    """Say where a curve is flat, as it is while a constraint is slack."""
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
