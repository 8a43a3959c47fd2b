"""The branch and bound over free rates, with beams. A node's own beams give the incumbents."""

import math
from dataclasses import replace

import numpy as np

from noma_cvx.checks.recheck import achieves
from noma_cvx.modelling.covariances import ranks
from noma_cvx.modelling.covariances.space import CovarianceSpace
from noma_cvx.modelling.secants import Relaxed
from noma_cvx.solvers.at_powers.polytope import pulled_inside
from noma_cvx.solvers.at_powers.scoring import best_rates
from noma_cvx.solvers.free_rates.convex_rates import Box, ConvexRates, ConvexRun
from noma_cvx.solvers.free_rates.coordinates import beam_coordinates
from noma_cvx.solvers.free_rates.polish import basis_for, polish
from noma_cvx.solvers.task import OPTIMAL, Answer, FreeTask
from noma_cvx.support.frozen import Complexes, Floats
from noma_cvx.system.rule.rate_program import Goal

_LIFT = 2e-9  # of the floors, so that a local search's last digits leave them met
_SAME = 1e-7  # of the merit: what fewer beams may cost, and what is worth a local search


class BeamRun(ConvexRun):
    finest = 1e-4  # the local search gives the value its digits

    def __init__(self, owner: ConvexRates, task: FreeTask, seconds: float) -> None:
        super().__init__(owner, task, seconds)
        assert isinstance(owner.space, CovarianceSpace)
        self._space, self._context = owner.space, owner.context

    def answer(self) -> Answer:
        bound = super().answer().bound
        extras = self._space.user and self._space.user.extras
        if self._best.order and self._program.goal == Goal.SUM and not extras:
            self._try_lone_beams(self._space.table.orders.index(self._best.order))
        return replace(self._best, bound=max(bound, self._best.value))

    def _try_lone_beams(self, order: int) -> None:
        """All the power to one user. A sum is so flat there that a local search stops short."""
        span, budgets = self._space.span(self._gains), self._space.budgets
        decoders = self._space.rows(order, self._gains, np.ones(len(span.layout.parts))).decoders
        for codeword, sender in enumerate(span.layout.senders):
            if self._context.clock.is_over:
                return
            factors = np.zeros((*span.inside.shape, 1), complex)
            user = (span.links[:, sender] * decoders[:, codeword]).argmax()
            factors[codeword, :, 0] = span.units[codeword, user] * np.sqrt(budgets[sender])
            if found := self._carried(
                order, ranks.on_antennas(span, factors, budgets), np.zeros(0)
            ):
                self._keep(order, found, np.zeros(0))

    def _try(self, box: Box, relaxed: Relaxed) -> None:
        """The rates that the node's beams really carry, and a local search from promising ones."""
        if relaxed.sent is None or relaxed.rates is None or relaxed.extras is None:
            return
        order, best = box.order, self._best.value
        found = self._carried(order, relaxed.sent, relaxed.extras)
        better = found is not None and not found.value <= best + _SAME * abs(best)
        # A local search costs several nodes, so it runs ever more rarely, unless it will pay.
        if better or (self.nodes.bit_count() == 1 and (found is None or self.nodes >= 64)):
            start = found or Answer(
                OPTIMAL, order=self._space.table.orders[order], rates=relaxed.rates
            )
            polished = self._polished(
                order, start.sending(self._space.layout.link, relaxed.sent), relaxed.extras
            )
            if polished and (found is None or polished[0].value > found.value):
                self._keep(order, *polished)
            elif found:
                self._keep(order, found, relaxed.extras)
        # The search at fixed rates meets a floor that they miss, or the step of a law.
        misses = found is None and (self._best.value == -math.inf or relaxed.lacking < 1e-3)
        if misses or not (relaxed.cut or self._space.table.law.is_shannon):
            super()._try(box, relaxed)

    def _keep(self, order: int, found: Answer, extras: Floats) -> None:
        """Take a better point, on as few beams as carry it."""
        assert found.beams is not None and found.rates is not None
        if not found.value > self._best.value:
            return
        rows = self._space.rows(order, self._gains, found.rates)
        factors = rows.span.inward(found.beams)
        for fewer in ranks.candidates(
            rows.span, factors, rows.decoders, constrained=self._space.constrained
        ):
            beams = ranks.on_antennas(rows.span, fewer, self._space.budgets)
            simpler = self._carried(order, beams, extras)
            if simpler and simpler.value >= found.value - _SAME * abs(found.value):
                found = simpler
                break
        self._best = max(self._best, found, key=lambda answer: answer.value)

    def _polished(self, order: int, start: Answer, extras: Floats) -> tuple[Answer, Floats] | None:
        assert start.rates is not None and start.beams is not None
        program, space = self._program, self._space
        rows = space.rows(order, self._gains, 1 + start.rates)
        factors = rows.span.inward(start.beams)
        fewer = ranks.fewer(rows.span, factors, rows.decoders, keeping=space.constrained)
        start = start.sending(space.layout.link, rows.span.outward(fewer))

        floors = program.sums[program.floors], program.least[program.floors] * (1 + _LIFT)
        rates = program.straightened(start.rates)  # type: ignore[arg-type]
        problem = (
            self._gains,
            start,
            rates,
            program.smooth_merits,
            basis_for(program, rates),
            floors,
        )
        _, beams, own = polish(self._context, beam_coordinates, *problem, seconds=self.left / 4)
        beams = ranks.on_antennas(rows.span, rows.span.inward(beams), space.budgets)
        extras = own if len(own) == len(extras) else extras
        found = self._carried(order, beams, extras)
        return (found, extras) if found else None

    def _carried(self, order: int, given: Complexes, extras: Floats) -> Answer | None:
        """The best rates at these beams, rechecked. None if they miss a floor or a constraint."""
        space, program, table = self._space, self._program, self._space.table
        layout, rows = space.layout, table.rows_of[order]
        if (beams := space.within(given, extras)) is None:
            return None
        heard, watts = layout.per_watt(self._gains, beams)
        load, caps = table.load[rows], table.carried(heard[None], watts[None])[rows]
        if not np.isfinite(caps).all():
            return None
        lifted = replace(program, least=program.least * (1 + 1e-13))
        rates = pulled_inside(load, caps, best_rates(lifted, load, caps, np.ones(1))[0])[:, 0]
        sums, ties = program.sums @ rates, np.abs(program.ties) @ rates
        if not program.goal.raises_rates:
            rates = program.trimmed(rates, 0.0)
        holds = (
            np.all(sums[program.floors] >= program.least[program.floors])
            and np.all(np.abs(program.ties @ rates) <= 1e-11 * ties)
            and achieves(table.orders[order], layout, self._gains, space.budgets, beams, rates)
        )
        merit = program.merit(rates, float(watts.sum()))
        if not (holds and math.isfinite(merit)):
            return None
        return Answer(OPTIMAL, merit, np.nan, table.orders[order], rates=rates).sending(
            layout.link, beams
        )
