"""Pairing, and loops that are tuned together."""

import control
import numpy as np
import pytest
from scipy import linalg

import sysid2ctrl as sc
from sysid2ctrl.controllers.pid.problem import Problem, Tuning
from sysid2ctrl.controllers.pid.spectra import grid_for, peaks_and_turns, spectra_of, turns
from sysid2ctrl.controllers.plant import scaled_plant
from sysid2ctrl.models.system import System
from tests.loops import held, lags, operate, oracle_loop
from tests.pid_oracle import Column, settings_of
from tests.plants import log_of, model_of


def pairs(controller):
    return {loop.output: loop.input for loop in controller.loops}


def stable_without(model, controller, loop):
    rest = controller._replace(loops=tuple(other for other in controller.loops if other is not loop))
    return abs(linalg.eigvals(oracle_loop(model.system, rest)[0])).max() < 1


@pytest.mark.parametrize(("derivative", "share"), [(False, 0.55), (None, 0.35)])
def test_the_column_of_wood_and_berry_beats_the_blt_tuning(derivative, share):
    column = Column()
    controller = sc.design_pid(model := column.model(), max_sensitivity=1.8, derivative=derivative)
    found = [(*settings_of(loop), loop.setpoint_weight) for loop in controller.loops]
    assert np.linalg.norm(column.sensitivity(found), 2, axis=(1, 2)).max() == pytest.approx(1.8, abs=0.01)
    assert column.error(found) < share * column.error(column.BLT)
    assert (
        pairs(controller) == {"y1": "u1", "y2": "u2"}
        and "relative gains are 2.01, 2.01" in controller.summary()
    )
    assert all(stable_without(model, controller, loop) for loop in controller.loops)


def test_three_loops_are_paired_by_their_relative_gains_in_any_units():
    gains = np.array([[0.2, 1, 0.3], [0.3, -0.2, -1], [1, 0.4, 0.1]]) * [[1e3], [1], [1e-2]] * [1, 1e-4, 50]
    model = sc.as_model(control.tf(gains[..., None].tolist(), [[[8, 1]] * 3] * 3), dt=1, delay=2)
    controller = sc.design_pid(model, derivative=False)
    assert pairs(controller) == {"y1": "u2", "y2": "u3", "y3": "u1"}
    y, _ = operate(model.system, controller.start(), held((200, [1e3, -1, 1e-2])))
    assert y[-1] == pytest.approx([1e3, -1, 1e-2], rel=1e-3)


def test_where_the_relative_gains_tie_the_dynamics_decide():
    plant = control.tf([[[1], [1]], [[-1.1], [1]]], [[[5, 1]] * 2] * 2)
    for delay, first in (([[1, 12], [12, 1]], "u1"), ([[12, 1], [1, 12]], "u2")):
        assert pairs(sc.design_pid(sc.as_model(plant, dt=1, delay=delay), derivative=False))["y1"] == first


def test_a_pairing_on_a_negative_relative_gain_is_tuned_and_cautioned():
    model = model_of(lags([[1, 0.6], [0.5, 1]], delay=1))
    with pytest.warns(sc.DesignWarning, match="in manual, the rest of the plant may be unstable"):
        controller = sc.design_pid(model, pairing={"y1": "u2", "y2": "u1"}, derivative=False)
    found = sc.validate(controller, model)
    truly = [stable_without(model, controller, loop) for loop in controller.loops]
    assert (
        found.stable and found.details.stable_in_manual.tolist() == truly and sorted(truly) == [False, True]
    )
    assert found.details.relative_gains[0, 0, 0] == pytest.approx(1 - 1 / 0.7, rel=1e-3)
    assert any(r.level == "caution" and "in manual" in r.finding for r in found.findings)
    assert any(r.level == "caution" and "relative gain" in r.finding for r in found.findings)


def test_the_relative_gains_come_with_an_interval_that_holds_the_truth():
    model = sc.fit_fpec(log_of(lags([[1, 0.6], [0.5, 1]], 0.7), 800, hold=10), max_order=3)
    found = sc.compare_pid(sc.design_pid(model, derivative=False), model)
    _, low, high = found.relative_gains[:, 0, 0]
    assert 1.1 < low < 1 / 0.7 < high < 1.9 and found.stable_in_manual.tolist() == [1, 1]


def test_strong_interaction_calls_for_the_multivariable_regulator():
    def advice(cross):
        model = model_of(lags([[1, cross], [cross, 1]], delay=2))
        return sc.compare_pid(sc.design_pid(model), model).advice[-1]

    assert advice(0.9).startswith("The interaction calls for") and advice(0.05).startswith(
        "The multivariable LQ regulator would gain"
    )


def test_spare_channels_are_named():
    wide = sc.design_pid(model_of(lags([[0.0, 1.0]])))
    assert pairs(wide) == {"y1": "u2"} and "No loop uses 'u1'" in wide.summary()
    with pytest.warns(sc.DesignWarning, match="No input is left to control 'y.'"):
        assert len(sc.design_pid(model_of(lags([[1.0], [0.5]]))).loops) == 1


@pytest.mark.parametrize(
    ("gains", "pairing", "error", "said"),
    [
        ([[1, 2], [0.5, 1]], None, sc.DesignError, "Integral action cannot hold|No PID was found"),
        ([[1, 0], [0.5, 1]], {"y1": "u2"}, sc.DesignError, "'u2' has no effect on 'y1'"),
        ([[1, 0], [0.5, 1]], {"y1": "u1", "y2": "u1"}, sc.OptionError, "'u1' in more than one loop"),
    ],
)
def test_loops_that_cannot_work_are_refused(gains, pairing, error, said):
    with pytest.raises(error, match=said):
        sc.design_pid(model_of(lags(gains)), pairing=pairing)


@pytest.fixture(scope="module")
def three_loops():
    """A problem on plausible plants with an averaging loop and loops in manual, and a stable tuning for it."""
    lags = np.diag([0.8, 0.9, 0.7])
    system = System(
        A=lags, B=0.2 * np.eye(3) + 0.03, C=np.eye(3), D=np.zeros((3, 3)), K=0.3 * lags, S=0.01 * np.eye(3)
    )
    plant = scaled_plant(sc.fit_fpec(log_of(system, 400), max_order=2))
    spectra = spectra_of([plant.system, *plant.draw(8, (0,))], 3, grid_for(plant.system, 3, 10), False)
    problem = Problem(spectra, 1.6, np.full(3, 0.1), np.array([np.inf, 0.5, np.inf]), (0, 1), True)
    return problem, Tuning(np.ones(3), np.log([[0.3, 5, 0.5, 0.2], [0.1, 9, 1, 0.2], [0.4, 3, 0.2, 0.5]]))


def test_the_slopes_of_cost_and_bounds_are_those_of_differences(three_loops):
    problem, tuning = three_loops
    many = Tuning(tuning.signs, tuning.logs + 1e-7 * np.eye(13, 12, -1).reshape(13, 3, 4))
    for found, expected in zip(problem.near_first(many), problem.on_model(many), strict=True):
        assert found[0] == pytest.approx(expected[0])
        assert (found - found[0]) / 1e-7 == pytest.approx((expected - expected[0]) / 1e-7, abs=1e-5)


@pytest.mark.parametrize("gain", [1, 8])
def test_bounds_from_the_model_hide_no_peak_and_no_instability(three_loops, gain):
    problem, tuning = three_loops
    c = gain * tuning.response(problem.grid.difference)
    sizes, counts = peaks_and_turns(problem.cases, c, 1.2)
    s = np.linalg.inv(np.eye(3) + problem.cases * c[:, None])
    exact = np.linalg.norm([s, np.eye(3) - s], 2, axis=(-2, -1))
    assert np.maximum(sizes, 1.2) == pytest.approx(np.maximum(exact, 1.2)) and exact.max() > 1.2
    assert (counts == turns(problem.cases * c[:, None])).all() and counts.any() == (gain > 1)
