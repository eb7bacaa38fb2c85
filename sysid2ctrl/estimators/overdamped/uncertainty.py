"""Lags, dead times and loads as a state-space system, and the ones that a log leaves plausible."""

from __future__ import annotations

import numpy as np

from ...common.errors import ModelError
from ...common.records import Array
from ...models.dead_times import behind
from ...models.system import System
from ...models.uncertainty import GaussianUncertainty
from ...numerics.delay import LONG
from ...numerics.riccati import solve_riccati
from .noise import Noise


def long_dead_times(delays: Array) -> Array:
    """For each input, the dead time that all its channels share, if that is long; else 0."""
    return np.where((shared := delays.min(axis=0)) > LONG, shared, 0)


def realise(gains: Array, poles: Array, delays: Array, noise: Noise) -> System:
    """The innovations form. Its states are each output's lags, each input's delay line, and the loads."""
    (ny, nu), count = delays.shape, len(poles)
    lines = ny * count + np.cumsum([0, *delays.max(axis=0)])
    loads, n = lines[-1], lines[-1] + ny + nu
    # [x[t+1], y[t]] = whole [x[t], u[t]], where a load joins its input or its output.
    whole = np.zeros((n + ny, n + nu))
    each = np.arange(ny * count)
    whole[each, each], whole[n + each // count, each] = np.tile(poles, ny), 1.0
    for j in range(nu):
        taps = np.r_[n + j, lines[j] : lines[j + 1]]
        whole[taps[1:], taps[:-1]] = 1.0
        for i, tap in enumerate(taps[delays[:, j]]):
            whole[i * count : (i + 1) * count, tap] = gains[i, j, :-1] * (1 - poles)
            whole[n + i, tap] = gains[i, j, -1]
    entries = np.hstack([np.eye(n + ny, ny, -n), whole[:, n:]])
    whole[:, loads:n] = entries
    whole[loads:n, loads:n] = np.diag(noise.poles)
    covariance = (entries * noise.white) @ entries.T
    covariance[loads:n, loads:n] += np.diag(noise.drives)
    size = np.trace(covariance[n:, n:])
    a, c, covariance = whole[:n, :n], whole[n:, :n], covariance / size
    dual = solve_riccati(a.T, c.T, covariance[:n, :n], covariance[n:, n:], covariance[:n, n:])
    if dual is None:
        raise ModelError("The sum of lags that fits this log has no predictor. Use another method.")
    return System(A=a, B=whole[:n, n:], C=c, D=whole[n:, n:], K=-dual.gain.T, S=size * dual.curvature)


class OverdampedUncertainty(GaussianUncertainty):
    """The posterior of the flattened gains and then the noise's values. Poles and dead times stay as they are."""

    poles: Array
    delays: Array
    effective_parameters: float

    @property
    def understates_slow_noise(self) -> float:
        """The noise is fitted with the plant's uncertainty allowed for."""
        return 0.0

    @property
    def parameter_count(self) -> float:
        return self.effective_parameters

    def realise(self, parameters: Array, covariance: Array) -> System:
        count = self.delays.size * (len(self.poles) + 1)
        step = (parameters - self.parameters)[count:]
        # These parameters are logarithms of variances. The data bound a faint noise only from above, so its
        # logarithm has a huge standard error, and a normal step would make it far too large. arcsinh shortens such
        # steps.
        step[2:] = np.arcsinh(2 * step[2:]) / 2
        noise = Noise(self.parameters[count:], len(self.delays)).moved(step)
        gains = parameters[:count].reshape(*self.delays.shape, -1)
        try:
            shared = long_dead_times(self.delays)
            return behind(realise(gains, self.poles, self.delays - shared, noise), shared)._replace(
                S=covariance
            )
        except ModelError:
            if np.array_equal(parameters, self.parameters):
                raise
            # With next to no sensor noise, round-off can leave one draw without a predictor.
            return self.realise(self.parameters, covariance)
