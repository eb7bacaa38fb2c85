import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import sysid2ctrl as sc
from scripts.benchmarks.armax import as_varmax_parameters, varmax
from scripts.tables.fassois_lee import ORDERS, largest_errors, planted, standardised_errors
from sysid2ctrl.estimators.armax.refit import refit_armax
from sysid2ctrl.models.system import System
from tests.plants import binary_signal, impulse, impulse_error, innovations_form, log_of, random_system, run


def predictor_radius(model):
    """From the polynomial alone: the roots of det C(q)."""
    c = model.polynomials.C
    ny, n = c.shape[1], (len(c) - 1) * c.shape[1]
    return abs(np.linalg.eigvals(np.vstack([-np.hstack(c[1:]), np.eye(n - ny, n)]))).max()


def test_roots_near_the_unit_circle_leave_every_coefficient_within_six_hundredths():
    errors = largest_errors(0.97, 4)
    assert errors.pop("refined (the default)").max() < 0.06
    assert max(each.max() for each in errors.values()) < 0.2


@pytest.mark.parametrize("case", [{}, {"feedback": 0.3, "pieces": 10}])
def test_standard_errors_match_the_scatter(case):
    z = standardised_errors(0.6, 20, **case)
    # 400 errors, correlated within each record: the RMS has a standard error of about 0.05.
    assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_likelihood_is_at_least_that_of_varmax():
    y, u = planted(0.6).record(300, seed=1)
    model, peer = sc.fit_armax(sc.PlantData(y, u), **ORDERS), varmax(y, u)
    ours = as_varmax_parameters(model)
    theirs = peer.fit(ours, disp=False, maxiter=15, cov_type="none").params

    def loss(p):
        """ln det of the errors' covariance, with the error before the first row chosen by least squares."""
        w = y[2:] - p[:2] - np.hstack([y[1:-1], y[:-2]]) @ p[2:10].reshape(2, 4).T
        w -= np.hstack([u[1:-1], u[:-2]]) @ p[14:22].reshape(2, 4).T
        e = np.zeros((len(w) + 1, 2, 3))
        e[0, :, 1:], e[1:, :, 0] = np.eye(2), w
        for t in range(1, len(e)):
            e[t] -= p[10:14].reshape(2, 2) @ e[t - 1]
        white = (np.linalg.inv(np.linalg.cholesky(model.noise_covariance)) @ e).reshape(-1, 3)
        e = e @ np.r_[1, np.linalg.lstsq(white[:, 1:], -white[:, 0])[0]]
        return np.linalg.slogdet(e.T @ e / len(w))[1]

    assert model.details.loss == pytest.approx(loss(ours), abs=1e-6)
    assert loss(ours) <= loss(theirs) + 1e-5
    assert peer.loglike(ours) > peer.loglike(theirs) - 1


@given(
    seed=st.integers(0, 10_000),
    ny=st.integers(1, 3),
    na=st.integers(0, 2),
    nc=st.integers(1, 3),
    differences=st.integers(0, 2),
    form=st.sampled_from(["auto", "main", "stable-1", "stable-2"]),
    iterations=st.sampled_from([1, 4]),
)
def test_c_is_always_invertible_and_refinement_never_loses(seed, ny, na, nc, differences, form, iterations):
    rng = np.random.default_rng(seed)
    y = np.diff(rng.standard_normal((90, ny)), differences, axis=0)
    data = sc.PlantData(y, rng.standard_normal(len(y)))
    options = {"na": na, "nb": 1, "nc": nc, "form": form, "iterations": iterations}
    linear, refined = (sc.fit_armax(data, refine=refine, **options) for refine in (False, True))
    assert max(predictor_radius(linear), predictor_radius(refined)) < 1
    assert refined.details.loss <= linear.details.loss == refined.details.linear_loss


def test_without_c_it_is_least_squares_arx():
    y, u = planted(0.6).record(400, seed=0)
    y, u = y + 50, u - 7
    model = sc.fit_armax(sc.PlantData(y, u), na=2, nb=1, nc=0)
    x = np.hstack([-y[1:-1], -y[:-2], u[1:-1], np.ones((398, 1))])
    theta = np.linalg.lstsq(x, y[2:])[0].T
    p, e = model.polynomials, y[2:] - x @ theta.T
    np.testing.assert_allclose(np.hstack([*p.A[1:], p.B[1]]), theta[:, :-1], atol=1e-9)
    np.testing.assert_allclose(p.A.sum(0) @ model.y0 - p.B.sum(0) @ model.u0, theta[:, -1], atol=1e-7)
    np.testing.assert_allclose(model.noise_covariance, e.T @ e / (398 - 7), rtol=1e-8)
    error = np.sqrt(np.linalg.inv(x.T @ x)[4, 4] * model.noise_covariance[1, 1])
    assert model.coefficients().loc["B[1] y2 <- u1", "standard_error"] == pytest.approx(error)


def test_the_search_finds_planted_orders_and_its_details_give_the_model_again():
    data = sc.PlantData(*planted(0.8).record(1500, seed=2))
    model = sc.fit_armax(data)
    d = model.details
    assert (d.na, d.nb, d.nc, d.delay) == (2, (2, 2), 1, (1, 1))
    assert d.orders[d.criterion.argmin()] == 2
    assert d.candidates[0].tolist() == [2, 2, 1, 0]
    again = sc.fit_armax(data, na=d.na, nb=d.nb, nc=d.nc, delay=d.delay)
    np.testing.assert_allclose(again.polynomials.C, model.polynomials.C, atol=2e-3)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    "fixed", [{"na": 3}, {"nb": 4}, {"nc": 2}, {"nc": 0}, {"delay": 2}, {"na": 0, "nc": 3}]
)
def test_orders_that_are_given_are_kept(fixed):
    details = sc.fit_armax(sc.PlantData(*planted(0.6).record(400, seed=0)), **fixed).details
    for name, value in fixed.items():
        assert np.all(np.equal(getattr(details, name), value))


def test_each_input_has_its_own_dead_time():
    rng = np.random.default_rng(0)
    u = binary_signal(rng, 2000, 2, 8)
    drive = signal.lfilter(np.eye(61)[60], 1, u[:, 0]) - signal.lfilter(np.eye(4)[3], 1, u[:, 1])
    data = sc.PlantData(signal.lfilter([0.1], [1, -0.9], drive) + 0.1 * rng.standard_normal(2000), u)
    model = sc.fit_armax(data)
    assert (model.details.delay, model.details.nb, model.details.na) == ((60, 3), (60, 3), 1)
    by_name = sc.fit_armax(data, na=1, nc=1, nb={"u2": 3, "u1": 60}, delay=[60, 3])
    assert np.count_nonzero(by_name.polynomials.B) == 2
    assert sc.fit_armax(data, na=1, nc=1, nb=[0, 3]).dropped_inputs == ("u1",)


@pytest.mark.parametrize(("poles", "delay"), [([0.99, 0.99], 1), ([0.98, 0.95], 30)])
def test_an_oversampled_plant_with_sensor_noise(poles, delay):
    rng = np.random.default_rng(1)
    u, a = binary_signal(rng, 5000, 1, 120)[:, 0], np.poly(poles)
    b = np.r_[np.zeros(delay), a.sum()]
    data = sc.PlantData(signal.lfilter(b, a, u) + 0.05 * rng.standard_normal(5000), u)
    for model in (sc.fit_armax(data), sc.fit_armax(data, na=2, nb=delay, delay=delay, nc=2)):
        assert abs(impulse(model, 800).cumsum() - signal.lfilter(b, a, np.ones(800))).max() < 0.01
        assert np.sqrt(model.noise_covariance[0, 0]) == pytest.approx(0.05, rel=0.025)


def test_feedthrough_is_fitted_only_where_it_is_allowed():
    system = random_system(4, n=2, direct=True)
    data = log_of(system, 1500)
    assert impulse_error(sc.fit_armax(data, feedthrough=True), system) < 0.05
    assert (sc.fit_armax(data, feedthrough=["u2"]).D != 0).any(axis=0).tolist() == [False, True]
    assert not sc.fit_armax(data).D.any()


def test_an_unstable_plant_under_feedback():
    system = innovations_form([[1.1]], [[1.0]], [[1.0]], [[0.2]], 0.3)
    model = sc.fit_armax(log_of(system, 3000, gain=np.array([[-0.5]])))
    assert abs(model.poles).max() == pytest.approx(1.1, abs=0.02)
    assert impulse_error(model, system, 8) < 0.05


def test_short_runs_from_far_states_in_any_order():
    system, rng = random_system(1, n=4), np.random.default_rng(0)
    root = np.linalg.cholesky(system.S).T
    runs = [
        run(system, binary_signal(rng, n, 2), rng.standard_normal((n, 2)) @ root, 50 * rng.standard_normal(4))
        for n in (90, 200, 2, 95, 400, 150, 60)
    ]
    ys, us = ([part + 1000 for part in parts] for parts in zip(*runs, strict=True))
    model, turned = (sc.fit_armax(sc.PlantData(ys[::k], us[::k]), na=2, nb=2, nc=2) for k in (1, -1))
    assert impulse_error(model, system) < 0.06
    np.testing.assert_allclose(np.diag(model.noise_covariance), np.diag(system.S), rtol=0.15)
    assert impulse_error(turned, model) < 1e-6


def test_a_log_full_of_gaps():
    system = random_system(1, n=4)
    data = log_of(system, 4000)
    y = np.where(np.random.default_rng(0).random((4000, 1)) < 0.15, np.nan, data.y)
    assert impulse_error(sc.fit_armax(sc.PlantData(y, data.u)), system) < 0.07


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("orders", [{}, {"na": 2, "nb": 2, "nc": 2}])
def test_units_do_not_matter(noise, orders):
    system = random_system(1, n=4)
    data, sy, su = log_of(system, 600, noise=noise), np.array([1e-6, 1e6]), np.array([1e6, 1e-6])
    tame = sc.fit_armax(data, **orders)
    wild = sc.fit_armax(sc.PlantData((data.y + 30) * sy, (data.u - 5) * su, dt=5e-6), **orders)
    assert wild.description == tame.description
    np.testing.assert_allclose(impulse(wild) * su / sy[:, None], impulse(tame), atol=1e-6)
    assert impulse_error(tame, system) < (0.08 if noise else 1e-8)


def test_eight_channels_and_forty_rows_cap_the_order():
    z = np.random.default_rng(0).standard_normal((40, 8))
    with pytest.warns(sc.ModelWarning, match="capped"):
        assert np.isfinite(sc.fit_armax(sc.PlantData(z[:, :4], z[:, 4:])).A).all()
    with pytest.raises(sc.DataError, match="49 coefficients for each output"):
        sc.fit_armax(sc.PlantData(z[:, :4], z[:, 4:]), na=4, nb=4, nc=4)


def test_a_long_log_is_searched_in_part_and_fitted_whole(monkeypatch):
    """The second input moves only in a stretch that an even sample of the log would miss."""
    system = System(
        A=[[0.8]], B=np.array([[1.0, -2]]), C=np.eye(1), D=np.zeros((1, 2)), K=[[0.3]], S=np.eye(1)
    )
    rng = np.random.default_rng(0)
    u = binary_signal(rng, 12_000, 2)
    u[300:, 1] = 0
    data = sc.PlantData(*run(system, u, rng.standard_normal((12_000, 1))))
    whole = sc.fit_armax(data)
    monkeypatch.setattr("sysid2ctrl.estimators.armax.fit._SEARCH_ROWS", 2000)
    part = sc.fit_armax(data)
    assert part.description == whole.description == "ARMAX(1, 1, 1)"
    np.testing.assert_allclose(part.coefficients(), whole.coefficients(), rtol=0.02)


def test_a_guarded_linear_stage_is_reported():
    y = np.diff(np.random.default_rng(3).standard_normal(400), 2)
    with pytest.warns(sc.ConvergenceWarning, match="not invertible"):
        model = sc.fit_armax(sc.PlantData(y), na=2, nc=2, refine=False, form="main")
    assert predictor_radius(model) < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"na": -1}, "na must be at least 0"),
        ({"nc": 1.5}, "nc must be a whole number"),
        ({"nb": [1, 2, 3]}, "3 values for 2 inputs"),
        ({"nb": {"u1": 2}}, "1 value for 2 inputs"),
        ({"delay": {"u3": 2}}, "no input named 'u3'"),
        ({"nb": 2, "delay": 4}, "pass nb=5"),
        ({"form": "stable"}, "stable-1"),
        ({**ORDERS, "long_order": 2}, "3 or more"),
        ({**ORDERS, "long_order": 90}, "usable rows"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sc.Sysid2ctrlError, match=message):
        sc.fit_armax(sc.PlantData(*planted(0.6).record(100, seed=0)), **options)


def test_a_refit_from_a_part_of_the_log_ends_where_a_fresh_fit_does():
    y, u = planted(0.6).record(3000, seed=2)
    data = sc.PlantData(y * [1e3, 1] + [5e4, -3], u + 20)
    fresh, again = sc.fit_armax(data, **ORDERS), refit_armax(sc.fit_armax(data[:600], **ORDERS), data)
    table = fresh.coefficients()
    assert (abs(again.coefficients().estimate - table.estimate) < 0.4 * table.standard_error).all()
    assert again.noise_covariance == pytest.approx(fresh.noise_covariance, rel=0.01)
