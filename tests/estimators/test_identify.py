import numpy as np
import pytest
from scipy import signal

import sysid2ctrl as sc
from sysid2ctrl.estimators.scaled_log import scaled_log
from sysid2ctrl.estimators.selection import automatic, candidates
from sysid2ctrl.estimators.selection.outliers import without_outliers
from tests.loops import oracle_loop
from tests.plants import (
    binary_signal,
    impulse,
    impulse_error,
    innovations_form,
    loaded,
    log_of,
    model_of,
    random_system,
    run,
)


def filtered(numerator, denominator, samples=1000, hold=5, noise=0.1, seed=0, drift=0.0):
    """A log of one transfer function with sensor noise and a random walk, and its true step response."""
    rng = np.random.default_rng(seed)
    u = binary_signal(rng, samples, 1, hold)[:, 0]
    y = signal.lfilter(numerator, denominator, u) + noise * rng.standard_normal(samples)
    y += drift * rng.standard_normal(samples).cumsum()
    return sc.PlantData(y, u, dt=1), signal.lfilter(numerator, denominator, np.ones(samples // 10))


SLOW = np.poly([0.99, 0.97])
HARD_LOGS = {
    "long dead time": filtered([*np.zeros(48), 0.1], [1, -0.9]),
    "oversampled": filtered([0, SLOW.sum()], SLOW, 5000, 200, 0.02),
    "lightly damped": filtered([0, 0.1, 0.1], [1, -2 * 0.995 * np.cos(0.4), 0.995**2]),
    "drift": filtered([0, 0.2], [1, -0.8], drift=0.05),
    "slow test signal": filtered([0, 0.3], [1, -0.7], 1500, 150, 0.03),
    "200 samples": filtered([0, 0.2, 0.1], [1, -0.8], 200),
    "feedthrough": filtered([0.5, -0.2], [1, -0.8]),
    "integrating": filtered([0, 0.05], [1, -1]),
    "inverse response": filtered([0, -0.3, 0.35], np.poly([0.9, 0.6])),
}


@pytest.mark.parametrize("name", HARD_LOGS)
def test_it_copes_unaided(name):
    data, step = HARD_LOGS[name]
    model = sc.identify(data)
    found = impulse(model, len(step))[:, 0, 0].cumsum()
    assert np.linalg.norm(found - step) < 0.1 * np.linalg.norm(step)
    assert abs(model.poles).max() < 1 + 1e-9
    assert bool(model.D.any()) == (name == "feedthrough")


@pytest.mark.parametrize("pole", [0.8, 1.0, 1.1])
def test_a_closed_loop_log_gives_the_plant(pole):
    system = innovations_form([[pole]], [[0.5]], [[1.0]], [[0.2]], 0.1)
    model = sc.identify(log_of(system, 1500, gain=np.array([[-0.9]])))
    assert impulse_error(model, system, 8) < 0.1
    assert not model.D.any()


def test_a_weakly_unstable_plant_under_tight_feedback_is_not_blended_into_a_stable_one():
    ball = loaded(np.array([[0, 1], [1, -0.2]]), np.array([[0], [1.0]]), np.eye(1, 2), 0.1, 0.9, 0.01)
    lead = sc.design_lq(model_of(ball), 1 / ball.S, 30, integral=False)
    a, k, c, d = oracle_loop(ball, lead)
    for seed in range(2):
        rng, x, rows = np.random.default_rng(seed), np.zeros(len(a)), []
        for test, e in zip(
            0.5 * binary_signal(rng, 1000, 1, 4), rng.normal(0, ball.S**0.5, (1000, 1)), strict=True
        ):
            rows.append(c @ x + d @ e + [0, *test])
            x = a @ x + k @ e + np.pad(ball.B @ test, (0, lead.nstates))
        model = sc.identify(sc.PlantData(*np.transpose(rows), dt=1))
        (row,) = [row for row in model.ranking.candidates if row.method == "overdamped"]
        assert abs(model.poles).max() > 1
        assert row.weight == 0


def test_outliers_are_mended_and_named():
    system = random_system(2)
    data = log_of(system, 600)
    y = data.y.copy()
    y[[50, 200, 201, 430], [0, 0, 0, 1]] += np.array([8, -5, -6, 20]) * data.y.std()
    model = sc.identify(sc.PlantData(y, data.u, dt=1))
    assert impulse_error(model, sc.identify(data)) < 0.03
    np.testing.assert_allclose(model.noise_covariance.trace(), system.S.trace(), rtol=0.25)
    assert [str(w).split(" would")[0] for w in model.warnings] == [
        "3 outliers in 'y1' (sample 51, 201, 202)",
        "1 outlier in 'y2' (sample 431)",
    ]


def test_a_real_upset_is_not_taken_for_an_outlier():
    rng = np.random.default_rng(0)
    e = 0.1 * rng.standard_normal((500, 1))
    e[250] = 3
    system = innovations_form([[0.9]], [[0.3]], [[1.0]], [[1.0]], 0.01)
    assert sc.identify(sc.PlantData(*run(system, binary_signal(rng, 500, 1), e), dt=1)).warnings == ()


def test_a_useless_input_is_dropped_and_keeps_its_column():
    system = random_system(3)
    data = log_of(system, 600)
    useless = binary_signal(np.random.default_rng(9), 600, 1) + 20
    model = sc.identify(sc.PlantData(data.y, np.hstack([useless, data.u]), dt=1))
    assert model.dropped_inputs == ("u1",)
    assert model.u0[0] == pytest.approx(useless.mean())
    for each in (model, *model.draw(3), *model.alternatives):
        assert not impulse(each)[:, :, 0].any()
        assert abs(impulse(each)[:, :, 1:] - impulse(system)).max() < 0.1 * abs(impulse(system)).max()


def test_a_log_with_no_effect_in_it_says_what_to_do():
    y, u = np.random.default_rng(0).standard_normal((2, 400))
    with pytest.warns(sc.ExcitationWarning, match="cannot support a model.*log a test"):
        sc.identify(sc.PlantData(y, u, dt=1))


def test_a_method_that_fails_is_a_row_of_the_ranking(monkeypatch):
    def broken(*args, **options):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr(candidates, "fit_armax", broken)
    table = sc.identify(log_of(random_system(0), 300)).ranking.to_frame()
    assert table[table.method == "armax"].outcome.item() == "failed: no convergence"
    assert table.weight.sum() == pytest.approx(1)
    assert table.criterion.min() == 0


def test_a_time_series_needs_no_inputs():
    y = signal.lfilter([1, 0.5], [1, -0.8], np.random.default_rng(0).standard_normal(2000))
    model = sc.identify(sc.PlantData(y, dt=1))
    assert (model.C @ model.K)[0, 0] == pytest.approx(1.3, abs=0.06)


def test_unseen_samples_are_really_unseen():
    data, _ = filtered([0, 0.2], [1, -0.8], 800, noise=0.02)
    y = data.y.copy()
    y[600:] *= 2
    for method in ("fpec", "auto"):
        free_run = sc.identify(sc.PlantData(y, data.u, dt=1), method=method).holdout.fits[-1]
        assert (free_run.seen, free_run.horizon) == (False, None)
        assert free_run.percent[0] == pytest.approx(50, abs=4)


def test_a_validation_log_is_scored_and_not_fitted():
    system = random_system(1)
    data, other = log_of(system, 300), log_of(system, 300, seed=1)
    model = sc.identify(data, method="fpec", validation=other)
    np.testing.assert_array_equal(model.A, sc.fit_fpec(data).A)
    np.testing.assert_allclose(model.holdout.fits[0].percent, model.compare(other, 1).fits[0].percent)


def test_a_very_long_log_is_searched_in_part_and_fitted_whole():
    data, step = filtered([0, 0.2], [1, -0.8], 120_000, noise=0.5)
    model = sc.identify(data)
    gains = [impulse(draw, 60).sum() for draw in model.draw(40)]
    assert model.log.complete_samples == 120_000
    assert np.mean(gains) == pytest.approx(step[-1], abs=0.01)
    assert np.std(gains) < 0.0035
    assert "They end an excerpt of" in model.holdout.note


def test_a_refit_that_fails_on_the_whole_log_leaves_the_excerpts_fit_and_says_so(monkeypatch):
    def only_on_excerpts(log, *_):
        def refit(data):
            if len(data) > 30_000:
                raise np.linalg.LinAlgError("Singular matrix")
            return sc.fit_fpec(data)

        return [candidates.Entry(refit(log.means.data), refit)], []

    monkeypatch.setattr(automatic, "fit_candidates", only_on_excerpts)
    data, step = filtered([0, 0.2], [1, -0.8], 40_000, noise=0.01)
    with pytest.warns(sc.ConvergenceWarning, match="rests on an excerpt.*Singular matrix"):
        model = sc.identify(data)
    assert impulse(model, 60).sum() == pytest.approx(step[-1], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "armx"}, "Did you mean 'armax'"),
        ({"method": "fpec", "max_ordr": 3}, "Did you mean 'max_order'"),
    ],
)
def test_a_misspelt_option_is_named(options, message):
    with pytest.raises(sc.OptionError, match=message):
        sc.identify(log_of(random_system(0), 100), **options)


def test_inputs_that_moved_together_are_both_kept_and_in_doubt():
    system, rng = random_system(1), np.random.default_rng(0)
    u = binary_signal(rng, 600, 1) + 0.03 * rng.standard_normal((600, 2))
    model = sc.identify(sc.PlantData(*run(system, u, 0.3 * rng.standard_normal((600, 2))), dt=1))
    assert model.dropped_inputs == ()
    first = np.array([impulse(draw, 2)[1] for draw in model.draw(50)])
    assert (first[:, :, 0].std(axis=0) > 3 * first.sum(axis=2).std(axis=0)).all()


def test_gross_outliers_close_together_are_all_found():
    data = log_of(random_system(5), 400)
    y = data.y.copy()
    y[[104, 111, 113, 300], [0, 1, 0, 0]] += np.array([25, -30, 8, 4]) * data.y.std()
    mended, _ = without_outliers(scaled_log(sc.PlantData(y, data.u, dt=1)), np.zeros(2, bool))
    assert abs(mended.y - data.y).max() < data.y.std()


def test_a_candidate_whose_predictor_cannot_be_hastened_loses_without_a_crash():
    # Sums of lags answer this resonance with several slow modes that the output hardly shows.
    a, b, c, _ = signal.tf2ss([1], np.poly([-0.03 + 1j, -0.03 - 1j, -0.8]).real)
    system = loaded(a, b, c, 0.4, 0.85, 0.1)
    model = sc.identify(log_of(system, seed=1))
    assert [row.weight for row in model.ranking.candidates if row.method == "overdamped"] == [0]
    assert impulse_error(model, system) < 0.1
