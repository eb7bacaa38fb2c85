"""Write the samples of the current saved format, which later versions must keep loading.

Usage: python -m scripts.make_format_sample [NAME ...] [--folder FOLDER]

The samples are results on short simulated logs. With those of the earlier formats they hold every record and
key; the exit status is 1 if one is missing. computed.json holds what their models and controllers compute,
and draws.json the plants that their models draw. Never rewrite the samples of a released format.
"""

from __future__ import annotations

import argparse
import gzip
import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sysid2ctrl as sc
from scripts.simulated.loops import on_change
from sysid2ctrl.estimators.band import at_log_rate, block_means
from sysid2ctrl.estimators.selection.dead_times import delayed
from sysid2ctrl.exchange.files import write_files
from sysid2ctrl.exchange.json_format import FORMAT_VERSION, dumps

SAMPLES = Path(__file__).resolve().parent.parent / "tests" / "exchange" / "samples"


def simulated_log(seed: int, samples: int = 200) -> sc.PlantData:
    """Two lags with dead time and coloured noise, driven by two inputs and a measured disturbance."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], (samples // 4, 3)), 4, axis=0)
    first = lfilter([0, 0, 0.4], [1, -0.8], u @ [1, 0.3, 0.5])
    second = lfilter([0, 0.5], [1, -0.6], u @ [-0.2, 1, 0])
    noise = lfilter([0.1, 0.05], [1, -0.7], rng.standard_normal((samples, 2)), axis=0)
    return sc.PlantData(
        np.column_stack([first, second]) + noise + [80, 3],
        u[:, :2] + 50,
        u[:, 2],
        dt=2.0,
        output_names=["TIC101.PV", "Δp"],
        output_units=["°C", "kPa"],
        input_names=["燃料", "it's a fan"],
        disturbance_names=["Feed"],
    )


def curved_log() -> sc.PlantData:
    """A valve with a curved characteristic before a lag that grows with the output, under a weak feedback."""
    rng = np.random.default_rng(0)
    u, y = np.repeat(rng.permutation(np.linspace(1, 3, 12)), 25), np.ones(300)
    for t in range(1, 300):
        u[t - 1] -= 0.1 * y[t - 1]
        y[t] = y[t - 1] + (u[t - 1] ** 2 - y[t - 1]) / (2 + y[t - 1]) + 0.02 * rng.standard_normal()
    return sc.PlantData(y, u, dt=2.0)


def oversampled_steps() -> sc.PlantData:
    """Two steps into a lag of 150 samples with dead time, seen through a smoothing filter."""
    u = np.repeat([0.0, 1.0, 0.0], [200, 900, 900])
    noise = lfilter([0.02], [1, -0.7], np.random.default_rng(0).standard_normal(len(u)))
    return sc.PlantData(lfilter([0] * 60 + [1 / 150], [1, -149 / 150], u) + noise, u, dt=0.1)


def compressed_steps() -> sc.PlantData:
    """Steps of a lag after a dead time, as the straight lines between the points that a historian kept."""
    u = np.repeat([0.0, 4, 0, -4], 100)
    y = lfilter(np.r_[np.zeros(9), 0.05], [1, -0.95], u) + 0.01 * np.random.default_rng(0).standard_normal(
        400
    )
    return sc.PlantData(on_change(y, 0.3), u)


def under_feedback() -> sc.PlantData:
    """A lag under proportional control, with a test signal."""
    noise, test = np.random.default_rng(0).standard_normal((2, 200))
    y = lfilter([0, 0.2], [1, -0.5], test) + lfilter([1], [1, -0.5], noise)
    return sc.PlantData(y, test - 2 * y)


DATA = simulated_log(0)
LOOP = DATA.select(outputs="TIC101.PV", inputs="燃料", disturbances=())
LIMITS: dict[str, Any] = {"limits": [(48, 52), (45, 55)], "rate_limits": [1, 2]}

# A line for each result that holds something new in this format.
MAKERS = {
    "known-model": lambda: sc.identify(
        LOOP, method="fpec", known=sc.Known(*LOOP.signals.names, gain=(50, 60)), prior=sc.fit_fpec(LOOP)
    ),
    "spa": lambda: sc.matlab.spa(LOOP, 10, [0.1, 0.2]),
    "tfest": lambda: sc.matlab.tfest(LOOP, 1),
    "procest": lambda: sc.matlab.procest(LOOP, "P1D"),
    "frequency-model": lambda: sc.fit_frequency_response(sc.measure_response(LOOP), order=1),
    "measured-response": lambda: sc.measure_response(LOOP),
    "sweep": lambda: sc.excitation_signal((0, 1), frequencies=(1, 2), duration=3),
    "targeted-plan": lambda: sc.excitation_signal((49, 51), model=sc.fit_fpec(LOOP)),
    "log-with-roles": lambda: sc.PlantData(
        pd.Series(LOOP.y[:20, 0], pd.date_range("2024-03-01", periods=20, freq="2s")),
        LOOP.u[:20],
        setpoints=80,
        mode=np.arange(20) > 5,
        input_before=50,
    ),
    "model-of-stretches": lambda: sc.fit_fpec(LOOP, order=1)._replace(stretches=((0.0, 398.0),)),
    "mpc": lambda: sc.design(
        LOOP,
        method="fpec",
        controller="mpc",
        output_limits=(None, 81),
        horizon=6,
        crossing_probability=0.1,
        limits=(48, 52),
    ),
    "scheduled": lambda: sc.design(curved_log(), method="fpec", order=2, schedule="auto", limits=(0, 4)),
    "model-of-means": lambda: at_log_rate(sc.fit_fpec(block_means(LOOP, 3), order=1), LOOP, 3)._replace(
        _diagnostics=None
    ),
    "model-after-a-dead-time": lambda: delayed(sc.fit_fpec(LOOP, order=1), LOOP, np.array([3]), 1)._replace(
        _diagnostics=None
    ),
    "process-in-a-band": lambda: sc.identify(oversampled_steps()),
    "compressed-log": lambda: sc.fit_process(compressed_steps(), order=1),
    "under-feedback": lambda: sc.fit_fpec(under_feedback(), order=1),
    "design": lambda: sc.design(LOOP, method="fpec", limits=(48, 52), rate_limits=1),
    "pid-design": lambda: sc.design(
        DATA.select(outputs="TIC101.PV", inputs="燃料"),
        method="fpec",
        controller="pid",
        derivative=True,
        present={"gain": 0.3, "integral_time": 20},
    ),
    "pid-settings": lambda: sc.as_pid(LOOP, gain=2, integral_time=30).settings("simple_pid"),
}


def computed(result: Any) -> dict[str, list[Any]]:
    """What the model and the controller in a result do with fixed signals. Samples depend on this staying as it is."""
    model, controller = (getattr(result, part, result) for part in ("model", "controller"))
    waves = np.sin(np.outer(np.arange(1, 13), np.arange(1, 13)))
    found = {}
    if isinstance(model, sc.Model):
        y, u = model.y0 + waves[:, : model.noutputs], model.u0 + waves[::-1, : len(model.u0)]
        log = sc.PlantData(
            y, u[:, : model.ninputs], u[:, model.ninputs :], dt=model.dt, signals=model.signals
        )
        found["simulated"] = model.simulate(u if u.size else None, samples=len(u)).tolist()
        found["predicted"] = model.predict(log).tolist()
    if hasattr(controller, "start") and hasattr(controller, "rate_limits"):
        running, ny = controller.start(controller.u0), controller.noutputs
        found["inputs"] = [
            running.step(controller.y0 + row[:ny], controller.y0 + 1, controller.d0).tolist() for row in waves
        ]
    return found


def drawn(result: Any) -> dict[str, list[Any]]:
    """Seeded draws of the model in a result and of its alternatives, which pin what their parameters mean.

    Each plant is given by its noise covariance and Markov parameters, which no choice of states changes.
    """
    model = getattr(result, "model", result)
    found = {}
    for i, each in enumerate([model, *model.alternatives] if isinstance(model, sc.Model) else []):
        for j, plant in enumerate(each.draw(6 if i == 0 else 2, seed=7) if each.has_uncertainty else ()):
            drive = np.hstack([plant.B, plant.K])
            markov = [plant.C @ np.linalg.matrix_power(plant.A, lag) @ drive for lag in (0, 1, 2, 5, 12)]
            found[f"model {i}, draw {j}"] = np.hstack([plant.noise_covariance, plant.D, *markov]).tolist()
    return found


def held_keys(tree: Any) -> Iterator[str]:
    """Each record in a saved tree, and each key that holds a value, as "Model" and "Model.dt"."""
    if isinstance(tree, dict) and isinstance(name := tree.get("$type"), str):
        yield name
        yield from (f"{name}.{key}" for key, item in tree.items() if item not in (None, []))
    for item in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(item, dict | list):
            yield from held_keys(item)


def not_sampled(samples: Iterable[Path]) -> list[str]:
    """The records and keys that are new in this format, and that none of these samples holds."""

    def pinned(version: int) -> set[str]:
        lines = (
            (SAMPLES.parent / "schema" / f"format-{version}.txt").read_text().replace("?", "").splitlines()
        )
        rows = [line.replace(":", "").split() for line in lines]
        return {row[0] for row in rows} | {f"{row[0]}.{key}" for row in rows for key in row[1:]}

    held = {key for path in samples for key in held_keys(json.loads(gzip.decompress(path.read_bytes())))}
    # A key of a new record is there even when it is empty; a key added to an old one needs a value.
    then, now = pinned(FORMAT_VERSION - 1), pinned(FORMAT_VERSION)
    return sorted(key for key in now - then - held if "." not in key or key.split(".")[0] in then)


def one_a_line(values: dict[str, Any]) -> bytes:
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in values.items())
    return f"{{\n{lines}\n}}\n".encode()


def main() -> int:
    parser = argparse.ArgumentParser(description="Write the samples of the current saved format.")
    parser.add_argument("names", nargs="*", help=f"only these, into --folder: {', '.join(MAKERS)}")
    parser.add_argument("--folder", type=Path)
    given = parser.parse_args()
    if given.names and given.folder is None:
        parser.error("a trial of some samples needs a --folder of its own")
    folder = given.folder or SAMPLES / f"format-{FORMAT_VERSION}"
    warnings.simplefilter("ignore", sc.Sysid2ctrlWarning)
    samples = {name: MAKERS[name]() for name in given.names or MAKERS}
    files = {
        f"{name}.json.gz": gzip.compress(dumps(each).encode(), mtime=0) for name, each in samples.items()
    }
    for file, numbers in (("computed.json", computed), ("draws.json", drawn)):
        files[file] = one_a_line({name: numbers(each) for name, each in samples.items()})
    write_files(folder, dict.fromkeys(path.name for path in folder.glob("*.json.gz")) | files)
    print(f"{len(samples)} samples, {sum(map(len, files.values())) // 1000} kB, in {folder}")
    if missing := not_sampled(folder.glob("*.json.gz")):
        print(f"No sample holds: {', '.join(missing)}")
    return 1 if missing else 0


if __name__ == "__main__":
    sys.exit(main())
