"""Methods are left out only where they could earn no weight."""

import numpy as np
import pytest
from scipy import signal

import sysid2ctrl as sc
from scripts.simulated.sized import single_loop, unit
from scripts.tables.fassois_lee import planted
from sysid2ctrl.estimators.regularised import RegularisedArx
from sysid2ctrl.estimators.scaled_log import scaled_log
from sysid2ctrl.estimators.selection import candidates, prepared
from sysid2ctrl.estimators.selection.screening import is_long_test, outputs_predict_each_other
from sysid2ctrl.models.dead_times import shortened
from tests.loops import lags
from tests.plants import log_of

pytestmark = pytest.mark.filterwarnings("ignore::sysid2ctrl.Sysid2ctrlWarning")


def not_fitted(model):
    return {row.method for row in model.ranking if row.outcome.startswith("not fitted")}


def weights(model):
    return {row.description: round(row.weight, 6) for row in model.ranking if row.weight}


def arx_of(data):
    return RegularisedArx(scaled_log(data), 20, np.zeros(data.ninputs, bool))


def test_a_plant_of_two_lags_needs_no_flexible_method_and_would_have_had_the_same_model(monkeypatch):
    data = single_loop(1500, [10, 3], 4, steps=False)
    model = sc.identify(data)
    assert not_fitted(model) == {"subspace", "armax", "fpec", "apr", "sparse-ar"}
    monkeypatch.setattr(candidates, "_shortfall", lambda *_: np.inf)
    every = sc.identify(data)
    assert not not_fitted(every)
    assert model.simulate(data.u) == pytest.approx(every.simulate(data.u), abs=0.01)


def test_a_plant_with_two_resonances_is_left_to_the_flexible_methods():
    rng = np.random.default_rng(0)
    u, poles = rng.standard_normal(1200), 0.95 * np.exp(1j * np.array([0.4, -0.4, 1.3, -1.3]))
    y = signal.lfilter([0, 1, 0.5], np.poly(poles).real, u)
    model = sc.identify(sc.PlantData(y + 0.1 * rng.standard_normal(len(u)), u))
    assert model.ranking[0].method in ("subspace", "armax")
    assert np.std(model.simulate(u[:, None])[100:, 0] - y[100:]) < 0.02


def test_a_short_random_test_keeps_every_method():
    assert not not_fitted(sc.identify(single_loop(250, [4], 1, steps=False)))


def test_a_single_loop_that_follows_its_steps_needs_no_flexible_method():
    model = sc.identify(single_loop(400, [8], 3, steps=True))
    assert model.method == "process"
    assert "subspace" in not_fitted(model)


def test_outputs_that_predict_each_other_rule_out_a_process_model_that_would_have_had_no_weight(monkeypatch):
    data = sc.PlantData(*planted(0.6).record(1000, seed=1))
    model = sc.identify(data)
    assert not_fitted(model) == {"process"}
    monkeypatch.setattr(prepared, "outputs_predict_each_other", lambda _: False)
    assert weights(sc.identify(data)) == weights(model)
    assert not outputs_predict_each_other(arx_of(log_of(lags([[2, -1.2], [0.8, 1.5]], noise=0.3), hold=5)))


def test_with_several_outputs_a_simple_model_must_beat_least_squares_too():
    model = sc.identify(log_of(lags([[2, -1.2], [0.8, 1.5]], noise=0.3), hold=5))
    assert not_fitted(model) == {"subspace", "armax", "apr", "sparse-ar"}


def test_a_drift_that_the_prior_hides_from_the_poles_makes_a_test_short():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(6000)
    y = signal.lfilter([0, 1], [1, -0.3], u) + rng.standard_normal(len(u))
    assert is_long_test(arx_of(sc.PlantData(y, u)))
    drifting = arx_of(sc.PlantData(y + np.linspace(0, 1.3, len(u)), u))
    assert len(u) * np.abs(1 - drifting.model.poles).min() > 200
    assert not is_long_test(drifting)


def test_a_dead_time_beyond_the_search_is_named():
    with pytest.warns(sc.ModelWarning, match=r"after about 10\d\d samples.*Resample the log to 21 s"):
        sc.identify(single_loop(20_000, [3], 1000, steps=False))


def test_a_large_plant_that_a_process_model_nearly_explains_gets_that_model_alone():
    model = sc.identify(unit(5, 5, 16_000))
    assert model.method == "process"
    assert "subspace" in not_fitted(model)


def test_a_long_dead_time_stays_a_shift_register():
    data = single_loop(4000, [10, 7, 5, 3], 100, steps=False)
    model = sc.fit_overdamped(data)
    for plant in (model, *model.draw(2)):
        assert shortened(plant.system)[0].A.shape[0] < 60
        step = plant.simulate(plant.u0 + np.ones((300, 1)))[:, 0] - plant.y0
        assert not step[:100].any()
        assert step[-1] == pytest.approx(2, rel=0.1)
    assert shortened(sc.identify(data).system)[0].A.shape[0] < 80
    polynomials = sc.fit_regularised_arx(data).polynomials
    assert not polynomials.A[len(polynomials.B) - 90 :].any()


def test_a_late_and_gradual_effect_does_not_blind_the_yardstick():
    model = sc.identify(single_loop(50_000, [100, 70, 50, 35], 300, steps=False, seed=1))
    assert model.simulate(model.u0 + np.ones((2000, 1)))[-1] - model.y0 == pytest.approx(2, abs=0.1)


def test_a_short_log_of_many_lags_and_a_long_dead_time_keeps_the_sums_of_lags():
    model = sc.identify(single_loop(2300, [36, 25, 18, 12], 70, steps=False, seed=42))
    gains = [plant.simulate(plant.u0 + np.ones((900, 1)))[-1, 0] - plant.y0[0] for plant in model.draw(20)]
    assert abs(np.mean(gains) - 2) < 2.5 * np.std(gains) < 0.6


def test_subspace_is_left_out_of_a_long_log_of_one_output_only_where_the_plant_is_nearly_simple():
    assert not_fitted(sc.identify(single_loop(2500, [10, 7, 5, 3, 2], 3, steps=False, seed=2))) == {
        "subspace"
    }
    rng = np.random.default_rng(0)
    u, poles = rng.standard_normal(2500), 0.95 * np.exp(1j * np.array([0.4, -0.4, 1.3, -1.3]))
    y = signal.lfilter([0, 1, 0.5], np.poly(poles).real, u) + 0.1 * rng.standard_normal(2500)
    assert not not_fitted(sc.identify(sc.PlantData(y, u)))


def test_a_yardstick_that_gives_no_model_is_one_failed_row(monkeypatch):
    def refuse(_):
        raise sc.ModelError("too many states")

    monkeypatch.setattr(RegularisedArx, "model", property(refuse))
    model = sc.identify(single_loop(300, [4], 1, steps=False))
    assert {row.method: row.outcome for row in model.ranking}["regularised-arx"] == "failed: too many states"


def test_a_slow_plant_whose_noise_hides_its_band_is_still_fitted_to_means():
    model = sc.identify(single_loop(50_000, [100, 70, 50, 35], 10, steps=False, seed=3))
    assert model.simulate(model.u0 + np.ones((2500, 1)))[-1] - model.y0 == pytest.approx(2, abs=0.15)
