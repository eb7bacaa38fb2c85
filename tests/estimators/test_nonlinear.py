"""The test of linearity against plants whose local gains and lags are known, and its silence on linear ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import sysid2ctrl as sc
from scripts.simulated.loops import everyday_log
from sysid2ctrl.estimators.nonlinear.channel import at_log_rate, filtered, realised, with_backlash
from sysid2ctrl.estimators.nonlinear.fitting import linear_estimate
from sysid2ctrl.estimators.nonlinear.record import output_records
from sysid2ctrl.estimators.nonlinear.structure import Term
from sysid2ctrl.numerics.linear import markov_parameters
from tests.curved import DELAY, curved_log, levels, valve
from tests.loops import first_order, lags
from tests.plants import log_of, model_of, random_system


def with_local_models(data, order=6, **options):
    return sc.add_local_models(sc.fit_fpec(data, max_order=order), data, **options)


@cache
def found(kind):
    return with_local_models(curved_log(kind)).linearity


def steps(model, count=60):
    return np.cumsum(markov_parameters(model.A, model.B, model.C, model.D, count), axis=0)[:, 0, 0]


def lag_response(gain, lag, count=60):
    return gain * (1 - np.exp(-np.maximum(np.arange(count) - DELAY, 0) / lag))


@pytest.mark.parametrize(
    ("kind", "column", "quantity", "truth"),
    [
        ("valve", 1, "gain", lambda u: (valve(u) / 25, 8)),
        ("sensor", 0, "gain", lambda y: (y / 25, 8)),
        ("tank", 0, "time constant", lambda y: (1, 1.5 * valve(y - 20))),
        ("throughput", 2, "gain", lambda d: (50 / d, 8)),
        ("fouling", 2, "gain", lambda time: (0.4 ** (time / 720), 8)),
        ("one-sided", 3, "time constant", lambda way: (1, 4 if way > 0 else 12)),
    ],
)
def test_what_varies_is_named_and_the_local_models_are_the_plant(kind, column, quantity, truth):
    largest = found(kind).dependences[0]
    assert (largest.variable, largest.quantity) == (column, quantity)
    assert largest.static == (kind in ("valve", "sensor"))
    for value, model in zip(*found(kind).along(column), strict=True):
        expected = lag_response(*truth(value))
        assert steps(model) == pytest.approx(expected, abs=0.12 * expected[-1] + 0.015)
    assert found(kind).fit[0] > max(95, found(kind).linear_fit[0])


def test_each_local_model_lies_at_an_equilibrium_and_the_curve_is_the_valves():
    for model in found("valve").local_models:
        assert model.y0 == pytest.approx(valve(model.u0), rel=0.03)
    u, linearised = found("valve").input_curves[0].T
    assert np.corrcoef(linearised, valve(u))[0, 1] > 0.9999 and (u[0], u[-1]) == pytest.approx((20, 80))


def test_the_plausible_plants_span_the_range_and_the_matrices_stay():
    data = curved_log("valve")
    plain, wide = sc.fit_fpec(data, max_order=6), with_local_models(data)
    gains = [steps(each)[-1] for each in wide.draw(36)]
    assert (min(gains), max(gains)) == pytest.approx((valve(20) / 25, valve(80) / 25), rel=0.1)
    assert wide.system == plain.system and "by a factor of 1" in wide.linearity.summary()


def test_local_models_keep_a_known_dead_time():
    data = curved_log("valve")
    model = sc.fit_fpec(data, max_order=6)._replace(known=(sc.Known("y1", "u1", dead_time=(5, 8)),))
    for plant in sc.add_local_models(model, data).draw(9):
        assert np.flatnonzero(steps(plant))[0] == 6


def test_each_of_two_valves_gets_its_own_characteristic():
    for curve, truth in zip(found("two valves").input_curves, (valve, np.sqrt), strict=True):
        ratio = np.diff(curve[:, 1]) / np.diff(truth(curve[:, 0]))
        assert ratio.max() < 1.15 * ratio.min()


def test_a_gain_that_reverses_has_local_models_of_both_signs():
    ends = [steps(model)[-1] for model in found("hump").along(1)[1][::8]]
    assert ends[0] > 1 and ends[1] < -0.3
    assert found("hump").dependences[0].ratio == np.inf


def beside_a_quick_path(slow, quick):
    """A lag of 20 on one function of the input, and beside it a passing response to another."""
    rng = np.random.default_rng(0)
    u = levels(rng, 16, 90)
    lagged = lfilter([0, 0.05], [1, -0.95], slow(u) - slow(u[0]) - quick(u) + quick(u[0]))
    y = lfilter([0, 0.4], [1, -0.6], lagged + quick(u) - quick(u[0])) + 0.05 * rng.standard_normal(len(u))
    return with_local_models(sc.PlantData(y, u, dt=1.0)).linearity


def test_a_quick_path_that_grows_with_the_input_moves_the_zero_and_not_the_gain():
    linearity = beside_a_quick_path(lambda u: u, lambda u: (u - 20) ** 2 / 150)
    assert [each.quantity for each in linearity.dependences] == [
        "zero"
    ] and "way it starts" in linearity.summary()
    for u, model in zip(*linearity.along(1), strict=True):
        slow = (1 - (u - 20) / 75) * lfilter([0, 0.05], [1, -0.95], np.ones(100))
        assert steps(model, 100) == pytest.approx(
            lfilter([0, 0.4], [1, -0.6], slow + (u - 20) / 75), abs=0.06
        )


@pytest.mark.parametrize("top", [45, 55, 65])
def test_a_steady_gain_that_reverses_behind_a_start_that_does_not(top):
    linearity = beside_a_quick_path(lambda u: -((u - top) ** 2) / 60, lambda u: -u)
    for u, model in zip(*linearity.along(1), strict=True):
        assert steps(model, 200)[-1] == pytest.approx((top - u) / 30, abs=0.15)
        assert model.y0 - linearity.middle.y0 == pytest.approx(
            ((50 - top) ** 2 - (u - top) ** 2) / 60, abs=1.5
        )
    assert linearity.dependences[0].ratio == np.inf


def test_the_nearest_channel_follows_a_response_that_rises_and_falls_back():
    data = log_of(lags(1), 400)
    model = sc.fit_fpec(data, max_order=2)
    record = output_records(model, (np.c_[data.y, data.u] - model.log.mean) / model.log.std, ())[0]
    age = np.maximum(np.arange(len(record.y)) - 3, 0)[:, None] / 12
    passing = -age * np.exp(1 - age) * np.cos(age / 4) - 0.1 * (1 - np.exp(-age))
    fit = linear_estimate(replace(record, steps=passing, horizon=19.0))
    assert np.abs(fit.structure.remainders.cumsum()).max() < 0.1


def test_a_plant_of_higher_order_keeps_the_linear_models_dynamics():
    rng = np.random.default_rng(0)
    u, denominator = levels(rng, 60, 14), np.convolve([1, -1.5, 0.9], [1, -0.85])
    y = lfilter([0, 0.06], denominator, valve(u) - valve(u[0])) + 0.02 * rng.standard_normal(len(u))
    values, models = with_local_models(sc.PlantData(y, u, dt=1.0)).linearity.along(1)
    expected = valve(values[6]) / 25 * lfilter([0, 0.06], denominator, np.ones(60))
    assert steps(models[6]) == pytest.approx(expected, abs=0.08 * expected[-1])


def test_an_oversampled_log_with_gaps_gives_local_models_with_few_states():
    rng = np.random.default_rng(0)
    u, pole = levels(rng, 14, 900), np.exp(-1 / 150)
    y = lfilter(
        np.r_[np.zeros(61), 1 - pole], [1, -pole], valve(u) - valve(u[0])
    ) + 0.05 * rng.standard_normal(len(u))
    y[5000:5600], y[::97] = np.nan, np.nan
    linear = model_of(first_order(pole, 0.3 * (1 - pole), 0.0))
    data = sc.PlantData(y, u, dt=1.0)
    values, models = sc.add_local_models(linear._replace(log=data.statistics), data).linearity.along(1)
    expected = valve(values[6]) / 25 * (1 - pole ** np.maximum(np.arange(900) - 60, 0))
    assert models[6].nstates < 12 and steps(models[6], 900) == pytest.approx(
        expected, abs=0.06 * expected[-1]
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_linear_plant_raises_no_alarm(seed):
    logs = curved_log("linear", seed), log_of(lags([[1, 0.5], [0.3, 1]], delay=1), 1200, seed=seed, hold=6)
    for data in logs:
        model = with_local_models(data)
        assert model.linearity.tested and not model.linearity.local_models
    assert "no change" in model.linearity.summary()


@pytest.mark.parametrize("seed", [26, 27])
def test_an_output_that_tells_of_anothers_noise_is_not_taken_for_a_scheduling_variable(seed):
    data = log_of(random_system(seed, 5, 3, 1, radius=0.95, noise=1.0), 250, seed=seed)
    assert not with_local_models(data, 5).linearity.dependences


@pytest.mark.parametrize("seed", [13, 20])
def test_nor_is_an_input_that_answers_the_noise(seed):
    plant = random_system(seed, 4, radius=0.95, noise=2.0)
    data = log_of(plant, 600, seed=seed, gain=-0.3 * np.linalg.pinv(plant.C @ plant.B))
    linearity = with_local_models(data, 5).linearity
    assert linearity.tested and not linearity.dependences


def test_nor_is_a_move_that_was_still_in_the_dead_time_at_the_start():
    _, y, u = everyday_log("mostly dead time", "still moving at the start", 7008)
    data = sc.PlantData(y, u, dt=1.0)
    assert not sc.add_local_models(sc.fit_process(data), data).linearity.dependences


def test_a_cold_start_is_not_taken_for_a_plant_that_varies():
    rng = np.random.default_rng(2)
    u = np.repeat(rng.choice([20.0, 70], (40, 2)), 12, axis=0)
    y = lfilter([0, 0.02], np.poly([0.9, 0.8]), u @ [[1, 0.3], [0.3, 1]], axis=0)
    data = sc.PlantData(y + 0.05 * rng.standard_normal(u.shape), u, dt=1.0)
    assert not with_local_models(data, 5).linearity.dependences


@pytest.mark.parametrize("start", [150, 200, 265, 330])
def test_an_upset_is_not_taken_for_a_change_of_gain(start):
    u = np.repeat([0.0, 1, 2, 1, 0, -1, 0], 64)
    load = 0.7 * (np.arange(len(u)) > start)
    y = lfilter([0, 0.1], [1, -0.9], u + load) + 0.01 * np.random.default_rng(0).standard_normal(len(u))
    assert not with_local_models(sc.PlantData(y, u, dt=1.0)).linearity.dependences


def test_a_sweep_is_not_taken_for_a_change_with_time():
    u = np.sin(np.cumsum(np.geomspace(0.01, 0.8, 1500)))
    y = lfilter([0, 0, 0.002], np.poly([0.97, 0.8, 0.7]), u) + 0.002 * np.random.default_rng(
        0
    ).standard_normal(1500)
    data = sc.PlantData(y, u, dt=1.0)
    assert not sc.add_local_models(sc.fit_process(data, order=1), data).linearity.dependences


def test_backlash_is_named_with_its_width_and_the_gain_is_that_of_a_moving_valve():
    u = np.repeat([50.0, 54, 58, 54, 50, 46, 50, 56, 52], 60)
    position = with_backlash(u, 1.5) - 50
    y = lfilter([0, 0.2], [1, -0.9], position) + 0.03 * np.random.default_rng(0).standard_normal(len(u))
    linearity = with_local_models(sc.PlantData(y, u, dt=1.0, input_units="%")).linearity
    assert linearity.backlash == pytest.approx([1.5], abs=0.1) and not linearity.dependences
    assert (
        steps(linearity.local_models[0])[-1] == pytest.approx(2, rel=0.03) and "1.5 %" in linearity.summary()
    )


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(-5, 5), min_size=1, max_size=40), st.floats(0, 4))
def test_backlash_by_doubling_is_backlash_sample_by_sample(u, width):
    positions = [u[0]]
    for value in u:
        positions.append(np.clip(positions[-1], value - width / 2, value + width / 2))
    assert with_backlash(np.array(u), width) == pytest.approx(positions[1:])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.3, 50), st.floats(0.01, 3), st.floats(-3, 3), st.floats(0, 20))
def test_the_matrices_of_a_channel_give_what_was_fitted(lag, ratio, zero, delay):
    channel = at_log_rate(np.array([[[2.0, lag, ratio, zero, delay]]]), 1, np.array([True]))
    expected = 2 * filtered(np.minimum(np.arange(81.0), 1), lag, ratio, zero, delay)[1:]
    assert np.cumsum(markov_parameters(*realised(channel), 80)) == pytest.approx(expected, abs=1e-8)


def test_what_cannot_be_tested_says_so():
    data = log_of(first_order(1.2), 300, gain=-0.7 * np.eye(1))
    assert "not tested" in with_local_models(data).linearity.summary()
    assert not with_local_models(log_of(lags(1), 300)[:38]).linearity.tested
    with pytest.raises(sc.ModelError, match="not identified"):
        sc.add_local_models(model_of(lags(1)), data)
    with pytest.raises(sc.OptionError, match="Flow"):
        with_local_models(data, along="Flow")


def test_the_jacobian_is_that_of_finite_differences_for_every_kind_of_term():
    data = curved_log("throughput")
    model = sc.fit_fpec(data, max_order=4)
    channels = (np.c_[data.y, data.u, data.d] - model.log.mean) / model.log.std
    channels[100:104, 0] = np.nan
    kinds = [("input", 1, 0), ("input", 1, 0, 1), ("reversal", 1, 0), ("output", 0), ("gain", 2, 0)]
    kinds += [("lag", 0), ("ratio", 0), ("delay", 3), ("gain", 3, 1), ("zero", 1, 0), ("steady", 1, 0)]
    terms = [Term(*each) for each in kinds]
    terms += [Term("backlash", 1, 0, single=True), Term("asymmetry", 4, 0, single=True)]
    fit = linear_estimate(output_records(model, channels, ())[0]).with_terms(terms)
    fit = fit.at(fit.theta + np.random.default_rng(0).uniform(0.05, 0.2, len(fit.theta)))
    for column, step in zip(fit.jacobian.T, 1e-6 * np.eye(len(fit.theta)), strict=True):
        expected = (fit.errors(fit.theta + step) - fit.errors(fit.theta - step)) / 2e-6
        assert column == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def test_the_measured_cascaded_tanks_are_fitted_better_than_by_one_linear_model(records):
    u, y = np.loadtxt(records / "records" / "cascaded_tanks.csv", delimiter=",", skiprows=1, usecols=(0, 2)).T
    data = sc.PlantData(y, u, dt=4.0)
    linearity = sc.add_local_models(sc.identify(data), data).linearity
    assert linearity.dependences[0].variable == 0 and linearity.fit[0] > linearity.linear_fit[0]
