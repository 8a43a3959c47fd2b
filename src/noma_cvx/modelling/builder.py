"""The one builder of programs at fixed rates. It scales them so that their numbers are near one."""

from enum import Enum, auto

import numpy as np

from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import Shape, shared_program
from noma_cvx.modelling.space import Space
from noma_cvx.support.frozen import Floats, Gains

_WIDEST_MARGIN = 100.0  # with no rate to meet, it would have no end


class Aim(Enum):
    """What a program asks."""

    MARGIN = auto()  # the most by which the rates are met
    POWER = auto()  # the least total power
    ELASTIC = auto()  # the most by which every row is met, which always has an answer


class Scaled:
    """Minimise `cost @ v`, where `matrix @ v - rhs` lies in the cones of `shape`.

    It suits levels `near` those given. Its columns are the link's `variables`, a user's extras, and
    the margin. Its rows are the order's, one that limits the margin, and the user's conic ones. The
    least power has a margin of zero, so that all three aims share one compiled program.
    """

    def __init__(
        self, space: Space, channel: Gains, rows: Inequalities, near: Floats, aim: Aim
    ) -> None:
        self.rows, self.aim = rows, aim
        self.variables = variables = space.variables(channel, rows.tops(near))
        user, count, cap = variables.user_rows, variables.count, len(rows.rhs)
        self.shape = Shape(
            space.height + 1 + user.linear,
            variables.signed,
            len(user.units) + 1,
            user.cones,
            variables.blocks,
        )

        reach = np.maximum.reduceat(np.abs(variables.adds), variables.starts, axis=1)
        demands, supply = rows.demands(near), rows.supplies(reach)
        sizes = np.maximum(demands, np.where(rows.sinr, supply / 100, supply))
        self.sizes = sizes = np.where(sizes > 0, sizes, 1.0)  # what each row is divided by

        matrix = np.zeros((cap + 1 + len(user.rhs), count + len(user.units) + 1))
        ours = rows.matrix[:, variables.owners] * variables.adds[rows.slots] / sizes[:, None]
        # A row that every level meets would only add a corner.
        idle = (rows.rhs <= 0) & ~rows.harms.any(axis=1)
        matrix[:cap, :count] = np.where(idle[:, None], 0.0, ours)
        matrix[cap + 1 :, :count], matrix[cap + 1 :, count:-1] = user.matrix, user.extras
        rhs = np.concatenate([np.where(idle, -1.0, rows.rhs / sizes), [-1.0], user.rhs])

        cost, self.worth = np.zeros(matrix.shape[1]), 1.0  # what the cost is divided by
        if aim is Aim.POWER:
            self.worth = float(near[0].sum())
            cost[:count], cost[-1] = variables.adds[0] / self.worth, 1.0
            matrix[cap, -1], rhs[cap] = 1.0, 0.0
        elif aim is Aim.MARGIN:
            matrix[:cap, -1] = -rows.leverage * demands / sizes
            cost[-1], matrix[cap, -1] = -1.0, -1 / _WIDEST_MARGIN
        else:
            cost[-1], matrix[:, -1] = -1.0, -np.append(np.ones(cap + 1), user.centre)
        self.cost, self.matrix, self.rhs = cost, matrix, rhs

    def solve(self, solver: str, seconds: float) -> "Claim | str":
        """A solver's answer, or why it has none."""
        found = shared_program(solver, self.shape).solve(self.cost, self.matrix, self.rhs, seconds)
        if found.point is None or found.duals is None:
            return found.status
        claim = Claim(self, found.point, found.duals)
        numbers = (claim.levels, claim.extras, claim.duals, claim.conic_duals)
        if not all(np.isfinite(each).all() for each in numbers):
            return "a solution that is not finite"
        return claim


class Claim:
    """A solver's answer, also in watts. It proves nothing until it is checked."""

    def __init__(self, program: Scaled, solution: Floats, weights: Floats) -> None:
        self.program, self.solution, self.weights = program, solution, weights
        variables, cap = program.variables, len(program.sizes)
        self.point = solution[: variables.count]
        self.levels = np.maximum(variables.levels(self.point), 0)
        self.extras = solution[variables.count : -1] * variables.user_rows.units
        self.margin = float(solution[-1])
        self.duals = weights[:cap] * program.worth / program.sizes
        self.conic_duals = weights[cap + 1 :] * program.worth / variables.user_rows.sizes
