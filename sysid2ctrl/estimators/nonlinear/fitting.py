"""The prediction-error fit of one structure, with a noise model that reaches from one row to hundreds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from ...common.records import Array
from ...numerics.gauss_newton import Linearised, gauss_newton
from ...numerics.linear import square_root
from .channel import Passage
from .record import OutputRecord, convolved
from .structure import PER_CHANNEL, Structure, Term, channel_changes, coefficients

# Errors below this share of the output's spread count as noise, or a clean log would prove any term.
FLOOR = 0.003
_CLUSTER, _ITERATIONS = 6, 8


def _least_squares(
    errors: Callable[[Array], Array], jacobian: Callable[[Array], Array], start: Array, tolerance: float
) -> Array:
    """`tolerance` is the gain in the sum of squares that is not worth another step."""

    def linearise(at: Array) -> Linearised[Array]:
        columns = jacobian(at)
        return Linearised(columns.T @ columns, -columns.T @ errors(at), lambda step: at + step)

    with np.errstate(all="ignore"):
        return gauss_newton(
            start,
            lambda at: float(np.sum(errors(at) ** 2)),
            linearise,
            tolerance=tolerance,
            iterations=_ITERATIONS,
        ).point


def past_means(x: Array, reach: float) -> tuple[Array, Array]:
    """Columns of the means of the last 1, 1, 2, 4, ... rows of `x`, back to at most `reach` rows; and those widths."""
    edges = np.r_[0, 2 ** np.arange(int(np.log2(reach)) + 1)]
    total = np.r_[np.zeros(edges[-1] + 1), np.cumsum(x)]
    sums = np.column_stack([total[edges[-1] - edge :][: len(x)] for edge in edges])
    return -np.diff(sums, axis=1) / np.diff(edges), np.diff(edges)


@dataclass(frozen=True)
class Whitener:
    """An autoregression on the means of the last 1, 1, 2, 4, ... rows, and the removal of initial transients."""

    record: OutputRecord
    taps: Array
    transients: Array
    scale: float

    @staticmethod
    def of(record: OutputRecord, misfit: Array, weights: Array) -> Whitener:
        """The filter that whitens this misfit plus the floor."""
        columns, count = record.transients, len(misfit)
        x = _bridged(record, misfit)
        x = x - columns @ np.linalg.lstsq(columns, x)[0]
        (past, widths), weights = past_means(x, min(count / 8, 256)), weights * record.known
        past = past * weights[:, None]
        gram = past.T @ past + count * FLOOR**2 * np.diag(1 / widths)
        taps = np.r_[1, -np.repeat(np.linalg.solve(gram, past.T @ (x * weights)) / widths, widths)]
        white = np.column_stack([np.convolve(c, taps)[:count] for c in columns.T]) * record.known[:, None]
        found = Whitener(record, taps, linalg.orth(white, 1e-8), 1.0)
        variance = np.mean(np.square(found(misfit) * weights)[record.known]) + FLOOR**2 * taps @ taps
        return Whitener(record, taps, found.transients, float(np.sqrt(variance)))

    def __call__(self, misfit: Array) -> Array:
        """The errors of each misfit, along the last axis."""
        x, count = _bridged(self.record, misfit), misfit.shape[-1]
        e = np.convolve(x, self.taps)[:count] if x.ndim == 1 else convolved(self.taps, x)
        e = e * (self.record.known / self.scale)
        return np.asarray(e - e @ self.transients @ self.transients.T)


def _bridged(record: OutputRecord, x: Array) -> Array:
    if record.known.all():
        return x
    rows, known = np.arange(x.shape[-1]), np.flatnonzero(record.known)
    return np.reshape([np.interp(rows, known, each[known]) for each in np.atleast_2d(x)], x.shape)


@dataclass(frozen=True)
class Estimate:
    """A structure with values for its parameters. The channels' prior is centred on `centre`."""

    structure: Structure
    theta: Array
    centre: Array
    whitener: Whitener

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        s, horizon = self.structure, self.structure.record.horizon
        spread = np.r_[
            np.tile([30.0, 3.0, 2.0, 0.1 * horizon, horizon, 1.0], s.count), *(t.prior for t in s.terms)
        ]
        mean, zeros = (
            np.pad(self.centre, (0, s.size - len(self.centre))),
            slice(3, len(self.centre), PER_CHANNEL),
        )
        # A zero and a dead time can stand in for each other, so a zero is held near 0 unless the linear model has one.
        spread[zeros] += np.abs(mean[zeros])
        mean[zeros] = 0.0
        return mean, spread

    def errors(self, theta: Array) -> Array:
        """The whitened errors, then the departures from the prior, all of unit variance."""
        s, (mean, spread) = self.structure, self._prior
        e = self.whitener(s.misfit(theta)) * s.output_slope(theta, s.record.before)
        return np.concatenate([e, (theta - mean) / spread])

    def changes(self, theta: Array, terms: Sequence[Term], channels: bool = False) -> Array:
        """The derivatives of the whitened errors, in the rows of `Structure.changes`."""
        s = self.structure
        found, row = self.whitener(s.changes(theta, terms, channels)), PER_CHANNEL * s.count * channels
        for term in terms:
            if term.kind == "output":
                found[row : row + len(term.prior)] += s.shapes(term) * self.whitener(s.misfit(theta))
            row += len(term.prior)
        found *= s.output_slope(theta, s.record.before)
        return found

    def _jacobian(self, theta: Array) -> Array:
        return np.hstack([self.changes(theta, self.structure.terms, True), np.diag(1 / self._prior[1])]).T

    @cached_property
    def jacobian(self) -> Array:
        """Of `errors`."""
        return self._jacobian(self.theta)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span `jacobian`."""
        return np.asarray(linalg.qr(self.jacobian, mode="economic", check_finite=False)[0])

    @cached_property
    def deviance(self) -> float:
        """-2 log posterior density, less a constant."""
        known = self.structure.record.known
        prior = self.errors(self.theta)[len(known) :]
        return float(2 * known.sum() * np.log(self.whitener.scale) + prior @ prior)

    @cached_property
    def plain_covariance(self) -> Array:
        """The parameters' covariance if the errors are white and of one size throughout."""
        return np.asarray(np.linalg.inv(self.jacobian.T @ self.jacobian))

    @cached_property
    def covariance(self) -> Array:
        """The larger of the usual and the sandwich estimate, in every direction.

        The sandwich takes the errors' size from the rows that inform a parameter. A term that explains only part
        of one upset therefore stays in doubt, however quiet the rest of the log is.
        """
        count = len(self.structure.record.known)
        root = np.linalg.inv(np.linalg.qr(self.jacobian, mode="r"))
        scores = (self.jacobian[:count] @ root) * self.errors(self.theta)[:count, None]
        scores = np.add.reduceat(scores, np.arange(0, count, _CLUSTER))
        values, vectors = np.linalg.eigh(scores.T @ scores)
        factor = root @ vectors * np.sqrt(np.maximum(values, 1.0))
        return np.asarray(factor @ factor.T)

    @cached_property
    def energy(self) -> float:
        """The sum of squares of the drivers' whitened effect, in the units of `errors`."""
        s = self.structure
        return float(
            np.sum(self.whitener(np.sum([s.response(self.theta, j) for j in range(s.count)], axis=0)) ** 2)
        )

    def samples(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Plausible parameters, in opposite pairs.

        The log may say only that a lag is short, which no normal distribution of its logarithm expresses. A step
        that fits far worse than the covariance implies is therefore shortened.
        """
        steps = rng.standard_normal((count // 2, len(self.theta))) @ square_root(self.covariance).T
        here, found = self.errors(self.theta), []
        for step in np.vstack([steps, -steps]):
            allowed = 3 * np.sum((self.jacobian @ step) ** 2)
            trials = (self.theta + share * step for share in 0.7 ** np.arange(8))
            found.append(
                next((t for t in trials if np.sum((self.errors(t) - here) ** 2) < allowed), self.theta)
            )
        return found

    def with_terms(self, terms: Iterable[Term], remainders: Array | None = None) -> Estimate:
        """The same values in another structure; a new term starts at 0."""
        old = self.structure
        new = Structure(old.record, tuple(terms), old.remainders if remainders is None else remainders)
        parts = (self.theta[old.places[t]] if t in old.places else np.zeros(len(t.prior)) for t in new.terms)
        return Estimate(new, np.r_[self.theta[: len(self.centre)], *parts], self.centre, self.whitener)

    def at(self, theta: Array) -> Estimate:
        """These values, with the noise model that goes with them."""
        s = self.structure
        weights = s.output_slope(theta, s.record.before)
        return Estimate(s, theta, self.centre, Whitener.of(s.record, s.misfit(theta), weights))

    def fitted(self) -> Estimate:
        """Parameters and noise model fitted in turn."""
        found = self
        for _ in range(4):
            last, found = found, found.at(_least_squares(found.errors, found._jacobian, found.theta, 1.0))
            if found.whitener.scale > 0.97 * last.whitener.scale:
                break
        return found


def _nearest_channel(record: OutputRecord, j: int) -> tuple[Array, Array]:
    """The parameters of the channel whose step response is near the linear model's, and what that leaves."""
    target, horizon = record.steps[:, j], record.horizon
    early = target[: int(max(8 * horizon, 30))]

    @lru_cache(1)
    def stepped(values: tuple[float, ...], count: int) -> tuple[Array, Passage]:
        gain, lag, ratio, zero, delay = coefficients(np.array(values), record, j)
        path = Passage(np.minimum(np.arange(count + 1.0), 1), lag, ratio, zero, delay)
        return gain * path.response[1:], path

    def errors(values: Array) -> Array:
        response = stepped(tuple(values), len(early))[0]
        return np.concatenate([(response - early) / abs(peak), (values - start) / spread])

    def jacobian(values: Array) -> Array:
        path = stepped(tuple(values), len(early))[1]
        changes = channel_changes(values, record, j, path, path.coefficient_drives())
        return np.concatenate([changes.T[1:] / abs(peak), np.diag(1 / spread)])

    peak = early[np.abs(early).argmax()]
    begun, risen = ((np.abs(early) >= share * abs(peak)).argmax() for share in (0.1, 0.63))
    start = np.array(
        [peak, np.log(max(risen - begun, 0.5) if peak else horizon), np.log(0.1), 0, 0.7 * begun + 1.1]
    )
    spread = 50 * np.array([1e3 * abs(peak), 3, 1, 0.01 * horizon, horizon])
    found = _least_squares(errors, jacobian, start, 1e-3) if abs(peak) > 1e-9 else start
    if abs(peak) > 1e-9 and np.mean(errors(found)[: len(early)] ** 2) > 0.05**2:
        spread[3] *= 1e3
        # A response that rises and falls back is reached from two equal lags and a zero that outweighs the gain.
        lag, gain = max(np.abs(early).argmax() - begun, 0.5), early[-1] + 0.02 * peak
        passing = np.array(
            [gain, np.log(2 * lag), np.log(0.25), np.e * lag * peak / (gain or peak), start[4]]
        )
        others = (_least_squares(errors, jacobian, each, 1e-3) for each in (start, passing))
        found = min(found, *others, key=lambda at: np.sum(errors(at) ** 2))
    return np.r_[found, 1.0], np.diff(target - stepped(tuple(found), len(target))[0], prepend=0.0)


def linear_estimate(record: OutputRecord) -> Estimate:
    """The linear model itself: the channels nearest to its step responses, and all of what they leave."""
    channels, remainders = map(
        np.array, zip(*(_nearest_channel(record, j) for j in range(record.steps.shape[1])), strict=True)
    )
    structure, theta = Structure(record, (), remainders.T), channels.ravel()
    whitener = Whitener.of(record, structure.misfit(theta), np.ones(len(record.y)))
    return Estimate(structure, theta, (channels * [1, 1, 1, 1, 1, 0]).ravel(), whitener)
