"""The parts of the local regression, on values whose answers are known."""

import numpy as np
import pytest

from sskw_opt._core.log import Rows
from sskw_opt._default.polynomial.design import FEWEST, Probes, pairs_within
from sskw_opt._default.polynomial.fit import Weighting, fit_locally
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.rescale import Bias, Zoom, saturates
from sskw_opt._default.polynomial.sample import Sample
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.wall import FailingRegion
from sskw_opt._statistics.noise import Noise
from sskw_opt._statistics.ridge import Ridge

CENTRE, STENCIL = np.zeros(3), Stencil.along_axes(np.full(3, 0.25))


def design(d=3, pairs=150, paired=False):
    offsets = Stencil.along_axes(np.full(d, 0.25)).draw(pairs, 0, np.random.default_rng(0))
    return Probes.around(np.zeros(d), np.zeros(d), offsets, paired, 1)


def rows_of(points, values, groups, se=np.nan):
    n = len(values)
    return Rows(np.arange(n), points, points, values, se + np.zeros(n), groups, np.empty((n, 0)))


def probed(fun, noise=0.0, paired=False, se=np.nan):
    plan, rng = design(paired=paired), np.random.default_rng(1)
    values = fun(plan.points) + noise * rng.normal(size=len(plan.points))
    values += paired * rng.normal(size=len(values))[plan.groups]
    return rows_of(plan.points, values, plan.groups, se)


def fit_to(rows, noise=0.0, paired=False):
    weighting = Weighting()
    for _ in range(4):
        sample = Sample.near(rows, CENTRE, STENCIL, 1.0 if paired else None, weighting.trust)
        fit = fit_locally(sample, STENCIL, weighting, Noise(noise, 30), 0, paired)
    return fit


def slope_of(fit):
    return STENCIL.inverse.T @ Quadratic.of(fit).slope * fit.unit


def quartic(z):
    return z @ [1, -2, 3] + 9 * (z**2).sum(1) + 5 * z[:, 1] ** 3 + z[:, 2] ** 4


@pytest.mark.parametrize("paired", [False, True])
def test_the_slope_of_a_quartic_polynomial_is_found(paired):
    fit = fit_to(probed(quartic, paired=paired), paired=paired)
    np.testing.assert_allclose(slope_of(fit), [1, -2, 3], rtol=0.01)


@pytest.mark.parametrize("paired", [False, True])
def test_the_order_of_the_rows_does_not_matter_and_some_may_be_missing(paired):
    rows = probed(quartic, 0.01, paired)
    order = np.random.default_rng(2).permutation(len(rows))
    shuffled = rows_of(rows.points[order], rows.values[order], rows.groups[order])
    whole, same = (slope_of(fit_to(each, 0.01, paired)) for each in (rows, shuffled))
    np.testing.assert_allclose(same, whole, rtol=1e-6)
    fewer = fit_to(shuffled.select(slice(200)), 0.01, paired)
    np.testing.assert_allclose(slope_of(fewer), [1, -2, 3], atol=0.05)


def test_known_standard_errors_weight_the_values():
    se = np.where(design().groups % 4, 1.0, 0.001)
    fit = fit_to(probed(lambda z: z @ [1, -2, 3], se, se=se))
    np.testing.assert_allclose(slope_of(fit), [1, -2, 3], atol=0.01)


def test_a_repeated_design_is_merged_into_its_means():
    plan, rng = design(), np.random.default_rng(0)
    values = rng.normal(size=(20, len(plan.points)))
    groups = (plan.groups + 1000 * np.arange(20)[:, None]).ravel()
    rows = rows_of(np.tile(plan.points, (20, 1)), values.ravel(), groups)
    sample = Sample.near(rows, CENTRE, STENCIL, None)
    assert sample.counts.sum() == values.size
    np.testing.assert_allclose(sample.values[1:], values.mean(0)[-300:])


def test_equal_values_give_no_fit():
    assert fit_to(probed(lambda z: np.full(len(z), 7.0))) is None


@pytest.mark.parametrize(
    ("fun", "biased"),
    [(lambda z: (z**2).sum(1), False), (lambda z: np.maximum(3 * z, -z).sum(1), True)],
)
def test_bias_shows_at_a_kink_and_not_in_a_bowl(fun, biased):
    fit = fit_to(probed(lambda z: fun(z + 0.1), 0.01), 0.01)
    assert Bias.of(fit, Quadratic.of(fit), kink=0.0).significant == biased


@pytest.mark.parametrize(("steepness", "expected"), [(20, True), (0.5, False)])
def test_probes_beyond_a_well_saturate(steepness, expected):
    def well(z):
        return -np.exp(-steepness * (z**2).sum(1))

    near, far = probed(well), np.random.default_rng(0).choice([-1.0, 1.0], (40, 3))
    rows = rows_of(far, well(far), np.arange(40))
    assert saturates(rows, CENTRE, fit_to(near), 0.01, paired=False) == expected


def test_the_score_of_a_span_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    table, y = rng.normal(size=(5, 40)), rng.normal(size=40)
    ridge = Ridge.solve(table @ table.T, table @ y, np.array([0, 0, 0, 50.0, 50.0]))
    small, full = (np.linalg.lstsq(table[:k].T, y, rcond=None)[1][0] for k in (3, 5))
    assert ridge.score(slice(3, 5), 1.0) == pytest.approx((small - full - 2) / 2, abs=1e-4)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("d", [1, 2, 7])
def test_a_round_never_exceeds_its_points(d, paired):
    for points in [*range(FEWEST[paired], 40), 125, 126, 1200]:
        pairs = pairs_within(points, d, paired)
        assert pairs >= 1
        assert points - 3 <= len(design(d, pairs, paired).points) <= points


@pytest.mark.parametrize("anywhere", [0, 0.1])
def test_a_wall_stands_where_failures_begin(anywhere):
    chance = np.random.default_rng(0).random(306) < anywhere
    rows = probed(lambda z: np.where((z[:, 0] > 0.15) | chance, np.nan, 0.0))
    region = FailingRegion.fit(rows, CENTRE, STENCIL)
    wall, _ = region.tangent(np.array([-1.0, 0, 0]))
    np.testing.assert_allclose(wall.normal, [1, 0, 0], atol=0.1)
    assert 0.3 < wall.room < 0.6
    assert region.safe(np.array([0.3, 0, 0]))[0] < 0.15


def test_a_round_wall_adds_its_curvature():
    rows = probed(lambda z: np.where(((z + [0.2, 0, 0]) ** 2).sum(1) > 0.3**2, np.nan, 0.0))  # noqa: RUF005
    _, bend = FailingRegion.fit(rows, CENTRE, STENCIL).tangent(np.array([-1.0, 0, 0]))
    np.testing.assert_allclose(np.linalg.eigvalsh(bend), [0, 0.25 / 0.3, 0.25 / 0.3], atol=0.3)


def test_failures_that_strike_anywhere_make_no_wall():
    anywhere = np.random.default_rng(0).random(306) < 0.3
    rows = probed(lambda z: np.where(anywhere, np.nan, 0.0))
    assert FailingRegion.fit(rows, CENTRE, STENCIL) is None


@pytest.mark.parametrize(("power", "kink"), [(2, 0), (1, 1), (4, 0)])
def test_zooming_in_tells_a_kink(power, kink):
    zoom = Zoom()
    for size in 0.75 ** np.arange(6):
        zoom.observe(size**power)
        zoom.expect(0.75**2)
    assert zoom.kink == pytest.approx(kink, abs=1e-9)
