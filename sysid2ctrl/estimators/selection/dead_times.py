"""Long dead times, taken out of a log before the methods get it and put back before their model.

Most methods spend a lag or a state on each row of a dead time, and a blend would dissolve its shift register.
"""

from __future__ import annotations

import numpy as np

from ...common.records import Array
from ...measurements.plant_data import PlantData
from ...models.dead_times import behind
from ...models.model import Model
from ...models.polynomials import with_dead_times
from ...models.uncertainty import DelayedUncertainty
from ...numerics.delay import LONG
from ...numerics.linear import frequency_response
from ..process import ProcessFit

_MANY, _LONGEST_REGISTER = 20, 400
# The rows that are left in, since a response of many lags begins before its apparent dead time.
_SPARE = 4


def long_dead_times(process: ProcessFit) -> Array:
    """For each input, the rows of the means before any output answers it, if those are many; else 0."""
    return np.asarray(np.maximum(process.earliest_effects(_MANY) - _SPARE, 0))


def as_felt(data: PlantData, rows: Array, at_rest: bool) -> PlantData:
    """The log with each input so many `rows` later. Before a stretch it is unknown, unless the plant was `at_rest`."""
    if not rows.any():
        return data
    drivers = np.hstack([data.u, data.d])
    felt = np.full(drivers.shape, np.nan)
    for stretch in data.segments:
        for j, late in enumerate(rows):
            before = np.full(late, drivers[stretch.start, j] if at_rest else np.nan)
            felt[stretch, j] = np.r_[before, drivers[stretch, j]][: stretch.stop - stretch.start]
    return data._replace(u=felt[:, : data.ninputs], d=felt[:, data.ninputs :])


def delayed(model: Model, data: PlantData, rows: Array, k: int) -> Model:
    """A model of `as_felt(data, k * rows)` as one of `data`. Its `details` do not carry over.

    A model of means of `k` samples is only right in their band, so its dead time need be no better.
    """
    if not rows.any():
        return model
    samples = k * rows
    states = samples if k == 1 else _states(model, samples)
    known, names = model._uncertainty, data.signals.driver_names
    each = [
        f"{n} samples" + f" for {name!r}" * (len(names) > 1)
        for n, name in zip(samples, names, strict=True)
        if n
    ]
    return model._replace(
        _system=behind(model.system, samples, states),
        _uncertainty=known and DelayedUncertainty(prompt=known, samples=samples, states=states),
        log=data.statistics,
        polynomials=model.polynomials and with_dead_times(model.polynomials, samples),
        details=None,
        description=f"{model.description}, after a dead time of {' and '.join(each)}",
    )


def _states(model: Model, samples: Array) -> Array:
    """For each dead time, those of an approximant that is right wherever the plant passes a tenth of its most.

    Where that takes many, a shift register is exact, and design can shorten it.
    """
    assert model.log is not None
    angles = np.geomspace(1 / samples.max(), np.pi, 200)
    response = frequency_response(model.A, model.B, model.C, model.D, angles)
    gains = np.abs(response / model.log.std[: model.noutputs, None]).max(axis=1)
    bands = (angles[:, None] * (gains >= 0.1 * gains.max(axis=0))).max(axis=0)
    needed = np.minimum(8 + np.ceil(0.4 * bands * samples).astype(int), samples)
    exact = (needed > LONG) & (samples <= _LONGEST_REGISTER)
    return np.where(exact, samples, np.minimum(needed, 2 * LONG))
