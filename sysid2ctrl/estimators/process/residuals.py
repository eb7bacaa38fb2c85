"""One output's prediction errors over a batch, and their derivatives, with the initial states eliminated.

Every filter starts from rest. What the true initial state adds is a sum of known transients: the impulse
responses of 1 / C and of each 1 / (C F), shifted. Projecting those out of each stretch estimates its state
by least squares at every step (variable projection; Golub and Pereyra, with Kaufman's Jacobian). Where the
plant was at rest, the only unknown of a stretch is its output's level, which takes the offset's place too,
unless the output integrates: then the offset is its slope.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ...common.records import Array
from ...numerics.recursion import scalar_filter
from .batches import Batch, ripple
from .outputs import OutputFit, polynomial, polynomial_derivatives, roots_of

_ONE = np.ones(1)
_RIDGE = 1e-13
_SHORT, _DECAYS = 1500, 40


class Regression:
    """e = target - linear parameters @ regressors, for one output's shapes, delays and noise model.

    `columns` is (stretches, linear parameters + 1, samples from `skip` on), with the target last.
    """

    def __init__(self, batch: Batch, output: int, ny: int, model: OutputFit, skip: int) -> None:
        self._ar, self._ma = np.array(polynomial(model.ar)), np.array(polynomial(model.ma))
        target, *inputs = self._whitened(batch, output, ny, model, skip)
        stretches, samples = target.shape
        self._free = free = not batch.at_rest
        self._head = head = _transient_length(model, samples) if free else samples
        impulse = _divided(np.eye(1, head)[0] + ripple(head), self._ma)
        transients = _differences(impulse, max(len(model.ar) + model.integrates, len(model.ma)))
        if not free:
            transients = [_times(impulse if model.integrates else impulse.cumsum(), self._ar)]
        self._lagged: list[Array] = []
        self._states: list[slice] = []
        raw = np.empty((stretches, model.linear_count + 1, samples))
        column = 0
        for channel, signal in zip(model.channels, inputs, strict=True):
            denominator, numerators = channel.sampled()
            self._lagged.append(lagged := _divided(signal, denominator))
            count = free * (len(denominator) - 1)
            states = _differences(_divided(impulse, denominator), count) if count else []
            self._states.append(slice(len(transients), len(transients) + len(states)))
            transients += states
            for numerator in numerators:
                raw[:, column] = _times(lagged, numerator)
                column += 1
        raw[:, -2, :head] = (free or (model.integrates and batch.has_offset)) * impulse.cumsum()
        raw[:, -2, head:], raw[:, -1] = raw[0, -2, head - 1], target
        self._mask = None if batch.lengths[-1] == batch.lengths[0] else batch.mask(skip)[:, None, :]
        self._early, self._transients = raw[:, :, :head].copy(), np.array(transients).reshape(-1, head)
        self._orthonormalise()
        self.columns = self._projected(raw)
        usable = [max(length - skip, 0) for length in batch.lengths.tolist()]
        self.samples, self.freedom = sum(usable), sum(max(rows - len(transients), 0) for rows in usable)

    def _whitened(self, batch: Batch, output: int, ny: int, model: OutputFit, skip: int) -> Array:
        delayed = [batch.delayed(ny + channel.source, channel.lag, skip) for channel in model.channels]
        signals = np.array([batch.signals[output, :, skip:], *delayed])
        if model.integrates:
            level = [True, *(not channel.form.integrates for channel in model.channels)]
            signals[level] = np.diff(signals[level], prepend=0.0)
        if len(self._ma) == 1:
            return _times(signals, self._ar)
        return np.asarray(scalar_filter(self._ar, self._ma, signals))

    def _orthonormalise(self) -> None:
        basis = (
            self._transients[None]
            if self._mask is None
            else self._transients * self._mask[:, :, : self._head]
        )
        gram, count = basis @ basis.mT, basis.shape[1]
        diagonal = gram.reshape(len(gram), -1)[:, :: count + 1]
        diagonal += _RIDGE * diagonal + 1e-150
        self._root = _inverse_factor(gram)
        self._basis = self._root @ basis

    def _projected(self, columns: Array) -> Array:
        """`columns` themselves are changed."""
        if self._mask is not None:
            columns *= self._mask
        early = columns[:, :, : self._head]
        early -= (early @ self._basis.mT) @ self._basis
        return columns

    def errors(self, linear: Array) -> Array:
        """The prediction errors, as (stretches, samples); zero after a stretch's end."""
        return np.asarray(self.columns[:, -1] - linear @ self.columns[:, :-1])

    def sensitivities(self, model: OutputFit, linear: Array, errors: Array) -> Array:
        """Minus the derivatives of `errors` by `model.vector()`, then `errors`, as (rows, all samples)."""
        forced = self._early[:, -1] - linear[:-1] @ self._early[:, :-2]
        weights = (forced - linear[-1] * self._early[:, -2])[:, None] @ self._basis.mT
        starts, count = (weights @ self._root)[:, 0], len(linear)
        found = np.empty((count + len(model.nonlinear()) + 1, *errors.shape))
        found[:count], found[-1], rows = self.columns[:, :-1].swapaxes(0, 1), errors, iter(found[count:])
        for channel, lagged, states in zip(model.channels, self._lagged, self._states, strict=True):
            numerator, denominator = channel.polynomials()
            response = _times(lagged, numerator)
            response[:, : self._head] += starts[:, states] @ self._transients[states]
            again = _divided(response, denominator)
            for by_numerator, by_denominator in channel.derivatives(channel.fractional):
                np.subtract(_times(lagged, by_numerator), _times(again, by_denominator), out=next(rows))
        if model.ar and not model.noise_is_fixed:
            noise = errors
            if self._free:
                noise = errors + linear[-1] * self._early[:, -2, -1:]
                noise[:, : self._head] = forced
            noise = _divided(noise, self._ar)
            for change in polynomial_derivatives(model.ar):
                next(rows)[:] = _times(noise, -change)
        if model.ma and not model.noise_is_fixed:
            again = _divided(errors, self._ma)
            for change in polynomial_derivatives(model.ma):
                next(rows)[:] = _times(again, change)
        self._projected(found[count:-1].swapaxes(0, 1))
        return found.reshape(len(found), -1)


def _inverse_factor(grams: Array) -> Array:
    """The inverse of each matrix's Cholesky factor. For a few, numpy's checks take far longer than LAPACK does."""
    if len(grams) > 4 or not grams.size:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(grams)))
    factors = [lapack.dpotrf(gram, lower=True) for gram in grams]
    if any(failed for _, failed in factors):
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return np.array([lapack.dtrtri(factor, lower=True)[0] for factor, _ in factors])


def _transient_length(model: OutputFit, samples: int) -> int:
    """The samples after which nothing is left of an initial state."""
    if samples < _SHORT:
        return samples
    rates = [rate.real for channel in model.channels for rate in channel.rates]
    slowest = min([*rates, *(1 - abs(zero) for zero in roots_of(model.ma)), 1.0])
    return min(int(_DECAYS / max(slowest, 1 / samples)), samples)


def _divided(signals: Array, denominator: Array) -> Array:
    return signals if len(denominator) == 1 else np.asarray(scalar_filter(_ONE, denominator, signals))


def _times(signals: Array, coefficients: Sequence[float] | Array) -> Array:
    """A short polynomial in the backward shift applied along the last axis, from rest."""
    if signals.size == signals.shape[-1]:
        return np.correlate(signals.ravel(), coefficients[::-1], "full")[: signals.size].reshape(
            signals.shape
        )
    result = coefficients[0] * signals
    for lag in range(1, len(coefficients)):
        if coefficients[lag]:
            result[..., lag:] += coefficients[lag] * signals[..., :-lag]
    return np.asarray(result)


def _differences(signal: Array, count: int) -> list[Array]:
    """`count` signals that span the same as its shifts, but are far from parallel where it is smooth."""
    found = [signal][:count]
    while len(found) < count:
        found.append(_times(found[-1], (1.0, -1.0)))
    return found
