"""A user's own convex constraints on the powers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Self

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError, as_unknown_name
from noma_cvx.modelling.constraints import Constraints
from noma_cvx.modelling.constraints.conic_form import ConicForm
from noma_cvx.modelling.constraints.rewriting import at_present, faithful
from noma_cvx.modelling.constraints.slack import relative_slack, slack_of, under_its_limit
from noma_cvx.modelling.program import LOCK, Shape, shared_program
from noma_cvx.modelling.written import Written, is_met
from noma_cvx.support.frozen import Floats, Signals
from noma_cvx.system.orders.layout import Layout

_EXAMPLE = 'Write it like constraints=lambda p: [p["A1"] <= 0.1].'
_REAL_PART = "A covariance is complex, so compare real parts: cp.real(cp.diag(Q)) <= 1."
_TIGHT = 1e-5


class ByCodeword(Mapping[str, cp.Expression]):
    """An expression for each codeword. An empty part, which is not sent, has the constant 0."""

    def __init__(self, layout: Layout, expressions: Iterable[cp.Expression]) -> None:
        self._layout = layout
        self._expressions = dict(zip(layout.codeword_names, expressions, strict=True))

    def __getitem__(self, name: str) -> cp.Expression:
        with as_unknown_name():
            codeword = self._layout.codeword(str(name))
        if codeword is None:
            return cp.Constant(0.0)
        first, *others = self._layout.copies.get(codeword, [codeword])
        return sum((self._expressions[copy] for copy in others), self._expressions[first])

    def __iter__(self) -> Iterator[str]:
        return iter(self._expressions)

    def __len__(self) -> int:
        return len(self._expressions)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self)})"


class Powers(ByCodeword):
    """Each codeword's power in watts."""

    def __init__(
        self,
        layout: Layout,
        watts: cp.Expression,
        covariances: Callable[[], Iterable[cp.Expression]],
    ) -> None:
        super().__init__(layout, (watts[k] for k in range(len(layout.codewords))))
        self._covariances = covariances

    @cached_property
    def covariances(self) -> ByCodeword:
        """Each codeword's Hermitian matrix in watts, with a row for each antenna."""
        return ByCodeword(self._layout, self._covariances())


def build_constraints(
    constraints: Constraints, powers: Powers, *, to_solve: bool = False
) -> dict[str, cp.Constraint]:
    """Call the user's function, and check that it gives convex constraints. They come by name."""
    try:
        given = constraints(powers)
        built = list(given) if isinstance(given, Iterable) else [given]
    except KeyError as error:
        raise InputError(f"constraints: {error.args[0]}") from None
    except InputError:
        raise
    except Exception as error:
        remedy = _REAL_PART if "complex" in str(error) else _EXAMPLE
        raise InputError(f"constraints: the function raised {error!r}. {remedy}") from error
    named: dict[str, cp.Constraint] = {}
    for k, constraint in enumerate(built):
        key = f"constraints[{k}]"
        try:
            if not isinstance(constraint, cp.Constraint):
                raise InputError(f"{constraint!r} is no CVXPY constraint. {_EXAMPLE}")
            parts = [at_present(each) if to_solve else each for each in faithful(constraint)]
            if not all(each.is_dcp() for each in (constraint, *parts)):
                raise InputError("CVXPY cannot show it convex. Rewrite it by the DCP rules.")
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        named |= {f"{key}.{j}" if j else key: each for j, each in enumerate(parts)}
    return named


class UserConstraints(ABC):
    """The constraints as numbers, with their parameters' values as they are now.

    Those that are linear in the powers alone read `matrix @ p >= rhs`. The rest are in `form`.
    If they reach the covariances, its first extras are the `entries` of those.
    """

    def __init__(
        self, constraints: Constraints, layout: Layout, *, as_written: bool = False
    ) -> None:
        count = len(layout.codewords)
        with LOCK:
            self._watts = watts = cp.Variable(count, nonneg=True)
            self._layout, self._leaves = layout, [self._watts]
            powers = Powers(
                layout, watts, lambda: self.covariances(layout, watts, self._declare_entries())
            )
            self._named = build_constraints(constraints, powers, to_solve=True)
            self._given = list(self._named.values())
            self.entries = sum(leaf.size for leaf in self._leaves) - count
            whole = self._canonical()
        self._fixed = np.full(whole.matrix.shape[1], np.nan)
        if self.entries and not as_written:
            whole, self._fixed = whole.without_maxima(count + self.entries)
        rows = np.arange(len(whole.rhs))
        plain = (rows < whole.linear) & ~whole.matrix[:, count:].any(axis=1)
        idle = (whole.rhs == -np.inf) | (plain & (whole.rhs <= 0) & (whole.matrix >= 0).all(axis=1))
        idle &= rows < whole.linear
        if not (np.isfinite(whole.matrix).all() and np.isfinite(whole.rhs[~idle]).all()):
            raise InputError("constraints: a number in them is not finite. Give finite ones.")
        self.matrix, self.rhs = whole.matrix[plain & ~idle, :count], whole.rhs[plain & ~idle]
        rest = ~plain & ~idle
        self.extras = whole.extras - self.entries  # a user's own variables, and CVXPY's
        self.form = ConicForm(whole.matrix[rest], whole.rhs[rest], whole.cones, whole.extras)

    @classmethod
    @lru_cache(maxsize=4)
    def read(cls, constraints: Constraints, layout: Layout) -> Self:
        """The same numbers for every search of one call, even if the function draws at random."""
        return cls(constraints, layout)

    @staticmethod
    @abstractmethod
    def covariances(
        layout: Layout, watts: cp.Expression, entries: Sequence[cp.Expression]
    ) -> Iterable[cp.Expression]:
        """Each codeword's matrix, from the watts and each one's coordinates, if it has any."""

    @staticmethod
    def orders(layout: Layout) -> tuple[int, ...]:
        """Of those matrices, if they have coordinates of their own."""
        return ()

    def _declare_entries(self) -> Sequence[cp.Expression]:
        """Those coordinates, whose variable joins `_leaves`."""
        return ()

    def known(self, sent: Signals) -> Floats:
        """The powers and any entries."""
        return self._layout.link.watts(sent)

    def units(self, powers: Floats) -> Floats:
        """The sizes of the same, when the powers are these."""
        return powers

    def scaling(self, powers: Floats) -> tuple[Floats, Floats]:
        """Units for all of the form's variables, and what to divide each of its rows by."""
        return self.form.scaling(self.units(powers))

    def hold(self, known: Floats, extras: Floats, slack: float) -> bool:
        """Whether they hold as written, and the linear ones in `form` within a relative `slack`."""
        curved = bool(self.form.cones)
        if not curved and not self.form.meets_rows(np.append(known, extras), slack):
            return False
        # A cone's rows can hide a small quantity beside a large one, so ask what the user wrote.
        self._place(known, extras)
        if curved and self.entries and not all(map(under_its_limit, self._given)):
            return False
        met = all(map(self._written.meets, range(len(self._given))))
        return met and all(map(is_met, self._domains))

    def turned_down(self, sent: Signals) -> Signals | None:
        """These powers or beams, or quieter ones, at which all hold with no help from a solver."""
        for share in () if self._has_own else 0.7 ** np.arange(60):
            with LOCK, np.errstate(all="ignore"):
                self._place(self.known(share * sent), np.zeros(0))
                if all(np.all(slack_of(c) >= 0) for c in (*self._given, *self._domains)):
                    return share * sent
        return None

    @cached_property
    def _domains(self) -> list[cp.Constraint]:
        return [d for c in self._given for side in c.args for d in side.domain]

    def binding(self, sent: Signals) -> list[str]:
        """The names of those that leave no slack, whatever their own variables are."""
        self._place(self.known(sent), self._best_extras(self.known(sent)))
        tight = (name for name, c in self._named.items() if np.any(relative_slack(c) <= _TIGHT))
        return list(dict.fromkeys(name.partition(".")[0] for name in tight))

    def slacks_near(
        self, start: Signals
    ) -> tuple[Floats, Floats, Callable[[Signals, Floats], Floats]]:
        """For a local search: extras to start from, their sizes, and the slack at any point."""
        form, near = self.form, _units(self._layout.link.watts(start))
        plain = np.abs(self.matrix) @ near + np.abs(self.rhs)
        units, sizes = form.scaling(self.units(near))
        units = units[len(near) + self.entries :]

        def slacks(sent: Signals, extras: Floats) -> Floats:
            linear = (self.matrix @ self._layout.link.watts(sent) - self.rhs) / plain
            return np.append(linear, form.slacks(np.append(self.known(sent), extras), sizes))

        return self._best_extras(self.known(start)), units, slacks

    def _canonical(self) -> ConicForm:
        # The prices only mark which of CVXPY's columns are the powers and the entries.
        marks = np.arange(1.0, self._watts.size + self.entries + 1)
        self._written = Written(cp.Maximize(marks @ cp.hstack(self._leaves)), self._given)
        program = self._written.read()
        self._columns = np.argsort(
            np.where(program.prices > 0, program.prices, np.inf), kind="stable"
        )
        self._has_own = len(self._written.variables) > len(self._leaves)
        return ConicForm.of(
            program, self._written.errors.toarray(), self._columns, self._watts.size
        )

    def _place(self, known: Floats, extras: Floats) -> None:
        """Give the user's expressions these values."""
        if self._has_own:
            values, point = self._fixed.copy(), np.empty(len(self._columns))
            values[np.isnan(values)] = np.append(known, extras)
            point[self._columns] = values
            self._written.place(point)
        for leaf, values in zip(self._leaves, np.split(known, [self._watts.size]), strict=False):
            leaf.save_value(values)

    def _best_extras(self, known: Floats) -> Floats:
        """The other extras that leave the most slack at this point. Zeros if none are found."""
        form, count = self.form, len(known)
        if not self.extras:
            return np.zeros(self.extras)
        units, sizes = form.scaling(self.units(_units(known[: self._watts.size])))
        # The variables are the slack that is lacking to one, which is least, and the extras.
        matrix = np.column_stack([form.centre, form.matrix[:, count:] * units[count:]])
        matrix[:, 1:] /= sizes[:, None]
        rhs = (form.rhs - form.matrix[:, :count] @ known) / sizes + form.centre
        # An interior-point method ends amid all the optima, so it leaves no row tight by chance.
        with LOCK:
            program = shared_program("clarabel", Shape(form.linear, 1, self.extras, form.cones))
            found = program.solve(np.eye(1 + self.extras)[0], matrix, rhs, math.inf)
        return np.zeros(self.extras) if found.point is None else found.point[1:] * units[count:]


def _units(powers: Floats) -> Floats:
    return np.maximum(powers, 1e-3 * powers[powers > 0].min(initial=1.0))
