"""BIC of many structures from one matrix of second moments.

With the long ARX model's residuals standing in for e, every ARMAX structure is a linear regression, and
one Cholesky factor gives the residuals of all regressions on its leading columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...common.records import Array
from ...numerics.lagged import LaggedMoments, usable_rows
from ..lag_limits import affordable_lag
from .residuals import batched, evaluate
from .stages import Regression, moment_columns, regression
from .structure import Structure, invertible

EXACT_VARIANCE = 1e-10
"""In a search, fits that leave less than this share of an output's variance count as exact."""

# Moments are good to about this share of a unit signal's variance, which is added as a ridge.
_RESOLUTION = 1e-12
_WIDEST_WINDOW = 16
_MOST_PARAMETERS = 1500


@dataclass(frozen=True)
class Wanted:
    """The orders that the caller fixed; None where they are to be chosen. `earliest` bounds the delays."""

    ny: int
    na: int | None
    nb: tuple[int, ...] | None
    nc: int | None
    delay: tuple[int, ...] | None
    earliest: tuple[int, ...]

    def smallest(self) -> Structure:
        delay = self.earliest if self.delay is None else self.delay
        return Structure(self.ny, self.na or 0, self.nc or 0, delay if self.nb is None else self.nb, delay)


def bic(loss: Array | float, width: Array | int, rows: int, ny: int) -> Array:
    """rows x loss + parameters x ln rows, with a penalty that grows as the rows run out."""
    spare = np.maximum(rows - np.asarray(width) - ny, 1e-9)
    return np.asarray(rows * np.asarray(loss) + ny * np.asarray(width) * np.log(rows) * rows / spare)


def penalty(s: Structure, rows: int) -> float:
    """All that BIC charges for a structure; the last term settles a tie in favour of fewer states."""
    return float(bic(0, s.width, rows, s.ny) + delay_penalty(s.delay).sum() + 0.1 * s.reach)


def delay_penalty(delay: Array | tuple[int, ...]) -> Array:
    """What BIC charges for each dead time: of many long ones, some will fit a little by chance."""
    return np.asarray(4 * np.log(np.maximum(delay, 1)))


def widest(rows: int, ny: int) -> int:
    """The most regressors that a search gives each output."""
    return min(rows // 3, _MOST_PARAMETERS // ny)


class Screen:
    """Scores structures on the rows that `moments` covers."""

    def __init__(self, moments: LaggedMoments, ny: int) -> None:
        self.moments, self.ny = moments, ny

    def path(self, base: Array, orderings: Array) -> Array:
        """BIC of the columns `base` with the first 0, 1, ... columns of each row of `orderings`."""
        gram, rows, ny = self.moments.gram, self.moments.rows, self.ny
        others, where = np.unique(np.concatenate([orderings.ravel(), np.arange(ny)]), return_inverse=True)
        index = np.column_stack(
            [where[:-ny].reshape(orderings.shape), np.tile(where[-ny:], (len(orderings), 1))]
        )
        ridge = _RESOLUTION * rows
        while True:
            try:
                lower = np.linalg.cholesky(gram[np.ix_(base, base)] + ridge * np.eye(len(base)))
                shared = linalg.solve_triangular(
                    lower, gram[np.ix_(base, others)], lower=True, check_finite=False
                )
                rest = gram[np.ix_(others, others)] - shared.T @ shared
                factors = np.linalg.cholesky(
                    rest[index[:, :, None], index[:, None]] + ridge * np.eye(index.shape[1])
                )
                break
            except np.linalg.LinAlgError:
                ridge *= 100
        parts = factors[:, -ny:].transpose(0, 2, 1)
        squares = np.cumsum((parts[..., None] * parts[..., None, :])[:, ::-1], axis=1)[:, ::-1]
        count = orderings.shape[1] + 1
        # On exact data the ridge leaves a small residual that would favour more coefficients. This floor hides it.
        loss = np.linalg.slogdet(squares[:, :count] / rows + EXACT_VARIANCE * np.eye(ny))[1]
        return bic(loss, len(base) + np.arange(count), rows, ny)

    def loss(self, s: Structure) -> float:
        """ln det of the covariance of the regression's residuals."""
        score = self.path(moment_columns(self.moments, s), np.zeros((1, 0), dtype=int))[0, 0]
        return float(score - bic(0, s.width, self.moments.rows, self.ny)) / self.moments.rows

    def by_output_order(self, s: Structure, highest: int) -> Array:
        """BIC of `s` with na = 0 ... highest."""
        lags = self.moments.column(np.arange(self.ny), np.arange(1, highest + 1)[:, None])
        base = moment_columns(self.moments, replace(s, na=0))
        return self.path(base, lags.reshape(1, -1))[0, :: self.ny]

    def best_window(self, s: Structure, j: int, firsts: Array) -> Structure:
        """`s` with the best run of lags of input `j` that starts at one of `firsts`."""
        longest, channel = self.moments.max_lag, self.ny + j
        base = moment_columns(self.moments, s)[s.channels != channel]
        room = max(widest(self.moments.rows, self.ny) - len(base), 1)
        length = min(max(_WIDEST_WINDOW, s.nb[j] - s.delay[j] + 1), longest + 1, room)
        lags = firsts[:, None] + np.arange(length)
        scores = self.path(base, self.moments.column(channel, np.minimum(lags, longest)))[:, 1:]
        scores += delay_penalty(firsts)[:, None]
        row, column = np.unravel_index(np.where(lags > longest, np.inf, scores).argmin(), scores.shape)
        return with_window(s, j, int(firsts[row]), int(lags[row, column]))

    def with_best_windows(self, s: Structure, wanted: Wanted, spread: int) -> Structure:
        """`s` with each input's lags chosen in turn, and its delay moved by no more than `spread`."""
        if wanted.nb is None:
            for j, delay in enumerate(s.delay):
                low = max(wanted.earliest[j], delay - spread)
                firsts = np.arange(low, min(delay + spread, self.moments.max_lag) + 1)
                s = self.best_window(s, j, firsts if wanted.delay is None else np.array([delay]))
        return s

    def coefficients(self, s: Structure) -> Array:
        """The regression's theta, with C(q) made invertible."""
        columns, gram = moment_columns(self.moments, s), self.moments.gram
        matrix = gram[np.ix_(columns, columns)] + _RESOLUTION * self.moments.rows * np.eye(s.width)
        theta = np.linalg.solve(matrix, gram[columns, : self.ny]).T
        return s.with_moving_average(theta, invertible(s.moving_average(theta)))


def with_window(s: Structure, j: int, first: int, last: int) -> Structure:
    """`s` with input `j` at the lags from `first` to `last`."""
    return replace(s, delay=(*s.delay[:j], first, *s.delay[j + 1 :]), nb=(*s.nb[:j], last, *s.nb[j + 1 :]))


def best_arx(segments: Sequence[Array], wanted: Wanted) -> Structure:
    """The ARX structure that finds the dead times: each input's lags are sought far back."""
    s, channels = replace(wanted.smallest(), nc=0), segments[0].shape[1]
    limit = s.reach + 300 if wanted.nb is None and s.nb else 40
    longest = max(affordable_lag(segments, min(limit, max(600 // channels, 30)), 0.15), s.reach, 1)
    screen = Screen(LaggedMoments(segments, longest), s.ny)
    room = widest(screen.moments.rows, s.ny)
    s = replace(s, na=min(4, longest, room // (2 * channels)))
    for _ in range(4):
        before, s = s, screen.with_best_windows(s, wanted, longest)
        highest = min(longest, 40, max(s.na + (room - s.width) // s.ny, 1))
        s = replace(s, na=int(screen.by_output_order(s, highest).argmin()))
        if s == before:
            break
    return s


def long_arx(segments: Sequence[Array], s: Structure, order: int | None, least: int) -> Regression:
    """Stage 1. Unless it is given, the order is the best by BIC from `least` on.

    Each input has as many lags as the outputs, counted from its delay, and at least those of `s`.
    """
    ny, channels = s.ny, segments[0].shape[1]
    acting = [j for j in range(len(s.nb)) if s.nb[j] >= s.delay[j]]
    offset = max((max(s.delay[j] - 1, 0) for j in acting), default=0)
    highest = order or max(
        min(affordable_lag(segments, offset + max(60, least), 0.3) - offset, 500 // channels + 1), 1
    )
    while not order and highest > 1 and 3 * channels * highest > usable_rows(segments, highest + offset):
        highest -= 1

    def of_order(p: int) -> Structure:
        nb = [max(n, max(s.delay[j], 1) + p - 1) if j in acting else n for j, n in enumerate(s.nb)]
        return Structure(ny, p, 0, tuple(nb), s.delay)

    if order is None:
        moments = LaggedMoments(segments, of_order(highest).reach)
        steps = [moment_columns(moments, of_order(p)) for p in range(min(least, highest), highest + 1)]
        ordering = np.array(list(dict.fromkeys(np.concatenate(steps).tolist())))
        scores = Screen(moments, ny).path(steps[0], ordering[None, len(steps[0]) :])[0]
        order = min(least, highest) + int(scores[[len(step) - len(steps[0]) for step in steps]].argmin())
    return regression(LaggedMoments(segments, of_order(order).reach), of_order(order))


def with_residuals(segments: Sequence[Array], long: Regression) -> list[Array]:
    """Each segment as [y, u, e], where e is the long model's residual, and zero before its first row."""
    s, joined = long.structure, []
    for z in segments:
        e = np.zeros((len(z), s.ny))
        if len(z) > s.reach:
            e[s.reach :] = evaluate(batched([z], s.reach), s, long.theta, np.eye(s.ny)).errors[0][:, 0]
        joined.append(np.hstack([z, e]))
    return joined
