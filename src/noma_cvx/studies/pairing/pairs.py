"""The best way to put many users on resource blocks, from the optimum of every possible block."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from noma_cvx.errors import InputError, choose, warn, whole_number
from noma_cvx.io.files.readings import Reading, by_name
from noma_cvx.io.files.records import Record
from noma_cvx.objectives.objective import Measure
from noma_cvx.objectives.results import Result
from noma_cvx.objectives.table import OBJECTIVES, Asked, Objective, named
from noma_cvx.solvers.settings import Options, Progress, Settings
from noma_cvx.solvers.task import LOCAL, Status
from noma_cvx.studies.pairing.blocks import BLOCK_ORDERS, Blocks
from noma_cvx.studies.pairing.efficiency import CellRatio
from noma_cvx.studies.pairing.partitions import Partitions
from noma_cvx.studies.pairing.scores import Finish, Scores
from noma_cvx.support import limits
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import FrozenMap
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import (
    System,
    require_min_rates,
    require_one_carrier,
    require_scalar_link,
    require_sizes,
)

_TITLES = {
    "best": "Best",
    "strongest_with_weakest": "Strongest with weakest",
    "random": "Random (median)",
}
_OF_TIMES = {"latest": "Latest finish (s)", "total": "Total of the times (s)"}


@dataclass(frozen=True)
class Pairing(Record):
    """The best pairs, or larger groups. `value` is the whole cell's, as `objective` says."""

    _kind = "pair"

    objective: str
    status: Status
    value: float
    pairs: tuple[tuple[str, ...], ...]  # the users of each block
    blocks: tuple[Result, ...]  # one for each of `pairs`
    pairings: Mapping[str, Finish]  # "best", "strongest_with_weakest" and "random"
    message: str
    warnings: tuple[str, ...]
    bounds: tuple[float, float] = (math.nan, math.nan)  # of the optimum
    size: int = 2
    _measure: Measure | None = None  # None for times

    @property
    def _is_timed(self) -> bool:
        return not self._measure and all(block._measure.is_delivery for block in self.blocks)

    def _readings(self) -> dict[str, Reading]:
        key = "value" if self._measure else self.objective
        values = {name: getattr(finish, key) for name, finish in self.pairings.items()}
        heading = _OF_TIMES[key] if self._is_timed else "Total"
        heading = self._measure.heading if self._measure else heading
        return {"pairings": Reading(heading, by_name("pairings", values, _TITLES), "auto")}

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        rows = [
            (*(users + ("",) * self.size)[: self.size], block.value, str(block.order))
            for users, block in zip(self.pairs, self.blocks, strict=True)
        ]
        seats = ("user", "partner", "partner_2", "partner_3")[: self.size]
        return (*seats, "time_s" if self._is_timed else "value", "order"), rows

    def _tables(self) -> list[Table]:
        value, columns = "Value", {"latest": "Worst block", "total": "Total"}
        if self._is_timed:
            value, columns = "Time (s)", {"latest": "Latest finish (s)", "total": "Total (s)"}
        elif self._measure and self._measure.title != "Total":
            columns = {"value": self._measure.heading}
        seats = ("User", "Partner", "Partner 2", "Partner 3")[: self.size]
        finishes = [
            (_TITLES[name], *(getattr(finish, key) for key in columns))
            for name, finish in self.pairings.items()
        ]
        (low, high), facts = self.bounds, [("Status", str(self.status))]
        if low <= high and not (self._is_timed and self.status == "optimal"):
            facts.append(("Bounds", f"{low:.9g} to {high:.9g}"))
        return [
            Table("", (*seats, value, "Order"), list(self._csv()[1])),
            Table("", ("Pairing", *columns.values()), finishes),
            facts_table([*facts, *(("Note", note) for note in (self.message, *self.warnings))]),
        ][0 if self.pairs else 2 :]


@verb
def pair(
    system: System,
    orders: str | None = None,
    *,
    objective: Asked = "latest",
    size: int = 2,
    split: str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Pairing:
    """Find the best way to put many users on resource blocks, in pairs or in larger groups.

    Each block has the system's whole power and bandwidth, and as few blocks are used as `size`
    allows. Every possible group is solved, so the choice among them is exact. It needs one
    transmitter with one antenna.

    Parameters
    ----------
    orders : str, optional
        The set of decoding orders: "all", "joint", "paper", "regions", "sdma" or "sc-sic". The
        default is "all".
    objective : str or callable, default "latest"
        What to optimise for the whole cell: the time of the "latest" block to finish (or "time"),
        the "total" of their times, "power", "profile", "max-min", "sum-rate", "efficiency" or
        "proportional-fair". Given a function from a `Block` to a `Problem`, it optimises the total
        of the blocks' values.
    size : int, default 2
        The most users on one block: 2, 3 or 4.
    time_limit : float or str, default 60
        The seconds that each block may take, and that the choice among groups larger than pairs
        may take. After that, the best answer so far is kept.

    Returns
    -------
    Pairing
        The cell's optimum as `value`, with its `bounds`, the users of each block as `pairs`, and
        the `Result` of each in `blocks`. `pairings` compares it with putting the strongest with
        the weakest, and with the median of random choices.

    Examples
    --------
    A near and a far user together get 2 bit/s/Hz each, and take 4 s. Two far users would take 16 /
    log2(10) = 4.8 s.

    >>> import noma_cvx as nc
    >>> alphas = {"A": 1, "B": 1, "C": 2, "D": 2}
    >>> users = {file.lower(): {"wants": file, "alpha": alphas[file]} for file in alphas}
    >>> system = nc.System(power=18, files=dict.fromkeys(alphas, 8), users=users)
    >>> best = nc.pair(system)
    >>> round(best.value, 4), len(best.pairs)
    (4.0, 2)
    """
    require_one_carrier(
        system, "pairing", "`solve` chooses who shares a carrier, within one budget."
    )
    require_scalar_link(system, "pairing", "Serve the users together, with `solve --orders sdma`.")
    name, objective = _read(system, objective, split)
    size = whole_number("size", size, 2, 4)
    random = np.random.default_rng(whole_number("seed", seed, 0, limits.SEED))
    if len(system.transmitters) > 1:
        raise InputError("transmitters: pairing is for the users of one transmitter. Use `solve`.")
    if system.codewords:
        raise InputError("codewords: each pair splits its files in its own way. Remove this table.")
    if system.splits:
        raise InputError("splits: pairing sends each part whole. Remove this table.")
    if isinstance(orders, str) and orders.strip().casefold() == "rsma":
        raise InputError("orders: pairing sends each part whole, so it takes no 'rsma'. Use 'all'.")
    if orders is None and system.orders:
        warn("The declared orders are for all the users together, so each pair's are searched.")
    orders = orders and choose("orders", orders, BLOCK_ORDERS)
    settings = Settings(**options)
    partitions = Partitions(len(system.users), size, settings.time_limit)
    cell = Blocks(system, orders, settings, objective=objective, size=size)
    scores = (CellRatio if name == "efficiency" else Scores)(cell, partitions, objective, name)
    baselines = partitions.baselines(cell.gains[:, 0], random)
    chosen, bound = scores.best(progress)
    measure = scores.measure
    if chosen is None:
        status: Status = "infeasible" if math.isinf(bound) and scores.is_proven else "failed"
        message = {
            "infeasible": "No pairing meets every minimum rate.",
            "failed": "Some pairs failed, and the rest leave no pairing."
            if partitions.proven
            else "No groups that meet every minimum rate were found. Try a longer time limit.",
        }[status]
        served = {k for place in np.flatnonzero(scores.usable) for k in partitions.groups[place]}
        if hopeless := [user for k, user in enumerate(cell.names) if k not in served]:
            message += f" No block can serve: {', '.join(hopeless)}."
        found = Pairing(name, status, math.nan, (), (), FrozenMap(), message, ())
    else:
        blocks, best = scores.in_full(chosen)
        is_optimal = scores.is_proven and all(block.status == "optimal" for block in blocks)
        status = "optimal" if is_optimal else "failed" if math.isnan(best.value) else "feasible"
        is_local = any(block._measure.title.endswith(LOCAL) for block in blocks)
        if measure and is_local:
            measure = replace(measure, title=measure.title + LOCAL)
        message = "The search stopped before its tolerance. The best lies within the bounds."
        if is_local and partitions.proven:
            message = "This is a local optimum, and the best lies within the bounds."
        ends = (min if scores.sign > 0 else max)(best.value, bound), best.value
        found = Pairing(
            objective=name,
            status=status,
            value=best.value,
            pairs=tuple(tuple(cell.names[k] for k in partitions.groups[at]) for at in chosen),
            blocks=blocks,
            pairings=FrozenMap(zip(_TITLES, (best, *map(scores.median, baselines)), strict=True)),
            message=message * (status == "feasible"),
            warnings=(),
            bounds=(min(ends), max(ends)),
        )
    if not partitions.proven:
        cell.notes.append("The choice of groups is not proven. Allow more time.")
    for note in cell.notes:
        warn(note)
    return replace(found, warnings=tuple(cell.notes), size=size, _measure=measure)


def _read(system: System, objective: Asked, split: str | None) -> tuple[str, Asked]:
    """The name of the cell's objective, and what each block solves."""
    if callable(objective) and not isinstance(objective, Objective):
        if split is not None:
            raise InputError("split: a problem of your own states its own split. Leave it out.")
        return "total", objective
    name = ""
    if not isinstance(objective, Objective):
        name = choose("objective", objective, (*_OF_TIMES, *OBJECTIVES))
    objective = named("time" if name in _OF_TIMES else objective, split)
    if objective.name == "time":
        require_sizes(system)
        return "total" if name == "total" else "latest", objective
    if objective.name == "power":
        require_min_rates(system, "the objective 'power' needs rates to meet")
    return objective.name, objective
