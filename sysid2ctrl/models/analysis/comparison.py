"""How well a model predicts a log, at each horizon, with the traces to plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...common.errors import DataError
from ...common.records import Array, Record
from ...common.text import counted, listed, percent
from ...measurements.plant_data import PlantData, require_data
from ...numerics.linear import spectral_radius
from ...numerics.recursion import respond
from ..core import ModelCore
from ..prediction import free_run, innovations, predict_from, simulate
from ..system import predictor_form

TRACE_POINTS = 1500
"""The most samples that a result keeps of any one trace."""


class Fit(Record):
    """100 (1 - |y - prediction| / |y - mean|) for each output.

    Attributes
    ----------
    percent
        One value for each output; NaN for the free run of an unstable model, which diverges.
    horizon
        The number of steps ahead, or None for a free run.
    seen
        Whether the model was fitted to these samples; None where that is not known.
    """

    percent: Array
    horizon: int | None
    seen: bool | None

    @property
    def label(self) -> str:
        """The horizon, and whether the samples were seen, in words."""
        ahead = "free run" if self.horizon is None else f"{counted(self.horizon, 'step')} ahead"
        return ahead + {True: ", seen samples", False: ", unseen samples", None: ", another log"}[self.seen]

    def summary(self) -> str:
        """The label and the fits."""
        return f"{self.label}: {', '.join(map(percent, self.percent))}"


class Comparison(Record):
    """A model's predictions beside a log.

    Attributes
    ----------
    fits
        One for each horizon, over all the samples compared.
    time, measured, predictions
        Traces to plot, thinned to at most 1,500 samples; one prediction for each of `fits`.
    note
        Which samples these are, and what the model knew of them.
    """

    fits: tuple[Fit, ...]
    time: Array
    measured: Array
    predictions: tuple[Array, ...]
    note: str = ""

    def summary(self) -> str:
        """A line for each horizon."""
        return "\n".join([*(fit.summary() for fit in self.fits), self.note]).rstrip()


def deviations(model: ModelCore, data: PlantData) -> tuple[Array, Array]:
    """The log's outputs, and its inputs beside its disturbances, less the model's operating point.

    Channels are matched by name where the log has all the model's names, and otherwise by position.
    """
    ours, theirs = model.signals, require_data(data).signals
    if ours.names != theirs.names and set(ours.names) <= set(theirs.names):
        data = data.select(
            outputs=ours.output_names, inputs=ours.input_names, disturbances=ours.disturbance_names
        )
    if (data.noutputs, data.ninputs + data.ndisturbances) != (model.noutputs, len(ours.driver_names)):
        raise DataError(
            f"The model has the channels {listed(ours.names)}, and the log has {listed(theirs.names)}."
        )
    if abs(data.dt / model.dt - 1) > 0.01 and "samples" not in (ours.time_unit, theirs.time_unit):
        raise DataError(
            f"The model's sample time is {model.dt:g} s and the log's {data.dt:g} s. Resample the log."
        )
    return data.y - model.y0, np.hstack([data.u, data.d]) - model.u0


def predictions(
    model: ModelCore, data: PlantData, horizons: Sequence[int | None], first: int = 0
) -> list[Array]:
    """The prediction of every row at each horizon, NaN across gaps. Each segment has its own initial state.

    A free run of a segment that begins before row `first` starts there, from the predictor's state.
    """
    system, (y, u) = model.system, deviations(model, data)
    scale = np.where(np.nanstd(y, axis=0) > 0, np.nanstd(y, axis=0), 1.0)
    results = [np.full(y.shape, np.nan) for _ in horizons]
    for rows in (rows for rows in data.segments if rows.stop > first):
        past, later = slice(rows.start, first), slice(max(first, rows.start), rows.stop)
        start = innovations(system, y[past], u[past])[1] if rows.start < first else None
        e, start = innovations(system, y[rows], u[rows], start)
        for result, horizon in zip(results, horizons, strict=True):
            if horizon is not None:
                result[rows] = predict_from(system, y[rows], e, horizon)
            elif rows.start < first:
                with np.errstate(over="ignore", invalid="ignore"):
                    _, state = respond(
                        *predictor_form(system), system.C, np.hstack([y[past], u[past]]), start
                    )
                result[later] = simulate(system, u[later], start=state)
            else:
                result[rows] = free_run(system, y[rows], u[rows], scale)
    return [result + model.y0 for result in results]


def absorbed_samples(model: ModelCore) -> int:
    """The samples at the start of a segment that an estimated initial state could match exactly."""
    return -(-model.nstates // model.noutputs)


def fit_percent(y: Array, prediction: Array) -> Array:
    """100 (1 - |y - prediction| / |y - mean|) for each column, over the rows that have both."""
    rows = ~(np.isnan(y) | np.isnan(prediction)).any(axis=1)
    if not rows.any():
        return np.full(y.shape[1], np.nan)
    with np.errstate(all="ignore"):
        ratio = np.linalg.norm((y - prediction)[rows], axis=0) / np.linalg.norm(
            y[rows] - y[rows].mean(axis=0), axis=0
        )
    return np.where(np.isfinite(ratio), 100 * (1 - ratio), np.nan)


def compare_at(model: ModelCore, data: PlantData, horizons: Sequence[int | None] = ()) -> Comparison:
    """`compare` on a whole log: by default one step, the model's horizon and a free run ahead."""
    steps = list(dict.fromkeys(horizons or (1, model.horizon, None)))
    return compare(model, data, steps, seen=True if data.statistics == model.log else None)


def to_plot(trace: Array) -> Array:
    """Each column to a millionth of its range, or finer: further digits would be most of a saved result."""
    found = trace.copy()
    for column in found.T:
        finite = np.isfinite(column)
        low, high = column.min(initial=np.inf, where=finite), column.max(initial=-np.inf, where=finite)
        if 1e-15 < high - low < 1e15 and high - low > 1e-8 * abs(high):
            inner = (low < column) & (column < high)
            column[inner] = column[inner].round(6 - int(np.floor(np.log10(high - low)))).clip(low, high)
    return found


def to_keep(comparison: Comparison) -> Comparison:
    """As a model holds it, with predictions that are only for plots."""
    return comparison._replace(predictions=tuple(map(to_plot, comparison.predictions)))


def _traced_rows(data: PlantData, first: int) -> Array:
    """Rows from `first` on, evenly thinned. A long gap takes up only a few of them."""
    rows = np.arange(first, len(data))
    is_known = np.asarray(~np.isnan(data.y[first:]).all(axis=1))
    if is_known.mean() > 0.9 or len(data.segments) > TRACE_POINTS / 10:
        return rows[:: -(-len(rows) // TRACE_POINTS)]
    gaps = rows[1:][is_known[:-1] & ~is_known[1:]][: TRACE_POINTS // 10]
    known = rows[is_known]
    return np.union1d(
        known[:: max(-(-len(known) // (TRACE_POINTS - len(gaps))), 1)], gaps if len(known) else rows[:1]
    )


def compare(
    model: ModelCore,
    data: PlantData,
    horizons: Sequence[int | None],
    seen: bool | None,
    first: int = 0,
    note: str = "",
) -> Comparison:
    """The fits on the rows from `first` on.

    Absorbed samples are not scored, or a log of many short segments would flatter any model.
    """
    y = deviations(model, data)[0] + model.y0
    scored = np.zeros(len(y), dtype=bool)
    absorbed = absorbed_samples(model)
    for rows in data.segments:
        scored[max(rows.start + absorbed, first) : rows.stop] = True
    found = predictions(model, data, horizons, first)
    if None in horizons and (len(y) - first) * np.log(max(spectral_radius(model.A), 1.0)) > np.log(100):
        found[horizons.index(None)][:] = np.nan
        note = f"{note} The model is unstable, so a free run diverges and it is judged some steps ahead.".lstrip()
    shown = _traced_rows(data, first)
    return Comparison(
        fits=tuple(
            Fit(percent=fit_percent(y[scored], each[scored]), horizon=horizon, seen=seen)
            for each, horizon in zip(found, horizons, strict=True)
        ),
        time=data.time[shown],
        measured=y[shown],
        predictions=tuple(each[shown].copy() for each in found),
        note=note,
    )
