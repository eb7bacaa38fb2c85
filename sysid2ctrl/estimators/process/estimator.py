"""`fit_process`: from a log to a model with a low-order transfer function for each channel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...common.errors import DataError, Sysid2ctrlWarning, announce, quiet
from ...common.options import MAX_ORDER, MAX_STATES, whole_number
from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import counted
from ...measurements.plant_data import PlantData, require_data
from ...measurements.quality.held import update_periods
from ...models.model import Model
from ...models.prediction import simulate
from ...numerics.threads import single_threaded
from ..band import band_note, block_means, decimation, factors, with_noise_floor, with_row_before
from ..excerpt import excerpt, rows_for_moves
from ..priors import SHORT_LOG
from ..scaled_log import Feedthrough, ScaledLog, scaled_log
from .batches import Batch, stacked
from .cautions import beyond_limit
from .finishing import HELD_SAMPLES, finished
from .fitting import Fit, Problem
from .known import search_of
from .outputs import Limits, OutputFit
from .rates import HIGHEST_ORDER, in_finer_time
from .realisation import EXACT_DELAY
from .rest import FEW_MOVES, ONE_MOVE, contradicts_rest, move_counts
from .scan import first_correlated
from .search import Search
from .upsets import upset_row

_LONGEST_DEFAULT_DELAY = 400
_SEARCH_SAMPLES, _RETRIED = 2000, 4
_SEARCH_WORK = 90_000  # samples times channels squared
_REACH = 150
_SMALL_PLANT = 9
_EARLY = 5
_USUAL, _QUICKEST = 1 / 14, 0.2  # in radians for each mean
_FEWEST_FOR_AN_UPSET = 60
# In -2 log likelihood, beyond what its channel costs; and as a share of the output's range.
_UPSET_COST, _LARGE_UPSET = 15.0, 0.08


@single_threaded
def fit_process(
    data: PlantData,
    *,
    order: int | None = None,
    max_delay: int | None = None,
    feedthrough: Feedthrough = False,
) -> Model:
    """Fit a gain, time constants and a dead time to each channel, with a noise model for each output.

        y_i = sum over j of G_ij(s) u_j + C_i(q) / D_i(q) e_i,    cov(e) full

    Each G_ij is zero, a gain, a first or second order lag (real or oscillatory, with or without a zero) or an
    integrator, with its own dead time, for inputs that are held between samples. Forms, dead times and noise
    orders are chosen by penalised likelihood. The fit minimises the prediction error, so a log taken under
    feedback may be used. A step test is taken to start from rest, unless the log speaks against that; then the
    initial state of each unbroken stretch is estimated. An oversampled log is searched on means of several
    samples, and the model is for the log's own sample time.

    Parameters
    ----------
    data
        A log with at least one input or measured disturbance.
    order
        1 or 2 gives every channel that has an effect that many poles. By default each has its own order.
    max_delay
        The longest dead time to try, in samples. By default a third of the longest stretch, up to 400 or, in
        an oversampled log, as many means.
    feedthrough
        Whether inputs may act within the sample: True, False, or the names of those that may. Never allow it
        for an input that a controller sets from the same sample's outputs.

    Returns
    -------
    Model
        Its `details` list each channel's constants with their standard errors.
    """
    order = None if order is None else whole_number("order", order, 1, 2)
    with quiet():
        model = ProcessFit(data, order, max_delay, feedthrough).model
    return model._replace(warnings=announce(model.warnings))


class ProcessFit:
    """The structure of each output, searched on `means`: those of `factor` samples of the log.

    The means of a very quiet test of few moves have noise added; see `with_noise_floor`.
    """

    def __init__(
        self, data: PlantData, order: int | None, max_delay: int | None, feedthrough: Feedthrough
    ) -> None:
        self._data, self._order, self._log = data, order, _checked_log(data)
        self._limits = _limits(self._log, max_delay, feedthrough)
        allowed = factors(self._log)
        self._search_at(_first_factor(self._log, allowed), max_delay)
        if (slower := self._slower_factor(allowed)) > self.factor:
            self._search_at(slower, max_delay)

    def _slower_factor(self, allowed: list[int]) -> int:
        """Longer means, where the lags that were found are slow enough for them and there is a need.

        That is a long dead time, or noise that hid how slow the plant is in a log too long for sums of lags. No other
        method could then see its response.
        """
        speeds = [channel.speed for search in self._searches for channel in search.best.model.channels]
        speed, delay = max(speeds, default=0.0) / self.factor, self.factor * self.longest_lags.max()
        allowed = [k for k in allowed if k <= self.factor or k * speed <= _QUICKEST]
        found = next((k for k in allowed if delay <= EXACT_DELAY * k), allowed[-1])
        if self.factor == 1 and speed and not self.at_rest and self._log.samples > SHORT_LOG:
            return max([found, *(k for k in allowed if k * speed <= _USUAL)])
        return found

    def _search_at(self, factor: int, max_delay: int | None) -> None:
        self.factor, self.means, limits = factor, self._log, self._limits
        if factor > 1:
            self.means = scaled_log(block_means(self._log.data, factor))
            limits = replace(
                _limits(self.means, None, False), shortest=limits.shortest, noise_order=HIGHEST_ORDER
            )
            limits = limits if max_delay is None else replace(limits, longest=-(-max_delay // factor))
            longest = limits.longest * factor if max_delay is None else max_delay
            self._limits = replace(self._limits, longest=longest, factor=factor)
        known = self._data.input_before is not None
        self.moves, self._bare_means = float(move_counts(self.means).min()), self.means
        if self.moves < FEW_MOVES:
            self.means = with_noise_floor(self.means)
        self.at_rest = known or self.moves < FEW_MOVES
        self._searches = self._searched(limits)
        if (
            self.at_rest
            and not known
            and any(contradicts_rest(s.best, self.means, self._log) for s in self._searches)
        ):
            self.at_rest = False
            self._searches = self._searched(limits)

    def _held(self, log: ScaledLog, samples: int = HELD_SAMPLES) -> list[Batch]:
        """All of a log that starts from rest, or as much of another as a fit needs."""
        reach = _REACH * (self.factor if log.data.dt == self._data.dt else 1)
        segments = log.segments if self.at_rest else excerpt(log.segments, log.ny, samples, reach)
        # After a single step from rest, a slope would be a second response to it.
        return stacked(segments, self.at_rest, self.moves >= ONE_MOVE)

    def _searched(self, limits: Limits) -> list[Search]:
        log, searches = self.means, []
        only_steps = self.at_rest and move_counts(log).max() < FEW_MOVES
        batches, part = self._held(log), self._held(log, _search_samples(log))
        for output, name in enumerate(log.data.output_names):
            report_progress(f"Searching dead times and lags for {name}")
            whole = Problem(batches, output, log.ny, limits)
            problem = replace(whole, batches=part)
            if partial := problem.samples < whole.samples:
                longest = min(limits.longest, int(part[0].lengths[0]) // 2)
                problem = replace(problem, limits=replace(limits, longest=longest))
            # From white noise, or a noise model would take a step response for its own before any channel could.
            search = search_of(log, problem, self._order, OutputFit() if only_steps else None)
            search.run()
            if partial:
                close = [model for _, model in search.alternatives()[:_RETRIED]]
                search = search_of(log, whole, self._order, search.best.model)
                search.extend(close if _is_affordable(search) else [])
            searches.append(search)
        return searches

    @cached_property
    def _warnings(self) -> list[Sysid2ctrlWarning]:
        named = zip(self._searches, self._data.output_names, strict=True)
        drivers = self._data.signals.driver_names
        return [w for search, name in named for w in beyond_limit(search, name, drivers, self.factor)]

    def _finished(self, log: ScaledLog, searches: list[Search]) -> Model:
        problem, starts = searches[0].problem, [search.best.model for search in searches]
        return finished(
            log, problem.batches, problem.limits, starts, [s.alternatives() for s in searches], self._warnings
        )

    @cached_property
    def model_of_means(self) -> Model:
        """The model at the rate at which it was searched."""
        return self._finished(self.means, self._searches)

    @cached_property
    def _final(self) -> list[Search]:
        """The searches, carried on at the log's own rate, where dead times and fast lags show more sharply."""
        if self.means is self._log:
            return self._searches
        log, batches, found = self._log, self._held(self._log), []
        for output, coarse in enumerate(self._searches):
            bare = replace(coarse.problem, batches=self._held(self._bare_means))
            variance = Fit(bare, coarse.best.model, coarse.best.skip).variance
            variance *= (self._bare_means.scale[output] / log.scale[output]) ** 2
            start = in_finer_time(coarse.best.model, variance, self.factor)
            found.append(
                search := search_of(log, Problem(batches, output, log.ny, self._limits), self._order, start)
            )
            if _is_affordable(search):
                search.revisit_forms()
        return found

    @cached_property
    def model(self) -> Model:
        """The model at the log's own rate."""
        model = self.model_of_means if self.means is self._log else self._finished(self._log, self._final)
        notes = (*self._data.notes, *band_note(self._data, self.factor))
        return model._replace(notes=notes, log=self._data.statistics, _diagnostics=self._data)

    def refit(self, data: PlantData) -> Model:
        """The same structure, fitted to another log of the plant or to a part of this one."""
        return self._refitted(_checked_log(data), self._final, self._log, np.zeros(self._log.nu))

    def refit_means(self, data: PlantData, sooner: Array) -> Model:
        """`refit`, for means of `factor` samples in which each input acts so many rows `sooner`."""
        return self._refitted(_checked_log(data), self._searches, self.means, sooner)

    def model_of(self, means: ScaledLog, sooner: Array) -> Model:
        """`model_of_means`, for the same `means` but that each input acts so many rows `sooner`."""
        if not sooner.any():
            return self.model_of_means
        starts = [search.best.model.sooner(sooner) for search in self._searches]
        others = [[(excess, m.sooner(sooner)) for excess, m in s.alternatives()] for s in self._searches]
        limits = self._searches[0].problem.limits
        return finished(means, self._held(means), limits, starts, others, self._warnings)

    def _refitted(self, log: ScaledLog, searches: list[Search], before: ScaledLog, sooner: Array) -> Model:
        starts = [
            search.best.model.sooner(sooner)._replace(
                least_variance=search.best.model.least_variance * ratio**2
            )
            for search, ratio in zip(searches, before.output_scale / log.output_scale, strict=True)
        ]
        batches = self._held(log)
        if batches[0].first_row(max(model.lag for model in starts)) + 10 > batches[0].lengths[0]:
            raise DataError("The log's longest stretch is too short for the model's dead times.")
        return finished(log, batches, searches[0].problem.limits, starts, [[]] * log.ny)

    @property
    def inputs_used(self) -> Array:
        """For each input, whether some output has a channel from it."""
        sources = [channel.source for search in self._searches for channel in search.best.model.channels]
        return np.isin(np.arange(self.means.nu), sources)

    @property
    def longest_lags(self) -> Array:
        """For each input, the longest dead time of its channels, in means; 0 if it has none."""
        channels = [channel for search in self._searches for channel in search.best.model.channels]
        return np.array(
            [max((c.lag for c in channels if c.source == j), default=0) for j in range(self.means.nu)]
        )

    def earliest_effects(self, least: int) -> Array:
        """For each input, the first lag at which it may act on any output; 0 if that is below `least`.

        It is the least of all plausible structures, and less where their errors show an effect that they lack.
        """
        models = [m for s in self._searches for m in (s.best.model, *(m for _, m in s.alternatives()))]
        found = self.longest_lags
        for channel in (channel for model in models for channel in model.channels):
            found[channel.source] = min(found[channel.source], channel.lag)
        for j in np.flatnonzero(found >= least).tolist():
            found[j] = min(first_correlated(search.best, j, found[j]) for search in self._searches)
        return np.where(found >= least, found, 0)

    @property
    def is_of_steps(self) -> bool:
        """Whether the log has few moves, or moves so far apart that the plant settles after each."""
        return _is_of_steps(self.means, self.moves, lambda: self.model_of_means.horizon)

    @property
    def _criterion(self) -> float:
        """For each row, since another dead time leaves other rows."""
        return sum(search.best.criterion / search.best.samples for search in self._searches)

    def upset(self) -> tuple[int, Array] | None:
        """The row of an unrecorded step of a load in an unbroken test of few moves, and its effect on the outputs."""
        data = self._data
        if (
            self.moves >= FEW_MOVES
            or len(data.segments) > 1
            or len(self.means.segments[0]) < _FEWEST_FOR_AN_UPSET
        ):
            return None
        if not (rows := [row for s in self._searches if (row := upset_row(s.best, self.means)) is not None]):
            return None
        # A little early, since the fit can delay it but not advance it.
        row = data.segments[0].start + self.factor * max(min(rows) - _EARLY, 1)
        load = (np.arange(len(data)) >= row)[:, None] * 1.0
        wider = PlantData(
            data.y, data.u, np.hstack([data.d, load]), dt=data.dt, input_before=data.input_before
        )
        fit = ProcessFit(wider, None, None, False)
        if fit.factor != self.factor or (self._criterion - fit._criterion) * self.means.samples < _UPSET_COST:
            return None
        effect = simulate(fit.model.system, load * np.eye(fit.means.nu)[-1])
        if not (np.abs(effect).max(axis=0) > _LARGE_UPSET * np.ptp(data.y[data.segments[0]], axis=0)).any():
            return None
        return int(np.abs(effect).any(axis=1).argmax()), effect


def is_lively(log: ScaledLog, horizon: Callable[[], int]) -> bool:
    """Whether the log is neither oversampled nor of steps, so that it is fitted just as it is."""
    return _first_factor(log, factors(log)) == 1 and not _is_of_steps(log, move_counts(log).min(), horizon)


def _is_of_steps(log: ScaledLog, moves: float, horizon: Callable[[], int]) -> bool:
    return bool(moves < FEW_MOVES or 3 * moves * horizon() < log.samples)


def _first_factor(log: ScaledLog, allowed: list[int]) -> int:
    # An analyser that holds its reading must give a fresh one for each mean.
    fresh = next((k for k in allowed if k >= update_periods(log.data).max()), 1)
    return max(decimation(log, allowed), fresh)


def _checked_log(data: PlantData) -> ScaledLog:
    log = scaled_log(with_row_before(require_data(data)))
    if log.nu == 0:
        raise DataError("A process model needs an input, and this log has only outputs. Use fit_arma for it.")
    if (longest := max(map(len, log.segments))) < 12:
        raise DataError(
            f"The log's longest unbroken stretch has {counted(longest, 'sample')}, and a process model needs 12 or "
            "more. Fill the short gaps, or log longer runs."
        )
    return log


def _limits(log: ScaledLog, max_delay: int | None, feedthrough: Feedthrough) -> Limits:
    stretch = max(map(len, log.segments))
    longest = min(stretch // 3, _LONGEST_DEFAULT_DELAY, MAX_STATES // log.nu - 3 * log.ny)
    if max_delay is not None:
        longest = whole_number("max_delay, in samples,", max_delay, 0, MAX_ORDER)
        if longest > stretch - 10:
            raise DataError(
                f"max_delay is {longest} samples, but the log's longest unbroken stretch has only {stretch}. Give "
                f"at most {stretch - 10}; it counts samples, not seconds."
            )
    shortest = tuple(-int(direct) for direct in log.direct_inputs(feedthrough))
    return Limits(shortest, max(longest, 0), 0.25 / max(stretch, 250))


def _is_affordable(search: Search) -> bool:
    """Whether further structures can be tried on all of the search's samples."""
    return search.problem.samples * len(search.best.model.channels) ** 2 <= _SEARCH_WORK


def _search_samples(log: ScaledLog) -> int:
    """As many as the time allows, and enough to see the slowest input swing a few dozen times."""
    rows = _SEARCH_SAMPLES * (2 if log.ny * log.nu <= _SMALL_PLANT else 1)
    return min(max(rows, rows_for_moves(log)), HELD_SAMPLES)
