"""`design` of long single loops, oversampled or delayed, each beside that of the 2 x 2 log of `whole_path`."""

import warnings

import numpy as np

import sysid2ctrl as sc
from scripts.benchmarks.regression import require, timed
from scripts.simulated.sized import single_loop
from scripts.tables.fassois_lee import planted

SAMPLES = 50_000
# Time constants and dead time in samples, and whether the test is of steps.
LOOPS = [
    ([10, 3], 3, False),
    ([10, 7, 5, 3, 2], 3, False),
    ([20, 7], 60, False),
    ([20, 7], 200, False),
    ([20, 14, 10, 7, 5], 200, False),
    ([20, 7], 350, False),
    ([100, 70, 50, 35], 300, False),
    ([300, 100], 1000, False),
    ([300, 200, 150], 1000, True),
    ([2000, 600], 10, True),
]


def row(lags: list[float], dead_time: int, steps: bool) -> tuple[str, float, float]:
    """The two alternate, so that both meet the same load, and the least time of each counts."""
    y, u = planted(0.6).record(2000, seed=0)
    ours, reference = [], []
    for _ in range(3):
        log = single_loop(SAMPLES, lags, dead_time, steps, seed=1)
        seconds, result = timed(lambda log=log: sc.design(log), 1)
        ours.append(seconds)
        reference.append(timed(lambda: sc.design(sc.PlantData(y, u)), 1)[0])
    model = result.model
    settled = model.simulate(model.u0 + np.ones((dead_time + 6 * int(sum(lags)), 1)))[-1, 0] - model.y0[0]
    require(abs(settled - 2) < 0.15 and result.verdict != "fail", f"gain {settled:.3g}, {result.verdict}")
    test = "steps" if steps else "random binary"
    return f"design, lags {lags}, dead time {dead_time}, {test}; the 2 x 2 design", min(ours), min(reference)


def run() -> list[tuple[str, float, float]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [row(*loop) for loop in LOOPS]
