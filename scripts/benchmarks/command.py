"""The command's own speed: help beside importing numpy, a design beside one VARMAX fit, and a
campaign on two workers beside one.

These are wall times of whole processes, so run it on a quiet machine with two free cores.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from scripts.benchmarks.armax import varmax
from scripts.tables.fassois_lee import planted
from sysid2ctrl import example

COMMAND = (sys.executable, "-m", "sysid2ctrl")


def seconds(*arguments: str, environment: dict[str, str] | None = None) -> float:
    """The wall time of a process that must get as far as a verdict."""
    start = time.perf_counter()
    done = subprocess.run(arguments, capture_output=True, text=True, check=False, env=environment)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"{arguments} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start


def help_row(repeats: int = 21) -> tuple[str, float, float]:
    """Medians of runs that alternate, so that both meet the same load."""
    pairs = [
        (seconds(*COMMAND, "--help"), seconds(sys.executable, "-c", "import numpy")) for _ in range(repeats)
    ]
    ours, reference = map(statistics.median, zip(*pairs, strict=True))
    return 'sysid2ctrl --help, beside python -c "import numpy"', ours, reference


def design_row(repeats: int = 5) -> tuple[str, float, float]:
    """From the command's start to its last file, on the log of `whole_path.design`: medians of runs in turn.

    A first run leaves the compiled modules that an installed package has.
    """
    y, u = planted(0.6).record(2000, seed=0)
    with tempfile.TemporaryDirectory() as scratch:
        log, out, compiled = (str(Path(scratch, name)) for name in ("log.csv", "out", "compiled"))
        np.savetxt(log, np.hstack([y, u]), delimiter=",", header="y1,y2,u1,u2", comments="")
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": compiled}
        command = (
            *COMMAND,
            "design",
            log,
            "--outputs",
            "y1,y2",
            "--inputs",
            "u1,u2",
            "--dt",
            "1",
            "--out",
            out,
        )
        seconds(*command, environment=environment)
        pairs = [(seconds(*command, environment=environment), _varmax_seconds(y, u)) for _ in range(repeats)]
        for name in ("design.json", "report.html", "design.mat", "controller.c"):
            if not Path(out, name).exists():
                raise RuntimeError(f"The command did not write {name}.")
    label = "sysid2ctrl design with start-up, report and exports, 2 x 2, 2,000 samples; one VARMAX.fit"
    ours, peer = map(statistics.median, zip(*pairs, strict=True))
    return label, ours, peer


def _varmax_seconds(y: np.ndarray, u: np.ndarray) -> float:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        unfitted, start = varmax(y, u), time.perf_counter()
        unfitted.fit(disp=False)
        return time.perf_counter() - start


def campaign_row(logs: int = 40, samples: int = 700) -> tuple[str, float, float]:
    """Simulated kilns with default options, from the command's start to its end. Both must write the same."""
    roles = {"outputs": example.OUTPUTS, "inputs": example.INPUTS, "disturbances": example.DISTURBANCES}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for seed in range(logs):
            log = example.as_csv(example.simulate_kiln(samples, seed=seed))
            (folder / f"kiln-{seed}.csv").write_text(log, encoding="utf-8")
        plan = folder / "plan.toml"
        plan.write_text(
            "[[runs]]\nfiles = '*.csv'\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in roles.items())
        )
        two, one = (
            seconds(*COMMAND, "campaign", str(plan), "--out", str(folder / n), "--jobs", n) for n in "21"
        )
        for name in ("summary.csv", *(f"kiln-{seed}/design.json" for seed in range(logs))):
            if (folder / "1" / name).read_bytes() != (folder / "2" / name).read_bytes():
                raise RuntimeError(f"{name} depends on the number of workers.")
    return f"a campaign of {logs} logs on 2 workers, beside 1 worker", two, one


def run() -> list[tuple[str, float, float]]:
    """A label, our seconds and the reference's seconds for each row."""
    return [help_row(), design_row(), campaign_row()]
