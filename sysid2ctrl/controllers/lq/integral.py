"""Integral action: on which outputs it is feasible, and how fast it may be."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations, islice
from typing import Any

import numpy as np

from ...common.errors import DesignError, DesignWarning, OptionError, UncertainGainWarning
from ...common.records import Array
from ...common.text import counted, listed
from ...measurements.signals import positions
from ...models.stack import Stack
from ..loop import Linear, Loop
from ..plant import ScaledPlant
from ..plausible import PlantSet
from .synthesis import LqgProblem, response_time
from .targets import SINGULAR, SteadyStates
from .tuning import trial

# Time constants to try, in response times, each with the factors by which it may raise the cost and the peak
# sensitivity. An offset that lingers is a fault too, so the slow ones are given up less readily.
_TIME_CONSTANTS = (
    (1.0, 1.15, 1.12),
    (1.7, 1.15, 1.12),
    (3.0, 1.15, 1.12),
    (5.0, 1.4, 1.25),
    (10.0, np.inf, np.inf),
)
_HARMLESS_PEAK = 1.5
_WRONG_SIGN = 0.05


def wanted_outputs(integral: Any, names: tuple[str, ...]) -> list[int]:
    """The positions of the outputs that `integral` asks for; all of them by default."""
    if integral is None or isinstance(integral, bool | np.bool_):
        return list(range(len(names))) if integral is None or integral else []
    chosen = (
        [integral] if isinstance(integral, str) else list(integral) if np.iterable(integral) else [integral]
    )
    if not all(isinstance(name, str) for name in chosen):
        raise OptionError(f"integral must be True, False or names among {listed(names)}, not {integral!r}.")
    return sorted(set(positions(chosen, names, "output")))


def structural_obstacle(plant: ScaledPlant, steady: SteadyStates, wanted: list[int]) -> str:
    """Why the model itself rules out integral action on these outputs, and what to do; empty if it does not."""
    if not wanted or steady.weakest_gain(wanted) >= SINGULAR:
        return ""
    names, inputs = plant.model.output_names, plant.model.input_names
    if len(wanted) > len(inputs):
        cause = (
            f"Integral action on {counted(len(wanted), 'output')} needs at least {len(wanted)} independent inputs, "
            f"and there {'is' if len(inputs) == 1 else 'are'} only {len(inputs)} ({listed(inputs)})."
        )
    else:
        cause = (
            f"Integral action on {listed(names[i] for i in wanted)} needs a steady-state gain of full rank, and the "
            f"model's is singular: the inputs cannot hold {'it' if len(wanted) == 1 else 'each of them'} at a level "
            "of its own."
        )
    for count in range(min(len(wanted) - 1, len(inputs)), 0, -1):
        best = max(islice(map(list, combinations(wanted, count)), 500), key=steady.weakest_gain)
        if steady.weakest_gain(best) >= SINGULAR:
            example = f"as with integral={[names[i] for i in best]}"
            return f"{cause} Choose up to {counted(count, 'output')}, {example}, or pass integral=False."
    return f"{cause} Pass integral=False."


def uncertain_gain(plant: ScaledPlant, law: Linear, wanted: list[int], draws: PlantSet) -> str:
    """Why the log leaves integral action unsafe; empty if it does not.

    Under `law`, the model's gain from the wanted set points to their outputs is I. However slow the
    integrators, they are unstable on a plant for which that gain has an eigenvalue in the left half plane.
    """

    def is_reversed(s: Stack) -> Array:
        ports = Loop(s, law).from_ports()
        # Just outside 1, the gain exists also where an unstable loop has a pole there.
        gains = replace(ports, A=ports.A / (1 + 1e-12)).steady_gain()[:, wanted][:, :, wanted]
        return np.asarray(np.linalg.eigvals(gains).real.min(axis=1) <= 0)

    if not (suspects := draws.each(is_reversed)).any():
        return ""
    stable = draws.stable(law)
    if (wrong := (suspects & stable).sum()) <= _WRONG_SIGN * stable.sum():
        return ""
    names = listed(plant.model.output_names[i] for i in wanted)
    return (
        f"The steady-state gain to {names} is too uncertain for integral action: in {wrong / stable.sum():.0%} of the "
        "plausible plants it acts the other way in some direction, and integrators would run away. Log a test "
        "with longer steps in each input, or choose fewer outputs with integral=[...]."
    )


def feasible_outputs(
    wanted: list[int], obstacle: str, risk: str, asked: bool
) -> tuple[list[int], list[DesignWarning]]:
    """What the user `asked` for is refused if impossible and kept if risky; a default gives way to either."""
    if obstacle and asked:
        raise DesignError(obstacle)
    if risk and asked:
        return wanted, [UncertainGainWarning(risk)]
    if obstacle or risk:
        kind = DesignWarning if obstacle else UncertainGainWarning
        return [], [
            kind(f"There is no integral action, so a constant load leaves an offset. {obstacle or risk}")
        ]
    return wanted, []


def with_integrators(plant: ScaledPlant, problem: LqgProblem, law: Linear, tracked: list[int]) -> LqgProblem:
    """The fastest integral action that costs little in noise regulation and margins.

    The time constant lies between one and ten response times of `law`, the loop without integrators.
    """
    before = trial(plant, problem, law)
    time = max(response_time(Loop(plant.system, law).from_ports(), len(plant.sy)), 2.0)
    best = None
    for multiple, cost, peak in _TIME_CONSTANTS:
        found = trial(plant, replace(problem, tracked=tracked, rate=1 / (multiple * time)))
        best = found if best is None or np.isfinite(found.cost) else best
        sound = found.peak <= max(_HARMLESS_PEAK, peak * before.peak)
        if sound and found.cost <= cost * before.cost:
            break
    return (best or found).problem
