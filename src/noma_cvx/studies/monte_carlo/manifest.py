"""What a folder is a run of. A run resumes there only if it agrees in every field.

A user's own functions and objects have no name to go by, so they are known by their values.
To add a field, raise `FORMAT`, and let a migration fill in what earlier runs had for it.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field

from noma_cvx.channels.draws import draw_gains
from noma_cvx.channels.path_loss import path_loss
from noma_cvx.errors import InputError
from noma_cvx.io.files.atomic import create_text
from noma_cvx.io.files.records import encode
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.studies.monte_carlo import earlier_runs
from noma_cvx.studies.monte_carlo.chunks import versions
from noma_cvx.studies.monte_carlo.run import Run
from noma_cvx.system.declaration.names import listed
from noma_cvx.system.declaration.system import System
from noma_cvx.system.rule.demands import AlongRay, Posed
from noma_cvx.system.rule.law import RateLaw

MANIFEST, FORMAT = "run.json", 3
_SECONDS_TO_FILL = 3.0
_DRAWS = 64
_DECADES = np.geomspace(1e-6, 1e9, 300)


class Manifest(BaseModel):
    """The file `run.json`. It is written once, and an earlier format is migrated as it is read."""

    format_version: int
    run: dict[str, Any]
    # The chunks' names begin with it, so that another run's can never be taken for them.
    tag: str = Field(pattern="^[0-9a-f]{12}$")
    versions: dict[str, str]

    @property
    def schemes(self) -> list[str]:
        """Those that the run began with."""
        return list(map(str, listed(self.run.get("schemes"))))


def describe(run: Run) -> dict[str, Any]:
    """Every field, whether or not it has its default."""
    systems, orders = [study.system for study in run.studies], run.studies[0].orders
    is_ranked = any(each.channel.ranked for each in systems)
    return {
        "problem": encode(run.system),
        "objective": run.objective.name,
        "split": "free" if run.objective.splits_freely else "sizes",
        "orders": orders if isinstance(orders, str | None) else repr(orders),
        "sweep": encode(run.grid.points),
        "seed": run.seed,
        "schemes": list(run.schemes),
        "engine": run.plans[0].engine.name,
        "solver": run.settings.solver,
        "tolerance": run.settings.tolerance,
        "local": run.settings.local,
        "time_limit": None if run.is_quick else str(float(run.settings.time_limit)),  # or "inf"
        "ranking": [list(each.users) for each in systems] if is_ranked else None,
        "path_loss": _losses(run.system),
        "fading": list(filter(None, map(_fading_quantiles, systems))),
        "link": _digest(_gains(run)),
        "coding": _digest(_thresholds(run)),
        "objective_values": _digest(_demands(run)),
        "placement": next((each.filled.placement for each in run.requests), None),
        "caches": _digest(_holdings(run)),
        "swept_path_loss": _digest(filter(None, map(_losses, systems))),
    }


def read_manifest(folder: Path) -> Manifest | None:
    """That of the run that the folder holds, if it holds one."""
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return None
    _wait_until_filled(path)
    try:
        saved = json.loads(path.read_text("utf-8"))
        if saved["format_version"] == 1:
            saved |= {"run": earlier_runs.migrated(saved["run"]), "tag": _tag(saved["run"])}
        if saved["format_version"] <= 2:
            saved["run"] |= {"local": False}
        if saved["format_version"] <= FORMAT:
            return Manifest(**saved)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: this is not a run of noma-cvx. Choose another folder.") from None
    raise InputError(f"{path}: a later release wrote this run. Upgrade noma-cvx.")


def claim(folder: Path, run: Run) -> Manifest:
    """Begin the run in the folder, or find it begun there. Refuse a folder that holds another."""
    ours = json.loads(json.dumps(describe(run)))
    while not (begun := read_manifest(folder)):  # of two runs that start at once, one writes it
        new = Manifest(format_version=FORMAT, run=ours, tag=_tag(ours), versions=versions())
        create_text(folder / MANIFEST, json.dumps(dict(new), indent=2) + "\n")
    if begun.format_version == 1:
        del ours["swept_path_loss"]  # which was not recorded
    if begun.versions.get("noma-cvx", "").startswith("0.1."):
        ours["sweep"] = earlier_runs.sweep_as_begun(begun.run.get("sweep"), run)
        if begun.run.get("problem") == ours["problem"]:
            earlier_runs.refuse_changed_meanings(folder, run)
    if changed := list(_differences(ours, begun.run)):
        raise InputError(
            f"{folder}: it holds a different run, which differs in: {', '.join(changed[:10])}. "
            "Choose another folder."
        )
    return begun


def _tag(fields: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:12]


def _differences(ours: dict[str, Any], theirs: dict[str, Any]) -> Iterator[str]:
    """As dotted keys."""
    for key in ours | theirs:
        one, other = ours.get(key), theirs.get(key)
        if isinstance(one, dict) and isinstance(other, dict):
            yield from (f"{key}.{inner}" for inner in _differences(one, other))
        elif one != other:
            yield key


def _wait_until_filled(manifest: Path) -> None:
    """An empty manifest is about to be filled, unless its writer has died."""
    end = time.monotonic() + _SECONDS_TO_FILL
    while manifest.is_file() and not manifest.stat().st_size:
        if time.monotonic() > end:
            raise InputError(
                f"{manifest}: it is empty, as a run was stopped at its very start. "
                "Remove this file, and run it again."
            )
        time.sleep(0.02)


def _losses(system: System) -> list[float] | None:
    """The losses from the nearest user to the farthest."""
    if not callable(system.channel.model):
        return None
    reach = [d for u in system.users.values() for d in (u.distance, u.disc) if d is not None]
    reach += [0.1, 1e6] * bool(system.network)
    nearest = min([system.channel.min_distance, *reach])
    distances = np.geomspace(nearest, max([nearest, *reach]), 32)
    return path_loss(system.channel, distances).round(9).tolist()


def _fading_quantiles(system: System) -> list[str] | None:
    law = system.channel.fading
    return None if isinstance(law, str) else [f"{x:.9g}" for x in law.ppf(np.arange(1, 64) / 64)]


def _digest(values: Iterable[ArrayLike]) -> str | None:
    """None if there are no values. In single precision, as machines differ in the last bits."""
    with np.errstate(all="ignore"):
        rounded = [np.nan_to_num(np.asarray(each, np.float32) + 0).tobytes() for each in values]
    return hashlib.sha256(b"".join(rounded)).hexdigest()[:16] if rounded else None


def _gains(run: Run) -> Iterator[ArrayLike]:
    """Under each scheme, as some have codewords of their own."""
    for plan in run.plans:
        if link := plan.system.link:
            channel = draw_gains(plan.system, 0, 0, _DRAWS)
            yield link.gains(plan.layout, channel)[..., link.columns(plan.layout)]
            yield link.slot_gains(plan.layout, channel)


def _thresholds(run: Run) -> Iterator[ArrayLike]:
    """Both ways, which shows the height and the place of each step in a table."""
    for study in run.studies:
        if isinstance(law := study.system.coding, RateLaw):
            yield law.threshold(_DECADES[_DECADES < 30])
            yield law.rate(_DECADES)


def _holdings(run: Run) -> Iterator[ArrayLike]:
    for requests in run.requests:
        yield from (own for cache in requests.filled.caches.values() for own in cache.values())


def _demands(run: Run) -> Iterator[ArrayLike]:
    for plan in run.plans if run.objective.name not in OBJECTIVES else ():
        demand = run.objective.demand(plan.system)
        yield run.objective.worst, run.objective.is_delivery
        yield from astuple(demand.program) if demand.program else ()
        if isinstance(demand, AlongRay):
            yield from (demand.goal, demand.ray.at(_DECADES), demand.value(_DECADES))
        elif isinstance(demand, Posed):
            yield from demand.pose(plan.system, plan.asked)[1]._numbers()
        elif demand.utility:
            shape = _DRAWS, len(plan.layout.users)
            yield demand.utility(10 ** np.random.default_rng(0).uniform(-2, 1.5, shape))
