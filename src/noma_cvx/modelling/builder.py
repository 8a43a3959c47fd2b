"""The one builder of programs over a link's variables. Their numbers are near one."""

from enum import Enum, auto

import numpy as np

from noma_cvx.modelling.constraints.cones import Cone
from noma_cvx.modelling.inequalities import Inequalities
from noma_cvx.modelling.program import Shape, shared_program
from noma_cvx.modelling.space import Space, Variables
from noma_cvx.support.frozen import Floats, Gains

_WIDEST_MARGIN = 100.0  # with no rate to meet, it would have no end


class Aim(Enum):
    """What a program asks."""

    COST = auto()  # the least cost
    MARGIN = auto()  # the most by which the rates are met
    ELASTIC = auto()  # the most by which every row is met, which always has an answer


class Conic:
    """Minimise `cost @ v`, where `matrix @ v - rhs` lies in the cones of `shape`.

    The given columns are the link's variables, and then any that are at least zero. The given rows
    are linear ones, and then those of `cones`. To these it adds a user's conic form,
    and last a margin. The least cost keeps that at zero, so all aims share one compiled program.
    """

    sizes: Floats | float = 1.0  # what each given row was divided by
    worth = 1.0  # and the cost

    def __init__(
        self,
        variables: Variables,
        aim: Aim,
        numbers: tuple[Floats, Floats, Floats],
        *,
        cones: tuple[Cone, ...] = (),
        leverage: Floats | float = 0.0,
        rough: bool = False,
    ) -> None:
        (cost, matrix, rhs), form, user = numbers, variables.space.form, variables.space.user
        (cap, width), known = matrix.shape, len(variables.starts) + (user.entries if user else 0)
        self.variables, self.aim, self.width = variables, aim, width
        units, self.user_sizes = variables.space.scaling(variables.tops[0])
        self.units = units[known:]  # of the user's extras
        signed = variables.signed + width - variables.count
        centres = [cone.centre for cone in cones]
        linear = cap - sum(map(len, centres))
        self.shape = Shape(
            linear + 1 + form.linear,
            signed,
            len(self.units) + 1,
            cones + form.cones,
            variables.blocks,
            rough,
        )

        theirs = form.matrix / self.user_sizes[:, None]
        self.matrix = np.zeros((cap + 1 + len(theirs), width + len(self.units) + 1))
        self.matrix[:cap, :width] = matrix
        self.matrix[cap + 1 :, : variables.count] = variables.spread_form(theirs)
        self.matrix[cap + 1 :, width:-1] = theirs[:, known:] * self.units
        self.rhs = np.concatenate([rhs, [-1.0], form.rhs / self.user_sizes])
        self.cost, margin = np.zeros(self.matrix.shape[1]), self.matrix[:, -1]
        if aim is Aim.COST:
            self.cost[:width], self.cost[-1], margin[cap], self.rhs[cap] = cost, 1.0, 1.0, 0.0
        elif aim is Aim.MARGIN:
            self.cost[-1], margin[:cap], margin[cap] = -1.0, -leverage, -1 / _WIDEST_MARGIN
        else:
            self.cost[-1] = -1.0
            margin[:] = -np.concatenate([np.ones(linear), *centres, [1.0], form.centre])
        # A solver takes all the linear rows first.
        self._sequence = np.arange(len(self.rhs))
        if cones:
            end = cap + 1 + form.linear
            self._sequence = np.r_[:linear, cap:end, linear:cap, end : len(self.rhs)]

    def solve(self, solver: str, seconds: float) -> "Claim | str":
        """A solver's answer, or why it has none."""
        rows = self.matrix[self._sequence], self.rhs[self._sequence]
        found = shared_program(solver, self.shape).solve(self.cost, *rows, seconds)
        if found.point is None or found.duals is None:
            return found.status
        claim = Claim(self, found.point, found.duals[self._sequence.argsort()])
        numbers = np.concatenate([*claim.levels, claim.extras, claim.duals, claim.conic_duals])
        return claim if np.isfinite(numbers).all() else "a solution that is not finite"


class AtRates(Conic):
    """One order's rows at fixed rates, scaled for levels `near` these. Its cost is the power."""

    sizes: Floats

    def __init__(
        self, space: Space, channel: Gains, rows: Inequalities, near: Floats, aim: Aim
    ) -> None:
        variables = space.variables(channel, rows.tops(near))
        reach = np.maximum.reduceat(np.abs(variables.adds), variables.starts, axis=1)
        demands, supply = rows.demands(near), rows.supplies(reach)
        sizes = np.maximum(demands, np.where(rows.sinr, supply / 100, supply))
        self.sizes, self.worth = np.where(sizes > 0, sizes, 1.0), float(near[0].sum())
        matrix = rows.matrix[:, variables.owners] * variables.adds[rows.slots]
        matrix = (matrix - rows.spill @ variables.watts) / self.sizes[:, None]
        rhs, leverage = rows.rhs / self.sizes, rows.leverage * demands / self.sizes
        idle = (rows.rhs <= 0) & ~rows.harms.any(axis=1)  # any levels meet it, so it adds a corner
        matrix[idle], rhs[idle] = 0.0, -1.0
        numbers = variables.adds[0] / self.worth, matrix, rhs
        super().__init__(variables, aim, numbers, leverage=leverage)


class Claim:
    """A solver's answer, also in the units before scaling. It proves nothing until checked."""

    def __init__(self, program: Conic, solution: Floats, weights: Floats) -> None:
        self.program, self.solution, self.weights = program, solution, weights
        self.point, self.margin = solution[: program.variables.count], float(solution[-1])
        self.levels = np.maximum(program.variables.levels(self.point), 0)
        self.extras = solution[program.width : -1] * program.units
        cap = len(weights) - len(program.user_sizes) - 1
        self.duals = weights[:cap] * program.worth / program.sizes
        self.conic_duals = weights[cap + 1 :] * program.worth / program.user_sizes
