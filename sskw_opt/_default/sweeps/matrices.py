"""Matrices shaped (d, d), or (d,) if they are diagonal."""

import numpy as np

from sskw_opt._core.arrays import Bools, Floats

_RIDGE = 1e-13  # of the diagonal; rounding hides any smaller eigenvalue


def times(vectors: Floats, matrix: Floats) -> Floats:
    """The product with a vector (d,), or with each row of (n, d)."""
    return vectors @ matrix if matrix.ndim == 2 else vectors * matrix


def form(vectors: Floats, matrix: Floats) -> Floats:
    """The quadratic form v'Mv."""
    return np.asarray((times(vectors, matrix) * vectors).sum(-1))


def diagonal(matrix: Floats) -> Floats:
    return matrix.diagonal() if matrix.ndim == 2 else matrix


def plus(matrix: Floats, entries: Floats) -> Floats:
    """With the entries added to the diagonal."""
    return matrix + (np.diag(entries) if matrix.ndim == 2 else entries)


def scaled(matrix: Floats, factors: Floats) -> Floats:
    """With rows and columns alike multiplied by the factors."""
    return matrix * (np.outer(factors, factors) if matrix.ndim == 2 else factors**2)


def sandwich(outer: Floats, matrix: Floats) -> Floats:
    """The diagonal of A M A'."""
    return form(outer, matrix) if outer.ndim == 2 else outer**2 * matrix


def inverse(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrix) if matrix.ndim == 2 else 1 / matrix, float)


def inverse_within(matrix: Floats, free: Bools) -> Floats:
    """The inverse of the free variables' block, with zeros for the others."""
    sizes = free / np.sqrt(diagonal(matrix))
    return scaled(inverse(plus(scaled(matrix, sizes), np.where(free, _RIDGE, 1.0))), sizes)


def inverse_root(matrix: Floats) -> Floats:
    """R with R'R = inv(M), for M positive definite; as near to diagonal as such a root can be."""
    if matrix.ndim == 1:
        return 1 / np.sqrt(matrix)
    sizes = 1 / np.sqrt(matrix.diagonal())
    values, axes = np.linalg.eigh(scaled(matrix, sizes))
    return (axes / np.sqrt(np.maximum(values, _RIDGE))) @ axes.T * sizes
