"""Fits on samples that a model has not seen."""

from __future__ import annotations

import numpy as np

from ...common.text import counted
from ...measurements.plant_data import PlantData
from ...models.analysis.comparison import Comparison, compare, to_keep
from ...models.model import Model

_KEPT_BACK, _LEAST_MOVEMENT = 0.25, 0.1


def first_unseen(data: PlantData) -> int | None:
    """The first row of the part to keep back: the last quarter, or more if the inputs would hardly move in it.

    None where the rest would then lack an input's moves, as after a single step.
    """
    complete = np.concatenate([np.arange(rows.start, rows.stop) for rows in data.segments])
    first = int((1 - _KEPT_BACK) * len(complete))
    drivers = np.hstack([data.u, data.d])[complete]
    if drivers.size:
        moved = np.cumsum(np.diff(drivers, axis=0, prepend=drivers[:1]) ** 2, axis=0)
        moved /= np.maximum(moved[-1], 1e-300)
        first = min(first, int((moved.mean(axis=1) <= 1 - _LEAST_MOVEMENT).sum()) - 1)
        if moved[max(first - 1, 0)].min() < _LEAST_MOVEMENT:
            return None
    return int(complete[first])


def on_last_part(
    earlier: Model, data: PlantData, first: int, horizon: int, same_structure: bool
) -> Comparison:
    """How a model of the rows before `first` predicts the rest."""
    fitted = "the same structure, with coefficients fitted" if same_structure else "the same method, fitted"
    note = f"Unseen: the last {counted(len(data) - first, 'sample')}, predicted by {fitted} without them."
    return to_keep(compare(earlier, data, (1, horizon, None), seen=False, first=first, note=note))


def on_validation_log(model: Model, validation: PlantData) -> Comparison:
    """How the model itself predicts another log."""
    note = f"Unseen: the validation log of {counted(len(validation), 'sample')}."
    return to_keep(compare(model, validation, (1, model.horizon, None), seen=False, note=note))
