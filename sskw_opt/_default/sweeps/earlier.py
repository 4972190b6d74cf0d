"""A start from earlier data: the minimum of one quadratic through all of it, if that fits well."""

import numpy as np

from sskw_opt._core.arrays import Floats
from sskw_opt._default.evidence import Evidence
from sskw_opt._default.local.step import newton_step
from sskw_opt._default.local.strategy import LocalModel

_ROWS_A_TERM = 1.5  # the fewest; with fewer the coupling is left out, or else the whole fit
_MOST_TERMS, _MOST_ROWS = 1500, 5000  # a fit then takes about a second
_UNEXPLAINED = 0.3  # the largest share of the values' variance
_FLATTEST = 0.02  # of the largest curvature; flatter or concave directions count as this


def fitted_start(x: Floats, evidence: Evidence) -> Floats:
    """That minimum, within one deviation of the data on average; x if there is no such fit."""
    rows, d = evidence.rows(max(evidence.total - _MOST_ROWS, 0)), len(x)
    rows = rows.select((rows.groups < 0) & ~np.isnan(rows.values))
    most = min(len(rows) / _ROWS_A_TERM, _MOST_TERMS)
    if most < 2 * d + 1 or not (np.ptp(rows.values) and np.ptp(rows.points, axis=0).all()):
        return x
    one, other = np.triu_indices(d) if (d + 1) * (d + 2) / 2 <= most else np.diag_indices(d)
    centre, widths = rows.points.mean(0), rows.points.std(0)
    u, values = (
        (rows.points - centre) / widths,
        (rows.values - rows.values[0]) / np.ptp(rows.values),
    )
    table = np.column_stack([np.ones(len(u)), u, u[:, one] * u[:, other]])
    terms, _, rank, _ = np.linalg.lstsq(table, values, rcond=None)
    if ((values - table @ terms) ** 2).sum() / (len(u) - rank) > _UNEXPLAINED * values.var():
        return x
    upper = np.zeros((d, d))
    upper[one, other] = terms[d + 1 :]
    curvatures, axes = np.linalg.eigh(upper + upper.T)
    if curvatures[-1] <= 0:
        return x
    hessian = axes * np.maximum(curvatures, _FLATTEST * curvatures[-1]) @ axes.T
    stencil, inverse = np.diag(widths), np.diag(1 / widths)
    model = LocalModel(centre, stencil, inverse, terms[1 : d + 1], hessian, 0 * hessian)
    return newton_step(model, evidence.frame).x
