"""What given powers achieve over carriers, where each takes an order of its own."""

import time
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial
from itertools import combinations, compress, islice
from typing import Any

import numpy as np

from noma_cvx.channels.steering import Steering
from noma_cvx.checks.carriers import carries
from noma_cvx.checks.recheck import Reception, receptions
from noma_cvx.errors import InputError, SolverError
from noma_cvx.links.carriers import Carriers
from noma_cvx.objectives.carriers.carrier import by_carrier, carriers_from
from noma_cvx.solvers.at_powers.carriers import Choice, Menu, best_choice, seconds_until
from noma_cvx.solvers.at_powers.choice import shortest_list
from noma_cvx.solvers.at_powers.groups import least_of, padded
from noma_cvx.solvers.at_powers.scoring import Scores
from noma_cvx.support import limits
from noma_cvx.support.frozen import Deferred, Floats, FrozenMap, Gains
from noma_cvx.system.declaration.system import System, budgets_of, layout_of
from noma_cvx.system.orders.access import sc_sic, sdma
from noma_cvx.system.orders.binding import bind
from noma_cvx.system.orders.carriers import Spread, one_carrier
from noma_cvx.system.orders.catalogue import Candidate
from noma_cvx.system.orders.conventional import Conventional
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.orders.order import Order, linear_of, make_order
from noma_cvx.system.orders.sets import Orders, carrier_set, every_order, order_set
from noma_cvx.system.rule.allocation import ALLOWANCE, carrier_by_carrier, needed_by
from noma_cvx.system.rule.demands import AlongRay, Demand, Fair, Ray
from noma_cvx.system.rule.law import last_that_holds
from noma_cvx.system.rule.rate_program import Goal
from noma_cvx.system.rule.rows import RowTable, step_label, tabulate


class CarrierChooser:
    """Scores each allocation within `seconds`, and keeps what each carrier does in it."""

    def __init__(self, system: System, orders: Orders, demand: Demand, seconds: float) -> None:
        self._system, self._orders, self._demand, self._seconds = system, orders, demand, seconds
        self._layout = layout_of(system)
        assert isinstance(self._layout.link, Carriers)
        self._link, self._table = self._layout.link, cache(self._tabulated)
        self._spreads: dict[int, Spread] = {}
        self._steps: dict[int, dict[str, Reception]] = {}

    def put(self, scores: Scores, k: int, channel: Gains, watts: Floats, aim: Steering) -> None:
        """Score problem k, unless the powers break the constraints of every order on a carrier."""
        layout, link, end = self._layout, self._link, time.monotonic() + self._seconds
        channels = link.apart(channel) * link.each.from_gain(np.array(float(link.count)))
        sent = np.stack([link.each.silence(layout)] * link.count)
        watts, used, menus = carrier_by_carrier(self._system, watts), [], []
        for n in np.flatnonzero(watts.any(axis=1)):
            seconds_until(end)
            own, table, groups = self._table(tuple(on := watts[n] > 0))
            sent[n, on] = aim.sent_on(own, channels[n], watts[n, on])
            gains, powers = own.per_watt(channels[n], sent[n, on])
            kept, load, caps = _undominated(own, table, groups, gains[None], powers[None])
            if not kept:
                return
            used.append((n, own, kept, gains, powers))
            menus.append(Menu(np.flatnonzero(on[layout.carriers]), load, caps / link.count))
        choice, silent = self._choice(menus, end), dict.fromkeys(layout.users, ())
        rates, orders = np.zeros((link.count, len(layout.parts))), [make_order(silent)] * link.count
        self._steps[k] = {}
        for (n, own, listed, gains, powers), pick, menu, carried in zip(
            used, choice.orders, menus, choice.rates, strict=True
        ):
            rates[n], (best, group) = carried, listed[pick]
            steps = {user: best.steps[user] for user in compress(own.users, group)}
            orders[n] = make_order(silent | steps, best.name)
            for s in receptions(orders[n], own, gains, powers, carried[menu.parts]):
                self._steps[k][f"carrier {n + 1}, {step_label(s.user, s.step, s.codewords)}"] = s
        self._spreads[k] = Spread(sent, rates, tuple(orders))
        # The budgets and the orders' own constraints were checked before, with their allowance.
        eased = replace(layout, link=replace(link, carrier_power=None))
        if not carries(eased, channel, 2 * budgets_of(self._system), self._spreads[k]):
            raise SolverError("the rates failed the SINR recheck. Please report it.")
        scores.score[k] = choice.score if choice.share >= 1 - ALLOWANCE else choice.share - 2
        scores.rates[k] = rates.sum(axis=0)

    def _choice(self, menus: list[Menu], end: float) -> Choice:
        demand, pools = self._demand, self._layout.pools
        if demand.program:
            fair = demand if isinstance(demand, Fair) else None
            return best_choice(menus, demand.program, fair, end)
        assert isinstance(demand, AlongRay)
        if demand.ray.is_straight:
            return best_choice(menus, demand.ray.program(demand.goal, pools), None, end)

        def at(scale: Floats) -> Choice:
            floors = Ray.fixed(demand.rates(scale)).program(Goal.ANY, pools)
            found = best_choice(menus, floors, None, end)
            return found._replace(score=float(scale) * found.share)

        return at(last_that_holds(lambda s: np.array(at(s).share >= 1 - ALLOWANCE), (), 1e4))

    def _tabulated(self, on: tuple[bool, ...]) -> tuple[Layout, RowTable, list[np.ndarray]]:
        """The layout, orders and groups of a carrier on which only these codewords have power."""
        layout = self._layout
        sent = set(compress(layout.codeword_names, on))
        own = replace(
            layout,
            parts=tuple(compress(layout.parts, np.array(on)[layout.carriers])),
            codewords=tuple(compress(layout.codewords, on)),
            names=FrozenMap(
                {name: name if name in sent else None for name in layout.codeword_names}
            ),
            link=self._link.each,
        )
        return own, tabulate(list(dict.fromkeys(self._listed(own))), own), self._groups(own)

    def _groups(self, own: Layout) -> list[np.ndarray]:
        """Who may be served, the most first. A codeword that users share need not serve all."""
        link, needed = self._link, needed_by(own, own.wanted).sum(axis=1) > 0
        spare = np.flatnonzero(own.wanted.any(axis=1) & ~needed)
        sizes = range((link.users_per_carrier or len(needed)) - needed.sum(), -1, -1)
        some = [*islice((c for k in sizes for c in combinations(spare, k)), limits.LISTED_ORDERS)]
        is_rationed = len(spare) and (link.carriers_per_user or link.count) < link.count
        if is_rationed or len(some) == limits.LISTED_ORDERS:
            raise InputError(
                "codewords: at given powers, whom a shared one serves is chosen among few users, "
                "and not under carriers_per_user. Give each user codewords of its own."
            )
        return [needed | np.isin(np.arange(len(needed)), more) for more in some]

    def _listed(self, own: Layout) -> list[Candidate]:
        served = replace(own, users=tuple(compress(own.users, own.wanted.sum(axis=1))))
        if (name := carrier_set(self._system, self._orders).name) in ("sdma", "sc-sic"):
            return list(map(Candidate, sdma(served) if name == "sdma" else sc_sic(served)))
        is_whole = name not in ("all", "joint")
        if is_whole and (listed := order_set(one_carrier(self._system), self._orders).listed):
            return [replace(c, order=_among(c.order, served.users, own)) for c in listed]
        try:
            if len(own.codewords) > limits.JOINT_STEP:  # their orders may be too many for a float
                raise InputError("orders: there are too many to list. Declare the orders.")
            listed = shortest_list(every_order(served, name, 0))
            noma, is_default = Conventional(served), self._orders is None and own.law.is_shannon
            if is_default and noma.can_win(any_powers=False):
                merged = shortest_list(every_order(noma.layout, "all", 0))
                listed += tuple(Candidate(noma.own_order(member.order)) for member in merged)
        except InputError as error:
            raise InputError(
                f"{error} On carriers, this counts the {len(own.codewords)} codewords that have "
                "power on one of them."
            ) from None
        return list(listed)

    def of_many(self, totals: Floats) -> dict[str, Any]:
        """The fields that `Evaluations` has with carriers."""
        sinr = Deferred(partial(_sinrs, self._steps, len(totals)))
        return {"sinr": sinr, **by_carrier(self._layout, self._spreads, totals)}

    def of_one(self) -> dict[str, Any]:
        """Those of an `Evaluation`, if the first problem has orders."""
        if not (spread := self._spreads.get(0)):
            return {}
        totals = spread.rates.sum(axis=0).tolist()
        return {
            "carriers": carriers_from(self._layout, spread),
            "rates": FrozenMap(zip(self._layout.part_names, totals, strict=True)),
            "sinr": FrozenMap({label: step.sinr for label, step in self._steps[0].items()}),
            "_carried": tuple(step.capacity / self._link.count for step in self._steps[0].values()),
        }


def _among(order: Order, served: tuple[str, ...], own: Layout) -> Order:
    return bind(make_order({u: order.steps[u] for u in served}, order.name, linear_of(order)), own)


def _undominated(
    own: Layout, table: RowTable, groups: list[np.ndarray], gains: Floats, watts: Floats
) -> tuple[list[tuple[Order, np.ndarray]], Floats, Floats]:
    """The orders and groups that no other matches in every sum of rates, those sums, their caps."""
    alone, carried = np.eye(len(own.parts)), table.carried(gains, watts)
    load = np.vstack([alone, np.unique(table.load[table.load.sum(axis=1) > 1], axis=0)])
    covers = table.load @ load.T == load.sum(axis=1)  # a row caps any sum of some of its parts
    rows, each = padded(list(table.rows_of)), []
    for group in groups:
        caps = least_of(np.where(covers & group[table.user, None], carried, np.inf), rows)
        tops = np.where(~group @ own.wanted, 0.0, caps[:, : len(alone)])
        each.append(np.minimum(caps, tops @ load.T))
    caps, allowed = np.vstack(each), table.allows(gains, watts, ALLOWANCE)[:, 0]
    left, kept = np.flatnonzero(np.tile(allowed, len(groups))), []
    while len(left):
        kept.append(left[caps[left].sum(axis=1).argmax()])
        left = left[(caps[left] > caps[kept[-1]]).any(axis=1)]
    return [(table.orders[k % len(rows)], groups[k // len(rows)]) for k in kept], load, caps[kept]


def _sinrs(steps: dict[int, dict[str, Reception]], count: int) -> dict[str, Floats]:
    sinrs: dict[str, Floats] = defaultdict(partial(np.full, count, np.nan))
    for k, own in steps.items():
        for label, step in own.items():
            sinrs[label][k] = step.sinr
    return dict(sinrs)
