"""The recheck of a problem's point: each block by its SINRs, and the constraints as written."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.modelling.constraints.rewriting import dense
from noma_cvx.modelling.constraints.slack import slack_of, under_its_limit
from noma_cvx.modelling.written import Written
from noma_cvx.objectives.own.block import Block, Found
from noma_cvx.objectives.own.sharing import Sharing
from noma_cvx.solvers.blocks.incumbents import Rechecked
from noma_cvx.solvers.blocks.nodes import Member, Settled
from noma_cvx.support.frozen import Floats

FORGIVEN = 1e-7  # a constraint holds if so small a relative move of its variables could meet it


class Recheck:
    """`given` are the first of the constraints that are `written`."""

    def __init__(
        self,
        written: Written,
        goal: Any,
        given: Sequence[cp.Constraint],
        blocks: Sequence[tuple[Block, Member | Sharing]],
    ) -> None:
        self._written, self._goal, self._given, self._blocks = written, goal, given, blocks
        self.members = [
            x for _, m in blocks for x in (m.members if isinstance(m, Sharing) else [m])
        ]

    def by_block(self, found: Sequence[Settled]) -> Iterator[list[Found] | None]:
        """Each block's carriers from its members' points, or None where they fail."""
        rest = iter(found)
        for _, member in self._blocks:
            if isinstance(member, Sharing):
                yield member.carriers([*islice(rest, len(member.members))])
            else:
                each = next(rest)
                yield [(member.choices.region, *each)] if member.choices.achieves(*each) else None

    def __call__(self, point: Floats, found: Sequence[Settled]) -> Rechecked | None:
        point, rest, settled, is_exact = point.copy(), iter(found), list[Settled](), True
        self._written.place(point)
        with np.errstate(all="ignore"):
            for block, member in self._blocks:
                if isinstance(member, Sharing):
                    fitted = member.fitted(point, [*islice(rest, len(member.members))])
                    for each, own in zip(member.members, fitted, strict=True):
                        settled.append(_as_placed(block, each, point, own) if own[1].time else own)
                else:
                    settled.append(_as_placed(block, member, point, next(rest)))
                    is_exact &= member.choices.is_within(*settled[-1])
            for (block, member), carriers in zip(self._blocks, self.by_block(settled), strict=True):
                if not carriers:
                    return None
                outputs = block._values(carriers)
                if block._link:
                    is_exact &= block._demand.meets_floors(outputs["rates"], block._shares[0])
                for kind, values in outputs.items():
                    if kind in member.columns:
                        point[member.columns[kind]] = values
            slacks, value = self._as_written(point)
            is_exact &= all(np.all(slack >= 0) for slack in slacks)
            if not (math.isfinite(value) and (is_exact or self._holds(point, slacks))):
                return None
            # A sum of logarithms may be near zero, where a ratio means nothing.
            slope = abs(self._as_written(0.999 * point, judged=False)[1] - value) * 1e3
        size = float(np.fmax(abs(value), np.nan_to_num(slope / 10, posinf=0.0)))
        merit = value if isinstance(self._goal, cp.Maximize) else -value
        return Rechecked(merit, size, point, settled, 0.0 if is_exact else math.inf)

    def simplified(self, best: Rechecked) -> Rechecked:
        """With as few beams as pass, and do as well. An interior-point solver returns the most."""
        least = best.merit - FORGIVEN * best.size
        for k, member in enumerate(self.members):
            order, own = best.blocks[k]
            if not own.time:
                continue
            for sent in member.choices.region.simpler(member.choices.table(order), own.sent):
                blocks = [*best.blocks[:k], (order, own._replace(sent=sent)), *best.blocks[k + 1 :]]
                found = self(best.point, blocks)
                if found and abs(found.merit - best.merit) <= best.merit - least:
                    best = found._replace(error=max(found.merit - best.least, 0.0))
                    break
        return best

    def _holds(self, point: Floats, slacks: list[Floats]) -> bool:
        """Whether each constraint lacks no more than a small move of the variables changes it."""
        if not all(under_its_limit(c, 10 * FORGIVEN) for c in filter(_has_a_limit, self._given)):
            return False
        steps = FORGIVEN * np.abs(point)
        steps[self._written.integers] = 0.0
        for at in (
            x for _, m in self._blocks for kind, x in m.columns.items() if "entries" in kind
        ):
            steps[at] += steps[at].max() / 100  # a small entry is a difference of large ones
        moves = steps * np.random.default_rng(0).standard_normal((4, len(point)))
        moved = zip(*(self._as_written(point + move)[0] for move in moves), strict=True)
        self._written.place(point)
        return all(
            np.all(slack >= -np.fmax.reduce(np.abs(np.array(others) - slack), initial=0.0))
            or self._written.meets(k)
            for k, (slack, others) in enumerate(zip(slacks, moved, strict=True))
        )

    def _as_written(self, point: Floats, *, judged: bool = True) -> tuple[list[Floats], float]:
        """The slack of every constraint, and the objective."""
        self._written.place(point)
        given = self._given if judged else ()
        try:
            return [*map(slack_of, given)], float(np.real(self._goal.value))
        except np.linalg.LinAlgError:  # an atom has inverted a singular matrix
            return [np.full(1, np.nan) for _ in given], math.nan


def _as_placed(block: Block, member: Member, point: Floats, found: Settled) -> Settled:
    """At the shares and the noise that the user's variables give, and with the point's zeros."""
    (choices, columns, least, _), (order, own) = member, found
    noise, sent, rates = own.noise.copy(), own.sent, own.rates
    if block._noise:
        noise[list(choices.region.noisy)] = block._noise_ratios().value / least
    for kind in {"watts", "total"} & {*columns}:
        sent = (sent.T * (point[columns[kind]] != 0)).T
    if "rates" in columns:
        rates = rates * (point[columns["rates"]] != 0)
    time, band = block._shares[0], block._shares[1] / block._system.carriers
    if not time:
        sent, rates = 0 * sent, 0 * rates
    return choices.settled(
        order, own._replace(time=time, band=band, sent=sent, rates=rates, noise=noise)
    )


def _has_a_limit(constraint: cp.Constraint) -> bool:
    """Whether it reads "expression ≤ numbers", of which none is zero."""
    limit = constraint.args[-1]
    return bool(limit.is_constant() and np.all(dense(limit.value)))
