"""One controller for the whole range, and gain schedules, closed on the true nonlinear plants."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import sysid2ctrl as sc
from sysid2ctrl.controllers.scheduled.design import _covering
from sysid2ctrl.exchange.json_format import dumps, loads
from sysid2ctrl.report.page import render_report
from sysid2ctrl.validation.operating_range import InterpolatedPlant
from sysid2ctrl.workflow.scheduling import check_schedule, regulated
from tests.curved import (
    curved_design,
    curved_log,
    curved_loop,
    curved_verdict,
    levels,
    small_step,
    stepper,
    valve,
)


def errors(kind, controller, places=(22, 37, 50, 78)):
    return np.array([small_step(kind, controller, u).sum() for u in places])


def test_one_controller_is_safe_at_both_ends_and_says_what_that_costs():
    result = curved_design("valve")
    assert type(result.controller) is sc.Controller and result.verdict == "pass"
    assert small_step("valve", result.controller, 79)[-100:].max() < 1e-3
    slow, fast = errors("valve", result.controller, (21, 79))
    assert slow > 3 * fast and "schedule='auto'" in result.controller.notes[-1]
    assert any("holds within" in said and "'u1' from 20 to 80" in said for said in result.validation.reasons)


def test_a_controller_for_the_linear_model_alone_is_caught_where_the_gain_is_high():
    data = curved_log("valve")
    model = sc.fit_fpec(data, max_order=5)
    controller = sc.as_pid(model, gain=11, integral_time=8)
    assert (
        small_step("valve", controller, 50)[-1] < 1e-3
        and small_step("valve", controller, 75, samples=80)[-20:].max() > 1
    )
    found = sc.validate(controller, model, data, draws=20)
    assert found.verdict == "fail" and "unstable on the model at 'u1'" in " ".join(found.reasons)


@pytest.mark.parametrize(
    ("kind", "options", "variable"),
    [
        ("valve", {}, ""),
        ("sensor", {"controller": "pid"}, ""),
        ("tank", {}, "y1"),
        ("tank", {"controller": "pid"}, "y1"),
    ],
)
def test_a_schedule_is_quick_everywhere_and_inverts_a_characteristic_where_that_is_enough(
    kind, options, variable
):
    controller = curved_loop(kind, schedule="auto", **options)[1]
    assert controller.variable == variable and errors(kind, controller).max() < 16


def test_a_schedule_is_validated_at_and_between_its_points_and_on_moves():
    found = curved_verdict("tank", schedule="auto")
    checked = found.operating_range
    assert (
        found.verdict == "pass" and checked.y[[0, -1], 0] == pytest.approx(20, abs=1) and checked.y.max() > 77
    )
    assert len(checked.places) >= 9 and checked.peak_sensitivity.max() < 2.2 and checked.ringing < 0.01


def test_a_named_channel_is_scheduled_on_though_a_characteristic_of_another_would_do():
    controller = curved_loop("valve", schedule="y1")[1]
    assert controller.variable == "y1" and len(controller.input_curves[0]) == 2
    assert errors("valve", controller).max() < 20


def test_a_schedule_follows_a_measured_disturbance():
    controller = curved_loop("throughput", schedule="auto")[1]
    found = [small_step("throughput", controller, 40, d).sum() for d in (22, 45, 78)]
    assert controller.variable == "d1" and max(found) < min(16, 1.6 * min(found))


def test_two_valves_are_each_inverted():
    controller = curved_loop("two valves", schedule="auto")[1]
    assert errors("two valves", controller, ([22, 78], [78, 22], [78, 78])).max() < 20


def test_a_linear_plant_gets_a_plain_controller_and_is_told_so():
    controller = curved_loop("linear", schedule="auto")[1]
    assert type(controller) is sc.Controller and "no schedule" in controller.notes[-1]


def test_a_gain_that_reverses_fails_unless_the_limits_keep_the_plant_on_one_side():
    assert curved_verdict("hump").findings[0].check == "gain_reversal"
    one_side = {"limits": (0, 55), "schedule": "auto"}
    assert curved_verdict("hump", **one_side).verdict == "pass"
    assert errors("hump", curved_loop("hump", **one_side)[1], (22, 52)).max() < 20


def test_control_passes_from_one_local_controller_to_the_next_without_a_bump():
    running = curved_loop("tank", schedule="auto")[1].start([15])
    y, step = stepper("tank", np.array([15.0]))
    u = []
    for setpoint in np.r_[np.full(50, 15), np.linspace(15, 85, 1400)]:
        u.append(running.step(y, setpoint))
        y = step(u[-1])
    assert abs(y[0] - 85) < 1.5 and np.abs(np.diff(np.ravel(u), 2))[100:].max() < 0.005


@pytest.mark.parametrize("kind", ["valve", "tank"])
@pytest.mark.parametrize("u", [5.0, 43.0, 97.0])
def test_it_runs_as_its_linearisation_says_and_holds_its_end_values(kind, u):
    controller = curved_loop(kind, schedule="auto")[1]
    y = stepper(kind, u)[0]

    def answer(y, u):
        running = controller.start([u])
        return np.array([running.step(y + 1e-6 * (t > 0), y)[0] - u for t in range(30)])[1:] / 1e-6

    law = controller._linearised(np.array([y]), np.array([u]), np.zeros(0))
    pulses = [law.D[0, 0], *(law.C[0] @ np.linalg.matrix_power(law.A, k) @ law.B[:, 0] for k in range(28))]
    assert answer(y, u) == pytest.approx(np.cumsum(pulses), rel=1e-3)
    if u != 43:
        further = u + np.sign(u - 50)
        assert answer(stepper(kind, further)[0], further) == pytest.approx(answer(y, u), rel=1e-3)


def test_the_plant_of_the_moves_is_the_true_one():
    plant = InterpolatedPlant(curved_loop("tank", schedule="auto")[0].linearity)
    step, none = stepper("tank", plant.u0)[1], np.zeros((1, 0))
    for t, u in enumerate(np.repeat([70.0, 30.0], 60)):
        plant.apply(t, np.array([[u]]), none)
        assert plant.measure(t + 1, none)[0] == pytest.approx(step(np.array([u])), abs=2.5)


def test_it_is_saved_whole_and_reported():
    result = curved_design("valve", schedule="auto")
    assert loads(dumps(result)) == result and "schedule='auto'" in result.command
    page = render_report(result.model, result.controller, result.validation)
    assert all(
        words in page for words in ("Gain against operating point", "Moves across the range", "linearised")
    )
    for model in result.model.linearity.local_models[::4]:
        assert sc.steady_state_gain(model, draws=0).value[0, 0] == pytest.approx(
            valve(model.u0[0]) / 25, rel=0.08
        )


@pytest.mark.parametrize(("key", "value"), [("variable", "Flow"), ("smoothing", 0.0), ("input_curves", [])])
def test_impossible_values_are_refused(key, value):
    tree = json.loads(dumps(curved_loop("tank", schedule="auto")[1])) | {
        "content_sha256": None,
        key: value,
    }
    with pytest.raises(sc.FormatError, match="damaged"):
        loads(json.dumps(tree))


def test_a_schedule_that_cannot_be_is_refused_before_any_fit():
    with pytest.raises(sc.OptionError, match="'y1'"):
        sc.design(curved_log("valve"), schedule="y2")
    with pytest.raises(sc.OptionError, match="'lq' and 'pid'"):
        check_schedule({"schedule": "auto", "controller": "mpc"}, ["y1"])


def test_a_schedule_of_pids_is_cautioned_for_a_pairing_on_a_negative_relative_gain():
    rng = np.random.default_rng(0)
    u = np.c_[levels(rng), levels(rng, 16, 45)]
    flows = np.c_[valve(u[:, 0]), u[:, 1] / 3] @ [[1, 0.5], [0.6, 1]]
    y = lfilter([0, 0, 0.1], [1, -0.9], flows - flows[0], axis=0) + 0.02 * rng.standard_normal(u.shape)
    data = sc.PlantData(y, u, dt=1.0)
    options = {
        "controller": "pid",
        "schedule": "auto",
        "pairing": {"y1": "u2", "y2": "u1"},
        "derivative": False,
    }
    with pytest.warns(sc.DesignWarning, match="in manual"):
        model, controller = regulated(sc.fit_fpec(data, max_order=3), data, options)
    doubts = [
        each.finding for each in sc.validate(controller, model, draws=20).findings if each.level == "caution"
    ]
    assert controller.kind == "scheduled" and any(
        "relative gain" in each and "That is at" in each for each in doubts
    )


@pytest.mark.parametrize(
    ("gains", "limits", "expected"),
    [
        ((1.1, 1.05, 1.0), (-np.inf, np.inf), 1.1),
        ((1.1, 1.05, 1.0), (-np.inf, 65), 1.0),
        ((1.1, 1.05, 1.0), (48, np.inf), 1.05),
        ((3.0, 2.8, 1.0), (-np.inf, 65), 2.8),
    ],
)
def test_an_mpc_gets_the_local_model_at_its_limit_unless_another_is_far_more_demanding(
    gains, limits, expected
):
    u, noise = np.random.default_rng(0).normal(size=(2, 200))
    base = sc.fit_fpec(sc.PlantData(np.roll(u, 1) + 0.1 * noise, u, dt=1), order=1)
    models = [
        base._replace(_system=base.system._replace(B=gain * base.B), y0=np.array([level]))
        for gain, level in zip(gains, (30.0, 50.0, 70.0), strict=True)
    ]
    chosen = _covering(models, models[1], np.array([limits]))
    assert np.allclose(chosen.B, expected * base.B) and chosen.y0 == 50
