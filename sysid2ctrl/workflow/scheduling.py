"""The step from a model to a controller, for a plant that may not be linear."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.errors import OptionError
from ..common.options import one_of
from ..controllers.interface import ControllerBase
from ..controllers.options import input_limits, sizes
from ..controllers.scheduled.design import design_for_range, design_schedule
from ..estimators.nonlinear import add_local_models
from ..measurements.plant_data import PlantData
from ..models.model import Model
from .kinds import chosen_kind


def check_schedule(options: Mapping[str, Any], channels: Sequence[str]) -> None:
    """Refuse a schedule that cannot be, before a model has been fitted."""
    if (schedule := options.get("schedule")) is not None:
        one_of("schedule", schedule, ["auto", *channels])
        if (kind := options.get("controller", "lq")) not in ("lq", "pid"):
            raise OptionError(f"A gain schedule is for the controllers 'lq' and 'pid', not for {kind!r}.")


def regulated(model: Model, data: PlantData, options: Mapping[str, Any]) -> tuple[Model, ControllerBase]:
    """The model with its local models, if the log shows any, and the controller that `options` ask for."""
    kind, schedule = chosen_kind(options), options.get("schedule")
    limits = input_limits(options.get("limits"), model.input_names)
    if model._system is not None:
        model = add_local_models(model, data, along=None if schedule == "auto" else schedule, limits=limits)
    if schedule is not None and model.linearity is not None:
        rates = sizes("rate_limits", options.get("rate_limits"), model.input_names, "input", np.inf)
        free = {key: value for key, value in options.items() if key != "limits"}
        if found := design_schedule(
            model, lambda local: kind.design(local, data, free), schedule, limits, rates
        ):
            return model, found
    held = input_limits(options.get("output_limits"), model.output_names, "output_limits", "output")
    controller = design_for_range(model, lambda local: kind.design(local, data, options), held)
    if schedule is None or model.linearity is None:
        return model, controller
    cause = (
        f"The log shows no change of the plant with {'any channel' if schedule == 'auto' else repr(schedule)}"
    )
    cause = cause if model.linearity.tested else "The plant's linearity could not be tested"
    return model, controller._replace(notes=(*controller.notes, f"{cause}, so there is no schedule."))
