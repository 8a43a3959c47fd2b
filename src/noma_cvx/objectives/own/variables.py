"""The CVXPY variables behind a block's expressions."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from noma_cvx.errors import InputError, as_unknown_name

_WORDS = {"rates": "rate", "watts": "power", "total": "total_power", "entries": "covariance"}


class BlockVariable(cp.Variable):  # type: ignore[misc]
    """It means nothing without its block's rows, so it refuses an answer that had none."""

    def __init__(self, block: Any, kind: str, size: int) -> None:
        word, *carrier = kind.split()  # the number of a carrier may follow
        super().__init__(
            size, name="".join(f"carriers[{n}]." for n in carrier) + _WORDS.get(word, word)
        )
        self.block, self.kind = block, kind

    def is_nonneg(self) -> bool:
        return not self.kind.startswith("entries")

    def require_rows(self, constraints: list[Any]) -> None:
        """Refuse constraints that lack those of its block, or that it is no part of."""
        own, given = vars(self.block).get("constraints"), set(map(id, constraints))
        if not (own and given.issuperset(map(id, own))):
            raise InputError(
                f"block.{self.name()}: it is used, but its block is not among the constraints. "
                "List the block in an nc.Problem, or all of block.constraints in a cp.Problem "
                "that is solved without qcp=True."
            )
        if not any(self is each for constraint in own for each in constraint.variables()):
            raise InputError(
                f"block.{self.name()}: the block's convex constraints do not cover it. "
                "List the block itself in an nc.Problem."
            )

    def save_value(self, value: Any, *more: Any, **options: Any) -> None:
        # CVXPY has no hook that sees a whole problem, but each solve ends with this call from it.
        frame = inspect.currentframe()
        caller = frame and frame.f_back and frame.f_back.f_locals.get("self")
        if isinstance(caller, cp.Problem):
            self.require_rows(caller.constraints)
            self.block._outcome = None
        super().save_value(value, *more, **options)


class Named(Mapping[str, cp.Expression]):
    """Sums of a variable's entries, by name. `marks` says which entries a name means."""

    def __init__(
        self, variable: cp.Variable, names: list[str], marks: Callable[[str], Any]
    ) -> None:
        self._variable, self._names, self._marks = variable, names, marks

    def __getitem__(self, name: str) -> cp.Expression:
        with as_unknown_name():
            marks = np.isin(np.arange(self._variable.size), self._marks(str(name)))
        return marks.astype(float) @ self._variable

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
