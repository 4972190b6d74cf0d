"""Known constraints on steps, listed levels and conditional variables."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from sskw_opt import Categorical, Optimizer, Real, minimize_sskw
from sskw_opt._core.constraints import lattice

UNEVEN = [0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1]
TENTHS = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]


def asked(bounds, constraints, count=12):
    options = {"batch_size": count}
    return Optimizer(bounds, constraints=constraints, rng=0, options=options).ask(count)


@pytest.mark.parametrize(
    "bounds",
    [
        [Categorical(TENTHS)] * 3,
        [Categorical(TENTHS[::-1], ordered=True)] * 3,
        [Real(0, 1, step=0.05)] * 4,
        [Categorical(UNEVEN, ordered=True)] * 8,
        [Categorical([0.5, 0, 0.2, 1, 0.3])] * 3,
        [Categorical(UNEVEN), Categorical(UNEVEN), Real(0, 1, step=0.1)],
        [Categorical(np.geomspace(1e-3, 2, 200)), Real(0, 0.5)],
    ],
)
def test_a_mixture_sums_to_one(bounds):
    points = asked(bounds, LinearConstraint(np.ones(len(bounds)), 1, 1))
    assert np.sum(points, axis=1) == pytest.approx(1, abs=1e-14 if len(bounds) > 2 else 1e-9)
    assert len(set(map(tuple, points))) >= 5


def test_the_best_mixture_of_uneven_levels_is_found():
    result = minimize_sskw(
        lambda shares: np.sum((np.array(shares) - [0.5, 0.3, 0.2]) ** 2),
        [Categorical(UNEVEN, ordered=True)] * 3,
        constraints=LinearConstraint(np.ones(3), 1, 1),
        maxfev=20,
        rng=0,
    )
    assert (result.params, result.x.tolist(), result.maxcv) == ([0.5, 0.3, 0.2], [5, 4, 3], 0)


def test_a_limit_that_steps_reach_is_not_lost_to_rounding():
    points = asked([Real(0, 0.3, step=0.1)] * 2, LinearConstraint([1, 1], ub=0.3), 60)
    tenths = {(round(10 * a), round(10 * b)) for a, b in points}
    assert tenths == {pair for pair in product(range(4), repeat=2) if sum(pair) <= 3}


def test_a_function_sees_only_values_on_the_steps():
    seen = []
    total = NonlinearConstraint(lambda x: seen.extend(x) or sum(x), 1, 1)
    assert np.sum(asked([Real(0, 1, step=0.1)] * 3, total), axis=1) == pytest.approx(1)
    assert set(seen) <= {k / 10 for k in range(11)}


def test_a_range_counts_by_its_values_and_words_by_their_positions():
    points = asked([range(10, 101, 10), ["a", "b", "c"]], LinearConstraint([1, 10], 50, 50))
    assert set(map(tuple, points)) == {(50, "a"), (40, "b"), (30, "c")}


def test_a_matrix_that_only_positions_can_meet_keeps_that_meaning():
    with pytest.warns(OptimizeWarning, match="acts on the positions"):
        points = asked([Categorical(TENTHS)] * 3, LinearConstraint(np.ones(3), 10, 10))
    assert np.sum(points, axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("bounds", "limits", "message"),
    [
        ([Categorical([16, 32, 64])] * 2, (-np.inf, 20), "No point satisfies"),
        ([Real(0, 1, step=0.3)] * 2, (1, 1), "No point satisfies"),
        ([Categorical([16, 32, 64])] * 2, (50, 50), "No point was found.*x0"),
        ({"k": [1, 2, 3], "a": Real(0, 1, when={"k": 1})}, (0, 2), "must have 0 for 'a'"),
    ],
)
def test_refusals(bounds, limits, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(bounds, constraints=LinearConstraint([1, 1], *limits))


def test_a_solver_that_gives_up_has_proved_nothing(monkeypatch):
    monkeypatch.setattr(lattice, "_MOST_NODES", 0)
    rng = np.random.default_rng(0)
    rows = rng.integers(5, 60, (3, 10))
    point = rng.integers(0, 12, 10)
    keywords = {"integrality": True, "constraints": LinearConstraint(rows, *[rows @ point] * 2)}
    with pytest.raises(ValueError, match=r"No point was found.*give it as x0"):
        Optimizer([(0, 12)] * 10, **keywords)
