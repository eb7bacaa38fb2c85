"""What the plant is, in an engineer's terms: each channel's gain, time constants and dead time.

They are read from the step response and not from the model's structure, so they mean the same for every model.
Their intervals come from reading the plausible plants in the same way.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...common.records import Array
from ...common.text import duration, number
from ..core import ModelCore
from .bands import Ensemble, ensemble
from .curves import Curve, Fitter, Form, step_at, step_times
from .gains import Gains, gains_of

Interval = tuple[float, float, float]
"""An estimate, and the ends of its band; those are NaN for a model without uncertainty."""

_EXACT, _UNSEEN, _ROUGH = 1e-4, 2e-3, 0.05
"""Errors of a curve, as a share of the response's peak."""

_UNRESOLVED = {"lag": 0.3, "second lag": 0.3, "lead": 0.6}
"""Times of so few samples are the sampling's and not the plant's."""

_WIDTH = 100
_LONGEST, _MOST_FITS, _FEWEST_DRAWS, _MOST_DRAWS = 1 << 20, 300, 39, 99


@dataclass(frozen=True)
class Channel:
    """One input's effect on one output, in the model's units of time.

    `figures` may hold "rate", "lag", "second lag", "period", "damping", "lead", "doubling" and "dead time". It is
    empty where the log shows no clear effect. With `rough`, no simple curve follows the response closely.
    """

    figures: dict[str, Interval]
    rough: bool = False


@dataclass(frozen=True)
class Dynamics:
    """The gains, and a `Channel` for each output and each input or measured disturbance."""

    gains: Gains
    channels: dict[tuple[int, int], Channel]
    dt: float

    @property
    def title(self) -> str:
        """What the rows hold."""
        band = "" if self.gains.level is None else f" ({100 * self.gains.level:g}% bands)"
        return f"Steady-state gains, time constants and dead times{band}"

    @property
    def dead_times(self) -> Array:
        """One for each channel; NaN where there is none."""
        times = [channel.figures.get("dead time", (np.nan,))[0] for channel in self.channels.values()]
        return np.reshape(times, self.gains.value.shape)

    def cells(self, i: int, j: int) -> tuple[str, str, str]:
        """A channel's gain, the shape of its response and its dead time, in words; empty where there is none."""
        channel, kind, signals = self.channels[i, j], self.gains.behaviour[i][j], self.gains.signals
        said = {name: self._text(name, value) for name, value in channel.figures.items()}
        units = signals.output_units[i], signals.units[len(signals.output_names) + j]
        unit = " {} per {}".format(*units) if all(units) else ""
        gain = self.gains.text(i, j) + unit * (kind == "settles")
        if "rate" in said:
            per = "s" if signals.time_unit == "s" else "sample"
            gain = f"{'integrates' if kind == 'integrates' else 'all but integrates'} at {said['rate']}{unit} per {per}"
        shape = [
            f"doubles every {said['doubling']}" if "doubling" in said else "",
            f"lags {said['lag']} and {said['second lag']}" if "second lag" in said else "",
            f"lag {said['lag']}" if "lag" in said and "second lag" not in said else "",
            f"period {said['period']}, damping {said['damping']}" if "period" in said else "",
        ]
        if "lead" in said:
            shape.append(f"{'inverse response, ' * bool(channel.figures['lead'][0] < 0)}lead {said['lead']}")
        words = ", ".join(filter(None, shape))
        if not said:
            words = "no clear effect" if kind in ("settles", "slow") else ""
        elif not words and "rate" not in said:
            words = "settles within a sample"
        return gain, f"roughly {words}" if channel.rough and words else words, said.get("dead time", "")

    def lines(self) -> list[str]:
        """An indented sentence for each channel, which is broken only between its parts."""
        found = []
        for i, j in self.channels:
            gain, shape, dead_time = self.cells(i, j)
            names = f"{self.gains.signals.driver_names[j]} to {self.gains.output_names[i]}"
            found.append(f"  {names}: {'gain ' * (self.gains.behaviour[i][j] == 'settles')}{gain}")
            for part in filter(None, (shape, dead_time and f"dead time {dead_time}")):
                fits = len(found[-1]) + len(part) + 3 <= _WIDTH
                found[-1:] = [f"{found[-1]}; {part}"] if fits else [f"{found[-1]};", f"    {part}"]
        return found

    def _text(self, name: str, value: Interval) -> str:
        size, unit = 1.0, ""
        if name not in ("rate", "damping"):
            size, unit = _time_unit(abs(value[0]) or np.nan_to_num(value[2]), self.gains.time_unit)
            size, unit = (60.0, "min") if unit == "s" and self.dt >= 60 else (size, unit)
        point, low, high = (number(each / size) for each in value)
        band = f" ({low} or more)" if high == "inf" else f" ({low} to {high})" * (low != high)
        return f"{point} {unit}".rstrip() + band


def _time_unit(time: float, unit: str) -> tuple[float, str]:
    """The unit in which `duration` writes this time, and its length."""
    name = duration(time, unit).split()[-1].replace("sample", "samples").replace("ss", "s")
    return {"d": 86400, "h": 3600, "min": 60, "ms": 1e-3, "µs": 1e-6}.get(name, 1.0), name


def dynamics_of(model: ModelCore, plants: Ensemble | None = None) -> Dynamics:
    """Of a causal model with inputs. `plants` are its default draws, if they are at hand. The result is kept."""
    if "_dynamics" not in model.__dict__:
        model.__dict__["_dynamics"] = _dynamics(plants or ensemble(model))
    found: Dynamics = model.__dict__["_dynamics"]
    return found


def _dynamics(plants: Ensemble) -> Dynamics:
    model, gains = plants.model, gains_of(plants)
    longest = _LONGEST if model.log is None else max(model.log.complete_samples, 16)
    times = step_times(longest)
    responses, poles = step_at(model.system, times), model.poles
    spans = {
        at: _span(model, gains, at, times[times <= longest], responses) for at in np.ndindex(model.D.shape)
    }
    times = step_times(int(max(span for _, span in spans.values())))
    count = int(np.clip(_MOST_FITS // model.D.size, _FEWEST_DRAWS, _MOST_DRAWS))
    drawn = np.array([step_at(system, times) for system in plants.systems[:count]])
    channels = {}
    for (i, j), (kind, span) in spans.items():
        used = int(np.searchsorted(times, span, side="right"))
        response, others = (
            responses[:used, i, j],
            drawn[:, :used, i, j] if len(drawn) else np.zeros((0, used)),
        )
        others = others[np.isfinite(others).all(axis=1) & others.any(axis=1)]
        channels[i, j] = Channel({})
        if kind != "none" and np.isfinite(response).all() and response.any():
            fitter, forms = Fitter(times[:used], response), _forms(kind, response)
            peak = np.abs(response).argmax()
            signed = (
                gains.low is not None and gains.high is not None and gains.low[i, j] * gains.high[i, j] > 0
            )
            if (
                signed
                or kind == "unstable"
                or np.sum(others[:, peak] * response[peak] <= 0) <= len(others) / 40
            ):
                channels[i, j] = _channel(plants, fitter, forms, response, others, poles)
    return Dynamics(gains, channels, model.dt)


def _span(
    model: ModelCore, gains: Gains, at: tuple[int, ...], times: Array, responses: Array
) -> tuple[str, float]:
    """How a channel is read, and over how many samples: until it, or for an integrator its slope, has settled."""
    kind, response = gains.behaviour[at[0]][at[1]], responses[: len(times), at[0], at[1]]
    if kind == "slow":
        kind = "integrates" if abs(gains.value[at]) > 2 * np.abs(response).max() else "settles"
    if kind == "settles":
        away = np.abs(response - gains.value[at]) > 0.03 * np.abs(response).max()
        span = 1.5 * times[away].max(initial=0)
    elif kind == "integrates":
        slope = np.abs(np.diff(response) / np.diff(times))
        span = 3 * times[np.argmax(slope >= 0.9 * slope[: np.argmax(slope > 0) + 200].max())]
    elif kind == "unstable":
        growth = np.log(np.abs(model.poles).max())
        span = times[np.argmax(response != 0)] + 4 / growth if growth > 4 / times[-1] else 0
        kind = kind if span else "none"
    else:
        span = 0
    return kind, min(max(span, 12), times[-1])


def _forms(kind: str, response: Array) -> list[Form]:
    """The curves to try, simplest first."""
    if kind != "settles":
        return [Form("growth")] if kind == "unstable" else [Form("ramp"), Form("ramp", True)]
    size = response * np.sign(response[np.abs(response).argmax()])
    overshoots = size.max() - size[size.argmax() :].min() > 0.01 * size.max()
    kinds = ["lag", "lags", "oscillation"][: 2 + overshoots]
    return [*map(Form, kinds), *(Form(each, True) for each in kinds[not response[0] :])]


def _channel(
    plants: Ensemble, fitter: Fitter, forms: list[Form], response: Array, others: Array, poles: Array
) -> Channel:
    """The simplest curve that the log cannot tell from the response, unless a richer one is all but exact."""
    peak, dt = np.abs(response).max(), plants.model.dt
    shapes = others * ((others @ response) / np.sum(others**2, axis=1))[:, None]
    scatter = float(np.median(fitter.size(shapes - response)) / peak) if len(others) else 0
    best = fitter.best(forms[0], response, poles)
    for form in forms[1:]:
        # A zero beside a second lag can follow any wrinkle, so it needs more of a reason.
        if best.error > max(_EXACT, 2 * scatter * form.zero):
            richer = fitter.best(form, response, poles)
            needed = 10 if best.error < max(scatter, _UNSEEN) else 2 if best.error < _ROUGH else 1.2
            best = richer if needed * richer.error < best.error else best
    figures = _figures(best, fitter.times[-1])
    names = [name for name, value in figures.items() if abs(value) > _UNRESOLVED.get(name, -1)]
    if not {"rate", "lag", "period", "doubling"} & set(names):
        first = float(fitter.times[np.argmax(np.abs(response) > peak / 2)])
        return Channel({"dead time": (max(first - 1, 0) * dt, np.nan, np.nan)})
    tolerance = (scatter / 30) ** 2 + 1e-11
    curves = fitter.refined(best.form, np.tile(best.x, (len(others), 1)), others, tolerance)
    read = [_figures(each, fitter.times[-1]) for each in curves]
    bands = {}
    for name in names:
        ends = plants.band([np.array(each[name]) for each in read]) if len(read) > 1 else (np.nan, np.nan)
        low, high = np.array(ends, dtype=float)
        scale, value = {"rate": 1 / dt, "damping": 1.0}.get(name, dt), figures[name]
        bands[name] = value * scale, np.minimum(low, value) * scale, np.maximum(high, value) * scale
    lead = bands.get("lead", (np.nan,) * 3)
    if lead[1] < 0 < lead[2] or (lead[2] > 4 * lead[1] > 0 and np.abs(response[-1]) > 0.8 * peak):
        # The zero is not known, and explains neither an inverse response nor an overshoot.
        return _channel(plants, fitter, [form for form in forms if not form.zero], response, others, poles)
    return Channel(bands, best.error > _ROUGH)


def _figures(curve: Curve, span: float) -> dict[str, float]:
    """In samples. A lag far beyond the `span` that was fitted could be of any length."""
    times, kind = np.exp(curve.x[1:]), curve.form.kind
    if kind == "oscillation":
        found = {"period": 2 * np.pi * times[0] / np.sqrt(1 - times[1] ** 2), "damping": times[1]}
    elif kind == "growth":
        found = {"doubling": times[0] * np.log(2), "lag": times[1]}
    else:
        lags = np.sort(np.where(times > 50 * span, np.inf, times))[::-1]
        found = dict(zip(("lag", "second lag"), lags, strict=False))
    if kind == "ramp":
        found["rate"] = curve.weights[0]
    if curve.form.zero:
        found["lead"] = curve.weights[1] / curve.weights[0]
    return found | {"dead time": round(max(0.0, float(curve.x[0])), 1)}
