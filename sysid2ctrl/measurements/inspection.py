"""What a log holds, what is wrong with it, and what it can identify."""

from __future__ import annotations

import math
import os
import textwrap
from typing import Any

import numpy as np

from ..common.command_text import command_line
from ..common.errors import DataWarning, OptionError, Sysid2ctrlWarning
from ..common.records import Array, Record
from ..common.text import counted, duration, listed, number, table
from ..numerics.threads import single_threaded
from .excitation.richness import HIGHEST_ORDER, Excitation, check_excitation
from .plant_data import PlantData
from .quality.faults import find_flat_stretches, find_spikes, runs_of
from .quality.feedback import Feedback, check_feedback
from .quality.pace import rise_time
from .quality.roles import guess_roles, guess_set_point
from .quality.screening import screened
from .readers.choice import some
from .reading import read_log, read_options, sources_in

_SAMPLES_IN_A_RISE = 10
_FEWEST_AFTER_THINNING = 300
_MOST_SHOWN = 40


class ChannelFindings(Record):
    """One channel of a log.

    Attributes
    ----------
    name, unit, mean, std, low, high
        Its name and unit, and the mean, spread and range of its values.
    role
        `"output"`, `"input"` or `"disturbance"`; empty where no roles were given.
    missing, spikes, flat, saturated
        How many samples are missing, belong to a spike, stand still inside the range, or stand at its end.
    remarks
        The same in words, with the time of the first or longest.
    """

    name: str
    unit: str
    role: str
    mean: float
    std: float
    low: float
    high: float
    missing: int
    spikes: int
    flat: int
    saturated: int
    remarks: tuple[str, ...]


class Inspection(Record):
    """The findings of `inspect_log`.

    Attributes
    ----------
    samples, experiments, dt
        The size of the log, and its sample time.
    channels
        A `ChannelFindings` for each channel.
    notes, warnings
        What was done in reading the log, and what is doubtful.
    gaps
        The number of stretches in which a value is missing. A long gap in time is counted in `experiments`.
    unused
        The names of the other columns.
    excitation, feedback
        What the inputs can identify, and whether they followed the outputs; None without inputs.
    rise_time, fitting_dt
        A rough time for the quickest output to go from 10% to 90% of a step response, and a sample time that
        suits it; NaN where the log does not show them.
    command
        A command that designs a controller from this log, or fits a model if it has no inputs; empty if the log
        is not in a file. With `roles_guessed`, its outputs and inputs are a guess.
    """

    samples: int
    experiments: int
    gaps: int
    dt: float
    time_unit: str
    channels: tuple[ChannelFindings, ...]
    unused: tuple[str, ...]
    excitation: Excitation | None
    feedback: Feedback | None
    rise_time: float
    fitting_dt: float
    notes: tuple[str, ...]
    warnings: tuple[Sysid2ctrlWarning, ...]
    command: str
    roles_guessed: bool

    def summary(self) -> str:
        """The log's size, a row for each channel, its faults, what it can identify, and the command."""
        has_time = self.time_unit == "s"
        head = f"{counted(self.samples, 'sample')}, "
        head += (
            f"every {duration(self.dt, 's')}, over {duration(self.samples * self.dt, 's')}"
            if has_time
            else "with no time"
        )
        head += f", in {self.experiments} experiments" * (self.experiments > 1)
        head += f"; {counted(self.gaps, 'gap')}" if self.gaps else "; no missing values"
        shown = slice(None) if self.channels[0].role else [0, 1, 3, 4, 5, 6]
        rows = [
            ("column", "unit", "role", "mean", "std", "min", "max"),
            *(
                (c.name, c.unit, c.role, *(number(v, 5) for v in (c.mean, c.std, c.low, c.high)))
                for c in self.channels
            ),
        ]
        header, *body = np.array(rows, dtype=object)[:, shown].tolist()
        parts = [
            f"{head}\n{table(header, body)}",
            _section("Other columns", [some(self.unused)] * bool(self.unused)),
            _section("Reading", list(self.notes)),
            _section("Faults", self._faults()),
            self._identifiable(),
            _section("Warnings", list(map(str, self.warnings))),
        ]
        if self.command:
            lead = "Next, with roles that are only a guess: check them" if self.roles_guessed else "Next"
            parts.append(f"{lead}\n  {self.command}")
        return "\n\n".join(filter(None, parts))

    def _faults(self) -> list[str]:
        constant = [c.name for c in self.channels if c.remarks == ("is constant",)]
        others = [c for c in self.channels if c.remarks and c.name not in constant]
        return [f"Constant: {some(constant)}."] * bool(constant) + [
            f"{c.name!r} {'; '.join(c.remarks)}." for c in others
        ]

    def _identifiable(self) -> str:
        if self.excitation is None or self.feedback is None:
            return ""
        e = self.excitation
        orders = [f"{order} or more" if order == HIGHEST_ORDER else str(order) for order in e.orders]
        rows = zip(e.names, e.moves, orders, (f"{share:.0%}" for share in e.explained), strict=True)
        inputs = table(["input", "moves", "order of excitation", "collinear with the others"], rows)
        sections = _section("Feedback", [self.feedback.summary()]), _section("Sample time", [self._pace()])
        return "\n\n".join([f"Excitation\n{inputs}", *sections])

    def _pace(self) -> str:
        if math.isnan(self.rise_time):
            return "The log shows no step response that settles, by which to judge the sample time."
        rise = (
            f"The quickest output rises in about {duration(float(f'{self.rise_time:.2g}'), self.time_unit)}"
        )
        fitting = duration(self.fitting_dt, self.time_unit)
        if self.fitting_dt > self.dt:
            return f"{rise}. Every {fitting} would do, for a simpler model: --resample {self.fitting_dt:g}."
        if self.fitting_dt < self.dt:
            return f"{rise}, which the log hardly resolves. If that response matters, log every {fitting} or faster."
        return f"{rise}, and the sample time of {fitting} fits that."


@single_threaded
def inspect_log(source: Any, **reading: Any) -> Inspection:
    """Look a log over before a model is fitted to it.

    Parameters
    ----------
    source
        A `PlantData`, or whatever `read_data` takes.
    **reading
        The keywords of `read_data`. None is needed; with `outputs` and `inputs`, the findings include
        excitation, collinearity, feedback and a fitting sample time.

    Returns
    -------
    Inspection
        It prints as a report. Faults are listed there, and are not issued as warnings.
    """
    options = read_options(**reading)
    sources = [] if isinstance(source, PlantData) else sources_in(source)
    data, unused = (
        read_log(sources, options, strict=bool(options.outputs))
        if sources
        else (_with_roles(source, reading), ())
    )
    has_roles = bool(options.outputs or data.signals.driver_names or not sources)
    excitation, feedback = (
        (check_excitation(data), check_feedback(data)) if data.signals.driver_names else (None, None)
    )
    rise = rise_time(data)
    channels = tuple(_channel(data, index, has_roles) for index in range(len(data.signals.names)))
    constant = [channel.name for channel in channels if channel.low == channel.high and has_roles]
    warnings = [
        *data.warnings,
        *(screened(data)[1] if has_roles else ()),
        *(excitation.warnings if excitation else ()),
        *(feedback.warnings if feedback else ()),
    ]
    warnings += [DataWarning(f"{listed(constant)} never changed, and cannot be part of a model.")] * bool(
        constant
    )
    outputs, inputs = (data.output_names, data.input_names) if has_roles else guess_roles(data)
    if not has_roles and data.setpoints is None and (name := guess_set_point(data, outputs)):
        reading |= {"setpoints": name}
    return Inspection(
        samples=len(data),
        experiments=len(data.experiment_starts),
        gaps=len(runs_of(np.isnan(np.hstack([data.y, data.u, data.d])).any(axis=1))),
        dt=data.dt,
        time_unit=data.time_unit,
        channels=channels,
        unused=unused,
        excitation=excitation,
        feedback=feedback,
        rise_time=rise,
        fitting_dt=_fitting_dt(rise, data),
        notes=data.notes,
        warnings=tuple(warnings),
        command=_command(sources, outputs, inputs, reading),
        roles_guessed=not has_roles,
    )


def _with_roles(data: PlantData, reading: dict[str, Any]) -> PlantData:
    if others := sorted(reading.keys() - {"outputs", "inputs", "disturbances"}):
        raise OptionError(f"{listed(others)} is for reading a file, and this log has been read already.")
    return data.select(**reading) if reading else data


def _section(title: str, sentences: list[str]) -> str:
    more = [f"... and {len(sentences) - _MOST_SHOWN} more"] * (len(sentences) > _MOST_SHOWN)
    wrap = textwrap.TextWrapper(100, "  ", "    ", break_on_hyphens=False, break_long_words=False)
    return "\n".join([title, *map(wrap.fill, sentences[:_MOST_SHOWN] + more)]) if sentences else ""


def _channel(data: PlantData, index: int, has_roles: bool) -> ChannelFindings:
    roles = ["output"] * data.noutputs + ["input"] * data.ninputs + ["disturbance"] * data.ndisturbances
    values, statistics = [*data.y.T, *data.u.T, *data.d.T][index], data.statistics
    missing = runs_of(np.isnan(values))
    spikes = runs_of(find_spikes(values, data.experiment_starts))
    flat, saturated = find_flat_stretches(values)
    if roles[index] == "input":
        # An input that waits, or is kicked, does what it was told.
        flat, spikes = flat[:0], spikes[:0]

    def moment(row: int) -> str:
        return f"{row * data.dt:.10g} s" if data.time_unit == "s" else f"sample {row}"

    def longest(stretches: Array) -> str:
        start, stop = stretches[np.argmax(stretches[:, 1] - stretches[:, 0])]
        when = f"for {duration((stop - start) * data.dt, data.time_unit)} from {moment(start)}"
        return when if len(stretches) == 1 else f"in {len(stretches):,} stretches, the longest {when}"

    is_constant = bool(statistics.low[index] == statistics.high[index])
    remarks = ["is constant"] * is_constant
    remarks += [f"is missing {longest(missing)}"] if len(missing) else []
    remarks += [f"is flat {longest(flat)}"] if len(flat) else []
    if len(saturated):
        levels = " and ".join(f"{level:g}" for level in np.unique(values[saturated[:, 0]]))
        remarks.append(f"is saturated at {levels} {longest(saturated)}")
    if len(spikes):
        first = moment(spikes[0, 0])
        remarks.append(f"has {counted(len(spikes), 'spike')}, the first at {first} (--despike removes them)")
    return ChannelFindings(
        name=data.signals.names[index],
        unit=data.signals.units[index],
        role=roles[index] * has_roles,
        mean=float(statistics.mean[index]),
        std=float(statistics.std[index]) * (not is_constant),
        low=float(statistics.low[index]),
        high=float(statistics.high[index]),
        missing=int(np.diff(missing).sum()),
        spikes=int(np.diff(spikes).sum()),
        flat=int(np.diff(flat).sum()),
        saturated=int(np.diff(saturated).sum()),
        remarks=tuple(remarks),
    )


def _fitting_dt(rise: float, data: PlantData) -> float:
    """The log's own sample time, if a rise takes from 3 to 30 samples; otherwise one that gives it about ten."""
    if math.isnan(rise) or rise < 3 * data.dt:
        return float(f"{rise / 5:.1g}")
    most = min(rise / data.dt / _SAMPLES_IN_A_RISE, len(data) / _FEWEST_AFTER_THINNING)
    factors = [step * 10**power for power in range(7) for step in (1, 2, 5) if step * 10**power <= most]
    return data.dt * factors[-1] if most >= 3 else data.dt


def _command(
    sources: list[Any], outputs: tuple[str, ...], inputs: tuple[str, ...], reading: dict[str, Any]
) -> str:
    if not outputs or not sources or not all(isinstance(source, str | os.PathLike) for source in sources):
        return ""
    paths = [os.path.join(".", path) if path.startswith("-") else path for path in map(os.fspath, sources)]
    checked = read_options(**reading)
    options: dict[str, Any] = {
        "outputs": outputs,
        "inputs": inputs or None,
        "disturbances": checked.disturbances or None,
    }
    options |= {key: value for key, value in reading.items() if key not in options}
    options |= {"missing": checked.missing or None, "dt": checked.dt, "out": "result"}
    return command_line(["sysid2ctrl", "design" if inputs else "identify", *paths], options)
