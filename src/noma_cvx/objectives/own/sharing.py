"""A block with carriers as the search sees it: a block for each carrier and group, and their sums.

Each has a Boolean for its time, and a carrier picks one. That relaxes to the convex hull.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from noma_cvx.checks.recheck import achieves
from noma_cvx.errors import InputError
from noma_cvx.links.carriers import TABLED
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.cone_program import ConeProgram
from noma_cvx.modelling.constraints.cones import Linear
from noma_cvx.modelling.kinds import constraints_type
from noma_cvx.modelling.region import Point, Region
from noma_cvx.objectives.own.block import Block, Found
from noma_cvx.objectives.own.groups import Group, narrowed
from noma_cvx.solvers.blocks.choices import Choices
from noma_cvx.solvers.blocks.nodes import Member, Pick, Settled
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.orders.carriers import members_of
from noma_cvx.system.orders.order import make_order
from noma_cvx.system.rule.rate_program import Goal, RateProgram


class Sharing:
    """`whole` is the block over all its carriers, and `columns` what the problem reads of it."""

    def __init__(self, block: Block, columns: Mapping[str, Ints], whole: Region) -> None:
        link = block._link
        assert link
        self.columns, self._block, self._whole, self._count = columns, block, whole, link.count
        layout, kinds = whole.layout, {kind.split()[0] for kind in columns} - {"shares"}
        self._used = frozenset({*kinds, "rates", "total" if len(whole.budgets) == 1 else "watts"})
        self._regions = [
            replace(
                whole,
                budgets=np.minimum(whole.budgets, link.carrier_power or np.inf),
                channel=channel,
                used=self._used,
                band=whole.band and whole.band / link.count,
                most_share=whole.most_share / link.count,
            )
            for channel in link.apart(whole.channel)
        ]
        # A part that some user of it cannot hear is left out, or no solver would find an interior.
        gains = np.array([layout.link.gains(layout, each.channel) for each in self._regions])
        heard = (gains[..., layout.columns[layout.carriers]] > 0) >= layout.wanted
        self._carried = block._carried & heard.all(
            axis=1, keepdims=True
        )  # carriers by groups by parts
        self._marks = block._carried @ members_of(layout).parts.T > 0  # groups by members
        self._most = link.carriers_per_user or link.count
        self._varies = not (block._time.is_constant() and block._band.is_constant())
        if self._varies and len(self._marks) > 1:
            raise InputError(
                f"{'band' if block._time.is_constant() else 'time'}: it cannot vary where a "
                "carrier has a choice of whom to serve. Give a number."
            )
        self.members: list[Member] = []
        self.picks: list[Pick] = []
        self._places: list[tuple[int, Group]] = []

    def added_to(self, program: ConeProgram) -> ConeProgram:
        """With the columns of its `members`, and the rows that join them."""
        whole, block, end = self._whole, self._block, len(program.units)
        layout, time = whole.layout, self.columns["shares"][:1]
        switches = end + np.arange(self._count * len(self._marks)).reshape(self._count, -1)
        self.picks, end = [Pick(each, self._marks) for each in switches], end + switches.size
        equal: list[list[tuple[Floats, Ints]]] = []  # sums of matrices times columns
        terms: dict[str, list[tuple[Floats, Ints]]] = {}
        for n, region in enumerate(self._regions):
            for k in np.flatnonzero(self._carried[n].any(axis=1)):
                group = block._group(self._carried[n, k], self._used)
                own, columns = _within(region, group), {}
                for kind, (at, size) in _places(whole, group, self._used).items():
                    columns[kind] = np.arange(end, end := end + len(at))
                    for name in (kind, f"{kind} {n}"):
                        terms.setdefault(name, []).append((np.eye(size)[:, at], columns[kind]))
                shares = columns["shares"] = np.arange(end, end := end + 2)
                if self._varies:
                    given = -np.diag([1, 1 / self._count]), self.columns["shares"]
                else:
                    given = -np.array([[own.most_time], [own.most_share]]), switches[n, k : k + 1]
                absent = np.eye(len(group.parts))[~self._carried[n, k, group.parts]]
                equal += [[(np.eye(2), shares), given], [(absent, columns["rates"])]]
                choices = Choices(own, group.orders, is_one_of_many=True)
                self.members.append(Member(choices, columns, np.zeros(0), int(switches[n, k])))
                self._places.append((n, group))
        for name, at in self.columns.items():
            equal += [[(-np.eye(len(at)), at), *terms.get(name, ())]] * (name != "shares")

        def summed(rows: Floats, kind: str) -> list[tuple[Floats, Ints]]:
            return [(rows @ places, at) for places, at in terms.get(kind, ())]

        demand, senders = whole.demand, layout.senders == np.arange(len(whole.budgets))[:, None]
        floors, spent = demand.least > 0, "total" if len(senders) == 1 else "watts"
        ties = demand.ties[::2]
        equal.append([(0 * ties[:, :1], time), *summed(ties, "rates")])
        above = [
            [
                (whole.budgets[:, None], time),
                *summed(-np.eye(1) if spent == "total" else -1.0 * senders, spent),
            ],
            [(-demand.least[floors, None], time), *summed(demand.sums[floors], "rates")],
        ]
        program = program.widened(np.ones(end - len(program.units)))
        program = _joined(_joined(program, equal, is_zero=True), above, is_zero=False)
        one_each = np.repeat(np.eye(self._count), len(self._marks), axis=1)
        program = program.joined(one_each, 1.0, [Linear(self._count, True)], switches.ravel())
        rows, least = self._counts()
        return program.joined(rows, least, [Linear(len(rows))], switches.ravel())

    def _counts(self) -> tuple[Floats, Floats]:
        """Rows over the Booleans: `carriers_per_user`, and a carrier for whatever needs a rate."""
        block, whole = self._block, self._whole
        taken = np.tile(-1.0 * self._marks.T, self._count)
        is_on = block._time.is_constant() and whole.most_time > 0
        floors = whole.demand.sums[(whole.demand.least > 0) & is_on]
        needed = np.vstack([floors, *block._needed]) > 0
        rows = np.vstack([taken, needed @ np.vstack([*self._carried]).T])
        least = np.where(np.arange(len(rows)) < len(taken), -self._most, 1.0)
        # A row that no pick can break would only cost the solver its interior.
        kept = rows.reshape(len(rows), self._count, -1).min(axis=2).sum(axis=1) < least
        return rows[kept], least[kept]

    def fitted(self, point: Floats, found: Sequence[Settled]) -> list[Settled]:
        """With the picked members alone, and those within the budgets that they share."""
        layout, budgets = self._whole.layout, self._whole.budgets
        spent, found = np.zeros(len(budgets)), list(found)
        for k, member in enumerate(self.members):
            if point[member.switch] < 0.5:
                found[k] = member.choices.idle
            watts = layout.link.watts(found[k][1].sent)
            spent += np.bincount(member.choices.orders.layout.senders, watts, len(budgets))
        over = np.maximum(spent / budgets, 1)
        return [
            (order, own._replace(sent=(own.sent.T / over[layout.senders[group.codewords]]).T))
            for (order, own), (_, group) in zip(found, self._places, strict=True)
        ]

    def carriers(self, found: Sequence[Settled]) -> list[Found] | None:
        """Each carrier in the whole layout, if all pass and their sum meets the floors."""
        layout, demand = self._whole.layout, self._whole.demand
        on = [(*at, *each) for at, each in zip(self._places, found, strict=True) if each[1].time]
        silence, orders = layout.link.silence(layout), [make_order({})] * self._count
        widest = np.max([silence.shape, *((0, *own.sent.shape[1:]) for *_, own in on)], axis=0)
        sent = np.zeros((self._count, *widest), silence.dtype)
        rates = np.zeros((self._count, len(layout.parts)))
        for n, group, orders[n], own in on:
            sent[n][group.codewords, *map(slice, own.sent.shape[1:])] = own.sent
            rates[n, group.parts] = own.rates * group.orders.layout.wanted.any(axis=0)
        rates = _tied(demand, rates)
        (time, band), carriers = self._block._shares, []
        for region, order, signals, carried in zip(self._regions, orders, sent, rates, strict=True):
            order = narrowed(order, layout, carried > 0, np.flatnonzero(layout.link.watts(signals)))
            point = Point(time, band / self._count, signals, carried, np.ones(len(layout.users)))
            given = region.heard(point), region.budgets, signals, point.densities
            if not achieves(order, layout, *given):
                return None
            carriers.append((region, order, point))
        taken = ((rates > 0) @ members_of(layout).parts.T > 0).sum(axis=0)
        is_met = not time or demand.meets_floors(rates.sum(axis=0), 1 - 5e-10)
        return carriers if is_met and taken.max() <= self._most else None


def _tied(demand: RateProgram, rates: Floats) -> Floats:
    """Carriers by parts, scaled down until their totals keep the ties exactly."""
    totals = np.maximum(rates.sum(axis=0), 1e-300)
    raised, most = demand.straightened(totals) / totals, np.zeros(len(totals))
    np.maximum.at(most, demand.groups, raised)
    return rates * raised / most[demand.groups] * (most < 1e100)[demand.groups]


def _within(region: Region, group: Group) -> Region:
    """A carrier for one group. The floors and the ties are for the sum over the carriers."""
    whole, layout, channel = region.layout, group.orders.layout, region.channel
    if layout.link is TABLED:
        band = np.array(region.band or 1.0)
        gains = whole.link.gains(whole, channel * whole.link.from_gain(1 / band)) * band
        channel = gains[:, whole.columns[group.codewords]]
    free = RateProgram.above(Goal.ANY, np.eye(len(group.parts)), np.zeros(len(group.parts)))
    channel, noises = channel[group.users], region.noises[group.users]
    return replace(region, layout=layout, demand=free, channel=channel, noises=noises, _terms={})


def _places(whole: Region, group: Group, used: frozenset[str]) -> dict[str, tuple[Ints, int]]:
    """Where each of a group's outputs goes in the block's, and the length of that."""
    layout = whole.layout
    places = {
        "rates": (group.parts, len(layout.parts)),
        "watts": (group.codewords, len(layout.codewords)),
        "total": (np.zeros(1, int), 1),
        "received": (group.users, len(layout.users)),
    }
    if "entries" in used:
        each = list(hermitian.slices(constraints_type(layout).orders(layout)))
        places["entries"] = np.r_[*(each[c] for c in group.codewords)], each[-1].stop
    return {kind: place for kind, place in places.items() if kind in used}


def _joined(
    program: ConeProgram, sums: Sequence[Sequence[tuple[Floats, Ints]]], *, is_zero: bool
) -> ConeProgram:
    """With rows that are each a sum of matrices times some columns."""
    top, entries = len(program.rhs), [(program.rows, program.columns, program.values)]
    for terms in sums:
        for matrix, columns in terms:
            i, j = np.nonzero(matrix)
            entries.append((top + i, columns[j], matrix[i, j]))
        top += len(terms[0][0])
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    added = top - len(program.rhs)
    rhs, cones = np.pad(program.rhs, (0, added)), (*program.cones, Linear(added, is_zero))
    return replace(program, rows=rows, columns=columns, values=values, rhs=rhs, cones=cones)
