"""Write the simulated logs in data/. Run it from anywhere: python scripts/make_examples.py"""

import math
import random
from pathlib import Path
from typing import NamedTuple

import numpy as np
from simple_pid import PID
from tclab import TCLabModel

from sysid2ctrl.example import RESPONSES, Response, as_csv, simulate_kiln

# A worn burner: the fuel heats the kiln less than half as much, and later.
WORN_BURNER = {**RESPONSES, ("Temp", "Fuel"): Response(24.0, 6, (14.0, 2.0))}


class Loop(NamedTuple):
    """A lag with dead time under PI control, in percent of span and seconds."""

    dt: int
    gain: float
    lag: float
    dead_time: int
    controller_gain: float
    integral_time: float
    setpoints: tuple[int, ...] = (50, 55, 50, 45, 50, 55)


SITE = {
    "FIC-101": Loop(1, 1.2, 8, 3, 0.9, 7),  # well tuned
    "TIC-102": Loop(10, 1.5, 240, 40, 0.5, 400),  # sluggish
    "PIC-103": Loop(2, 2.0, 40, 10, 1.9, 30),  # it rings
    "TIC-104": Loop(10, 1.0, 200, 50, 1.0, 200, (50,) * 6),  # nobody moves its set point
}


def site_log(loop: Loop, seed: int) -> str:
    """600 samples in automatic, under a drifting load and sensor noise. The controller is simple-pid's."""
    noise, pole = random.Random(seed), math.exp(-loop.dt / loop.lag)
    gains = loop.controller_gain, loop.controller_gain / loop.integral_time
    pid = PID(*gains, sample_time=None, output_limits=(0, 100), starting_output=40)
    level, load, on_the_way = 0.0, 0.0, [40.0] * (loop.dead_time // loop.dt)
    lines = ["Time (s),SP (%),PV (%),OP (%)"]
    for k in range(600):
        pid.setpoint, measured = loop.setpoints[k // 100], 50 + level + noise.gauss(0, 0.1)
        on_the_way.append(pid(measured, dt=loop.dt))
        lines.append(f"{k * loop.dt},{pid.setpoint},{measured:.2f},{on_the_way[-1]:.2f}")
        load = 0.99 * load + noise.gauss(0, 0.05)
        level = pole * level + (1 - pole) * loop.gain * (on_the_way.pop(0) - 40 + load)
    return "\n".join(lines) + "\n"


def heater_log() -> str:
    """Three steps from rest on tclab's simulator of a heater board, which draws its noise from `random`."""
    random.seed(0)
    lab, lines = TCLabModel(synced=False), ["Time (s),Temp (°C),Heater (%)"]
    lab.update(0)
    lab.Q1(40)
    for k, heat in enumerate([40] * 24 + [60] * 120 + [25] * 120 + [40] * 120):
        lab.update(2000 + 5 * k)
        lines.append(f"{5 * k},{lab.T1:.2f},{lab.Q1(heat)}")
    return "\n".join(lines) + "\n"


def sister_unit(seed: int) -> dict[tuple[str, str], Response]:
    """The kiln with every gain off by a few percent."""
    rng = np.random.default_rng([seed, 1])
    return {pair: each._replace(gain=each.gain * rng.uniform(0.94, 1.06)) for pair, each in RESPONSES.items()}


def example_logs() -> dict[str, str]:
    """The text of each log, by its path within data/."""
    logs = {"kiln.csv": simulate_kiln(2000, seed=0), "kiln-later.csv": simulate_kiln(700, seed=10)}
    for unit in range(1, 5):
        responses = WORN_BURNER if unit == 3 else sister_unit(unit)
        logs[f"units/kiln-{unit}.csv"] = simulate_kiln(1440, seed=unit, responses=responses)
    site = {f"site/{tag}.csv": site_log(loop, seed) for seed, (tag, loop) in enumerate(SITE.items())}
    return {name: as_csv(log) for name, log in logs.items()} | site | {"heater.csv": heater_log()}


if __name__ == "__main__":
    for name, text in example_logs().items():
        path = Path(__file__).resolve().parents[1] / "data" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
        print(path)
