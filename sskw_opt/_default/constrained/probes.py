"""The points of a round under noisy constraints, and how wide its probes are."""

import numpy as np

from sskw_opt._core.arrays import Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._default.constrained.surface import Surface
from sskw_opt._default.local.program import ConstrainedStep

FIRST_WIDTH, NARROWEST, _WIDEST = 0.12, 1e-6, 0.25
"""In units of the frame."""
NARROW, _WIDEN, _LEAP = 0.7, 1.15, 1.6
"""Factors on the widths; one narrowing undoes two or three widenings."""
_WHOLE_STEP = 0.8  # an integer variable's least width, in steps
_LENGTHS = np.array([1.0, 1.0, 0.6])  # of pairs in turn; two lengths tell cubes from slopes
_PAIRS_A_SEED = 2  # in a paired run, where each seed also serves a repeated point
_MATTERS, _FAITHFUL = 0.02, 0.01  # the misfit's variance over that of the noise, and of the outputs
_BENT, _SIGNIFICANT = 0.5, 2.0  # a third derivative over the first two; standard errors
_SHAPING, _MOST_SHAPED = 0.1, 2.0  # the exponent towards equal curvature; its largest logarithm


def lay_out(
    sites: Floats,
    repeats: int,
    pairs: int,
    widths: Floats,
    paired: bool,
    rng: np.random.Generator,
) -> tuple[Floats, Ints]:
    """Repeats of the sites, then pairs around the last of them; and groups counted from 0."""
    offsets, moving = np.zeros((pairs, len(widths))), widths > 0
    if pairs:
        d = int(moving.sum())
        axes = np.linalg.qr(rng.standard_normal((-(-pairs // d), d, min(d, pairs))))[0]
        directions = np.sqrt(d) * axes.swapaxes(1, 2).reshape(-1, d)[:pairs]
        offsets[:, moving] = directions * np.resize(_LENGTHS, (pairs, 1)) * widths[moving]
    probes = sites[-1] + np.stack([offsets, -offsets], axis=1).reshape(-1, len(widths))
    pair = np.arange(pairs).repeat(2)
    groups = np.append(np.arange(repeats), pair // _PAIRS_A_SEED if paired else pair + repeats)
    return np.vstack([np.resize(sites, (repeats, len(widths))), probes]), groups


def limited(frame: Frame, widths: Floats, x: Floats) -> Floats:
    """An open variable may be probed as widely as it has travelled."""
    widest = _WIDEST * np.where(frame.closed, 1.0, np.maximum(2 * np.abs(x - 0.5), 1.0))
    return np.maximum(np.clip(widths, NARROWEST, widest), _WHOLE_STEP * frame.spacing(x))


def growth(surface: Surface, step: ConstrainedStep, mean: Floats, travelling: bool) -> Floats:
    """On each width: narrow if the polynomial of the Lagrangian fits badly, and otherwise widen.

    `mean` holds the outputs at the centre. A violated constraint counts, whatever its multiplier.
    """
    weights = np.append(1.0, np.maximum(step.multipliers, mean[1:] > 0))
    left = surface.residuals
    matters = weights**2 * left.misfit > _MATTERS * (weights**2 @ left.noise)
    factor = NARROW if (left.lacks_fit & matters).any() else _WIDEN
    if travelling and weights**2 @ left.misfit < _FAITHFUL * weights @ weights:
        factor = _LEAP
    cubes, errors = surface.cubes(weights)
    signal = weights @ np.abs(surface.slopes) + np.abs(np.diag(surface.curvature(weights)[0]))
    bent = np.abs(cubes) - _SIGNIFICANT * errors > _BENT * signal
    curvature = np.diag(step.curvature) if step.curvature.ndim > 1 else step.curvature
    logs = np.log(np.abs(cubes) + curvature)
    shape = np.exp(-_SHAPING * np.clip(logs - logs.mean(), -_MOST_SHAPED, _MOST_SHAPED))
    return np.asarray(np.where(bent, min(factor, NARROW), factor * shape))
