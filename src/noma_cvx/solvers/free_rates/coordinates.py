"""What a local search moves: the powers, or the beams. Each is scaled to be near one."""

from collections.abc import Callable

import numpy as np

from noma_cvx.links.antennas import energy
from noma_cvx.solvers.beams.streams import Subspace, streams_of
from noma_cvx.solvers.orders.base import Context
from noma_cvx.support.frozen import Complexes, Floats, Gains, Signals
from noma_cvx.support.limits import CONSTRAINED_ANTENNAS
from noma_cvx.system.rule.law import capacity, threshold
from noma_cvx.system.rule.rows import RowTable


class PowerCoordinates:
    """Each power is counted as the rate that it gives its best receiver, from 0 to 1."""

    bounds: tuple[float | None, float | None] = (0, 1)

    def __init__(self, context: Context, table: RowTable, gains: Floats, start: Floats) -> None:
        layout, budgets = context.layout, context.budgets
        self._quiet = 1 / layout.gains(gains)[:, layout.columns].max(axis=0)
        self._span = capacity(budgets[layout.senders] / self._quiet)
        self.start = capacity(start / self._quiet) / self._span

    def sent(self, points: Floats) -> Signals:
        """For each row of coordinates."""
        return self._quiet * threshold(self._span * points)


class BeamCoordinates:
    """The beams' real and imaginary parts, in a basis in which no user's interference is steep."""

    bounds: tuple[float | None, float | None] = (None, None)

    def __init__(self, context: Context, table: RowTable, gains: Gains, start: Complexes) -> None:
        from noma_cvx.modelling.covariances.span import Span

        layout, budgets = context.layout, context.budgets
        constrained = bool(table.own or context.settings.constraints)
        whole = constrained and max(layout.antennas) <= CONSTRAINED_ANTENNAS
        span, watts = Span(layout, gains, spare=constrained, whole=whole), energy(start, (1, 2))
        heard = table.received(layout.per_watt(gains, start)[0][None], watts[None])
        harms = table.heard(np.arange(len(table.rows)), layout.gains(gains))[1]
        weights = np.zeros((1 + len(layout.users), len(watts)))
        np.maximum.at(weights, 1 + table.user, harms / (1 + heard[1]))
        spent = np.bincount(layout.senders, watts, len(budgets))[layout.senders]
        weights[0] = 1 / (np.maximum(watts, 1e-3 * spent) + 1e-12 * budgets[layout.senders])
        transforms = span.whitening(weights)
        scaled = np.linalg.pinv(transforms, rcond=1e-15) @ span.inward(start)
        self._moving = span.inside[:, :, None] & (energy(start, 1) > 0)[:, None]
        self._moving[..., 0] = span.inside
        # At zero a beam's gradient is zero too, so one that is not sent could never start.
        scaled[..., 0] += 1e-4 * (energy(scaled, (1, 2)) < 1e-8)[:, None]
        self._span, self._transforms = span, transforms
        self.start = scaled[self._moving].view(float)

    def sent(self, points: Floats) -> Signals:
        """For each row of coordinates."""
        scaled = np.zeros((len(points), *self._moving.shape), complex)
        scaled[:, self._moving] = np.ascontiguousarray(points).view(complex)
        return self._span.outward(self._transforms @ scaled)


class UplinkCoordinates(PowerCoordinates):
    """Under SDMA, the dual uplink's powers give every best set of beams, with far fewer numbers."""

    def __init__(self, context: Context, table: RowTable, gains: Gains, start: Complexes) -> None:
        streams = streams_of(table.orders[0], context.layout)
        assert streams
        self._space = Subspace(h := gains[None, streams.users[streams.codewords.argsort()], 0])
        watts, beams = energy(start, (1, 2)), start[..., 0]
        heard = np.abs(h.conj() @ beams.T) ** 2 / (watts + 1e-300)
        super().__init__(context, table, gains, _dual_powers(heard, watts[None])[0])

    def sent(self, points: Floats) -> Signals:
        """For each row of coordinates."""
        uplink, (h,) = super().sent(points), self._space.channels
        beams = np.linalg.solve(np.eye(h.shape[1]) + (h.T * uplink[:, None]) @ h.conj(), h.T)
        beams /= np.sqrt(energy(beams, 1) + 1e-300)[:, None]
        watts = _dual_powers(np.abs(h.conj() @ beams).mT ** 2, uplink)
        return self._space.on_antennas(beams * np.sqrt(watts)[:, None])[..., None]


def _dual_powers(heard: Floats, watts: Floats) -> Floats:
    """Those that give the same SINRs in the other direction. `heard` is receivers by senders."""
    cross = heard * (1 - (eye := np.eye(watts.shape[1])))
    clear = watts[..., None] / (1 + cross @ watts[..., None])
    return np.linalg.solve(eye - clear * cross.mT, clear)[..., 0].clip(0)


def beam_coordinates(
    context: Context, table: RowTable, gains: Gains, start: Complexes
) -> "Coordinates":
    """The fewest that reach every optimum."""
    streams = streams_of(table.orders[0], context.layout)
    is_sdma = streams and not (streams.has_common or context.settings.constraints)
    kind = UplinkCoordinates if is_sdma and start.shape[-1] == 1 else BeamCoordinates
    return kind(context, table, gains, start)


Coordinates = PowerCoordinates | BeamCoordinates
MakeCoordinates = Callable[[Context, RowTable, Gains, Signals], Coordinates]
