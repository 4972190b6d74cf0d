"""Another library's keyword gets an error that names ours."""

import pytest

from sskw_opt import Optimizer, SSKWSearchCV, least_squares_sskw, minimize_sskw, root_sskw

OURS = {"n_calls": "maxfev", "n_trials": "maxfev", "random_state": "rng", "dimensions": "bounds"}


@pytest.mark.parametrize("call", [minimize_sskw, least_squares_sskw, root_sskw, Optimizer])
def test_every_one_is_named_at_once(call):
    with pytest.raises(TypeError, match=rf"^{call.__name__}\(\) got an unexpected") as caught:
        call(sum, **dict.fromkeys(OURS, 3))
    assert all(f"{old}=3: ours is called {new}" in str(caught.value) for old, new in OURS.items())


@pytest.mark.parametrize(
    ("call", "theirs", "advice"),
    [
        (minimize_sskw, "n_jobs", "workers"),
        (minimize_sskw, "direction", "maximize=True"),
        (minimize_sskw, "acq_func", "leave it out"),
        (minimize_sskw, "colour", "unexpected keyword argument 'colour'"),
        (Optimizer, "direction", "maximize=True"),
        (Optimizer, "n_jobs", r"no workers.*ask\(n\)"),
        (least_squares_sskw, "direction", "unexpected keyword argument 'direction'"),
        (SSKWSearchCV, "search_spaces", "param_distributions"),
        (SSKWSearchCV, "n_trials", "n_iter"),
        (SSKWSearchCV, "n_points", "batch_size"),
    ],
)
def test_the_advice_suits_the_call(call, theirs, advice):
    with pytest.raises(TypeError, match=advice):
        call(sum, **{theirs: 1})
