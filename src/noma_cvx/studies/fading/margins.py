"""By what factor a user's gains could fall before its best chain fails.

A row with threshold γ holds if aᵀp − γ bᵀp ≥ γ. Both products grow with the user's gains, so
its margin is (aᵀp − γ bᵀp) / γ. A chain has the least margin of its rows.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.solvers.at_powers.choice import NoOrder, listed_in_full
from noma_cvx.solvers.at_powers.greedy import best_chains
from noma_cvx.solvers.at_powers.groups import by_label, least_of, padded
from noma_cvx.solvers.planning import table_of
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.declaration.system import System, layout_of, min_rates_of
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Chain, make_order
from noma_cvx.system.orders.sets import Orders, OrderSet, order_set
from noma_cvx.system.rule.allocation import ALLOWANCE
from noma_cvx.system.rule.codes import NEAR_THE_STEP
from noma_cvx.system.rule.rows import Row, RowTable, tabulate

_ROUNDING = 1e-14  # a signal that only equals γ times its interference must not pass by a last bit
_NUMBERS = 1 << 22  # in one array


def row_margins(signal: Floats, interference: Floats, needed: Floats) -> Floats:
    """Zero where no gain is enough, and infinite where nothing is needed."""
    excess = signal - needed * interference
    excess = np.where(excess > _ROUNDING * signal, excess, 0.0)
    with np.errstate(all="ignore"):
        return np.where(needed > 0, excess / needed, np.inf)


class Margins:
    """A system's users at given powers, with its minimum rates as their targets."""

    def __init__(self, system: System, orders: Orders, watts: Floats) -> None:
        self._layout, self._watts = layout_of(system), watts[None]
        self._rates = min_rates_of(system)
        chosen = order_set(system, orders, most=0, any_powers=False)
        self._noma, self._listed = chosen.noma, _chains_by_user(chosen, self._watts)

    def _greedy(self, user: int, gains: Floats) -> Iterator[tuple[list[Chain], Ints]]:
        """The best chains of single steps, and of conventional NOMA, and each problem's."""
        for noma in dict.fromkeys([None, self._noma]):
            yield best_chains(self._layout, user, gains, self._watts, self._rates[None], noma=noma)

    def of(self, user: int, files: Sequence[str | None], gains: Floats) -> Floats:
        """Files by problems: the margin up to the end of each. None is the whole chain."""
        if self._listed:
            return self._best(user, self._listed[user], files, gains)
        margins = np.zeros((len(files), len(gains)))
        for chains, index in self._greedy(user, gains):
            for k, problems in by_label(index):
                found = self._best(user, (chains[k],), files, gains[problems])
                margins[:, problems] = np.maximum(margins[:, problems], found)
        return margins

    def bottleneck(self, user: int, gains: Floats) -> tuple[Chain, Row, str | None]:
        """On one channel: the best chain, its tightest row, and why that fails at every SNR."""
        if self._listed:
            chains = self._listed[user]
        else:
            chains = tuple(chain for some, _ in self._greedy(user, gains) for chain in some)
        table = _table(self._layout, user, chains)
        # A row does best where the one transmitter that helps it most is heard alone.
        count = len(self._layout.transmitters)
        alone = gains * np.tile(np.eye(count), gains.shape[-1] // count)[:, None, :]
        signal, interference = table.received(alone, self._watts)
        rates = table.load @ self._rates
        margins = row_margins(signal, interference, table.law.threshold(rates)[:, None]).max(axis=1)
        with np.errstate(all="ignore"):
            ceilings = table.law.rate(np.where(signal > 0, signal / interference, 0).max(axis=1))
            # Of the chains that never work, the one that comes nearest is the one to mend.
            ranks = np.where(margins > 0, margins, ceilings / rates - 2)
        best = int(least_of(ranks, padded(list(table.rows_of))).argmax())
        k = table.rows_of[best][ranks[table.rows_of[best]].argmin()]
        reason = (
            f"{table.rows[k].label} needs {rates[k]:.6g} bit/s/Hz, and at these powers it carries "
            + (f"less than {ceilings[k]:.6g}" if ceilings[k] else "nothing")
        )
        return chains[best], table.rows[k], None if margins[k] else reason

    def _best(
        self, user: int, chains: tuple[Chain, ...], files: Sequence[str | None], gains: Floats
    ) -> Floats:
        table = _table(self._layout, user, chains)
        needed = table.law.threshold(table.load @ self._rates)[:, None]
        needed *= 1 if table.law.is_concave else 1 - NEAR_THE_STEP
        step = _NUMBERS // len(chains) + 1
        margins = np.empty((len(files), len(gains)))
        for some in (slice(start, start + step) for start in range(0, len(gains), step)):
            rows = row_margins(*table.received(gains[some], self._watts), needed)
            for k, file in enumerate(files):
                groups = _rows_up_to(self._layout, user, chains, file)
                margins[k, some] = least_of(rows, groups).max(axis=0)
        return margins


@lru_cache(maxsize=256)
def _table(layout: Layout, user: int, chains: tuple[Chain, ...]) -> RowTable:
    """The rows of each chain, as an order of its own."""
    return tabulate([Candidate(make_order({layout.users[user]: c})) for c in chains], layout)


@lru_cache(maxsize=256)
def _rows_up_to(layout: Layout, user: int, chains: tuple[Chain, ...], file: str | None) -> Ints:
    """For each chain, its rows up to the step that completes the file."""
    table, groups = _table(layout, user, chains), []
    wanted = {p.name for p in layout.parts if p.file == file and layout.users[user] in p.wanted_by}
    for rows in table.rows_of:
        steps = np.array([table.rows[k].step for k in rows])
        carrying = [file is None or bool(wanted & {*table.rows[k].parts}) for k in rows]
        # Where nothing is cancelled, as in SDMA, one file does not wait for another.
        alone = file is not None and layout.sic_residual == 1
        groups.append(
            rows[np.isin(steps, steps[carrying]) if alone else steps <= steps[carrying].max()]
        )
    return padded(groups)


def _chains_by_user(chosen: OrderSet, watts: Floats) -> list[tuple[Chain, ...]] | None:
    """The chains that each user may take, or None for every chain of single steps."""
    if chosen.listed is None and chosen.name != "joint" and not chosen.layout.link.combines:
        return None
    if chosen.listed is None and chosen.noma:  # which `listed_in_full` would leave out
        raise InputError("orders: with users.*.antennas and these parts, name 'all' or 'joint'.")
    table = table_of(listed_in_full(chosen), layout := chosen.layout)
    if table.own_alphas.any():
        raise InputError(
            "orders: a constraint on the alphas holds on some draws and not on others, so it "
            "leaves no outage to count. Remove it, or use 'paper' in place of 'regions'."
        )
    # Equal gains admit either user as the stronger: each is judged alone.
    equal = np.ones((1, len(layout.users), len(layout.transmitters)))
    allowed = [table.orders[k] for k in np.flatnonzero(table.allows(equal, watts, ALLOWANCE))]
    if not allowed:
        raise NoOrder
    return [tuple(dict.fromkeys(order.steps[user] for order in allowed)) for user in layout.users]
