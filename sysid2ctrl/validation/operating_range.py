"""The loop across the logged range of a plant that is not linear: at each local model, and on moves between them."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..common.records import Array, Record
from ..common.text import duration, number, table
from ..controllers.interface import ControllerBase, matched
from ..controllers.loop import Loop, peak_sensitivity
from ..controllers.lq.synthesis import response_time
from ..controllers.plant import scaled_plant
from ..controllers.scheduled.controller import shares
from ..estimators.nonlinear.plants import between_curves
from ..models.analysis.comparison import TRACE_POINTS
from ..models.linearity import Linearity, through_each
from ..models.model import Model
from ..numerics.linear import markov_parameters
from ..numerics.riccati import solve_riccati
from .simulation import LONGEST_RUN, run_loop

_SETTLING, _SETTLED_PART = 12, 3


class RangeCheck(Record):
    """The controller on each local model of `Model.linearity`, and on set-point moves across their range.

    Attributes
    ----------
    places
        Where each local model lies, in words.
    peak_sensitivity, response_time
        On each, with the controller as it is there: the peak, and the time to follow a set point. Both are
        infinite where the loop is unstable.
    time, setpoint, y, u
        The running controller on the interpolated local models, from one end of the range to the other, to its
        middle and back. Empty where only time or direction matter, or where a local loop is unstable.
    ringing
        How far an output still goes back and forth in the last third of any move, as a share of its range.
    """

    time_unit: str
    places: tuple[str, ...]
    peak_sensitivity: Array
    response_time: Array
    time: Array
    setpoint: Array
    y: Array
    u: Array
    ringing: float

    def rows(self) -> list[tuple[str, str, str]]:
        """Each local model's place, peak sensitivity and response time, as text."""
        return [
            (place, number(peak), duration(time, self.time_unit))
            if np.isfinite(peak)
            else (place, "unstable", "")
            for place, peak, time in zip(self.places, self.peak_sensitivity, self.response_time, strict=True)
        ]

    def summary(self) -> str:
        """A row for each local model."""
        return table(["local model at", "peak sensitivity", "follows a set point in"], self.rows())


class InterpolatedPlant:
    """One plant from the first series of local models, between the static characteristics.

    Each local model predicts the next output from the inputs and from the outputs so far, with a fast observer,
    and the predictions are interpolated. At a local model's own point the plant is that model.
    """

    def __init__(self, found: Linearity) -> None:
        self._found, self._column = found, int(found.swept[0])
        self._points, models = found.along(self._column)
        self.u0, self._y = models[0].u0[: found.ninputs], models[0].y0
        self._u = self.u0
        self._measured: tuple[Array, Array] | None = None
        local = [between_curves(each, found.output_curves, found.input_curves) for each in models]
        self._y0, self._v0 = (
            np.array([each.y0 for each in local]),
            np.concatenate([each.u0 for each in local]),
        )
        self._a, self._b, self._c, self._d, self._gain = (
            linalg.block_diag(*parts)
            for parts in zip(*((m.A, m.B, m.C, m.D, _observer(m)) for m in local), strict=True)
        )
        self._inverses, self._x = (
            tuple(curve[:, ::-1] for curve in found.output_curves),
            np.zeros(len(self._a)),
        )

    def _drive(self, u: Array, d: Array) -> Array:
        v = np.concatenate([through_each(self._found.input_curves, u), d] * len(self._points))
        return np.asarray(v - self._v0)

    def _outputs(self, v: Array, d: Array) -> tuple[Array, Array]:
        each = self._y0 + (self._c @ self._x + self._d @ v).reshape(self._y0.shape)
        blend = shares(self._points, np.concatenate([self._y, self._u, d])[[self._column]]) @ each
        return through_each(self._inverses, blend), (blend - each).ravel()

    def measure(self, t: int, d: Array) -> Array:
        self._measured = self._outputs(self._drive(self._u, d[0]) if self._d.any() else self._v0, d[0])
        return self._measured[0]

    def apply(self, t: int, u: Array, d: Array) -> Array:
        v = self._drive(u[0], d[0])
        y, errors = self._outputs(v, d[0]) if self._d.any() or self._measured is None else self._measured
        self._measured = None
        self._x, self._y, self._u = self._a @ self._x + self._b @ v + self._gain @ errors, y[0], u[0]
        return y


def _observer(model: Model) -> Array:
    """The Kalman gain for noise on every driver that far exceeds the sensors'."""
    plant = scaled_plant(model)
    s = plant.system
    energy = np.sum(markov_parameters(s.A, s.B, s.C, s.D, 4 * model.horizon) ** 2, axis=(0, 2))
    dual = solve_riccati(s.A.T, s.C.T, s.B @ s.B.T, np.diag(0.01 * energy + 1e-12), np.zeros(s.K.shape))
    return np.zeros(s.K.shape) if dual is None else np.asarray(-dual.gain.T / plant.sy)


def check_range(controller: ControllerBase, model: Model) -> RangeCheck | None:
    """None for a model that has no local models."""
    if (found := model.linearity) is None or not found.local_models:
        return None
    figures = np.full((len(found.local_models), 2), np.inf)
    for row, local in zip(figures, found.local_models, strict=True):
        plant, law, _ = matched(controller, local)
        if (loop := Loop(plant.system, law)).covariances() is not None:
            row[:] = peak_sensitivity(loop), response_time(loop.from_ports(), model.noutputs)
    nothing = np.zeros((0, model.noutputs))
    checked = RangeCheck(
        time_unit=model.time_unit,
        places=tuple(map(found.place_text, range(len(figures)))),
        peak_sensitivity=figures[:, 0],
        response_time=figures[:, 1] * model.dt,
        time=np.zeros(0),
        setpoint=nothing,
        y=nothing,
        u=np.zeros((0, model.ninputs)),
        ringing=0.0,
    )
    if not 0 <= found.swept[0] < found.time_column or not np.isfinite(figures).all():
        return checked
    return _with_moves(checked, controller, model, found, float(figures[:, 1].max()))


def _with_moves(
    checked: RangeCheck, controller: ControllerBase, model: Model, found: Linearity, slowest: float
) -> RangeCheck:
    series = found.positions[found.swept == found.swept[0]]
    span = int(np.clip(_SETTLING * max(slowest, model.horizon), 100, LONGEST_RUN // 2))
    path = np.repeat(series[[0, -1, len(series) // 2, 0]], [span // 10, span, span, span], axis=0)[:, None]
    ny, scale = model.noutputs, np.maximum(np.ptp(series, axis=0)[: model.noutputs], scaled_plant(model).sy)
    run = run_loop(
        controller, InterpolatedPlant(found), path[..., :ny], path[..., ny + model.ninputs : -2], scale=scale
    )
    late = run.y[span // 10 :, 0].reshape(3, span, ny)[:, -span // _SETTLED_PART :] / scale
    ringing = np.abs(np.diff(late, axis=1)).sum(axis=1) - np.abs(late[:, -1] - late[:, 0])
    shown = slice(None, None, -(-len(path) // TRACE_POINTS))
    return checked._replace(
        time=np.arange(len(path))[shown] * model.dt,
        setpoint=path[shown, 0, :ny],
        y=run.y[shown, 0],
        u=run.u[shown, 0],
        ringing=float(np.nan_to_num(ringing, nan=np.inf, posinf=np.inf).max()),
    )
