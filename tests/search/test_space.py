import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import ParameterGrid
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sskw_opt import Categorical, Integer, Real
from sskw_opt._search.space import SearchSpace


def space_of(distributions):
    return SearchSpace(distributions, np.random.RandomState(0))


def sweep(spec):
    """The values of one parameter, from one end of its variable to the other."""
    space = space_of({"p": spec})
    ((_, upper),) = space.bounds
    grid = np.arange(upper + 1.0) if space.integrality[0] else np.linspace(0, 1, 21)
    return [space.decode(np.array([at])).params["p"] for at in grid]


@pytest.mark.parametrize(
    "spec",
    [
        stats.uniform(0, 4),
        stats.loguniform(1e-5, 1e-1),
        stats.expon(scale=10),
        stats.norm(),
        stats.rv_histogram(([1, 3], [0, 1, 2])),
        stats.Uniform(a=1, b=2),
        stats.Normal(mu=3, sigma=2),
        stats.exp(stats.Normal()),
    ],
)
def test_continuous_values_rise_strictly_within_the_support(spec):
    values, (low, high) = sweep(spec), spec.support()
    assert {type(value) for value in values} == {float}
    assert np.all(np.diff([low, *values, high]) > 0)
    assert spec.cdf(values[10]) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("spec", "first", "last"),
    [
        (stats.randint(1, 10), 1, 9),
        (stats.randint(1, 500), 1, 499),
        (stats.binom(4, 0.5), 0, 4),
        (stats.geom(0.1), 1, 66),
        (Integer(3, 6, log=True), 3, 6),
        ((1, 1000, "log-uniform"), 1, 1000),
        (Integer(0, 2**50), 0, 2**50),
        (Integer(1, 1000, log=True), 1, 1000),
        (np.array([30, 10, 20]), 10, 30),
        (range(9, 0, -2), 1, 9),
    ],
)
def test_integers_arrive_as_int_and_in_order(spec, first, last):
    values = sweep(spec)
    assert {type(value) for value in values} == {int}
    assert values == sorted(values)
    assert (values[0], values[-1]) == (first, last)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")
def test_new_style_integer_distribution():
    assert repr(sweep(stats.Binomial(n=3, p=0.5))) == "[0, 1, 2, 3]"


@pytest.mark.parametrize(
    ("spec", "values", "categorical"),
    [
        ((1.0, 0.1), [0.1, 1.0], False),
        ([1, 0.5, 1.0, 1], [0.5, 1, 1.0], False),
        ([None, 8, 2, 4], [2, 4, 8, None], False),
        (stats.rv_discrete(values=([0.5, 0.1], [0.5, 0.5])), [0.1, 0.5], False),
        (stats.rv_discrete(values=([0.5, 2], [0.5, 0.5]))(loc=1), [1.5, 3.0], False),
        (["sqrt", None, 0.5], ["sqrt", None, 0.5], True),
        ([True, False], [True, False], True),
        ([(8,), (8, 8), {0: 2}], [(8,), (8, 8), {0: 2}], True),
        (np.array(["a", "b", "a"]), ["a", "b"], True),
        (Categorical([3, 1, 2]), [3, 1, 2], True),
    ],
)
def test_lists(spec, values, categorical):
    assert repr(sweep(spec)) == repr(values)
    assert space_of({"p": spec}).structure == {"categorical": [categorical]}


def test_objects_that_can_only_be_sampled():
    class Sampler:
        def __init__(self, draw):
            self.rvs = lambda random_state: draw(random_state)

    numbers = sweep(Sampler(lambda rng: rng.uniform(2, 3)))
    assert numbers == sorted(numbers)
    assert (numbers[0], numbers[-1]) == pytest.approx((2, 3), abs=0.02)
    assert set(sweep(Sampler(lambda rng: (4,) * rng.randint(1, 3)))) == {(4,), (4, 4)}


def test_unusual_distributions():
    class DrawsOnly(stats.rv_continuous):
        def _rvs(self, size=None, random_state=None):
            return random_state.uniform(2, 3, size)

    assert sweep(DrawsOnly())[::511] == pytest.approx([2, 3], abs=0.02)
    assert {type(value) for value in sweep(stats.randint(0, 2**62))} == {int}
    assert sweep((1e-3, 1e3, "log-uniform"))[10] == pytest.approx(1)
    with np.errstate(invalid="ignore"):
        assert [each.params for each in space_of({"p": stats.uniform(1, 0)}).grid()] == [{"p": 1}]


BRANCHES = [
    {"kernel": ["linear"], "C": Real(0.1, 10, log=True)},
    {"kernel": ["rbf", "poly"], "C": Real(0.1, 10, log=True), "degree": [2, 3, 4]},
]


def test_a_list_of_dicts_becomes_conditional_variables():
    space = space_of(BRANCHES)
    assert space.names == ("<branch>", "C", "C", "degree", "kernel")
    assert space.structure == {
        "categorical": [True, False, False, False, True],
        "conditions": {1: (0, 0), 2: (0, 1), 3: (0, 1), 4: (0, 1)},
    }
    one, other = space.decode(np.array([0, 1, 0, 0, 0])), space.decode(np.array([0, 1, 1, 2, 1]))
    assert one.params == {"C": 10, "kernel": "linear"}
    assert one.key == other.key


def test_the_unit_cube_holds_each_candidate_once():
    space = space_of([{"a": [1, 2], "b": ["u", "v", "w"]}, {"c": range(4)}])
    cube = np.unique(space.snap(np.random.default_rng(0).random((300, 4))), axis=0)
    candidates = [space.at(point) for point in cube]
    assert sorted(each.key for each in candidates) == [each.key for each in space.grid()]
    np.testing.assert_equal(space.in_cube(np.array([each.point for each in candidates])), cube)


def test_a_finite_space_lists_what_scikit_learn_does():
    grid = [{"a": [1, 2], "b": ["u", "v", "w"]}, {}, {"c": [None]}]
    space = space_of(grid)
    assert space.size == 8
    assert [candidate.params for candidate in space.grid()] == list(ParameterGrid(grid))


def start_of(distributions, settings):
    space = space_of(distributions)
    space.start_near(settings)
    return space.decode(space.x0).params


@pytest.mark.parametrize(
    ("spec", "current", "expected"),
    [
        (stats.loguniform(1e-3, 1e4), 0.7, 0.7),
        (stats.uniform(0.5, 0.5), 1.0, 1.0),
        (stats.geom(0.01), 100, 100),
        (Integer(1, 1000, log=True), 1, 1),
        (Real(2, 4), 1.0, 2.0),
        (Real(2, 4), "scale", 3.0),
        (stats.randint(1, 10), 100, 9),
        (Integer(1, 10**10), -1, 1),
        ([1, 0.5, 1.0], 1.0, 1.0),
        ([0.1, 1, 10], 1.0, 1),
        ([2, 4, 8, None], None, None),
        ([2, 4, 8, None], 5, 4),
        (["a", "b", "c", "d"], "d", "d"),
        ([DecisionTreeClassifier(), SVC(C=3), "passthrough"], SVC(), SVC(C=3)),
    ],
)
def test_the_start_is_the_current_value_or_the_nearest(spec, current, expected):
    assert repr(start_of({"p": spec}, {"p": current})) == repr({"p": expected})


def test_the_start_is_in_the_branch_that_fits():
    assert start_of(BRANCHES, SVC().get_params()) == {"C": 1.0, "degree": 3, "kernel": "rbf"}
    assert start_of(BRANCHES, SVC(kernel="linear").get_params()) == {"C": 1.0, "kernel": "linear"}


@pytest.mark.parametrize("settings", [{"C": 100}, {"kernel": "sigmoid"}, {"gamma": 1}])
def test_an_explicit_start_must_lie_in_the_space(settings):
    with pytest.raises(ValueError, match=f"start must lie within.*{next(iter(settings))}"):
        space_of(BRANCHES).start_at(settings)


@pytest.mark.parametrize(
    ("distributions", "message"),
    [
        ({"C": 1.0}, r"\['C'\].*list of choices, got 1.0"),
        ({"kernel": "rbf"}, r"\['kernel'\].*list of choices"),
        ({"kernel": {"rbf", "poly"}}, "list of choices"),
        ({"C": []}, "at least one"),
        ({"C": stats.loguniform(0, 1)}, "distribution's arguments"),
        ({"C": stats.loguniform}, "distribution's arguments"),
        ({"C": stats.norm([0, 1])}, "one number"),
        ([], "non-empty list of dicts"),
        ([["C"]], "list of dicts"),
    ],
)
def test_bad_spaces_are_refused(distributions, message):
    with pytest.raises((TypeError, ValueError), match=message):
        space_of(distributions)
