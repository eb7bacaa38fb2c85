import json
import os
import subprocess
import sys
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import sysid2ctrl as sc
from sysid2ctrl import plots
from sysid2ctrl.models.polynomials import Polynomials, realise
from sysid2ctrl.report.lettering import wrapped
from sysid2ctrl.report.sheet import time_axis
from tests.plants import log_of, model_of, random_system

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::sysid2ctrl.Sysid2ctrlWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def results():
    log = log_of(random_system(1, nu=1), 500)
    data = sc.PlantData(
        log.y, log.u, dt=60, output_names=["$\\bad{$", "_y"], input_names="$u^$", output_units=["K", ""]
    )
    model = sc.fit_fpec(data)
    lag = sc.as_model(([[0.9]], [[0.1]], [[1]], [[0]]), dt=1, delay=2, output_names="$\\bad{$")
    rng = np.random.default_rng(0)
    valve = np.repeat(rng.permutation(np.linspace(1, 3, 12)), 40)
    flow = valve[0] ** 3 + lfilter([0, 0.2], [1, -0.8], valve**3 - valve[0] ** 3) + rng.normal(0, 0.05, 480)
    curved = sc.PlantData(flow, valve, dt=1, input_names="$u^$")
    return {
        "data": data,
        "model": model,
        "loop": sc.validate(sc.design_lq(model, 1, 1), model, data, draws=20),
        "pid": sc.compare_pid(sc.as_pid(lag, gain=1, integral_time=5), lag),
        "curved": sc.add_local_models(sc.fit_process(curved), curved),
        "mpc": sc.validate(
            sc.design_mpc(model, 1, 1, output_limits={"_y": (None, 1)}, horizon=5), model_of(model.system, 60)
        ),
    }


PANELS = {
    "log": ("data", 3),
    "compare": ("model", 2),
    "residuals": ("model", 4),
    "step": ("model", 2),
    "impulse": ("model", 2),
    "bode": ("model", 4),
    "spectrum": ("model", 2),
    "poles_zeros": ("model", 2),
    "criterion": ("model", 1),
    "power_contribution": ("model", 4),
    "setpoint_steps": ("loop", 6),
    "load_steps": ("loop", 3),
    "output_limits": ("mpc", 1),
    "sensitivity": ("loop", 1),
    "costs": ("loop", 1),
    "replay": ("loop", 3),
    "tradeoff": ("loop", 1),
    "tunings": ("pid", 4),
    "local_gains": ("curved", 1),
}


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_draws_names_as_text_into_its_own_figure_or_the_callers(name):
    source, count = PANELS[name]
    figure = getattr(plots, name)(results()[source])
    figure.canvas.draw()
    assert len(figure.axes) == count
    assert figure.axes[-1].get_xlabel()
    theirs, axes = plt.subplots(count)
    assert getattr(plots, name)(results()[source], ax=axes) is theirs
    assert all(ax.lines or ax.collections for ax in theirs.axes)
    assert len(plt.get_fignums()) == 2


def test_the_tunings_plot_shows_those_that_are_named():
    figure = plots.tunings(results()["pid"], ["present", "proposed"])
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["present", "proposed"]
    for line in figure.axes[1].lines:
        assert line.get_ydata()[-1] == pytest.approx(results()["pid"].setpoint_steps[0], rel=0.1)
    with pytest.raises(sc.OptionError, match="has no 'best'"):
        plots.tunings(results()["pid"], "best")
    with pytest.raises(sc.OptionError, match="named 'Flow'"):
        plots.tunings(results()["pid"], output="Flow")
    with pytest.raises(sc.ModelError, match="needs a stable loop with a PID"):
        plots.tunings(results()["loop"])


def test_the_local_gains_are_the_slopes_of_the_plants_curve():
    (line,) = (
        line for line in plots.local_gains(results()["curved"]).axes[0].lines if line.get_marker() == "o"
    )
    assert line.get_ydata() == pytest.approx(3 * np.asarray(line.get_xdata()) ** 2, rel=0.3)
    with pytest.raises(sc.ModelError, match="no local models"):
        plots.local_gains(results()["model"])


def test_a_step_plot_shows_the_response_in_real_time_with_its_band():
    model = results()["model"]
    response, ax = sc.step_response(model, 31), plots.step(model, 31).axes[0]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), np.c_[np.arange(31), response.value[:, 0, 0]])
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == response.high[:, 0, 0].max()
    assert ax.get_ylabel() == "Δ $\\bad{$ (K)"
    assert ax.figure.axes[-1].get_xlabel() == "time (min)"


def test_poles_and_zeros_are_the_planted_ones_behind_a_long_dead_time_in_any_units():
    b = np.r_[np.zeros(40), 1e-9, -0.5e-9][:, None, None]
    system = realise(Polynomials(A=np.poly([0.9, -0.3])[:, None, None], B=b, C=np.ones((1, 1, 1))), np.eye(1))
    _, poles, zeros = (
        line.get_xydata() @ [1, 1j] for line in plots.poles_zeros(model_of(system)).axes[0].lines
    )
    np.testing.assert_allclose(zeros, [0.5])
    np.testing.assert_allclose(np.sort(poles[np.abs(poles) > 0.01]), [-0.3, 0.9])


def test_models_without_inputs_effect_or_noise_can_be_drawn():
    series = sc.fit_fpec(sc.PlantData(results()["data"].y))
    plant = random_system(0)
    bare = model_of(plant._replace(B=plant.B * [1, 0], S=0 * plant.S))
    figures = [plot(series) for plot in (plots.poles_zeros, plots.residuals)]
    figures += [plot(bare) for plot in (plots.bode, plots.step, plots.poles_zeros, plots.spectrum)]
    for figure in figures:
        figure.canvas.draw()
    assert "no effect" in [text.get_text() for text in figures[2].axes[1].texts]


NOTEBOOK = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell

shell, shown = InteractiveShell.instance(), []
shell.enable_gui = lambda gui=None: None
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.display_pub.publish = lambda data, **_: shown[-1].append(sorted(data))
shell.displayhook.write_format_data = lambda data, _=None: shown[-1].append(sorted(data))
for cell in sys.argv[1:]:
    shown.append([])
    shell.run_cell(cell).raise_error()
print("\\n" + json.dumps(shown))
"""


def test_a_notebook_shows_each_plot_once_and_a_model_as_its_summary(tmp_path):
    pytest.importorskip("matplotlib_inline")
    sc.save(results()["model"], tmp_path / "model.json")
    first = "import sysid2ctrl as sc; from sysid2ctrl import plots; model = sc.load('model.json')"
    cells = first, "plots.criterion(model)", "figure = plots.criterion(model)", "1", "model"
    env = os.environ | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "IPYTHONDIR": str(tmp_path),
    }
    ended = subprocess.run(
        [sys.executable, "-c", NOTEBOOK, *cells],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
        check=True,
    )
    shown = json.loads(ended.stdout.splitlines()[-1])
    assert [sum("image/png" in kinds for kinds in cell) for cell in shown] == [0, 1, 1, 0, 0]
    assert "text/html" in shown[-1][0]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r: plots.step(r["model"], ax=plt.gca()), r"plt.subplots\(2, 1\)"),
        (lambda r: plots.replay(r["model"]), "takes a Validation"),
        (lambda r: plots.compare(r["model"], horizons=3), "also pass the log"),
        (lambda r: plots.residuals(model_of(random_system(0))), "pass one as data"),
        (lambda r: plots.criterion(model_of(random_system(0))), "search over orders"),
    ],
)
def test_bad_requests_are_named(call, words):
    with pytest.raises(sc.Sysid2ctrlError, match=words):
        call(results())


@given(st.text(max_size=120), st.integers(6, 30), st.integers(1, 3))
def test_any_name_is_wrapped_into_its_room(name, width, lines):
    found = wrapped(name, width, lines).split("\n")
    assert len(found) <= lines
    assert all(len(line) <= width and line.isprintable() for line in found)


def test_long_tags_keep_their_ends_and_time_gets_a_unit_that_suits_it():
    assert wrapped("Plant/Area7/Unit12/FIC-2001", 16, 1) == "Plant/Ar…IC-2001"
    assert [time_axis(span, "s")[0] for span in (2e-4, 30, 1000, 86400, 1e6)] == [1e-6, 1, 60, 3600, 86400]
