"""Simulated logs of any length, for timing."""

import numpy as np
from scipy import signal

import sysid2ctrl as sc
from sysid2ctrl.numerics.recursion import propagate


def _binary(rng: np.random.Generator, shape: tuple[int, ...], chance: float) -> np.ndarray:
    return np.where(np.cumsum(rng.random(shape) < chance, axis=0) % 2, 1.0, -1.0)


def _load(rng: np.random.Generator, samples: int, time_constant: float) -> np.ndarray:
    pole = np.exp(-1 / time_constant)
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(samples))


def unit(outputs: int, inputs: int, samples: int) -> sc.PlantData:
    """A lag and a coupling for each output, a slow load on each, and sensor noise."""
    rng = np.random.default_rng(outputs)
    a = np.diag(rng.uniform(0.6, 0.92, outputs)) + 0.05 * np.eye(outputs, k=1)
    main = np.eye(inputs)[np.arange(outputs) % inputs]
    b = 0.3 * (main + 0.3 * rng.standard_normal(main.shape) / inputs**0.5)
    u, shape = _binary(rng, (samples, inputs), 0.15), (samples, outputs)
    y = propagate(a, u @ b.T)[:-1] + propagate(0.95 * np.eye(outputs), 0.1 * rng.standard_normal(shape))[:-1]
    return sc.PlantData(y + 0.1 * rng.standard_normal(shape), u, dt=1.0)


def single_loop(samples: int, lags: list[float], dead_time: int, steps: bool, seed: int = 0) -> sc.PlantData:
    """A gain of 2 with these time constants, tested by seven steps or by a random binary signal."""
    rng, poles = np.random.default_rng(seed), np.exp(-1 / np.array(lags))
    levels = np.repeat([0, 1, 0, -1, 0.5, 0, 1, 0], -(-samples // 8))[:samples]
    u = levels if steps else _binary(rng, (samples,), 1 / max(max(lags) / 2, 3))
    y = 2 * np.r_[np.zeros(dead_time + 1), u][:samples]
    for pole in poles:
        y = signal.lfilter([1 - pole], [1, -pole], y)
    noise = 0.1 * _load(rng, samples, 3 * max(lags)) + 0.03 * rng.standard_normal(samples)
    return sc.PlantData(y + noise, u, dt=1.0)


def curved_valve(samples: int) -> sc.PlantData:
    """An equal-percentage valve before a lag, stepped over its range."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(20, 90, samples // 100), 100)
    y = signal.lfilter([0, 0, 0.08], [1, -0.92], 100 * 30 ** (u / 100 - 1))
    return sc.PlantData(y + 0.3 * _load(rng, len(u), 40) + 0.1 * rng.standard_normal(len(u)), u, dt=1.0)


def routine(samples: int) -> sc.PlantData:
    """A lag under PI control, whose set point moves once in 20,000 samples."""
    rng = np.random.default_rng(0)
    r = np.repeat(5.0 * (np.arange(samples // 20_000 + 1) % 2), 20_000)[10_000:][:samples]
    noise = 0.1 * _load(rng, samples, 50) + 0.02 * rng.standard_normal(samples)
    plant, law = ([0, 0, 0.1], [1, -0.95, 0]), ([1.05, -1], [1, -1])
    closed = np.convolve(plant[1], law[1]) + np.convolve(plant[0], law[0])
    u = signal.lfilter(np.convolve(law[0], plant[1]), closed, r - noise)
    return sc.PlantData(signal.lfilter(*plant, u) + noise, u, dt=1.0)
