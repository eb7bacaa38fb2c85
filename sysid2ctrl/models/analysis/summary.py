"""A model in plain words."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...common.records import Record
from ...common.text import counted, duration, listed, number, percent, table
from ...numerics.linear import spectral_radius
from ...numerics.threads import single_threaded
from ..core import ModelCore
from .comparison import Comparison
from .diagnostics import Diagnostics
from .dynamics import dynamics_of

NONCAUSAL_NOTE = "It is noncausal: outputs move before inputs, so it is for analysis, not for control."
_LONGEST_DETAILS = 24


class HasFits(Protocol):
    """The parts of a `Model` that hold its fits."""

    @property
    def holdout(self) -> Comparison | None: ...
    @property
    def diagnostics(self) -> Diagnostics | None: ...


@single_threaded
def summarise(model: ModelCore, shown: list[Comparison], diagnostics: Diagnostics | None) -> str:
    """The structure, gains, fits, residual tests and warnings."""
    lines = [f"Model: {model.description} (method {model.method!r})", structure(model)]
    if model._system is None:
        lines.append(NONCAUSAL_NOTE)
    else:
        lines += stability(model)
        if model.signals.driver_names:
            dynamics = dynamics_of(model)
            lines += [f"{dynamics.title}:", *dynamics.lines()]
    if (noise := np.sqrt(np.diag(model.noise_covariance))).any():
        sizes = zip(model.output_names, noise, model.output_units, strict=True)
        each = ", ".join(f"{name} {number(size)} {unit}".rstrip() for name, size, unit in sizes)
        lines.append(f"One-step noise (standard deviation): {each}")
    if shown:
        rows = [(fit.label, *map(percent, fit.percent)) for each in shown for fit in each.fits]
        lines += ["Fit, with the initial state estimated:", table(["", *model.output_names], rows)]
        lines += dict.fromkeys(each.note for each in shown if each.note)
    if diagnostics is not None:
        lines += [*diagnostics.residuals.findings(), *diagnostics.log_findings()]
    lines += model.notes
    if model.dropped_inputs:
        lines.append(f"Dropped, as the log shows no effect: {listed(model.dropped_inputs)}.")
    if model.ranking is not None:
        lines.append(f"Chosen from {counted(model.ranking._scored, 'candidate')}; see .ranking.")
    if not model.has_uncertainty:
        lines.append("Its uncertainty is not known, so it has no bands.")
    if model.details is not None:
        lines.append(
            details_text(model, _LONGEST_DETAILS) or "See .details for what is special to the method."
        )
    warned = [str(warning) for warning in model.warnings]
    return "\n".join([*(line for line in lines if line not in warned), *(f"Warning: {w}" for w in warned)])


def details_text(model: ModelCore, longest: int) -> str:
    """What is special to the method, if it has words of its own that fit in `longest` lines."""
    if model.details is None or type(model.details).summary is Record.summary:
        return ""
    text = str(model.details.summary())
    return text if text.count("\n") < longest else ""


def structure(model: ModelCore) -> str:
    """The numbers of channels and states, the sample time and the size of the log."""
    parts = [counted(model.noutputs, "output")]
    parts += [counted(model.ninputs, "input")] if model.signals.driver_names else ["no input"]
    parts += [counted(model.ndisturbances, "measured disturbance")] if model.ndisturbances else []
    parts += [] if model._system is None else [counted(model.nstates, "state")]
    step = (
        "time counted in samples"
        if model.time_unit == "samples"
        else f"sampled every {duration(model.dt, 's')}"
    )
    fitted = "" if model.log is None else f"; fitted to {counted(model.log.complete_samples, 'sample')}"
    return f"{', '.join(parts)}; {step}{fitted}."


def stability(model: ModelCore) -> list[str]:
    """A sentence if the model is not stable."""
    radius = spectral_radius(model.A)
    if radius < 1 - 1e-9:
        return []
    samples = 1e7 if model.log is None else model.log.complete_samples
    if (radius - 1) * samples < 5:
        return [
            "It has a pole on the unit circle: the plant or its noise integrates, or oscillates undamped."
        ]
    doubling = duration(model.dt * np.log(2) / np.log(radius), model.time_unit)
    return [f"It is unstable: left alone, a deviation doubles every {doubling}."]


def comparisons(model: HasFits) -> list[Comparison]:
    """The fits that a model carries: on unseen samples first."""
    seen = None if model.diagnostics is None else model.diagnostics.comparison
    return [each for each in (model.holdout, seen) if each is not None]
