"""A solver chooses the covariances.

Slot 0 of the levels holds each codeword's power, trace Q. Slot 1 + k holds uᴴQu, where u is user
k's channel at unit length.
"""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np

from noma_cvx.checks.recheck import budget_shares
from noma_cvx.errors import InputError
from noma_cvx.links.antennas import beam_gains
from noma_cvx.modelling import hermitian
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.covariances import SOLVERS, require_small_span
from noma_cvx.modelling.covariances.constraints import CovarianceConstraints
from noma_cvx.modelling.covariances.cuts import Cuts
from noma_cvx.modelling.covariances.frames import Frames
from noma_cvx.modelling.covariances.rows import LevelRows
from noma_cvx.modelling.covariances.span import Span
from noma_cvx.modelling.powers.rows import PowerRows
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Complexes, Floats, Ints
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.rows import RowTable


class CovarianceSpace(Space):
    """It keeps to the span of the channels, unless the constraints reach the antennas."""

    constraints_type = CovarianceConstraints

    def __init__(
        self,
        table: RowTable,
        layout: Layout,
        budgets: Floats,
        constraints: Constraints | None,
        *,
        extensible: bool = False,
    ) -> None:
        require_small_span(layout)
        super().__init__(table, layout, budgets, constraints, extensible=extensible)
        self.cuts = Cuts(self.user, layout, budgets)
        self._spare, self._whole = self.constrained or extensible, self.cuts.reach_antennas
        if extensible and constraints:
            self._whole = bool(CovarianceConstraints(constraints, layout).entries)
        self._span: Span | None = None

    def routes(self, solver: str) -> tuple[str, ...]:
        return tuple(name for name in super().routes(solver) if name in SOLVERS)

    @property
    def slots(self) -> Ints:
        return 1 + np.arange(len(self.layout.users))

    def span(self, channel: Complexes) -> Span:
        """The last is kept, as a search asks about one channel many times."""
        if self._span is None or not np.array_equal(self._span.gains, channel):
            self._span = Span(
                self.layout,
                channel.copy(),
                spare=self._spare,
                whole=self._whole,
                limits=self.cuts.limits,
            )
        return self._span

    def rows(self, order: int, channel: Complexes, rates: Floats) -> LevelRows:
        span, senders = self.span(channel), self.layout.senders
        gains = span.links[:, senders]
        return LevelRows.of(
            self.table, order, senders, gains, self.budgets, rates, self.user, span=span
        )

    def variables(self, channel: Complexes, tops: Floats) -> Frames:
        return Frames(self, self.span(channel), self.cuts, tops)

    def rough_point(
        self, order: int, channel: Complexes, rates: Floats, *, full_power: bool
    ) -> Complexes:
        """Regularised zero forcing."""
        table, layout, span = self.table, self.layout, self.span(channel)
        rows, budgets = table.rows_of[order], self.budgets[layout.senders]
        helps, harms = np.zeros((2, len(layout.users), len(layout.codewords)))
        np.maximum.at(helps, table.user[rows], table.signal[rows])
        np.maximum.at(harms, table.user[rows], table.noise[rows])
        snrs = span.links[:, layout.senders] * budgets / len(layout.codewords)
        victims = span.weighed(np.vstack([np.ones(snrs.shape[1]), snrs * harms * (1 - helps)]))
        aims = np.linalg.pinv(victims) @ np.einsum("kc,ckd->cd", helps, span.units)[..., None]
        aims = span.bases @ aims / np.maximum(np.linalg.norm(aims, axis=1, keepdims=True), 1e-300)
        # Each beam is a link of its own, with the budget of its transmitter.
        heard = beam_gains(layout, channel, aims)
        fixed = PowerRows.of(table, order, layout.columns, heard, budgets, rates)
        (watts,) = fixed.estimate(full_power=full_power)
        watts = watts / budget_shares(layout, self.budgets, watts).max(initial=1.0)
        return aims * np.sqrt(watts)[:, None, None]

    def covariances(
        self, watts: cp.Expression, entries: Sequence[cp.Expression]
    ) -> Iterable[cp.Expression]:
        if not entries:
            raise InputError(
                "covariances: this problem works in the span of the channels, which a limit on "
                "an antenna would leave. Pass such a limit to `formulate` as `constraints`, "
                "or read the solution from `beams`."
            )
        return map(hermitian.expression, entries)
