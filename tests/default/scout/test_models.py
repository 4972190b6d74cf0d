"""The parts of the surrogate, each against an independent calculation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from sskw_opt._core.domain import Domain
from sskw_opt._core.frame import Frame
from sskw_opt._core.log import Rows
from sskw_opt._default.scout.bowl import BasinData, Bowl
from sskw_opt._default.scout.kernel import Basis, Kernel
from sskw_opt._default.scout.prior import Hyper, prior
from sskw_opt._default.scout.process import Data, Process
from sskw_opt._default.scout.response import Response, Warp
from sskw_opt._default.scout.shape import Shape
from sskw_opt._default.scout.sites import Sites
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


def mixed_frame():
    """A number, an angle, and one of three categories."""
    whole, periodic = np.array([False, False, True]), np.array([False, True, False])
    domain = Domain(np.zeros(3), np.array([1.0, 1, 2]), whole, np.zeros(3, bool), periodic)
    return replace(Frame.around(domain, None), categorical=whole)


def plain_frame(d):
    return Frame.around(Domain(np.zeros(d), np.ones(d), *np.zeros((2, d), bool)), None)


def rows_of(points, values, se=np.nan, groups=-1):
    n, points, values = len(values), np.asarray(points, float), np.asarray(values, float)
    se, groups = np.broadcast_to(se, n), np.broadcast_to(groups, n)
    return Rows(np.arange(n), points, points, values, se, groups, np.empty((n, 0)))


def sites_of(rows, paired=False, most=100):
    d = rows.points.shape[1]
    return Sites.of(rows, plain_frame(d), paired, most, np.ones(d))


@pytest.fixture
def process(rng):
    frame = mixed_frame()
    points, values = frame.snap(rng.random((25, 3))), rng.lognormal(size=25)
    values[3] = np.nan
    sites = Sites.of(
        rows_of(points, values, groups=np.arange(25) // 4), frame, True, 99, np.ones(3)
    )
    data = Data.of(Basis(frame), sites, 1.0, points[0], 0.5)
    return Process(data, prior(3, 0.5)[0] + 0.3 * rng.standard_normal(len(Hyper) + 3))


def test_the_evidence_knows_its_gradient(process):
    numeric = approx_fprime(process.logs, lambda logs: Process(process.data, logs).evidence, 1e-6)
    assert_allclose(process.slope()[0], numeric, atol=1e-4)


def test_the_kernel_knows_its_diagonal_and_wraps_angles(process):
    kernel, inputs, points = process.kernel, process.data.inputs, process.data.sites.points
    assert_allclose(kernel.variance(inputs), kernel(inputs, inputs).diagonal())
    assert_allclose(process.mean(points + np.array([0, 1, 0])), process.mean(points), atol=1e-5)


def test_the_cosines_add_up_to_a_matern_curve():
    logs = np.full(len(Hyper) + 1, -50.0)
    logs[[Hyper.CURVES, Hyper.CURVES_RATE, -1]] = 0, np.log(200), 0
    basis, x = Basis(plain_frame(1)), np.linspace(0.5, 0.9, 9)[:, None]
    row, r = Kernel(basis, logs)(basis(x[:1]), basis(x))[0], np.sqrt(200) * (x[:, 0] - 0.5)
    assert_allclose(row - row[0], (1 + r + r**2 / 3) * np.exp(-r) - 1, atol=0.01)


def test_the_warp_keeps_the_order_and_can_be_undone(rng):
    values = np.sort(rng.lognormal(0, 1.5, 30))
    warp = Warp(Response.of(values, knee=1.0), 2.0)
    assert (np.diff(warp.scores) > 0).all()
    assert_allclose([warp.value(score) for score in warp.scores], values)


def test_repeats_are_merged_by_point_and_weighted_by_their_errors():
    points, nan = [[0.1], [0.5], [0.1], [0.9], [0.5], [0.1]], np.nan
    sites = sites_of(rows_of(points, [1, 10, 3, nan, 20, nan], [nan, 1, nan, nan, 2, nan]))
    assert_allclose(sites.points[:, 0], [0.1, 0.5, 0.9])
    assert_allclose(sites.values, [2, 14.7, nan], rtol=0.01)  # so alike, they weigh about the same
    assert_allclose(sites.stated, [nan, 1.08, nan], rtol=0.01)
    assert_allclose(sites.counts, [2, 2, 1])


def test_sites_share_noise_as_far_as_they_share_seeds():
    rows = rows_of([[0.1], [0.1], [0.5], [0.7], [0.9]], np.arange(5), groups=[0, 1, 1, -1, -1])
    expected = [[0.5, 0.5, 0, 0], [0.5, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert_allclose(sites_of(rows, paired=True).sharing, expected)


def test_cells_count_every_row_and_keep_a_quadratic_exact(rng):
    def quadratic(x):
        return (x @ [1, -2, 1]) ** 2 + x[:, 0]

    points = rng.random((2000, 3))
    sites = sites_of(rows_of(points, quadratic(points)))
    assert len(sites.values) == 100
    assert sites.counts.sum() == 2000
    assert_allclose(sites.values, quadratic(sites.points), atol=1e-6)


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
    sample = BasinData(
        points, values / values.std() + rng.normal(0, 0.05, 120), np.full(120, 0.05**2)
    )
    bowl = Bowl.around(np.full(2, 0.5)).refit(sample).refit(sample)
    assert_allclose(bowl.shape.centre, centre, atol=0.02)
