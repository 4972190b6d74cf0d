"""The end of a run: the log never contradicts the result, and the result says what it knows."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sskw_opt import Categorical, Integer, Observation, Optimizer, Real, Status, minimize_sskw
from sskw_opt._default.verdict.decision import Candidate, Start, decide
from sskw_opt._statistics.means import Mean, Measured

VARIABLES = {
    "real": (Real(-1, 2), 0.5),
    "open": ((0.0, None), 1.0),
    "log": (Real(0.1, 10, log=True), 3.0),
    "integer": (Integer(0, 6), 5),
    "category": (Categorical([0, 1, 2]), 2),
    "fixed": (Real(1, 1), 1.0),
}
SHAPES = {
    "bowl": lambda z: z @ z,
    "kinks": lambda z: np.abs(z).sum(),
    "steps": lambda z: np.floor(3 * np.abs(z)).sum(),
    "ripples": lambda z: z @ z + np.sin(25 * z).sum(),
    "explosion": lambda z: np.exp(np.minimum(8 * z @ z, 50)),
}


def contradictions(result, noisy):
    """What the evaluations alone show to be wrong with a result."""
    log = result.evaluations
    points, labels = np.unique(log.x, axis=0, return_inverse=True)
    outputs = np.column_stack([log.fun, log.constraints.reshape(len(log), -1)])
    tables = [outputs[labels.ravel() == i] for i in range(len(points))]
    tables = [table[~np.isnan(table).any(1)] for table in tables]
    here = (points == result.x).all(1)
    own = np.vstack([outputs[:0], *(tables[i] for i in np.flatnonzero(here))])
    others = [table for table in tables if len(table)]

    def bound(table, side):  # four standard errors from the mean
        return table.mean(0) + side * 4 * noisy / np.sqrt(len(table)) + side * 1e-12 * abs(table[0])

    feasible = [table for table in others if (bound(table, 1)[1:] < 0).all()]
    if here.any() and not len(own) and others:
        yield "every evaluation at x failed"
    if feasible and not result.success:
        yield "a failure, though a point was feasible"
    if outputs.shape[1] > 1 and result.success and not len(own):
        yield "the constraints were not measured at x"
    if not len(own):
        return
    if result.success and (bound(own, -1)[1:] > 0).any():
        yield "a success at an infeasible point"
    repeated = [table for table in feasible if len(table) > 1 or not noisy]  # one may be an outlier
    if any(bound(table, 1)[0] < bound(own, -1)[0] for table in repeated):
        yield "a better point was measured"
    if (
        not bound(own, -1)[0] - 2 * result.fun_se
        <= result.fun
        <= bound(own, 1)[0] + 2 * result.fun_se
    ):
        yield "fun is not the mean at x"


@settings(max_examples=50, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    kinds=st.lists(st.sampled_from(list(VARIABLES)), min_size=1, max_size=4),
    shape=st.sampled_from(list(SHAPES)),
    noise=st.sampled_from([0.0, 0.05, 1.0]),
    maxfev=st.sampled_from([16, 30, 60, 150]),
    features=st.sets(st.sampled_from(["paired", "start", "limit", "wall", "crashes", "unchecked"])),
    seed=st.integers(0, 99),
)
def test_the_log_does_not_contradict_the_result(kinds, shape, noise, maxfev, features, seed):
    rng = np.random.default_rng(seed)

    def fun(params, seed=None):
        draws = rng if seed is None else np.random.default_rng(seed)
        z = np.array(list(params.values()), float) - 0.7
        fails = ("wall" in features and z[0] < -0.2) or (
            "crashes" in features and rng.random() < 0.1
        )
        value = np.nan if fails else draws.normal(SHAPES[shape](z), noise)
        limits = [draws.normal(0.2 - z.sum(), noise)] if "limit" in features else None
        return Observation(value, constraints=limits)

    space = {f"v{i}": VARIABLES[kind][0] for i, kind in enumerate(kinds)}
    start = {f"v{i}": VARIABLES[kind][1] for i, kind in enumerate(kinds)}
    result = minimize_sskw(
        fun,
        space,
        start if "start" in features or "open" in kinds else None,
        maxfev=maxfev,
        paired="paired" in features,
        options={"final_evaluations": 0} if "unchecked" in features else None,
        rng=seed,
    )
    assert list(contradictions(result, noise)) == []


def candidate(values, limits=(), **keywords):
    values = np.array(values, float)
    measured = Measured(values, np.arange(len(values)), Mean.of(values))
    return Candidate(measured, [Mean.known(*each) for each in limits], **keywords)


def test_huge_losses_do_not_hide_a_better_point():
    wild = candidate([1e21, 3e5, 2e5, 4e5, 1e5, 2e5, 3e5, 2e5, 1e5, 2e5, 3e5, 1e5])
    assert decide([wild, candidate([0.5, 0.4, 0.6] * 4)]) == 1


def test_a_better_median_does_not_beat_a_better_mean():
    assert decide([candidate([1.0, 1.1] * 10), candidate([0.0] * 19 + [100.0])]) == 0


def test_the_best_surely_feasible_point_wins():
    limits = [(-0.1, 0.1), (-1.0, 0.1), (-0.3, 0.1), (1.0, 0.1)]
    costs = [2, 9, 5, 1]
    assert decide([candidate([c, c], [g]) for c, g in zip(costs, limits, strict=True)]) == 2


@pytest.mark.parametrize(("lead", "winner"), [(3.0, 0), (0.5, 1)])
def test_a_few_values_leave_the_start_to_the_model(lead, winner):
    points = [candidate([0.3, -0.8, 1.0, 0.1]), candidate([0.5, 0.2, -0.7, 0.2])]
    assert decide(points, Start(1, lead, worth=100)) == winner


def test_a_start_with_no_noise_does_not_overrule_a_long_search():
    def cost(x, seed):  # ordering nothing costs nothing; the median demand is best
        return x[0] - 2 * min(x[0], np.random.default_rng(seed).exponential())

    runs = [minimize_sskw(cost, [(0, None)], [0], paired=True, maxfev=600, rng=s) for s in range(6)]
    np.testing.assert_allclose([each.x[0] for each in runs], np.log(2), atol=0.25)


def test_shared_seeds_sharpen_fun_and_gain():
    def cost(x, seed):
        draws = np.random.default_rng(seed).normal(size=2)
        return x @ x + 10 * draws[0] + 0.1 * draws[1] * x[0]

    result = minimize_sskw(cost, None, [1, 2], paired=True, maxfev=1500, rng=0)
    assert result.fun_se < 0.6 * 10 / np.sqrt((result.evaluations.x == result.x).all(1).sum())
    assert abs(result.fun) < 3 * result.fun_se
    assert result.gain == pytest.approx(5, abs=0.2)
    assert result.gain_se < 0.1


def test_the_gain_is_positive_when_maximising_and_unknown_without_a_start():
    def height(x):
        return -((x[0] - 1) ** 2)

    result = minimize_sskw(height, [(-3, 3)], [-1], maximize=True, maxfev=40, rng=0)
    assert (result.gain, result.gain_se) == pytest.approx((4, 0), abs=1e-4)
    assert np.isnan(minimize_sskw(height, [(-3, 3)], maximize=True, maxfev=20, rng=0).gain)


def test_paired_error_bars_are_of_the_size_of_the_errors():
    def cost(x, seed):
        return np.sum((x - 2 * np.random.default_rng(seed).random(2)) ** 2)

    runs = [minimize_sskw(cost, None, [3, 3], paired=True, maxfev=1000, rng=s) for s in range(12)]
    scatter = np.sqrt(np.mean([(each.x - 1) ** 2 for each in runs]))
    assert scatter / 3 < np.median([each.x_se for each in runs]) < 3 * scatter
    assert np.quantile([each.x_se for each in runs], 0.75) < 0.3


@pytest.mark.parametrize(("gap", "sure"), [(0.0, False), (3.0, True)])
def test_a_category_is_sure_only_if_the_others_are_ruled_out(gap, sure):
    rng = np.random.default_rng(0)
    result = minimize_sskw(
        lambda p: rng.normal(gap * (p["c"] != "b")), {"c": [*"abcd"]}, maxfev=80, rng=0
    )
    assert (result.x_se[0] == 0) == sure
    assert ("raise maxfev" in result.message) != sure


def test_an_untried_category_is_not_ruled_out():
    result = minimize_sskw(lambda p: p["c"] % 7, {"c": Categorical(range(40))}, maxfev=12, rng=0)
    assert result.x_se[0] > 0


def test_a_message_names_a_variable_as_the_user_does():
    rng = np.random.default_rng(0)
    space = {"dose": (-2.0, 2.0), "spare": (0.0, 1.0)}
    result = minimize_sskw(lambda p: rng.normal(p["dose"] ** 2, 0.1), space, maxfev=60, rng=0)
    assert "could not place spare:" in result.message


@pytest.mark.parametrize("maxfev", [120, 800])
@pytest.mark.parametrize("fall", [0, 8])
def test_a_drift_is_named_and_a_steady_run_is_not(fall, maxfev):
    def noticed(seed):
        rng, levels = np.random.default_rng(seed), iter(np.linspace(0, -fall, maxfev))
        result = minimize_sskw(
            lambda x: rng.normal(20 * x @ x + next(levels)), None, [1, 1], maxfev=maxfev, rng=seed
        )
        return "drift" in result.message

    assert [noticed(seed) for seed in range(4)] == [fall > 0] * 4


def test_fixed_variables_get_the_same_verdict():
    rng = np.random.default_rng(0)
    result = minimize_sskw(
        lambda x: Observation(2.0, constraints=[rng.normal(1, 0.1)]), [(1, 1)], [1]
    )
    assert (result.status, result.fun, result.gain) == (Status.INFEASIBLE, 2, 0)
    assert result.constraints == pytest.approx([1], abs=0.1)
    assert "maxfev" not in result.message


@pytest.mark.filterwarnings("ignore:.*outside")
def test_values_that_cannot_be_used_are_no_success():
    optimizer = Optimizer([(0, 1)], maxfev=10, rng=0)
    for _ in range(10):
        optimizer.tell([1.0], x=[[7.0]])
    assert optimizer.result().status is Status.ALL_FAILED
    assert "within the bounds" in optimizer.result().message


def test_a_result_in_mid_run_is_no_worse_than_what_was_seen_without_noise():
    optimizer = Optimizer([(0, 1)] * 2, maxfev=100, rng=0)
    for _ in range(6):
        optimizer.tell(np.sin(40 * optimizer.ask()).sum(1))
    result = optimizer.result()
    assert (result.fun, result.fun_se) == (result.evaluations.fun.min(), 0)
