"""The largest weighted geometric mean of the users' rates."""

from functools import partial

import cvxpy as cp
import numpy as np

from noma_cvx.objectives.objective import Objective
from noma_cvx.objectives.own.block import Block
from noma_cvx.objectives.own.objective import pose
from noma_cvx.objectives.own.problem import Problem
from noma_cvx.support.frozen import Floats
from noma_cvx.system.declaration.system import System, layout_of
from noma_cvx.system.orders.axes import axes_of, usual_per
from noma_cvx.system.rule.demands import Fair, part_weights, priced
from noma_cvx.system.rule.rate_program import Goal


class ProportionalFair(Objective):
    """A user's weight is that of its parts, averaged by their sizes."""

    name, title, unit, sense = "proportional-fair", "Geometric mean rate", "bit/s/Hz", "max"
    reads, usual_split, takes_split = "prices", "free", True

    def demand(self, system: System) -> Fair:
        """Free rates. A user with no weight, or with nothing to receive, does not count."""
        layout, prices = layout_of(system), part_weights(system, shared=False)
        counts = axes_of(layout, usual_per(layout)).counts
        counts = counts[counts @ prices > 0]
        weights = counts @ (prices * layout.sizes) / (counts @ layout.sizes)
        weights /= weights.sum()
        rates = priced(system, Goal.SUM, prices, free=self.splits_freely)
        ties = rates.program.ties[::2] if rates.by_size else counts[:0]
        problem = partial(_problem, counts, weights, ties)
        return Fair(
            rates.program,
            rates.by_size,
            pose=partial(pose, problem),
            counts=counts,
            weights=weights,
        )


def _problem(counts: Floats, weights: Floats, ties: Floats, block: Block) -> Problem:
    """The mean m is reached where Σ w · m · ln(r / m) ≥ 0, which holds at a rate of zero too."""
    mean = cp.Variable(nonneg=True)
    rates = block._variable("rates", counts.shape[1])
    fair = weights @ cp.rel_entr(mean * np.ones(len(weights)), counts @ rates) <= 0
    return Problem(cp.Maximize(mean), [block, fair, *(tie @ rates == 0 for tie in ties)])
