"""The figures that the verdict takes from outside the model: known facts, the measured response, what is hidden."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.errors import ExcitationWarning, FeedbackWarning
from ..common.records import Array
from ..common.text import duration, number
from ..controllers.interface import ControllerBase, matched
from ..controllers.loop import Loop
from ..models.analysis.bode import frequency_unit
from ..models.model import Model
from ..numerics.linear import frequency_response, markov_parameters
from .evidence import Evidence, Figure

# So many times its error is taken off each measured difference. Chance leaves more at one point in 8,000.
_ERRORS = 3.0


def contradicted(e: Evidence) -> Iterator[Figure]:
    """1 for each known fact that the log speaks against."""
    advice = (
        "Check that figure, its sign and its units, and that the log is of this plant; or leave the fact out."
    )
    for finding in e.model.contradictions:
        yield Figure(1.0, finding, advice)


def measured_response(e: Evidence) -> Iterator[Figure]:
    """The largest eigenvalue of ΔG K S, where ΔG is the measured response's difference from the model beyond chance.

    At 1 such an error can make the loop unstable. K S confines the figure to the frequencies that the loop uses, and
    peaks near crossover. A response that may be biased is not judged, nor is a plant that varies over the log.
    """
    if e.found.margins is None or e.found.operating_range is not None:
        return
    plant, law, _ = matched(e.controller, e.model)
    s, (ny, nu) = plant.system, (e.model.noutputs, e.model.ninputs)
    for checks, where in ((e.model.diagnostics, ""), (e.other_log, " on this log")):
        measured = None if checks is None else checks.measured_response
        if measured is None or any(
            isinstance(w, FeedbackWarning | ExcitationWarning) for w in measured.warnings
        ):
            continue
        angles, scale = measured.omega * measured.dt, plant.su / plant.sy[:, None]
        own = frequency_response(s.A, s.B[:, :nu], s.C, s.D[:, :nu], angles)
        effort = Loop(s, law).from_loads().response(angles)[:, ny:, :ny]
        change = (measured.value[:, :, :nu] * scale - own) @ effort
        chance = _ERRORS * np.sqrt((measured.error[:, :, :nu] * scale) ** 2 @ np.abs(effort) ** 2)
        sizes = np.abs(
            np.linalg.eigvals(change * np.maximum(1 - chance / (np.abs(change) + 1e-300), 0.0))
        ).max(axis=1)
        k = int(sizes.argmax())
        finding = (
            f"The frequency response measured{where} differs from the model's near {number(measured.frequencies[k])} "
            f"{frequency_unit(measured.signals)}, by {sizes[k]:.0%} or more of the loop's stability margin there."
        )
        advice = (
            "Compare the two on the report's Bode plot. Let identify choose the model, or slow the loop down."
        )
        yield Figure(float(sizes[k]), finding, advice)


def compressed(e: Evidence) -> Iterator[Figure]:
    """The largest eigenvalue of ΔG K S, where ΔG is the part of the step responses that a deadband hides.

    The log would look the same if that part were dead time, and at 1 the loop could then be unstable.
    """
    own, found = e.model.diagnostics, e.model.linearity
    if e.found.margins is None or own is None or (hidden := own.hidden_starts) is None:
        return
    model, local = e.model, found.local_models[::2] if found else ()
    size, i, j = max(_hidden_share(e.controller, each, hidden) for each in (model, *local))
    finding = (
        f"{model.output_names[i]!r} was compressed, which hides the first "
        f"{duration(hidden[i, j] * model.dt, model.time_unit)} of its response to {model.input_names[j]!r}. Were that "
        f"all dead time, it would take {size:.0%} of the loop's stability margin."
    )
    advice = f"Log one step with the historian's compression off, or {e.controller._advice().gentler}."
    yield Figure(size, finding, advice)


def _hidden_share(controller: ControllerBase, model: Model, hidden: Array) -> tuple[float, int, int]:
    """That figure on one model, and the output and input of which most is hidden."""
    plant, law, _ = matched(controller, model)
    s, (ny, nu), times = plant.system, hidden.shape, np.arange(hidden.max() + 1)
    steps = np.cumsum(markov_parameters(s.A, s.B[:, :nu], s.C, s.D[:, :nu], len(times)), axis=0)
    lost = np.diff(steps * (times[:, None, None] < hidden), axis=0, prepend=0.0)
    angles = np.geomspace(0.01 / model.horizon, np.pi, 300)
    change = np.tensordot(np.exp(-1j * np.outer(angles, times)), lost, axes=1)
    size = np.abs(np.linalg.eigvals(change @ Loop(s, law).from_loads().response(angles)[:, ny:, :ny])).max()
    i, j = divmod(int(np.abs(lost).sum(axis=0).argmax()), nu)
    return float(size), i, j
