"""A long dead time is taken out of the log for the methods, and is back in all that they return."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import sysid2ctrl as sc
from scripts.simulated.sized import single_loop
from sysid2ctrl.estimators.process import ProcessFit
from sysid2ctrl.estimators.selection.dead_times import as_felt, delayed, long_dead_times
from sysid2ctrl.models.dead_times import behind, shortened
from sysid2ctrl.models.prediction import simulate
from tests.plants import model_of, random_system

pytestmark = pytest.mark.filterwarnings("ignore::sysid2ctrl.Sysid2ctrlWarning")


def later(x, samples):
    return np.r_[np.zeros(samples), x][: len(x)]


def lagged(x, *times):
    for pole in np.exp(-1 / np.array(times)):
        x = signal.lfilter([0, 1 - pole], [1, -pole], x)
    return x


def binary(seed, count, hold=3):
    return np.repeat(np.random.default_rng(seed).choice([-1.0, 1.0], count // hold + 1), hold)[:count]


def step_of(model, samples, driver=0):
    return model.simulate(model.u0 + np.eye(len(model.u0))[[driver] * samples]) - model.y0


@given(st.integers(0, 99), st.lists(st.integers(0, 60), min_size=2, max_size=2))
def test_behind_its_dead_times_a_system_answers_the_delayed_inputs(seed, samples):
    rng = np.random.default_rng(seed)
    system = model_of(random_system(seed, 3)).system._replace(D=rng.standard_normal((2, 2)))
    u, e = rng.standard_normal((2, 150, 2))
    expected = simulate(system, np.column_stack([later(x, n) for x, n in zip(u.T, samples, strict=True)]), e)
    assert simulate(behind(system, np.array(samples)), u, e) == pytest.approx(expected, abs=1e-9)


def test_no_input_is_felt_across_a_gap_and_one_at_rest_is_held():
    data = sc.PlantData(np.where(np.arange(12) == 5, np.nan, np.arange(12.0)), np.arange(12.0))
    assert as_felt(data, np.array([2]), False).segments == (slice(2, 5), slice(8, 12))
    assert as_felt(data, np.array([2]), True).u[6:, 0].tolist() == [6, 6, 6, 7, 8, 9]


def test_a_resonance_behind_a_long_dead_time_keeps_its_shift_register_in_draws_and_files(tmp_path):
    poles = 0.93 * np.exp(1j * np.array([0.3, -0.3, 1.1, -1.1]))
    plant, u = ([0] * 151 + [0.2, 0.1], np.poly(poles).real), binary(0, 3000, 2)
    y = signal.lfilter(*plant, u) + 0.1 * np.random.default_rng(1).standard_normal(3000)
    y[1500:1510] = np.nan
    model, true = sc.identify(sc.PlantData(y + 40, u + 7)), signal.lfilter(*plant, np.ones(300))
    assert "after a dead time" in model.description and model.holdout.fits[-1].percent[0] > 90
    sc.save(model, tmp_path / "model.json")
    assert sc.load(tmp_path / "model.json").draw(2) == model.draw(2)
    for each in (model, *model.draw(3)):
        assert len(shortened(each.system)[0].A) < 50
        assert step_of(each, 300)[:, 0] == pytest.approx(true, abs=0.06)
    assert model.simulate(np.full((9, 1), model.u0))[-1] == pytest.approx(
        40 + true[-1] * (model.u0 - 7), abs=0.02
    )


def test_only_the_input_that_is_late_on_every_output_is_moved():
    u = np.column_stack([binary(0, 2500), binary(1, 2500)])
    y = np.column_stack(
        [lagged(later(u[:, 0], 60) + u[:, 1], 4), lagged(later(u[:, 0], 75) - later(u[:, 1], 50), 6)]
    )
    data = sc.PlantData(y + 0.05 * np.random.default_rng(2).standard_normal(y.shape), u)
    first, second = long_dead_times(ProcessFit(data, None, None, False))
    assert 50 < first <= 60 and second == 0
    step = step_of(sc.identify(data), 150)
    assert np.abs(step[:58]).max() < 0.02 and step[-1] == pytest.approx([1, 1], abs=0.03)


def test_a_weak_early_path_that_the_process_model_lacks_is_not_cut_off():
    u = binary(0, 4000)
    y = lagged(later(u, 70), 5) + 0.1 * lagged(later(u, 5), 2)
    data = sc.PlantData(y + 0.05 * np.random.default_rng(1).standard_normal(4000), u)
    assert ProcessFit(data, None, None, False).longest_lags > 65
    assert step_of(sc.identify(data), 150)[[40, -1], 0] == pytest.approx([0.1, 1.1], abs=0.03)


def test_polynomials_and_coefficients_count_their_lags_from_the_input_itself():
    u = binary(0, 1500)
    y = signal.lfilter([0] * 41 + [0.5], [1, -0.7], u) + 0.01 * np.random.default_rng(1).standard_normal(1500)
    data, rows = sc.PlantData(y, u), np.array([38])
    model = delayed(sc.fit_armax(as_felt(data, rows, False), na=1, nb=3, delay=3, nc=1), data, rows, 1)
    assert np.flatnonzero(model.polynomials.B).tolist() == [41]
    assert model.coefficients().estimate["B[41] y1 <- u1"] == pytest.approx(0.5, abs=0.005)


def test_the_dead_time_of_a_model_of_means_takes_few_states():
    model = sc.identify(single_loop(20_000, [100, 70, 50, 35], 400, steps=False, seed=3))
    true = 2 * lagged(later(np.ones(2000), 397), 100, 70, 50, 35)
    assert "of means of" in model.description and model.nstates < 45
    assert step_of(model, 2000)[:, 0] == pytest.approx(true, abs=0.15)


@pytest.mark.parametrize("dead_time", [60, 250])
def test_a_long_dead_time_is_no_reason_to_average_a_quick_plant(dead_time):
    u, lags = binary(1, 3000, 25), (10, 8, 8, 6, 5)
    y = lagged(later(u, dead_time), *lags) + 0.015 * np.random.default_rng(1).standard_normal(3000)
    step = step_of(sc.identify(sc.PlantData(y, u)), 400)[:, 0]
    assert step == pytest.approx(lagged(later(np.ones(400), dead_time), *lags), abs=0.02)
