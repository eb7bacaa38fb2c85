"""Inputs that the log shows no effect of: finding them, and giving a model their columns back as zeros."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from ...common.errors import ModelWarning
from ...common.records import Array
from ...common.text import duration
from ...measurements.plant_data import PlantData
from ...measurements.signals import Signals
from ...models.model import Model
from ...models.system import System
from ...models.uncertainty import DerivedUncertainty, Uncertainty
from ..regularised import RegularisedArx

# In -2 log evidence. Tuning the prior of a useless input gains about one for each output.
_NEEDED, _NEEDED_PER_OUTPUT = 5.0, 1.5
# A lag in samples, and a multiple of the correlation that one lag in a hundred has.
_LATE, _STANDS_OUT = 300, 3.0


def useful_inputs(arx: RegularisedArx) -> Array:
    """For each input, whether the evidence is for it. The weakest goes first, since two may stand in for each other."""
    ny, nu = arx.log.ny, arx.log.nu
    gone = np.zeros(ny + nu, dtype=bool)
    while (left := ny + np.flatnonzero(~gone[ny:])).size:
        evidence = arx.evidence_for(left, gone)
        if evidence.min() > _NEEDED + _NEEDED_PER_OUTPUT * ny:
            break
        gone[left[evidence.argmin()]] = True
    return ~gone[ny:]


def late_effects(data: PlantData, useless: Array) -> list[ModelWarning]:
    """A warning for each input that seemed `useless` although an output's changes follow its moves much later."""
    if not useless.any():
        return []
    rows = max(data.segments, key=lambda rows: rows.stop - rows.start)
    y, u = (np.diff(z[rows], axis=0) for z in (data.y, np.hstack([data.u, data.d])))
    size, found = fft.next_fast_len(2 * len(y), real=True), []
    for j in np.flatnonzero(useless):
        spectra = fft.rfft(y - y.mean(axis=0), size, axis=0) * fft.rfft(u[:, [j]], size, axis=0).conj()
        products = np.abs(fft.irfft(spectra, size, axis=0)[: len(y) // 3])
        scores = products / (np.quantile(products, 0.99, axis=0) + 1e-300)
        lag, output = np.unravel_index(scores.argmax(), scores.shape)
        if lag > _LATE and scores[lag, output] > _STANDS_OUT and np.count_nonzero(u[:, j]) > _LATE:
            found.append(
                ModelWarning(
                    f"{data.signals.driver_names[j]!r} seems to act on {data.output_names[output]!r} after about "
                    f"{lag} samples, later than any dead time that was tried. Resample the log to "
                    f"{duration(-(-lag // 50) * data.dt, data.time_unit)}, and fit again."
                )
            )
    return found


def only_inputs(data: PlantData, kept: Array) -> PlantData:
    """The log without the inputs and disturbances that are not `kept`."""
    names = {name for name, keep in zip(data.signals.driver_names, kept, strict=True) if keep}
    return (
        data
        if kept.all()
        else data.select(
            inputs=[name for name in data.input_names if name in names],
            disturbances=[name for name in data.disturbance_names if name in names],
        )
    )


class WidenedUncertainty(DerivedUncertainty):
    """The uncertainty of a model of the `kept` inputs alone, which are named in `signals`."""

    narrow: Uncertainty
    kept: Array
    signals: Signals

    @property
    def _source(self) -> Uncertainty:
        return self.narrow

    def _changed(self, system: System) -> System:
        return _widened_system(system, self.kept)

    def coefficients(self, signals: Signals) -> tuple[list[str], Array, Array] | None:
        return self.narrow.coefficients(self.signals)


def widened(model: Model, data: PlantData, kept: Array) -> Model:
    """A model of `only_inputs(data, kept)` as a model of `data`."""
    if kept.all():
        return model
    u0 = data.statistics.mean[data.noutputs :].copy()
    u0[kept] = model.u0
    changes: dict[str, Any] = {
        "_system": _widened_system(model.system, kept),
        "u0": u0,
        "signals": data.signals,
    }
    if model._uncertainty is not None:
        changes["_uncertainty"] = WidenedUncertainty(
            narrow=model._uncertainty, kept=kept, signals=model.signals
        )
    if model.polynomials is not None:
        changes["polynomials"] = model.polynomials._replace(B=_with_zeros(model.polynomials.B, kept))
    return model._replace(log=data.statistics, **changes)


def _widened_system(system: System, kept: Array) -> System:
    return system._replace(B=_with_zeros(system.B, kept), D=_with_zeros(system.D, kept))


def _with_zeros(matrix: Array, kept: Array) -> Array:
    wide = np.zeros((*matrix.shape[:-1], len(kept)))
    wide[..., kept] = matrix
    return wide
