"""Least output error over the channels' shapes, with numerators, offsets and initial states projected out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, optimize

from ...common.records import Array
from ...numerics.linear import frequency_response, inverse_root
from ...numerics.recursion import power_sequence, respond
from .forms import TransferForm, unpacked

_TIMES, _DELAYS, _STARTS, _EVALUATIONS, _KNOTS = 7, 9, 3, 60, 8
# Beyond this deviation in a logarithm, a normal approximation says nothing.
_WIDEST = 0.7


class Errors(ABC):
    """What one output's channels are fitted to. `span` is the longest time that it shows, and `pace` the shortest."""

    forms: Sequence[TransferForm]
    target: Array
    span: float
    pace: float

    @abstractmethod
    def columns(self, j: int, shape: Array) -> tuple[Array, Array]:
        """The response of input j's terms, and further columns whose coefficients are of no interest."""

    @property
    def fixed(self) -> Array:
        """Such columns that belong to no channel."""
        return np.zeros((len(self.target), 0))

    def solved(self, parts: Sequence[tuple[Array, Array]]) -> tuple[Array, Array, Array]:
        """The regressors, numerators first, their coefficients, and the residual."""
        matrix = np.hstack([*(own for own, _ in parts), self.fixed, *(rest for _, rest in parts)])
        size = np.linalg.norm(matrix, axis=0) + 1e-300
        found = linalg.lstsq(matrix / size, self.target, cond=1e-11, lapack_driver="gelsy")[0] / size
        return matrix, found, self.target - matrix @ found


@dataclass
class LogErrors(Errors):
    """Stretches of one output and all inputs. Each has its own offset, and its own initial state unless `at_rest`."""

    forms: Sequence[TransferForm]
    outputs: list[Array]
    inputs: list[Array]
    at_rest: bool

    def __post_init__(self) -> None:
        self.target, self.span, self.pace = np.concatenate(self.outputs), max(map(len, self.outputs)), 1.0

    @property
    def fixed(self) -> Array:
        powers = np.arange(1 + (not self.at_rest and any(form.integrates for form in self.forms)))
        return np.asarray(
            linalg.block_diag(*(np.arange(len(y))[:, None] ** powers for y in self.outputs)), float
        )

    def columns(self, j: int, shape: Array) -> tuple[Array, Array]:
        (a, b, c, d), whole = self.forms[j].held(shape)
        drives = [np.pad(u[:, [j]], ((whole, 0), (0, 0)))[: len(u)] for u in self.inputs]
        own = np.vstack([respond(a, b, c, u)[0] + u @ d.T for u in drives])
        if self.at_rest or not len(a):
            return own, own[:, :0]
        # Through the dead time the inputs from before the log still act. A broken line stands in for their effect.
        knots = np.linspace(0, whole, min(whole, _KNOTS) + 1)
        time = np.arange(self.span)
        early = (
            np.array([np.interp(time, knots, hat) for hat in np.eye(len(knots))[:-1]])
            .reshape(-1, len(time))
            .T
        )
        free = np.pad(power_sequence(c[:1], a, len(time))[:, 0], ((whole, 0), (0, 0)))[: len(time)]
        return own, linalg.block_diag(*(np.hstack([free, early])[: len(u)] for u in drives))


@dataclass
class ResponseErrors(Errors):
    """One output's (inputs, frequencies) responses and weights, at angles in radians per sample."""

    forms: Sequence[TransferForm]
    angles: Array
    value: Array
    weight: Array
    held: bool

    def __post_init__(self) -> None:
        weighted = self.weight * self.value
        self.target = np.hstack([weighted.real, weighted.imag]).ravel()
        self.span, self.pace = 3 / self.angles[0], 1 / self.angles[-1]

    def columns(self, j: int, shape: Array) -> tuple[Array, Array]:
        form = self.forms[j]
        if self.held:
            system, delay = form.held(shape)
            terms = (
                frequency_response(*system, self.angles)[:, :, 0] * np.exp(-1j * delay * self.angles)[:, None]
            )
        else:
            s = 1j * self.angles[:, None] / form.pivot
            terms = s ** np.arange(form.zeros + 1) / np.polyval(form.denominator(shape), s)
            terms *= np.exp(-1j * form.dead_time(shape) * self.angles)[:, None]
        terms = terms * self.weight[j][:, None]
        own = np.kron(np.eye(len(self.forms))[:, [j]], np.vstack([terms.real, terms.imag]))
        return own, own[:, :0]


@dataclass(frozen=True)
class ChannelsFit:
    """One output's parameters as `unpacked` takes them, all coefficients of `Errors.solved`, and the residual."""

    errors: Errors
    shapes: list[Array]
    coefficients: Array
    residual: Array

    @property
    def parameters(self) -> Array:
        numerators = np.split(self.coefficients, np.cumsum([form.zeros + 1 for form in self.errors.forms]))
        return np.concatenate([part for pair in zip(self.shapes, numerators, strict=False) for part in pair])

    def factor(self, noise: Array) -> Array:
        """A factor of the parameters' covariance, where the residual is white after the filter `noise`."""
        from scipy.signal import lfilter

        errors, slopes, rest, limits = self.errors, [], [self.errors.fixed], []
        for j, (form, shape, b) in enumerate(unpacked(errors.forms, self.parameters)):
            own, more = errors.columns(j, shape)
            slopes += [
                (errors.columns(j, shape + step)[0] - own) @ b[:, None] / 1e-5
                for step in 1e-5 * np.eye(form.size)
            ]
            slopes, rest = [*slopes, own], [*rest, more]
            delay = [1 / (errors.pace + form.dead_time(shape) / 2)] * (form.delay is None)
            limits += [1 / _WIDEST] * (2 * form.pairs + form.lags) + delay + [0.0] * len(b)
        others = np.hstack(rest)
        span, jacobian = others @ inverse_root(others.T @ others), np.hstack(slopes)
        jacobian -= span @ (span.T @ jacobian)
        coloured = lfilter([1.0], noise, jacobian[::-1], axis=0)
        white = lfilter(noise, [1.0], self.residual)
        variance = white @ white / max(len(white) - jacobian.shape[1] - span.shape[1], 1) + 1e-24
        # The sandwich of least squares under coloured noise, as an information matrix.
        half = jacobian.T @ jacobian @ inverse_root(variance * coloured.T @ coloured)
        return inverse_root(half @ half.T + np.diag(np.square(limits)))


def fit_output(errors: Errors, guesses: Sequence[Sequence[Array]]) -> ChannelsFit:
    """The best fit from a grid of time constants and dead times, and from each input's `guesses` of its shape."""
    forms = errors.forms
    options = [[*own, *_grid(form, errors)] for form, own in zip(forms, guesses, strict=True)]
    parts = [errors.columns(j, shapes[len(shapes) // 2]) for j, shapes in enumerate(options)]
    ranked = [np.arange(len(shapes)) for shapes in options]
    for _, (j, shapes) in product(range(min(len(forms), 2)), enumerate(options)):
        residuals = (
            errors.solved([*parts[:j], errors.columns(j, shape), *parts[j + 1 :]])[2] for shape in shapes
        )
        ranked[j] = np.argsort([residual @ residual for residual in residuals])
        parts[j] = errors.columns(j, shapes[ranked[j][0]])
    starts = [
        [shapes[order[k % len(order)]] for shapes, order in zip(options, ranked, strict=True)]
        for k in range(_STARTS)
    ]
    fits = [refined(errors, start) for start in [*starts, [shapes[0] for shapes in options]]]
    return min(fits, key=lambda fit: float(fit.residual @ fit.residual))


def refined(errors: Errors, shapes: Sequence[Array]) -> ChannelsFit:
    """The nearest least-squares fit."""
    cuts, vector = np.cumsum([len(shape) for shape in shapes])[:-1], np.concatenate(shapes)
    low, high = np.hstack([_limits(form, errors) for form in errors.forms])

    def solved(at: Array) -> tuple[Array, Array, Array]:
        return errors.solved([errors.columns(j, shape) for j, shape in enumerate(np.split(at, cuts))])

    if len(vector):
        start = np.clip(vector, low + 1e-2, high - 1e-2)
        options = {"x_scale": "jac", "ftol": 1e-7, "max_nfev": _EVALUATIONS, "diff_step": 1e-6}
        vector = optimize.least_squares(lambda at: solved(at)[2], start, bounds=(low, high), **options).x
    return ChannelsFit(errors, np.split(vector, cuts), *solved(vector)[1:])


def _limits(form: TransferForm, errors: Errors) -> Array:
    time = [np.log(errors.pace / 100), np.log(100 * errors.span)]
    rows = [time, [np.log(1e-4), np.log(1e3)]] * form.pairs + [time] * form.lags
    return np.reshape(rows + [[0.0, errors.span / 2]] * (form.delay is None), (-1, 2)).T


def _grid(form: TransferForm, errors: Errors) -> list[Array]:
    times = np.linspace(
        np.log(errors.pace), np.log(errors.span / 3), _TIMES if form.pairs or form.lags else 1
    )
    delays = (
        [[]] if form.delay is not None else [[0.0], *np.geomspace([errors.pace], errors.span / 4, _DELAYS)]
    )
    return [
        np.concatenate(
            [
                *([time - k, np.log(0.7)] for k in range(form.pairs)),
                time - form.pairs - np.arange(form.lags),
                delay,
            ]
        )
        for time, delay in product(times, delays)
    ]


def shape_from(form: TransferForm, poles: Array, delay: float) -> Array:
    """The shape that is nearest to these continuous poles, given as the real ones and one of each pair."""
    poles = poles[np.argsort(np.abs(poles))][int(form.integrates) :]
    pairs = [(1 / abs(p), max(abs(p.real) / abs(p), 1e-3)) for p in poles[poles.imag > 0]]
    times = [
        *(1 / np.abs(poles[poles.imag == 0])),
        *(time * k for time, _ in pairs[form.pairs :] for k in (1.3, 0.7)),
    ]
    times, pairs = [*times, *[0.1] * form.size], pairs[: form.pairs]
    while len(pairs) < form.pairs:
        first, second, *times = times
        pairs.append((np.sqrt(first * second), (first + second) / (2 * np.sqrt(first * second))))
    return np.append(np.log(np.r_[np.ravel(pairs), times[: form.lags]]), [delay] * (form.delay is None))
