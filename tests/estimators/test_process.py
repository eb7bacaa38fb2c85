"""`fit_process` on planted plants, simulated at a tenth of the sample time by code that is not ours."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import sysid2ctrl as sc
from sysid2ctrl.estimators.process import ProcessFit
from sysid2ctrl.estimators.process.batches import stacked
from sysid2ctrl.estimators.process.channels import FORMS, ChannelFit
from sysid2ctrl.estimators.process.corrections import pooled_rates
from sysid2ctrl.estimators.process.outputs import OutputFit, polynomial, reflections_of, roots_of
from sysid2ctrl.estimators.process.realisation import realise
from sysid2ctrl.estimators.process.residuals import Regression
from sysid2ctrl.exchange.json_format import dumps, loads
from tests.plants import binary_signal, impulse, impulse_error, log_of, run


def response(u, numerator, denominator, delay=0.0):
    a, b, c, d, _ = signal.cont2discrete(signal.tf2ss(numerator, denominator), 0.1)
    fine = np.r_[np.zeros(round(10 * delay)), np.repeat(u, 10)][: 10 * len(u)]
    b, a = signal.ss2tf(a, b, c, d)
    return signal.lfilter(b[0], a, fine)[::10]


def load(rng, samples, size, pole=0.97):
    return size * np.sqrt(1 - pole**2) * signal.lfilter([1], [1, -pole], rng.standard_normal(samples))


def planted(rows, samples=800, noise=0.05, seed=0, hold=8):
    """(y, u) in mid-motion, about an offset. A channel is (numerator, denominator, delay) or None."""
    rng, total = np.random.default_rng(seed), samples + 300
    u = binary_signal(rng, total, len(rows[0]), hold)
    y = [
        sum(response(u[:, j], *channel) for j, channel in enumerate(row) if channel)
        + noise * rng.standard_normal(total)
        + load(rng, total, 2 * noise)
        for row in rows
    ]
    return np.transpose(y)[300:] + 5, u[300:] + 3


def fitted(rows, options=None, **how):
    return sc.fit_process(sc.PlantData(*planted(rows, **how)), **(options or {}))


def radius(a):
    return np.abs(np.linalg.eigvals(a)).max()


LAG = ([2], [12, 1], 4)
TWO_BY_TWO = [[LAG, None], [([1], [20, 1], 9), ([-1.5], [8, 1], 2)]]


@pytest.fixture(scope="module")
def column():
    return fitted(TWO_BY_TWO)


@pytest.mark.parametrize(
    ("channel", "form", "constants"),
    [
        (([2], [12, 1], 47.4), "first order", {"gain": 2, "time_constants": (12,), "dead_time": 47.4}),
        (([2], [120, 26, 1], 6.5), "second order", {"gain": 2, "time_constants": (20, 6), "dead_time": 6.5}),
        (
            ([1], [9, 1.2, 1], 23),
            "second order",
            {"natural_period": 6 * np.pi, "damping": 0.2, "dead_time": 23},
        ),
        (
            ([-8, 1], [60, 19, 1], 5),
            "second order with zero",
            {"zero_time_constant": -8, "time_constants": (15, 4)},
        ),
        (
            ([30, 1], [10, 1], 3),
            "first order with zero",
            {"gain": 1, "zero_time_constant": 30, "dead_time": 3},
        ),
        (([0.05], [1, 0], 8.3), "integrating", {"gain": 0.05, "dead_time": 8.3}),
        (
            ([0.05], [6, 1, 0], 3),
            "integrating with lag",
            {"gain": 0.05, "time_constants": (6,), "dead_time": 3},
        ),
        (
            ([-0.5, 0.05], [6, 1, 0], 3),
            "integrating with lag and zero",
            {"gain": 0.05, "zero_time_constant": -10},
        ),
        (([3, 3], [1, 1], 7), "gain", {"gain": 3, "dead_time": 7}),
    ],
)
def test_each_form_is_recovered_from_exact_data_and_within_its_errors_from_noisy_data(
    channel, form, constants
):
    exact, noisy = (fitted([[channel]], noise=noise).details.channels[0] for noise in (0, 0.01))
    assert exact.form == noisy.form == form
    for name, value in constants.items():
        assert getattr(exact, name) == pytest.approx(value, rel=1e-4)
        assert (
            np.abs(np.subtract(getattr(noisy, name), value)) < 4 * np.array(noisy.standard_errors[name])
        ).all()


def test_the_state_space_form_reproduces_an_exact_log_about_its_operating_point():
    rows = [[([0.05], [1, 0], 8), ([1], [8, 1], 2.3)], [([2], [120, 26, 1], 6.5), ([-1], [5, 1], 0)]]
    data = sc.PlantData(*planted(rows, noise=0))
    model = sc.fit_process(data)
    assert np.abs(model.simulate(data) - data.y)[20:].max() < 1e-4
    assert model.u0[0] == pytest.approx(3, abs=1e-6)
    assert model.y0[1] - 5 == pytest.approx(-(model.u0[1] - 3), abs=1e-5)


def test_a_channel_with_no_effect_is_exactly_zero_and_delay_lines_are_shared(column):
    assert [c.form for c in column.details.channels] == ["first order", "none", "first order", "first order"]
    assert not impulse(column)[:, 0, 1].any()
    noise_states = sum(
        max(map(len, pair)) - 1
        for pair in zip(column.details.noise_numerators, column.details.noise_denominators, strict=True)
    )
    assert column.nstates == 9 + 2 + 3 + noise_states


def test_an_input_with_no_effect_is_dropped_and_named():
    model = fitted([[LAG, None]])
    assert model.dropped_inputs == ("u2",)
    assert any("'u2'" in str(warning) for warning in model.warnings)


def test_pure_noise_gives_no_channel():
    rng = np.random.default_rng(1)
    model = sc.fit_process(sc.PlantData(load(rng, 600, 1.0), binary_signal(rng, 600, 2, 8)))
    assert not model.B.any()


def test_units_and_sample_time_change_nothing_but_the_units(column):
    y, u = planted(TWO_BY_TWO)
    other = sc.fit_process(sc.PlantData(y * [1e6, 1e-6], u * [1e-6, 1e3], dt=5e-6))
    assert impulse(other) * [1e-6, 1e3] / [[1e6], [1e-6]] == pytest.approx(impulse(column), abs=1e-6)
    ours, theirs = (model.details.channel("y2", "u1") for model in (column, other))
    assert theirs.dead_time == pytest.approx(5e-6 * ours.dead_time)
    assert theirs.time_constants[0] == pytest.approx(5e-6 * ours.time_constants[0], rel=1e-4)


def test_feedback_does_not_bias_the_fit():
    lag = ChannelFit(source=0, name="first order", shape=(0.9,), delay=3.0, weights=(0.2,))
    plant = realise([OutputFit(channels=(lag,), ar=(-0.97,))], 1, np.array([[0.3]]))
    found = sc.fit_process(log_of(plant, 4000, hold=8, gain=np.array([[-0.8]]))).details.channels[0]
    assert (found.form, round(found.dead_time)) == ("first order", 3)
    assert abs(found.gain - 2) < 3 * found.standard_errors["gain"] < 1


def test_a_cold_start_with_a_few_steps_gives_the_plant_and_its_equilibrium():
    rng = np.random.default_rng(0)
    u = np.repeat([50.0, 30, 60, 45], 150)
    y = 20 + response(u, [0.8], [90, 1], 12) + 0.1 * rng.standard_normal(600)
    model = sc.fit_process(sc.PlantData(y, u))
    found = model.details.channels[0]
    assert (found.gain, *found.time_constants, found.dead_time) == pytest.approx((0.8, 90, 12), rel=0.03)
    assert model.y0[0] == pytest.approx(20 + 0.8 * model.u0[0], abs=0.2)


def test_short_runs_from_different_states_give_one_model_in_any_order():
    runs = [planted([[LAG]], samples=40 + 5 * seed, seed=seed) for seed in range(10)]
    forward, backward = (
        sc.fit_process(sc.PlantData(*map(list, zip(*r, strict=True)))) for r in (runs, runs[::-1])
    )
    assert impulse_error(forward, backward) < 1e-6
    found = forward.details.channels[0]
    assert (found.gain, *found.time_constants, found.dead_time) == pytest.approx((2, 12, 4), rel=0.1)


def test_many_gaps_do_not_inflate_the_order():
    y, u = planted(TWO_BY_TWO, samples=3000, noise=0.15)
    y[np.random.default_rng(0).random(3000) < 0.01, 0] = np.nan
    channels = sc.fit_process(sc.PlantData(y, u)).details.channels
    assert [c.form for c in channels] == ["first order", "none", "first order", "first order"]
    assert [round(c.dead_time) for c in channels] == [4, 0, 9, 2]


def test_an_outlier_is_not_explained_by_a_distant_delay():
    y, u = planted([[LAG, None]], samples=900)
    u[:, 1] = np.arange(900) > 300
    y[500] += 2
    assert sc.fit_process(sc.PlantData(y, u)).details.channels[1].form == "none"


def test_an_oversampled_log_with_a_slow_test_signal():
    found = fitted([[([1], [8000, 240, 1], 60)]], samples=5000, hold=300, noise=0.005).details.channels[0]
    assert (found.gain, *found.time_constants, found.dead_time) == pytest.approx((1, 200, 40, 60), rel=0.1)


def test_a_long_log_is_searched_where_its_inputs_move_and_refined_on_all_of_it():
    rng = np.random.default_rng(0)
    u = binary_signal(rng, 90_000, 2, 10)
    u[:80_000, 1] = 0
    y = response(u[:, 0], *LAG) + response(u[:, 1], [-1], [6, 1], 11.5) + rng.standard_normal(90_000)
    first, second = sc.fit_process(sc.PlantData(y, u)).details.channels
    assert (first.gain, second.gain, second.dead_time) == pytest.approx((2, -1, 11.5), rel=0.04)
    short = sc.fit_process(sc.PlantData(y[:9000], u[:9000, 0])).details.channels[0]
    assert short.standard_errors["gain"] / first.standard_errors["gain"] == pytest.approx(10**0.5, rel=0.15)


def test_correlated_noise_is_estimated_and_used():
    y, u = planted([[LAG, None], [None, ([1], [6, 1], 1)]], noise=0)
    covariance = 0.04 * np.array([[1, 0.95], [0.95, 1]])
    y += np.random.default_rng(3).multivariate_normal([0, 0], covariance, len(y))
    together, alone = sc.fit_process(sc.PlantData(y, u)), sc.fit_process(sc.PlantData(y[:, 0], u))
    assert together.noise_covariance == pytest.approx(covariance, rel=0.15)
    errors = [model.details.channels[0].standard_errors["gain"] for model in (together, alone)]
    assert errors[0] < 0.5 * errors[1]


def test_feedthrough_is_used_only_where_it_is_allowed():
    y, u = planted([[([5, 1], [10, 1], 0), LAG]])
    data = sc.PlantData(y, u)
    assert not sc.fit_process(data).D.any()
    assert sc.fit_process(data, feedthrough=["u1"]).D[0] == pytest.approx([0.5, 0], abs=0.02)


@pytest.mark.parametrize(("order", "form"), [(1, "first order"), (2, "second order")])
def test_order_fixes_the_number_of_poles(order, form):
    channel = ([2], [120, 26, 1], 6) if order == 1 else LAG
    assert fitted([[channel]], {"order": order}).details.channels[0].form.startswith(form)


def test_a_delay_beyond_the_limit_is_reported():
    model = fitted([[([2], [12, 1], 14)]], {"max_delay": 10, "order": 1})
    assert model.details.channels[0].dead_time <= 10
    assert any("after about 14 samples" in str(warning) for warning in model.warnings)


def test_an_integrator_is_observable_through_the_noise_model():
    model = fitted([[([0.05], [1, 0], 8), ([-0.03], [1, 0], 2)]])
    assert np.isclose(model.poles, 1).sum() == 1
    assert all(radius(each.A - each.K @ each.C) < 1 for each in (model, *model.draw(30)))


def test_draws_are_seeded_stable_and_doubt_the_delays_and_the_empty_channel(column):
    draws = column.draw(200)
    assert draws == column.draw(200)
    assert all(radius(each.A) < 1 and radius(each.A - each.K @ each.C) < 1 for each in draws)
    responses = np.array([impulse(each, 300) for each in draws])
    gains, found = responses.sum(axis=1), column.details.channel("y2", "u1")
    assert gains[:, 1, 0].std() == pytest.approx(found.standard_errors["gain"], rel=0.3)
    assert 0.2 < np.mean(gains[:, 0, 1] != 0) < 0.8
    assert np.abs(gains[:, 0, 1]).max() < 0.3
    assert 0.2 < np.mean(responses[:, 9, 1, 0] != 0) < 0.8


def test_standard_errors_cover_the_truth():
    scores = []
    for seed in range(40):
        found = fitted([[([2], [12, 1], 4.5)]], {"order": 1, "max_delay": 20}, samples=500, seed=seed)
        table = found.coefficients().iloc[:3]
        scores.append((table.estimate - [2, 12, 4.5]) / table.standard_error)
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.3)


def test_results_are_listed_saved_and_pickled(column):
    assert list(column.coefficients().index[:3]) == [
        "gain y1 <- u1",
        "time constant y1 <- u1",
        "dead time y1 <- u1",
    ]
    assert column._uncertainty.parameter_count == len(column.coefficients())
    assert column.details.to_frame().loc[("y2", "u2"), "dead_time"] == 2
    assert "first order" in column.details.summary()
    for copy in (loads(dumps(column)), pickle.loads(pickle.dumps(column))):
        assert copy == column
        assert copy.draw(3) == column.draw(3)


def test_a_refit_keeps_the_structure_and_follows_the_new_log(column):
    y, u = planted(TWO_BY_TWO, seed=5)
    again = ProcessFit(sc.PlantData(*planted(TWO_BY_TWO)), None, None, False).refit(sc.PlantData(3 * y, u))
    assert [c.form for c in again.details.channels] == [c.form for c in column.details.channels]
    assert again.details.channels[0].gain == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize(("samples", "ny", "nu"), [(20, 1, 1), (25, 2, 1), (40, 4, 4), (60, 1, 2)])
def test_very_short_logs_give_a_finite_stable_model(samples, ny, nu):
    model = fitted([[([1], [3, 1], 0)] * nu] * ny, samples=samples, hold=2, noise=0.2)
    assert all(np.isfinite(each.B).all() and radius(each.A) <= 1 + 1e-9 for each in (model, *model.draw(5)))
    assert any("capped" in str(warning) for warning in model.warnings) == (samples < 60)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"order": 3}, sc.OptionError, "order"),
        ({"max_delay": 2.5}, sc.OptionError, "whole number"),
        ({"max_delay": 795}, sc.DataError, "at most 790"),
        ({"feedthrough": ["nothing"]}, sc.OptionError, "no input named"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        fitted([[LAG]], options)


def test_a_time_series_is_refused():
    with pytest.raises(sc.DataError, match="fit_arma"):
        sc.fit_process(sc.PlantData(planted([[LAG]])[0]))


@given(st.floats(-4, 0.4), st.floats(0.05, 5), st.integers(0, 29), st.floats(-5, 5))
def test_a_second_order_channel_is_sampled_exactly(exponent, damping, tenths, lead):
    w = 10**exponent
    shape = 2 * damping * w, w * w
    channel = ChannelFit(source=0, name="second order with zero", shape=shape, delay=tenths / 10)
    size = channel.sampled()[0].sum()
    system = realise([OutputFit(channels=(channel._replace(weights=(size, size * lead)),))], 1, np.eye(1))
    times = np.arange(200) / 10
    step = signal.step(
        ([[0, 1], [-shape[1], -shape[0]]], [[0], [1]], [[w * w, lead * w * w]], [[0]]), T=times
    )[1]
    expected = np.r_[np.zeros(tenths), step][:200:10]
    assert run(system, np.ones((20, 1)))[0][:, 0] == pytest.approx(
        expected, abs=1e-5 * np.abs(expected).max()
    )


@given(st.lists(st.floats(-0.95, 0.95), max_size=3))
def test_reflection_coefficients_are_stable_and_invertible(reflections):
    roots = roots_of(reflections)
    assert np.abs(roots).max(initial=0) < 1
    assert polynomial(reflections_of(roots)) == pytest.approx(polynomial(reflections), abs=1e-6)


@pytest.mark.parametrize("name", [name for name, form in FORMS.items() if not form.jumps])
def test_the_gradient_matches_finite_differences(name):
    form, rng = FORMS[name], np.random.default_rng(0)
    shape = [(), (0.8,), (0.5, 0.1)][form.lags]
    channel = ChannelFit(
        source=0, name=name, shape=shape, delay=2.3, fractional=True, weights=(0.3, 0.2)[: 1 + form.zero]
    )
    model = OutputFit(channels=(channel,), ar=(-0.7, 0.2), ma=(0.4,), offset=0.1)
    (batch,) = stacked([rng.standard_normal((length, 2)) for length in (60, 45)])

    def at(vector):
        moved, linear = model.with_vector(vector), vector[: model.linear_count]
        regression = Regression(batch, 0, 1, moved, 3)
        return regression.sensitivities(moved, linear, regression.errors(linear))

    here, steps = model.vector(), 1e-6 * np.eye(len(model.vector()))
    numeric = [(np.sum(at(here - h)[-1] ** 2) - np.sum(at(here + h)[-1] ** 2)) / 4e-6 for h in steps]
    assert at(here)[:-1] @ at(here)[-1] == pytest.approx(numeric, rel=1e-3, abs=1e-3)


def test_pooling_moves_only_a_speed_that_is_in_doubt_among_speeds_that_agree():
    alike, spreads = pooled_rates(np.array([0.1, 0.11, 0.09, 0.1, 0.04]), np.array([0.002] * 4 + [0.03]))
    assert alike[:4] == pytest.approx([0.1, 0.11, 0.09, 0.1], rel=0.01)
    assert 0.06 < alike[4] < 0.1
    assert spreads[0] == pytest.approx(0.002, rel=0.03) and spreads[4] < 0.9 * 0.03
    apart = np.array([1, 0.1, 0.01, 0.001])
    assert pooled_rates(apart, apart / 10)[0] == pytest.approx(apart, rel=0.03)


def test_an_output_of_many_inputs_gets_each_channel_s_own_form():
    rng = np.random.default_rng(3)
    u = np.where(np.cumsum(rng.random((3000, 6)) < 0.1, axis=0) % 2, 1.0, -1.0)
    planted = [([0.9], 0), ([0.8], 5), ([0.9, 0.7], 2), ([0.85], 1), ([0.88, 0.75], 0)]
    y = 0.02 * rng.standard_normal(len(u)) + signal.lfilter([0.01], [1, -0.95], rng.standard_normal(len(u)))
    steps = np.zeros((80, 6))
    for j, (poles, delay) in enumerate(planted):
        b, a = [0] * (delay + 1) + [np.poly(poles).sum()], np.poly(poles)
        y += signal.lfilter(b, a, u[:, j])
        steps[:, j] = signal.lfilter(b, a, np.ones(80))
    with pytest.warns(sc.ModelWarning, match="no effect of 'u6'"):
        model = sc.fit_process(sc.PlantData(y, u))
    found = np.column_stack([model.simulate(model.u0 + np.outer(np.ones(80), e))[:, 0] for e in np.eye(6)])
    assert found - found[0] == pytest.approx(steps, abs=0.02)
