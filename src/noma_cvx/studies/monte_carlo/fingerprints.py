"""A user's own functions and objects have no name to go by, so they are known by their values."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike

from noma_cvx.channels.draws import draw_gains
from noma_cvx.channels.path_loss import path_loss
from noma_cvx.objectives.table import OBJECTIVES
from noma_cvx.studies.monte_carlo.run import Run
from noma_cvx.system.declaration.system import System
from noma_cvx.system.rule.demands import AlongRay

_DRAWS = 64
_DECADES = np.geomspace(1e-6, 1e9, 300)


def of_path_loss(system: System) -> list[float] | None:
    """The losses from the nearest user to the farthest."""
    if not callable(system.channel.model):
        return None
    reach = [d for u in system.users.values() for d in (u.distance, u.disc) if d is not None]
    nearest = min([system.channel.min_distance, *reach])
    distances = np.geomspace(nearest, max([nearest, *reach]), 32)
    return path_loss(system.channel, distances).round(9).tolist()


def of_fading(system: System) -> list[str] | None:
    """The quantiles of a distribution."""
    law = system.channel.fading
    return None if isinstance(law, str) else [f"{x:.9g}" for x in law.ppf(np.arange(1, 64) / 64)]


def of_own_objects(run: Run) -> dict[str, str | None]:
    """A digest for each kind, or None where the run has only what is built in."""
    probes: dict[str, Callable[[Run], Iterator[ArrayLike]]] = {
        "link": _gains,
        "coding": _thresholds,
        "objective_values": _demands,
        "swept_path_loss": _swept_losses,
    }
    with np.errstate(all="ignore"):
        return {key: _digest(probe(run)) for key, probe in probes.items()}


def _digest(values: Iterable[ArrayLike]) -> str | None:
    """In single precision, as machines differ in the last bits of a double."""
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
        if law := study.system.coding:
            yield law.threshold(_DECADES[_DECADES < 30])
            yield law.rate(_DECADES)


def _demands(run: Run) -> Iterator[ArrayLike]:
    for plan in run.plans if run.objective.name not in OBJECTIVES else ():
        demand = run.objective.demand(plan.system)
        yield run.objective.worst, run.objective.is_delivery
        yield from astuple(demand.program) if demand.program else ()
        if isinstance(demand, AlongRay):
            yield from (demand.goal, demand.ray.at(_DECADES), demand.value(_DECADES))
        elif demand.utility:
            shape = _DRAWS, len(plan.layout.users)
            yield demand.utility(10 ** np.random.default_rng(0).uniform(-2, 1.5, shape))


def _swept_losses(run: Run) -> Iterator[ArrayLike]:
    return filter(None, (of_path_loss(study.system) for study in run.studies))
