"""Parsing known constraints, and projecting onto them."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse import csr_array

from sskw_opt._core.constraints import parse_constraints
from sskw_opt._core.constraints.polytope import Polytopes, nearest
from sskw_opt._core.constraints.region import Region
from sskw_opt._core.frame import Frame
from sskw_opt._core.space import Space
from sskw_opt._default.local.neighbours import neighbours

INF = np.inf


def space_of(bounds, integer=False, log=False):
    lower, upper = np.array(bounds, float).T.copy()
    return Space(
        lower, upper, *(np.resize(each, len(lower)).astype(bool) for each in (integer, log))
    )


def region_of(constraints, bounds, **kinds):
    space = space_of(bounds, **kinds)
    known = parse_constraints(constraints, space)
    return Region.of(Frame.around(space.domain, None), known, None), known


def sample(region, known, count=40):
    cube = np.random.default_rng(0).random((count, region.dimension))
    return known.space.leave(region.leave(region.spread(cube)))


@pytest.mark.parametrize(
    "form",
    [
        LinearConstraint([1, 2], -INF, 1),
        LinearConstraint(csr_array([[1, 2]]), ub=1),
        NonlinearConstraint(lambda x: x[0] + 2 * x[1], -INF, 1),
        NonlinearConstraint(lambda x: [x @ [1, 2]], -INF, [1], jac=lambda x: csr_array([[1, 2]])),
        {"type": "ineq", "fun": lambda x: 1 - x[0] - 2 * x[1], "jac": lambda x: [-1, -2]},
        ({"type": "INEQ", "fun": lambda x, a, b: a - x[0] - b * x[1], "args": (1, 2)},),
        [LinearConstraint([1, 2], ub=1), Bounds(0, 1)],
    ],
)
def test_every_form_gives_the_same_projection(form):
    region, known = region_of(form, [(0, 1)] * 2)
    assert known.maxcv(np.ones(2)) == 2
    np.testing.assert_allclose(region.leave(np.array([1.0, 1.0])), [0.6, 0.2], atol=1e-7)


@pytest.mark.parametrize("none", [None, (), [], LinearConstraint(np.empty((0, 2)))])
def test_no_constraints_are_none(none):
    assert parse_constraints(none, space_of([(0, 1)] * 2)) is None


@pytest.mark.parametrize(
    ("form", "error", "words"),
    [
        (np.sum, TypeError, "'type': 'ineq'"),
        ([np.sum], TypeError, r"constraints\[0\] must be"),
        ({"fun": np.sum}, ValueError, "'type' of constraints must be"),
        ({"type": "eq"}, TypeError, "'fun' of constraints"),
        ({"type": "ineq", "fun": lambda x: x[0] > x[1]}, TypeError, "return a - b"),
        (LinearConstraint([1, 1, 1], 0, 1), ValueError, "each of the 2 variables"),
        (LinearConstraint([1, np.nan], 0, 1), ValueError, "finite"),
        (NonlinearConstraint(np.sum, [0, 0], 1), ValueError, "each of its 1 values"),
        (NonlinearConstraint(np.sum, 1, 0), ValueError, "lb <= ub"),
        (NonlinearConstraint(np.sum, 0, 0.5, jac=lambda x: [1] * 3), ValueError, r"shape \(1, 2\)"),
        (LinearConstraint([1, 1], 3), ValueError, "No point satisfies"),
        ([{"type": "ineq", "fun": lambda x: x @ x - 3}], ValueError, r"\[0\] is violated by 1"),
    ],
)
def test_bad_constraints_are_refused_clearly(form, error, words):
    with pytest.raises(error, match=words):
        region_of(form, [(0, 1)] * 2)


def test_whole_numbers_that_cannot_meet_a_constraint_are_refused():
    with pytest.raises(ValueError, match="integrality"):
        region_of(LinearConstraint([2, 2], 7, 7), [(0, 9)] * 2, integer=True)


def test_a_signature_tells_constraints_apart():
    space = space_of([(0, 1)] * 2)
    one, same, other = (
        parse_constraints(LinearConstraint(a, 0, 1), space) for a in ([1, 2], [1, 2], [2, 1])
    )
    assert one.matches(same.signature())
    assert not one.matches(other.signature())


REGIONS = {
    "simplex": (LinearConstraint(np.ones(5), 1, 1), [(0, 1)] * 5, {}),
    "large simplex": (LinearConstraint(np.ones(300), 1, 1), [(0, 1)] * 300, {}),
    "repeated rows": (LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2]), [(0, 1)] * 3, {}),
    "opposed rows": (LinearConstraint([[1, 1, 1], [-1, -1, -1]], ub=[1, -1]), [(0, 1)] * 3, {}),
    "sphere": (NonlinearConstraint(lambda x: x @ x, 1, 1), [(-5, 5)] * 3, {}),
    "log scale": (LinearConstraint(np.ones(3), 1, 1), [(1e-5, 1)] * 3, {"log": True}),
    "staff": (LinearConstraint(np.ones(5), 30, 30), [(0, 30)] * 5, {"integer": True}),
    "mixed": (LinearConstraint([1, 1, 1.5], 12.3, 12.3), [(0, 10)] * 3, {"integer": [0, 1, 0]}),
}
INTERIORS = {
    "ordered": (LinearConstraint(np.diff(np.eye(12), axis=0), 0), [(0, 1)] * 12, {}),
    "slab": (LinearConstraint([1, -1, 0], 0, 1e-6), [(0, 1)] * 3, {}),
    "not convex": (NonlinearConstraint(lambda x: x @ x, 1.5, INF), [(-1, 1)] * 2, {}),
    "undefined": (NonlinearConstraint(lambda x: np.log(x).sum(), -1, INF), [(-1, 1)] * 2, {}),
    "whole product": (NonlinearConstraint(np.prod, 0, 100), [(1, 30)] * 3, {"integer": True}),
    "switches": (
        LinearConstraint([[1, -10, 0, 0], [0, 0, 1, -10], [0, 1, 0, 1]], ub=[0, 0, 1]),
        [(0, 10), (0, 1)] * 2,
        {"integer": [0, 1]},
    ),
}


@pytest.mark.parametrize("name", REGIONS | INTERIORS)
def test_projected_points_are_feasible_varied_and_stay_put(name):
    constraints, bounds, kinds = (REGIONS | INTERIORS)[name]
    region, known = region_of(constraints, bounds, **kinds)
    x = sample(region, known)
    assert max(map(known.maxcv, x)) <= (1e-8 if name in REGIONS else 0)
    assert len(np.unique(x, axis=0)) >= 25
    snapped = region.snap(np.random.default_rng(1).random((8, region.dimension)))
    assert region.feasible(snapped).all()
    np.testing.assert_array_equal(region.snap(snapped), snapped)


def test_a_design_fills_a_tiny_ball_which_sets_the_unit():
    ball = NonlinearConstraint(lambda x: ((x - 2) ** 2).sum(), -INF, 1e-4)
    region, known = region_of(ball, [(-5, 5)] * 2)
    radii = np.linalg.norm(sample(region, known) - 2, axis=1) / 0.01
    assert radii.max() <= 1
    assert 0.3 < np.median(radii) < 0.9
    np.testing.assert_allclose(region.scale, 0.02, rtol=0.1)


def test_constraint_functions_get_whole_points_within_the_bounds():
    seen = []
    limit = NonlinearConstraint(lambda x: seen.append(x) or x @ x, -INF, 20)
    sample(*region_of(limit, [(0, 9), (0, 9), (3, 3)], integer=[1, 0, 0]))
    seen = np.array(seen)
    assert ((seen >= [0, 0, 3]) & (seen <= [9, 9, 3])).all()
    assert (seen[:, 0] % 1 == 0).all()


def test_a_sum_of_integers_is_shared_by_largest_remainders():
    region, _ = region_of(LinearConstraint(np.ones(3), 30, 30), [(0, 30)] * 3, integer=True)
    x = region.snap(np.array([10.3, 10.4, 9.3]) / 30)
    np.testing.assert_array_equal(region.leave(x), [10, 11, 9])
    assert len(neighbours(region, x)) == 6


def test_a_part_keeps_the_constraints():
    region, _ = region_of(LinearConstraint(np.ones(3), 1, 1), [(0, 1)] * 3)
    part = region.part(np.array([True, False, True]), np.array([0.1, 0.6, 0.3]))
    np.testing.assert_allclose(part.leave(np.ones(2)), 0.2)


@pytest.mark.parametrize("count", [1, 12], ids=["one by one", "at once"])
def test_the_nearest_point_of_a_polytope_is_that_of_slsqp(count):
    rng = np.random.default_rng(count)
    normals = rng.normal(size=(count, 3, 6))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    inside = rng.normal(size=(count, 6))
    rows = (normals @ inside[..., None])[..., 0]
    polytopes = Polytopes(
        normals, rows - [0, 0.2, INF], rows + np.array([0, 0.2, 0.1]), inside - 0.5, inside + 1
    )
    for i, v in enumerate(nearest(polytopes)[0]):
        sides = polytopes.low[i], polytopes.high[i]
        rules = [LinearConstraint(normals[i, k], sides[0][k], sides[1][k]) for k in range(3)]
        bounds = Bounds(polytopes.below[i], polytopes.above[i])
        peer = minimize(lambda v: v @ v, inside[i], bounds=bounds, constraints=rules, tol=1e-12)
        np.testing.assert_allclose(v, peer.x, atol=1e-5)
