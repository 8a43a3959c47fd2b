"""Single steps at fixed rates, where each is decoded behind its MMSE filter.

The power T(p) that a codeword needs beside the others is a standard interference function. So any
powers with p ≤ T(p) lie below all that meet the rates. For fixed filters T is linear, and solving
that is Newton's step, as for the dual uplink of `beams/balancing.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from noma_cvx.checks.recheck import achieves
from noma_cvx.links.antennas import energy
from noma_cvx.links.receive_antennas import whitened
from noma_cvx.solvers.orders.base import Context
from noma_cvx.solvers.task import Verdict
from noma_cvx.support.frozen import Complexes, Floats, Gains, Ints, Signals
from noma_cvx.system.rule.rows import RowTable

_NEWTON_STEPS, _STEPS = 15, 300
_GAPS = 10.0 ** np.arange(-12, -2)


class _Rows(NamedTuple):
    """Those of an order that have a rate, on the codewords that they decode."""

    arrivals: Complexes  # rows by codewords by antennas
    noise: Floats
    own: Ints
    sinrs: Floats
    sent: Ints  # which codewords those are
    spent: Floats  # transmitters by codewords: the share of a budget that a watt is
    rounding: float

    def needs(self, watts: Floats) -> tuple[Floats, Floats, Floats]:
        """T(p), and the A and b for which it is Ap + b behind these filters."""
        heard, root = whitened(self.arrivals, self.noise * watts)
        wanted = heard[np.arange(len(self.own)), :, self.own]
        needs = self.sinrs / energy(wanted)
        at = np.where(self.own == np.arange(len(watts))[:, None], needs, -1).argmax(axis=1)
        filters = wanted[at] * (needs / self.sinrs**0.5)[at, None]
        coupling = np.abs(filters.conj()[:, None] @ heard[at])[:, 0] ** 2 * self.noise[at]
        return (
            needs[at],
            coupling,
            energy(np.linalg.solve(root[at].conj().mT, filters[..., None]), (1, 2)),
        )


class FixedPoint:
    """The `OrderEngine` for the orders of one table."""

    def __init__(self, context: Context, table: RowTable) -> None:
        self._table, self._layout, self._budgets = table, context.layout, context.budgets
        self._channel: tuple[bytes, Gains] = b"", np.zeros(0)
        self._last: dict[bytes, Floats] = {}

    def stop_at(self, deadline: float) -> None:
        """No question takes long."""

    def _rows(self, order: int, gains: Gains, rates: Floats) -> _Rows:
        table, layout = self._table, self._layout
        if self._channel[0] != gains.tobytes():
            self._channel = gains.tobytes(), layout.link.steered_gains(layout, gains, ())
            self._last = {}
        rows = table.rows_of[order][table.load[table.rows_of[order]] @ rates > 0]
        sent, own = np.unique(table.signal[rows].argmax(axis=1), return_inverse=True)
        arrivals = self._channel[1][table.user[rows]][:, sent]
        spent = np.eye(len(self._budgets))[:, layout.senders[sent]] / self._budgets[:, None]
        snr = (energy(arrivals) / spent.sum(axis=0)).sum(axis=1).max(initial=0.0)
        sinrs, rounding = table.law.threshold(table.load[rows] @ rates), 1e-13 + 1e-15 * snr**0.5
        return _Rows(arrivals, table.noise[rows][:, sent], own, sinrs, sent, spent, rounding)

    def _all(self, rows: _Rows, watts: Floats) -> Floats:
        return np.bincount(rows.sent, watts, len(self._layout.codewords)).astype(float)

    def _carries(self, order: int, gains: Gains, sent: Signals, rates: Floats) -> bool:
        return achieves(self._table.orders[order], self._layout, gains, self._budgets, sent, rates)

    @staticmethod
    def _alone(rows: _Rows) -> Floats:
        """T(0), which is infinite for what a user does not hear."""
        watts = np.zeros(len(rows.sent))
        with np.errstate(divide="ignore"):
            heard = energy(rows.arrivals[np.arange(len(rows.own)), rows.own])
            np.maximum.at(watts, rows.own, rows.sinrs / heard)
        return watts

    def least_share(self, order: int, gains: Gains, rates: Floats) -> float:
        watts = self._alone(rows := self._rows(order, gains, rates))
        if not (len(watts) and np.isfinite(watts).all()):
            return math.inf if len(watts) else 0.0
        for _ in range(2):
            watts = rows.needs(np.minimum(watts, 1 / rows.spent.sum(axis=0)))[0]
        return float((rows.spent @ watts).max() * (1 - rows.rounding))

    def _balanced(self, rows: _Rows) -> tuple[Floats, Floats]:
        """Powers that use up a budget, and T(p) / p, which is then about the same for all."""
        watts = self._last.get(rows.sent.tobytes(), self._alone(rows))
        for step in range(_STEPS):
            watts = watts / (rows.spent @ watts).max()
            needs, coupling, noise = rows.needs(watts)
            ratios = needs / watts
            if (
                np.ptp(ratios) <= 1e-4 * abs(1 - ratios[0]) + 10 * rows.rounding
                or step + 1 == _STEPS
            ):
                break
            if step < _NEWTON_STEPS:  # the Perron vector, under the budget that binds
                matrix = coupling + np.outer(noise, rows.spent[(rows.spent @ watts).argmax()])
                values, vectors = np.linalg.eig(matrix * watts / watts[:, None])
                watts = watts * np.maximum(np.abs(vectors[:, values.real.argmax()]), 1e-12)
            else:  # where the tightest rows keep changing places
                watts = np.sqrt(watts * needs)
        self._last[rows.sent.tobytes()] = watts
        return watts, ratios

    def rough_point(
        self, order: int, gains: Gains, rates: Floats, *, full_power: bool
    ) -> Signals | None:
        return self.probe(order, gains, rates).powers

    def probe(self, order: int, gains: Gains, rates: Floats) -> Verdict:
        alone = self._alone(rows := self._rows(order, gains, rates))
        if not (len(alone) and np.isfinite(alone).all()):
            return (
                Verdict(False, duals=alone)
                if len(alone)
                else Verdict(True, None, self._all(rows, alone))
            )
        watts, ratios = self._balanced(rows)
        steepness = self._table.law.steepness(self._table.load @ rates).max()
        margin, sent = float(-np.log(ratios).mean() / steepness), self._all(rows, watts)
        if ratios.min() > 1 + rows.rounding:  # all that meet the rates are larger still
            return Verdict(False, margin if margin > -0.9 else None, duals=sent)
        if ratios.max() <= 1 and self._carries(order, gains, sent, rates):
            return Verdict(True, margin, sent)
        return Verdict(None, margin)

    def least_power(
        self, order: int, gains: Gains, rates: Floats, tolerance: float | None
    ) -> tuple[Signals | None, float]:
        alone = self._alone(rows := self._rows(order, gains, rates))
        if not (len(alone) and np.isfinite(alone).all()):
            return (None, math.inf) if len(alone) else (self._all(rows, alone), 0.0)
        watts, ceilings = self._balanced(rows)[0], 2 / rows.spent.sum(axis=0)
        for step in range(_STEPS):
            needs, coupling, noise = rows.needs(watts)
            if np.allclose(needs, watts, rtol=rows.rounding, atol=0):
                break
            matrix = np.eye(len(watts)) - coupling * watts / watts[:, None]
            solved = np.linalg.lstsq(matrix, noise / watts)[0] * watts
            watts = np.minimum(
                solved if step < _NEWTON_STEPS and (solved > 0).all() else needs, ceilings
            )
        above = (self._all(rows, watts * (1 + gap)) for gap in (0.0, *_GAPS))
        below = (watts * (1 - gap) for gap in _GAPS)
        proven = (p for p in below if (p * (1 + rows.rounding) <= rows.needs(p)[0]).all())
        least = next(proven, alone * (1 - rows.rounding)) if tolerance else alone * 0
        return next((p for p in above if self._carries(order, gains, p, rates)), None), float(
            least.sum()
        )
