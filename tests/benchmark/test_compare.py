"""Grids of experiments, and their tables."""

import csv
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sskw_opt import problems
from sskw_opt.benchmark import compare, replicate
from sskw_opt.problems import Problem

QUADRATIC = problems.rotated_quadratic(3)
BUDGET = {"n_replications": 6, "maxfev": 200, "rng": 0}


def stay(fun, bounds, x0, maxfev, rng):
    return x0


@pytest.fixture(scope="module")
def results():
    tuned = {"method": "kw", "grid": {"alpha": [1, 50], "gradient": ["forward", "central"]}}
    return compare([QUADRATIC, problems.cosine()], ["ss-rm", tuned, stay], **BUDGET)


def test_each_result_equals_that_of_replicate(results):
    found = results.get(problem=QUADRATIC.name, alpha=50, gradient="central")
    alone = replicate(QUADRATIC, "kw", gradient="central", options={"alpha": 50}, **BUDGET)
    assert len(results) == 12
    assert_array_equal(found.x, alone.x)


def test_methods_share_their_starts(results):
    assert len(np.unique(results[0].x0)) == 24
    assert_array_equal(results[0].x0, results.get(problem=QUADRATIC.name, method="stay").x)


def test_methods_share_their_noise():
    draws = []
    problem = Problem(lambda x, rng: draws.append(rng.random(x.shape[:-1])) or draws[-1], [(0, 1)])
    compare(problem, ["kw", "ss-spsa"], n_replications=3, maxiter=5, rng=0)
    _check, *in_runs = draws
    assert_array_equal(in_runs[:5], in_runs[5:])


def test_labels_are_given_or_made_distinct():
    twice = compare(QUADRATIC, ["kw", {"method": "kw", "paired": True}], **BUDGET)
    named = compare({"flat": QUADRATIC}, {"plain": "kw"}, **BUDGET)
    assert [runs.method for runs in twice] == ["kw", "kw #2"]
    assert (named[0].problem, named[0].method) == ("flat", "plain")


def test_the_printed_table(results):
    header, *lines = str(results).splitlines()
    row = results[0].rows()[0]
    assert header.split()[:4] == ["problem", "method", "alpha", "gradient"]
    assert len(lines) == 12
    assert f"{row['mse']:.3g} ({row['mse_se']:.2g})" in lines[0]
    assert "nan" not in str(results)


@pytest.mark.parametrize("curves", [False, True])
def test_frame_and_csv_hold_the_rows(results, curves, tmp_path):
    pytest.importorskip("pandas")
    errors = [row["mse"] for row in results.rows(curves=curves)]
    results.to_csv(tmp_path / "table.csv", curves=curves)
    with open(tmp_path / "table.csv", newline="") as file:
        assert [float(row["mse"]) for row in csv.DictReader(file)] == errors
    assert results.to_frame(curves=curves)["mse"].tolist() == errors


def test_results_pickle(results):
    assert str(pickle.loads(pickle.dumps(results))) == str(results)


def test_get_needs_exactly_one_match(results):
    with pytest.raises(ValueError, match="8 results match"):
        results.get(method="kw")


@pytest.mark.parametrize(
    ("methods", "grid", "message"),
    [
        (["kw", "nope"], None, "Unknown method"),
        (["kw", "spsa"], {"alpha": [1, -1]}, "positive"),
        ("kw", {"alpha": 1}, "list of values"),
        ([{"method": "kw", "option": {}}], None, "Did you mean 'options'"),
        ([{"options": {}}], None, "needs the key 'method'"),
        ([], None, "empty"),
    ],
)
def test_everything_is_checked_before_the_first_run(methods, grid, message):
    problem = Problem(lambda x, rng: pytest.fail("a run began"), [(0, 1)])
    with pytest.raises(ValueError, match=message):
        compare(problem, methods, grid=grid, **BUDGET)


def test_no_label_in_a_csv_can_be_taken_for_a_formula(tmp_path):
    def solver(fun, bounds, x0, maxfev, rng, **options):
        return x0

    grid = {"@option": ["-x", "\t=1", -2.5]}
    methods = {"+momentum": {"method": solver, "grid": grid}, "a=b": "kw"}
    results = compare({"=1+1": QUADRATIC}, methods, **BUDGET)
    results.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="", encoding="utf-8") as file:
        labels = [row[:3] for row in csv.reader(file)]
    assert labels == [
        ["problem", "method", "'@option"],
        ["'=1+1", "'+momentum", "'-x"],
        ["'=1+1", "'+momentum", "'\t=1"],
        ["'=1+1", "'+momentum", "-2.5"],
        ["'=1+1", "a=b", ""],
    ]
    assert results.rows()[0]["problem"] == "=1+1"


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_every_joblib_backend_gives_the_same_results(backend):
    settings = {"chunk_size": 2, "progress": True, **BUDGET}
    with joblib.parallel_config(backend=backend):
        spread = compare(QUADRATIC, ["ss-kw", "spsa"], n_jobs=2, **settings)
    for found, alone in zip(spread, compare(QUADRATIC, ["ss-kw", "spsa"], **settings), strict=True):
        assert_array_equal(found.x, alone.x)
