"""Matrix polynomials A(q) y = B(q) u + C(q) e, their state-space form and their uncertainty."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.errors import ModelError
from ..common.options import MAX_STATES
from ..common.records import Array, Record
from ..measurements.signals import Signals
from .system import System
from .uncertainty import GaussianUncertainty

NONCAUSAL = (
    "This model has negative input lags: its output moves before its input, so it has no state-space form "
    "and cannot be simulated or controlled. Fit it again with lags from 0 on."
)


class Polynomials(Record):
    """A(q) y = B(q) u + C(q) e about the operating point, with MATLAB's signs.

    Attributes
    ----------
    A, B, C
        The matrix of each lag, with shape (lags + 1, outputs, outputs or inputs). `A[0] = C[0] = I`, and
        terms that were left out are exact zeros.
    first_lag
        The lag of `B[0]`: 0, or negative for a noncausal fit.
    """

    A: Array
    B: Array
    C: Array
    first_lag: int = 0

    def _check(self) -> None:
        _, ny, _ = self.B.shape
        self._require(A=(len(self.A), ny, ny), C=(len(self.C), ny, ny))


def realise(polynomials: Polynomials, covariance: Array) -> System:
    """The observer form, with as many states for each output as its row has lags.

    State k of output i is what the past contributes to that output k samples on, so with equal orders the
    matrices are Akaike's (1.6), and the state is his Z less the latest innovation.
    """
    return _ObserverForm(polynomials)(flattened(polynomials), covariance)


class _ObserverForm:
    """`realise` for any flattened coefficients that are zero where those of `like` are."""

    def __init__(self, like: Polynomials) -> None:
        if like.first_lag < 0:
            raise ModelError(NONCAUSAL)
        (_, ny, self._nu), vector, at = like.B.shape, flattened(like), coefficient_positions(like)
        # The position of each coefficient of [A, B, C] by lag and row. The one past the end holds a zero.
        table = np.full((max(map(len, (at.A, at.B, at.C))), ny, 2 * ny + self._nu), len(vector))
        for part, first in ((at.A, 0), (at.B, ny), (at.C, ny + self._nu)):
            table[: len(part), :, first : first + part.shape[2]] = part
        used = np.count_nonzero(np.append(vector, 0.0)[table[1:]], axis=2) > 0
        kept = np.logical_or.accumulate(used[::-1], axis=0)[::-1]
        lag, output = np.nonzero(kept)
        if len(lag) > MAX_STATES:
            raise ModelError(
                f"The model would have {len(lag)} states, above the limit of {MAX_STATES}. Lower its order."
            )
        self._observe = np.zeros((ny, len(lag)))
        self._observe[output[lag == 0], np.flatnonzero(lag == 0)] = 1.0
        self._shift = (lag[:, None] + 1 == lag) & (output[:, None] == output)
        self._rows, self._direct = table[1:][kept], table[0, :, ny : ny + self._nu]

    def __call__(self, vector: Array, covariance: Array) -> System:
        ny, vector = len(self._observe), np.concatenate([vector, [0.0]])
        rows, d = vector[self._rows], vector[self._direct]
        a, b, c = rows[:, :ny], rows[:, ny : ny + self._nu], rows[:, ny + self._nu :]
        return System._owning(
            A=self._shift - a.dot(self._observe),
            B=b - a.dot(d),
            C=self._observe,
            D=d,
            K=c - a,
            S=covariance.copy(),
        )


def flattened(polynomials: Polynomials) -> Array:
    """All coefficients in one vector: A, then B, then C, each by lag, row and column."""
    return np.concatenate([polynomials.A.ravel(), polynomials.B.ravel(), polynomials.C.ravel()])


def with_coefficients(like: Polynomials, vector: Array) -> Polynomials:
    """The inverse of `flattened`, for polynomials of the same shapes as `like`."""
    a, b, c = np.split(vector, [like.A.size, like.A.size + like.B.size])
    return like._replace(A=a.reshape(like.A.shape), B=b.reshape(like.B.shape), C=c.reshape(like.C.shape))


def coefficient_positions(like: Polynomials) -> Polynomials:
    """Polynomials whose entries are their own positions in `flattened`."""
    return with_coefficients(like, np.arange(like.A.size + like.B.size + like.C.size))


def with_dead_times(polynomials: Polynomials, samples: Array) -> Polynomials:
    """With each input so many `samples` later."""
    b = np.zeros((len(polynomials.B) + samples.max(), *polynomials.B.shape[1:]))
    for j, late in enumerate(samples):
        b[late : late + len(polynomials.B), :, j] = polynomials.B[:, :, j]
    return polynomials._replace(B=b)


def polynomials_in_units(polynomials: Polynomials, output_scale: Array, input_scale: Array) -> Polynomials:
    """The same model for outputs and inputs that are `output_scale` and `input_scale` times as large."""
    among_outputs = output_scale[:, None] / output_scale
    return polynomials._replace(
        A=polynomials.A * among_outputs,
        B=polynomials.B * (output_scale[:, None] / input_scale),
        C=polynomials.C * among_outputs,
    )


class PolynomialUncertainty(GaussianUncertainty):
    """Normal coefficients: parameter i is entry `free[i]` of the scaled `polynomials`, flattened."""

    polynomials: Polynomials
    free: Array
    effective_parameters: float | None = None

    def _check(self) -> None:
        super()._check()
        self._require(free=self.parameters.shape)
        if not ((self.free >= 0) & (self.free < len(flattened(self.polynomials)))).all():
            raise ValueError("'free' points outside the polynomials")

    @property
    def parameter_count(self) -> float:
        return float(len(self.free)) if self.effective_parameters is None else self.effective_parameters

    def realise(self, parameters: Array, covariance: Array) -> System:
        vector = flattened(self.polynomials)
        vector[self.free] = parameters
        return realise(with_coefficients(self.polynomials, vector), covariance)

    def _realiser(self) -> Callable[[Array, Array], System]:
        vector = flattened(self.polynomials)
        vector[self.free] = np.where(self.factor.any(axis=1), 1.0, self.parameters)
        form = _ObserverForm(with_coefficients(self.polynomials, vector.copy()))

        def realised(parameters: Array, covariance: Array) -> System:
            vector[self.free] = parameters
            return form(vector, covariance)

        return realised

    def coefficients(self, signals: Signals) -> tuple[list[str], Array, Array]:
        return self._coefficients_after(np.zeros(len(self.input_scale), int), signals)

    def _coefficients_after(self, dead_times: Array, signals: Signals) -> tuple[list[str], Array, Array]:
        p, none = self.polynomials, np.zeros(len(self.output_scale), int)
        ones = with_coefficients(p, np.ones(len(flattened(p))))
        units = flattened(polynomials_in_units(ones, self.output_scale, self.input_scale))[self.free]
        labels = [
            f"{letter}[{lag + first[column]}] {signals.output_names[row]} <- {sources[column]}"
            for letter, matrix, first, sources in (
                ("A", p.A, none, signals.output_names),
                ("B", p.B, p.first_lag + dead_times, signals.driver_names),
                ("C", p.C, none, signals.output_names),
            )
            for lag, row, column in np.ndindex(matrix.shape)
        ]
        return [labels[i] for i in self.free], units * self.parameters, units[:, None] * self.factor
