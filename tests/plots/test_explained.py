import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from sskw_opt import Optimizer, Real, explain, minimize_sskw, plots

KINDS = ["$a^^b$", "a very long name for a category, which ends in 2"]


@pytest.fixture(scope="module")
def result():
    rng = np.random.default_rng(0)
    return minimize_sskw(
        lambda p: np.log10(p["rate"]) ** 2 + (p["$\\kind$"] != KINDS[0]) + rng.normal(0, 0.1),
        {"rate": Real(1e-2, 1e2, log=True), "$\\kind$": KINDS, "idle": (0, 1)},
        maxfev=40,
        rng=0,
    )


@pytest.fixture(scope="module")
def report(result):
    return explain(result)


def test_objective_draws_the_reports_profiles_and_keeps_names_as_text(report):
    figure = Figure()
    rate, kind, idle, pair = plots.plot_objective(report, pairs=1, axes=figure.subplots(4))
    figure.draw_without_rendering()  # which fails if a name is read as a formula
    values, mean, _ = report.profile("rate")
    np.testing.assert_allclose(rate.lines[1].get_xydata().T, [values, mean])
    assert (rate.get_xscale(), pair.get_xscale(), idle.get_xlabel()) == ("log", "log", "idle")
    assert rate.get_ylim() == idle.get_ylim()
    assert kind.get_xticklabels()[1].get_text().endswith("in 2")
    assert pair.collections


def test_objective_makes_its_own_figure_for_one_variable():
    matplotlib.use("Agg")
    x = np.linspace(0, 1, 12)[:, None]
    result = Optimizer((0, 1), maximize=True, data=(x, np.sin(3 * x[:, 0]))).result()
    (ax,) = plots.plot_objective(result)
    assert ax.lines[1].get_ydata().max() == pytest.approx(1, abs=0.02)
    matplotlib.pyplot.close(ax.figure)


def test_importance_draws_the_shares_and_names_the_region(report):
    ax = plots.plot_importance(report, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    widths = [bar.get_width() / 100 for bar in ax.patches]
    assert widths == pytest.approx(list(report.importance.values()))
    assert "whole range" in ax.get_title()


def test_convergence_takes_runs_in_every_form(result):
    published = minimize_sskw(lambda x: x @ x, [(-1, 3)], [2], method="kw", maxfev=40, rng=0)

    def drawn(*runs, **keywords):
        ax = plots.plot_convergence(*runs, ax=Figure().subplots(), **keywords)
        return ax, [text.get_text() for text in ax.get_legend().get_texts()]

    ax, labels = drawn(published, ("ours", [result, result]), true_minimum=0)
    assert labels == ["run 1", "ours", "true optimum"]
    assert ax.lines[0].get_ydata() == pytest.approx(published.history.x[:, 0] ** 2, abs=0.05)
    assert drawn({"_a": published})[1] == ["_a"]
    assert drawn(iter([published] * 2))[1] == ["run 1", "run 2"]


def test_wrong_input_is_refused(result, report):
    with pytest.raises(ValueError, match="variables must be among"):
        plots.plot_objective(report, variables=["speed"])
    with pytest.raises(ValueError, match="pairs must be a whole number"):
        plots.plot_objective(report, pairs=-1)
    with pytest.raises(ValueError, match="needs 6 axes"):
        plots.plot_objective(report, axes=Figure().subplots(2))
    with pytest.raises(ValueError, match="only for a benchmark"):
        plots.plot_convergence(result, "regret")
