"""The result of one problem, and the results on many channels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from noma_cvx.errors import InputError
from noma_cvx.io.files.readings import Reading, Series, by_name
from noma_cvx.objectives.carriers.carrier import Carrier, carriers_table
from noma_cvx.objectives.figures import Figures, N
from noma_cvx.objectives.many_problems import ManyProblems
from noma_cvx.objectives.one_problem import OneProblem
from noma_cvx.solvers.task import STATUSES
from noma_cvx.support.display import Table
from noma_cvx.support.frozen import Floats, FrozenMap, WhenRead
from noma_cvx.system.declaration.vectors import NO_BEAMS, Beams

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Solved(Figures[N]):
    energy: N | None = None  # joules, for a delivery
    engine: str = ""

    def _last_columns(self) -> dict[str, N]:
        return {} if self.energy is None else {"energy": self.energy}


@dataclass(frozen=True, kw_only=True)
class Result(_Solved[float], OneProblem):
    """The answer to one problem, as `solve` and the functions of the objectives return it.

    The SINR of every step has been checked again at its powers. Print it to see a table.

    Attributes
    ----------
    objective : str
        What was optimised, such as "time".
    status : str
        It is "optimal"; "feasible" if the search stopped before the bounds met the tolerance,
        as with `local`; "infeasible" if no powers will do; or "failed" if nothing could be proved.
    value : float
        What the powers achieve, in the objective's unit. It is NaN if there is no answer.
    bounds : tuple of float
        The lower and the upper bound on the optimum.
    order : Order or None
        The best decoding order.
    powers : mapping
        The power of each codeword, in watts.
    rates : mapping
        The rate of each part, in bit/s/Hz.
    binding : tuple of str
        The names of the constraints that hold with equality.
    energy : float or None
        The energy of a delivery, in joules.
    capacity : float or None
        The value that no code can beat, where that is known. It is computed when it is first read.
    capacity_gap : float or None
        The distance of `value` from `capacity`, as a share of `capacity`.
    required_power : float or None
        The watts that the minimum rates need, where they exceed the budget.
    engine : str
        The engine that gave the answer: "cvxpy", "compiled", or for receive antennas "numpy".
    solver : str or None
        The CVXPY solvers whose answers were used.
    message : str
        What to know about the answer, or why there is none.
    warnings : tuple of str
        The warnings of the solve, such as a change of solver.
    beams : mapping
        With antennas, each codeword's complex matrix of antennas by beams, in √W.
    shares : mapping
        With joint transmission, the watts that each transmitter adds to a codeword, under a name
        such as "E_T1".
    phases : tuple of float or None
        With a surface, the phase of each element in radians.
    carriers : tuple of Carrier
        With carriers, each one's `order`, `powers`, `rates` and `beams`. The result's own powers
        and rates are then their totals, and it has no one order.

    Examples
    --------
    One user at an SNR of 15 needs 2 s for 8 bits, and so 15 W · 2 s = 30 J.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> result = nc.min_delivery_time(system)
    >>> result.status, round(result.powers["A"], 3), round(result.energy, 3)
    ('optimal', 15.0, 30.0)
    """

    _kind = "solve"

    binding: tuple[str, ...] = cast(Any, WhenRead(()))
    capacity: float | None = cast(Any, WhenRead(None))
    capacity_gap: float | None = cast(Any, WhenRead(None))
    required_power: float | None = None
    solver: str | None = None
    carriers: tuple[Carrier, ...] = ()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the powers of each carrier as a stack.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the picture, which `save` writes to a file.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, carriers=2, users={"i": {"alpha": [1, 3]}})
        >>> nc.max_sum_rate(system).plot().get_xlabel()
        'Carrier'
        """
        from noma_cvx.plots.stacks import draw_stacks
        from noma_cvx.plots.style import axes_or_new, grow_for_legend

        if not self.powers:
            raise InputError(f"plot: this result has no powers, as it is {self.status}.")
        each = [carrier.powers for carrier in self.carriers] or [self.powers]
        watts = {name: np.array([own[name] for own in each]) for name in self.powers}
        return grow_for_legend(draw_stacks(axes_or_new(ax), watts))

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in vars(self)}

    def _tables(self) -> list[Table]:
        facts = []
        if self.order is not None or self.carriers:
            low, high = self.bounds
            facts.append(("Bounds", f"{low:.9g} to {high:.9g} {self._measure.unit}"))
        if self.capacity is not None:
            gap = "none" if self.capacity_gap is None else f"{self.capacity_gap:.2%}"
            facts.append(("At capacity", f"{self._in_unit(self.capacity)} (gap {gap})"))
        if self.energy is not None:
            facts.append(("Energy", f"{self.energy:.6g} J"))
        engine = self.engine + (f" ({self.solver})" if self.solver else "")
        more = [("Binding", "\n".join(self.binding)), ("Engine", engine)]
        return [*self._report(facts, more), *carriers_table(self.carriers)]

    def _readings(self) -> dict[str, Reading]:
        powers = Reading("Power (W)", by_name("powers", self.powers), "auto")
        readings = self._readings_of([Series("value", "", self.value)], powers=powers)
        if self.energy is not None:
            readings["energy"] = Reading("Energy (J)", [Series("energy", "", self.energy)], "auto")
        return readings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results(_Solved[Floats], ManyProblems):
    """The answers on many channels, as a solving function returns them when given `channels`.

    Each array is read-only and has an entry for each problem, and `len` counts the problems. A row
    with a missing or unreadable value has the status "invalid". `to_pandas()` gives one table of
    the inputs, the answers and the rates.

    Attributes
    ----------
    objective, engine, warnings
        As in `Result`. A warning may count the problems that failed.
    value, bounds, powers, rates, energy, beams, shares, phases
        As in `Result`, with an array in place of each number. Beams and phases gain a first axis.
    carrier_powers, carrier_rates : mapping
        With carriers, an array of problems by carriers for each codeword and each part.
    inputs : mapping
        The columns of the table that was given as `channels`.
    message : ndarray or None
        Why each invalid row is so. It is None if no row is.
    used_columns : tuple of str
        The columns or variables of `channels` that set something.

    Examples
    --------
    SNRs of 15 and 3 give 4 and 2 bit/s/Hz, so 8 bits take 2 s and 4 s.

    >>> import noma_cvx as nc
    >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
    >>> results = nc.min_delivery_time(system, channels={"i_alpha": [1, 5]}, engine="cvxpy")
    >>> results.value.round(4).tolist(), results.status.tolist()
    ([2.0, 4.0], ['optimal', 'optimal'])
    """

    beams: Beams = NO_BEAMS
    shares: Mapping[str, np.ndarray] = FrozenMap()
    phases: np.ndarray | None = None
    carrier_powers: Mapping[str, np.ndarray] = FrozenMap()
    carrier_rates: Mapping[str, np.ndarray] = FrozenMap()

    _kind = "solve-many"
    _statuses = (*STATUSES, "invalid")
