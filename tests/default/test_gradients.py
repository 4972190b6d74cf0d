"""The default method with the user's gradient."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize, rosen, rosen_der

from sskw_opt import Integer, Optimizer, Status, minimize_sskw, sskw


def run(fun, jac, x0, sd=1.0, seed=0, **keywords):
    rng = np.random.default_rng(seed)
    return minimize_sskw(
        lambda x: rng.normal(fun(x), 0.3 * sd),
        x0=x0,
        jac=lambda x: rng.normal(jac(x), sd),
        rng=seed,
        **keywords,
    )


def test_least_squares_from_single_rows_is_near_the_exact_fit():
    def excess_losses(seed):
        rng, rows = np.random.default_rng(seed), []
        root = np.linalg.qr(rng.normal(size=(10, 10)))[0] * np.geomspace(1, 10, 10)
        truth = rng.normal(size=10)

        def loss(x):
            a = root @ rng.normal(size=10)
            rows.append([*a, a @ truth + rng.normal()])
            return (a @ x - rows[-1][-1]) ** 2 / 2, (a @ x - rows[-1][-1]) * a

        x = minimize(
            loss, np.zeros(10), jac=True, method=sskw, options={"maxfev": 5000, "rng": seed}
        ).x
        exact = np.linalg.lstsq(np.array(rows)[:, :-1], np.array(rows)[:, -1], rcond=None)[0]
        return [np.sum(((each - truth) @ root) ** 2) for each in (x, exact)]

    own, exact = np.sum([excess_losses(seed) for seed in range(4)], axis=0)
    assert own < 4 * exact


def test_any_units_give_errors_near_the_information_bound():
    units, rng = np.array([1e-4, 1.0, 1e3]), np.random.default_rng(0)
    result = minimize_sskw(
        lambda x: 1e-30 * rng.normal(np.sum((x / units - 1) ** 2)),
        x0=np.zeros(3),
        jac=lambda x: 1e-30 * rng.normal(2 * (x / units - 1)) / units,
        maxfev=2000,
        rng=0,
    )
    assert (np.abs(result.x - units) < 4 * result.x_se).all()
    assert (result.x_se / units < 2 * 0.5 / np.sqrt(2000)).all()


def test_wide_probes_do_not_bias_a_skewed_function():
    result = run(
        lambda x: np.sum(np.exp(x) - x), np.expm1, [6, -8], bounds=[(-30, 30)] * 2, maxfev=2000
    )
    assert (np.abs(result.x) < 4 * result.x_se).all()
    assert result.x_se.max() < 0.05


def test_a_gradient_with_two_values_finds_a_quantile():
    rng = np.random.default_rng(0)
    result = minimize_sskw(
        lambda x: max(9 * ((demand := rng.exponential()) - x[0]), x[0] - demand),
        [(0, None)],
        [0.1],
        jac=lambda x: [-9.0 if rng.exponential() > x[0] else 1.0],
        maxfev=2000,
        rng=0,
    )
    assert result.x[0] == pytest.approx(np.log(10), abs=0.25)


@pytest.mark.parametrize(("d", "bounds"), [(2, None), (5, [(-2, 0.5)] * 5), (70, None)])
def test_an_exact_gradient_converges_about_as_fast_as_l_bfgs_b(d, bounds):
    x0 = np.resize([-1.2, 0.4], d)
    peer = minimize(rosen, x0, jac=rosen_der, bounds=bounds, method="L-BFGS-B", tol=1e-14)
    result = minimize_sskw(rosen, bounds, x0, jac=rosen_der, rng=0)
    assert result.status is Status.CONVERGED
    assert result.njev < 2 * peer.njev + 60
    assert rosen(result.x) < peer.fun + 1e-12


def test_an_exact_gradient_converges_on_a_curved_constraint():
    sphere = {"type": "eq", "fun": lambda x: x @ x - 9}
    result = run(lambda x: x @ [1, 2, 2], lambda x: [1, 2, 2], [3, 0, 1], sd=0, constraints=sphere)
    assert result.nfev < 150
    np.testing.assert_allclose(result.x, [-1, -2, -2], atol=1e-5)


def test_a_noisy_gradient_lands_on_bounds_and_constraints():
    target, rule = np.array([0.6, 0.5, 0.2, -0.3]), LinearConstraint(np.ones(4), 1, 1)
    result = run(
        lambda x: np.sum((x - target) ** 2),
        lambda x: 2 * (x - target),
        None,
        sd=0.3,
        bounds=[(0, 1)] * 4,
        constraints=rule,
        maxfev=700,
    )
    assert (np.abs(result.x - [0.5, 0.4, 0.1, 0]) <= 4 * result.x_se).all()
    assert result.x_se.max() < 0.02


def test_many_variables_are_averaged_with_honest_errors():
    curvatures = np.geomspace(1, 100, 200)
    result = run(
        lambda x: curvatures @ (x - 1) ** 2 / 2,
        lambda x: curvatures * (x - 1),
        np.zeros(200),
        maxfev=2000,
    )
    assert np.mean((result.x - 1) ** 2) < 5 * np.mean(curvatures**-2) / 2000
    assert np.mean(np.abs(result.x - 1) < 1.96 * result.x_se) > 0.85


@pytest.mark.parametrize(
    ("jac", "sd"),
    [
        (lambda x: -2 * (x - 1), 0.0),
        (lambda x: -2 * (x - 1), 0.3),
        (lambda x: 2 * x, 0.0),
        (lambda x: 2 * x, 0.3),
    ],
    ids=["sign", "sign, noisy", "missing term", "missing term, noisy"],
)
def test_a_wrong_gradient_is_warned_of_and_given_up(jac, sd):
    with pytest.warns(RuntimeWarning, match="jac disagrees"):
        result = run(
            lambda x: np.sum((x - 1) ** 2), jac, [3, -2], sd, bounds=[(-4, 4)] * 2, maxfev=800
        )
    np.testing.assert_allclose(result.x, 1, atol=0.05)


def test_a_gradient_that_always_fails_leaves_the_search_to_the_values():
    result = run(lambda x: x @ x, lambda x: np.nan * x, [1, 2], sd=0.1, maxfev=600)
    np.testing.assert_allclose(result.x, 0, atol=0.05)


@pytest.mark.parametrize("maxfev", [100, 400], ids=["averaging", "regression"])
def test_a_paired_run_resumes_exactly(maxfev, tmp_path, assert_same_run):
    def finish(optimizer, until=np.inf):
        while not optimizer.done and optimizer.result().nfev < until:
            points = optimizer.ask()
            shifts = [np.random.default_rng(seed).normal(size=2) for seed in optimizer.seeds]
            optimizer.tell([(z @ z, 2 * z) for z in points - shifts])
        return optimizer

    def start():
        return Optimizer([(-3, 5)] * 2, jac=True, paired=True, maxfev=maxfev, rng=0)

    finish(start(), until=maxfev / 2).save(path := tmp_path / "run.sskw")
    resumed = finish(Optimizer.load(path)).result()
    assert_same_run(resumed, finish(start()).result())
    np.testing.assert_allclose(resumed.x, 0, atol=6 / np.sqrt(maxfev))


@pytest.mark.parametrize("sd", [0.0, 0.5])
def test_gradients_may_come_late_or_never(sd):
    optimizer = Optimizer([(-3, 5)] * 2, jac=True, maxfev=900, rng=0)
    rng, out = np.random.default_rng(0), []
    for _ in range(700):
        out.extend(optimizer.ask(1 if len(out) > 3 else 4))
        x = out.pop(rng.integers(len(out)))
        if rng.random() > 0.03:
            optimizer.tell([(rng.normal(x @ x, sd), rng.normal(2 * x, sd))], x=[x])
        if optimizer.done or not out:
            break
    np.testing.assert_allclose(optimizer.result().x, 0, atol=0.1 * sd + 1e-8)


def test_tol_ends_a_run_soon_after_it_is_met():
    result = run(lambda x: x @ x, lambda x: 2 * x, [1, 2], maxfev=20_000, options={"tol": 0.03})
    assert result.status is Status.CONVERGED
    assert result.nfev < 1500
    assert (np.abs(result.x) < 4 * result.x_se).all()


def robust(x, rng):
    """A Cauchy loss, whose gradient falls off away from the minimum at 1."""
    weighted = (x - 1) * np.arange(1, 5)
    value, gradient = np.log1p(weighted * (x - 1)).sum(), 2 * weighted / (1 + weighted * (x - 1))
    return rng.normal(value, 0.3), rng.normal(gradient, 0.3)


@pytest.mark.parametrize("seed", range(6))
def test_newton_steps_do_not_swing_ever_wider_on_a_robust_loss(seed):
    rng = np.random.default_rng(seed)
    result = minimize_sskw(robust, [(0, 4)] * 4, args=(rng,), jac=True, maxfev=500, rng=seed)
    assert result.x == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("maxfev", [110, 240, 500])
def test_gradients_that_come_late_do_not_mislead(maxfev):
    rng, running = np.random.default_rng(0), []
    optimizer = Optimizer([(0, 4)] * 4, jac=True, maxfev=maxfev, rng=0)
    while not optimizer.done:
        running.extend(optimizer.ask(8 - len(running)))
        if running:
            x = running.pop(rng.integers(len(running)))
            optimizer.tell(robust(x, rng), x=x)
    assert optimizer.result().x == pytest.approx(1, abs=0.1)


def test_the_gradient_serves_the_real_variables_beside_an_integer_and_a_category():
    rng = np.random.default_rng(0)

    def cost(p):
        offset = np.array(p[:6]) - p[6] / 10  # the best reals depend on the integer
        value = offset @ offset + (p[6] - 4) ** 2 / 10 + (p[7] != "b")
        return rng.normal(value, 0.1), np.append(rng.normal(2 * offset, 0.01), [0, 0])

    space = [*[(-2.0, 2.0)] * 6, Integer(0, 9), ["a", "b", "c"]]
    result = minimize_sskw(cost, space, jac=True, maxfev=1200, rng=0)
    assert result.params[6:] == [4, "b"]
    np.testing.assert_allclose(result.x[:6], 0.4, atol=0.002)  # the values alone give 0.01


def test_a_hundred_noisy_gradients_come_near_descent_with_the_best_gain():
    curvatures = np.geomspace(1, 20, 5)
    ours = []
    plain = []
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def observe(x, rng=rng):
            return curvatures @ x**2 / 2 + rng.normal(), curvatures * x + rng.normal(size=5)

        x = np.full(5, 1.5)
        result = minimize_sskw(observe, [(-2, 4)] * 5, x, jac=True, maxfev=100, rng=seed)
        for step in range(100):
            x = x - observe(x)[1] / (10 + step)
        ours.append(curvatures @ result.x**2)
        plain.append(curvatures @ x**2)
    assert np.mean(ours) < 2.5 * np.mean(plain)
