"""Set-point and load steps on the model, under the running controller."""

from __future__ import annotations

import numpy as np

from ..common.records import Array, Record
from ..controllers.interface import ControllerBase, operating_point
from ..controllers.loop import Linear, Loop
from ..controllers.plant import ScaledPlant
from ..numerics.linear import impulse_responses
from .simulation import LinearPlants, Run, run_loop, starts_at_rest

_BAND = 0.05
_LOAD = 0.5
_POINTS = 300
_SHORTEST, _LONGEST, _LONGEST_RUN, _QUICK = 40, 32_000, 4000, 300


class LoopStep(Record):
    """The noise-free response to one step, from rest with the set points at the model's operating point.

    Attributes
    ----------
    kind, name, size
        `"setpoint"` for an output's set point, `"load"` for an unmeasured load added to an input, or
        `"disturbance"` for a measured disturbance; that channel; and the step in its units. A step is one
        standard deviation of the log, and a load half of one.
    time, y, u
        Traces to plot, as deviations from that point in engineering units; NaN once the loop has run away.
    overshoot
        How far the stepped output goes past its final value, as a share of the step; NaN but for a set point.
    settling_time
        When all outputs are within 5% of their final values for good: 5% of the step for a set point, and
        otherwise of the largest deviation. Infinite if they do not settle.
    interaction
        The largest deviation of any other output, or for a load of any output. Each is counted in its own
        standard deviations, for a step of one.
    offset
        Each output's final distance from its set point, in its units.
    saturated_time
        How long any input was at an amplitude or rate limit.
    stuck
        Whether an input was still at a limit at the end.
    """

    kind: str
    name: str
    size: float
    time: Array
    y: Array
    u: Array
    overshoot: float
    settling_time: float
    interaction: float
    offset: Array
    saturated_time: float
    stuck: bool


def step_tests(plant: ScaledPlant, loop: Loop, controller: ControllerBase) -> tuple[LoopStep, ...]:
    """A step in each set point, a load on each input, and a step in each measured disturbance.

    The linear loop says how long each takes. Its trace is reported for a step of hundreds of samples that reaches
    no limit, where the two agree.
    """
    ny, nu, (y0, u0, _) = loop.ny, loop.nu, operating_point(plant.model)
    low, high = controller.limits.T - u0
    # Each load has the sign that leaves its input the more room to answer it.
    load = _LOAD * np.where(high > -low, -1.0, 1.0)
    sizes, driven = np.r_[plant.sy, load * plant.su, plant.sd], _stepped(loop, load)
    finals, at_rest = driven.steady_gain(), starts_at_rest(controller, plant.model)
    runs = []
    for trace in _linear_steps(driven, finals, ny):
        runs.append(
            Run(y0 + trace[:, :ny] * plant.sy, u0 + trace[:, ny:] * plant.su, np.zeros((len(trace), nu)))
        )
    bent = [k for k, run in enumerate(runs) if not at_rest or controller._nonlinear(run.y, run.u).any()]
    lengths = {k: len(run.y) - 1 for k, run in enumerate(runs) if len(run.y) <= _QUICK}
    length = min(2 * max((len(runs[k].y) - 1 for k in bent), default=0), _LONGEST_RUN)
    while lengths := lengths | dict.fromkeys(bent, length):
        found = _run_steps(plant, controller, np.diag(sizes)[list(lengths)], max(lengths.values()), at_rest)
        for case, (k, samples) in enumerate(lengths.items()):
            runs[k] = Run(*(part[: samples + 1, case] for part in found))
        if length >= _LONGEST_RUN or not any(_still_moving(runs[k].y[1:] / plant.sy) for k in bent):
            break
        lengths, length = {}, min(4 * length, _LONGEST_RUN)
    kinds = ["setpoint"] * ny + ["load"] * nu + ["disturbance"] * len(plant.sd)
    # An MPC's zone has no set point to step. Where all outputs are zones, the steps show that they are ignored.
    zones = [controller.output_names.index(name) for name in getattr(controller, "zones", ())]
    kept = [k for k in range(len(runs)) if k not in zones or len(zones) == ny]
    return tuple(_measured(plant, runs[k], finals[:ny, k], kinds[k], k, sizes[k]) for k in kept)


def _stepped(loop: Loop, load: Array) -> Linear:
    """The loop from each of the steps to [y, u]."""
    ny, nu, ports, loads = loop.ny, loop.nu, loop.from_ports(), loop.from_loads()
    # The controller's output is the plant's input less the load.
    load_signals = loads.D[:, ny:] - np.eye(ny + nu, nu, -ny)
    return Linear(
        loop.A,
        np.hstack([ports.B[:, :ny], load * loads.B[:, ny:], ports.B[:, ny:]]),
        loop.C,
        np.hstack([ports.D[:, :ny], load * load_signals, ports.D[:, ny:]]),
    )


def _run_steps(
    plant: ScaledPlant, controller: ControllerBase, steps: Array, length: int, at_rest: bool
) -> Run:
    """The sample before each row of `steps` in [set points, loads, disturbances], and `length` samples of it.

    A controller that does not hold the model's operating point first gets as long again to settle.
    """
    model, before = plant.model, 1 if at_rest else length
    drive = (np.arange(before + length) >= before)[:, None, None] * steps
    setpoints, load, d = np.split(drive, [model.noutputs, model.noutputs + model.ninputs], axis=2)
    y0, _, d0 = operating_point(model)
    plants = LinearPlants(model, [plant.in_units], load=load)
    return Run(
        *(part[before - 1 :] for part in run_loop(controller, plants, y0 + setpoints, d0 + d, scale=plant.sy))
    )


def _still_moving(y: Array) -> bool:
    return bool((np.ptp(y[2 * len(y) // 3 :], axis=0) > 0.2 * _BAND).any())


def _linear_steps(driven: Linear, finals: Array, ny: int) -> list[Array]:
    """From the sample before each step until it has settled well inside the band, if that is a bearable time."""
    length, found = _SHORTEST + len(driven.A), dict[int, Array]()
    while left := [k for k in range(finals.shape[1]) if k not in found]:
        b, d = driven.B[None, :, left], driven.D[None, :, left]
        traces = np.cumsum(impulse_responses(driven.A[None], b, driven.C[None], d, 4 * length)[0], axis=0)
        for k, trace in zip(left, traces.transpose(2, 0, 1), strict=True):
            error = np.abs(trace - finals[:, k])[:, :ny].max(axis=1)
            for end in (length, 2 * length, 4 * length):
                if (
                    error[2 * end // 3 : end].max() <= 0.2 * _BAND * error[:end].max() + 1e-12
                    or end >= _LONGEST
                ):
                    found[k] = np.concatenate([0 * trace[:1], trace[:end]])
                    break
        length *= 8
    return [found[k] for k in sorted(found)]


def _measured(plant: ScaledPlant, run: Run, final: Array, kind: str, case: int, size: float) -> LoopStep:
    """`run` begins with the sample before the step, and `final` is the linear loop's last change in the outputs."""
    ny, dt, stepped = len(final), plant.model.dt, kind == "setpoint"
    y0, u0, _ = operating_point(plant.model)
    start, y, u = (run.y[0] - y0) / plant.sy, (run.y[1:] - run.y[0]) / plant.sy, run.u[1:] - u0
    at_limit: Array = np.asarray(run.limited[1:].any(axis=1))
    stuck = bool(at_limit[-len(u) // 10 :].any())
    # A law that is not linear may come to rest elsewhere, with no input at a limit.
    elsewhere = np.abs(y[-1] - final).max() > _BAND and not _still_moving(y)
    final = y[-1] if stuck or elsewhere or np.isnan(y[-1]).any() else final
    scale = 1.0 if stepped else np.nanmax(np.abs(y), initial=1e-6)
    outside = np.flatnonzero(~(np.abs(y - final).max(axis=1) <= _BAND * scale))
    settled = outside[-1] + 1 if len(outside) else 0
    others = np.delete(y, case, axis=1) if stepped else y / (_LOAD if kind == "load" else 1.0)
    shown = int(min(max(2 * settled, _SHORTEST), len(y)))
    # Early samples are kept one by one, where the inputs move fastest.
    rows = (
        np.unique(np.round(np.linspace(0, 1, _POINTS) ** 2 * (shown - 1)).astype(int))
        if shown > _POINTS
        else np.arange(shown)
    )
    return LoopStep(
        kind=kind,
        name=plant.model.signals.names[case],
        size=float(size),
        time=rows * dt,
        y=(start + y[rows]) * plant.sy,
        u=u[rows],
        overshoot=float(np.maximum((y[:, case] - final[case]).max(), 0.0)) if stepped else np.nan,
        settling_time=float(settled * dt) if settled <= 0.9 * len(y) else np.inf,
        interaction=float(np.abs(others).max(initial=0.0)),
        offset=(start + final - stepped * np.eye(1, ny, case)[0]) * plant.sy,
        saturated_time=float(at_limit.sum() * dt),
        stuck=stuck,
    )
