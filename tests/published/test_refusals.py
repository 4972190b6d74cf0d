"""Bad settings are refused before any evaluation, with the remedy."""

from types import SimpleNamespace

import numpy as np
import pytest

from sskw_opt import minimize_sskw, root_sskw
from sskw_opt.gradients import ForwardDifference


def never(x):
    pytest.fail("the function was evaluated")


def estimator(**members):
    forward = ForwardDifference()
    own = {"reach": (0, 1), "probe": forward.probe, "gradient": forward.gradient}
    return SimpleNamespace(**own | members)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ss-kw", {"forced_hit": 2}, "Did you mean 'forced_hits'"),
        ("kw", {"forced_hits": 2}, "Unknown option 'forced_hits' for method 'kw'"),
        ("ss-kw", {"gain_sequence": [1]}, "Unknown option"),
        ("ss-kw", {"rules": 2010}, "'2009', '2011', '2014'; got 2010"),
        ("kw", {"rules": "2009"}, "Unknown option"),
        ("ss-kw", {"alpha": 0}, "positive"),
        ("ss-kw", {"alpha": "1"}, "positive"),
        ("ss-kw", {"alpha": [1, 2, 3]}, "each of the 2 variables"),
        ("ss-kw", {"beta": -1}, "non-negative"),
        ("ss-kw", {"gamma": np.nan}, "finite"),
        ("ss-kw", {"forced_hits": 1.5}, "whole number"),
        ("ss-kw", {"forced_hits": np.inf}, "whole number"),
        ("ss-kw", {"max_gain_factor": 0.5}, "at least 1"),
        ("ss-kw", {"gain_exponent": 0}, "above 0"),
        ("ss-spsa", {"width_cap": 0.5}, "below 0.5"),
        ("ss-kw", {"shared_sequences": "yes"}, "True or False"),
        ("ss-kw", {"shared_sequences": True, "gamma": [1, 2]}, "one number for all"),
        ("kw", {"gain_sequence": [1, -1]}, "positive"),
        ("kw", {"gain_sequence": "1/n"}, "function of n"),
        ("kw", {"width_sequence": lambda n: None}, "returned None"),
        ("kw", {"gain_sequence": [1], "gain_exponent": 1}, "left out"),
        ("discrete-newton", {"min_curvature": 2, "max_curvature": 1}, "at most max_curvature"),
    ],
)
def test_options(method, options, message):
    with pytest.raises(ValueError, match=message):
        minimize_sskw(never, [(0, 9)] * 2, method=method, options=options, integrality=True)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"method": "sskw"}, ValueError, "Did you mean 'ss-kw'"),
        ({"bounds": [(0, None)], "x0": [1]}, ValueError, "bounds must be finite"),
        ({"bounds": [(-1e308, 1e308)]}, ValueError, "must not pass"),
        ({"method": "ss-rm"}, ValueError, "needs jac"),
        ({"method": "discrete"}, ValueError, "integrality=True"),
        ({"method": "discrete", "gradient": "central"}, ValueError, "its own differences"),
        ({"maxfev": 3}, ValueError, "too small"),
        ({"gradient": "centred"}, ValueError, "Did you mean 'central'"),
        ({"gradient": np.cos}, TypeError, "goes in jac"),
        ({"gradient": ForwardDifference}, TypeError, "an instance"),
        ({"gradient": estimator(reach=1)}, ValueError, "reach must be two"),
        ({"gradient": estimator(probe=lambda x, c, rng: x)}, ValueError, "probe must return"),
    ],
)
def test_settings(keywords, error, message):
    with pytest.raises(error, match=message):
        minimize_sskw(never, **{"bounds": [(0, 9)], "method": "ss-kw"} | keywords)


def test_an_estimator_that_returns_the_wrong_shape():
    with pytest.raises(ValueError, match=r"gradient\.gradient must return"):
        minimize_sskw(sum, [(0, 9)], method="kw", gradient=estimator(gradient=lambda p, v: v))


def test_an_estimator_that_overreaches_is_kept_in_bounds():
    def fun(x):
        assert 0 <= x[0] <= 9
        return x[0]

    greedy = estimator(probe=lambda x, c, rng: np.array([x, x + 1e3 * c]))
    assert minimize_sskw(fun, [(0, 9)], method="kw", gradient=greedy, maxiter=9, rng=0).nit == 9


def test_methods_that_cannot_seek_a_root():
    with pytest.raises(ValueError, match="'ss-rm', 'rm', 'kesten', 'polyak'"):
        root_sskw(never, [(0, 9)], method="ss-kw")
