"""A test of whether the inputs still act as a model says, from its prediction errors on a new log.

With the old plant G and noise H, and the plant as it is now G + dG with the noise H1, the errors are

    e = H^-1 dG u + H^-1 H1 e1 + a constant.

They are regressed on H^-1 times a few shapes of dG for each channel, with an autoregression for the second term
and a constant for each stretch. So another noise or operating point is no change of plant, and since every
regressor precedes e1, neither is feedback. Each of the model's plausible plants goes through the same regression,
which gives the spread that the old model's own error adds to the coefficients.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, special

from ..common.errors import DataError, ModelError
from ..common.records import Array
from ..models.system import System, predictor_form
from ..numerics.lagged import NOISE_FLOOR
from ..numerics.linear import inverse_root, markov_parameters, spectral_radius
from ..numerics.recursion import power_sequence, respond, scalar_filter

SHAPES = 4
"""For each channel: its own response, that response's change and its lagged copy, and a plain lag of the input."""

SHORTEST_STRETCH = 20
_ERROR_LAGS = 3
_DRIFT_POLES = (0.8, 0.95, 0.99)
_ROUNDS = 4
# No model is exact and no loop minds this much: a change of this relative size, in each shape, is allowed for.
_TOLERANCE = 0.02


@dataclass(frozen=True)
class Evidence:
    """Tests of each (output, input) channel, and of each output's channels together.

    `detectable` is the relative change of a channel's gain that would be found four times in five;
    `resolution` is the same were the old model exact, which shows the new log's own worth.
    """

    channel_p: Array
    output_p: Array
    detectable: Array
    resolution: Array
    noise: Array


def weigh(
    system: System, draws: list[System], stretches: list[Array], horizon: int, level: float
) -> Evidence:
    """`stretches` hold [y, u] about their own means; they and the systems should be scaled to about unit size."""
    ny, nu = system.D.shape
    if spectral_radius(predictor_form(system)[0]) > 1 + 1e-6:
        raise ModelError(
            "The model's predictor is unstable, so it has no prediction errors to test. Identify a model."
        )
    parts = [_columns(system, draws, z, horizon) for z in stretches]
    count, samples = ny * nu * SHAPES, sum(map(len, stretches))
    if samples < 3 * (nu * SHAPES + ny * (_ERROR_LAGS + len(_DRIFT_POLES)) + len(stretches)):
        raise DataError(f"The new log has only {samples} usable samples, too few to compare with the model.")
    change = np.zeros(count)
    for _ in range(_ROUNDS):
        regression = _Regression(parts, count, change)
        change = regression.solve(regression.errors)[:, 0]
    drawn = np.zeros((count, 0))
    if draws:
        drawn = regression.solve(regression.whitened([p[:, :, count + 1 :] for p in parts])) / np.sqrt(
            len(draws)
        )
    new = regression.covariance + _tolerance(regression.gram, ny, nu)
    total, blocks = new + drawn @ drawn.T, np.arange(count).reshape(ny * nu, SHAPES)
    freedom = min(samples - nu * SHAPES, len(draws) or samples)
    needed = special.chndtrinc(special.chdtri(SHAPES, level), SHAPES, 0.2)

    def tests(groups: Array) -> Array:
        return np.array([_p_value(change[g], total[np.ix_(g, g)], freedom) for g in groups])

    def smallest(covariance: Array) -> Array:
        information = np.array(
            [(inverse_root(covariance[np.ix_(g, g)], 1e-14)[0] ** 2).sum() for g in blocks]
        )
        found = np.sqrt(needed / np.maximum(information, 1e-300))
        return np.where(found < 1e3, found, np.inf).reshape(ny, nu)

    by_output = tests(blocks.reshape(ny, -1))
    return Evidence(
        tests(blocks).reshape(ny, nu), by_output, smallest(total), smallest(new), regression.noise
    )


class _Regression:
    """One Gauss-Newton step for the change, with the autoregression fitted to what `change` leaves."""

    def __init__(self, parts: list[Array], count: int, change: Array) -> None:
        left = [part[:, :, count] - part[:, :, :count] @ change for part in parts]
        past = np.vstack([_past(v[:, :, None])[:, :, 0] for v in left])
        self._centres = np.cumsum([len(v) for v in left])[:-1]
        past, now = self._centred(past), self._centred(np.vstack(left))
        root = inverse_root(past.T @ past, 1e-10)
        self._basis = past @ root
        self._memory = (root @ (self._basis.T @ now)).T
        rest = now - self._basis @ (self._basis.T @ now)
        freedom = len(now) - root.shape[1] - len(parts) - count // now.shape[1]
        covariance = rest.T @ rest / freedom
        self.noise = np.sqrt(np.diag(covariance))
        floor = np.diag(1e-6 * np.diag(covariance) + NOISE_FLOOR**2)
        self._weight = np.linalg.inv(np.linalg.cholesky(covariance + floor))
        both = self.whitened([part[:, :, : count + 1] for part in parts])
        self._regressors, self.errors = both[:, :count], both[:, count:]
        self.gram = self._regressors.T @ self._regressors
        # A shape that the log does not show gets a huge variance, where a pseudo-inverse would give it none.
        root = inverse_root(self.gram + np.diag(1e-10 * np.diag(self.gram) + 1e-8), 0.0)
        self.covariance = root @ root.T

    def _centred(self, values: Array) -> Array:
        return np.concatenate([part - part.mean(axis=0) for part in np.split(values, self._centres)])

    def whitened(self, parts: list[Array]) -> Array:
        """(samples, outputs, columns) parts as rows with unit white noise, less what the past errors explain."""
        values = self._centred(np.concatenate([part - _recalled(self._memory, part) for part in parts]))
        flat = (self._weight @ values).reshape(len(values), -1)
        return np.asarray(flat - self._basis @ (self._basis.T @ flat)).reshape(-1, values.shape[2])

    def solve(self, targets: Array) -> Array:
        return np.asarray(self.covariance @ (self._regressors.T @ targets))


def _memories(values: Array) -> Iterator[Array]:
    """A signal's last few values and its averages over longer times, all from before the present sample."""
    for lag in range(1, _ERROR_LAGS + 1):
        yield _delayed(values, lag)
    for pole in _DRIFT_POLES:
        yield _delayed(_lagged(values, pole), 1)


def _past(values: Array) -> Array:
    return np.concatenate(list(_memories(values)), axis=1)


def _recalled(memory: Array, values: Array) -> Array:
    """memory @ _past(values), without holding all of that at once."""
    weights = np.split(memory, _ERROR_LAGS + len(_DRIFT_POLES), axis=1)
    return np.asarray(sum(weight @ each for weight, each in zip(weights, _memories(values), strict=True)))


def _delayed(values: Array, lag: int) -> Array:
    return np.concatenate([np.zeros_like(values[:lag]), values[:-lag]])


def _lagged(values: Array, pole: float) -> Array:
    return np.asarray(scalar_filter([1 - pole], [1, -pole], values.T).T)


def _columns(system: System, draws: list[System], z: Array, horizon: int) -> Array:
    """(samples, outputs, columns): the regressors, the errors, and how each draw's errors differ from them."""
    errors = _errors(system, z)
    others = [_errors(draw, z) - errors for draw in draws]
    columns = np.dstack([_regressors(system, z[:, len(system.C) :], horizon), errors, *others])
    # The predictor's unknown initial state leaves a transient, which is taken out of every column alike.
    free = power_sequence(system.C, predictor_form(system)[0], len(z), negligible=1e-9)
    head = len(free)
    free = free.reshape(head * len(system.C), len(system.A))
    offsets = np.tile(np.eye(len(system.C)), (len(z), 1))
    free = np.vstack([free, np.zeros((len(offsets) - len(free), free.shape[1]))])
    nuisance = np.hstack([free, offsets])
    basis = nuisance @ inverse_root(nuisance.T @ nuisance, 1e-11)
    flat = columns.reshape(len(basis), -1)
    return np.asarray(flat - basis @ (basis.T @ flat)).reshape(columns.shape)


def _errors(system: System, z: Array) -> Array:
    ny = len(system.C)
    return np.asarray(z[:, :ny] - z[:, ny:] @ system.D.T - respond(*predictor_form(system), system.C, z)[0])


def _regressors(system: System, u: Array, horizon: int) -> Array:
    """H^-1 times each shape of each channel, as (samples, outputs, channels times shapes)."""
    ny, samples = len(system.C), len(u)
    a, drive = predictor_form(system)
    whitening = markov_parameters(a, -system.K, system.C, np.eye(ny), samples)
    plant = system.A, system.B
    if spectral_radius(system.A) > 1 + 3 / samples:
        # An unstable plant's own response would overflow; the predictor's is H^-1 G already.
        plant, whitening = (a, drive[:, ny:]), np.eye(ny)[None]
    size = fft.next_fast_len(2 * samples, real=True)
    responses = fft.rfft(markov_parameters(*plant, system.C, system.D, samples), size, axis=0)
    own = fft.irfft(responses * fft.rfft(u, size, axis=0)[:, None], size, axis=0)[:samples]
    pole = np.exp(-1 / horizon)
    plain = np.broadcast_to(_delayed(_lagged(u, pole), 1)[:, None], own.shape)
    shapes = np.stack([own, own - _delayed(own, 1), _lagged(own, pole), plain], axis=-1)
    spectra, filters = (
        fft.rfft(shapes.reshape(samples, ny, -1), size, axis=0),
        fft.rfft(whitening, size, axis=0),
    )
    return np.dstack(
        [fft.irfft(filters[:, :, [i]] * spectra[:, [i]], size, axis=0)[:samples] for i in range(ny)]
    )


def _tolerance(gram: Array, ny: int, nu: int) -> Array:
    """The covariance of changes too small to matter, against each channel's response and its output's."""
    own = np.diag(gram)[::SHAPES].reshape(ny, nu)
    energies = (own + 0.1 * own.sum(axis=1, keepdims=True)).ravel()
    roots = [inverse_root(gram[k : k + SHAPES, k : k + SHAPES], 1e-10) for k in range(0, len(gram), SHAPES)]
    return np.asarray(
        linalg.block_diag(*(_TOLERANCE**2 * e * r @ r.T for e, r in zip(energies, roots, strict=True)))
    )


def _p_value(change: Array, covariance: Array, freedom: int) -> float:
    """Hotelling's test, because the covariance is itself estimated, from the draws and the errors."""
    size, spare = len(change), max(freedom - len(change) + 1, 1)
    statistic = np.sum((change @ inverse_root(covariance, 1e-14)) ** 2)
    return float(special.fdtrc(size, spare, statistic * spare / (size * freedom)))
