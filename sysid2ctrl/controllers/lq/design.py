"""The design of an LQ regulator for an innovations-form model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import DesignError, DesignWarning, OptionError, announce
from ...common.options import whole_number
from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import number
from ...models.model import Model
from ...models.system import System, in_units
from ...numerics.threads import single_threaded
from ..interface import matched
from ..loop import Linear, Loop, Weights, peak_sensitivity
from ..options import input_limits, sizes, switch, weight_matrix
from ..plant import ScaledPlant, scaled_plant
from ..plausible import PlantSet
from .controller import Controller
from .integral import feasible_outputs, structural_obstacle, uncertain_gain, wanted_outputs, with_integrators
from .loads import tune_for_loads
from .preconditions import NO_SOLUTION, check_preconditions, with_stable_estimator
from .robust import back_off
from .synthesis import Law, LqgProblem, plain_optimum, response_time, synthesise
from .targets import SteadyStates, steady_states, targets
from .tuning import default_weights, tune

# Where the approximant's phase is wrong, the sensitivity then stays below about 1.2.
_APPROXIMATION_GAIN = 0.4
_ALIKE = 1.01


@single_threaded
def design_lq(
    model: Model,
    q: Any = None,
    r: Any = None,
    *,
    integral: Any = None,
    robust: bool = False,
    limits: Any = None,
    rate_limits: Any = None,
    tolerance: Any = None,
    movement: Any = None,
    move_weight: Any = None,
    seed: int = 0,
) -> Controller:
    """The regulator u = F x + G e that minimises the stationary mean of y'Qy + u'Ru + Δu'MΔu.

    It holds the model's Kalman predictor, and feedforward from the set points and measured disturbances.
    With `q` and `r` given, `integral=False` and `robust=False`, it is the exact Riccati optimum. Whatever is
    given for each channel may also be a dict by name.

    Parameters
    ----------
    model
        From `identify`, a `fit_...` function or `as_model`.
    q, r
        Weights on the outputs and inputs, in the user's units: a scalar, a diagonal or a matrix. What is left
        out is tuned, so that no input moves more than it did in the log and the margins are sound. With integral
        action and no `r`, the aim is the least error after a load step.
    integral
        True, False, or the names of the outputs that must have no offset. By default all outputs have
        integral action if that is feasible, and otherwise a warning says why not.
    robust
        Whether to design for all the plants that the log leaves plausible. See `Controller.back_off`.
    limits
        One `(low, high)` for each input, in engineering units; None is no limit.
    rate_limits
        The largest change of each input from one sample to the next.
    tolerance, movement
        In place of `q` and `r`: the tolerable deviation of each output and the allowed movement of each
        input. They give the weights 1 / tolerance² and 1 / movement².
    move_weight
        M, the weight on each input's change from one sample to the next.
    seed
        For the plausible plants.

    Raises
    ------
    DesignError
        Where no such regulator exists; the message names the condition that fails.
    """
    options = dict(integral=integral, robust=robust, limits=limits, rate_limits=rate_limits, seed=seed)  # noqa: C408
    options |= {"tolerance": tolerance, "movement": movement, "move_weight": move_weight}
    plant = scaled_plant(model)
    for small, note in _stand_ins(plant) if r is None and movement is None else ():
        with suppress(DesignError):
            found = regulator(small, q, r, **options)
            if _serves(small, *matched(found, model)):
                return found._replace(notes=(*found.notes, note), warnings=announce(found.warnings))
    found = regulator(plant, q, r, **options)
    return found._replace(warnings=announce(found.warnings))


def _stand_ins(plant: ScaledPlant) -> Iterator[tuple[ScaledPlant, str]]:
    """Plants with fewer states to design for, each with what the regulator then has to say."""
    if (short := plant.shortened()) is not None:
        yield (
            short,
            (
                "For a long dead time the regulator holds Padé's approximant, which is the same within the "
                "loop's band. With r given, it holds each sample."
            ),
        )
    elif (small := plant.reduced()) is not None:
        yield (
            small,
            (
                f"The regulator holds a balanced truncation of the model, with {len(small.system.A)} of its "
                f"{len(plant.system.A)} states, on which the loop is much the same. With r given, it holds all."
            ),
        )


def _serves(small: ScaledPlant, plant: ScaledPlant, law: Linear, weights: Weights) -> bool:
    """Whether a law that was designed for `small` is as good on the plant itself."""
    if small.registers:
        return small.approximation_gain(law) <= _APPROXIMATION_GAIN
    designed, real = Loop(small.system, law), Loop(plant.system, law)
    figures = (lambda loop: loop.cost(weights)), peak_sensitivity
    return all(figure(real) <= _ALIKE * figure(designed) for figure in figures)


def regulator(
    plant: ScaledPlant,
    q: Any,
    r: Any,
    *,
    integral: Any,
    robust: bool,
    limits: Any,
    rate_limits: Any,
    tolerance: Any,
    movement: Any,
    move_weight: Any,
    seed: int,
) -> Controller:
    """`design_lq` for exactly this plant. Its warnings are not announced."""
    model, seed, robust = plant.model, whole_number("seed", seed), switch("robust", robust)
    outputs, inputs = model.output_names, model.input_names
    q = _weight("q", q, "tolerance", tolerance, outputs, "output")
    r = _weight("r", r, "movement", movement, inputs, "input")
    move = weight_matrix("move_weight", 0 if move_weight is None else move_weight, inputs, "input")
    wanted = wanted_outputs(integral, outputs)
    bounds, rates = input_limits(limits, inputs), sizes("rate_limits", rate_limits, inputs, "input", np.inf)
    report_progress("designing the regulator")
    problem, steady, found = plain_problem(plant, default_weights(plant, q, r, move))
    robust_to = plant.draw(plant.affordable(20, 10), (seed, 3)) if robust else []
    draws = PlantSet(plant.draw(plant.affordable(80, 40), (seed, 2)) if robust or wanted else [])
    problem, aim, refused = _tuned(
        plant, problem, steady, wanted, integral is not None, (q is None, r is None), robust_to, draws
    )
    notes = [
        f"{'The weights were' if q is None and r is None else 'q was' if q is None else 'r was'} chosen {aim}."
    ] * bool(aim)
    asked, changes = problem.weights.scaled(1 / plant.sy, 1 / plant.su), None
    if robust and model.has_uncertainty:
        report_progress("designing for the plausible plants")
        problem, changes = back_off(plant, problem, draws)
    elif robust:
        notes.append("The model has no uncertainty, so robust=True had nothing to allow for.")
    return Controller(
        **_law_fields(plant, problem),
        q=asked.q if q is None else q,
        r=asked.r if r is None else r,
        move_weight=move,
        limits=bounds,
        rate_limits=rates,
        back_off=changes,
        notes=tuple(notes),
        warnings=(*plant.warnings, *found, *refused, *_limit_warnings(model, bounds)),
    )


def check_lq_options(given: Mapping[str, Any], outputs: tuple[str, ...], inputs: tuple[str, ...]) -> None:
    """Refuse weights and integral action that `design_lq` would refuse for any model with these channels."""
    _weight("q", given.get("q"), "tolerance", given.get("tolerance"), outputs, "output")
    _weight("r", given.get("r"), "movement", given.get("movement"), inputs, "input")
    weight_matrix("move_weight", given.get("move_weight", 0), inputs, "input")
    wanted_outputs(given.get("integral"), outputs)


def _weight(what: str, given: Any, other: str, size: Any, names: tuple[str, ...], role: str) -> Array | None:
    if given is not None and size is not None:
        raise OptionError(f"{what} and {other} both set the weight of each {role}. Give one of them.")
    if size is not None:
        return np.diag(sizes(other, size, names, role) ** -2.0)
    return None if given is None else weight_matrix(what, given, names, role)


def plain_problem(
    plant: ScaledPlant, weights: Weights
) -> tuple[LqgProblem, SteadyStates, list[DesignWarning]]:
    """The plain LQ problem, with its preconditions checked, and the plant's equilibria."""
    check_preconditions(plant, weights)
    system, found = with_stable_estimator(plant)
    if (optimum := plain_optimum(system, weights)) is None:
        raise DesignError(NO_SOLUTION)
    steady = steady_states(system, optimum.gain)
    return LqgProblem(system, weights, targets(steady, weights, [])), steady, found


def solved(problem: LqgProblem) -> Law:
    """The problem's law, which must exist."""
    if (law := synthesise(problem)) is None:
        raise DesignError(NO_SOLUTION)
    return law


def _tuned(
    plant: ScaledPlant,
    problem: LqgProblem,
    steady: SteadyStates,
    wanted: list[int],
    asked: bool,
    is_open: tuple[bool, bool],
    robust_to: list[System],
    draws: PlantSet,
) -> tuple[LqgProblem, str, list[DesignWarning]]:
    """With integral action where that is feasible and with q and r chosen where `is_open`, and the aim in words."""

    def without_integrators() -> tuple[LqgProblem, str]:
        return tune(plant, problem, is_open[1]) if any(is_open) else (problem, "")

    obstacle, risk = structural_obstacle(plant, steady, wanted), ""
    for_loads = len(wanted) == len(plant.sy) and not obstacle and is_open[1]
    found, aim = tune_for_loads(plant, problem, steady, robust_to) if for_loads else without_integrators()
    if wanted and not obstacle:
        plain = replace(found, targets=targets(steady, found.weights, wanted), tracked=[])
        risk = uncertain_gain(plant, solved(plain), wanted, draws)
    tracked, warnings = feasible_outputs(wanted, obstacle, risk, asked)
    if tracked:
        return found if for_loads else with_integrators(plant, plain, solved(plain), tracked), aim, warnings
    found, aim = without_integrators() if for_loads else (found, aim)
    return replace(found, targets=targets(steady, found.weights, [], cautious=bool(risk))), aim, warnings


def _limit_warnings(model: Model, limits: Array) -> list[DesignWarning]:
    return [
        DesignWarning(
            f"The model's operating point for {name!r}, {number(u0)}, lies outside its limits ({low:g} to {high:g}). "
            "Limits are in engineering units, not deviations."
        )
        for name, u0, (low, high) in zip(model.input_names, model.u0, limits, strict=False)
        if not low <= u0 <= high
    ]


def port_fields(plant: ScaledPlant, law: Linear, anti_windup: Array) -> dict[str, Array]:
    """A scaled law as the matrices of a `Controller` in the user's units, with the map for a bumpless start."""
    ny, su = len(plant.sy), plant.su
    ports = np.r_[plant.sy, plant.sy, plant.sd]
    # With the input held at u and the set points at y, the state settles at start [y, u, d].
    held = law.B - anti_windup @ law.D
    drive = np.hstack([held[:, :ny] + held[:, ny : 2 * ny], anti_windup, held[:, 2 * ny :]])
    start = np.linalg.solve(np.eye(len(law.A)) - law.A + anti_windup @ law.C, drive)
    return {
        "A": law.A,
        "B": law.B / ports,
        "C": su[:, None] * law.C,
        "D": su[:, None] * law.D / ports,
        "anti_windup": anti_windup / su,
        "start_gain": start / np.r_[plant.sy, su, plant.sd],
    }


def _law_fields(plant: ScaledPlant, problem: LqgProblem) -> dict[str, Any]:
    model, law, sy, su = plant.model, solved(problem), plant.sy, plant.su
    ny, nu, inner = len(sy), len(su), in_units(problem.system, sy, np.r_[su, plant.sd])
    loop = Loop(plant.system, law)
    if loop.covariances() is None:
        raise DesignError(NO_SOLUTION)
    time = response_time(loop.from_ports(), ny)
    curvature, summed = law.optimum.curvature / np.outer(su, su), sy[problem.tracked]
    unseen = np.hstack([sy[:, None] * law.output_map[:, len(inner.A) :], np.zeros((ny, ny))])
    # The integrators and last inputs stay scaled, as the model's own states are.
    return {
        **port_fields(plant, law, law.anti_windup),
        "dt": model.dt,
        "signals": model.signals,
        "y0": model.y0,
        "u0": model.u0[:nu],
        "d0": model.u0[nu:],
        "integral_outputs": tuple(model.output_names[i] for i in problem.tracked),
        "integral_time": model.dt / problem.rate if problem.tracked else np.inf,
        "integral_weight": law.integral_weight / np.outer(summed, summed),
        "state_gain": su[:, None] * law.optimum.gain,
        "innovation_gain": su[:, None] * law.innovation_gain / sy,
        "observer_gain": law.observer_gain / sy,
        "delayed": law.delayed,
        "redistribution": curvature / np.diag(curvature)[:, None] - np.eye(nu),
        "prediction": np.hstack([inner.C, unseen, inner.D]),
        "patience": int(max(10, round(time))),
        "fade": float(np.exp(-1 / np.clip(time / 3, 2, 50))),
    }
