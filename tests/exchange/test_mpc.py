"""An MPC as C with OSQP, and as MATLAB with Octave's qp, run beside the Python controller."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import io

import sysid2ctrl as sc
from tests.exchange.cases import STRICT, awkward, limits_of, plant
from tests.loops import lags
from tests.plants import model_of

DRIVER = r"""
#include <stdio.h>
#include "controller.h"
enum { NY = CONTROLLER_NY, NU = CONTROLLER_NU, ND = CONTROLLER_ND };
int main(void) {
    controller_state state;
    double row[1 + NU + 2 * NY + ND], *w = row + 1 + NU, u[NU];
    const int failed_row = CHECK ? controller_check(&state) : 0;
    if (failed_row || controller_init(&state, NULL)) return failed_row;
    while (fread(row, sizeof row, 1, stdin) == 1) {
        if (row[0] > 0) controller_init(&state, row + 1);
        controller_step(&state, w, w + NY, ND ? w + 2 * NY : NULL, u);
        for (int j = 0; j < NU; j++) printf("%.17g ", u[j]);
        printf("%d %d %d\n", state.holding, state.constrained, state.fallback);
    }
    return 0;
}
"""
REPLAY = """
addpath('{name}'); ports = load('{name}/ports.mat').ports; results = [];
for row = ports.'
  parts = mat2cell(row, {sizes});
  [u, ~, holding, constrained, fallback] = {name}_step(parts{{[3, 4, 5, 2, 1]}});
  results(end + 1, :) = [u; holding; constrained; fallback];
end
found.{name} = results;
"""


def designed(model, **options):
    around = [(y - 0.5, y + 0.4) for y in model.y0]
    return model, sc.design_mpc(
        model, 1, 0.1, **{"output_limits": around, "horizon": 12, "moves": 5} | options
    )


MAKERS = {
    "awkward": lambda: designed(
        model := awkward()[0], limits=limits_of(model), rate_limits=0.3, priorities=[2, 1]
    ),
    "feedthrough": lambda: designed(model := plant(2, 2, 1, direct=True), limits=limits_of(model)),
    "zone": lambda: designed(model_of(lags([[1.0], [2.0]], delay=2)), zones="y2", horizon=None, moves=None),
    "spare_input": lambda: designed(model := plant(1, 2, 0), limits=limits_of(model), output_limits=None),
    "no_limits": lambda: designed(plant(1, 1, 0), output_limits=None),
}


@cache
def case(name):
    """The model, the controller, and a hard closed loop as rows [track, present, y, setpoint, d] and results."""
    model, c = MAKERS[name]()
    rng, running, x = np.random.default_rng(0), c.start(), np.zeros(model.nstates)
    ports, results, drive = [], [], np.zeros(len(model.u0))
    for t in range(60 + c.patience):
        y = model.y0 + model.C @ x + model.D @ drive + 0.05 * rng.standard_normal(model.noutputs)
        setpoint, d = model.y0 + (0.1, 30, -0.45, -3, 0)[min(t // 12, 4)], c.d0 + 0.2 * np.sin(t / 9)
        if t in (16, 17) or 52 <= t < 55 + c.patience:
            y[0] = np.nan
        if track := t == 30:
            running = c.start(c.u0 + 5)
        u = running.step(y, setpoint, d)
        ports.append(np.r_[track, c.u0 + 5, y, setpoint, d])
        results.append(np.r_[u, running.holding, running.constrained, running.fallback])
        drive = np.r_[u, d] - model.u0
        x = model.A @ x + model.B @ drive
    results = np.array(results)
    assert results[:, -3].any() and (results[:, -2].sum() > 15) == (name != "no_limits")
    return model, c, np.array(ports), results


def assert_matches(name, found):
    """The replay has no plant to correct it, so a loop at its limits amplifies the solvers' tolerances."""
    errors = np.abs(found - case(name)[3]).max(axis=1)
    print(f"{name}: median difference {np.median(errors):.1e}, largest {errors.max():.1e}")
    assert np.median(errors) < 2e-5 and errors.max() < 2e-3


@pytest.fixture(scope="module")
def run_c(tmp_path_factory, program):
    """Compiles our files strictly, and OSQP's own once."""
    library, compiler = tmp_path_factory.mktemp("osqp"), program("gcc", "clang")
    sc.export_c(case("no_limits")[1], library)
    subprocess.run([compiler, "-std=c99", "-O1", "-c", "osqp_embedded.c"], cwd=library, check=True)

    def run(controller, folder, ports, check=True):
        sc.export_c(controller, folder)
        (folder / "main.c").write_text(DRIVER)
        sources = [path.name for path in folder.glob("*.c") if path.name != "osqp_embedded.c"]
        options = [*STRICT, "-O0", f"-DCHECK={int(check)}", library / "osqp_embedded.o", "-lm", "-o", "run"]
        subprocess.run([compiler, *sources, *options], cwd=folder, check=True)
        done = subprocess.run([folder / "run"], input=ports.tobytes(), capture_output=True, timeout=120)
        assert done.returncode == 0, f"the commissioning check failed at row {done.returncode}"
        return np.loadtxt(done.stdout.decode().splitlines())

    return run


@pytest.mark.parametrize("name", MAKERS)
def test_the_c_matches_python_and_passes_its_check(name, run_c, tmp_path):
    assert_matches(name, run_c(case(name)[1], tmp_path, case(name)[2]))


def test_the_c_falls_back_to_the_limited_lq_law_and_says_so(run_c, tmp_path):
    _, c, ports, _ = case("awkward")
    found, lq = run_c(c._replace(max_iterations=1), tmp_path, ports[12:24], check=False), c.lq.start()
    expected = [lq.step(*np.split(row[3:], [2, 4])) for row in ports[12:24]]
    assert found[:, :2] == pytest.approx(np.array(expected), abs=1e-9) and found[:, -1].all()


def test_the_c_is_the_same_each_time_and_two_controllers_link(tmp_path, program):
    for name, folder in (("a", "one"), ("a", "two"), ("b", "two")):
        sc.export_c(case("spare_input")[1], tmp_path / folder, name=name)
    assert all(
        path.read_bytes() == (tmp_path / "two" / path.name).read_bytes()
        for path in (tmp_path / "one").iterdir()
    )
    assert "autogenerated by OSQP on" not in (tmp_path / "one" / "a_qp.c").read_text()
    assert "Apache License" in (tmp_path / "one" / "osqp_license.txt").read_text()
    (tmp_path / "two" / "main.c").write_text("int main(void) { return 0; }")
    subprocess.run(
        [program("gcc", "clang"), *(tmp_path / "two").glob("*.c"), "-lm"], cwd=tmp_path, check=True
    )


def test_without_osqp_no_c_is_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "osqp", None)
    with pytest.raises(sc.OptionError, match=r"no C was written.*pip install osqp"):
        sc.export_c(case("zone")[1], tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "export",
    [
        lambda c, folder: sc.export_st(c, folder),
        lambda c, folder: sc.export_fmu(c, folder / "mpc.fmu"),
        lambda c, folder: sc.export_c(c, folder, precision="single"),
    ],
)
def test_a_target_without_a_solver_refuses_it(export, tmp_path):
    with pytest.raises(sc.OptionError, match="would not keep its limits"):
        export(case("zone")[1], tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def in_octave(tmp_path_factory, program):
    folder, script = tmp_path_factory.mktemp("octave"), ""
    for name in MAKERS:
        model, c, ports, _ = case(name)
        sc.export_matlab(model, folder / name / f"{name}.mat", controller=c)
        io.savemat(folder / name / "ports.mat", {"ports": ports})
        script += REPLAY.format(name=name, sizes=[1, c.ninputs, c.noutputs, c.noutputs, c.ndisturbances])
    script += """
    found.check = spare_input_check();
    [~, ~, ~, raw] = load_awkward(); found.limits = raw.controller.Mpc.OutputLimits; [~, found.warning] = lastwarn();
    save('-v7', 'found.mat', '-struct', 'found');"""
    (folder / "session.m").write_text(script)
    command = [program("octave"), "--no-gui", "--no-window-system", "--quiet", "--norc", "session.m"]
    done = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return io.loadmat(folder / "found.mat")


@pytest.mark.parametrize("name", MAKERS)
def test_the_matlab_function_matches_python(name, in_octave):
    assert_matches(name, in_octave[name])


def test_matlab_gets_the_limits_and_is_told_that_the_ss_object_is_not_the_controller(in_octave):
    assert in_octave["check"] == 0 and np.array_equal(in_octave["limits"], case("awkward")[1].output_limits)
    assert in_octave["warning"] == "sysid2ctrl:linearised"
