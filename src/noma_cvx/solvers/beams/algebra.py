"""The linear algebra that the kernels for beams share. Each inner loop runs along a row."""

from typing import Any

from numpy.typing import NDArray

from noma_cvx.solvers.compiled.jit import inner
from noma_cvx.support.frozen import Complexes, Floats


@inner
def squared(value: complex) -> float:
    """The squared magnitude."""
    return value.real * value.real + value.imag * value.imag


@inner
def eliminate(system: NDArray[Any], width: int) -> bool:
    """Turn [A | B] into [· | A⁻¹B], unless a pivot is not positive.

    A definite matrix needs no exchange of rows, and nor does that of feasible SINR targets.
    """
    n = len(system)
    for i in range(n):
        if not system[i, i].real > 0:
            return False
        unit, pivot = 1 / system[i, i].real, system[i, i + 1 : width]
        for j in range(len(pivot)):
            pivot[j] *= unit
        for other in range(n):
            if other != i:
                factor, row = system[other, i], system[other, i + 1 : width]
                for j in range(len(pivot)):
                    row[j] -= factor * pivot[j]
    return True


@inner
def covariance(system: Complexes, h: Complexes, loads: Floats, ridge: float) -> None:
    """Write ridge · I + Σ load · hhᴴ into the first columns. The rows of `h` are the users."""
    users, n = h.shape
    for i in range(n):
        for j in range(n):
            system[i, j] = ridge if i == j else 0.0
        for k in range(users):
            if loads[k]:
                factor = loads[k] * h[k, i]
                for j in range(n):
                    system[i, j] += factor * h[k, j].conjugate()


@inner
def hear(heard: Complexes, h: Complexes, beams: Complexes) -> None:
    """Users by beams: the amplitudes hᴴw. The beams are columns."""
    for k in range(len(h)):
        for j in range(beams.shape[1]):
            heard[k, j] = 0.0
        for i in range(len(beams)):
            factor = h[k, i].conjugate()
            for j in range(beams.shape[1]):
                heard[k, j] += factor * beams[i, j]
