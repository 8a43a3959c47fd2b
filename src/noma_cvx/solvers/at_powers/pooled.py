"""The best listed order at given powers, where floors are pooled or rates are tied together."""

from dataclasses import replace

import numpy as np

from noma_cvx.solvers.at_powers.polytope import best_vertex, filled, pulled_inside
from noma_cvx.solvers.at_powers.scoring import Scores
from noma_cvx.support.frozen import Floats
from noma_cvx.system.orders.layout import Layout
from noma_cvx.system.rule.allocation import ALLOWANCE
from noma_cvx.system.rule.rate_program import Goal, RateProgram
from noma_cvx.system.rule.rows import RowTable

_TIE = 1e-12


class ProgramScorer:
    """As `Scorer`, with a linear program for each order."""

    def __init__(self, table: RowTable, layout: Layout, program: RateProgram) -> None:
        self._table, self._layout, self._program = table, layout, program

    def best(self, gains: Floats, watts: Floats) -> Scores:
        """Both have a leading axis of problems. Of orders that tie, the first wins."""
        table, best = self._table, Scores.blank(len(gains), len(self._layout.parts))
        caps = table.carried(gains, watts)
        for k, allowed in enumerate(table.allows(gains, watts, ALLOWANCE)):
            if len(some := np.flatnonzero(allowed)):
                rows = table.rows_of[k]
                score, rates = self._score(table.load[rows], caps[rows][:, some])
                won = score - _TIE * np.abs(score) > best.score[some]
                best.put(some[won], Scores(np.full(won.sum(), k), score[won], rates.T[won]))
        return best

    def _score(self, load: Floats, caps: Floats) -> tuple[Floats, Floats]:
        program, share = self._program, np.full(caps.shape[1], np.inf)
        rates = np.zeros((load.shape[1], len(share)))
        if program.floors.any():  # first, the largest share of the floors that is met
            floors = replace(
                program, slopes=program.least * program.floors, least=0 * program.least
            )
            rates, share = best_rates(replace(floors, prices=0 * program.prices), load, caps, share)
        met, score = share >= 1 - ALLOWANCE, np.zeros(len(share))
        if program.goal.raises_rates and met.any():
            found, scale = best_rates(program, load, caps[:, met], share[met])
            rates[:, met], score[met] = found, scale + program.prices @ found
        rates = pulled_inside(load, caps, rates)
        if program.goal == Goal.SCALE:  # those above the least would otherwise get any rate
            rates = filled(load, caps, rates)
        return np.where(met, score, share - 2), rates


def best_rates(
    program: RateProgram, load: Floats, caps: Floats, share: Floats
) -> tuple[Floats, Floats]:
    """The rates and the scale, where the floors are met by no more than this share."""
    rising, tops = program.slopes > 0, np.array([caps[rows].min(axis=0) for rows in load.T > 0])
    scales = (program.sums @ tops)[rising] / program.slopes[rising, None]
    scale = scales.min(axis=0) if rising.any() else 0 * caps[0]
    matrix = np.block([[load, 0 * load[:, :1]], [-program.sums, program.slopes[:, None]]])
    sides = np.vstack([caps, -program.least[:, None] * np.minimum(share, 1)])
    point = best_vertex(matrix, sides, np.append(program.prices, 1.0), np.vstack([tops, scale]))
    return point[:-1], point[-1]
