"""Controllers for a plant with local models: one for the whole range, or a schedule."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import number
from ...estimators.nonlinear.plants import between_curves, spanning
from ...models.linearity import IDENTITY, Linearity, straight, through_each
from ...models.model import Model
from ...numerics.linear import frequency_response, markov_parameters
from ..interface import ControllerBase, matched
from ..loop import Loop
from ..lq.synthesis import response_time
from ..plant import scaled_plant
from .controller import ScheduledController

Designer = Callable[[Model], ControllerBase]

_CRITICAL_LAG = 0.8 * np.pi
# Local step responses that differ by less than this share need no controllers of their own.
_ALIKE = 0.15
_NOTABLE_COST = 1.3
# Ordinary margins cover a gain that is higher by this factor.
_COVERED = 1.2


def _demand(model: Model) -> float:
    """The plant's gain near its phase crossover, which bounds the gain of any controller."""
    s, nu = scaled_plant(model).system, model.ninputs
    angles = np.geomspace(0.01 / model.horizon, np.pi, 200)
    response = frequency_response(s.A, s.B[:, :nu], s.C, s.D[:, :nu], angles)
    lag = -np.unwrap(np.angle(response * np.sign(response[0].real)), axis=0)
    lag[-1] = np.inf
    return float(
        np.linalg.norm(np.take_along_axis(response, (lag > _CRITICAL_LAG).argmax(axis=0)[None], axis=0))
    )


def _covering(models: Sequence[Model], point: Model, output_limits: Array | None = None) -> Model:
    """The most demanding of these models at the operating point of `point`, with the plausible plants of all.

    An MPC's predictions must be right at its `output_limits`, so it gets the nearest that is about as demanding.
    """
    demands = np.array([_demand(each) for each in models])
    chosen = int(demands.argmax())
    if output_limits is not None and np.isfinite(output_limits).any():
        levels = np.array([each.y0 for each in models])[:, :, None]
        away = (np.abs(levels - output_limits) / scaled_plant(point).sy[:, None]).min(axis=(1, 2))
        chosen = int(np.lexsort((-demands, away, _COVERED * demands < demands.max()))[0])
    return models[chosen]._replace(y0=point.y0, u0=point.u0, _uncertainty=spanning(models))


def _speed(controller: ControllerBase, model: Model) -> float:
    """The samples that the loop takes to follow a set point; NaN if it is unstable."""
    plant, law, _ = matched(controller, model)
    loop = Loop(plant.system, law)
    return np.nan if loop.covariances() is None else response_time(loop.from_ports(), model.noutputs)


def design_for_range(model: Model, designer: Designer, output_limits: Array | None = None) -> ControllerBase:
    """One controller for all local models, with a note of what that costs where the loop is slowest."""
    found = model.linearity
    if found is None or not found.local_models:
        return designer(model)
    controller = designer(_covering(found.local_models, model, output_limits))
    if not any(each.variable < found.time_column for each in found.dependences):
        return controller
    speeds = np.nan_to_num([_speed(controller, each) for each in found.local_models])
    slowest = found.local_models[k := int(speeds.argmax())]
    note = "It is tuned for the most demanding part of the logged range."
    if (cost := speeds[k] / _speed(designer(slowest), slowest)) > _NOTABLE_COST:
        note += (
            f" At {found.place_text(k)} it takes {number(cost, 2)} times as long to follow a set point as a "
            "controller for that point would. A gain schedule would recover that: schedule='auto', or --schedule auto."
        )
    return controller._replace(notes=(*controller.notes, note))


def _differ(models: Sequence[Model]) -> bool:
    count = 4 * max(each.horizon for each in models)
    systems = (scaled_plant(each).system for each in models)
    steps = np.array([np.cumsum(markov_parameters(s.A, s.B, s.C, s.D, count), axis=0) for s in systems])
    # Early samples count as much as late ones, since the margins depend on them.
    steps /= np.maximum(np.abs(steps).max(axis=(0, 3), keepdims=True), 0.2 * np.abs(steps).max())
    return bool(np.linalg.norm(np.ptp(steps, axis=0)) > 2 * _ALIKE * np.linalg.norm(steps.mean(axis=0)))


def _curves(found: Linearity, schedule: str) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The characteristics of the outputs and of the inputs; for a schedule on one channel, only that one's."""
    named = zip(found.signals.names, found.output_curves + found.input_curves, strict=False)
    curves = tuple(curve if schedule in ("auto", name) else IDENTITY for name, curve in named)
    return curves[: found.noutputs], curves[found.noutputs :]


def design_schedule(
    model: Model, designer: Designer, schedule: str, limits: Array, rates: Array
) -> ScheduledController | None:
    """A schedule on the channel so named, or with "auto" on what the log calls for; None if that is nothing.

    The local models must have been taken along that channel. `designer` must not be given the limits.
    """
    found, nu = model.linearity, model.ninputs
    assert found is not None
    controllers, points, column = [], np.zeros(1), -1
    if found.dependences:
        outputs, inputs = _curves(found, schedule)
        models = [between_curves(each, outputs, inputs) for each in found.local_models]
        column = int(found.swept[0])
        series = np.flatnonzero(found.swept == column)
        if column < found.time_column and _differ([models[k] for k in series]):
            points = found.positions[series[::2], column]
            for k, value in zip(series[::2], points, strict=True):
                report_progress(f"designing for {found.place_text(k)}")
                here = [m for m, at in zip(models, found.positions[:, column], strict=True) if at == value]
                controllers.append(designer(_covering(here, models[k])))
        elif not all(map(straight, outputs + inputs)):
            point = np.r_[through_each(inputs, model.u0[:nu]), model.u0[nu:]]
            controllers.append(
                designer(_covering(models, model._replace(y0=through_each(outputs, model.y0), u0=point)))
            )
    if not controllers:
        return None
    middle = controllers[len(controllers) // 2]
    # An input jumps with every move of the controller, so the schedule follows it only as fast as the plant does.
    manipulated = model.noutputs <= column < model.noutputs + nu
    return ScheduledController(
        signals=model.signals,
        dt=model.dt,
        y0=model.y0,
        u0=model.u0[:nu],
        d0=model.u0[nu:],
        limits=limits,
        rate_limits=rates,
        delayed=middle.delayed,
        controllers=tuple(controllers),  # type: ignore[arg-type]
        variable=model.signals.names[column] if len(points) > 1 else "",
        points=points,
        smoothing=min(1.0, (1.0 if manipulated else 8.0) / model.horizon),
        input_curves=inputs,
        output_curves=outputs,
        patience=min(each.patience for each in controllers),
        fade=middle.fade,
        notes=middle.notes,
        warnings=tuple(dict.fromkeys(w for each in controllers for w in each.warnings)),
    )
