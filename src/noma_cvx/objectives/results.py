"""The result of one problem, and the results on many channels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noma_cvx.io.files.readings import Reading, Series, by_name
from noma_cvx.io.files.records import Record
from noma_cvx.objectives.many_problems import ManyProblems
from noma_cvx.objectives.objective import Measure
from noma_cvx.solvers.task import STATUSES, Status
from noma_cvx.support.display import Table, facts_table
from noma_cvx.support.frozen import Complexes, Floats, FrozenMap, Ints
from noma_cvx.system.declaration.vectors import NO_BEAMS, Beams, vector_text
from noma_cvx.system.orders.order import Order

_SHOWN_ANTENNAS = 8


@dataclass(frozen=True)
class Result(Record):
    """The answer to one problem, as `min_delivery_time` and the other objectives return it.

    The SINR of every step has been checked again at its powers. Print it to see a table.

    Attributes
    ----------
    objective : str
        What was optimised, such as "time".
    status : str
        It is "optimal"; "feasible" if the search stopped before the bounds met the tolerance;
        "infeasible" if no powers will do; or "failed" if nothing could be proved.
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
        The value that no code can beat, where that is known.
    capacity_gap : float or None
        The distance of `value` from `capacity`, as a share of `capacity`.
    required_power : float or None
        The watts that the minimum rates need, where they exceed the budget.
    engine : str
        The engine that gave the answer: "cvxpy" or "compiled".
    solver : str or None
        The CVXPY solvers whose answers were used.
    message : str
        What to know about the answer, or why there is none.
    warnings : tuple of str
        The warnings of the solve, such as a change of solver.
    beams : mapping
        With antennas, each codeword's complex matrix of antennas by beams, in √W.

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

    objective: str
    status: Status
    value: float = math.nan
    bounds: tuple[float, float] = (math.nan, math.nan)
    order: Order | None = None
    powers: Mapping[str, float] = FrozenMap()  # codeword -> watts
    rates: Mapping[str, float] = FrozenMap()  # part -> bit/s/Hz
    binding: tuple[str, ...] = ()
    energy: float | None = None  # joules, for a delivery
    capacity: float | None = None  # the value that no code can beat, where that is known
    capacity_gap: float | None = None  # |value - capacity| / capacity
    required_power: float | None = None  # watts, where the minimum rates exceed the budget
    engine: str = ""
    solver: str | None = None
    message: str = ""
    warnings: tuple[str, ...] = ()
    beams: Beams = NO_BEAMS  # codeword -> antennas by beams, in √W
    _measure: Measure = field(kw_only=True)

    def _tables(self) -> list[Table]:
        objective = self._measure
        name, unit = objective.title, objective.unit
        facts: list[tuple[str, object]] = [("Status", self.status)]
        if self.order is not None:
            facts.append((name, f"{self.value:.6g} {unit}"))
            facts.append(("Bounds", f"{self.bounds[0]:.9g} to {self.bounds[1]:.9g} {unit}"))
            if self.capacity is not None:
                gap = f"{self.capacity_gap:.2%}" if self.capacity_gap is not None else "none"
                facts.append(("At capacity", f"{self.capacity:.6g} {unit} (gap {gap})"))
            if self.energy is not None:
                facts.append(("Energy", f"{self.energy:.6g} J"))
            facts.append(("Order", self.order.name))
            facts += [(f"User {user}", chain or "nothing") for user, chain in self.order.items()]
            facts.append(("Binding", "\n".join(self.binding)))
        facts.append(("Engine", self.engine + (f" ({self.solver})" if self.solver else "")))
        facts += [("Note", note) for note in (self.message, *self.warnings)]
        allocation = allocation_table(self.powers, self.rates)
        return [facts_table(facts), *allocation, *beams_table(self.beams)]

    def _columns(self) -> dict[str, Any]:
        return one_row(self)

    def _readings(self) -> dict[str, Reading]:
        objective = self._measure
        readings = {
            "value": Reading(objective.heading, [Series("value", "", self.value)], objective.scale),
            "powers": Reading("Power (W)", by_name("powers", self.powers), "auto"),
            "rates": Reading("Rate (bit/s/Hz)", by_name("rates", self.rates)),
        }
        if self.energy is not None:
            readings["energy"] = Reading("Energy (J)", [Series("energy", "", self.energy)], "auto")
        return readings


def allocation_table(powers: Mapping[str, float], rates: Mapping[str, float]) -> list[Table]:
    """The powers beside the rates, unless there are none."""
    rows = [(name, powers.get(name), rates.get(name)) for name in dict.fromkeys([*powers, *rates])]
    return [Table("", ("Codeword or part", "Power (W)", "Rate (bit/s/Hz)"), rows)] if rows else []


def beams_table(beams: Beams) -> list[Table]:
    """A column for each beam, and a row for each of the first antennas."""
    columns = {
        name + f" ({k + 1})" * (matrix.shape[1] > 1): beam
        for name, matrix in beams.items()
        for k, beam in enumerate(matrix.T)
    }
    if (count := max(map(len, columns.values()), default=1)) == 1:
        return []

    def entry(beam: Complexes, n: int) -> str:
        if n >= len(beam):
            return ""
        digits = 4 - math.floor(math.log10(np.abs(beam).max() or 1.0))
        return f"{round(beam[n].real, digits):z.4g}{round(beam[n].imag, digits):+z.4g}j"

    rows = [
        (n + 1, *(entry(beam, n) for beam in columns.values()))
        for n in range(min(count, _SHOWN_ANTENNAS))
    ]
    some = f", at the first {len(rows)} of {count} antennas" * (count > len(rows))
    return [Table(f"Beams (√W){some}", ("Antenna", *columns), rows)]


@dataclass(frozen=True, eq=False, repr=False)
class Results(ManyProblems):
    """The answers on many channels, as a solving function returns them when given `channels`.

    Each array is read-only and has an entry for each problem, and `len` counts the problems. A row
    with a missing or unreadable value has the status "invalid". `to_pandas()` gives one table of
    the inputs, the answers and the rates.

    Attributes
    ----------
    objective : str
        What was optimised, such as "time".
    value : ndarray
        What the powers achieve, in the objective's unit. It is NaN where there is no answer.
    bounds : tuple of ndarray
        The lower and the upper bounds on the optima.
    powers : mapping
        The powers of each codeword, in watts.
    rates : mapping
        The rates of each part, in bit/s/Hz.
    energy : ndarray or None
        The energy of each delivery, in joules.
    engine : str
        The engine that gave the answers: "cvxpy" or "compiled".
    warnings : tuple of str
        The warnings of the solve, such as a count of the problems that failed.
    beams : mapping
        With antennas, each codeword's complex array of problems by antennas by beams, in √W.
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

    objective: str
    value: Floats
    bounds: tuple[Floats, Floats]
    powers: Mapping[str, Floats]
    rates: Mapping[str, Floats]
    energy: Floats | None
    engine: str
    warnings: tuple[str, ...]
    _measure: Measure
    _status: Ints
    _order: Ints
    _orders: tuple[Order, ...]

    beams: Beams = NO_BEAMS  # codeword -> problems by antennas by beams
    inputs: Mapping[str, NDArray[Any]] = FrozenMap()
    message: NDArray[np.object_] | None = None
    used_columns: tuple[str, ...] = ()

    _kind = "solve-many"
    _statuses = (*STATUSES, "invalid")

    def columns(self) -> dict[str, NDArray[Any]]:
        """Give the answers as the columns of a table, which `pandas.DataFrame` takes.

        Returns
        -------
        dict of ndarray
            The columns "status", "value" and "order", and one such as "power_A" for each codeword.
            With antennas, one such as "beam_A" holds a text with each beam in brackets.

        Examples
        --------
        >>> import noma_cvx as nc
        >>> system = nc.System(power=15, files={"A": 8}, users={"i": {"wants": "A", "alpha": 1}})
        >>> results = nc.min_delivery_time(system, channels={"i_alpha": [1, 5]}, engine="cvxpy")
        >>> results.columns()["value"].round(4).tolist()
        [2.0, 4.0]
        """

        texts = {
            f"beam_{n}": np.array([*map(_beam_text, b)], object) for n, b in self.beams.items()
        }
        return super().columns() | texts


def _beam_text(matrix: Complexes) -> str:
    used = (b for k, b in enumerate(matrix.T.tolist()) if not k or any(b))
    return "" if np.isnan(matrix).any() else " ".join(map(vector_text, used))


def one_row(result: Any) -> dict[str, Any]:
    """A single answer under the columns that many have."""
    row = {"status": result.status, "value": result.value, "order": str(result.order or "")}
    row |= {f"power_{name}": watts for name, watts in result.powers.items()}
    row |= {f"beam_{name}": _beam_text(matrix) for name, matrix in result.beams.items()}
    row["message"] = result.message
    row |= {f"rate_{name}": rate for name, rate in result.rates.items()}
    row |= {"bound_low": result.bounds[0], "bound_high": result.bounds[1]}
    others = {name: getattr(result, name, None) for name in ("energy", "optimum", "gap")}
    return {name: [value] for name, value in (row | others).items() if value is not None}
