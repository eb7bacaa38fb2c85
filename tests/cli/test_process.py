"""Progress, and what only a process of the command's own does."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from sysid2ctrl.cli import terminal
from sysid2ctrl.common.progress import report_progress
from tests.commands import command


@pytest.mark.parametrize("live", [False, True])
def test_long_work_says_what_it_is_doing(monkeypatch, capsys, live):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: live)
    monkeypatch.setattr(terminal, "_ON_TERMINAL" if live else "_IN_LOG", 0.01)
    shown = ""
    with terminal.activity_shown("starting"):
        report_progress("reading\na log")
        for _ in range(2000):
            if "a log" not in (shown := shown + capsys.readouterr().err):
                time.sleep(0.01)
    shown += capsys.readouterr().err
    assert " reading a log" in shown and ("\n" in shown) != live
    assert shown.endswith(f"\r{' ' * 20}\r" if live else "log\n")


def own_process(*arguments):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from sysid2ctrl.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    text, _, modules = done.stdout.rstrip("\n").rpartition("\n")
    return text, set(modules.split())


@pytest.fixture
def log():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 60), 5)
    y = np.convolve(u, 0.2 * np.r_[0, 0.8 ** np.arange(40)])[:300] + 0.05 * rng.standard_normal(300)
    return pd.DataFrame(
        {"y": y, "u": u}, index=pd.date_range("2024-01-01", periods=300, freq="s", name="time")
    )


def test_a_design_from_text_needs_none_of_the_slow_imports(tmp_path, log):
    log.to_csv(tmp_path / "log.csv")
    modules = own_process(
        "design", tmp_path / "log.csv", "--outputs", "y", "--inputs", "u", "--out", tmp_path
    )[1]
    assert "scipy.linalg" in modules and (tmp_path / "design.mat").exists()
    assert not modules & {
        "pandas",
        "matio",
        "h5py",
        "control",
        "matplotlib",
        "rich",
        "scipy.signal",
        "scipy.stats",
    }


def test_arrow_still_finds_pandas_where_it_needs_it(tmp_path, log):
    log.tz_localize("Europe/Berlin").to_parquet(tmp_path / "log.parquet")
    text, modules = own_process("inspect", tmp_path / "log.parquet")
    assert "pandas" in modules and text.split() == command("inspect", tmp_path / "log.parquet").out.split()


@pytest.mark.parametrize("reaction", ["pass", "raise ImportError", "raise"])
def test_ctrl_c_is_not_lost_in_a_module_that_is_starting(tmp_path, reaction):
    (tmp_path / "careless.py").write_text(
        f"import signal\ntry: signal.raise_signal(signal.SIGINT)\nexcept BaseException: {reaction}"
    )
    assert_interrupted(
        f"sys.path.append({str(tmp_path)!r}); app.defer_imports = lambda: __import__('careless')"
    )


def test_ctrl_c_is_not_lost_in_arrows_own_imports():
    assert_interrupted(
        "class Finder:\n"
        "    def find_spec(name, *_):\n"
        "        if name.startswith('dateutil'): signal.raise_signal(signal.SIGINT)\n"
        "sys.meta_path.insert(0, Finder)"
    )


def assert_interrupted(setup):
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"from sysid2ctrl.cli import app, main\n{setup}\nmain()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "inspect", "absent.csv"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (1, "Interrupted. No file was left half written.\n")
