"""The parts of the surrogate, each against an independent calculation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._default.scout.bowl import Bowl, Sample
from sskw_opt._default.scout.kernel import Hyper, Kernel, prior
from sskw_opt._default.scout.response import Response
from sskw_opt._default.scout.shape import Shape
from sskw_opt._statistics.designs import latin_hypercube, place


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_design_gives_each_whole_number_an_equal_share(rng):
    domain = Domain(np.zeros(2), np.array([3.0, 1.0]), np.array([True, False]), np.zeros(2, bool))
    frame = Frame.around(domain, None)
    points = frame.leave(place(frame, latin_hypercube(40, 2, rng)))
    assert np.bincount(points[:, 0].astype(int)).tolist() == [10] * 4
    assert sorted((40 * points[:, 1]).astype(int)) == list(range(40))


def test_the_kernel_knows_its_diagonal_and_its_derivatives(rng):
    categorical, points = np.array([False, False, True]), rng.random((6, 3))
    points[:, 2] = points[:, 2] > 0.5
    logs = prior(3, 0.5)[0] + 0.3 * rng.standard_normal(len(Hyper) + 3)
    shared = np.kron(np.eye(2), np.ones((3, 3)))

    def covariance(logs, slopes=None):
        kernel = Kernel(np.exp(logs), categorical)
        signal = kernel(points, points, slopes)
        return (signal + kernel.seeded(points, shared, points[0], slopes)).ravel()

    slopes = {}
    covariance(logs, slopes)
    for index, column in enumerate(approx_fprime(logs, covariance, 1e-7).T):
        assert_allclose(np.ravel(slopes.get(index, 0.0 * shared)), column, atol=1e-6)
    kernel = Kernel(np.exp(logs), categorical)
    assert_allclose(kernel.variance(points), kernel(points, points).diagonal())


def test_damping_keeps_the_order_and_can_be_undone(rng):
    values = np.sort(rng.lognormal(0, 1.5, 30))
    response = Response.of(values, knee=1.0)
    damped, nudged = response.damp(2.0), response.damp(2.0 * np.exp(1e-6))
    assert (np.diff(damped.scores) > 0).all()
    assert_allclose([damped.value(score) for score in damped.scores], values)
    assert_allclose((nudged.scores - damped.scores) / 1e-6, damped.slope, atol=1e-5)
    assert (nudged.log_jacobian - damped.log_jacobian) / 1e-6 == pytest.approx(
        damped.jacobian_slope, abs=1e-4
    )


def test_values_off_the_scale_count_as_failures():
    response = Response.of(np.array([1.0, 2, 3, 4, 1e30, np.nan]), knee=2.0)
    assert response.lost.tolist() == [False] * 4 + [True] * 2
    assert response.heights[-1] == response.heights[-2] == response.heights[3]


def test_the_shape_knows_its_derivatives(rng):
    points, start = rng.random((7, 3)), Bowl.around(rng.random(3)).parameters
    parameters = start + 0.2 * rng.standard_normal(len(start))
    numeric = approx_fprime(parameters, lambda p: Shape.of(p, 3).heights(points), 1e-7)
    assert_allclose(Shape.of(parameters, 3).jacobian(points), numeric, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_the_bowl_finds_the_centre_of_pointed_and_flat_basins(rng, power):
    points, centre = rng.random((120, 2)), np.array([0.35, 0.6])
    values = ((points - centre) ** 2).sum(1) ** power
    sample = Sample(points, values / values.std() + rng.normal(0, 0.05, 120), np.full(120, 0.05**2))
    bowl = Bowl.around(np.full(2, 0.5)).refit(sample).refit(sample)
    assert_allclose(bowl.shape.centre, centre, atol=0.02)
