"""The polynomial around the answer, on the widest neighbourhood that it fits.

The neighbourhoods are nested, and each is an ellipsoid with the second moments of its own rows.
One is accepted if it predicts the rows of every narrower one, each left out in turn, about as well
as that one does (after Lepski, Mammen and Spokoiny 1997).
"""

from dataclasses import dataclass

import numpy as np

from sskw_opt._core.arrays import Bools, Floats, Ints
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._explain.models import DRAWS, Band, HeldOut, Polynomial, Regression, label_repeats

_SHARES = (1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.06, 0.02)  # of the rows, in the neighbourhoods
_ROWS_A_VARIABLE = 12  # in the narrowest, at least
_FEWEST_ROWS = 30
_MOST_WORK = 7e9  # rows times squared terms; beyond it, only some of the rows are fitted
_MOST_TURNED = 40  # variables, beyond which the ellipsoid's axes are the variables
_THINNEST = 1e-6  # the least eigenvalue of the rows' correlations
_BULK = 0.97  # of the rows; the polynomial is too loose among the few beyond
_CHANCE = 1.65  # standard errors
_FADE = 1.5  # times the rows' own reach, at which the polynomial has no say left


@dataclass(frozen=True)
class Neighbourhood:
    members: Ints
    regression: Regression
    radius: float
    """The root mean square of the whitened offset that all but a few rows stay within."""
    reach: Floats
    """The largest offset of each variable."""


@dataclass(frozen=True)
class LocalModel:
    """As `GlobalModel`. With several outputs m, the function is the cost |m|^2 / 2."""

    frame: Frame
    centre: Floats
    moving: Bools
    """The variables of the polynomial. It speaks only where the others are as in the answer."""
    chosen: Neighbourhood
    outputs: Floats
    squared: bool
    rejected: int
    """The wider neighbourhoods that the polynomial did not fit. The first adds only stray rows."""

    @classmethod
    def of(
        cls, rows: Rows, outputs: Floats, frame: Frame, centre: Floats, squared: bool
    ) -> "LocalModel | None":
        """None if too few rows share the answer's categories."""
        offsets = frame.nearest(rows.points, centre) - centre
        off = frame.inactive(centre)
        alike = _alike(frame, centre, offsets, frame.categorical) & np.isfinite(outputs).all(1)
        members = np.flatnonzero(alike)
        moving = ~frame.categorical & ~off & (offsets[members] != 0).any(0)
        fewest = max(_ROWS_A_VARIABLE * int(moving.sum()), _FEWEST_ROWS)
        if not moving.any() or 2 * len(members) < fewest:
            return None
        offsets = offsets[:, moving]
        fitted: list[Neighbourhood] = []
        for inner, terms in _nested(offsets, members, fewest):
            inner = _affordable(inner, rows, terms)
            regression = Regression(terms, offsets[inner], outputs[inner], rows.select(inner))
            radius = float(np.quantile(_radii(terms, offsets[inner]), _BULK))
            fitted.append(Neighbourhood(inner, regression, radius, np.abs(offsets[inner]).max(0)))
        rejected = next(
            i
            for i, wide in enumerate(fitted)
            if all(_agrees(wide, narrow, offsets, outputs) for narrow in fitted[i + 1 :])
        )
        chosen = fitted[rejected]
        return cls(frame, centre, moving, chosen, outputs[chosen.members], squared, rejected)

    @property
    def covariance(self) -> Floats:
        """The second moments of the rows about the answer, for the moving variables."""
        matrix = self.chosen.regression.terms.matrix
        return matrix @ matrix.T

    @property
    def held_out(self) -> HeldOut:
        """Less what a seed adds to all its rows."""
        regression = self.chosen.regression
        values = regression.decorrelated(self.outputs - self.outputs.mean(0))
        errors = regression.decorrelated(regression.errors)
        return HeldOut(values.ravel(), errors.ravel(), regression.scores.ravel())

    def say(self, points: Floats) -> Floats:
        """The polynomial's weight: 1 among its rows, falling smoothly to 0 beyond them."""
        chosen = self.chosen
        offsets = self.frame.nearest(points, self.centre) - self.centre
        alike = _alike(self.frame, self.centre, offsets, ~self.moving)
        offsets = offsets[:, self.moving]
        radii = _radii(chosen.regression.terms, offsets) / chosen.radius
        distances = np.maximum(radii, (np.abs(offsets) / np.maximum(chosen.reach, 1e-150)).max(1))
        share = np.clip((_FADE - distances) / (_FADE - 1), 0, 1)
        return np.asarray(alike * share**2 * (3 - 2 * share))

    def vectors(self, points: Floats) -> Floats:
        return self.chosen.regression.mean(self._offsets(points))

    def deviations(self, points: Floats) -> Floats:
        """Draws of their errors, (m, q, draws). At the limit of the fit, bias is as large."""
        deviations = self.chosen.regression.deviations(self._offsets(points))
        return np.asarray(np.sqrt(2 if self.rejected else 1) * deviations)

    def mean(self, points: Floats) -> Floats:
        vectors = self.vectors(points)
        if not self.squared:
            return vectors[:, 0]
        excess = self.chosen.regression.variance(self._offsets(points))
        return np.asarray(np.maximum((vectors**2).sum(1) - excess, 0) / 2)

    def band(self, points: Floats) -> Band:
        mean = self.mean(points)
        se = np.hypot.reduce(self.draws(points) - mean[:, None], 1) / np.sqrt(DRAWS)
        return Band(mean, se, se)

    def draws(self, points: Floats) -> Floats:
        errors = self.deviations(points)
        if self.squared:
            squares = (errors**2).sum(1) / 2
            linear = np.einsum("mq,mqs->ms", self.vectors(points), errors)
            errors = (linear + squares - squares.mean(1, keepdims=True))[:, None]
        return self.mean(points)[:, None] + errors[:, 0]

    def _offsets(self, points: Floats) -> Floats:
        return (self.frame.nearest(points, self.centre) - self.centre)[:, self.moving]


def _alike(frame: Frame, centre: Floats, offsets: Floats, held: Bools) -> Bools:
    """Which points have the answer's active variables, and its values of those that are held."""
    off = frame.inactive(centre)
    same = ~(np.abs(offsets[:, held & ~off]) > 1e-12).any(1)
    if frame.conditions:
        same &= (frame.inactive(centre + offsets) == off).all(1)
    return np.asarray(same)


def _radii(terms: Polynomial, offsets: Floats) -> Floats:
    return np.asarray(np.sqrt((terms.whitened(offsets) ** 2).mean(1)))


def _nested(offsets: Floats, members: Ints, fewest: int) -> list[tuple[Ints, Polynomial]]:
    """The rows and the terms of each neighbourhood, from the widest."""
    labels = label_repeats(offsets[members])
    points = offsets[members[np.unique(labels, return_index=True)[1]]]
    kept = np.arange(len(points))
    nested = [(members, _terms(points))]
    for share in _SHARES[1:]:
        count = int(share * len(points))
        kept = kept[np.argsort(_radii(nested[-1][1], points[kept]), kind="stable")[:count]]
        if count < fewest or not points[kept].any(0).all():
            break
        nested.append((members[np.isin(labels, kept)], _terms(points[kept])))
    return nested


def _terms(offsets: Floats) -> Polynomial:
    widths = np.sqrt((offsets**2).mean(0))
    if len(widths) > _MOST_TURNED:
        return Polynomial(np.diag(widths))
    scaled = offsets / widths
    values, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    root = axes * np.sqrt(np.maximum(values, _THINNEST)) @ axes.T
    return Polynomial(widths[:, None] * root)


def _affordable(members: Ints, rows: Rows, terms: Polynomial) -> Ints:
    """The latest rows, since a run's last are its best placed."""
    return members[-int(_MOST_WORK / len(terms.family) ** 2) :]


def _agrees(wide: Neighbourhood, narrow: Neighbourhood, offsets: Floats, outputs: Floats) -> bool:
    """Whether the wide fit's squared errors exceed the narrow one's by less than chance would."""
    errors = outputs[narrow.members] - wide.regression.mean(offsets[narrow.members])
    _, own, wider = np.intersect1d(narrow.members, wide.members, True, True)
    errors[own] = wide.regression.errors[wider]
    both = [narrow.regression.decorrelated(each) for each in (errors, narrow.regression.errors)]
    unit = max(np.abs(both).max(), 1e-300)
    excess = ((both[0] / unit) ** 2 - (both[1] / unit) ** 2).sum(1)
    return bool(excess.mean() <= _CHANCE * excess.std() / np.sqrt(len(excess)))
