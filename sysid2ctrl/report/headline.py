"""The first screen of a report: the key figures, and what the controller is expected to change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..common.records import Array
from ..common.text import duration, number, percent
from ..controllers.interface import ControllerBase, matched
from ..controllers.plausible import PlantSet
from ..models.analysis.bands import Ensemble, ensemble
from ..models.analysis.dynamics import Dynamics
from ..models.analysis.summary import comparisons
from ..models.model import Model
from ..models.stack import Systems
from ..validation.monte_carlo import central_interval
from ..validation.result import Validation
from .wording import uncontrolled_std

_MOST_DRAWS = 100


class Tile(NamedTuple):
    """A key figure."""

    name: str
    value: str
    detail: str


class Change(NamedTuple):
    """One output's row. The bar's `point`, `low` and `high` are in percent of its track."""

    name: str
    logged: str
    uncontrolled: str
    expected: tuple[str, str]
    from_log: tuple[str, str]
    from_uncontrolled: tuple[str, str]
    tone: str
    bar: dict[str, float] | None


def tiles(model: Model, validation: Validation | None) -> list[Tile]:
    """The few figures that a reader looks for first."""
    found = []
    if validation is not None and (runs := validation.monte_carlo) is not None:
        stable = int(np.isfinite(runs.costs).sum())
        found.append(Tile("Loop stable on", f"{stable} of {len(runs.costs)}", "plausible plants"))
    if validation is not None and (margins := validation.margins) is not None:
        phase, delay = margins.phase.min(), margins.delay.min()
        found.append(
            Tile(
                "Peak sensitivity",
                number(margins.peak_sensitivity),
                "of all loops at once" if len(margins.names) > 2 else "",
            )
        )
        if np.isfinite(phase):
            spare = f"least delay margin {duration(delay, model.time_unit)}" if np.isfinite(delay) else ""
            found.append(Tile("Least phase margin", f"{phase:.0f}°", spare))
    if shown := comparisons(model):
        ahead = [fit for fit in shown[0].fits if fit.horizon is not None] or list(shown[0].fits)
        for fit in ahead[-1:] if validation is not None else shown[0].fits:
            horizon, samples = fit.label.split(", ")
            mean = ", mean" if model.noutputs > 1 else ""
            found.append(Tile(f"Fit on {samples}", percent(float(fit.percent.mean())), horizon + mean))
    if model.log is not None:
        step = f"one every {duration(model.dt, 's')}" if model.time_unit == "s" else "no time given"
        found.append(Tile("Samples", f"{model.log.complete_samples:,}", step))
    return found


def plant_rows(dynamics: Dynamics) -> list[list[str]]:
    """A row for each channel."""
    signals = dynamics.gains.signals
    rows = [
        [signals.output_names[i], signals.driver_names[j], *dynamics.cells(i, j)]
        for i, j in dynamics.channels
    ]
    gain = "Gain" if dynamics.gains.level is None else f"Gain ({dynamics.gains.level:.0%} band)"
    return [["Output", "Input", gain, "Time constants", "Dead time"], *rows]


def changes(
    model: Model, plants: Ensemble, controller: ControllerBase, validation: Validation
) -> list[Change]:
    """Each output's expected standard deviation against the log's, and against that with no control.

    The log's owes much to its test signal, so the second is the fair measure of the controller. Its interval
    compares like with like on each plausible plant.
    """
    if validation.operating_range is not None and model.linearity is not None:
        plants = ensemble(model := model.linearity.middle)
    ny, free = model.noutputs, uncontrolled_std(model.system)
    std, interval, logged = validation.std[:ny], validation.std_interval[:ny], validation.logged_std[:ny]
    with np.errstate(all="ignore"):
        from_log = np.c_[std, interval] / logged[:, None] - 1
        from_free = np.c_[std / free, _ratio_interval(model, plants, controller)] - 1
    from_free[~np.isfinite(free)] = np.nan
    barred = np.where(np.isfinite(free)[:, None], from_free, from_log)
    right = float(np.clip(1.1 * barred[np.isfinite(barred)].max(initial=0.0), 0.15, 2))
    places = 100 * (np.minimum(np.where(np.isnan(barred), barred[:, :1], barred), right) + 1) / (right + 1)
    return [
        Change(
            name=model.signals.label(name),
            logged=number(logged[i]),
            uncontrolled=number(free[i]) if np.isfinite(free[i]) else "unbounded",
            expected=_with_interval(np.r_[std[i], interval[i]], relative=False),
            from_log=_with_interval(from_log[i], relative=True),
            from_uncontrolled=_with_interval(from_free[i], relative=True),
            tone="pass" if np.fmax.reduce(barred[i]) < 0 else "caution",
            bar=dict(
                zip(
                    ("point", "low", "high", "zero"),
                    [*places[i].round(1), round(100 / (right + 1), 1)],
                    strict=True,
                )
            )
            if np.isfinite(barred[i, 0])
            else None,
        )
        for i, name in enumerate(model.output_names)
    ]


def _ratio_interval(model: Model, plants: Ensemble, controller: ControllerBase) -> Array:
    """The 90% interval of each output's standard deviation with the controller over that without."""
    ny = model.noutputs
    if not plants.systems:
        return np.full((ny, 2), np.nan)
    plant, law, _ = matched(controller, model)
    systems = plants.systems[:_MOST_DRAWS]
    controlled = (
        PlantSet([plant.scaled(system) for system in systems]).covariances(law).std[:, :ny] * plant.sy
    )
    return central_interval(
        np.where(np.isnan(controlled), np.inf, controlled / Systems(systems).each(uncontrolled_std))
    )


def _with_interval(values: Array, *, relative: bool) -> tuple[str, str]:
    """The first of three values as text, and the other two as its interval."""
    point, low, high = (
        "unstable" if np.isinf(v) else _signed_percent(v) if relative and not np.isnan(v) else number(v)
        for v in values
    )
    return point, f"{low} to {high}" if np.isfinite(values[:2]).all() and not low == point == high else ""


def _signed_percent(value: float) -> str:
    return f"{value:+.0%}".replace("-", "−") if abs(value) >= 0.005 else "0%"
