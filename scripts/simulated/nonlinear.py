"""Simulated nonlinear plants, their logs over a wide range, and a running controller's score on them.

Time is in samples, and inputs and the measured disturbance are in percent. The fit's constants were chosen on the
`CHOSEN_ON` families. The check of unexplained variation and the parallel paths were prompted by the yield with a
maximum. Nothing here uses sysid2ctrl.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

TESTS = ("random levels", "up and down", "in automatic")
CHOSEN_ON = (
    "quick-opening valve",
    "orifice meter",
    "radiant furnace",
    "exchanger",
    "fouling",
    "heats faster than it cools",
    "two valves",
    "resonance behind a cam",
)


@dataclass(frozen=True)
class Plant:
    """x' = rate(x, u, p) and y = sensor(x), with u delayed. `p` is a load from 0 to 100, measured or rising in time."""

    rate: Callable
    sensor: Callable
    start: tuple[float, ...]
    delay: Callable[[float], float]
    time: float
    tested: tuple[float, float] = (15.0, 85.0)
    inputs: int = 1
    load: str = ""

    def advance(self, x: np.ndarray, u: np.ndarray, p: float) -> np.ndarray:
        for _ in range(2):
            x = x + 0.5 * self.rate(x + 0.25 * self.rate(x, u, p), u, p)
        return x

    def rest(self, u: np.ndarray, p: float) -> np.ndarray:
        x = np.array(self.start, float)
        for _ in range(round(3 * self.time)):
            x = self.advance(x, u, p)
        return optimize.fsolve(lambda x: self.rate(x, u, p), x, full_output=True)[0]

    def running(self, u: np.ndarray, p: float) -> tuple[np.ndarray, Callable]:
        """The output at rest, and a function that holds (u, p) for a sample and gives the next output."""
        x, past = self.rest(u, p), [u] * 64

        def step(u: np.ndarray, p: float) -> np.ndarray:
            nonlocal x
            past.append(np.clip(u, 0, 100))
            whole, part = divmod(self.delay(p), 1)
            x = self.advance(x, (1 - part) * past[-1 - int(whole)] + part * past[-2 - int(whole)], p)
            return self.sensor(x)

        return self.sensor(x), step


def plants(seed: int) -> dict[str, Plant]:
    rng = np.random.default_rng([seed, 14])
    lag, size, dead = rng.uniform(10, 24), rng.uniform(0.8, 1.25), float(rng.integers(2, 8))

    def fixed(_: float) -> float:
        return dead

    def chain(drive: Callable, shares: list[float], sensor: Callable = lambda x: x[-1:], **more) -> Plant:
        times = lag * np.array(shares)

        def rate(x, u, p):
            return (np.concatenate([drive(u, p), x[:-1]]) - x) / times

        return Plant(rate, sensor, (1.0,) * len(times), fixed, times.sum() + dead, **more)

    def furnace(x, u, p):
        return np.array([(u[0] / 60 - x[0] ** 4 - 0.05 * x[0]) / (3 * lag), (x[0] - x[1]) / 3])

    def exchanger(x, u, p):
        return np.array([(u[0] - x[0]) / 3, (x[0] - (0.4 + size * p / 50) * x[1]) / lag])

    def one_sided(x, u, p):
        return np.array([(u[0] - x[0]) / lag * (2.5 * size if u[0] > x[0] else 0.8), (x[0] - x[1]) / 3])

    def valves(x, u, p):
        flows = np.array([100 * (20 * size) ** (u[0] / 100 - 1), 10 * np.sqrt(u[1] + 1)])
        return (np.array([[1, 0.3], [-0.4, 1]]) @ flows - x) / [lag, 0.6 * lag]

    def cam(x, u, p):
        w = 3.5 / lag
        return np.array([w * x[1], w * (u[0] ** 2 / 100 - x[0] - 0.4 * x[1]), (x[0] - x[2]) / (0.3 * lag)])

    def sphere(x, u, p):
        level = np.clip(x, 0.02, 0.98)
        return (u / 100 - np.sqrt(level)) / (3 * lag * size * level * (1.1 - level))

    def reactor(x, u, p):
        return np.array([(u[0] / 40 * (1 - x[0]) - size * x[0]) / (2 * lag), (x[0] - x[1]) / 3])

    def tanks(x, u, p):
        out = np.sqrt(np.maximum(x, 1e-3))
        return np.array([u[0] / 100 - out[0], 0.4 * out[0] + 0.6 * u[1] / 100 - out[1]]) / (0.7 * lag)

    def spring(x, u, p):
        w = 3 / lag
        return np.array([w * x[1], w * ((u[0] - 15) / 20 - x[0] - 0.5 * size * x[0] ** 3 - 1.6 * x[1])])

    def side_reaction(x, u, p):
        flow = u[0] / 22
        return np.array([flow * (1 - x[0]) - x[0], x[0] - (flow + 2 * size) * x[1]]) / (2 * lag)

    def first(x):
        return 100 * x[:1]

    def last(x):
        return 100 * x[-1:]

    time = lag + dead + 3
    return {
        "quick-opening valve": chain(lambda u, p: 100 * (1 - (1 - u / 100) ** (2.2 * size)), [0.4] * 3),
        "orifice meter": chain(lambda u, p: u, [1, 0.2], lambda x: (x[1:] / 10) ** 2),
        "radiant furnace": Plant(furnace, last, (1, 1), fixed, 1.5 * time, (8, 90)),
        "exchanger": Plant(exchanger, last, (50, 50), lambda p: dead / (0.4 + p / 60), time, load="measured"),
        "fouling": chain(lambda u, p: u * (0.35 * size) ** (p / 100), [1, 0.25], load="in time"),
        "heats faster than it cools": Plant(one_sided, last, (50, 50), fixed, time),
        "two valves": Plant(valves, lambda x: x, (30, 30), fixed, time, inputs=2),
        "resonance behind a cam": Plant(cam, last, (20, 0, 20), fixed, 1.5 * time),
        "butterfly valve": chain(lambda u, p: 100 / (1 + np.exp((45 - u) / (13 * size))), [1, 0.3]),
        "split range": chain(lambda u, p: np.where(u > 50, 3 * size, 1) * (u - 50), [1, 0.15]),
        "thermistor": chain(lambda u, p: u, [1, 0.4], lambda x: np.exp(-x[1:] / (35 * size))),
        "valve and sensor": chain(lambda u, p: np.exp(u / 30), [1, 0.2], lambda x: x[1:] ** (0.6 * size)),
        "spherical tank": Plant(sphere, first, (0.3,), fixed, time, (30, 92)),
        "reactor fed by its flow": Plant(reactor, last, (0.5, 0.5), fixed, time, (10, 90)),
        "two tanks": Plant(tanks, lambda x: 100 * x, (0.3, 0.3), fixed, time, (20, 90), inputs=2),
        "stiffening spring": Plant(spring, first, (1, 0), fixed, time),
        "yield with a maximum": Plant(side_reaction, last, (0.5, 0.1), fixed, time, (8, 70)),
    }


def _levels(plant: Plant, test: str, rng: np.random.Generator, hold: float) -> np.ndarray:
    if test == "up and down":
        levels = np.linspace(*plant.tested, 6)[[0, 1, 2, 3, 4, 5, 4, 3, 2, 1, 0]]
        return np.repeat(levels, (hold * rng.uniform(3, 5, len(levels))).astype(int))
    levels = rng.permutation(np.linspace(*plant.tested, 24 if test == "random levels" else 10))
    return np.repeat(levels, (hold * rng.uniform(1.5, 5, len(levels))).astype(int))


def nonlinear_log(
    family: str, test: str, seed: int, plants: Callable[[int], dict[str, Plant]] = plants
) -> tuple[Plant, np.ndarray, np.ndarray, np.ndarray | None]:
    """The plant, its outputs, its inputs, and its measured disturbance if it has one."""
    plant = plants(seed)[family]
    rng = np.random.default_rng([seed, list(plants(0)).index(family), TESTS.index(test)])
    automatic = test == "in automatic" and family != "yield with a maximum"
    aim = _levels(plant, test, rng, plant.time * (3 if automatic else 1))
    n = len(aim)
    others = (
        np.resize(_levels(plant, "random levels", rng, 1.3 * plant.time), n) for _ in range(plant.inputs)
    )
    u, pole = np.column_stack([aim, *others]), np.exp(-0.2 / plant.time)
    u, p = (
        u[:, :-1],
        {"measured": u[:, -1], "in time": np.linspace(0, 100, n), "": np.full(n, 50.0)}[plant.load],
    )
    drift = signal.lfilter([rng.uniform(0.1, 0.6) * np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(n))
    grid = np.linspace(*plant.tested, 12)
    curve = np.array([plant.sensor(plant.rest(np.full(plant.inputs, level), 50.0))[0] for level in grid])
    slopes = np.diff(curve) / np.diff(grid)
    noise = np.ptp(curve) * 10 ** rng.uniform(-3, -2) * rng.standard_normal((n, plant.inputs))
    now, step = plant.running(u[0], p[0])
    y, total, gain = np.zeros(u.shape), u[0, 0], 0.4 / slopes[np.abs(slopes).argmax()]
    for t in range(n):
        y[t] = now + noise[t]
        if automatic:
            error = np.interp(aim[t], grid, curve) - y[t, 0]
            total = np.clip(total + 1.5 * gain * error / plant.time, *plant.tested)
            u[t, 0] = np.clip(total + gain * error, *plant.tested)
        now = step(u[t] + drift[t], p[t])
    return plant, y, u, p if plant.load == "measured" else None


def places(plant: Plant, u: np.ndarray, d: np.ndarray | None) -> list[tuple[np.ndarray, float]]:
    """Five operating points (u, p) inside the logged range."""
    low, high = np.quantile(u, [0.02, 0.98], axis=0)
    shares = np.array([[0.05, 0.25, 0.5, 0.75, 0.9], [0.9, 0.05, 0.5, 0.25, 0.9]]).T[:, : plant.inputs]
    loads = np.array([0.95, 0.05, 0.5, 0.25, 0.75])
    loads = 100 * loads if d is None else d.min() + loads * np.ptp(d)
    return [(low + share * (high - low), p) for share, p in zip(shares, loads, strict=True)]


def small_step(plant: Plant, controller, u: np.ndarray, p: float) -> tuple[float, float]:
    """After a small set-point step from rest: the integrated error over step times `plant.time`, and the ringing.

    Ringing is how far the output still goes back and forth, in steps, from 20 to 30 times `plant.time` after it.
    """
    target = plant.sensor(plant.rest(u + 2.0, p))
    y, step = plant.running(u, p)
    size, d = np.abs(target - y).max(), [p] if plant.load == "measured" else None
    law, errors = controller.start(u=u), []
    law.step(y, y, d)
    for _ in range(round(30 * plant.time)):
        y = step(law.step(y, target, d), p)
        errors.append((y - target) / size)
    last = np.array(errors[-round(10 * plant.time) :])
    ringing = (np.abs(np.diff(last, axis=0)).sum(axis=0) - np.abs(last[-1] - last[0])).max()
    lost = not np.abs(last[-1]).max() < 1.05
    return float(np.abs(errors).max(axis=1).sum() / plant.time), np.inf if lost else float(ringing)
