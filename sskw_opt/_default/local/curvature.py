"""A positive definite curvature for the step, from one that was fitted or that constraints bend.

Only the curvature along the binding constraints decides where the minimum lies. Across them it may
have any sign, so it is made positive on their null space Z alone, and the two parts are uncoupled.
"""

import numpy as np
from scipy.linalg import eigh

from sskw_opt._core.arrays import Floats
from sskw_opt._default.local.strategy import LocalModel

DEPENDENT = 1e-8
"""A relative singular value below which binding rows repeat each other."""
_LEAST_KEPT = 0.2  # of the model's own curvature, where a constraint bends the other way
_LEAST_SURE = 0.2  # of its error: what error bars assume of a curvature that may be zero
_CONDITION = 1e14  # about the most that `eigh` resolves


def spectrum(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of a matrix that is positive definite but for rounding."""
    values, axes = np.linalg.eigh(matrix)
    return np.maximum(values, values[-1] / _CONDITION), axes


def split(rows: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the null space of the rows, and its complement."""
    lengths = np.linalg.norm(rows, axis=1)
    _, singular, axes = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None])
    rank = int((singular > DEPENDENT).sum())
    return axes[rank:].T, axes[:rank].T


def floored(fitted: Floats, error: Floats) -> tuple[Floats, Floats]:
    """The curvature for a step, no less than its error; and a lower one, for error bars."""
    values, axes = spectrum(error)
    root = axes * np.sqrt(values)
    ratios, turn = eigh((axes / np.sqrt(values)).T @ fitted @ (axes / np.sqrt(values)))
    root = root @ turn
    sure = np.maximum(ratios, 1.0) ** 2 - 1
    high = np.maximum(np.abs(ratios), 1.0)
    low = np.sqrt(np.maximum(sure, _LEAST_SURE**2))
    return root * high @ root.T, root * low @ root.T


def lagrangian(model: LocalModel, bending: Floats, binding: Floats) -> tuple[Floats, Floats]:
    """As `floored`, given what the constraints add and their binding rows, both in the frame."""
    own = model.curvature
    stencil = model.stencil
    least = own if model.least_curvature is None else model.least_curvature
    if not model.dense:
        added = bending * stencil**2
        return np.maximum(own + added, _LEAST_KEPT * own), np.maximum(
            least + added, _LEAST_KEPT * least
        )
    fitted = own
    error = _LEAST_KEPT * own
    if model.fitted is not None:
        assert model.curvature_error is not None
        fitted = model.fitted
        error = model.curvature_error
    elif not bending.any():
        return own, least
    along, across = split(binding @ stencil)
    if not along.size:
        return own, least
    total = fitted + stencil.T @ bending @ stencil
    high, low = floored(along.T @ total @ along, along.T @ error @ along)
    rest = across @ (across.T @ own @ across) @ across.T
    return along @ high @ along.T + rest, along @ low @ along.T + rest
