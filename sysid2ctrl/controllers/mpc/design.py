"""The design of a model predictive controller: an LQ design, and the programs that keep it within limits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import DesignError, DesignWarning, announce, quiet
from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import number
from ...models.model import Model
from ...models.system import in_units
from ...numerics.threads import single_threaded
from ..lq.controller import Controller
from ..lq.design import regulator
from ..plant import ScaledPlant, scaled_plant
from .at_limit import AtLimit, Held, dead_times
from .controller import MpcController
from .feasibility import check_limits
from .options import ITERATIONS, MpcOptions, checked_options
from .prediction import Prediction, cost_curvature, default_horizon, predicted_loop, scaled_law
from .problem import (
    Limits,
    Path,
    equilibria,
    knots,
    path_problem,
    setpoint_stages,
    target_problem,
)
from .zones import lq_with_zones

_FAR = 5.0  # standard deviations of the log
_PRIORITY_RATIO = 10.0
_LQ_OPTIONS = ("integral", "robust", "limits", "rate_limits", "tolerance", "movement", "move_weight", "seed")
_SHARED = ("signals", "dt", "y0", "u0", "d0", "limits", "rate_limits", "delayed", "notes")


@single_threaded
def design_mpc(
    model: Model,
    q: Any = None,
    r: Any = None,
    *,
    output_limits: Any = None,
    horizon: int | None = None,
    moves: int | None = None,
    zones: Any = None,
    priorities: Any = None,
    crossing_probability: Any = None,
    limit_weight: Any = None,
    max_iterations: int = ITERATIONS,
    integral: Any = None,
    robust: bool = False,
    limits: Any = None,
    rate_limits: Any = None,
    tolerance: Any = None,
    movement: Any = None,
    move_weight: Any = None,
    seed: int = 0,
) -> MpcController:
    """The regulator of `design_lq`, with the least correction that keeps inputs and outputs within their limits.

    While no limit binds the correction is zero. Limits on the inputs are hard. Those on the outputs are soft, since
    a disturbance can make them impossible, but in steady state they are met before any set point is.

    Parameters
    ----------
    model, q, r, integral, robust, limits, rate_limits, tolerance, movement, move_weight, seed
        As for `design_lq`.
    output_limits
        One `(low, high)` for each output, or a dict by name, in engineering units; None is an open end.
    horizon
        The samples to look ahead. By default, as many as the loop takes to settle with its inputs at their limits.
    moves
        At how many samples of the horizon the correction is free: by default 30, which lie ever further apart.
    zones
        The names of outputs that have no set point, and may lie anywhere between their limits.
    priorities
        A whole number for each output, or a dict by name. Where limits conflict, those with a lower number are kept.
    crossing_probability
        The share of the time for which noise may carry an output at a limit across it, such as 0.01; one number or
        a dict by name. A margin is kept for that. Without it the output's mean may lie on the limit.
    limit_weight
        How firmly each limit is held in a transient: a broad crossing shrinks by about this factor. By default it
        is the most at which the loop at the limit is robust.
    max_iterations
        For the solver, in each step. Beyond it the step falls back to the limited LQ law.

    Raises
    ------
    DesignError
        Where no steady state meets the limits, or no regulator exists.
    """
    given, plant = locals(), scaled_plant(model)
    asked = checked_options(given, model.output_names)
    shared = {key: given[key] for key in _LQ_OPTIONS}
    with quiet():
        if asked.zones:
            lq, whole = lq_with_zones(plant, q, r, asked.zones, shared)
        else:
            lq = whole = regulator(plant, q, r, **shared)
    report_progress("designing the predictive controller")
    return _built_on(plant, lq, predicted_loop(plant, lq, whole), asked, seed)


def _built_on(
    plant: ScaledPlant, lq: Controller, prediction: Prediction, asked: MpcOptions, seed: int
) -> MpcController:
    names = lq.output_names
    steady, weights = equilibria(prediction), lq._weights().scaled(plant.sy, plant.su)
    size, point = np.r_[plant.sy, plant.su][:, None], np.r_[lq.y0, lq.u0][:, None]
    bounds = (np.vstack([asked.output_limits, lq.limits]) - point) / size
    limits = Limits(bounds, lq.rate_limits / plant.su, asked.priorities)
    found = check_limits(plant, steady.moved, limits)
    times = knots(asked.horizon or default_horizon(plant, lq, prediction), asked.moves)
    plants = [plant.system, *plant.draw(plant.affordable(40, 20), (seed, 7))]
    delays = dead_times(plants, scaled_law(plant, lq), 4 * int(times[-1]))
    path = Path(prediction, steady, cost_curvature(lq, prediction, weights, plant.su), times, delays)
    setpoints = setpoint_stages(steady, weights, [names.index(name) for name in lq.integral_outputs])
    held, warned = _held_limits(plant, AtLimit(path, steady, setpoints, plants), limits, asked.limit_weights)
    margins, firmness = np.zeros((2, len(names)))
    for i, each in held.items():
        firmness[i] = each.weight
        margins[i] = each.margin(asked.probabilities[i]) if asked.probabilities[i] > 0 else 0.0
    if margins.any():
        limits = _within_margins(plant, limits, margins)
        found = check_limits(plant, steady.moved, limits, " (with the margins for crossing_probability)")
    target, transient = target_problem(steady, limits, setpoints), path_problem(path, limits, firmness)
    units = _state_units(plant, prediction)
    return MpcController(
        **{name: getattr(lq, name) for name in _SHARED},
        lq=lq,
        output_limits=asked.output_limits,
        zones=tuple(names[i] for i in asked.zones),
        priorities=asked.priorities,
        crossing_probability=asked.probabilities,
        margins=margins * plant.sy,
        limit_weight=firmness,
        knots=times,
        max_iterations=asked.max_iterations,
        observer=in_units(prediction.observer, plant.sy, np.r_[plant.su, plant.sd]),
        equilibrium=size * np.hstack([steady.free / units, steady.moved]),
        target=target._replace(free=target.free / units),
        path=transient._replace(free=transient.free / units, first=plant.su[:, None] * transient.first),
        warnings=announce([*lq.warnings, *found, *_far_limits(plant, limits, asked), *warned]),
    )


def _far_limits(plant: ScaledPlant, limits: Limits, asked: MpcOptions) -> list[DesignWarning]:
    """Limits that would take an output far from where it was logged were more likely meant as deviations."""
    model, (low, high) = plant.model, limits.bounds.T
    return [
        DesignWarning(
            f"The limits of {name!r} ({asked.output_limits[i, 0]:g} to {asked.output_limits[i, 1]:g}) lie far from "
            f"its operating point, {model.y0[i]:.5g}, and the controller will drive it there. Limits are in "
            "engineering units, not deviations."
        )
        for i, name in enumerate(model.output_names)
        if model.log is not None and max(low[i], -high[i]) > _FAR
    ]


def _held_limits(
    plant: ScaledPlant, loops: AtLimit, limits: Limits, given: list[float | None]
) -> tuple[dict[int, Held], list[DesignWarning]]:
    """Each limited output's weight, lighter than those of a higher priority, and warnings of unstable loops."""
    held: dict[int, Held] = {}
    for i in (int(i) for i in limits.limited if i < len(plant.sy)):
        above = [held[k].weight for k in held if limits.priorities[k] < limits.priorities[i]]
        held[i] = loops.held(i, given[i], max(min(above, default=np.inf) / _PRIORITY_RATIO, _PRIORITY_RATIO))
    names, known = plant.model.output_names, plant.model.has_uncertainty
    return held, [
        DesignWarning(
            f"While {names[i]!r} is held at a limit, the loop is unstable on "
            + (f"{found.unstable:.0%} of the plausible plants" if known else "the model")
            + ", so it may cycle there. "
            + ("Lower its limit_weight." if given[i] else "Log a longer test of the inputs that act on it.")
        )
        for i, found in held.items()
        if found.unstable > loops.unstable + 0.1
    ]


def _within_margins(plant: ScaledPlant, limits: Limits, margins: Array) -> Limits:
    bounds = limits.bounds.copy()
    for i in np.flatnonzero(margins):
        name, (low, high) = plant.model.output_names[i], bounds[i]
        if np.isinf(margins[i]):
            raise DesignError(
                f"No margin can be sized for {name!r}, since the loop is unstable at its limit."
            )
        if high - low <= 2 * margins[i]:
            raise DesignError(
                f"The limits of {name!r} are {number((high - low) * plant.sy[i])} apart, and for that "
                f"crossing_probability its noise needs a margin of {number(margins[i] * plant.sy[i])} from each. "
                "Widen the limits, or accept a higher probability."
            )
        bounds[i] = low + margins[i], high - margins[i]
    return replace(limits, bounds=bounds)


def _state_units(plant: ScaledPlant, prediction: Prediction) -> Array:
    """The size of each entry of θ. The states stay scaled, and the rest is in engineering units."""
    units = np.ones(len(prediction.loop.A))
    for names, size in ((("gap", "e", "r"), plant.sy), (("d",), plant.sd), (("bias", "u"), plant.su)):
        for name in names:
            units[prediction.parts[name]] = size
    return units
