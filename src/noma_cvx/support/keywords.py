"""The arguments that public functions share, each described once."""

import inspect
import re
import typing
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

TIME_LIMIT = 60.0
_DEFAULTS = {"engine": "auto", "time_limit": TIME_LIMIT, "method": "secant", "local": False}
_SHARED = """\
system : System
    The transmitters, files and users, from `System` or `load`.
orders : str, Order or list, optional
    The decoding orders: an `Order`, a declared order's name, a list, or a set ("declared",
    "all", "joint", "paper", "regions", "sdma", "sc-sic" or "rsma"). The default is the system's
    own orders, or else "all", with conventional NOMA wherever that could do better.
objective : str or callable, default "time"
    What to optimise: "time", "power", "profile", "max-min", "sum-rate", "efficiency" or
    "proportional-fair". `solve`, `compare`, `simulate` and `batch` also take a function from a
    `Block` to a `Problem`.
split : str, optional
    How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
    to take the best shares. The default is "free" for a sum rate or proportional fairness, and
    otherwise "sizes".
channels : optional
    Many channels to solve at once, in any form that `batch` takes.
schemes : str or list of str, optional
    The schemes to run beside your orders: any of "capacity", "noma", "noma_no_cache", "oma",
    "oma_as_printed", "coded_multicast", "multiplexed", "paper", "sdma", "sc-sic", "rsma",
    "no_surface" or "random_phases". One string may list several, as in "noma, oma".
powers : mapping or array, optional
    The power of each codeword, in watts or as a share of the budget such as "20%". The default
    is the system's `powers`.
beams : str or mapping, optional
    With antennas, "mrt", "zf", "rzf", or one of those or a vector for each codeword. An
    optimiser then chooses only the powers. At given powers the default is the system's `beams`,
    and if no powers are given, the vectors' squared norms are the powers.
phases : str or array, optional
    With a surface, each element's phase in radians, the name of the user to whom they are
    aligned on each channel, or "random". The default is the surface's `phases`.
constraints : callable, optional
    A function from the powers in watts, by codeword, to a list of convex CVXPY constraints,
    such as ``lambda p: [p["A"] <= 0.1]``.
engine : str, default "auto"
    The engine to use: "cvxpy", "compiled" (Numba, which is slower to start and then much
    faster), or "auto" to choose by the amount of work.
solver : str, optional
    The solver that CVXPY calls: "clarabel" (the default), "ecos", "scs" or "highs".
tolerance : float, optional
    The relative gap between the bounds that counts as optimal. The default is 1e-3 for a sum
    rate or an efficiency, 1e-5 for other free splits, and otherwise 1e-7 or less.
time_limit : float or str, default 60
    The seconds that one problem may take, or a time such as "2 min". After that, the best
    answer so far is kept.
method : str, default "secant"
    How the bisection picks its next value: "secant" interpolates, and "plain" halves the
    interval, as the paper's Algorithm 1 does.
jobs : int, optional
    The most processor cores to use. The default is all of them.
local : bool, default False
    Whether to stop after the local search, where the rates are free. The answer is then a local
    optimum, with valid bounds and the status "feasible" unless those happen to meet.
seed : int, default 0
    The seed of the random draws. The same seed gives the same numbers.
progress : callable, optional
    A function that is called as ``progress(done, total)`` while the work goes on."""
_SECTIONS = re.compile(r"(.*?)(?:Parameters\n-+\n(.*?)\n\n)?(Returns\n-+\n.*)", re.S)


def described(shared: str) -> Callable[[F], F]:
    """Fill a docstring's parameters from `shared`, so that it needs only those that are its own."""

    def fill(function: F) -> F:
        if sections := _SECTIONS.fullmatch(inspect.getdoc(function) or ""):
            summary, own, rest = sections.groups("")
            entries, names = (
                _entries(shared) | _entries(own),
                inspect.signature(function).parameters,
            )
            listed = "\n".join(dict.fromkeys(entries[name] for name in names))
            function.__doc__ = f"{summary}Parameters\n----------\n{listed}\n\n{rest}"
        return function

    return fill


def verb(function: F) -> F:
    """Spell out `**options: Unpack[...]` as keywords, and describe the shared arguments."""
    declared = inspect.signature(function)
    parameters = {each.name: each for one in declared.parameters.values() for each in _spelt(one)}

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - parameters.keys():
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        return function(*arguments, **keywords)

    for each in function, checked:  # the API reference looks behind a wrapper
        vars(each)["__signature__"] = declared.replace(parameters=list(parameters.values()))
    described(_SHARED)(checked)
    return typing.cast(F, checked)


def only(kind: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `options` that the TypedDict `kind` has."""
    return {name: options[name] for name in kind.__annotations__ if name in options}


def _spelt(parameter: inspect.Parameter) -> Iterator[inspect.Parameter]:
    if parameter.kind != parameter.VAR_KEYWORD:
        yield parameter
        return
    (options,) = typing.get_args(parameter.annotation)
    for name, kind in options.__annotations__.items():
        default = _DEFAULTS.get(name)
        yield inspect.Parameter(name, parameter.KEYWORD_ONLY, default=default, annotation=kind)


def _entries(section: str) -> dict[str, str]:
    entries = filter(None, re.split(r"\n(?=\S)", section))
    return {name: entry for entry in entries for name in re.split(" :|\n", entry)[0].split(", ")}
