"""A log as the candidates get it: in its own band, without what would mislead them."""

from __future__ import annotations

import numpy as np

from ...common.errors import DataWarning, Sysid2ctrlWarning
from ...common.records import Array
from ...common.text import listed, number
from ...measurements.plant_data import PlantData
from ...models.horizon import longest_horizon
from ...models.model import Model
from ..band import at_log_rate, block_means, decimation, factors, with_row_before
from ..excerpt import excerpt, rows_for_moves
from ..knowledge.bounds import known_bounds
from ..lag_limits import DEFAULT_REGRESSORS
from ..lag_search import most_lags, predictor_memory
from ..process import ProcessFit
from ..process.estimator import is_lively
from ..regularised import RegularisedArx, generous_order
from ..scaled_log import ScaledLog, scaled_log
from .dead_times import as_felt, delayed, long_dead_times
from .entry import Failure, attempt
from .evidence import errors_of, rows_to_skip
from .screening import outputs_predict_each_other

_SEARCHED_ROWS, _SEARCHED_ROWS_OF_A_LOOP, REACH = 20_000, 6000, 300
_MOST_UPSETS = 2
# A load through two lags, with no sensor noise at all, has 55 times the variance five rows ahead that it has one ahead.
_AHEAD, _SMOOTHED, _NEGLIGIBLE = 5, 1000.0, 1e-3
_STRAIGHT, _FEWEST_POINTS, _WIDEST_DEADBAND = 0.01, 15, 0.03


class Prepared:
    """The process model of a log, which also finds its band and whether it starts from rest, and regularised ARX.

    `searched` is `data` itself or, of a very long log, as much as the choice of a structure needs. `means` are its
    means of `factor` samples, scaled, with so many rows of `dead_times` taken out for each input. `longest_lag` is
    the longest dead time that is left.
    """

    def __init__(self, data: PlantData, direct: Array) -> None:
        self.data, self.direct = data, direct
        self.searched = _searched_part(data)
        self.direct_names = [
            name for name, acts in zip(data.signals.driver_names, direct, strict=True) if acts
        ]
        self.means, self.factor = scaled_log(with_row_before(self.searched)), 1
        self.dead_times, self.longest_lag = np.zeros(len(direct), int), 0
        self.process: ProcessFit | None = None
        self.failures: list[Failure] = []
        self._arx: tuple[int, RegularisedArx] | None = None
        if len(direct) and attempt("process", self._rules_out_process) is True:
            self.failures.append(Failure("process", "the outputs help to predict each other", tried=False))
        elif len(direct):
            self._fit_process()

    def _rules_out_process(self) -> bool:
        log = self.means
        if log.ny == 1 or known_bounds(log).says_anything or self.data.input_before is not None:
            return False
        return is_lively(log, lambda: self.arx.model.horizon) and outputs_predict_each_other(self.arx)

    def _fit_process(self) -> None:
        found = attempt("process", ProcessFit, self.searched, None, None, self.direct_names)
        if isinstance(found, Failure):
            self.failures.append(found)
            return
        self.process, before, self.means, self.factor = found, self.means, found.means, found.factor
        # Known dead times are those of the log as it is.
        if not known_bounds(self.means).says_anything:
            attempt("process", self._take_out_dead_times, found)
        self.longest_lag = int((found.longest_lags - self.dead_times).max())
        if self._arx and (self.means.data is not before.data or self.longest_lag + 2 > self.memory):
            self._arx = None

    def _take_out_dead_times(self, process: ProcessFit) -> None:
        if (rows := long_dead_times(process) * ~self.direct).any():
            self.means, self.dead_times = scaled_log(as_felt(self.means.data, rows, self.at_rest)), rows

    @property
    def at_rest(self) -> bool:
        return bool(self.process and self.process.at_rest)

    def horizon(self, *models: Model) -> int:
        """The typical horizon of these models of the `means`, with the dead time that was taken out of every input."""
        own = int(np.median([model.horizon for model in models]))
        if not self.dead_times.any():
            return own
        return max(min(own + int(self.dead_times.min()), longest_horizon(self.means.samples)), own)

    def all_means(self) -> ScaledLog:
        """`means`, of all the log."""
        means = block_means(with_row_before(self.data), self.factor)
        return scaled_log(as_felt(means, self.dead_times, self.at_rest))

    def restored(self, model: Model) -> Model:
        """A model of the `means`, as one of the log."""
        k, rows = self.factor, self.dead_times
        felt = self.data if k == 1 else as_felt(self.data, k * rows, self.at_rest)
        return delayed(at_log_rate(model, felt, k), self.data, rows, k)

    @property
    def memory(self) -> int:
        """The lags that matter for prediction. AIC overlooks a late, gradual effect; the process model does not."""
        return self._memory_and_arx()[0]

    @property
    def arx(self) -> RegularisedArx:
        return self._memory_and_arx()[1]

    def _memory_and_arx(self) -> tuple[int, RegularisedArx]:
        if self._arx is None:
            most = min(most_lags(self.means), DEFAULT_REGRESSORS // len(self.data.signals.names))
            late = min(self.longest_lag + 2, most) if self.process else 0
            memory = max(predictor_memory(self.means, self.direct), late)
            self._arx = memory, RegularisedArx(self.means, generous_order(self.means, memory), self.direct)
        return self._arx


def searched_rows(data: PlantData) -> int:
    """As many rows of a long log as the choice of a structure needs. A single loop has far less to choose."""
    return _SEARCHED_ROWS if len(data.signals.names) > 2 else _SEARCHED_ROWS_OF_A_LOOP


def _searched_part(data: PlantData) -> PlantData:
    if len(data) <= 1.5 * searched_rows(data):
        return data
    log = scaled_log(data)
    k = decimation(log, factors(log))
    rows = min(max(k * searched_rows(data), rows_for_moves(log)), k * _SEARCHED_ROWS)
    if (pieces := excerpt(log.segments, log.ny, rows, k * REACH)) is log.segments:
        return data
    y, u, d = np.split(np.vstack(pieces) * log.scale + log.mean, np.cumsum([log.ny, data.ninputs]), axis=1)
    return data._replace(y=y, u=u, d=d, experiment_starts=np.cumsum([0, *map(len, pieces[:-1])]))


def without_upsets(log: Prepared) -> tuple[Prepared, list[Sysid2ctrlWarning]]:
    """The log less the response to each load that stepped unrecorded in a test of few moves.

    The step joins the inputs for one fit, which gives its size and shape beside the plant's own.
    """
    warnings: list[Sysid2ctrlWarning] = []
    while len(warnings) < _MOST_UPSETS and log.process and log.searched is log.data:
        if (found := log.process.upset()) is None:
            break
        data, (row, response) = log.data, found
        sizes = [
            f"{n!r} by {number(r, 2)}" for n, r in zip(data.output_names, response[-1], strict=True) if r
        ]
        warnings.append(
            DataWarning(
                f"An upset at about sample {row + 1} moved {', '.join(sizes)} with no move of an "
                "input. Its response was fitted and taken out of the log."
            )
        )
        log = Prepared(data._replace(y=data.y - response), log.direct)
    return log, warnings


def with_sensor_noise(log: Prepared) -> tuple[Prepared, list[Sysid2ctrlWarning]]:
    """The log with white noise in place of what smoothing took out, where even its means are too smooth for a sensor.

    Every method would otherwise spend its parameters on the filter, and the regulator would expect a perfect sensor.
    The noise is simulated, from a fixed seed. It has the variance of the errors a few rows ahead or, if a
    historian compressed the log, the size of its deadband.
    """
    model, data = attempt("regularised-arx", lambda: log.arx.model), log.data
    if isinstance(model, Failure):
        return log, []
    errors = errors_of(model, log.means, _AHEAD, rows_to_skip([model], log.means))
    near, far = errors.one_step.var(axis=0), np.minimum(errors.ahead.var(axis=0), 1.0)
    smoothed = (far > _SMOOTHED * near) & (far > _NEGLIGIBLE**2)
    size = smoothed * np.sqrt(log.factor * far) * log.means.output_scale
    if log.process and log.process.is_of_steps:
        size = np.maximum(
            size,
            [_deadband(y[np.isfinite(y)]) * (f > _NEGLIGIBLE**2) for y, f in zip(data.y.T, far, strict=True)],
        )
    if not (smoothed := size > 0).any():
        return log, []
    names = listed(name for name, found in zip(data.output_names, smoothed, strict=True) if found)
    warning = DataWarning(
        f"{names} seems to have been smoothed or interpolated. The model allows for sensor noise of "
        f"{', '.join(number(each, 2) for each in size[smoothed])}, which the log would hide; raw readings are better."
    )
    noise = size * np.random.default_rng(0).standard_normal(data.y.shape)
    return Prepared(data._replace(y=data.y + noise), log.direct), [warning]


def _deadband(y: Array) -> float:
    """The small changes between the points that a historian kept, if `y` is straight lines between them; else 0."""
    slopes = np.diff(y)
    straight = np.abs(np.diff(slopes)) < _STRAIGHT * np.abs(slopes[1:])
    kept = y[1:-1][~straight]
    if straight.mean() < 0.5 or len(kept) < _FEWEST_POINTS:
        return 0.0
    return float(min(np.quantile(np.abs(np.diff(kept)), 0.5), _WIDEST_DEADBAND * np.ptp(y)))
