"""What a folder is a run of. A run resumes there only if it agrees in every field.

To add a field, raise `FORMAT`, and let a migration fill in what earlier runs had for it.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from noma_cvx.errors import InputError
from noma_cvx.io.files.atomic import create_text
from noma_cvx.io.files.records import encode
from noma_cvx.studies.monte_carlo import earlier_runs, fingerprints
from noma_cvx.studies.monte_carlo.chunks import versions
from noma_cvx.studies.monte_carlo.run import Run
from noma_cvx.system.declaration.names import listed

MANIFEST, FORMAT = "run.json", 2
_SECONDS_TO_FILL = 3.0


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
        "time_limit": None if run.is_quick else str(float(run.settings.time_limit)),  # or "inf"
        "ranking": [list(each.users) for each in systems] if is_ranked else None,
        "path_loss": fingerprints.of_path_loss(run.system),
        "fading": list(filter(None, map(fingerprints.of_fading, systems))),
        **fingerprints.of_own_objects(run),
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
