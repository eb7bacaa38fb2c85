"""The tuning of a regulator with integral action, where the user has left R open.

A log shows the noise of its own hour, and a loop is there for the loads of the years after it. So the estimator has a
constant load at the inputs for each output, and the law cancels its estimate. R and the loads' variance are chosen
together, for the least error after a load step and under the log's noise, within bounds on sensitivity and movement.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from ...common.records import Array
from ...models.system import System
from ...numerics.linear import frequency_response, frobenius, product, square_root
from ..loop import Loop, Sensitivities, Weights
from ..plant import ScaledPlant
from ..plausible import PlantSet
from .synthesis import LqgProblem, response_time, synthesise
from .targets import SteadyStates, targets

PEAK = 1.6
_PEAK_ON_PLAUSIBLE_PLANTS, _SHARE_OF_PLANTS = 1.9, 0.9
# In channels scaled by their spreads in the log. The gain from a sensor to an input times the model's additive
# error must stay below 1, and no test shows a plant to better than a few percent, however quiet its log looks.
_GAIN, _JITTER = 20.0, 0.3
# The gain from a set point to an input, which sets the first move after a step: with the set point's filter, and
# without. The second bounds the state feedback, which is what acts while an input is at a limit.
_KICK, _UNFILTERED_KICK = 6.0, 80.0
# Far above a loop's bandwidth a short lag and a dead time look alike in a log, so the complementary sensitivity must
# stay below this many times the bandwidth over the frequency.
_ROLL_OFF = 3.0
_TRIALS, _FREQUENCIES = 22, 140
_PER_EXCESS = 8.0


class _Judge:
    """The merit of a law, from frequency responses that are computed once."""

    def __init__(self, plant: ScaledPlant, weights: Weights, draws: Sequence[System], time: float) -> None:
        s, nu, log = plant.system, len(plant.su), plant.model.log
        poles = np.linalg.eigvals(s.A)
        resonances = np.angle(poles[(poles.imag > 0) & (1 - np.abs(poles) < 0.2 * np.angle(poles))])
        self.angles = w = np.unique(np.r_[np.geomspace(2e-3 / time, np.pi, _FREQUENCIES), resonances])
        self._widths = np.gradient(w) / np.pi
        self._plants = PlantSet([s, *draws]).responses(w, nu)
        g = self._plants[0]
        self._errors = frobenius(self._plants - g)
        self._noise = frequency_response(s.A, s.K, s.C, np.eye(len(s.C)), w) @ square_root(s.S)
        self._q = square_root(weights.q).T
        self._weighted = _falling(self._q @ g)
        self._seen = _falling(np.linalg.pinv(self._noise) @ g / w[:, None, None])
        # The combinations of inputs that move the outputs most in the long run, one for each output.
        self.directions = np.linalg.svd(np.vstack([g[0].real, g[0].imag]))[2][: len(s.C)].T
        self._moved = (plant.input_sizes / plant.su)[:, None]
        # Any regulator must follow a drift that outlasts the log, so that is not counted as movement.
        self._logged = None if log is None else w > 2 * np.pi / log.complete_samples

    def __call__(self, problem: LqgProblem) -> tuple[float, float, float]:
        """The log of the error, how many times the worst bound is exceeded, and the lag that the set points need."""
        if (law := synthesise(problem)) is None:
            return np.inf, np.inf, 0.0
        ny, g = self._plants.shape[2], self._plants[0]
        ports = frequency_response(law.A, law.B[:, : 2 * ny], law.C, law.D[:, : 2 * ny], self.angles)
        k, forward = ports[:, :, :ny], ports[:, :, ny:]
        at_outputs, to_inputs, at_inputs = nominal = Sensitivities.of(g, k)
        moves, size = to_inputs / self._moved, nominal.size
        # A weak plant needs a high gain merely to reach its set points.
        steady = max(np.abs(moves[0]).max(), 1.0)
        excess = [size.max() / PEAK, np.abs(moves).max() / max(_GAIN, 2 * steady)]
        own = np.diagonal(at_outputs, axis1=1, axis2=2)
        reach = (np.abs(1 - own) * self.angles[:, None]).max(axis=0)
        excess.append((reach * (np.abs(own) / self.angles[:, None]).max(axis=0)).max() / _ROLL_OFF)
        kick = np.abs(product(at_inputs, forward) / self._moved).max(axis=(1, 2)) / steady
        excess.append(kick.max() / _UNFILTERED_KICK)
        lag = (np.sqrt(np.maximum(kick / _KICK - 1, 0)) / (2 * np.sin(self.angles / 2))).max()
        if self._logged is not None:
            excess.append(self._std(product(moves, self._noise) * self._logged[:, None, None]).max())
            excess.append(self._std(product(moves, self._noise[-1])).max() / _JITTER)
        # The peak of a load step's spectrum is its integrated error, and more where the response oscillates.
        weighted = product(self._q, at_outputs)
        step = frobenius(product(weighted, g)) / self.angles
        spread = np.linalg.norm(self._std(product(weighted, self._noise)))
        worst = self._on_plausible_plants(k, nominal, size, max(*excess, 1.0) * _PEAK_ON_PLAUSIBLE_PLANTS)
        error = float(np.log(step.max() * (spread + 1e-300)))
        return error, max(*excess, worst / _PEAK_ON_PLAUSIBLE_PLANTS), float(lag)

    def _on_plausible_plants(self, k: Array, nominal: Sensitivities, size: Array, harmless: float) -> float:
        """The peak sensitivity that most plausible plants stay within, if that is above `harmless`; else less.

        An error Δ in the plant changes S to S (I - Δ K S)^-1, and the sensitivity at the inputs by K S (I - Δ K S)^-1 Δ
        times itself. At most frequencies the norms alone show that to be harmless.
        """
        reach = self._errors * frobenius(nominal.to_inputs)
        growth = np.maximum(size, frobenius(nominal.at_inputs.mT[:, :, None]).max(axis=1))
        plants, rows = np.nonzero(~(reach * growth < (harmless - size) * (1 - reach)))
        sizes = np.zeros(reach.shape)
        if len(rows):
            sizes[plants, rows] = Sensitivities.of(self._plants[plants, rows], k[rows]).size
        return float(np.sort(sizes.max(axis=1))[math.ceil(_SHARE_OF_PLANTS * (len(sizes) - 1))])

    def effort(self, bandwidth: float) -> float:
        """The trace of R at which state feedback has about this bandwidth: the plant's weighted gain there, squared."""
        return self._at(self._weighted, bandwidth)

    def load(self, bandwidth: float) -> float:
        """The variance of a load's increments at which they equal the noise at this frequency."""
        return float(self._plants.shape[3] / self._at(self._seen, bandwidth))

    def _at(self, sizes: Array, angle: float) -> float:
        """The squared size of a `_falling` response, which goes on falling beyond Nyquist's frequency."""
        at = np.log(self.angles)
        return float(np.exp(np.interp(np.log(angle), at, sizes) - 2 * max(np.log(angle / np.pi), 0.0)))

    def _std(self, response: Array) -> Array:
        return np.asarray(np.sqrt(self._widths @ (np.abs(response) ** 2).sum(axis=2)))


def _falling(response: Array) -> Array:
    """The logarithm of the squared size of a response, made to fall with frequency also where it rises."""
    return np.asarray(np.log(np.maximum.accumulate(frobenius(response)[::-1] ** 2)[::-1] + 1e-300))


def tune_for_loads(
    plant: ScaledPlant, problem: LqgProblem, steady: SteadyStates, draws: Sequence[System]
) -> tuple[LqgProblem, str]:
    """The tuned problem, which keeps its margins on the plausible plants in `draws` too, and its aim in words."""
    w, nu = problem.weights, len(plant.su)
    effort = 0.1 * np.trace(w.q) / len(w.q) / (np.trace(w.r) / nu)
    first = synthesise(replace(problem, weights=replace(w, r=effort * w.r)))
    time = 2.0 if first is None else max(response_time(Loop(plant.system, first).from_ports(), len(w.q)), 2.0)
    judge, tried, every = _Judge(plant, w, draws, time), [], list(range(len(w.q)))
    aim_for = targets(steady, w, every)

    def search(system: System) -> None:
        @cache
        def merit(*logs: float) -> float:
            """For these bandwidths of the state feedback and of the estimator, against `time`."""
            feedback, estimator = np.exp(np.clip(logs, -12, 8)) / time
            weights, rate = (
                Weights(w.q, w.r * judge.effort(feedback) / np.trace(w.r), w.move),
                min(estimator, 1.0),
            )
            loads = judge.directions * judge.load(estimator) ** 0.5 / rate
            # The size of R alone does not move the targets.
            aims = targets(steady, weights, every) if w.move.any() else aim_for
            error, excess, lag = judge(found := LqgProblem(system, weights, aims, every, rate, loads=loads))
            tried.append((error + _PER_EXCESS * np.log(max(excess, 1.0)), excess, found, lag))
            return float(min(tried[-1][0], 1e300))

        start = min((np.array([speed + 2, speed]) for speed in (-2.0, -0.7, 0.5)), key=lambda x: merit(*x))
        options = {"initial_simplex": start + np.array([[0, 0], [1.2, 0], [0, 0.6]]), "maxfev": _TRIALS}
        optimize.minimize(lambda x: merit(*x), start, method="Nelder-Mead", options=options)

    # A drift that was fitted to the log can compete with the loads for the estimator, so it is also tried without.
    search(problem.system._replace(K=0 * problem.system.K))
    search(problem.system)
    _, excess, best, lag = min(tried, key=lambda each: (each[1] > 1.0, each[0]))
    aim = f"a peak sensitivity of {PEAK:g}" + " and the logged input movement" * (plant.model.log is not None)
    within = "within" if excess <= 1 else "as near as this plant allows to"
    return replace(best, setpoint_lag=lag), f"for the least error after a load step, {within} {aim}"
