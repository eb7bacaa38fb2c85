"""Regularised ARX: a long model whose coefficients a decaying prior holds in check, for short logs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.errors import DataError
from ..common.options import MAX_ORDER, whole_number
from ..common.records import Array, Record
from ..measurements.plant_data import PlantData
from ..models.model import Model
from ..models.polynomials import Polynomials, coefficient_positions
from ..models.uncertainty import projection
from ..numerics.delay import LONG
from ..numerics.kernel_regression import KernelFit, KernelRegression
from ..numerics.lagged import NOISE_FLOOR, LaggedMoments, usable_rows
from ..numerics.linear import square_root
from ..numerics.threads import single_threaded
from .assembly import assemble_polynomials
from .lag_search import most_lags, predictor_memory, short_log_warnings
from .priors import delay_cost
from .scaled_log import Feedthrough, ScaledLog, scaled_log

_ROWS_PER_LAG, _FEWEST_LAGS = 12, 20
_CLEAR_EFFECT = 3.5


class RegularisedDetails(Record):
    """What the marginal likelihood chose. Arrays have a row for each output.

    Attributes
    ----------
    order
        The longest lag.
    first_lags
        The first lag of each input.
    effective_parameters
        The degrees of freedom that the prior left to each output's equation.
    """

    order: int
    first_lags: Array
    effective_parameters: Array

    def summary(self) -> str:
        """How much of the model the prior left free."""
        return f"Lags up to {self.order}, worth {self.effective_parameters.sum():.0f} free coefficients."


@dataclass(frozen=True)
class Equation:
    """One output's regression: the first lag of each channel, the moments' columns, and the fit."""

    first_lags: Array
    columns: Array
    fit: KernelFit


class RegularisedArx:
    """The regularised equations of all outputs of a log."""

    def __init__(self, log: ScaledLog, order: int, direct: Array, like: RegularisedArx | None = None) -> None:
        """With `like`, its delays and priors are kept and only the coefficients are fitted."""
        self.log, self.order, self.direct = log, order, direct
        self.moments = LaggedMoments(log.segments, order)
        gram = self.moments.gram
        self._means = gram[-1, :-1] / self.moments.rows
        self._centred = gram[:-1, :-1] - np.outer(gram[-1, :-1], self._means)
        self.equations: list[Equation] = [
            self._search(i)
            if like is None
            else self._fit(i, like.equations[i].first_lags, like.equations[i].fit.shape, 0)
            for i in range(log.ny)
        ]

    def _fit(self, output: int, first_lags: Array, shape: Array, iterations: int) -> Equation:
        """A channel whose first lag is beyond the order is left out.

        The lags that a long dead time adds to the order are of no use to the outputs, and would each be a state.
        """
        used, ny = first_lags <= self.order, self.log.ny
        last_lags, dead_time = np.full(len(used), self.order), first_lags[ny:].min(initial=self.order + 1)
        if LONG < dead_time <= self.order:
            last_lags[:ny] = min(max(self.order - dead_time, _FEWEST_LAGS), self.order)
        columns = np.concatenate(
            [self.moments.column(j, np.arange(f, last_lags[j] + 1)) for j, f in enumerate(first_lags)]
        )
        c = self._centred
        regression = KernelRegression(
            c[np.ix_(columns, columns)],
            c[columns, output],
            c[output, output],
            self.moments.rows,
            (last_lags + 1 - first_lags)[used],
        )
        return Equation(first_lags, columns, regression.fit(shape[:, used], iterations))

    def _search(self, output: int) -> Equation:
        """Tune the prior, then start each input's at its first clear effect if the evidence prefers that."""
        ny, k = self.log.ny, self.moments.channels
        first_lags = np.concatenate([np.ones(ny, dtype=int), np.where(self.direct, 0, 1)])
        slope = self._centred[output, k + output] / max(self._centred[k + output, k + output], 1e-300)
        size = -0.5 * np.log(max(1 - slope**2, 1e-4))
        shape = np.array([np.full(k, size - 2), np.full(k, np.log(self.order / 4)), np.full(k, 0.5)])
        shape[:, output] = size, np.log(max(self.order / 10, 1)), 0.0
        best = self._fit(output, first_lags, shape, 40)
        clear = np.abs(best.fit.coefficients) > _CLEAR_EFFECT * self._noise(output, best) * np.linalg.norm(
            best.fit.root, axis=1
        )
        lags, channels = np.divmod(best.columns[clear], k)
        delayed = first_lags.copy()
        for j in np.intersect1d(channels, np.arange(ny, k)):
            delayed[j] = max(first_lags[j], lags[channels == j].min() - 1)
        if (moved := delayed > first_lags).any():
            shape = best.fit.shape.copy()
            shape[0] -= (delayed - first_lags) * np.exp(-shape[1]) / 2
            shape[1, moved] = np.minimum(shape[1, moved], np.log(5))
            trial = self._fit(output, delayed, shape, 25)
            if trial.fit.criterion + delay_cost(delayed - first_lags).sum() < best.fit.criterion:
                return trial
        return best

    def _noise(self, output: int, equation: Equation) -> float:
        row = self._row(output, equation)
        return float(np.sqrt(np.maximum(row @ self._centred @ row, 0.0) / self.moments.rows))

    def _row(self, output: int, equation: Equation) -> Array:
        row = np.zeros(len(self._means))
        row[output], row[equation.columns] = 1.0, -equation.fit.coefficients
        return row

    @property
    def rows(self) -> Array:
        """The errors as combinations of [z[t], z[t-1], ...], a row for each output."""
        return np.array([self._row(i, equation) for i, equation in enumerate(self.equations)])

    def evidence_for(self, channels: Array, without: Array) -> Array:
        """Twice the log Bayes factor for each of `channels`, with those marked in `without` already left out."""

        def criterion(gone: Array) -> float:
            return sum(
                self._fit(i, np.where(gone, self.order + 1, each.first_lags), each.fit.shape, 0).fit.criterion
                for i, each in enumerate(self.equations)
            )

        left_out = [criterion(without | (np.arange(len(without)) == j)) for j in channels]
        return np.subtract(left_out, criterion(without))

    @cached_property
    def model(self) -> Model:
        """The equations as a model, whose uncertainty is the posterior."""
        ny, rows, count = self.log.ny, self.rows, self.moments.rows
        by_lag = rows.reshape(ny, self.order + 1, -1).transpose(1, 0, 2)
        polynomials = Polynomials(A=by_lag[:, :, :ny], B=0.0 - by_lag[:, :, ny:], C=np.eye(ny)[None])
        effective = np.array([equation.fit.effective_parameters for equation in self.equations])
        freedom = np.maximum(count - effective - 1, 1)
        half = (
            self.moments.factor([self.moments.constant, *range(self.moments.constant)])[1:, 1:]
            @ rows.T
            / np.sqrt(freedom)
        )
        covariance = half.T @ half + NOISE_FLOOR**2 * np.eye(ny)
        places = coefficient_positions(polynomials)
        positions = np.concatenate([places.A, places.B], axis=2).transpose(1, 0, 2).reshape(ny, -1)
        return assemble_polynomials(
            self.log,
            polynomials,
            covariance,
            free=np.concatenate(
                [positions[i, equation.columns] for i, equation in enumerate(self.equations)]
            ),
            factor=self._factor(covariance),
            samples=int(freedom.min()),
            method="regularised-arx",
            description=f"regularised ARX of order {self.order}",
            warnings=short_log_warnings(self.log),
            intercept=rows @ self._means,
            effective_parameters=float(effective.sum()),
            details=RegularisedDetails(
                order=self.order,
                first_lags=np.array([equation.first_lags[ny:] for equation in self.equations]),
                effective_parameters=effective,
            ),
        )

    def _factor(self, covariance: Array) -> Array:
        """Each equation's posterior, correlated with the others' as their noises are."""
        k, ny, size = self.moments.channels, self.log.ny, len(self._means)
        source = projection(ny * size).reshape(ny, size, -1)
        mixed = np.tensordot(square_root(covariance), source, axes=1)
        parts = []
        for equation, shared in zip(self.equations, mixed, strict=True):
            signs = np.where(equation.columns % k < ny, -1.0, 1.0)
            parts.append(signs[:, None] * equation.fit.root @ shared[equation.columns])
        return np.vstack(parts)


def generous_order(log: ScaledLog, memory: int) -> int:
    """An order well beyond the lags that least squares can afford, since the prior pays for them."""
    wanted = min(max(int(1.5 * memory) + 10, _FEWEST_LAGS), max(400 // (log.ny + log.nu), memory + 4))
    return max(log.longest_lag(_ROWS_PER_LAG, wanted), min(memory, most_lags(log)))


@single_threaded
def fit_regularised_arx(
    data: PlantData, *, order: int | None = None, feedthrough: Feedthrough = False
) -> Model:
    """Fit A(q) y = B(q) u + e with a prior that its coefficients are smooth and die away with the lag.

    The prior's size, decay, smoothness and dead time are tuned for each channel by marginal likelihood, so no
    order has to be right. Consistent in closed loop.

    Parameters
    ----------
    data
        The log.
    order
        The longest lag; by default well beyond the one that AIC picks.
    feedthrough
        Whether inputs act within the sample, or the names of those that do.
    """
    log = scaled_log(data)
    direct = log.direct_inputs(feedthrough)
    if order is None:
        order = generous_order(log, predictor_memory(log, direct))
    elif (rows := usable_rows(log.segments, whole_number("order", order, 1, MAX_ORDER))) < 10:
        raise DataError(
            f"Order {order} leaves {rows} usable rows of this log, and at least 10 are needed. Lower it."
        )
    return RegularisedArx(log, int(order), direct).model
