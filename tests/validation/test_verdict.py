"""Each row of the table of checks has a case that it catches, and a worse loop never gets a milder verdict."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import sysid2ctrl as sc
from scripts.simulated.loops import on_change
from sysid2ctrl.estimators.nonlinear.channel import with_backlash
from sysid2ctrl.models.analysis.compression import deadband
from sysid2ctrl.validation.evidence import Evidence
from sysid2ctrl.validation.verdict import CHECKS, LEVELS, reasons
from tests.curved import curved_design, curved_verdict, levels
from tests.loops import first_order, lags
from tests.measurements.quality.test_closed_loop import under_pi
from tests.plants import log_of, model_of, run

PLANT = lags(1, delay=1)


@cache
def good():
    data = log_of(PLANT, 600, hold=6)
    model = sc.add_local_models(sc.fit_fpec(data, max_order=5), data)
    controller = sc.design_lq(model, 1, 0.3)
    return Evidence(sc.validate(controller, model, data, draws=20), controller, model, data)


def judged(data=None, model=None, controller=None, **options):
    model = model or (good().model if data is None else sc.fit_fpec(data, max_order=5))
    controller = controller or sc.design_lq(model, **({"q": 1, "r": 0.3} | options))
    return sc.validate(controller, model, data, draws=20).findings


def edited(e=None, *, model=None, **parts):
    """The reasons for a validation in which some figures are changed."""
    e = e or good()
    found = e.found._replace(
        **{name: getattr(e.found, name)._replace(**fields) for name, fields in parts.items()}
    )
    return reasons(Evidence(found, e.controller, model or e.model, e.data))


def curved(kind="valve"):
    result = curved_design(kind)
    return Evidence(result.validation, result.controller, result.model, None)


def with_linearity(**fields):
    return edited(
        curved(), model=curved().model._replace(linearity=curved().model.linearity._replace(**fields))
    )


def reversal_beyond_the_local_models():
    endless = curved().model.linearity.dependences[0]._replace(ratio=np.inf)
    return with_linearity(approximate=True, dependences=(endless,))


def with_gain(factor):
    """The good model, were its plant's gain so many times as large."""
    return good().model._replace(_system=good().model.system._replace(B=factor * good().model.B))


def with_holdout(percent):
    fit = good().model.diagnostics.comparison.fits[-1]._replace(percent=np.array([percent]))
    return good().model._replace(holdout=good().model.diagnostics.comparison._replace(fits=(fit,)))


def stepped(pole, gap=0.0, levels=(0, 4, 8, 4, 0, -4, 0, 6, 2), noise=0.02):
    u = np.repeat(np.array(levels, float), 50)[:, None]
    e = noise * np.random.default_rng(0).standard_normal(u.shape)
    return sc.PlantData(
        run(first_order(pole, 0.1, 0.0), with_backlash(u[:, 0], gap)[:, None])[0] + e, u, dt=1.0
    )


def level_with_backlash():
    data = stepped(1.0, 1.5, (0, 4, -4, 2, -2, 6, -6, 0))
    return judged(data, sc.fit_process(data))


def too_low_an_order():
    data = log_of(lags(1, delay=6, noise=0.02), 600, hold=6)
    return judged(data, sc.fit_fpec(data, max_order=2))


def high_gain_on_dead_time():
    model = model_of(lags(1, pole=0.5, delay=30))
    return judged(model=model, controller=sc.as_pid(model, gain=0.7, integral_time=100))


def restless_input():
    found = good().found._replace(input_covariance=np.array([[9.0]]), replay=None)
    return reasons(Evidence(found, good().controller, good().model, None))


def one_step_of_the_wrong_sign():
    model = sc.fit_process(data := stepped(0.9, levels=(0, 4, 4)))
    assert judged(data, model)[0].level == "pass"
    return judged(data, model._replace(_system=model.system._replace(B=-model.B)), integral=False)


def noise_alone():
    return judged(good().data._replace(y=np.random.default_rng(0).standard_normal((600, 1))))


def from_a_historian(band, **options):
    """Steps of a lag after a dead time. A point is kept once the output has moved by `band`."""
    u = np.repeat([0.0, 4, 0, -4, 0, 4, 0], 120)
    y = lfilter(np.r_[np.zeros(9), 0.05], [1, -0.95], u) + 0.01 * np.random.default_rng(0).standard_normal(
        840
    )
    data = sc.PlantData(on_change(y, band), u, dt=1.0)
    model = sc.fit_process(data, order=2)
    return judged(data, model, **options)


def with_a_slow_mode(gain):
    """A quick lag of gain 1 beside a slow one, and a model of the first order."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1], 100), 3)
    y = lfilter([0, 0.5], [1, -0.5], u) + lfilter([0, 0.03 * gain], [1, -0.97], u)
    data = sc.PlantData(y + 0.1 * rng.standard_normal(300), u, dt=1.0)
    return judged(data, sc.fit_fpec(data, max_order=1))


def valve_fully_open_early():
    rng = np.random.default_rng(0)
    u = levels(rng)
    y = lfilter([0, 0.1], [1, -0.9], np.minimum(u, 60) - min(u[0], 60)) + 0.05 * rng.standard_normal(len(u))
    return judged(sc.PlantData(y, u, dt=1.0))


def costs(unstable):
    return {"costs": np.where(np.arange(100) < unstable, np.inf, 1.0)}


def never_settling():
    step = good().found.steps[0]._replace(saturated_time=5.0, settling_time=np.inf)
    return reasons(Evidence(good().found._replace(steps=(step,)), good().controller, good().model, None))


CASES = [
    ("no_effect", "fail", lambda: edited(model=with_gain(0))),
    ("cycling", "fail", lambda: judged(under_pi(setpoint=1.2, load=0.05, jump=3.0), integral=False)),
    ("self_driven", "fail", lambda: judged(under_pi(every=5), integral=False)),
    ("gain_reversal", "fail", reversal_beyond_the_local_models),
    ("gain_reversal", "caution", valve_fully_open_early),
    ("gain_reversal", "fail", lambda: curved_verdict("hump").findings),
    ("changed_plant", "caution", lambda: judged(log_of(PLANT, 300, seed=1, noise=2.2), good().model)),
    (
        "changed_plant",
        "fail",
        lambda: judged(log_of(PLANT._replace(B=-4 * PLANT.B), 300, seed=1), good().model),
    ),
    ("no_uncertainty", "caution", lambda: judged(model=model_of(PLANT))),
    ("short_log", "caution", lambda: judged(log_of(lags(1, noise=0.01), 50))),
    ("warned", "pass", lambda: judged(stepped(0.9, levels=(0, 4, 4)))),
    (
        "warned",
        "caution",
        lambda: edited(model=good().model._replace(warnings=(sc.ModelWarning("In doubt."),))),
    ),
    ("warned", "fail", lambda: edited(model=sc.identify(good().data._replace(u=good().data.u[::-1])[:200]))),
    ("predicts_nothing", "caution", noise_alone),
    ("response_error", "caution", lambda: judged(log_of(lags(0.05, noise=1.0), 300), integral=False)),
    ("unexplained_steps", "fail", one_step_of_the_wrong_sign),
    ("goes_astray", "caution", lambda: edited(model=with_holdout(-155.0))),
    ("missed_response", "caution", too_low_an_order),
    ("unexplained_variation", "caution", lambda: with_linearity(fit=np.array([75.0]))),
    ("unexplained_variation", "fail", lambda: with_linearity(fit=np.array([45.0]))),
    ("compressed", "caution", lambda: from_a_historian(0.4, r=0.01)),
    ("compressed", "fail", lambda: from_a_historian(0.8, r=1e-3)),
    ("unmodelled_variation", "caution", lambda: with_linearity(approximate=True)),
    ("changes_with_time", "caution", lambda: curved_verdict("fouling").findings),
    ("backlash", "pass", lambda: judged(stepped(0.9, 1.5))),
    ("backlash", "caution", level_with_backlash),
    ("limits", "fail", lambda: judged(limits=(5, 6))),
    ("stability", "fail", lambda: judged(model=with_gain(-1), controller=good().controller)),
    ("runaway", "fail", lambda: judged(model=model_of(first_order(1.1, 0.1, 0.5)), limits=(-0.01, 0.01))),
    ("unstable_plants", "caution", lambda: edited(monte_carlo=costs(5))),
    ("unstable_plants", "fail", lambda: edited(monte_carlo=costs(15))),
    ("runner_ups", "caution", lambda: judged(model=good().model._replace(alternatives=(with_gain(-1),)))),
    ("near_reversal", "caution", lambda: edited(monte_carlo={"near_reversal": 0.2})),
    ("slow_mode", "caution", lambda: with_a_slow_mode(-1.3)),
    ("no_integral_action", "caution", lambda: judged(log_of(lags(0.01, noise=1.0), 300))),
    ("peak", "pass", lambda: edited(margins={"peak_sensitivity": 3.0})),
    ("peak", "caution", lambda: edited(margins={"peak_sensitivity": 5.0})),
    ("peak", "fail", lambda: edited(margins={"peak_sensitivity": 12.0})),
    ("disk_margin", "caution", lambda: edited(margins={"input_disk": 0.1})),
    ("disk_margin", "fail", lambda: edited(margins={"peak_sensitivity": 5.0, "output_disk": 0.03})),
    ("high_frequency_gain", "caution", high_gain_on_dead_time),
    ("plausible_peak", "caution", lambda: edited(monte_carlo={"peak_sensitivity": 7.0})),
    ("moves", "caution", lambda: edited(curved(), operating_range={"ringing": 0.05})),
    ("moves", "fail", lambda: edited(curved(), operating_range={"ringing": 0.5})),
    ("regret", "caution", lambda: edited(monte_carlo={"regret": 1.5})),
    ("movement", "caution", restless_input),
    ("unsettled", "caution", never_settling),
    ("saturation", "caution", lambda: judged(good().data, good().model, limits=(-0.1, 0.1))),
    ("offset_at_limit", "pass", lambda: judged(limits=(-0.3, 0.3))),
]
IN_TEST_INDEPENDENT = {"contradicted", "measured_response"}


def test_a_sound_loop_meets_no_check():
    assert good().found.verdict == "pass" and not any(reason.check for reason in good().found.findings)


@pytest.mark.parametrize(
    ("name", "level", "case"), CASES, ids=[f"{name}-{level}" for name, level, _ in CASES]
)
def test_a_check_catches_its_case(name, level, case):
    found = [reason for reason in case() if reason.check == name]
    assert found and found[0].level == level
    assert level != "caution" or found[0].advice or name in ("warned", "no_integral_action")


def test_every_check_has_a_case_and_a_row_in_the_manual():
    names = [check.name for check in CHECKS]
    assert set(names) == {case[0] for case in CASES} | IN_TEST_INDEPENDENT
    manual = (Path(__file__).parents[2] / "docs" / "verdict.md").read_text("utf-8")
    assert [name for name in names if f"| `{name}` |" not in manual] == []


def test_the_fit_that_is_judged_is_the_fit_that_is_printed():
    assert "free run, seen samples: -155.0%" in edited(model=with_holdout(-155.0))[0].finding
    assert edited(model=with_holdout(-90.0))[0].level == "pass"


def test_what_the_fit_set_aside_does_not_make_its_own_log_another():
    data = stepped(0.9, levels=(0, 4, 0, -4, 0, 4, 0))
    y = data.y + 3 * (1 - 0.9 ** np.maximum(np.arange(len(data)) - 172, 0))[:, None]
    y[[30, 130, 230]] -= 2
    result = sc.design(data := data._replace(y=y), robust=False)
    assert result.model.log != data.statistics and result.verdict == "pass"


def test_compression_is_not_taken_for_a_plant_that_varies():
    assert not any("varies with" in reason.finding for reason in from_a_historian(0.8))


def test_a_slow_mode_that_leaves_the_gain_its_sign_is_no_doubt():
    assert "slow_mode" not in {reason.check for reason in with_a_slow_mode(1.3)}


def test_light_compression_is_no_doubt():
    assert "compressed" not in {reason.check for reason in from_a_historian(0.05, r=0.1)}


@pytest.mark.parametrize("decimals", [4, 12])
def test_the_deadband_is_seen_through_an_exports_rounding_and_only_in_a_compressed_signal(decimals):
    y = np.sin(np.arange(2000) / 150) + 0.005 * np.random.default_rng(0).standard_normal(2000)
    assert deadband(on_change(y, 0.1).round(decimals)) == pytest.approx(0.1, rel=0.15)
    assert deadband(y.round(decimals)) == deadband(y.round(1)) == deadband(y.round(2)) == 0


def test_a_log_without_noise_is_not_taken_for_a_compressed_one():
    data = stepped(1.0, levels=(0, 4, -4, 2, -2, 6, -6, 0), noise=0.0)
    assert "compressed" not in {reason.check for reason in judged(data, sc.fit_process(data), r=1e-3)}


def test_a_few_clean_steps_pass():
    data = stepped(0.9, levels=(0, 4, -4, 0))
    assert judged(data, sc.fit_process(data))[0].level == "pass"


@pytest.mark.parametrize(
    ("file", "output", "driver", "present", "absent"),
    [
        ("reactor_under_feedback.csv", "temp", "valve", "self_driven", "changed_plant"),
        ("plant_log_20s.csv", "y1", "u", "goes_astray", "changed_plant"),
        ("tank_sensor_dropouts.csv", "Temp", "Valve", "", "changed_plant"),
    ],
)
def test_measured_logs_that_were_misjudged(records, file, output, driver, present, absent):
    data = sc.read_data(records / "field" / file, outputs=output, inputs=driver)
    model = sc.identify(data, method="fpec", max_order=10)
    found = sc.validate(sc.design_lq(model, 1, 1), model, data, draws=20)
    checks = {reason.check for reason in found.findings}
    assert absent not in checks and (not present or (present in checks and found.verdict != "pass"))


FIGURES = st.tuples(*[st.floats(0, 1)] * 7)


def rank(figures):
    peak, disk, unstable, plausible, regret, reversal, error = figures
    runs = {"peak_sensitivity": 1 + 9 * plausible, "regret": 2 * regret, "near_reversal": 0.2 * reversal}
    runs |= costs(20 * unstable) | {"response_error": np.array([0.5 * error])}
    margins = {"peak_sensitivity": 1 + 14 * peak, "input_disk": 1 / (1 + 29 * disk)}
    return LEVELS.index(edited(margins=margins, monte_carlo=runs)[0].level)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(FIGURES, FIGURES)
def test_worse_figures_never_give_a_milder_verdict(one, other):
    assert rank(np.maximum(one, other)) <= min(rank(one), rank(other))


def test_the_verdict_only_worsens_as_the_gain_rises_to_instability():
    model = good().model
    ranks = [
        LEVELS.index(judged(controller=sc.design_lq(model, 1, 0.3)._replace(**scaled))[0].level)
        for factor in (1, 3, 6, 8, 9.5, 11, 14)
        for scaled in [{"B": factor * good().controller.B, "D": factor * good().controller.D}]
    ]
    assert ranks == sorted(ranks, reverse=True) and set(ranks) == {0, 1, 2}
