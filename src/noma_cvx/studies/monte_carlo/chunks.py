"""The unit of work of a run: some draws of one problem, under every scheme."""

import json
import platform
from collections import Counter
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.channels.draws import draw_gains
from noma_cvx.errors import InputError
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.solvers.settings import Settings
from noma_cvx.studies.baselines.schemes import Schemes
from noma_cvx.system.orders.order import label

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Chunk:
    """A plain description, which any worker can turn into the same numbers."""

    point: int  # of the sweep
    start: int
    count: int
    study: Schemes
    schemes: tuple[str, ...]
    seed: int
    settings: Settings


@cache
def versions() -> dict[str, str]:
    """What this process computes with."""
    packages = ("noma-cvx", "cvxpy", "numba", "numpy", "scipy")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def run_chunk(chunk: Chunk) -> Arrays:
    """Each scheme's values and energies, and how often each order won."""
    gains = draw_gains(chunk.study.system, chunk.seed, chunk.start, chunk.count)
    objective = chunk.study.objective
    arrays: Arrays = {"versions": np.array(json.dumps(versions()))}
    for scheme, run in chunk.study.run_all(chunk.schemes, gains, chunk.settings).items():
        if (
            objective.name not in OBJECTIVES
            and (run.value[np.isfinite(run.value)] < objective.least).any()
        ):
            raise InputError(
                f"objective: {objective.name!r} has values below zero, and the statistics of a run "
                "take zero for the least. Set its attribute `least` to -inf."
            )
        arrays[f"{objective.name}_{scheme}"] = run.value
        if run.energy is not None:
            arrays[f"energy_{scheme}"] = run.energy
        arrays[f"stopped_{scheme}"] = np.array(0)
        if run.unproven is not None and (stopped := ~np.isnan(run.unproven)).any():
            arrays[f"stopped_{scheme}"] = np.array(np.count_nonzero(stopped))
            arrays[f"bound_{scheme}"] = np.where(stopped, run.unproven, run.value)
        if scheme == "best":
            assert run.results is not None
            wins: Counter[str] = Counter()
            for order, count in run.results.wins():
                wins[label(order)] += count
            arrays |= {"orders": np.array(list(wins), str), "wins": np.array(list(wins.values()))}
    return arrays
