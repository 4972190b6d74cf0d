import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import loguniform
from sklearn.datasets import make_regression
from sklearn.linear_model import Ridge

from sskw_opt import SSKWSearchCV, minimize_sskw, plots, problems, root_sskw
from sskw_opt.benchmark import compare, replicate


def axes(count=1):
    return Figure().subplots(count)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def run():
    problem = problems.flat_and_steep()
    return minimize_sskw(problem.seeded(0), problem.bounds, method="ss-kw", maxfev=300, rng=0)


def test_convergence_draws_each_mean_with_its_band():
    results = compare(problems.cosine(), ["kw", "ss-kw"], n_replications=30, maxiter=200, rng=0)
    ax = plots.plot_convergence(results, "regret", ax=axes())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert labels(ax)[0] == f"kw (rate {results[0].regret.rate:.2f})"
    for result, line, band in zip(results, ax.lines, ax.collections, strict=True):
        curve = result.regret
        np.testing.assert_array_equal(line.get_xydata().T, [curve.evaluations, curve.mean])
        top = band.get_paths()[0].vertices[:, 1].max()
        assert top == pytest.approx(np.max(curve.mean * np.exp(1.96 * curve.se / curve.mean)))


def test_a_solver_without_a_curve_is_one_dot():
    def stay(fun, bounds, x0, **_):
        fun(x0)
        return x0

    runs = replicate(problems.cosine(), stay, n_replications=2, maxfev=1, rng=0)
    ax = plots.plot_convergence({"idle": runs}, ax=axes())
    assert labels(ax) == ["idle"]
    assert ax.lines[0].get_xydata().tolist() == [[1, 900]]


def test_path_shows_the_iterates_and_the_phases(run):
    ax = plots.plot_path(run, x_opt=[0, 7], variables=[1], ax=axes())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), run.history.x[:, 1])
    assert ax.lines[1].get_ydata()[0] == 7
    assert labels(ax) == ["x[1]", "scaling", "shifting"]
    change = run.history.nfev[run.history.phase == "shifting"][0]
    edges = [band.get_patch_transform().transform(band.get_path().vertices) for band in ax.patches]
    assert edges[0][:, 0].max() == edges[1][:, 0].min() == change


def test_named_variables_appear_under_their_names():
    space = {"rate": (0, 1), "norm": ["l1", None]}
    run = minimize_sskw(lambda p: p["rate"], space, maxfev=12, rng=0)
    x_opt = {"norm": None, "rate": 0.25}
    ax = plots.plot_path(run, x_opt=x_opt, variables=["norm", 0], ax=axes())
    assert labels(ax)[:2] == ["norm (0 = l1, 1 = None)", "rate"]
    assert [line.get_ydata()[0] for line in ax.lines[2:]] == [1, 0.25]
    with pytest.raises(ValueError, match=r"names among \['rate', 'norm'\]"):
        plots.plot_path(run, variables=["drop"], ax=axes())


def test_tuning_shows_gain_and_width(run):
    gain, width = plots.plot_tuning(run.history, axes=axes(2))
    alpha, beta, gamma = (run.tuning[name][1] for name in ("alpha", "beta", "gamma"))
    assert gain.lines[1].get_ydata()[-1] == pytest.approx(alpha / (run.nit + 1 + beta))
    assert width.lines[1].get_ydata()[-1] == pytest.approx(gamma / (run.nit + 1) ** 0.25)


def test_a_method_without_differences_has_no_width():
    problem = problems.cosine().seeded(0)
    run = minimize_sskw(problem, problem.bounds, jac=problem.jac, method="rm", maxfev=20, rng=0)
    assert len(plots.plot_tuning(run, axes=axes())) == 1


@pytest.mark.parametrize(
    ("solve", "fun", "dimension"),
    [
        (minimize_sskw, lambda x: np.sum((x - 0.3) ** 2, axis=0), 13),
        (minimize_sskw, lambda x: np.sum((x - 0.3) ** 2, axis=0), 30),
        (root_sskw, lambda x: x - 0.3, 2),
    ],
)
def test_tuning_shows_the_default_methods_probe_width(solve, fun, dimension):
    run = solve(fun, [(0, 1)] * dimension, maxfev=2000, vectorized=True, rng=0)
    (ax,) = plots.plot_tuning(run, axes=axes())
    widths = ax.lines[0].get_ydata()
    np.testing.assert_array_equal(widths, run.history.tuning["width"][:, 0])
    assert 0 < np.nanmin(widths) <= np.nanmax(widths) <= 1


def test_search_shows_scores_parameters_and_the_winner():
    space = [
        {"alpha": loguniform(1e-4, 1e4), "solver": ["svd", "cholesky"]},
        {"fit_intercept": [True, False]},
    ]
    search = SSKWSearchCV(Ridge(), space, n_iter=16, cv=2, random_state=0)
    search.fit(*make_regression(40, 3, noise=5, random_state=0))
    score, alpha, _, solver = plots.plot_search(search, axes=axes(4))
    scores = search.cv_results_["mean_test_score"]
    np.testing.assert_array_equal(score.collections[0].get_offsets()[:, 1], scores)
    assert score.lines[-1].get_xydata().tolist() == [[search.best_index_ + 1, search.best_score_]]
    assert alpha.get_yscale() == "log"
    assert [tick.get_text() for tick in solver.get_yticklabels()] == ["cholesky", "svd"]
    with pytest.raises(ValueError, match="metric must be one of"):
        plots.plot_search(search, metric="r2")


def test_wrong_input_is_refused_with_a_remedy(run):
    with pytest.raises(TypeError, match="must all come from runs"):
        plots.plot_convergence(run.history)
    runs = replicate(problems.ambulance_bases(5), "kw", n_replications=2, maxiter=2, rng=0)
    with pytest.raises(TypeError, match="use plot_convergence"):
        plots.plot_path(runs)
    with pytest.raises(ValueError, match="regret_samples"):
        plots.plot_convergence(runs, "regret")
    with pytest.raises(ValueError, match="indices from 0 to 1"):
        plots.plot_path(run, variables=[2])
    with pytest.raises(ValueError, match="needs 2 axes"):
        plots.plot_tuning(run, axes=axes(3))
    with pytest.raises(ValueError, match="call its fit"):
        plots.plot_search(SSKWSearchCV(Ridge(), {}))


def test_missing_matplotlib_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"sskw_opt\[plots\]"):
        plots.plot_path(run)


def test_names_and_categories_stay_text():
    space = {"_a": (0, 1), "tier": ["$", "$$", "$$$"], "$k_1$": (0, 1)}
    result = minimize_sskw(lambda p: p["_a"], space, maxfev=5, rng=0)
    ax = plots.plot_path(result, x_opt={"_a": 0}, ax=axes())
    ax.figure.draw_without_rendering()
    assert labels(ax)[:3] == ["_a", r"tier (0 = \$, 1 = \$\$, 2 = \$\$\$)", "$k_1$"]
