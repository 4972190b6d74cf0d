"""The parts of the local fit, on values whose answers are known."""

import numpy as np
import pytest

from sskw_opt._core.archive import Archive
from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._default.polynomial.fence import Fence, fails_outwards
from sskw_opt._default.polynomial.fit import fit_locally
from sskw_opt._default.polynomial.nearby import Nearby
from sskw_opt._default.polynomial.probes import FEWEST, Probes, pairs_within
from sskw_opt._default.polynomial.quadratic import Quadratic
from sskw_opt._default.polynomial.rescale import Bias
from sskw_opt._default.polynomial.ridge import Prior, Ridge
from sskw_opt._default.polynomial.stencil import Stencil
from sskw_opt._default.polynomial.step import Step
from sskw_opt._default.polynomial.system import Lessons
from sskw_opt._default.polynomial.terms import Monomials
from sskw_opt._default.polynomial.window import Window
from sskw_opt._default.polynomial.zoom import Zoom


def unit_frame(d):
    return Frame.around(Domain(np.zeros(d), np.ones(d), np.zeros(d, bool), np.zeros(d, bool)), None)


def probe(d=3, pairs=150, paired=False):
    stencil, centre = Stencil.first(np.zeros(d)), np.full(d, 0.5)
    offsets = stencil.draw(pairs, 0, np.random.default_rng(0))
    probes = Probes.lay_out(unit_frame(d), centre, centre, offsets, paired, 1)
    return probes, Nearby.find(probes.points, centre, stencil), stencil


def fit_to(fun, noise=0.0, paired=False):
    probes, near, stencil = probe(paired=paired)
    rng = np.random.default_rng(1)
    values = fun(probes.points - 0.5) + noise * rng.normal(size=len(probes.points))
    values += paired * rng.normal(size=len(values))[probes.groups]
    window, lessons = (
        Window.of(Archive(probes.points, values, probes.groups)),
        Lessons(Prior.first(3)),
    )
    return [fit_locally(window, near, stencil, lessons, noise, paired) for _ in range(4)][-1]


@pytest.mark.parametrize("paired", [False, True])
def test_the_slope_of_a_quartic_polynomial_is_found(paired):
    def fun(z):
        return z @ [1, -2, 3] + 9 * (z**2).sum(1) + 5 * z[:, 0] ** 2 * z[:, 1] + z[:, 2] ** 4

    fit = fit_to(fun, paired=paired)
    slope = fit.stencil.inverse.T @ Quadratic.of(fit).slope * fit.unit
    np.testing.assert_allclose(slope, [1, -2, 3], rtol=0.01)


def test_equal_values_give_no_fit():
    assert fit_to(lambda z: np.full(len(z), 7.0)) is None


@pytest.mark.parametrize(
    ("fun", "biased"),
    [(lambda z: (z**2).sum(1), False), (lambda z: np.maximum(3 * z, -z).sum(1), True)],
)
def test_bias_shows_at_a_kink_and_not_in_a_bowl(fun, biased):
    fit = fit_to(lambda z: fun(z + 0.1), noise=0.01)
    assert Bias.of(fit, Quadratic.of(fit), kink=0.0).significant == biased


def test_a_step_reaches_a_near_minimum_and_stops_short_of_a_far_one():
    def step_towards(best):
        fit = fit_to(lambda z: ((z - best) ** 2).sum(1))
        step = Step(unit_frame(3), np.full(3, 0.5), fit, Quadratic.of(fit), None)
        return step.target() - 0.5

    np.testing.assert_allclose(step_towards(0.1), 0.1, rtol=0.01)
    np.testing.assert_allclose(step_towards(5.0), 0.21, atol=0.04)


def test_lifting_a_penalty_tests_the_terms_as_least_squares_would():
    rng = np.random.default_rng(0)
    table, y = rng.normal(size=(5, 40)), rng.normal(size=40)
    ridge = Ridge.solve(table @ table.T, table @ y, np.array([0, 0, 0, 50.0, 50.0]))
    small, full = (np.linalg.lstsq(table[:k].T, y, rcond=None)[1][0] for k in (3, 5))
    assert ridge.unshrunk(slice(3, 5), 1.0)[0] == pytest.approx((small - full - 2) / 2, abs=1e-4)


def test_mean_hessian_of_quartics():
    quartics = Monomials.of(2, 4)  # x**4, x**3 y, x**2 y**2, x y**3, y**4
    hessian = quartics.mean_hessian(np.array([1, 1, 1, 0, 0]) / quartics.scale)
    np.testing.assert_allclose(hessian, [[14, 3], [3, 2]])


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("d", [1, 2, 7])
def test_a_round_never_exceeds_its_points(d, paired):
    for points in [*range(FEWEST[paired], 40), 125, 126, 1200]:
        pairs = pairs_within(points, d, paired)
        assert pairs >= 1
        assert points - 3 <= len(probe(d, pairs, paired)[0].points) <= points


def test_a_fence_stands_where_failures_begin():
    _, near, _ = probe()
    fence = Fence.fit(near, near.u[0] > 1)
    np.testing.assert_allclose(fence.normal, [1, 0, 0], atol=0.1)
    assert 0.3 < fence.room < 1


def test_failures_that_strike_anywhere_make_no_fence():
    _, near, _ = probe()
    anywhere = np.random.default_rng(0).random(len(near.rows)) < 0.3
    assert Fence.fit(near, anywhere) is None
    assert not fails_outwards(near, anywhere)
    assert fails_outwards(near, near.radius > 0.5)


@pytest.mark.parametrize(("power", "kink"), [(2, 0), (1, 1), (4, 0)])
def test_zooming_in_tells_a_kink(power, kink):
    zoom = Zoom()
    for size in 0.75 ** np.arange(6):
        zoom.observe(size**power)
        zoom.expect(0.75**2)
    assert zoom.kink == pytest.approx(kink, abs=1e-9)
