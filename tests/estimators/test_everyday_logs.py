"""Step tests and logs as plants give them: rest, the band, upsets and smoothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import sysid2ctrl as sc
from scripts.simulated.loops import everyday_log
from sysid2ctrl.estimators.band import block_means, decimation, factors, faster
from sysid2ctrl.estimators.process import ProcessFit
from sysid2ctrl.estimators.scaled_log import scaled_log
from sysid2ctrl.estimators.selection.holdout import first_unseen
from sysid2ctrl.estimators.selection.outliers import without_outliers
from sysid2ctrl.estimators.selection.prepared import Prepared, with_sensor_noise, without_upsets
from sysid2ctrl.models.dead_times import behind
from sysid2ctrl.models.system import System
from tests.plants import binary_signal, log_of, random_system

NO_FEEDTHROUGH = np.zeros(1, bool)


def lagged(u, lags, delay=0, gain=2.0, noise=0.01, seed=0):
    """The exact response of lags with dead time, from rest at u[0], with sensor noise."""
    b, a, _ = signal.cont2discrete(([gain], np.poly(-1 / np.array(lags, float)) * np.prod(lags)), 1.0)
    y = signal.lfilter(np.r_[np.zeros(delay), b.ravel()], a, u - u[0])
    return 20 + y + noise * np.random.default_rng(seed).standard_normal(len(u))


def steps(*spells):
    return np.concatenate([np.full(count, float(level)) for count, level in spells])


def at(model, angle):
    return (
        model.C @ np.linalg.solve(np.exp(1j * angle) * np.eye(model.nstates) - model.A, model.B) + model.D
    ).item()


@pytest.mark.parametrize("before", [1, 4, 30])
@pytest.mark.parametrize("method", ["auto", "process"])
def test_an_early_step_is_not_taken_for_an_initial_state(before, method):
    u = steps((before, 0), (200, 1))
    model = sc.identify(sc.PlantData(lagged(u, [35], 6), u, dt=1), method=method)
    (channel,) = model.details.channels
    assert (channel.gain, *channel.time_constants, channel.dead_time) == pytest.approx((2, 35, 6), rel=0.06)
    assert model.holdout is None
    assert not any("no effect" in str(warning) for warning in model.warnings)


def test_a_log_that_begins_at_its_step_needs_the_input_before():
    y = lagged(steps((1, 0), (200, 5)), [30], 3)[1:]
    with pytest.raises(sc.DataError, match="input_before"):
        sc.identify(sc.PlantData(y, np.full(200, 5.0), dt=1))
    result = sc.design(sc.PlantData(y, np.full(200, 5.0), dt=1, input_before=0))
    (channel,) = result.model.details.channels
    assert (channel.gain, channel.dead_time) == pytest.approx((2, 3), rel=0.03)
    assert result.model.log.samples == 200
    assert result.controller.integral_outputs


@pytest.mark.parametrize("first", [60, 110, 118])
def test_rest_is_rejected_where_the_plant_was_still_moving(first):
    """The cuts leave many rows before the first move, a few, and too few to show a slope."""
    u = steps((50, 0), (70, -2), (250, 1), (250, 0))
    fit = ProcessFit(sc.PlantData(lagged(u, [60, 15], 8)[first:], u[first:], dt=1), None, None, False)
    assert not fit.at_rest
    assert at(fit.model, 0) == pytest.approx(2, rel=0.02)


def test_an_input_that_never_rests_does_not_excuse_a_fall_before_the_first_step():
    u, rng = steps((40, 0), (260, 1)), np.random.default_rng(0)
    y = lagged(u, [20]) + np.exp(-np.arange(len(u)) / 20)
    data = sc.PlantData(y, u, rng.standard_normal(len(u)), dt=1)
    assert not ProcessFit(data, None, None, False).at_rest


def test_a_plant_that_no_low_order_fits_exactly_still_counts_as_at_rest():
    u = steps((8, 0), (300, 1))
    fit = ProcessFit(sc.PlantData(lagged(u, [20, 20, 20, 20], noise=1e-4), u, dt=1), None, None, False)
    assert fit.at_rest
    assert at(fit.model, 0) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(("lags", "delay"), [([400, 300], 600), ([40], 600)])
def test_a_dead_time_of_600_samples_takes_few_states_and_keeps_the_sample_time(lags, delay):
    u = steps((100, 0), (5000, 1))
    y = 0.02 * np.round(lagged(u, lags, delay, noise=0.002) / 0.02)
    result = sc.design(sc.PlantData(y, u, dt=0.5))
    assert result.model.dt == result.controller.dt == 0.5
    assert result.controller.nstates <= 50
    assert result.model.details.channels[0].dead_time == pytest.approx(delay / 2, rel=0.05)
    assert np.std(result.model.simulate(u - u[0] + result.model.u0)[:, 0] - y) < 0.03
    assert "resample" in result.model.notes[-1]


def test_an_oversampled_plant_that_is_no_process_model_is_fitted_to_means():
    b, a, _ = signal.cont2discrete(([1], np.polymul([150, 1], [60**2, 0.3 * 60, 1])), 1.0)
    rng = np.random.default_rng(0)
    u = binary_signal(rng, 20_000, 1, 300)[:, 0]
    y = signal.lfilter(b.ravel(), a, u) + 0.02 * rng.standard_normal(len(u))
    model = sc.identify(sc.PlantData(y, u, dt=1))
    assert "of means of" in model.description
    assert model.nstates < 25
    for angle in (1e-4, 1 / 150, 1 / 60):
        true = np.polyval(b.ravel(), np.exp(1j * angle)) / np.polyval(a, np.exp(1j * angle))
        assert all(abs(at(each, angle) / true - 1) < 0.08 for each in (model, *model.draw(3)))
    assert model.noise_covariance.item() ** 0.5 == pytest.approx(0.02, rel=0.3)


def under_a_slow_loop(plant, hum=0.0):
    """Set-point steps under a PI controller that takes hundreds of samples."""
    rng, law = np.random.default_rng(0), ([0.154, -0.15], [1, -1])
    setpoint, closed = np.repeat([0, 2, 3, 1, -1, 0, 2.5, 1.5, -2, 1], 480), np.convolve(plant[1], law[1])
    closed += np.convolve(plant[0], law[0])
    u = signal.lfilter(np.convolve(law[0], plant[1]), closed, setpoint)
    noise = 0.01 * rng.standard_normal(len(u)) + hum * np.sin(2 * np.pi * np.arange(len(u)) / 40)
    return sc.PlantData(signal.lfilter(*plant, u) + noise, u)


def test_means_stop_short_of_a_resonance(monkeypatch):
    pole = np.exp((-0.12 + 1j) * 2 * np.pi / 40)
    below = np.poly([pole, pole.conjugate()]).real
    data = under_a_slow_loop(([0, 0, below.sum()], below))
    model, log = sc.identify(data), scaled_log(data)
    step = model.simulate(model.u0 + np.ones((200, 1)))[:, 0] - model.y0
    assert step == pytest.approx(signal.lfilter([0, 0, below.sum()], below, np.ones(200)), abs=0.1)
    monkeypatch.setattr("sysid2ctrl.estimators.band.ringing_period", lambda *_: np.inf)
    assert decimation(log, factors(log)) > 20


def test_means_stop_short_of_a_faint_ringing_behind_a_dead_time():
    pole = np.exp((-0.05 + 1j) * 2 * np.pi / 20)
    below = np.poly([pole, pole.conjugate(), 0.82]).real
    plant, law = (np.r_[np.zeros(31), 2 * below.sum()], np.r_[below, np.zeros(28)]), [0.0312, -0.03]
    closed = np.convolve(plant[1], [1, -1]) + np.convolve(plant[0], law)
    u = signal.lfilter(np.convolve(law, plant[1]), closed, np.repeat([0, 1, -1, 1, 0, -1], 500))
    y = signal.lfilter(*plant, u) + 0.01 * np.random.default_rng(1).standard_normal(3000)
    result = sc.design(sc.PlantData(y, u))
    k, (a, b, c, _) = result.controller, signal.tf2ss(plant[0][31:], plant[1][:4])
    late = behind(System(A=a, B=b, C=c, D=np.zeros((1, 1)), K=0 * b, S=np.eye(1)), np.array([28]))
    loop = np.block([[late.A + late.B @ k.D[:, :1] @ late.C, late.B @ k.C], [k.B[:, :1] @ late.C, k.A]])
    assert np.abs(np.linalg.eigvals(loop)).max() < 1
    assert sc.frequency_response(result.model, [1 / 20], draws=0).magnitude.item() > 5


def test_a_hum_in_the_sensor_is_no_resonance():
    log = scaled_log(under_a_slow_loop(([0, 0.02], [1, -0.98]), hum=0.1))
    assert decimation(log, factors(log)) > 10


def test_a_fast_test_signal_is_never_averaged():
    u = binary_signal(np.random.default_rng(0), 3000, 1, 4)[:, 0]
    assert ProcessFit(sc.PlantData(lagged(u, [80, 60, 40], noise=0), u, dt=1), None, None, False).factor == 1


@given(st.integers(1, 60), st.sampled_from([3, 5, 11]))
def test_block_means_keep_a_single_step_sharp(before, k):
    u = steps((before, 0), (100, 1))
    assert set(block_means(sc.PlantData(lagged(u, [10]), u, dt=1), k).u.round(12).ravel()) == {0, 1}


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([3, 15, 101]), st.floats(0.5, 1))
def test_a_faster_model_keeps_gains_stability_and_slow_noise(seed, k, level):
    slow = random_system(seed)
    fast = faster(slow, k, np.full(2, level))

    def steady(s):
        through = s.C @ np.linalg.inv(np.eye(len(s.A)) - s.A)
        noise = np.eye(2) + through @ s.K
        return through @ s.B, noise @ s.S @ noise.T

    np.testing.assert_allclose(steady(fast)[0], steady(slow)[0], rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(steady(fast)[1], k * steady(slow)[1], rtol=1e-5, atol=1e-9)
    assert max(abs(np.linalg.eigvals(a)).max() for a in (fast.A, fast.A - fast.K @ fast.C)) < 1


@pytest.mark.parametrize(("family", "seed"), [("one lag", 20), ("two lags", 21), ("level", 3)])
def test_an_upset_in_mid_test_is_named_and_taken_out(family, seed):
    plant, y, u = everyday_log(family, "an upset", seed)
    log, warnings = without_upsets(Prepared(sc.PlantData(y, u, dt=1), NO_FEEDTHROUGH))
    assert ["An upset at about sample" in str(warning) for warning in warnings] == [True]
    assert abs(at(log.process.model, 1 / plant.time) / plant.at(1 / plant.time) - 1) < 0.04


def test_a_gain_that_varies_is_not_taken_for_an_upset():
    u = steps((50, 0), (250, 1), (250, 2), (250, 3))
    data = sc.PlantData(lagged(u + np.maximum(u - 2, 0), [40], 5), u, dt=1)
    assert without_upsets(Prepared(data, NO_FEEDTHROUGH))[1] == []


def test_the_sensor_noise_that_smoothing_hides_is_allowed_for():
    u = steps((40, 0), *[(130, level) for level in (1, -1, 1, 0, -1, 0)])
    y, u = signal.sosfiltfilt(signal.butter(3, 0.3, output="sos"), [lagged(u, [45, 8], 10, noise=0.08), u])
    model = sc.identify(sc.PlantData(y, u, dt=1))
    assert model.noise_covariance.item() ** 0.5 == pytest.approx(0.08, rel=0.35)
    assert model.details.channels[0].gain == pytest.approx(2, rel=0.03)


def test_a_smoothed_log_that_cannot_be_averaged_gets_its_noise_back():
    system = random_system(4, ny=1, nu=1)
    data = log_of(system, 1500)
    y, u = signal.sosfiltfilt(signal.butter(4, 0.35, output="sos"), [data.y[:, 0], data.u[:, 0]])
    log, (warning,) = with_sensor_noise(Prepared(sc.PlantData(y, u, dt=1), NO_FEEDTHROUGH))
    assert "smoothed" in str(warning)
    assert 0.1 < np.std(log.data.y[:, 0] - y) < system.S.item() ** 0.5  # the sensor's is 0.2
    assert with_sensor_noise(Prepared(data, NO_FEEDTHROUGH))[1] == []


def test_the_samples_kept_back_hold_a_move():
    def first(*spells):
        return first_unseen(sc.PlantData(lagged(u := steps(*spells), [10]), u, dt=1))

    assert first((20, 0), (60, 1), (400, 0)) == 79
    assert first(*[(40, level % 2) for level in range(10)]) == 300
    assert first((20, 0), (400, 1)) is None


FIELD = {
    "heater_single_step.txt": ("PV", "CO", 3.78, {}),
    "step_rounded.csv": ("PV", "CO", 3.8, {"method": "process", "order": 1}),
    "rc_square_wave.csv": ("ADC", "DAC", 0.99, {}),
    "step_long_dead_time.csv": ("PV", "CV", -2.87, {}),
    "robot_drive_step.csv": ("speed", "volts", 1.2, {}),
    "tclab_step_at_zero.csv": ("T1", "Q1", 0.70, {}),
}


@pytest.mark.parametrize("name", FIELD)
def test_measured_step_tests_give_the_gain_of_a_curve_fit(records, name):
    output, driver, gain, options = FIELD[name]
    model = sc.identify(sc.read_data(records / "field" / name, outputs=[output], inputs=[driver]), **options)
    assert model.details.channels[0].gain == pytest.approx(gain, rel=0.06)
    assert not any("outlier" in str(warning) or "no effect" in str(warning) for warning in model.warnings)


def test_a_filtered_sweep_shows_its_plant(records):
    u, y = np.loadtxt(records / "field" / "wing_flutter.dat").T
    model = sc.identify(data := sc.PlantData(y, u, dt=1))
    assert model.compare(data, None).fits[0].percent[0] > 80
    assert not any("no effect" in str(warning) for warning in model.warnings)


def test_a_candidate_that_fails_on_unseen_samples_does_not_win(records):
    table = np.loadtxt(records / "field" / "power_plant.dat")[:133]
    assert sc.identify(sc.PlantData(table[:, 6:9], table[:, 1:6], dt=1)).ranking[0].fit > 70


def test_a_steep_response_is_not_mended_as_outliers():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.permutation(np.linspace(-25, 25, 16)), 50)
    x = u[0] + signal.lfilter([0, 0, 0, 0, 0.1], [1, -0.9], u - u[0])
    data = sc.PlantData(1.2 * np.arcsinh(x / 3) + rng.normal(0, 0.02, len(u)), u)
    assert without_outliers(scaled_log(data), NO_FEEDTHROUGH) == (data, [])


@pytest.mark.parametrize(("fall", "seed"), [(0.15, 0), (0.15, 1), (0.06, 2)])
def test_a_drift_after_a_single_step_is_no_integrator_of_the_opposite_sign(fall, seed):
    time = np.arange(455)
    y = 1.0 * (time > 121)
    for pole in np.exp(-1 / np.array([35, 2])):
        y = signal.lfilter([1 - pole], [1, -pole], y)
    y += 0.01 * np.random.default_rng(seed).standard_normal(455) - fall * np.maximum(time / 455 - 0.3, 0)
    model = sc.fit_process(sc.PlantData(y, 1.0 * (time > 113)))
    assert model.simulate(model.u0 + np.ones((100_000, 1)))[-1] - model.y0 == pytest.approx(0.9, abs=0.25)


def test_a_level_that_swells_before_it_falls_is_still_an_integrator():
    time = np.arange(400)
    after = np.maximum(time - 100, 0)
    y = 1 - np.exp(-after / 20) - after / 200 + 0.01 * np.random.default_rng(0).standard_normal(400)
    model = sc.fit_process(sc.PlantData(y, 1.0 * (time >= 100)))
    assert np.diff(model.simulate(model.u0 + np.ones((5000, 1)))[-2:, 0]) == pytest.approx(-1 / 200, rel=0.05)
