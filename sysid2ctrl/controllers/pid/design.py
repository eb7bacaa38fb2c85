"""The design of PID loops for a model and its plausible plants."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.errors import DesignError, DesignWarning, OptionError, announce, quiet
from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import listed, number
from ...models.model import Model
from ...models.system import in_units
from ...numerics.linear import spectral_radius
from ...numerics.threads import single_threaded
from ..interface import LinearController, require_match
from ..loop import Linear, Loop
from ..plant import ScaledPlant, scaled_plant
from .controller import PidController
from .given import as_pid, plant_fields
from .loops import Feedforward, PidLoop
from .options import USUAL_PEAK, Aims, checked_aims
from .pairing import Pairs, candidate_pairs, relative_gains
from .problem import SHARE, Problem
from .settings import checked_spans, form_of, scaling
from .shaping import lead_lags, setpoint_weights
from .spectra import Spectra, grid_for, spectra_of
from .tuning import MISSED, Outcome, best_tuning

# By default noise may move an input by a share of its spread in the log, which is the size of move that the plant's
# owner accepted for a test; of its span, since a test may be large; and of its rate limit.
_OF_LOG, _OF_SPAN, _OF_RATE_LIMIT = 0.25, 0.01, 0.25
# An averaging loop may be this many times slower than others.
_AVERAGING_SPAN = 100


@single_threaded
def design_pid(
    model: Model,
    *,
    derivative: bool | None = None,
    max_sensitivity: float = USUAL_PEAK,
    pairing: Any = None,
    limits: Any = None,
    rate_limits: Any = None,
    robust: bool = True,
    max_movement: Any = None,
    averaging: Any = None,
    feedforward: bool = True,
    target: str = "standard",
    spans: Any = None,
    present: Any = None,
    seed: int = 0,
) -> PidController:
    """The PID loops with the least integrated absolute error after a load step, within bounds on robustness and noise.

    Parameters
    ----------
    model
        From `identify`, a `fit_...` function or `as_model`.
    derivative
        Whether to use derivative action. None uses it on each loop whose error it lowers by a tenth.
    max_sensitivity
        The bound on the peaks of sensitivity and complementary sensitivity: 1.3 is gentle and 2 tight.
    pairing
        A dict from each output that is to have a loop to its input. By default the relative gain array decides.
    limits, rate_limits
        As in `design_lq`.
    robust
        Whether the bound must hold on 9 in 10 of the plausible plants, as well as on the model.
    max_movement
        For each input, the standard deviation with which noise may move it from sample to sample. By default it is a
        quarter of the input's spread in the log or 1% of its span, if less; it grows with `max_sensitivity`.
    averaging
        For a level that is to smooth its flow: `{output: (deviation, load)}`. Its PI moves the input as gently as
        keeps the level within `deviation` after a step of `load`, in the input's unit.
    feedforward
        Whether to add a lead-lag from each measured disturbance for which it pays.
    target, spans
        The controller that the settings are for, as in `PidController.settings`. The tuning keeps to what it can hold.
    present
        The present controller, to be compared in `validate`: from `as_pid`, or a dict of settings in `target`'s form.
    seed
        For the plausible plants.

    Raises
    ------
    DesignError
        Where no PID stabilises the model. Where one does but cannot meet a bound, a warning says so.
    """
    options = dict(derivative=derivative, max_sensitivity=max_sensitivity, robust=robust, seed=seed)  # noqa: C408
    options |= dict(max_movement=max_movement, averaging=averaging, feedforward=feedforward)  # noqa: C408
    plant = scaled_plant(model)
    given = options | {"pairing": pairing, "target": target, "present": present}
    aims = checked_aims(given, model.output_names, model.input_names)
    form_of(aims.target, model.signals)
    fields = plant_fields(model, limits, rate_limits) | {
        "spans": checked_spans(spans, model.signals.names) or None
    }
    report_progress("tuning the PID")
    found = tuned(Plants.of(plant, aims), aims, fields)
    pairs = {loop.output: loop.input for loop in found.loops}
    for pair in pairs.items():
        scaling(form_of(aims.target), pair, model.signals, found.spans or {})
    if isinstance(present, Mapping):
        with quiet():
            present = as_pid(model, aims.target, spans=spans, pairing=pairing or pairs, **present)
    if present is not None:
        require_match(present, model)
    kept = announce([*found.warnings, *(present.warnings if present else ())])
    return found._replace(options=_recorded(aims, model), present=present, warnings=kept)


def _recorded(aims: Aims, model: Model) -> dict[str, Any]:
    """The options, as `checked_aims` reads them again."""
    movement = zip(model.input_names, aims.movement.tolist(), strict=True)
    swings = zip(model.output_names, aims.swing.tolist(), strict=True)
    return {
        "max_sensitivity": aims.peak,
        "derivative": aims.derivative,
        "max_movement": {name: bound for name, bound in movement if not np.isnan(bound)},
        "averaging": {name: (swing, 1.0) for name, swing in swings if np.isfinite(swing)},
        "feedforward": aims.feedforward,
        "robust": aims.robust,
        "seed": aims.seed,
    }


@dataclass(frozen=True)
class Plants:
    """A model in scaled channels, with the responses of it and of its plausible plants."""

    scaled: ScaledPlant
    spectra: Spectra

    @classmethod
    def of(cls, plant: ScaledPlant, aims: Aims) -> Plants:
        """The plausible plants are not those that validation draws with the same seed."""
        model, nu = plant.model, plant.model.ninputs
        if model.log is None:
            # Singular values depend on the outputs' sizes. A plant that was written down is taken in its author's
            # units, apart from powers of ten.
            sy = plant.sy[0] * 10 ** np.round(np.log10(plant.sy / plant.sy[0]))
            plant = replace(
                plant, sy=sy, system=in_units(plant.system, plant.sy / sy, np.ones(len(model.u0)))
            )
        draws = plant.draw(plant.affordable(40, 20), (aims.seed, 2)) if aims.robust else []
        grid = grid_for(
            plant.system, nu, model.horizon * (_AVERAGING_SPAN if np.isfinite(aims.swing).any() else 1)
        )
        return cls(plant, spectra_of([plant.system, *draws], nu, grid, bool(model.D[:, :nu].any())))

    def law(self, controller: LinearController) -> Linear:
        """The controller in the scaled channels."""
        sw, su = np.r_[self.scaled.sy, self.scaled.sy, self.scaled.sd], self.scaled.su[:, None]
        return Linear(controller.A, controller.B * sw, controller.C / su, controller.D * sw / su)


def tuned(plants: Plants, aims: Aims, fields: dict[str, Any]) -> PidController:
    """The controller for these aims, with the `fields` that do not depend on its tuning."""
    plant, form = plants.scaled, form_of(aims.target)
    movement = movement_bounds(plant, aims, fields["rate_limits"]) / plant.su
    outcomes = []
    for rows, columns in _pairings(plants, aims):
        i, j = list(rows), list(columns)
        swing, manual = aims.swing[i] * plant.su[j] / plant.sy[i], tuple(range(len(i) if len(i) > 1 else 0))
        problem = Problem(plants.spectra.paired(i, j), aims.peak, movement[j], swing, manual, form.series)
        if (outcome := best_tuning(problem, aims.derivative, form.filtered)) is not None:
            outcomes.append(((rows, columns), outcome))
    if not outcomes:
        raise DesignError(_no_pid(aims))
    pairs, outcome = min(outcomes, key=lambda each: (*_concessions(each[1]), each[1].trial.merit()))
    loops = _loops(plant, pairs, outcome, np.array(form.weights or np.arange(21) / 20))
    found = PidController(
        **fields,
        loops=loops,
        feedforward=tuple(_paths(plant, pairs, outcome)) if aims.feedforward else (),
        target=aims.target,
        notes=tuple(_notes(plants, aims, pairs, outcome, loops)),
        warnings=tuple(map(DesignWarning, _warnings(plants, aims, outcome, loops))),
    )
    if not spectral_radius(Loop(plant.system, plants.law(found)).A) < 1 - 1e-9:
        raise DesignError(
            f"Integral action cannot hold {listed(loop.output for loop in loops)}: in the model, "
            f"{listed(loop.input for loop in loops)} cannot move every one of them for good, and apart from the "
            "others. Choose fewer or other loops with pairing."
        )
    return found


def movement_bounds(plant: ScaledPlant, aims: Aims, rate_limits: Array) -> Array:
    """Each input's bound, in its own unit. By default a model with no log has none, as its noise may be assumed."""
    model, usual = plant.model, np.full(len(plant.su), np.inf)
    if model.log is not None:
        low, high = (end[model.noutputs :][: model.ninputs] for end in (model.log.low, model.log.high))
        # An input that stays on one side of zero is no deviation, and is taken to work in the middle of its span.
        span = np.where(low * high > 0, 2 * np.maximum(high, -low), np.inf)
        span[[unit == "%" for unit in model.input_units]] = 100.0
        usual = np.minimum(_OF_LOG * plant.input_sizes, _OF_SPAN * span) * (aims.peak - 1) / (USUAL_PEAK - 1)
        usual = np.minimum(usual, _OF_RATE_LIMIT * rate_limits)
    return np.where(np.isnan(aims.movement), usual, aims.movement)


def _pairings(plants: Plants, aims: Aims) -> list[Pairs]:
    """The pairings that are worth tuning, without loops on a path that the model does not have."""
    model, acts = plants.scaled.model, plants.spectra.inputs[0].any(axis=0)
    for i, j in zip(*aims.pairs, strict=True) if aims.pairs else ():
        if not acts[i, j]:
            raise DesignError(
                f"In the model {model.input_names[j]!r} has no effect on {model.output_names[i]!r}, so they cannot "
                "be paired."
            )
    if not acts.any():
        raise DesignError(
            "In the model no input has any effect on the outputs, so there is nothing to tune. Check the choice of "
            "columns, or log a stronger test."
        )
    rows, columns = np.flatnonzero(acts.any(axis=1)), np.flatnonzero(acts.any(axis=0))
    gains = plants.spectra.inputs[:, 0][:, rows][..., columns].real
    found = (
        [aims.pairs] if aims.pairs else [(rows[list(i)], columns[list(j)]) for i, j in candidate_pairs(gains)]
    )
    kept = [[(int(i), int(j)) for i, j in zip(*pairs, strict=True) if acts[i, j]] for pairs in found]
    return [(tuple(i for i, _ in pairs), tuple(j for _, j in pairs)) for pairs in kept if pairs]


def _concessions(outcome: Outcome) -> tuple[int, int, float]:
    problem = outcome.problem
    return -len(problem.spectra.inputs), -len(problem.in_manual), problem.bound


def _no_pid(aims: Aims) -> str:
    if aims.derivative is False or np.isfinite(aims.swing).any():
        return "No PI was found that stabilises the model. Allow derivative action, or use the LQ regulator."
    other = "Try another pairing, or use" if aims.pairs and len(aims.pairs[0]) > 1 else "Use"
    return f"No PID was found that stabilises the model. {other} the LQ regulator."


def _loops(plant: ScaledPlant, pairs: Pairs, outcome: Outcome, weights: Array) -> tuple[PidLoop, ...]:
    model, tuning = plant.model, outcome.trial.tuning
    found = zip(
        *pairs, *tuning.values, setpoint_weights(outcome.problem.spectra, tuning, weights), strict=True
    )
    return tuple(
        PidLoop(
            output=model.output_names[i],
            input=model.input_names[j],
            gain=float(k * plant.su[j] / plant.sy[i]),
            integral_time=float(ti * model.dt),
            derivative_time=float(td * model.dt),
            filter_time=float(tf * model.dt),
            setpoint_weight=float(weight),
        )
        for i, j, k, ti, td, tf, weight in found
    )


def _paths(plant: ScaledPlant, pairs: Pairs, outcome: Outcome) -> Iterator[Feedforward]:
    model = plant.model
    for k, name in enumerate(model.disturbance_names):
        rows = lead_lags(outcome.problem.spectra, outcome.trial.tuning, k)
        for j, (gain, lead, lag) in zip(pairs[1], rows, strict=True) if rows is not None else ():
            if gain:
                yield Feedforward(
                    disturbance=name,
                    input=model.input_names[j],
                    gain=float(gain * plant.su[j] / plant.sd[k]),
                    lead_time=float(lead * model.dt),
                    lag_time=float(lag * model.dt),
                )


def _notes(
    plants: Plants, aims: Aims, pairs: Pairs, outcome: Outcome, loops: tuple[PidLoop, ...]
) -> Iterator[str]:
    problem, count = outcome.problem, len(loops)
    where = f" and on {SHARE:.0%} of the plausible plants" if len(problem.spectra.inputs) > 1 else ""
    aim = "the least integrated error after a load step"
    if levels := [
        loop.output for loop, swing in zip(loops, problem.swing, strict=True) if np.isfinite(swing)
    ]:
        smooth = f"the smoothest flow that keeps {listed(levels)} in bounds"
        aim = smooth if len(levels) == count else f"{aim}, and {smooth}"
    yield f"Tuned for {aim}, with peaks of S and T within {number(problem.bound)} on the model{where}."
    if count > 1:
        rga = np.diag(relative_gains(problem.spectra.inputs[0, 0].real))
        how = "as asked" if aims.pairs else "by the relative gain array"
        yield f"Paired {how}; the loops' relative gains are {', '.join(map(number, rga))}."
    for k, loop in enumerate(loops):
        if outcome.saving is not None and np.isinf(problem.swing[k]):
            verb = "lowers" if loop.derivative_time else "is left out: it would lower"
            yield f"Derivative action on {loop.output!r} {verb} its error by {max(outcome.saving[k], 0):.0%}."
        if abs(outcome.trial.others[k]) < MISSED:
            bound = number(problem.movement[k] * plants.scaled.su[pairs[1][k]], 2)
            yield f"Noise limits the tuning: it moves {loop.input!r} by {bound}, which is its max_movement."
    if idle := [name for j, name in enumerate(plants.scaled.model.input_names) if j not in pairs[1]]:
        yield f"No loop uses {listed(idle)}, which the running controller keeps at the operating point."


def _warnings(plants: Plants, aims: Aims, outcome: Outcome, loops: tuple[PidLoop, ...]) -> Iterator[str]:
    problem, trial, count = outcome.problem, outcome.trial, len(loops)
    peak = problem.bound * np.exp(
        trial.worst[trial.binding[trial.binding < len(problem.spectra.inputs)]].max()
    )
    if peak > aims.peak * (1 + MISSED):
        alone = problem.bound * np.exp(trial.worst[0])
        yield (
            f"No PID was found with peaks of S and T within {number(aims.peak)}. This one, near the least that any "
            f"has, reaches {number(peak)} ({number(alone)} on the model). The LQ regulator may do better."
        )
    if lost := len(plants.spectra.inputs) - len(problem.spectra.inputs):
        yield (
            f"No tuning was found that is stable on the model and on {lost} of its {len(plants.spectra.inputs) - 1} "
            "plausible plants, so those were left out. The log may leave the sign of a gain open: log a longer test."
        )
    for k, loop in enumerate(loops):
        if count > 1 and k not in problem.in_manual:
            yield f"With the loop on {loop.output!r} in manual, the rest of the plant may be unstable."
        if trial.others[k] > MISSED:
            times = number(np.exp(trial.others[k]), 2)
            yield f"Noise moves {loop.input!r} {times} times its max_movement, to meet the other bounds."
        if np.isfinite(problem.swing[k]) and trial.others[count + k] > MISSED:
            times = number(np.exp(trial.others[count + k]), 2)
            yield f"After that load, {loop.output!r} deviates {times} times as far as asked, to meet the other bounds."
    paired = [loop.output for loop in loops]
    if free := [name for name in plants.scaled.model.output_names if name not in paired]:
        if np.isfinite(aims.swing[[plants.scaled.model.output_names.index(name) for name in free]]).any():
            raise OptionError(f"averaging names an output that has no loop; there is none on {listed(free)}.")
        if aims.pairs is None:
            yield f"No input is left to control {listed(free)}. Choose the loops with pairing."
