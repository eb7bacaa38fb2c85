"""The plants that a log leaves plausible, as seeded draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from ..common.records import Array, Record
from ..measurements.signals import Signals
from ..numerics.linear import is_stable, square_root, triangular_inverse
from .dead_times import behind, draws_are_short, shortened
from .system import System, in_units

# A full factor for thousands of coefficients would fill hundreds of megabytes. A random projection of
# this rank keeps the standard deviation of any one quantity to about 6%.
FULL_FACTOR_UP_TO = 400
_SKETCH_RANK = 128
_SHORTENED_FROM = 2500
_REDRAWS = 6


class Uncertainty(Record, ABC):
    """A distribution of plants in the user's units. `Model.draw` is the way to use it."""

    @property
    @abstractmethod
    def parameter_count(self) -> float:
        """The number of estimated parameters, not counting the noise covariance."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> list[System]:
        """`count` plausible plants, each with its own noise model and covariance."""

    @property
    def understates_slow_noise(self) -> float:
        """The share of the model whose fit took up some of the slowest noise, as a fit by likelihood does."""
        return 1.0

    def coefficients(self, signals: Signals) -> tuple[list[str], Array, Array] | None:
        """Labels, estimates and covariance factor in the user's units; None if no parameter has a meaning."""
        return None

    def _coefficients_after(
        self, dead_times: Array, signals: Signals
    ) -> tuple[list[str], Array, Array] | None:
        """`coefficients`, with each input so many samples later; None if they would not say so."""
        return None


class GaussianUncertainty(Uncertainty):
    """Parameters that are normal, with mean `parameters` and covariance `factor factor'`.

    Parameters and `noise_covariance` describe the scaled channels that the estimator worked on. A drawn
    noise covariance is inverse Wishart with `samples` degrees of freedom. Where the estimate is stable, so
    is every draw: a slow noise pole pushed past 1 would make any loop look unstable.
    """

    parameters: Array
    factor: Array
    noise_covariance: Array
    samples: int
    output_scale: Array
    input_scale: Array

    def _check(self) -> None:
        count, ny = len(self.parameters), len(self.output_scale)
        self._require(parameters=(count,), factor=(count, self.factor.shape[1]), noise_covariance=(ny, ny))
        self._require_positive("output_scale", "input_scale")

    @abstractmethod
    def realise(self, parameters: Array, covariance: Array) -> System:
        """The scaled system that has these parameters and this noise covariance."""

    def _realiser(self) -> Callable[[Array, Array], System]:
        """`realise` for draws, with whatever they have in common done beforehand."""
        return self.realise

    @property
    def parameter_count(self) -> float:
        return float(len(self.parameters))

    def draw(self, count: int, rng: np.random.Generator) -> list[System]:
        exact, short = self._realiser(), draws_are_short()

        def realise(parameters: Array, covariance: Array) -> System:
            return shortened(exact(parameters, covariance))[0] if short else exact(parameters, covariance)

        stable = is_stable(realise(self.parameters, self.noise_covariance).A)
        root = square_root(self.noise_covariance)
        systems = []
        for _ in range(count):
            covariance = _inverse_wishart(root, self.samples, rng)
            for attempt in range(3 * _REDRAWS):
                step = self.factor @ rng.standard_normal(self.factor.shape[1])
                system = realise(self.parameters + step * 0.7 ** max(attempt - _REDRAWS, 0), covariance)
                if not stable or is_stable(system.A):
                    break
            systems.append(in_units(system, self.output_scale, self.input_scale))
        return systems


class MixtureUncertainty(Uncertainty):
    """Several structures that the log cannot tell apart, drawn in proportion to `weights`."""

    members: tuple[Uncertainty, ...]
    weights: Array

    def _check(self) -> None:
        self._require(weights=(len(self.members),))
        if (self.weights < 0).any() or abs(self.weights.sum() - 1) > 1e-6:
            raise ValueError(f"the weights {self.weights} are not shares that add up to 1")

    @property
    def parameter_count(self) -> float:
        return float(self.weights @ [member.parameter_count for member in self.members])

    @property
    def understates_slow_noise(self) -> float:
        return float(self.weights @ [member.understates_slow_noise for member in self.members])

    def draw(self, count: int, rng: np.random.Generator) -> list[System]:
        counts = np.diff(np.round(count * np.cumsum([0.0, *self.weights]))).astype(int)
        systems = [s for m, n in zip(self.members, counts, strict=True) if n for s in m.draw(int(n), rng)]
        return [systems[i] for i in rng.permutation(count)]


class DerivedUncertainty(Uncertainty):
    """The plants of another distribution, each changed in the same way."""

    @property
    @abstractmethod
    def _source(self) -> Uncertainty: ...

    @abstractmethod
    def _changed(self, system: System) -> System: ...

    @property
    def parameter_count(self) -> float:
        return self._source.parameter_count

    @property
    def understates_slow_noise(self) -> float:
        return self._source.understates_slow_noise

    def draw(self, count: int, rng: np.random.Generator) -> list[System]:
        return list(map(self._changed, self._source.draw(count, rng)))


class DelayedUncertainty(DerivedUncertainty):
    """The plants of `prompt`, each `behind` the same dead times."""

    prompt: Uncertainty
    samples: Array
    states: Array

    def _check(self) -> None:
        self._require(states=self.samples.shape)
        if not ((self.samples > 0) <= self.states).all() or not (self.states <= self.samples).all():
            raise ValueError(f"dead times of {self.samples} samples cannot have {self.states} states")

    @property
    def _source(self) -> Uncertainty:
        return self.prompt

    def _changed(self, system: System) -> System:
        return behind(system, self.samples, self.states)

    def coefficients(self, signals: Signals) -> tuple[list[str], Array, Array] | None:
        return self.prompt._coefficients_after(self.samples, signals)


def projection(size: int) -> Array:
    """P with P P' = I: exactly for a few hundred rows, and for more on average, with far fewer columns."""
    if size <= FULL_FACTOR_UP_TO:
        return np.eye(size)
    return np.random.default_rng(0).normal(0.0, _SKETCH_RANK**-0.5, (size, _SKETCH_RANK))


def compact_factor(factor: Array) -> Array:
    """A covariance factor that is small enough to keep."""
    factor = factor if factor.shape[1] <= FULL_FACTOR_UP_TO else factor @ projection(factor.shape[1])
    return _shortened(factor) if factor.size > _SHORTENED_FROM and np.isfinite(factor).all() else factor


def _shortened(factor: Array) -> Array:
    """A triangular factor of the same covariance, without the digits that say nothing. It packs into a fifth.

    Standard errors keep six digits, and that of the best-known combination of parameters keeps two.
    """
    sizes = np.linalg.norm(factor, axis=1, keepdims=True)
    rows = np.flatnonzero(sizes)
    units = 2.0 ** np.ceil(np.log2(sizes[rows]))
    upper = np.asarray(np.linalg.qr((factor[rows] / units).T, mode="r"))
    upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
    if len(rows) and upper.diagonal().min() > 1e-10:
        largest = np.linalg.norm(triangular_inverse(upper[:, : len(upper)])) * len(upper) ** 0.5
        scale = 2.0 ** np.clip(np.ceil(np.log2(largest)) + 6, 20, 60)
        upper = np.round(upper * scale) / scale
    found = np.zeros((len(factor), len(upper)))
    found[rows] = upper.T * units + 0.0
    return found


def kronecker_factor(between: Array, within: Array) -> Array:
    """`compact_factor(kron(between, within))`, for outputs that share their regressors.

    `between` is a square root of the noise covariance and `within` one of (X'X)^-1. Parameters are ordered
    by output, then by regressor.
    """
    if (size := between.shape[1] * within.shape[1]) <= FULL_FACTOR_UP_TO:
        return np.kron(between, within)
    noise = projection(size).reshape(between.shape[1], within.shape[1], -1)
    return np.tensordot(between, within @ noise, axes=1).reshape(-1, _SKETCH_RANK)


def _inverse_wishart(root: Array, samples: int, rng: np.random.Generator) -> Array:
    """By Bartlett's decomposition, centred so that its inverse has the mean (root root')^-1."""
    ny = len(root)
    degrees = max(samples, ny + 2)
    bartlett = rng.standard_normal((ny, ny))  # of which the upper triangle is not read
    bartlett.flat[:: ny + 1] = [rng.chisquare(degrees - i) ** 0.5 for i in range(ny)]
    half = blas.dtrsm(degrees**0.5, bartlett, root.T, lower=True)
    return np.asarray(half.T @ half)
