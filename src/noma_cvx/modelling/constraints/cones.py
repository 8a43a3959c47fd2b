"""The cones of CVXPY's canonical form, and the half-spaces that surely contain them."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np

from noma_cvx.support.frozen import Floats

_EPS = float(np.finfo(float).eps)


class Cone(ABC):
    """A closed convex cone of vectors s."""

    @property
    @abstractmethod
    def centre(self) -> Floats:
        """A point well inside."""

    @abstractmethod
    def constraint(self, s: cp.Expression) -> cp.Constraint:
        """That `s` lies in the cone."""

    @abstractmethod
    def for_clarabel(self) -> Any:
        """The same cone, for a call that does not pass through CVXPY."""

    @abstractmethod
    def slack(self, s: Floats) -> float:
        """At least zero just where `s` lies in the cone."""

    @abstractmethod
    def supports(self, dual: Floats) -> list[Floats]:
        """Vectors y with y @ s ≥ 0 all over the cone, beyond rounding, whatever `dual` is.

        Some follow `dual`. The others box the cone in, so that its last digits do not matter.
        """


@dataclass(frozen=True)
class Linear(Cone):
    """Every entry is at least zero, or just zero."""

    size: int
    is_zero: bool = False

    @property
    def centre(self) -> Floats:
        return np.full(self.size, 1.0 - self.is_zero)

    def constraint(self, s: cp.Expression) -> cp.Constraint:
        return s == 0 if self.is_zero else s >= 0

    def for_clarabel(self) -> Any:
        return (clarabel.ZeroConeT if self.is_zero else clarabel.NonnegativeConeT)(self.size)

    def slack(self, s: Floats) -> float:
        return float((-np.abs(s) if self.is_zero else s).min())

    def supports(self, dual: Floats) -> list[Floats]:
        return [*np.eye(self.size), *-np.eye(self.size)[: self.size * self.is_zero]]


@dataclass(frozen=True)
class SecondOrder(Cone):
    """s₀ ≥ ‖s₁, s₂, …‖."""

    size: int

    @property
    def centre(self) -> Floats:
        return np.eye(self.size)[0]

    def constraint(self, s: cp.Expression) -> cp.Constraint:
        return cp.SOC(s[0], s[1:])

    def for_clarabel(self) -> Any:
        return clarabel.SecondOrderConeT(self.size)

    def slack(self, s: Floats) -> float:
        return float(s[0] - math.hypot(*s[1:]))

    def supports(self, dual: Floats) -> list[Floats]:
        box = [self.centre + sign * axis for axis in np.eye(self.size)[1:] for sign in (1, -1)]
        return [*box, np.append(math.hypot(*dual[1:]) * (1 + 4 * _EPS), dual[1:])]


@dataclass(frozen=True)
class Semidefinite(Cone):
    """s holds a matrix's upper triangle by columns, with √2 times the entries off its diagonal."""

    order: int

    @property
    def centre(self) -> Floats:
        return np.eye(self.order).ravel() @ self.unfolding

    @property
    def unfolding(self) -> Floats:
        """From s to all the matrix's entries. Its transpose goes back."""
        i, j = np.tril_indices(self.order)
        unfolding, k = np.zeros((self.order, self.order, len(i))), np.arange(len(i))
        unfolding[i, j, k] = unfolding[j, i, k] = np.where(i == j, 1.0, math.sqrt(0.5))
        return unfolding.reshape(-1, len(i))

    def constraint(self, s: cp.Expression) -> cp.Constraint:
        return cp.reshape(self.unfolding @ s, (self.order, self.order), order="C") >> 0

    def for_clarabel(self) -> Any:
        return clarabel.PSDTriangleConeT(self.order)

    def slack(self, s: Floats) -> float:
        return float(np.linalg.eigvalsh((self.unfolding @ s).reshape(self.order, -1))[0])

    def supports(self, dual: Floats) -> list[Floats]:
        unfolding, axes = self.unfolding, np.eye(self.order)
        pairs = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
        own = np.linalg.eigh((unfolding @ dual).reshape(self.order, -1))[1].T
        squares = (np.outer(v, v) + np.diag(8 * self.order * _EPS * v**2) for v in (*pairs, *own))
        return [square.ravel() @ unfolding for square in (*map(np.diag, axes), *squares)]


@dataclass(frozen=True)
class Exponential(Cone):
    """s₁ exp(s₀ / s₁) ≤ s₂, with s₁ ≥ 0."""

    @property
    def centre(self) -> Floats:
        return np.array([-1.0, 1.0, 1.0])

    def constraint(self, s: cp.Expression) -> cp.Constraint:
        return cp.ExpCone(s[0], s[1], s[2])

    def for_clarabel(self) -> Any:
        return clarabel.ExponentialConeT()

    def slack(self, s: Floats) -> float:
        x, y, z = s
        if y > 0 and z > 0:
            return float(y * (math.log(z) - math.log(y)) - x)
        return float(min(-x, y, z) if y <= 0 else z - y * math.exp(min(x / y, 700)))

    def supports(self, dual: Floats) -> list[Floats]:
        box = [np.array(y) for y in ([0.0, 1, 0], [0.0, 0, 1], [-1.0, -1, 1])]
        u, _, w = dual
        if not (u < 0 < w and 1e-300 < w / -u < 1e300):
            return box
        log = math.log(w / -u)
        return [*box, np.array([u, u * (1 + log - 8 * _EPS * (1 + abs(log))), w])]


@dataclass(frozen=True)
class Power(Cone):
    """The product of all the other entries, raised to `exponents`, is at least |the last|."""

    exponents: tuple[float, ...]

    @property
    def centre(self) -> Floats:
        return np.append(np.ones(len(self.exponents)), 0.0)

    def constraint(self, s: cp.Expression) -> cp.Constraint:
        if len(self.exponents) == 2:
            return cp.PowCone3D(s[0], s[1], s[2], self.exponents[0])
        return cp.PowConeND(s[:-1], s[-1], np.array(self.exponents))

    def for_clarabel(self) -> Any:
        if len(self.exponents) == 2:
            return clarabel.PowerConeT(self.exponents[0])
        return clarabel.GenPowerConeT(list(self.exponents), 1)

    def slack(self, s: Floats) -> float:
        mean = np.prod(s[:-1] ** np.array(self.exponents)) if s[:-1].min() >= 0 else s[:-1].min()
        return float(mean - abs(s[-1]))

    def supports(self, dual: Floats) -> list[Floats]:
        exponents, weights = np.array(self.exponents), np.maximum(dual[:-1], 0)
        most = np.prod((weights / exponents) ** exponents) * (1 - 1e-12)
        box = [np.append(exponents, sign * (1 - 1e-12)) for sign in (1, -1)]
        return [*np.eye(len(dual))[:-1], *box, np.append(weights, math.copysign(most, dual[-1]))]
