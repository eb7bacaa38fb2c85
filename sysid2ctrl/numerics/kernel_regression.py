"""Bayesian regression on lagged signals, with a prior that impulse responses are smooth and die away.

The coefficients of channel j have the prior covariance of Chen, Ohlsson and Ljung's DC kernel,

    cov(θ[a], θ[b]) = σ² c² exp(-(a + b) / τ) ρ^|a - b|,

and each channel's size c, decay time τ and smoothness ρ maximise the marginal likelihood, with shrinkage
towards those of the other channels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ..common.records import Array

_LOG_SIZE = (-9.0, 11.0)
_SHORTEST_DECAY = 0.3
_SMOOTHNESS = (-1.5, 3.5)
# A short log cannot tune three numbers for each channel, so log c, log τ and atanh ρ are drawn towards their means.
_SPREADS = np.array([1.0, 0.2, 0.2])


@dataclass(frozen=True)
class KernelFit:
    """The posterior: its mean, and root root' as its covariance for unit noise variance.

    `criterion` is minus twice the log marginal likelihood, and `shape` holds log c, log τ and atanh ρ as rows.
    """

    coefficients: Array
    root: Array
    effective_parameters: float
    criterion: float
    shape: Array


class KernelRegression:
    """One target on blocks of lags, from the centred moments X'X, X'y and y'y of `rows` samples."""

    def __init__(self, gram: Array, cross: Array, square: float, rows: int, sizes: Array) -> None:
        self._gram, self._cross, self._square, self._rows, self._sizes = gram, cross, square, rows, sizes
        self._block = np.repeat(np.arange(len(sizes)), sizes)
        self._lag = np.arange(len(cross)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._linked = (self._block[1:] == self._block[:-1]).astype(float)
        self._neighbours = np.append(self._linked, 0) + np.append(0, self._linked)

    def fit(self, start: Array, iterations: int = 40) -> KernelFit:
        """The fit with the best shape that a quasi-Newton search finds from `start`."""
        blocks = len(self._sizes)
        decays = [(np.log(_SHORTEST_DECAY), np.log(2.0 * size)) for size in self._sizes]
        bounds = np.array([*[_LOG_SIZE] * blocks, *decays, *[_SMOOTHNESS] * blocks])
        shape = np.clip(start.ravel(), *bounds.T)
        if iterations:
            # The search stops on a relative change, so the criterion is counted from a fixed distance.
            level = self._criterion(shape)[0] + 1e3

            def shifted(values: Array) -> tuple[float, Array]:
                value, gradient = self._criterion(values)
                apart = values.reshape(3, -1) - values.reshape(3, -1).mean(axis=1, keepdims=True)
                shrinkage = apart / _SPREADS[:, None] ** 2
                return value - level + float((shrinkage * apart).sum()), gradient + 2 * shrinkage.ravel()

            tolerance = max(2e-5, 1e-8 * self._rows)  # the longer the log, the less the prior matters
            options = {"maxiter": iterations, "ftol": tolerance, "gtol": 0.05, "maxcor": 20}
            shape = optimize.minimize(
                shifted, shape, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            ).x
        std, _, diagonal, off, inverse, w, _, value = self._posterior(shape)
        on, beside = _bands(inverse)
        effective = len(w) - diagonal @ on - 2 * off @ beside
        return KernelFit(std * w, std[:, None] * inverse, float(effective), value, shape.reshape(3, blocks))

    def _posterior(self, shape: Array) -> tuple[Array, Array, Array, Array, Array, Array, float, float]:
        """In coefficients w = θ / std the prior's precision is tridiagonal, that of an AR(1) process."""
        log_size, log_decay, smoothness = shape.reshape(3, -1)[:, self._block]
        std, rho = np.exp(np.maximum(log_size - self._lag * np.exp(-log_decay), -30)), np.tanh(smoothness)
        diagonal = 1 + self._neighbours * rho**2 / (1 - rho**2)
        off = -self._linked * (rho / (1 - rho**2))[1:]
        matrix = self._gram * std * std[:, None]
        size = len(std)
        matrix.flat[:: size + 1] = matrix.flat[:: size + 1] * (1 + 1e-13) + diagonal
        matrix.flat[size :: size + 1] += off
        factor, _ = lapack.dpotrf(matrix.T, lower=False, clean=True, overwrite_a=True)
        log_det = 2 * np.log(np.abs(np.diag(factor))).sum() + self._linked @ np.log(1 - rho[1:] ** 2)
        inverse, _ = lapack.dtrtri(factor, overwrite_c=True)
        half = (std * self._cross) @ inverse
        residual = max(self._square - half @ half, 0.0) + 1e-11 * self._square
        value = float(log_det + self._rows * np.log(residual / self._rows))
        return std, rho, diagonal, off, inverse, inverse @ half, residual, value

    def _criterion(self, shape: Array) -> tuple[float, Array]:
        _, rho, diagonal, off, inverse, w, residual, value = self._posterior(shape)
        on, beside = _bands(inverse)
        on, beside = on + self._rows / residual * w**2, beside + self._rows / residual * w[1:] * w[:-1]
        by_std = 2 * (1 - diagonal * on - np.append(off * beside, 0) - np.append(0, off * beside))
        by_rho = self._neighbours * 2 * rho / (1 - rho**2) * on
        by_rho[1:] -= 2 * self._linked * (((1 + rho**2) / (1 - rho**2))[1:] * beside + rho[1:])
        rate = self._lag * np.exp(-shape.reshape(3, -1)[1, self._block])
        return value, np.concatenate(
            [np.bincount(self._block, terms) for terms in (by_std, by_std * rate, by_rho)]
        )


def _bands(root: Array) -> tuple[Array, Array]:
    """The diagonal of root root', and the one beside it."""
    return np.einsum("ij,ij->i", root, root), np.einsum("ij,ij->i", root[1:], root[:-1])
