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
from noma_cvx.studies.baselines.schemes import Outcomes, Schemes
from noma_cvx.studies.monte_carlo.requests import Requests
from noma_cvx.system.declaration.system import layout_of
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
    requests: Requests | None = None  # if they are random, and `study` is only a sample


@cache
def versions() -> dict[str, str]:
    """What this process computes with."""
    packages = ("noma-cvx", "cvxpy", "numba", "numpy", "scipy")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def run_chunk(chunk: Chunk) -> Arrays:
    """Each scheme's values and energies, and how often each order won."""
    objective, wins = chunk.study.objective, Counter[str]()
    arrays: Arrays = {"versions": np.array(json.dumps(versions()))}
    counted = np.ones(chunk.count, bool)
    if chunk.requests:
        arrays["counted"] = counted
    for scheme, run in _outcomes(chunk, wins, counted).items():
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
    return arrays | {"orders": np.array(list(wins), str), "wins": np.array(list(wins.values()))}


def _outcomes(chunk: Chunk, wins: Counter[str], counted: NDArray[np.bool_]) -> dict[str, Outcomes]:
    """On all its draws. It also counts the `wins`, and clears those that are not `counted`."""
    drawn = chunk.seed, chunk.start, chunk.count
    gains = draw_gains(chunk.study.system, *drawn)
    cases = chunk.requests.cases(*drawn) if chunk.requests else [(slice(None), chunk.study)]
    figures = np.full((len(chunk.schemes), 3, chunk.count), np.nan)
    for rows, study in cases:
        is_idle = not layout_of(study.system).parts
        if is_idle and chunk.requests and chunk.requests.skips_idle:
            counted[rows] = False
            continue
        runs = study.run_all(chunk.schemes, gains[rows], chunk.settings)
        for own, run in zip(figures, runs.values(), strict=True):
            for line, values in zip(own, (run.value, run.energy, run.unproven), strict=True):
                line[rows] = np.nan if values is None else values
        best = runs["best"].results
        assert best is not None
        for order, count in best.wins():
            wins["Nothing to send" if is_idle else label(order)] += count
    return {
        scheme: Outcomes(value, energy if chunk.study.objective.is_delivery else None, None, bound)
        for scheme, (value, energy, bound) in zip(chunk.schemes, figures, strict=True)
    }
