"""Each rule of the papers, on gradients made by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sskw_opt import Optimizer
from sskw_opt._core.protocol import Request, Task
from sskw_opt._core.space_input import parse_space
from sskw_opt._run.methods import build_method


class Script:
    """A method that is told the values of a plane with the slope that the test dictates."""

    def __init__(self, name, x0, bounds=(-1, 1), gradient=None, **options):
        x0 = np.array(x0, dtype=float, ndmin=1)
        domain = parse_space([bounds] * x0.shape[-1]).domain
        task = Task(domain, x0, has_jac=True, gradient=gradient, options=options)
        self.method, self.rng = build_method(name, task), np.random.default_rng(0)
        self.state = self.method.start(self.rng)

    def feed(self, *slopes):
        for slope in slopes:
            request = self.method.ask(self.state, np.inf, self.rng)
            vectors = np.broadcast_to(np.asarray(slope, dtype=float), request.points.shape)
            values = vectors if request.kind == "vector" else (vectors * request.points).sum(-1)
            self.method.tell(self.state, request, values)
        return self

    def __getattr__(self, name):
        estimate = self.method.estimate(self.state)
        return estimate.tuning[name] if name in estimate.tuning else getattr(estimate, name)


# Broadie, Cicek and Zeevi (2014), Table XIV: the gradient of the maximised function, then alpha,
# beta, gamma and the next iterate. The paper rounds gradients to one or two digits, so those that
# set a scale-up or an interior iterate (rows 3, 4, 5, 7 and 12) carry more digits here.
TABLE_XIV = [
    ((-0.12, 0.06), (10, 10), (0, 0), (0.1, 0.1), (-1.00, 0.92)),
    ((-0.17, 0.11), (10, 10), (0, 0), (0.2, 0.2), (-1.00, 0.85)),
    ((-0.08, -0.05757), (10, 96.3), (0, 0), (0.4, 0.2), (-1.00, -1.00)),
    ((-0.01, 0.042), (10, 96.3), (0, 0), (0.6, 0.2), (-1.00, 0.01)),
    ((0.07, 0.0342), (100, 96.3), (0, 0), (0.6, 0.2), (0.62, 0.67)),
    ((0.02, -0.01), (100, 963), (0, 0), (0.6, 0.2), (0.63, -1.00)),
    ((-0.02066, 0.03), (553, 963), (0, 0), (0.6, 0.2), (-1.00, 0.88)),
    ((0.06, 0.25), (553, 963), (0, 0), (0.6, 0.4), (0.65, 0.77)),
    ((0.04, 0.08), (553, 963), (0, 0), (0.6, 0.7), (0.66, 0.60)),
    ((0.002, 0.05), (553, 963), (0, 0), (0.6, 0.7), (0.67, 0.61)),
    ((0.03, 0.03), (553, 963), (0, 0), (0.6, 0.7), (0.68, 0.62)),
    ((0.02, -0.00343), (553, 5661), (0, 0), (0.6, 0.7), (0.69, -1.00)),
    ((-0.08, -0.03), (553, 5661), (10, 0), (0.6, 0.7), (-1.00, -1.00)),
    ((-0.04, 0.01), (553, 5661), (10, 10), (0.6, 0.7), (-1.00, 0.64)),
]


def test_the_worked_path_of_table_xiv():
    run, completed = Script("ss-kw", [0.9, -0.54]), []
    for n, (ascent, alpha, beta, gamma, x) in enumerate(TABLE_XIV, 1):
        run.feed(-np.array(ascent))
        assert_allclose(run.alpha, alpha, rtol=1e-3)
        assert_array_equal(run.beta, beta)
        assert_array_equal(run.gamma.round(1), gamma)
        assert_allclose(run.x, x, atol=0.0051)
        assert run.phase == ("scaling" if n < 12 else "shifting")
        completed.append(int(run.state.path.counters.oscillations))
    assert [completed.index(count) + 1 for count in (1, 2, 3, 4)] == [1, 5, 7, 12]


@pytest.mark.parametrize(("slope", "alpha"), [(0.25, 4), (0.001, 10), (50, 1)])
def test_scaling_jumps_to_the_wall_with_a_factor_clipped_to_1_and_10(slope, alpha):
    run = Script("ss-rm", 0).feed(slope)
    assert (run.x, run.alpha) == (-1, alpha)


def test_a_variable_that_has_hit_steps_normally_until_the_others_have():
    run = Script("ss-rm", [0, 0]).feed([1, 0], [-0.5, 0])
    assert_array_equal(run.x, [-0.75, 0])
    assert_array_equal(run.alpha, [1, 1])


@pytest.mark.parametrize(
    ("options", "length"), [({}, 80), ({"estimates_per_oscillation": 3, "forced_hits": 2}, 6)]
)
def test_an_oscillation_ends_when_its_estimates_are_spent(options, length):
    run = Script("ss-rm", 0, **options).feed(*[0] * (length - 1))
    assert run.phase == "scaling"
    assert run.feed(0).phase == "shifting"


def test_a_shift_is_the_least_that_keeps_the_step_inside():
    run = Script("ss-rm", 1, forced_hits=0).feed(9)  # 9 / (1 + 4) <= 2 < 9 / (1 + 3)
    assert (run.beta, run.x) == (4, -1)


def test_a_shift_follows_the_gain_exponent():
    assert Script("ss-rm", 1, forced_hits=0, gain_exponent=0.5).feed(5).beta == 6


def test_only_a_step_from_wall_to_wall_shifts():
    assert Script("ss-rm", 0.999, forced_hits=0).feed(1e6).beta == 0
    assert Script("ss-rm", 1).feed(1e6).beta == 0


def test_the_cap_on_a_shift_doubles_when_used_and_shifts_run_out():
    run = Script("ss-rm", 1, forced_hits=0, max_shifts=3)
    assert [run.feed(slope).beta[0] for slope in (1e9, -1e9, 1e9, -1e9)] == [10, 30, 70, 70]
    assert run.phase == "fixed"


def test_the_first_shift_waits_for_a_spell_without_widening():
    run = Script("ss-kw", -1, forced_hits=0, quiet_iterations=2)
    assert [run.feed(slope).beta[0] for slope in (1, -1e9, 1e9, -1e9)] == [0, 0, 0, 10]


def test_widening_doubles_gamma_and_stops_for_good_at_the_cap():
    run = Script("ss-kw", -1)
    assert_allclose([run.feed(1).gamma[0] for _ in range(3)], [0.2, 0.4, 0.4 * 4**0.25])
    assert_allclose(run.feed(*[1] * 100).gamma, 0.4 * 4**0.25)


def test_widening_may_follow_the_cap_until_its_count_is_spent():
    run = Script("ss-kw", -1, stop_widening_at_cap=False, max_widenings=9).feed(*[1] * 30)
    assert_allclose(run.gamma, 0.4 * 10**0.25)


def test_a_step_too_short_to_reach_the_receding_wall_still_widens():
    assert Script("ss-kw", 1, forced_hits=0).feed(-1e-9).gamma == 0.2


@pytest.mark.parametrize(
    ("last", "phases"),
    [(0, "fixed fixed fixed"), (1, "scaling fixed fixed"), (2, "scaling shifting fixed")],
)
def test_nothing_adapts_after_the_last_adaptive_iteration(last, phases):
    run = Script("ss-kw", 0, forced_hits=1, last_adaptive_iteration=last)
    assert [run.phase, run.feed(1).phase, run.feed(-1e-3).phase] == phases.split()
    assert_array_equal(run.feed(1e9, 1e9, -1e9).beta, 0)
    assert run.gamma == 0.1


def test_shared_sequences_meet_the_largest_demand():
    run = Script("ss-kw", [0, -1], shared_sequences=True, forced_hits=1).feed([0.2, 1])
    assert_allclose([run.alpha, run.gamma], [[5, 5], [0.2, 0.2]])
    assert_array_equal(run.feed([0, -1e6], [0, 1e6]).beta, [10, 10])


@pytest.mark.parametrize(
    ("gradient", "walls"),
    [("forward", (-1, 0.95)), ("central", (-0.95, 0.95)), ("jac", (-1, 1))],
)
def test_the_truncation_region_leaves_room_for_the_probes(gradient, walls):
    run = Script("kw", [0, 0], gradient=gradient).feed(*[[1e3, -1e3]] * 15)
    assert_allclose(run.x, walls)


@pytest.mark.parametrize(("exponent", "width"), [(0, 0.1), (1 / 6, 0.05)])
def test_the_width_exponent(exponent, width):
    assert_allclose(Script("kw", 0, width_exponent=exponent).feed(*[-1e3] * 63).x, 1 - width)


def test_two_sided_methods_start_at_alpha_two_unless_told():
    assert_allclose(Script("spsa", 0).feed(0.1).x, -0.2)
    assert_allclose(Script("spsa", 0, alpha=1).feed(0.1).x, -0.1)
    assert_allclose(Script("spsa", 0, gain_sequence=[1]).feed(0.1).x, -0.1)


@pytest.mark.parametrize("gains", [[0.5, 0.25], lambda n: max(0.5**n, 0.25)])
def test_the_users_own_sequences(gains):
    assert_allclose(Script("rm", 0, gain_sequence=gains).feed(0.1, 0.1, 0.1).x, -0.1)
    assert_allclose(Script("kw", 0, width_sequence=gains).feed(-9).x, 0.75)


@pytest.mark.parametrize("options", [{}, {"gain_sequence": lambda n: 1 / n}])
def test_kesten_lowers_a_gain_only_when_its_variable_turns(options):
    run = Script("kesten", [0, 0], (-9, 9), "jac", **options)
    run.feed([1, 1], [1, -1], [1, 1], [1, 1])
    assert_allclose(run.x, [-4, -1 + 1 - 1 / 2 - 1 / 3])


def test_polyak_answers_with_the_mean_of_the_iterates():
    run = Script("polyak", 0, (-9, 9), "jac").feed(1, 1)
    assert_allclose(run.x, np.mean([0, -np.log(2), -np.log(2) - np.log(3) / 2]))


def test_a_variable_without_a_slope_stays_and_a_lost_estimate_retreats():
    assert_allclose(Script("rm", [0, 0]).feed([np.nan, 0.5]).x, [0, -0.5])
    run = Script("ss-rm", 0).feed(0.5, np.nan)
    assert (run.x, run.alpha) == (-0.5, 2)
    assert run.feed(np.inf).x == -0.25


@pytest.mark.parametrize(("options", "closing"), [({}, 2), ({"final_evaluations": 20}, 20)])
def test_a_time_limit_shrinks_the_closing_measurement(options, closing):
    run, left = Script("ss-kw", 0, **options), 40  # all that a method sees of the time limit
    while isinstance(request := run.method.ask(run.state, left, run.rng), Request):
        run.method.tell(run.state, request, request.points[:, 0])
        left -= len(request.points)
    assert (run.nit, run.state.measurement.count) == ((40 - closing) // 2, closing)


@pytest.mark.parametrize("rules", ["2009", 2011])
def test_the_earlier_rules_hold_the_index_until_an_oscillation_ends(rules):
    run = Script("ss-kw", -1, rules=rules, forced_hits=1, width_factor=1).feed(1, 1)
    assert (run.nit, run.held, run.phase) == (2, 2, "scaling")
    run.feed(-0.5)  # with the gain 1 / 1 still, up to the wall of index 2
    wall = 1 - 0.1 / 2**0.25
    assert_allclose([run.x[0], run.alpha[0], run.held[0]], [wall, (wall + 1) / 0.5, 2])
    assert_allclose(run.feed(0.1).x, wall - run.alpha / 2 * 0.1)


@pytest.mark.parametrize(("rules", "alpha"), [("2009", 1000), ("2011", 10), ("2014", 10)])
def test_only_2009_leaves_the_scale_up_uncapped(rules, alpha):
    assert_allclose(Script("ss-rm", 0, rules=rules).feed(0.001).alpha, alpha)
    assert Script("ss-rm", 0, rules=rules, max_gain_factor=3).feed(0.001).alpha == 3


@pytest.mark.parametrize(("rules", "beta"), [("2009", 2), ("2011", 0)])
def test_only_2009_shifts_from_the_interior(rules, beta):
    run = Script("ss-rm", 0, rules=rules, forced_hits=0, quiet_iterations=0).feed(2.5)
    assert (run.beta, run.x) == (beta, -1)  # 2.5 / (1 + 2) <= 1 < 2.5 / (1 + 1)
    assert run.feed(1e6).beta == beta  # no smaller gain keeps a step out from the wall inside


@pytest.mark.parametrize(("rules", "beta"), [("2009", [0, 10]), ("2011", [0, 0])])
def test_in_2009_a_variable_waits_only_for_its_own_widenings(rules, beta):
    run = Script("ss-kw", [-1, -1], rules=rules, forced_hits=0, quiet_iterations=1)
    assert_array_equal(run.feed([1, 0], [1, -1e6]).beta, beta)


@pytest.mark.parametrize(("rules", "gamma"), [("2009", 0.1), ("2011", 0.2)])
def test_in_2009_a_variable_that_has_hit_does_not_widen_in_that_oscillation(rules, gamma):
    assert Script("ss-kw", [0, 0], rules=rules).feed([1, 0], [1, 0]).gamma[0] == gamma


@pytest.mark.parametrize(("rules", "period"), [("2009", 0), ("2011", 2)])
def test_in_2009_the_period_is_that_of_the_first_variable(rules, period):
    run = Script("ss-rm", [0, -1], rules=rules, forced_hits=0).feed([0, -9])
    assert run.state.path.last_crossing == period


@pytest.mark.parametrize("rules", ["2009", "2011"])
def test_a_run_under_the_earlier_rules_resumes_exactly(rules, tmp_path):
    def advance(optimizer, steps):
        for step in steps:
            points = optimizer.ask()
            assert np.abs(points).max() <= 1
            optimizer.tell(np.random.default_rng(step).normal(size=len(points)))

    options = {"rules": rules, "quiet_iterations": 2}
    unbroken = Optimizer([(-1, 1)] * 2, method="ss-kw", maxfev=500, options=options, rng=0)
    advance(unbroken, range(5))
    unbroken.save(tmp_path / "run.sskw")
    resumed = Optimizer.load(tmp_path / "run.sskw")
    for optimizer in (unbroken, resumed):
        advance(optimizer, range(5, 60))
    assert unbroken.result().tuning["held"].all()
    assert_array_equal(resumed.result().history.x, unbroken.result().history.x)


@pytest.mark.parametrize(
    ("name", "rules"),
    [(name, "2014") for name in ("ss-rm", "ss-kw", "kesten", "polyak")]
    + [("ss-kw", "2009"), ("ss-kw", "2011"), ("ss-rm", "2009")],
)
def test_replications_in_lockstep_equal_single_runs_exactly(name, rules):
    rng = np.random.default_rng(1)
    starts = rng.uniform(-1, 1, (2, 3, 2))
    slopes = rng.normal(size=(60, 2, 3, 2)) * rng.lognormal(0, 3, (60, 2, 3, 2))
    slopes[rng.random(slopes.shape) < 0.1] = np.nan
    options = {"max_shifts": 2, "forced_hits": 3, "rules": rules} if name.startswith("ss") else {}
    together = Script(name, starts, **options).feed(*slopes)
    for i, j in np.ndindex(2, 3):
        alone = Script(name, starts[i, j], **options).feed(*slopes[:, i, j])
        for field in ("x", "alpha", "beta", "gamma"):
            assert_array_equal(getattr(together, field)[i, j], getattr(alone, field))
