"""The best users, powers and rates on the carriers of a plain downlink, for many channels."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from noma_cvx.solvers.carriers.cell import Allocations, Cell
from noma_cvx.solvers.carriers.layers import layers_for
from noma_cvx.solvers.carriers.relaxation import Fair, Relaxation, links_of
from noma_cvx.solvers.carriers.search import Assignments
from noma_cvx.solvers.carriers.water import fill
from noma_cvx.solvers.compiled import runner
from noma_cvx.support.frozen import Floats, Ints
from noma_cvx.system.rule.law import nats
from noma_cvx.system.rule.rate_program import Goal, RateProgram

_NUMBERS = 100_000  # in the gains of one slice
_FILLED = 5e-9  # the gap of a water level that has settled


def warm_up() -> None:
    """Load or compile the kernels, on the calling thread."""
    cell, gains, one = Cell(1.0, 1.0, 1, 1, np.eye(1)), np.ones((1, 1, 1)), np.ones(1)
    program = RateProgram(Goal.SUM, np.zeros((0, 1)), one[:0], one[:0], one)
    _fill(cell, gains, program, Allocations(one.copy(), gains.copy(), np.ones((1, 1))), slice(1))
    problem = Relaxation(cell, gains[0], program, None)
    problem.narrowed(problem.solve(problem.root, 0.0, 1.0, 1.0, bool), 0.0)


def allocate(
    cell: Cell,
    gains: Floats,
    program: RateProgram,
    *,
    fair: Fair = None,
    tolerance: float,
    seconds: float,
    local: bool = False,
    threads: int = 1,
) -> Allocations:
    """The gains are problems by users by carriers, over the noise of the whole band.

    With `fair`, the merit is the geometric mean of these counts of the rates, at these weights.
    Each problem gets `seconds`, and a `local` search ends soon after its first point.
    """
    count, users, carriers = gains.shape
    parts, rest = len(program.prices), np.arange(count)
    found = Allocations(*(np.full(s, np.nan) for s in (count, gains.shape, (count, parts))))
    is_coupled = fair or len(program.sums) or cell.carriers_per_user < carriers
    if program.goal == Goal.SUM and not is_coupled:
        size = _NUMBERS // (users * carriers) + 1
        _each(lambda span, _: _fill(cell, gains, program, found, span), count, size, threads)
        rest = rest[~(found.bound <= found.rates @ program.prices * (1 + _FILLED))]

    def search(span: slice, halt: Ints) -> None:
        at = rest[span.start]
        tree = Assignments(Relaxation(cell, gains[at], program, fair), tolerance, seconds, halt)
        bound = tree.search(local=local)
        if bound <= 0 and not tree.best and (fair or program.goal == Goal.SCALE):
            # Someone must go without a rate, so the merit is zero wherever the floors are met.
            floors = replace(program, goal=Goal.ANY, slopes=0 * program.slopes)
            problem = Relaxation(cell, gains[at], floors, None)
            tree = Assignments(problem, tolerance, tree.left, halt)
            bound = 0.0 if tree.search(local=True) > -np.inf else -np.inf
        found.bound[at] = np.fmin(found.bound[at], bound)
        if tree.best:
            found.powers[at], found.rates[at] = tree.best.powers, tree.best.rates

    _each(search, len(rest), 1, threads)
    return found


def _each(work: Callable[[slice, Ints], None], count: int, size: int, threads: int) -> None:
    def step(span: slice, halt: Ints, _: bool) -> int:
        work(span, halt)
        return span.stop - span.start

    runner.run(lambda span, halt: partial(step, span, halt), count, float, size, threads)


def _fill(cell: Cell, gains: Floats, program: RateProgram, found: Allocations, span: slice) -> None:
    """Each user sends only its dearest part."""
    (noise, marks), prices = links_of(cell, gains[span]), cell.wanted * program.prices
    (count, carriers, users), cap = noise.shape, float(min(cell.cap / cell.budget, 1))
    most, bits = int(min(cell.users_per_carrier, users)), 1 / nats(carriers)
    room, powers, own = layers_for(users, most), np.empty(noise.shape), np.empty((count, users))
    room.weights[:] = prices.max(axis=1) * bits
    fill(room, noise, marks, cap, most, powers, own, found.bound[span])
    depths = powers.sum(axis=2)
    excess = np.maximum(depths.sum(axis=1), depths.max(axis=1) / cap).clip(1.0)[:, None]
    found.powers[span] = powers.swapaxes(1, 2) * (cell.budget / excess[..., None])
    found.rates[span] = 0.0
    found.rates[span, np.where(cell.wanted > 0, prices, -1).argmax(axis=1)] = own * bits / excess
