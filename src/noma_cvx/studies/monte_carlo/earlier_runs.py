"""Resuming a run that an earlier release began, unless its numbers mean something else now."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from noma_cvx.errors import InputError
from noma_cvx.io.files.records import encode
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.studies.monte_carlo.run import Run
from noma_cvx.system.declaration.names import find, listed
from noma_cvx.system.declaration.system import System, layout_of, link_of
from noma_cvx.system.orders.access import uncancelled
from noma_cvx.system.orders.axes import tied_by_size
from noma_cvx.system.orders.order import Order
from noma_cvx.system.orders.sets import SETS, as_declared, order_set


def migrated(saved: dict[str, Any]) -> dict[str, Any]:
    """From format 1, which left out the fields that had their defaults, to format 2."""
    fields = dict(saved)
    engine, solver, tolerance, limit = fields.pop("settings")
    return {
        "objective": "time",
        "split": "free" if fields.get("objective") == "sum-rate" else "sizes",
        "engine": engine,
        "solver": solver,
        "tolerance": tolerance,
        "time_limit": limit and str(float(limit)),
        "fading": [],
        **dict.fromkeys(("ranking", "link", "coding", "objective_values")),
    } | fields


def settings_as_begun(format_version: int, system: System, settings: Settings) -> Settings:
    """Before format 3 CVXPY solved for all beams, and the size of the chunks followed that."""
    is_earlier = format_version < 3 and link_of(system).has_vectors and settings.engine == "auto"
    return replace(settings, engine="cvxpy") if is_earlier else settings


def sweep_as_begun(begun: Any, run: Run) -> Any:
    """Version 0.1's spelling of the same points, as a doubtful one must be mended to resume."""
    points, systems = encode(run.grid.points), [study.system for study in run.studies]
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        if all(
            old.keys() == new.keys()
            and each == each.replace({key: old[key] for key in old if old[key] != new[key]})
            for old, new, each in zip(begun, points, systems, strict=True)
        ):
            return begun
    return points


def refuse_changed_meanings(folder: Path, run: Run) -> None:
    """Refuse to add draws to those that version 0.1 computed under another meaning."""
    if reasons := dict.fromkeys(why for each in run.studies for why in _changes(each, run.schemes)):
        raise InputError(
            f"{folder}: version 0.1 began this run, and its draws cannot be mixed with new ones: "
            f"{'; '.join(reasons)}. Choose another folder. `nc.load_result` still opens this one."
        )


def _changes(study: Schemes, schemes: Collection[str]) -> list[str]:
    system, objective, layout = study.system, study.objective, layout_of(study.plain)
    orders = [study.orders] if isinstance(study.orders, Order) else study.orders
    given = [getattr(word, "name", word) for word in listed(orders, system.orders)]
    named = {word.strip().casefold() for word in (*given, *schemes) if isinstance(word, str)}
    declared = {name for name in named if find(name, system.orders)}
    ran, residual = named - declared, bool(system.sic_residual)
    joined = uncancelled(system.replace(sic_residual=0)).sic_residual == 1
    by_size = not objective.splits_freely
    priced = by_size and objective.reads == "prices"
    audiences = len(tied_by_size(layout)) > len({part.file for part in layout.parts})
    fair = by_size and objective.name == "max-min" and objective.demand(system).program
    by_part = len(layout.parts) > len(tied_by_size(layout)) or "noma_no_cache" in schemes
    by_part &= any(rate and not find(name, system.files) for name, rate in system.min_rates.items())
    several = any(len(user.wants) > 1 for user in system.users.values()) or audiences
    noma = "noma" in schemes or "noma_no_cache" in schemes
    users, whole = len(layout.users), objective.is_delivery
    searched = order_set(*as_declared(system, study.orders), most=0)
    applies = {
        "with a residual, the default search now covers conventional NOMA": searched.noma,
        "a declared order now wins over a set of its name": declared & {*SETS},
        "'rsma' now pays the residual": "rsma" in ran and residual and len(layout.transmitters) > 1,
        "'sc-sic' now pays the residual": "sc-sic" in ran and residual and joined and users > 1,
        "'sdma' no longer decodes several transmitters jointly": "sdma" in ran and joined,
        "the sizes no longer tie different files or audiences": fair or (priced and audiences),
        "NOMA now meets each part's minimum rate": noma and by_part and (whole or priced),
        "NOMA without caches now has the overhead": "noma_no_cache" in schemes
        and system.mds_overhead,
        "NOMA on beams now decodes files one by one": noma and layout.link.has_vectors and several,
    }
    return [reason for reason, holds in applies.items() if holds]
