"""The best pairing of many users, as an exact matching on the times of all pairs."""

import bisect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import rustworkx as rx

from noma_cvx.errors import InputError, choose, warn, whole_number
from noma_cvx.io.files.readings import Reading, by_name
from noma_cvx.io.files.records import Record
from noma_cvx.objectives.results import Result
from noma_cvx.solvers.settings import Options, Progress, Settings
from noma_cvx.solvers.task import Status
from noma_cvx.studies.pairing.blocks import BLOCK_ORDERS, Blocks
from noma_cvx.support import limits
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import Floats, FrozenMap
from noma_cvx.support.keywords import verb
from noma_cvx.system.declaration.system import System, require_scalar_link, require_sizes

_Pairs = list[tuple[int, int]]

_RANDOM_PAIRINGS = 1001
_TITLES = {
    "best": "Best",
    "strongest_with_weakest": "Strongest with weakest",
    "random": "Random (median)",
}
_LEVELS = 2**100  # rustworkx takes integer weights of up to 128 bits


@dataclass(frozen=True)
class Finish:
    """When the last block ends, and the sum of their times; or a problem's worst value and sum."""

    latest: float
    total: float


@dataclass(frozen=True)
class Pairing(Record):
    """The best pairing. `value` is its latest finish or its total, as `objective` says."""

    _kind = "pair"

    objective: str
    status: Status
    value: float
    pairs: tuple[tuple[str, ...], ...]  # an odd user stands alone
    blocks: tuple[Result, ...]  # one for each of `pairs`
    pairings: Mapping[str, Finish]  # "best", "strongest_with_weakest" and "random"
    message: str
    warnings: tuple[str, ...]

    @property
    def _is_timed(self) -> bool:
        return all(block._measure.is_delivery for block in self.blocks)

    def _readings(self) -> dict[str, Reading]:
        values = {name: getattr(finish, self.objective) for name, finish in self.pairings.items()}
        heading = "Latest finish (s)" if self.objective == "latest" else "Total of the times (s)"
        heading = heading if self._is_timed else "Total"
        return {"pairings": Reading(heading, by_name("pairings", values, _TITLES), "auto")}

    def _csv(self) -> tuple[Sequence[str], Iterable[Sequence[object]]]:
        rows = [
            (*(*users, "")[:2], block.value, str(block.order))
            for users, block in zip(self.pairs, self.blocks, strict=True)
        ]
        return ("user", "partner", "time_s" if self._is_timed else "value", "order"), rows

    def _tables(self) -> list[Table]:
        finishes = [(_TITLES[name], f.latest, f.total) for name, f in self.pairings.items()]
        notes = [("Note", note) for note in (self.message, *self.warnings)]
        timed = "Time (s)", "Latest finish (s)", "Total (s)"
        value, *sums = timed if self._is_timed else ("Value", "Worst block", "Total")
        return [
            Table("", ("User", "Partner", value, "Order"), list(self._csv()[1])),
            Table("", ("Pairing", *sums), finishes),
            facts_table([("Status", self.status), *notes]),
        ][0 if self.pairs else 2 :]


@verb
def pair(
    system: System,
    orders: str | None = None,
    *,
    objective: str | Callable[[Any], Any] = "latest",
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Pairing:
    """Find the best way to pair many users, with two on each resource block.

    Each block has the system's whole power and bandwidth, and an odd user gets one alone. Every
    possible pair is solved for its delivery time, so the matching is exact. It needs one
    transmitter with one antenna.

    Parameters
    ----------
    orders : str, optional
        The set of decoding orders: "all", "joint", "paper", "regions", "sdma" or "sc-sic". The
        default is "all".
    objective : str or callable, default "latest"
        What to minimise: the time of the "latest" block to finish, or the "total" of their times.
        Given a function from a `Block` to a `Problem`, it optimises the total of the pairs' values.
    tolerance : float, optional
        The relative gap between the bounds that counts as optimal. The default is 1e-7 or less.

    Returns
    -------
    Pairing
        The time in seconds as `value`, the `pairs`, and the `Result` of each in `blocks`.
        `pairings` compares it with pairing the strongest with the weakest, and with the median of
        random pairings.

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
    require_scalar_link(system, "pairing", "Serve the users together, with `solve --orders sdma`.")
    problem = objective if callable(objective) else None
    objective = choose("objective", "total" if problem else objective, ("latest", "total"))
    if not problem:
        require_sizes(system)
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
    cell = Blocks(system, orders, Settings(**options), problem=problem)
    times = cell.times(progress)
    for note in cell.notes:
        warn(note)
    matching = _least_latest(times) if objective == "latest" else _match(times)
    if matching is None:
        message = (
            "No pairing meets every minimum rate."
            if cell.exact
            else "Some pairs failed, and the rest leave no pairing."
        )
        hopeless = [
            name for name, row in zip(cell.names, times, strict=False) if not np.isfinite(row).any()
        ]
        message += f" No block can serve: {', '.join(hopeless)}." if hopeless else ""
        status: Status = "infeasible" if cell.exact else "failed"
        return Pairing(objective, status, math.nan, (), (), FrozenMap(), message, tuple(cell.notes))
    members = [[k for k in two if k < len(cell.names)] for two in matching]
    blocks = tuple(cell.solve(each) for each in members)
    by_strength = np.argsort(-cell.gains[:, 0], kind="stable").tolist()
    # With an odd number the middle user is left alone, which is to be paired with the last column.
    by_strength[len(by_strength) // 2 : len(by_strength) // 2] = range(len(cell.names), len(times))
    shuffles = random.permuted(np.tile(np.arange(len(times)), (_RANDOM_PAIRINGS, 1)), axis=1)
    half, sign = len(times) // 2, 1 if blocks[0]._measure.sense == "min" else -1
    pairings = {
        "best": _finish(sign * np.array([[block.value for block in blocks]]), sign),
        "strongest_with_weakest": _finish(
            times[by_strength[:half], by_strength[: half - 1 : -1]][None], sign
        ),
        "random": _finish(times[shuffles[:, :half], shuffles[:, half:]], sign),
    }
    settled = cell.exact and all(block.status == "optimal" for block in blocks)
    return Pairing(
        objective=objective,
        status="optimal"
        if settled
        else "feasible"
        if all(b.order is not None for b in blocks)
        else "failed",
        value=getattr(pairings["best"], objective),
        pairs=tuple(tuple(cell.names[k] for k in each) for each in members),
        blocks=blocks,
        pairings=FrozenMap(pairings),
        message="",
        warnings=tuple(cell.notes),
    )


def _finish(times: Floats, sign: int) -> Finish:
    """The median over pairings, given a row of block times for each. NaN if that is infeasible."""
    medians = (float(np.median(figure)) for figure in (times.max(axis=1), times.sum(axis=1)))
    return Finish(*(sign * m if math.isfinite(m) else math.nan for m in medians))


def _least_latest(times: Floats) -> _Pairs | None:
    """The matching whose slowest pair is fastest, and among those the one with the least sum."""
    times = np.where(np.isfinite(times), times, np.inf)
    # Everybody needs some partner, so nothing below the largest of their best times will do.
    candidates = np.unique(times[np.isfinite(times) & (times >= times.min(axis=1).max())])
    if len(candidates) and (pairs := _match(times, candidates[0])):
        return pairs
    at = bisect.bisect_left(
        candidates, True, key=lambda t: _match(times, t, weighted=False) is not None
    )
    return _match(times, candidates[at]) if at < len(candidates) else None


def _match(times: Floats, most: float = np.inf, *, weighted: bool = True) -> _Pairs | None:
    """A perfect matching of finite times up to `most`. If `weighted`, it has the least sum."""
    first, second = np.nonzero(np.triu(np.isfinite(times) & (times <= most), 1))
    costs = times[first, second] - min(times[first, second].min(initial=0), 0)
    levels = (costs / (costs.max(initial=0) or 1) * float(_LEVELS) * weighted).tolist()
    graph: rx.PyGraph[int, int] = rx.PyGraph()
    graph.add_nodes_from(range(len(times)))
    weights = (_LEVELS + 1 - int(level) for level in levels)
    graph.add_edges_from(list(zip(first.tolist(), second.tolist(), weights, strict=True)))
    found = rx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return (
        sorted((min(pair), max(pair)) for pair in found) if 2 * len(found) == len(times) else None
    )
