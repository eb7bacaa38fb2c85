"""The present, the proposed and other tunings side by side, with the LQ regulator as the yardstick."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common.errors import DataError, DesignError, OptionError, quiet
from ...common.progress import report_progress
from ...common.records import Array, Record
from ...common.text import number, table
from ...measurements.plant_data import PlantData
from ...measurements.signals import HasSignals, Signals
from ...models.model import Model
from ...numerics.threads import single_threaded
from ..interface import LinearController, matched
from ..lq.design import design_lq
from .assessment import Assessment, assess
from .controller import PidController
from .design import Plants, tuned
from .estimate import estimate_pid
from .given import plant_fields
from .options import Aims, checked_aims
from .pairing import Pairs, given_pairs, relative_gains
from .problem import without_loop
from .spectra import response_of, turns

WORTH_RETUNING = 0.2
"""A new tuning that removes less than this share of the error is not worth the change."""

WORTH_LQ = 0.3
"""The share of the error that the LQ regulator must remove, to be worth installing in place of a PID."""

# Loops interact where a relative gain is this far from 1. Even on one loop the LQ regulator follows a set point
# somewhat better, so there it must remove more.
_INTERACTING, _WORTH_DECOUPLING = 0.2, 0.5
# Gentle and tight tunings have these multiples of the bound's excess over 1: 1.3 and 2 for the usual 1.6.
_NEIGHBOURS = {"gentle": 0.5, "tight": 5 / 3}
# Plots end where the responses to steps stay within this share of their largest deviation.
_SETTLED = 0.03


class PidComparison(Record, HasSignals):
    """Tunings side by side. `comparison["present"]` is the `Assessment` of that name.

    Attributes
    ----------
    assessments
        Those of present, gentle, proposed, tight and LQ that there are, in that order.
    pairs
        The (output, input) of each loop.
    load_steps, setpoint_steps, time
        The size of each loop's steps, and the times of the responses.
    relative_gains
        An array (3, loops, loops): the relative gain array of the model, and the ends of its 90% interval.
    stable_in_manual
        For each loop, the share of plants on which the rest are stable while it is in manual; 0 if not on the model.
    leave_alone
        Whether the present settings are sound and a new tuning would gain little; False where they are not known.
    advice
        What the comparison shows, as sentences. Where the present settings are known, the first is about them.
    """

    signals: Signals
    assessments: tuple[Assessment, ...]
    pairs: tuple[tuple[str, str], ...]
    load_steps: Array
    setpoint_steps: Array
    time: Array
    relative_gains: Array
    stable_in_manual: Array
    leave_alone: bool = False
    advice: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Assessment:
        for found in self.assessments:
            if found.name == name:
                return found
        raise OptionError(
            f"The comparison has no {name!r}; it has {', '.join(a.name for a in self.assessments)}."
        )

    def error_ratio(self, name: str, other: str = "proposed", *, setpoint: bool = False) -> float:
        """One tuning's error after load steps, or set-point steps, over another's: the loops' geometric mean.

        It is NaN where the comparison lacks either.
        """
        errors = {a.name: a.setpoint_error if setpoint else a.load_error for a in self.assessments}
        if name not in errors or other not in errors:
            return np.nan
        with np.errstate(invalid="ignore", divide="ignore"):
            return float(np.exp(np.log(errors[name] / errors[other]).mean()))

    @property
    def retuning_gain(self) -> float:
        """The share of the present load error that the proposed settings remove; NaN if those are not known."""
        return 1 - self.error_ratio("proposed", "present")

    @property
    def lq_gain(self) -> float:
        """The share of the proposed settings' load error that the LQ regulator removes; NaN if there is none."""
        return 1 - self.error_ratio("LQ")

    def rows(self) -> list[list[str]]:
        """The table, header first, with a column for each tuning."""
        each, time = self.assessments, self.time_unit
        rows = [["", *(a.name for a in each)]]
        rows.append(["peak of S and T", *(_figure(a.peak) for a in each)])
        if not np.isnan(each[0].plausible_peak):
            rows.append(["  on 90% of plants", *(_figure(a.plausible_peak) for a in each)])
        for label, setpoint in (("load error", False), ("set-point error", True)):
            ratios = [self.error_ratio(a.name, setpoint=setpoint) for a in each]
            rows.append(
                [f"{label}, relative", *("unbounded" if np.isinf(r) else number(r, 2) for r in ratios)]
            )
        for k, pair in enumerate(self.pairs):
            loops = [next((x for x in a.loops if (x.output, x.input) == pair), None) for a in each]
            for field in ("gain", "integral_time", "derivative_time", "filter_time", "setpoint_weight"):
                if any(loop and getattr(loop, field) for loop in loops):
                    label = f"{pair[0]}: {field.replace('_', ' ').replace('setpoint', 'set-point')}"
                    cells = [number(getattr(loop, field)) if loop else "" for loop in loops]
                    rows.append([f"{label} ({time})" if field.endswith("time") else label, *cells])
            rows.append(
                [f"{pair[0]}: overshoot", *(f"{a.overshoot[k]:.0%}" if a.peak < np.inf else "" for a in each)]
            )
            moves = (number(a.movement[k], 2) if a.peak < np.inf else "" for a in each)
            rows.append([f"{self.signals.label(pair[1])}: moved by noise", *moves])
        return rows

    def summary(self) -> str:
        """The table and the advice."""
        header, *rows = self.rows()
        return "\n".join(
            ["Tunings, in standard form and the log's units:", table(header, rows), *self.advice]
        )


def _figure(peak: float) -> str:
    return "unstable" if np.isinf(peak) else f"{peak:.2f}"


@single_threaded
def compare_pid(controller: PidController, model: Model, data: PlantData | None = None) -> PidComparison:
    """A PID beside a gentler and a tighter tuning, the present one, and the LQ regulator. `validate` includes it.

    Parameters
    ----------
    controller
        From `design_pid`, it is the proposed tuning. From `as_pid` or `estimate_pid`, it is the present one, and
        `design_pid` proposes another for the same loops.
    model
        The plant on which they are compared.
    data
        A log. Where it has set points and the present settings were not given, they are estimated from it.
    """
    if not isinstance(controller, PidController):
        raise OptionError(
            f"compare_pid needs a PID, as from design_pid or as_pid, not a {type(controller).__name__}."
        )
    plants, aims, pairs = _problem(controller, model)
    report_progress("comparing tunings")
    with quiet():
        entered, remarks = _entries(controller, plants, aims, data)
    found = [assess(name, each, plants, pairs) for name, each in entered.items()]
    plant = plants.scaled
    shown = _times_shown(found)
    times = plants.spectra.grid.times
    result = PidComparison(
        signals=model.signals,
        assessments=tuple(each._replace(responses=each.responses[:shown]) for each in found),
        pairs=tuple((model.output_names[i], model.input_names[j]) for i, j in zip(*pairs, strict=True)),
        load_steps=plant.su[list(pairs[1])],
        setpoint_steps=plant.sy[list(pairs[0])],
        time=model.dt * (times + np.r_[0, times[:-1] + 1])[:shown] / 2,
        relative_gains=_relative_gains(plants, pairs),
        stable_in_manual=_stable_in_manual(controller, plants, pairs),
    )
    leave, retuning = _on_retuning(result, aims)
    return result._replace(leave_alone=leave, advice=(*retuning, *remarks, *_on_lq(result, aims)))


def _entries(
    controller: PidController, plants: Plants, aims: Aims, data: PlantData | None
) -> tuple[dict[str, LinearController], list[str]]:
    """The controllers by name, and remarks on how they were found. One that does not exist is left out."""
    model, remarks = plants.scaled.model, []
    fields = plant_fields(model, None, controller.rate_limits)
    present = controller.present if controller.options else controller
    if present is None and data is not None and data.setpoints is not None:
        try:
            present = estimate_pid(data)
            remarks += [note.replace("The settings", "The present settings", 1) for note in present.notes]
        except DataError as error:
            remarks.append(f"The present settings are not known. {error}")
    entered: dict[str, LinearController] = {}
    if present is not None:
        entered["present"] = present._replace(delayed=fields["delayed"])
    for name in ("gentle", "proposed", "tight"):
        peak = 1 + (aims.peak - 1) * _NEIGHBOURS.get(name, 1)
        with suppress(DesignError):
            own = name == "proposed" and controller.options
            entered[name] = (
                controller if own else tuned(plants, replace(aims, peak=peak, feedforward=False), fields)
            )
    with suppress(DesignError):
        entered["LQ"] = design_lq(model, robust=aims.robust, seed=aims.seed)
    return entered, remarks


def _times_shown(found: list[Assessment]) -> int:
    """Enough for the outputs to settle under the proposed tuning, and under others that are not far slower."""
    ends = {}
    for each in found:
        away = np.abs(each.responses - each.responses[-1])[..., [0, 2]]
        ends[each.name] = 1 + np.flatnonzero((away > _SETTLED * away.max(axis=0)).any(axis=(1, 2))).max(
            initial=10
        )
    # Times are spaced evenly in their logarithm, 40 to a decade.
    return int(min(max(ends.values()), ends.get("proposed", 10**6) + 16) + 3)


def _problem(controller: PidController, model: Model) -> tuple[Plants, Aims, Pairs]:
    scaled, names = matched(controller, model)[0], (controller.output_names, controller.input_names)
    pairs = given_pairs([(loop.output, loop.input) for loop in controller.loops], *names)
    aims = checked_aims((controller.options or {}) | {"target": controller.target}, *names)
    return Plants.of(scaled, aims := replace(aims, pairs=pairs)), aims, pairs


def interaction(controller: PidController, model: Model) -> tuple[Array, Array]:
    """`relative_gains` and `stable_in_manual` of a comparison, without the other tunings."""
    plants, _, pairs = _problem(controller, model)
    return _relative_gains(plants, pairs), _stable_in_manual(controller, plants, pairs)


def _relative_gains(plants: Plants, pairs: Pairs) -> Array:
    rga = relative_gains(plants.spectra.paired(*pairs).inputs[:, 0].real)
    return np.array([rga[0], *np.quantile(rga, [0.05, 0.95], axis=0)])


def _stable_in_manual(controller: PidController, plants: Plants, pairs: Pairs) -> Array:
    spectra, (i, j) = plants.spectra.paired(*pairs), pairs
    law = plants.law(controller._replace(delayed=False))
    c = -response_of(law.A, law.B, law.C, law.D, spectra.grid)[:, list(j), list(i)]
    stable = np.array(
        [turns(without_loop(spectra.inputs, k) * c[:, None]) == spectra.unstable for k in range(len(i))]
    )
    return np.asarray(stable[:, 0] * stable.mean(axis=1))


def _on_retuning(found: PidComparison, aims: Aims) -> tuple[bool, list[str]]:
    """Whether to leave the present settings alone, and why."""
    if np.isnan(gain := found.retuning_gain):
        return False, []
    present, proposed = found["present"], found["proposed"]
    peak, bound = (float(np.fmax(a.peak, a.plausible_peak)) for a in (present, proposed))
    change = f"{'lower' if gain > 0 else 'raise'} the error after a load step by {abs(gain):.0%}"
    if np.isinf(bound):
        return False, ["Log a better test: this one leaves the plant too uncertain to say whether to retune."]
    if np.isinf(present.peak):
        return False, ["Retune: the present settings are unstable on the model."]
    if peak > 1 + (max(bound, aims.peak) - 1) * _NEIGHBOURS["tight"]:
        thin = (
            f"have a peak of {number(peak, 2)}"
            if np.isfinite(peak)
            else "are unstable on many plausible plants"
        )
        return False, [f"Retune for the margins: the present settings {thin}. The proposed ones {change}."]
    if np.isinf(present.load_error).any():
        return False, ["Retune: the present settings leave an offset after a load step."]
    if np.isfinite(aims.swing).any():
        return False, [
            "An averaging level is tuned for a smooth flow, so compare the inputs' responses, not the error."
        ]
    if gain < WORTH_RETUNING:
        return True, [
            f"Leave it alone: the present settings are sound, and the proposed ones would {change}."
        ]
    return False, [f"Retune: the proposed settings {change}."]


def _on_lq(found: PidComparison, aims: Aims) -> list[str]:
    if not np.isfinite(gain := found.lq_gain) or np.isfinite(aims.swing).any():
        return []
    several, tracking = len(found.pairs) > 1, 1 - found.error_ratio("LQ", setpoint=True)
    lq = f"{'multivariable ' * several}LQ regulator"
    figures = (
        f"it has {number(1 - gain, 2)} times the error after load steps and {number(1 - tracking, 2)} times that after "
        f"set-point steps, at a peak of {found['LQ'].peak:.2f}"
    )
    interacts = np.abs(np.diag(found.relative_gains[0]) - 1).max() > _INTERACTING
    if gain >= WORTH_LQ:
        return [f"{'The interaction calls for' if interacts else 'Consider'} the {lq}: {figures}."]
    # Interaction shows most where one set point moves and the other outputs should not.
    if interacts and tracking >= _WORTH_DECOUPLING:
        return [f"The interaction calls for the {lq} if set points move often: {figures}."]
    return [f"The {lq} would gain {'little' if gain > 0 else 'nothing'} against loads: {figures}."]
