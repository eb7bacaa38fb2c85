"""Long dead times: the approximant that design and Monte Carlo work on, beside the exact shift register."""

import numpy as np
import pytest
from scipy import signal

import sysid2ctrl as sc
from sysid2ctrl.controllers.interface import matched
from sysid2ctrl.controllers.loop import Linear
from sysid2ctrl.models.dead_times import relative_error, shortened
from sysid2ctrl.models.polynomials import Polynomials, realise

DELAY = 80


def arx(**lags):
    """y = 0.8 y[t-1] + ... with these further coefficients of A, B and C by lag."""
    found = {"A": np.zeros((200, 1, 1)), "B": np.zeros((200, 1, 1)), "C": np.zeros((200, 1, 1))}
    found["A"][:2, 0, 0], found["C"][0] = (1, -0.8), 1
    for name, values in lags.items():
        found[name][list(values), 0, 0] = list(values.values())
    return realise(Polynomials(**found), np.eye(1))


def response(s, angles):
    return Linear(s.A, np.hstack([s.B, s.K]), s.C, np.zeros((1, 2))).response(angles)[:, 0]


@pytest.mark.parametrize("taps", [{190: 0.2}, {90: 0.1, 91: 0.1}, {3: 0.1, 80: 0.2, 190: 0.1}])
def test_the_approximant_is_within_its_bound_and_leaves_the_noise_alone(taps):
    system, angles = arx(B=taps), np.geomspace(1e-4, np.pi, 400)
    short, lengths = shortened(system)
    (plant, noise), (exact, exact_noise) = response(short, angles).T, response(system, angles).T
    size, bound = sum(taps.values()) / np.abs(np.exp(1j * angles) - 0.8), relative_error(lengths, angles)
    assert len(short.A) < 20 * len(lengths) and noise == pytest.approx(exact_noise)
    assert (np.abs(plant - exact) <= bound * size + 1e-9).all() and bound[angles < 0.05].max() < 0.01


@pytest.mark.parametrize(
    "lags", [{"B": {40: 1}}, {"B": {1: 1}, "A": {150: -0.1}}, {"B": {1: 1}, "C": {150: 0.5}}]
)
def test_a_short_dead_time_a_recycle_and_an_echo_of_the_noise_stay(lags):
    assert shortened(system := arx(**lags))[0] is system


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 500), 4)
    load = signal.lfilter([0.01], [1, -0.97], rng.standard_normal(2000))
    y = signal.lfilter([0] * (DELAY + 1) + [0.2], [1, -0.8], u) + load + 0.05 * rng.standard_normal(2000)
    found = sc.identify(sc.PlantData(y, u), method="process")
    assert found.nstates > DELAY
    return found


def test_design_and_verdict_are_as_good_as_on_the_exact_plant(model, monkeypatch):
    controller = sc.design_lq(model)
    quick = sc.validate(controller, model, draws=20)
    assert controller.nstates < 25 and "Padé" in controller.notes[-1]
    assert len(quick.poles) == model.nstates + controller.nstates
    monkeypatch.setattr("sysid2ctrl.numerics.delay.LONG", 1000)
    monkeypatch.setattr("sysid2ctrl.estimators.process.realisation.LONG", 1000)
    slow, exact = sc.validate(controller, model, draws=20), sc.design_lq(model)
    assert quick.monte_carlo.costs == pytest.approx(slow.monte_carlo.costs, rel=0.005)
    assert quick.monte_carlo.peak_sensitivity == pytest.approx(slow.monte_carlo.peak_sensitivity, abs=0.01)
    assert (quick.verdict, quick.cost) == (slow.verdict, slow.cost) and quick.margins.peak_sensitivity < 1.62
    assert exact.nstates > DELAY and controller.integral_time == pytest.approx(exact.integral_time, rel=0.05)


def test_a_loop_that_could_tell_the_difference_is_tried_on_the_exact_plants(model, monkeypatch):
    brisk = sc.as_pid(model, gain=0.85, integral_time=400, derivative_time=3, filter_time=1)
    plant, law, _ = matched(brisk, model)
    assert plant.shortened().approximation_gain(law) > 0.8
    monkeypatch.setattr("sysid2ctrl.validation.validate.EXTRA_CHECKS", {})
    costs = sc.validate(brisk, model, draws=20).monte_carlo.costs
    monkeypatch.setattr("sysid2ctrl.numerics.delay.LONG", 1000)
    assert np.isfinite(costs).all() and costs == pytest.approx(
        sc.validate(brisk, model, draws=20).monte_carlo.costs
    )
    assert sc.design_lq(model, r=1).nstates > DELAY
