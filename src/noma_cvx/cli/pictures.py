"""Refusing a `--plot` that cannot be drawn, before the work that it is to show."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import noma_cvx as nc
from noma_cvx.errors import InputError, choose
from noma_cvx.objectives.table import named

if TYPE_CHECKING:
    from noma_cvx.studies.sweeps.sweep import SweepPlan

# What each function's sweep can draw. A dot marks a field that has an entry for each name.
QUANTITIES = {
    "solve": "value powers. rates. energy order",
    "compare": "schemes. energy. order",
    "evaluate": "value optimum gap rates. order",
    "outage": "users. oma. files. oma_files. system oma_system order",
    "ergodic_rates": "users. oma. own_link. files. oma_files. sum_rate oma_sum_rate order",
    "place": "times value baselines. under_orders",
}


def check_quantity(quantity: str, curves: bool, verb: str, plan: "SweepPlan") -> None:
    """Refuse a quantity that no point of the sweep can have."""
    from noma_cvx.studies.sweeps.drawing import keys_for

    if quantity.casefold() == "order" and curves:
        raise InputError("quantity: the winning order is a map. Leave out --curves.")
    timed, known = named(plan.options.get("objective", "time")).is_delivery, []
    for word in QUANTITIES[verb].split():
        if timed or not word.startswith("energy"):
            names = _entries(word, verb, plan) if word.endswith(".") else ()
            known += [word.rstrip("."), *(word + name for name in names)]
    keys_for(quantity, known, known)


def rehearse(quantity: str | None, curves: bool, plan: "SweepPlan") -> None:
    """Draw the sweep as if each point were the first, which shows how many curves it has."""
    from noma_cvx.io.files.records import encode
    from noma_cvx.plots.style import offscreen
    from noma_cvx.studies.sweeps.drawing import Drawing, NotAtThesePoints

    keys, points = plan.grid
    drawing = Drawing(keys, encode(points), [plan.points[0].result] * len(points))
    with suppress(NotAtThesePoints):
        drawing.draw(offscreen, quantity, curves, None)


def _entries(field: str, verb: str, plan: "SweepPlan") -> list[str]:
    from noma_cvx.studies.baselines.schemes import SCHEMES
    from noma_cvx.system.declaration.system import layout_of
    from noma_cvx.system.orders.sets import as_declared

    if verb == "place":
        from noma_cvx.studies.placement.result import BASELINES

        return list(BASELINES)
    if verb == "compare":
        return list(SCHEMES)
    if field not in ("powers.", "rates."):
        return list(plan.systems[0].files if "files" in field else plan.systems[0].users)
    layouts = (layout_of(as_declared(each, plan.options["orders"])[0]) for each in plan.systems)
    names = (each.codeword_names if field == "powers." else each.part_names for each in layouts)
    return list(dict.fromkeys(name for each in names for name in each))


def check_region_plot(system: "nc.System", per: str | None, columns: int | None) -> None:
    """Refuse a boundary with more or fewer axes than a picture can have."""
    from noma_cvx.studies.regions.boundary import require_drawable
    from noma_cvx.system.declaration.system import layout_of
    from noma_cvx.system.orders.axes import PERS, axes_of, usual_per

    layout = layout_of(system)
    names, counts = axes_of(layout, choose("per", per or usual_per(layout), PERS))
    used = int(counts.any(axis=1).sum())
    require_drawable(count := used if used >= 2 else len(names))
    if count == 3 and columns is not None:
        raise InputError("columns: a surface has a size of its own. Leave this option out.")


def check_simulation_plot(
    system: "nc.System",
    sweep: dict[Any, list[Any]],
    objective: str,
    quantity: str,
    deadline: str | None,
    plot: Path,
    output: Path | None,
) -> None:
    """Refuse a statistic that the run will not have, and a path that the run itself writes."""
    from noma_cvx.io.files.atomic import is_same_file
    from noma_cvx.studies.monte_carlo.result import require_statistic
    from noma_cvx.studies.monte_carlo.simulate import file_names
    from noma_cvx.studies.monte_carlo.summary import has_no_mean_time
    from noma_cvx.studies.sweeps.grid import grid_of, systems_on
    from noma_cvx.support import limits

    chosen = named(objective)
    own = [output / name for name in ("", *file_names(chosen, bool(sweep)))] if output else []
    if any(is_same_file(plot, path) for path in own):
        raise InputError(f"--plot: {plot} is also written by --output. Name another file.")
    endless = (quantity, chosen.name) == ("mean", "time") and any(
        map(has_no_mean_time, systems_on(system, grid_of(sweep, limits.SIMULATED_POINTS)))
    )
    require_statistic(
        quantity, chosen.measure, has_deadline=deadline is not None, has_mean=not endless
    )
