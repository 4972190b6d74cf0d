"""step=, ordered= and when= in a search."""

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.svm import SVC

from sskw_opt import Categorical, Integer, Real, SSKWSearchCV
from sskw_opt._search.fingerprint import digest
from sskw_opt._search.space import SearchSpace

KERNELS = {
    "kernel": ["linear", "rbf", "poly"],
    "gamma": Real(0.1, 0.3, step=0.1, when={"kernel": ["rbf", "poly"]}),
    "degree": Integer(2, 3, when={"kernel": "poly"}),
    "coef0": Categorical([0, 1], ordered=True, when={"degree": 3}),
}


def space_of(specs):
    return SearchSpace(specs, np.random.RandomState(0))


def test_a_conditional_space_lists_each_candidate_once():
    space = space_of([KERNELS, {"C": Integer(10, 35, step=10)}])
    grid = list(space.grid())
    assert space.size == len(grid) == len({each.key for each in grid}) == 1 + 3 + 3 * 3 + 3
    assert grid[0].params == {"kernel": "linear"}
    assert {each.params.get("gamma") for each in grid} == {None, 0.1, 0.2, 0.3}
    cube = space.snap(np.random.default_rng(0).random((2000, len(space.names))))
    assert len(np.unique(cube, axis=0)) == len({space.at(each).key for each in cube}) == len(grid)


@pytest.mark.parametrize("racing", [False, True])
def test_a_search_leaves_inactive_parameters_out(racing):
    specs = KERNELS | {"C": Real(0.5, 500, step=0.5, log=True)}
    start = {"kernel": "rbf", "gamma": 0.2, "C": 1.5}
    search = SSKWSearchCV(SVC(), specs, n_iter=8, cv=2, random_state=0, start=start, racing=racing)
    tried = search.fit(*load_iris(return_X_y=True)).cv_results_["params"]
    assert tried[0] == start
    for p in tried:
        assert ("gamma" in p, "degree" in p) == (p["kernel"] != "linear", p["kernel"] == "poly")
        assert ("coef0" in p, p["C"] % 0.5) == (p.get("degree") == 3, 0)


def test_order_is_passed_on_and_a_start_moves_to_the_nearest_level():
    space = space_of(
        {
            "a": Categorical([64, 32, 16], ordered=True),
            "b": Categorical(["low", "mid", "high"], ordered=True),
            "c": Real(0, 1, step=0.05),
            "d": Categorical([1, 2, 3]),
        }
    )
    assert space.categorical.tolist() == [False, False, False, True]
    space.start_near({"a": 20, "b": 7, "c": 0.34, "d": 3})
    assert space.decode(space.x0).params == {"a": 16, "b": "mid", "c": 0.35, "d": 3}


def test_other_steps_and_conditions_make_another_checkpoint():
    others = [Real(0.1, 0.3, step=0.1), Real(0.1, 0.5, step=0.2), KERNELS["gamma"]]
    assert len({digest(space_of(KERNELS | {"gamma": each}).outline()) for each in others}) == 3
