"""Rate regions, with those of the baselines beside them."""

from collections.abc import Iterable
from dataclasses import replace

from noma_cvx.checks.converses import capacity_for
from noma_cvx.errors import InputError, choose, warn
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.objectives.table import named
from noma_cvx.solvers.settings import Progress, Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.regions.baseline_regions import closed_form_region
from noma_cvx.studies.regions.boundary import Boundary
from noma_cvx.studies.regions.tracing import trace
from noma_cvx.support.keywords import TIME_LIMIT, verb
from noma_cvx.system.declaration.names import find, listed
from noma_cvx.system.declaration.system import System, budgets_of, layout_of, require_system
from noma_cvx.system.orders.access import unsplit
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import ACCESS, SETS, Orders

BASELINES = ("capacity", "noma", "oma")


@verb
def pareto(
    system: System,
    orders: Orders = None,
    *,
    points: int = 50,
    split: str | None = "free",
    per: str | None = None,
    hull: bool = False,
    overlay: str | Order | Iterable[str | Order] | None = (),
    constraints: Constraints | None = None,
    engine: str = "auto",
    solver: str | None = None,
    tolerance: float | None = None,
    time_limit: float | str = TIME_LIMIT,
    progress: Progress | None = None,
) -> Boundary:
    """Trace the boundary of the rate region, with the best order at each point.

    Each point is one problem with the rates in fixed proportions. With a free split and a set of
    orders that is too large to list, the points share the time limit. The `constraints` do not
    apply to the overlays.

    Parameters
    ----------
    points : int, default 50
        The number of points for two axes. With more axes, it is the most that an even grid may
        have.
    split : str, default "free"
        How a rate divides among the parts of the files: in proportion to their "sizes", or "free"
        to take the best shares.
    per : str, optional
        Whose rates the axes show: "user", "file" or "part". The default is "user", or "file" if
        there is only one user.
    hull : bool, default False
        Whether to find the corners of the convex hull too, which time sharing achieves.
    overlay : str, Order or list, optional
        Further regions to trace: "capacity", "noma", "oma", "baselines" for all of those that
        apply, "multiplexed", a set of orders, a declared order's name, or an `Order`. One string
        may list several, as in "noma, oma".

    Returns
    -------
    Boundary
        The `points` with their rates, orders and powers, the point of the `max_sum_rate`, and the
        `hull` and `overlays` if they were asked for. `plot()` draws it.

    Examples
    --------
    Alone, the near user gets log2(1 + 18) = 4.25 bit/s/Hz, and the far one log2(1 + 9) = 3.32.

    >>> import noma_cvx as nc
    >>> users = {"near": {"wants": "A", "alpha": 1}, "far": {"wants": "B", "alpha": 2}}
    >>> system = nc.System(power=18, files={"A": 8, "B": 8}, users=users)
    >>> region = nc.pareto(system, points=3, engine="cvxpy")
    >>> [round(float(region.rates[user].max()), 2) for user in ("near", "far")]
    [4.25, 3.32]
    """
    require_system(system)
    settings = Settings(constraints, engine, solver, tolerance, time_limit)
    asked = [overlay] if isinstance(overlay, Order) else listed(overlay, system.orders)
    names = _overlay_names(system, asked)
    split = "free" if split is None else split
    main = trace(
        system, orders, settings, points=points, split=split, per=per, hull=hull, progress=progress
    )
    overlays = []
    for name in names if main.points else ():
        scheme = str(name) if _is_scheme(system, name) else ""
        if scheme and main.per == "part" and system.splits:
            raise InputError(
                f"overlay: the {scheme} scheme does not use the pieces in [splits], so it has no "
                "rates per part here. Use per='user', or leave it out."
            )
        if scheme in ("capacity", "oma"):
            overlays.append(closed_form_region(scheme, unsplit(system), main, points))
            continue
        declared = _schemes(system).declaration(scheme) if scheme else None
        other = trace(
            *(declared or (system, name)),
            replace(settings, constraints=None),
            points=points,
            split=split,
            per=main.per,
            hull=False,
            progress=progress,
        )
        title = name if isinstance(name, str) else name.name or str(name)
        overlays.append(replace(other, name=_schemes(system).label(scheme) if scheme else title))
    for region in (main, *overlays):
        for note in region.warnings:
            warn(note)
    return replace(main, overlays=tuple(overlays))


def _schemes(system: System, orders: Orders = None) -> Schemes:
    return Schemes(system, orders, named("time"))  # a region asks no more of a scheme than that


def _is_scheme(system: System, name: str | Order) -> bool:
    """A scheme gives way to a declared order of its name."""
    return name in (*BASELINES, "multiplexed") and not find(str(name), system.orders)


def _overlay_names(system: System, overlay: Iterable[str | Order]) -> list[str | Order]:
    layout = layout_of(system)
    names: list[str | Order] = []
    for word in overlay:
        if isinstance(word, Order):
            _schemes(system, word).require("best")
            names.append(word)
            continue
        known = [*system.orders, "baselines", *BASELINES, *SETS, *ACCESS, "multiplexed"]
        name = choose("overlay", word, dict.fromkeys(known))
        if name == "baselines" and name not in system.orders:
            names += [
                b for b in BASELINES if b != "capacity" or capacity_for(layout, budgets_of(system))
            ]
        else:
            _schemes(system, name).require(name if _is_scheme(system, name) else "best")
            names.append(name)
    return list(dict.fromkeys(names)) if layout.parts else []
