"""Step, impulse and frequency responses, gains and noise spectra, each with a band."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import ModelError, OptionError
from ...common.options import whole_number
from ...common.records import Array, Record
from ...common.text import duration, number, table
from ...measurements.signals import HasSignals, Signals
from ...numerics import linear
from ...numerics.threads import single_threaded
from ..core import ModelCore
from ..model import Model
from ..stack import Stack
from ..system import System
from .bands import LEVEL, Ensemble, ensemble, require_model
from .bode import FrequencyResponse as FrequencyResponse
from .bode import frequency_unit as frequency_unit
from .bode import span_text
from .gains import Gains, gains_of

_LONGEST_DEFAULT = 20_000
_BAND_ENTRIES = 10_000_000
_FREQUENCIES = 240


class TimeResponse(Record, HasSignals):
    """The change of each output after a unit step, or a unit pulse of one sample, in each input at time 0.

    Attributes
    ----------
    kind
        `"step"` or `"impulse"`.
    time, value
        `value` has the shape (times, outputs, inputs and then disturbances).
    low, high, level
        The band at each time, and the probability that it holds there; None without uncertainty.
    dead_time
        The apparent dead time of each channel: where the step response's tangent, taken as it passes a tenth
        of its peak, meets zero. NaN where the log shows no effect.
    gains
        Where the step responses end.
    """

    kind: str
    signals: Signals
    time: Array
    value: Array
    low: Array | None
    high: Array | None
    level: float | None
    dead_time: Array
    gains: Gains

    def dead_time_text(self, output: int, driver: int) -> str:
        """One dead time with its unit."""
        time = self.dead_time[output, driver]
        if np.isnan(time):
            return "n/a"
        in_minutes = self.time_unit == "s" and len(self.time) > 1 and self.time[1] >= 60 and time < 300
        return f"{number(time / 60)} min" if in_minutes else duration(time, self.time_unit)

    def summary(self) -> str:
        """A row for each channel, with its gain and dead time."""
        label, band = self.signals.label, "" if self.level is None else f" ({100 * self.level:g}% band)"
        rows = [
            (label(output), label(driver), self.gains.text(i, j), self.dead_time_text(i, j))
            for i, output in enumerate(self.output_names)
            for j, driver in enumerate(self.signals.driver_names)
        ]
        head = f"{self.kind.capitalize()} response over {duration(self.time[-1], self.time_unit)}:"
        return f"{head}\n{table(['output', 'input', f'gain{band}', 'apparent dead time'], rows)}"


class NoiseSpectrum(Record, HasSignals):
    """The one-sided spectral density of each output while the inputs are held still.

    Attributes
    ----------
    frequencies
        In Hz, or in cycles per sample where the log had no time.
    value
        (frequencies, outputs), in squared output units per unit of frequency. Its integral up to the Nyquist
        frequency is the variance of the noise.
    low, high, level
        The band at each frequency, and the probability that it holds there; None without uncertainty.
    """

    signals: Signals
    frequencies: Array
    value: Array
    low: Array | None
    high: Array | None
    level: float | None

    def summary(self) -> str:
        """Each output's peak."""
        rows = zip(
            self.output_names, self.value.max(axis=0), self.frequencies[self.value.argmax(0)], strict=True
        )
        header = ["output", "peak density", f"at ({frequency_unit(self.signals)})"]
        return f"Noise spectrum {span_text(self.frequencies, self.signals)}:\n{table(header, rows)}"


@single_threaded
def step_response(
    model: Model, samples: int | None = None, *, level: float = LEVEL, draws: int | None = None, seed: int = 0
) -> TimeResponse:
    """The response of each output to a unit step in each input and disturbance, with gains and dead times.

    Parameters
    ----------
    model
        The plant.
    samples
        The length; by default until it has settled, or for a few horizons if it never does.
    level
        The probability that the band holds at any one time, by default 0.95.
    draws, seed
        The number of plausible plants behind the band, and their seed. The default is 200, and fewer for a
        model of over 40 states; 0 gives no band.
    """
    return time_response(ensemble(_driven(model), level, draws, seed), "step", samples)


@single_threaded
def impulse_response(
    model: Model, samples: int | None = None, *, level: float = LEVEL, draws: int | None = None, seed: int = 0
) -> TimeResponse:
    """D, C B, C A B, ...: the response to a pulse of height 1 for one sample. Options as in `step_response`."""
    return time_response(ensemble(_driven(model), level, draws, seed), "impulse", samples)


@single_threaded
def steady_state_gain(
    model: Model, *, level: float = LEVEL, draws: int | None = None, seed: int = 0
) -> Gains:
    """Where each output settles after a unit step in each input. Options as in `step_response`."""
    return gains_of(ensemble(_driven(model), level, draws, seed))


@single_threaded
def frequency_response(
    model: Model,
    frequencies: ArrayLike | None = None,
    *,
    level: float = LEVEL,
    draws: int | None = None,
    seed: int = 0,
) -> FrequencyResponse:
    """The magnitude and phase from each input to each output.

    `frequencies` are in Hz (cycles per sample where the log had no time), up to the Nyquist frequency; the
    default is a logarithmic grid that includes every resonance. Other options as in `step_response`.
    """
    return bode_of(ensemble(_driven(model), level, draws, seed), frequencies)


def bode_of(plants: Ensemble, frequencies: ArrayLike | None = None) -> FrequencyResponse:
    """The frequency response of a model whose plants are drawn already."""
    model, grid = plants.model, frequencies_for(plants.model, frequencies)
    angles = 2 * np.pi * model.dt * grid
    value = linear.frequency_response(model.A, model.B, model.C, model.D, angles)
    drawn = plants.drawn.responses(angles).reshape(-1, *value.shape)
    # A dead time turns the phase by more than half a turn between grid points, so it is taken out first.
    markov = _markov(model.system, min(model.nstates + 1, 1000))
    with np.errstate(all="ignore"):
        delay = angles[:, None, None] * (np.abs(markov) > 0.1 * np.abs(markov).max(axis=0)).argmax(axis=0)
        phase = np.unwrap(np.nan_to_num(np.angle(value * np.exp(1j * delay))), axis=0) - delay
        low, high = plants.band(np.abs(drawn))
        behind, ahead = plants.band(np.degrees(phase + np.angle(drawn * value.conj())))
    return FrequencyResponse(
        signals=model.signals,
        frequencies=grid,
        magnitude=np.abs(value),
        phase=np.degrees(phase),
        magnitude_low=low,
        magnitude_high=high,
        phase_low=behind,
        phase_high=ahead,
        level=plants.level,
    )


@single_threaded
def noise_spectrum(
    model: Model,
    frequencies: ArrayLike | None = None,
    *,
    level: float = LEVEL,
    draws: int | None = None,
    seed: int = 0,
) -> NoiseSpectrum:
    """2 dt diag(H S H*), where H(z) = C (zI - A)^-1 K + I. Options as in `frequency_response`.

    For a time series this is the spectrum of the series itself.
    """
    plants, grid = ensemble(model, level, draws, seed), frequencies_for(model, frequencies)

    def density(s: System | Stack) -> Array:
        shaped = linear.frequency_response(
            s.A, s.K, s.C, np.eye(model.noutputs) + 0 * s.S, 2 * np.pi * model.dt * grid
        )
        weighted = (shaped.reshape(*s.S.shape[:-2], -1, model.noutputs) @ s.S).reshape(shaped.shape)
        return np.asarray(2 * model.dt * np.maximum((weighted * shaped.conj()).real.sum(axis=-1), 0.0))

    low, high = plants.band(plants.drawn.each(density))
    return NoiseSpectrum(
        signals=model.signals,
        frequencies=grid,
        value=density(model.system),
        low=low,
        high=high,
        level=plants.level,
    )


def time_response(plants: Ensemble, kind: str, samples: int | None = None) -> TimeResponse:
    """The step or impulse response of a model whose plants are drawn already."""
    model, gains = plants.model, gains_of(plants)
    natural = _natural_length(model, gains)
    count = natural if samples is None else whole_number("samples", samples, 1, 1_000_000)
    length = max(count, natural)
    # Where all draws at all times would not fit in memory, the band's width is interpolated between times.
    room = max(_BAND_ENTRIES // (max(len(plants.systems), 1) * model.D.size), 16)
    kept = np.unique(np.geomspace(1, length, min(room, length)).round().astype(int) - 1)
    kept = np.arange(length) if length <= room else kept
    with np.errstate(over="ignore", invalid="ignore"):
        pulse = _markov(model.system, length)
        values = {"impulse": pulse, "step": pulse.cumsum(axis=0)}

        def drawn(s: Stack) -> Array:
            each = linear.impulse_responses(s.A, s.B, s.C, s.D, length)
            return np.stack([each.cumsum(axis=1)[:, kept], each[:, kept]][: 1 + (kind != "step")], axis=1)

        ends = plants.band(plants.drawn.each(drawn, length * model.D.size))
        bands = {
            name: [None if end is None else _filled(end[k], values[name], kept) for end in ends]
            for k, name in enumerate(dict.fromkeys(("step", kind)))
        }
    low, high = (None if end is None else end[:count] for end in bands[kind])
    return TimeResponse(
        kind=kind,
        signals=model.signals,
        time=np.arange(count) * model.dt,
        value=values[kind][:count],
        low=low,
        high=high,
        level=plants.level,
        dead_time=model.dt
        * _dead_samples(values["step"][:natural], bands["step"][0], bands["step"][1], gains),
        gains=gains,
    )


def _driven(model: Model) -> Model:
    if not require_model(model).signals.driver_names:
        raise ModelError(
            "This is a time-series model: it has no input to respond to. Try noise_spectrum(model)."
        )
    return model


def _markov(system: System, count: int) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return linear.markov_parameters(system.A, system.B, system.C, system.D, count)


def _filled(end: Array, value: Array, kept: Array) -> Array:
    if len(kept) == len(value):
        return end
    times = np.arange(len(value))
    return np.asarray(
        value + np.apply_along_axis(lambda gap: np.interp(times, kept, gap), 0, end - value[kept])
    )


def _natural_length(model: ModelCore, gains: Gains) -> int:
    """A little longer than it takes every effect that counts to come within 3% of its end, or a few doublings."""
    kinds = np.array(gains.behaviour)
    if (kinds == "unstable").any():
        doubling = np.log(2) / np.log(max(linear.spectral_radius(model.A), 1 + 1e-9))
        return _first_move(model) + int(np.clip(3 * doubling, 10, 12 * model.horizon))
    length = 6 * model.horizon if np.isin(kinds, ("slow", "integrates")).any() else 16
    scale = np.ones(len(model.u0)) if model.log is None else model.log.std[model.noutputs :]
    longest = _LONGEST_DEFAULT if model.log is None else min(_LONGEST_DEFAULT, model.log.complete_samples)
    count = min(max(256, 2 * model.nstates), longest)
    while True:
        step = _markov(model.system, count).cumsum(axis=0)
        size = (np.abs(step).max(axis=0) * scale * (kinds == "settles")).max(axis=1, keepdims=True)
        away = np.where(kinds == "settles", np.abs(step - gains.value) * scale, 0.0) > 0.03 * size
        settled = int(np.flatnonzero(away.any(axis=(1, 2))).max(initial=0))
        if 2 * settled < count or count >= longest:
            return max(min(int(1.3 * settled) + 2, longest), length, 2 * _first_move(model))
        count = min(4 * count, longest)


def _first_move(model: ModelCore) -> int:
    """The longest run of exact zeros that any channel's response starts with."""
    return int((_markov(model.system, model.nstates + 1) != 0).argmax(axis=0).max())


def _dead_samples(step: Array, low: Array | None, high: Array | None, gains: Gains) -> Array:
    """Apparent dead times in samples, to a tenth. The sample that a held input takes to act is not counted."""
    size = np.abs(step)
    endless = ~np.isin(np.array(gains.behaviour), ("settles", "none"))
    # A response with no end has no peak; its slope over the first few samples of movement stands in.
    slope = np.abs(np.diff(step, axis=0, prepend=0.0))
    moved = np.where(
        endless, slope > 0.1 * slope[: len(step) // 2 + 1].max(axis=0), size > 0.1 * size.max(axis=0)
    )
    if low is not None and high is not None:
        clear = (low[: len(step)] > 0) | (high[: len(step)] < 0)
        # A band that is clear of zero at a few times only is what chance gives a channel with no effect.
        moved &= clear & (clear.mean(axis=0) > 0.2)
    first = moved.argmax(axis=0)
    steepest = np.take_along_axis(np.maximum.accumulate(slope, axis=0), first[None], 0)[0]
    reached = np.take_along_axis(size, first[None], 0)[0]
    found = np.maximum(first - reached / np.where(steepest > 0, steepest, 1.0), 0.0)
    return np.where(moved.any(axis=0), found.round(1), np.nan)


def frequencies_for(model: ModelCore, given: ArrayLike | None) -> Array:
    """The frequencies that were given, checked; or a logarithmic grid that includes every resonance."""
    nyquist = 0.5 / model.dt
    if given is None:
        poles = model.poles[np.abs(model.poles) > 1e-9].astype(complex)
        slowest = np.abs(np.log(poles)).min(initial=1.0) / (2 * np.pi)
        floor = 1e-5 if model.log is None else 0.5 / model.log.complete_samples
        grid = np.geomspace(np.clip(slowest / 10, min(floor, 5e-3), 5e-3), 0.5, _FREQUENCIES)
        peaks = np.angle(poles[(poles.imag > 0) & (np.abs(np.abs(poles) - 0.98) < 0.0199999)]) / (2 * np.pi)
        return np.asarray(np.union1d(grid, peaks[peaks > grid[0]]) / model.dt)
    try:
        grid = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise OptionError(f"frequencies must be numbers, not {given!r}.") from None
    if grid.ndim != 1 or not len(grid) or not ((grid >= 0) & (grid <= nyquist * (1 + 1e-9))).all():
        raise OptionError(
            f"frequencies must be a list of values from 0 to the Nyquist frequency, {number(nyquist)} "
            f"{frequency_unit(model.signals)}. Divide radians by 2 pi."
        )
    return grid
