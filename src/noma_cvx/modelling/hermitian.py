"""Hermitian matrices as real vectors, such that the trace of a product is a dot product.

The first r² coordinates are those of the leading r by r block.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import accumulate, pairwise, starmap

import cvxpy as cp
import numpy as np

from noma_cvx.modelling.constraints.cones import Cone, Linear, SecondOrder, Semidefinite
from noma_cvx.support.frozen import Complexes, Floats


@cache
def basis(order: int) -> Complexes:
    """The matrix of each coordinate."""
    matrices, half = np.zeros((order**2, order, order), complex), math.sqrt(0.5)
    for i in range(order):
        matrices[i * i, i, i] = 1
        for j in range(i):
            at = i * i + 1 + 2 * j
            matrices[at : at + 2, i, j] = half, 1j * half
            matrices[at : at + 2, j, i] = half, -1j * half
    return matrices


def coordinates(matrices: Complexes) -> Floats:
    """Of each matrix in the last two axes."""
    order = matrices.shape[-1]
    flat = matrices.reshape(*matrices.shape[:-2], order**2)
    return (flat @ basis(order).reshape(order**2, -1).conj().T).real


def of_beams(beams: Complexes, orders: Iterable[int]) -> Floats:
    """The coordinates of each codeword's covariance, of these orders, one after another."""
    each = (beams[k, :n] @ beams[k, :n].conj().T for k, n in enumerate(orders))
    return np.hstack([np.zeros(0), *map(coordinates, each)])


def matrices(values: Floats) -> Complexes:
    """The inverse of `coordinates`."""
    order = math.isqrt(values.shape[-1])
    return (values @ basis(order).reshape(order**2, -1)).reshape(*values.shape[:-1], order, order)


def expression(values: cp.Expression) -> cp.Expression:
    """The matrix whose coordinates these are."""
    order = math.isqrt(values.size)
    flat, shape = basis(order).reshape(order**2, -1).T, (order, order)
    real, imaginary = (
        cp.reshape(part @ values, shape, order="C") for part in (flat.real, flat.imag)
    )
    return cp.hermitian_wrap(real + 1j * imaginary)


@cache
def cone(order: int) -> tuple[Cone, Floats]:
    """A cone and a map, which takes just the coordinates of semidefinite matrices into it.

    Up to order two the cone is a simpler one, on which solvers keep more digits. Beyond that it is
    a real matrix of twice the order.
    """
    if order == 1:
        return Linear(1), np.eye(1)
    if order == 2:
        root = math.sqrt(2)
        rows = [[1, 1, 0, 0], [1, -1, 0, 0], [0, 0, root, 0], [0, 0, 0, root]]
        return SecondOrder(4), np.array(rows)
    each, real = basis(order), Semidefinite(2 * order)
    doubled = np.block([[each.real, -each.imag], [each.imag, each.real]])
    return real, (doubled.reshape(order**2, -1) @ real.unfolding).T


def semidefinite(values: cp.Expression) -> cp.Constraint:
    """That their matrix is positive semidefinite."""
    inside, matrix = cone(math.isqrt(values.size))
    return inside.constraint(matrix @ values)


def slices(orders: Iterable[int]) -> list[slice]:
    """Where the coordinates of each matrix lie, if those of such orders follow one another."""
    return list(starmap(slice, pairwise(accumulate((n**2 for n in orders), initial=0))))
