"""Plots of logs, models and validated loops, through matplotlib.

Each function returns its `Figure`. By default that is a new pyplot figure, so `matplotlib.pyplot.show()` shows
it and a notebook displays it once. Pass `ax` to draw into your own axes: one `Axes`, or an array with one for
each panel. Options for bands (`level`, `draws`, `seed`) are those of `sysid2ctrl.step_response`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .common.errors import ModelError, OptionError
from .common.records import Array
from .controllers.lq.tradeoff import Tradeoff
from .controllers.pid.comparison import PidComparison
from .measurements.overview import overview
from .measurements.plant_data import PlantData
from .measurements.signals import positions
from .models.analysis import power, responses
from .models.analysis.bands import LEVEL, require_model
from .models.analysis.diagnostics import diagnose
from .models.analysis.measured import MeasuredResponse
from .models.analysis.summary import comparisons
from .models.conversion.matrices import Matrices, pruned
from .models.model import Model
from .report import loop_plots, model_plots, range_plots
from .report.figures import figure_target
from .report.kinds import mpc, pid
from .report.sheet import Target
from .validation.output_limits import LimitTests
from .validation.result import Validation

__all__ = [
    "bode",
    "compare",
    "costs",
    "criterion",
    "impulse",
    "load_steps",
    "local_gains",
    "log",
    "output_limits",
    "poles_zeros",
    "power_contribution",
    "replay",
    "residuals",
    "sensitivity",
    "setpoint_steps",
    "spectrum",
    "step",
    "tradeoff",
    "tunings",
]

_Part = TypeVar("_Part")
_NEEDS_A_LOG = "This model was not fitted to a log, so pass one as data."
_UNSTABLE = "The loop is unstable on the model, so it has no margins or step responses."


def log(data: PlantData, *, ax: Any = None) -> Figure:
    """A panel for each channel of a log. However long it is, every spike shows."""
    return model_plots.log(_into(ax), overview(data))


def compare(
    model: Model,
    data: PlantData | None = None,
    horizons: Sequence[int | None] | int | None = (),
    *,
    ax: Any = None,
) -> Figure:
    """A panel for each output, measured and predicted at `horizons`, as in `Model.compare`.

    Without `data` it shows the fit that the model carries: on unseen samples if it has one.
    """
    if data is not None:
        return model_plots.compare(_into(ax), require_model(model).compare(data, horizons), model.signals)
    if horizons != ():
        raise OptionError("To choose the horizons, also pass the log as data.")
    carried = _present(next(iter(comparisons(require_model(model))), None), _NEEDS_A_LOG)
    return model_plots.compare(_into(ax), carried, model.signals)


def residuals(model: Model, data: PlantData | None = None, *, ax: Any = None) -> Figure:
    """Correlations of the one-step errors: outputs by (1 + inputs) panels. By default on the model's own log."""
    found = require_model(model).diagnostics if data is None else diagnose(require_model(model), data)
    return model_plots.residuals(_into(ax), _present(found, _NEEDS_A_LOG).residuals, model.dt)


def step(
    model: Model,
    samples: int | None = None,
    *,
    level: float = LEVEL,
    draws: int | None = None,
    seed: int = 0,
    ax: Any = None,
) -> Figure:
    """Step responses with bands, gains and dead times: outputs by inputs panels."""
    found = responses.step_response(model, samples, level=level, draws=draws, seed=seed)
    return model_plots.time_response(_into(ax), found)


def impulse(
    model: Model,
    samples: int | None = None,
    *,
    level: float = LEVEL,
    draws: int | None = None,
    seed: int = 0,
    ax: Any = None,
) -> Figure:
    """Impulse responses with bands: outputs by inputs panels."""
    found = responses.impulse_response(model, samples, level=level, draws=draws, seed=seed)
    return model_plots.time_response(_into(ax), found)


def bode(
    model: Model | MeasuredResponse,
    frequencies: ArrayLike | None = None,
    *,
    level: float = LEVEL,
    draws: int | None = None,
    seed: int = 0,
    measured: MeasuredResponse | None = None,
    ax: Any = None,
) -> Figure:
    """Magnitude and phase with bands: (2 × outputs) by inputs panels. `frequencies` are in Hz.

    A result of `measure_response` is drawn as points: over the model as `measured`, or alone in the model's place.
    """
    if isinstance(model, MeasuredResponse):
        return model_plots.bode(_into(ax), model, model)
    found = responses.frequency_response(model, frequencies, level=level, draws=draws, seed=seed)
    if not (
        measured is None
        or (isinstance(measured, MeasuredResponse) and measured.error.shape[1:] == model.D.shape)
    ):
        raise OptionError("measured must come from measure_response, on a log with the model's channels.")
    return model_plots.bode(_into(ax), found, measured)


def spectrum(
    model: Model,
    frequencies: ArrayLike | None = None,
    *,
    level: float = LEVEL,
    draws: int | None = None,
    seed: int = 0,
    ax: Any = None,
) -> Figure:
    """The noise spectrum with its band: a panel for each output."""
    found = responses.noise_spectrum(model, frequencies, level=level, draws=draws, seed=seed)
    return model_plots.spectrum(_into(ax), found)


def poles_zeros(model: Model, *, ax: Any = None) -> Figure:
    """Poles and zeros of each channel: outputs by inputs panels. For a time series, those of the noise model."""
    s, drivers = require_model(model).system, model.signals.driver_names
    whole = Matrices(s.A, s.B, s.C, s.D) if drivers else Matrices(s.A, s.K, s.C, np.eye(model.noutputs))
    roots = [[_roots(whole.part([i], [j])) for j in range(whole.D.shape[1])] for i in range(model.noutputs)]
    columns = [f"from {name}" for name in drivers] or [f"from noise at {name}" for name in model.output_names]
    return model_plots.poles_zeros(_into(ax), roots, model.output_names, columns)


def criterion(model: Model, *, ax: Any = None) -> Figure:
    """The criterion that chose the model's order, against the order: one panel."""
    orders, values = (
        np.asarray(getattr(require_model(model).details, n, ())) for n in ("orders", "criterion")
    )
    if orders.ndim != 1 or values.shape != orders.shape or not np.isfinite(values).any():
        raise ModelError(f"This model ({model.description}) was not chosen by a search over orders.")
    name = getattr(model.details, "_CRITERION_NAME", "criterion")
    return model_plots.criterion(_into(ax), orders, values, name)


def power_contribution(
    model: Model, frequencies: ArrayLike | None = None, *, correlated: str = "shared", ax: Any = None
) -> Figure:
    """Each output's noise spectrum above its sources' shares: 2 by outputs panels."""
    return model_plots.power(_into(ax), power.power_contribution(model, frequencies, correlated=correlated))


def local_gains(model: Model, *, ax: Any = None) -> Figure:
    """The gains of a plant that is not linear, along the first channel that they vary with: outputs by inputs panels.

    Where lags or dead times vary too, as many panels again show the time that each response takes.
    """
    column = next(iter(range_plots.varying_columns(require_model(model))), None)
    absent = (
        "This model has no local models. design and add_local_models add them where the log shows a need."
    )
    return range_plots.local_gains(_into(ax), model, _present(column, absent))


def tunings(
    result: Validation | PidComparison,
    names: Sequence[str] | str | None = None,
    *,
    output: str | None = None,
    ax: Any = None,
) -> Figure:
    """A PID loop before and after: its output and input after a load step and a set-point step, in 2 by 2 panels.

    `names` chooses among present, gentle, proposed, tight and LQ. `output` names the loop; by default the first.
    """
    found = result if isinstance(result, PidComparison) else _checked(result).details
    absent = "This validation compares no tunings. That needs a stable loop with a PID, and no schedule."
    comparison = _present(found if isinstance(found, PidComparison) else None, absent)
    if names is not None:
        chosen = tuple(comparison[name] for name in ([names] if isinstance(names, str) else names))
        comparison = comparison._replace(assessments=chosen)
    outputs = tuple(name for name, _ in comparison.pairs)
    (loop,) = [0] if output is None else positions([output], outputs, "output with a loop")
    return pid.responses(_into(ax), comparison, loop)


def setpoint_steps(validation: Validation, *, ax: Any = None) -> Figure:
    """A column for each set point; a row for each output and input. More than three inputs share one row."""
    steps = [each for each in _checked(validation).steps if each.kind == "setpoint"]
    return loop_plots.loop_steps(_into(ax), validation, _present(steps or None, _UNSTABLE))


def load_steps(validation: Validation, *, ax: Any = None) -> Figure:
    """As `setpoint_steps`, with a column for a load on each input and for each measured disturbance."""
    steps = [each for each in _checked(validation).steps if each.kind != "setpoint"]
    return loop_plots.loop_steps(_into(ax), validation, _present(steps or None, _UNSTABLE))


def output_limits(validation: Validation, *, ax: Any = None) -> Figure:
    """An MPC's outputs as they are driven against their limits, on the plausible plants: a panel for each limit."""
    found = _checked(validation).details
    tests = list(found.tests) if isinstance(found, LimitTests) else None
    absent = "This validation has no limits on outputs. They need a stable loop from design_mpc with output_limits."
    return mpc.at_limits(_into(ax), found, _present(tests or None, absent))


def sensitivity(validation: Validation, *, ax: Any = None) -> Figure:
    """The loop's sensitivity and complementary sensitivity: one panel."""
    return loop_plots.sensitivity(_into(ax), _present(_checked(validation).margins, _UNSTABLE))


def costs(validation: Validation, *, ax: Any = None) -> Figure:
    """A histogram of the cost on the plausible plants: one panel."""
    _present(
        _checked(validation).monte_carlo, "The model has no uncertainty, so there are no plausible plants."
    )
    return loop_plots.costs(_into(ax), validation)


def replay(validation: Validation, *, ax: Any = None) -> Figure:
    """The log beside its replay under the controller: a panel for each output and input."""
    played = _present(
        _checked(validation).replay, "A replay needs a stable loop, and a log passed to validate."
    )
    return loop_plots.replay(_into(ax), played, validation.signals, validation.details)


def tradeoff(result: Validation | Tradeoff, *, ax: Any = None) -> Figure:
    """Output against input variation, from `tradeoff_curve`, or from a validation with its design marked."""
    if isinstance(result, Tradeoff):
        return loop_plots.tradeoff(_into(ax), result)
    curve = _present(_checked(result).tradeoff, "This model admits no optimal controller with these weights.")
    return loop_plots.tradeoff(_into(ax), curve, result)


def _roots(path: Matrices) -> tuple[Array, Array]:
    """One channel's poles and zeros, less those that coincide.

    A minimal realisation would cancel more: behind a long dead time it loses true zeros to round-off.
    """
    from control import ss

    a, b, c, d = pruned(path)
    # Zeros do not depend on the channel's units, but the decisions of rank that find them would.
    into, out = (np.abs(m).max(initial=0.0) or 1.0 for m in (b, c))
    poles: Array = np.linalg.eigvals(a)
    zeros = []
    for zero in ss(a, b / into, c / out, d / (into * out)).zeros():
        distance = np.abs(poles - zero)
        if distance.min(initial=1.0) < 1e-6:
            poles = np.delete(poles, distance.argmin())
        else:
            zeros.append(zero)
    return poles, np.array(zeros, dtype=complex)


def _into(ax: Any) -> Target[Figure]:
    return figure_target(ax)


def _present(part: _Part | None, reason: str) -> _Part:
    if part is None:
        raise ModelError(reason)
    return part


def _checked(validation: object) -> Validation:
    if not isinstance(validation, Validation):
        raise OptionError(
            f"This plot takes a Validation, not a {type(validation).__name__}: pass the result of validate(...), "
            "or a design's .validation."
        )
    return validation
