"""Simulated nonlinear plants that the local models were not made to match, to try the verdict on.

Their zeros, damping or interaction change over the range, or their response depends on the size of a move. The
bypass and the product of two paths were in view when the parallel paths were added.
"""

import numpy as np

from scripts.simulated.nonlinear import Plant


def plants(seed: int) -> dict[str, Plant]:
    rng = np.random.default_rng([seed, 15])
    lag, size, dead = rng.uniform(10, 24), rng.uniform(0.8, 1.25), float(rng.integers(2, 8))

    def exothermic(x, u, p):
        burnt = 0.07 * (1 - x[0]) * np.exp(x[1] / (1 + x[1] / 20))
        return np.array([burnt - x[0], 7 * size**0.4 * burnt - 3 * x[1] + u[0] / 14 - 1]) / (2.5 * lag)

    def fermenter(x, u, p):
        flow, growth = u[0] / 130, max(x[1], 0) / (0.3 * size + max(x[1], 0))
        return np.array([(growth - flow) * x[0], flow * (1 - x[1]) - growth * x[0]]) / (0.5 * lag)

    def slow_actuator(x, u, p):
        return np.array([np.clip((u[0] - x[0]) / 2, -20 * size / lag, 20 * size / lag), (x[0] - x[1]) / lag])

    def swell(x, u, p):
        kick = 1.2 * size * (u[0] - 15) ** 2 / 140
        return np.array([(u[0] - x[0]) / lag, (kick - x[1]) / (0.6 * lag), (x[0] - kick + x[1] - x[2]) / 4])

    def bypass(x, u, p):
        direct = 100 * (u[0] / 100) ** (3 * size) / 3
        return np.array([(u[0] - direct - x[0]) / (1.5 * lag), (x[0] + direct - x[1]) / 2])

    def pendulum(x, u, p):
        return np.array([x[1], u[0] / 100 - np.sin(x[0]) - 0.5 * size * x[1]]) * 4 / lag

    def draught(x, u, p):
        return np.array([x[1], u[0] / 50 - x[0] - (0.25 + 0.7 * size * x[0] ** 2) * x[1]]) * 3 / lag

    def mixer(x, u, p):
        return np.array([(u.sum() / 2 - x[0]) / 4, (u[0] * (100 - x[1]) - u[1] * x[1]) / (100 * size * lag)])

    def recycle(x, u, p):
        return np.array(
            [(u[0] + 0.8 * x[1] ** 2 / (x[1] + 150 * size) - x[0]) / 4, (x[0] - x[1]) / (0.6 * lag)]
        )

    def two_ways(x, u, p):
        return np.array([(u[0] - x[0]) / 5, (u[0] - x[1]) / (1.5 * lag)])

    def of(rate, sensor, start, time=1.0, **more) -> Plant:
        return Plant(rate, sensor, start, lambda _: dead, time * lag + dead + 3, **more)

    def last(x):
        return 100 * x[-1:]

    def first(x):
        return 100 * x[:1]

    return {
        "exothermic reactor": of(exothermic, last, (0.1, 0.5), 2),
        "fermenter": of(fermenter, first, (0.7, 0.3), 1.5, tested=(15, 75)),
        "slow actuator": of(slow_actuator, last, (50, 50), 2),
        "swell that grows with load": of(swell, last, (50, 10, 50), 1.5),
        "bypass": of(bypass, last, (50, 50), 1.5),
        "pendulum": of(pendulum, first, (0.5, 0), tested=(10, 72)),
        "damping that grows": of(draught, first, (1, 0)),
        "hot and cold water": of(mixer, lambda x: x, (50, 50), inputs=2),
        "recycle": of(recycle, last, (80, 80), 1.5),
        "product of two paths": of(
            two_ways, lambda x: x[:1] * (130 - size**0.3 * x[1:]) / 100, (50, 50), 1.5
        ),
    }
