"""The checks that one kind of controller needs beside those that all kinds get."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from ..common.records import Record
from ..measurements.plant_data import PlantData
from ..models.model import Model
from .output_limits import check_limits
from .pid import check_pid, check_scheduled_pid
from .result import Reason, Validation

ExtraCheck = Callable[[Any, Model, PlantData | None, Validation, int], tuple[Record | None, Iterable[Reason]]]
"""From the controller, the model, the log, the validation so far and the seed, to its `details` and more reasons."""

EXTRA_CHECKS: dict[str, ExtraCheck] = {
    "mpc": check_limits,
    "pid": check_pid,
    "scheduled": check_scheduled_pid,
}
"""By the controller's `kind`."""
