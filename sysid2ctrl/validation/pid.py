"""The checks of a PID: loops in manual, the pairing, and the present settings on the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.errors import DataError
from ..common.records import Array
from ..common.text import number
from ..controllers.pid.comparison import PidComparison, compare_pid, interaction
from ..controllers.pid.controller import PidController
from ..controllers.pid.estimate import estimate_pid
from ..controllers.pid.problem import SHARE
from ..controllers.scheduled.controller import ScheduledController
from ..estimators.nonlinear.plants import between_curves
from ..measurements.plant_data import PlantData
from ..models.model import Model
from .result import Reason, Validation

# Settings that differ from those estimated from the log by this factor are not the ones that ran.
_UNLIKE = 1.5


def check_pid(
    controller: PidController, model: Model, data: PlantData | None, found: Validation, seed: int
) -> tuple[PidComparison, list[Reason]]:
    """The comparison of tunings, and the reasons that follow from it."""
    comparison = compare_pid(controller, model, data)
    figures = comparison.relative_gains, comparison.stable_in_manual
    reasons = (
        list(_loop_reasons(controller, model, *figures)) if found.stable and len(controller.loops) > 1 else []
    )
    estimated = controller.options is not None and controller.present is None
    if estimated and any(each.name == "present" and np.isinf(each.peak) for each in comparison.assessments):
        finding = "The PID that ran during the log is unstable on the model."
        advice = "Unless the loop was cycling, the model is wrong: log a step in manual."
        reasons.append(Reason(level="caution", finding=finding, advice=advice))
    if controller.present is not None and data is not None:
        reasons += _unlike_the_log(controller.present, data)
    return comparison, reasons


def check_scheduled_pid(
    controller: ScheduledController, model: Model, data: PlantData | None, found: Validation, seed: int
) -> tuple[None, list[Reason]]:
    """The same checks for a schedule of PIDs, each on the local models that it serves. One place is reported."""
    first, local = controller.controllers[0], model.linearity
    if not isinstance(first, PidController):
        return None, []
    reasons = [] if first.present is None or data is None else list(_unlike_the_log(first.present, data))
    if not found.stable or len(first.loops) < 2 or local is None:
        return None, reasons
    for k in range(0, len(local.local_models), 2):
        here = between_curves(local.local_models[k], controller.output_curves, controller.input_curves)
        pid = controller.controllers[
            np.abs(controller.points - local.positions[k, controller._column]).argmin()
        ]
        assert isinstance(pid, PidController)
        if doubts := list(_loop_reasons(pid, here, *interaction(pid, here))):
            place = f"That is at {local.place_text(k)}."
            return None, reasons + [each._replace(finding=f"{each.finding} {place}") for each in doubts]
    return None, reasons


def _unlike_the_log(present: PidController, data: PlantData) -> Iterator[Reason]:
    """A wrong span, unit or direction in the present settings would be in the new ones too."""
    try:
        logged = {(loop.output, loop.input): loop for loop in estimate_pid(data).loops}
    except DataError:
        return
    for given in present.loops:
        seen = logged.get((given.output, given.input), given)
        ratios = [given.gain / seen.gain]
        ratios += (
            [given.integral_time / seen.integral_time] if "I" in given.terms and "I" in seen.terms else []
        )
        if not all(1 / _UNLIKE < ratio < _UNLIKE for ratio in ratios):
            finding = (
                f"The present settings for {given.output!r} come to a gain of {number(given.gain)} and an integral "
                f"time of {number(given.integral_time)} in the log's units, and the log shows {number(seen.gain)} "
                f"and {number(seen.integral_time)}."
            )
            advice = "Check the target, the spans and the direction before you enter new settings."
            yield Reason(level="caution", finding=finding, advice=advice)


def _loop_reasons(
    controller: PidController, model: Model, relative_gains: Array, stable_in_manual: Array
) -> Iterator[Reason]:
    for k, (loop, share) in enumerate(zip(controller.loops, stable_in_manual, strict=True)):
        output, input, (gain, low, high) = loop.output, loop.input, relative_gains[:, k, k]
        if share < SHARE:
            where = f"{1 - share:.0%} of the plausible plants" if share else "the model"
            finding = (
                f"With the loop on {output!r} in manual or at a limit, the rest are unstable on {where}."
            )
            needed = np.abs(model.poles).max(initial=0.0) > 1 + 1e-6
            advice = (
                "The plant is unstable without control."
                if needed
                else "Try another pairing, or the LQ regulator."
            )
            yield Reason(level="caution", finding=finding, advice=advice)
        elif low < 0:
            finding = (
                f"The relative gain of {output!r} to {input!r} is {number(gain, 2)}, and may lie from {number(low, 2)} "
                f"to {number(high, 2)}. Where it is negative, the loop's gain changes sign as the others close."
            )
            yield Reason(level="caution", finding=finding, advice="Try another pairing, or log slower moves.")
