"""The logged disturbances once more, with the controller in charge."""

from __future__ import annotations

import numpy as np

from ..common.records import Array, Record
from ..controllers.interface import ControllerBase, operating_point
from ..controllers.loop import Loop
from ..controllers.plant import ScaledPlant
from ..measurements.plant_data import PlantData
from ..models.analysis.comparison import TRACE_POINTS, deviations, to_plot
from ..models.prediction import innovations
from ..numerics.recursion import respond
from .simulation import LONGEST_RUN, LinearPlants, Run, run_loop, starts_at_rest

_TRIED = 60


class Replay(Record):
    """What the plant would have done under the controller, beside what it did.

    The loop starts at rest, with its set points at the model's operating point. It is driven by the model's
    one-step errors on the log and by the logged measured disturbances. What the log's outputs owe to a test
    signal is therefore absent, and is no merit of the controller's.

    Attributes
    ----------
    time, logged_y, logged_u, y, u
        Traces to plot in engineering units, thinned to at most 1,500 samples, with `y` and `u` to a millionth of
        their range; NaN in the log's gaps.
    logged_std, std
        For the outputs and then the inputs, over all the samples replayed.
    saturated
        The share of samples that each input spends at a limit.
    note
        Which samples were replayed, if not all.
    """

    time: Array
    logged_y: Array
    logged_u: Array
    y: Array
    u: Array
    logged_std: Array
    std: Array
    saturated: Array
    note: str = ""


def replay(plant: ScaledPlant, loop: Loop, controller: ControllerBase, data: PlantData) -> Replay | None:
    """The replay of a stable loop; None where the log gives no innovations."""
    model, ny, nu = plant.model, loop.ny, loop.nu
    y, v = deviations(model, data)
    drive, known = np.zeros((len(y), ny + len(plant.sd))), np.zeros(len(y), dtype=bool)
    for rows in data.segments:
        # An estimated initial state would absorb all the errors of a shorter stretch.
        if (rows.stop - rows.start) * ny > model.nstates:
            drive[rows, :ny], known[rows] = innovations(model.system, y[rows], v[rows])[0] / plant.sy, True
            drive[rows, ny:] = v[rows, nu:] / plant.sd
    if not known.any() or not np.abs(drive).max() < 1e50:
        return None
    # Gaps are cut out, so that a measured disturbance does not jump to its operating point and back.
    stretch, run = _replayed(plant, loop, controller, drive[known])
    kept, signals, note = np.flatnonzero(known)[stretch], np.hstack([run.y, run.u]), ""
    if len(kept) < known.sum():
        note = (
            f"Only the {len(kept):,} samples in which the controller is most often at a limit are replayed."
        )
    shown = np.arange(kept[0], kept[-1] + 1, -(-(kept[-1] + 1 - kept[0]) // TRACE_POINTS))
    traces = to_plot(np.where(known[shown, None], signals[np.searchsorted(kept, shown)], np.nan))
    return Replay(
        time=shown * data.dt,
        logged_y=y[shown] + model.y0,
        logged_u=v[shown, :nu] + model.u0[:nu],
        y=traces[:, :ny],
        u=traces[:, ny:],
        logged_std=np.array([column[kept].std() for column in (*y.T, *v.T[:nu])]),
        std=signals.std(axis=0),
        saturated=run.limited.mean(axis=0),
        note=note,
    )


def _replayed(plant: ScaledPlant, loop: Loop, controller: ControllerBase, drive: Array) -> tuple[slice, Run]:
    """The samples replayed, and the loop in them, under scaled [innovations, measured disturbances].

    The linear loop stands in for the running law if no limit is reached in all the log, and the two agree on the
    stretch in which the inputs move furthest. Otherwise it finds the stretch that tries the controller most, in a
    log too long to run sample by sample.
    """
    linear, (y0, u0, _) = _linear_run(plant, loop, drive), operating_point(plant.model)
    total = np.cumsum(controller._nonlinear(np.vstack([y0, linear.y]), np.vstack([u0, linear.u])))
    if not total[-1] and starts_at_rest(controller, plant.model):
        furthest = int((np.abs(linear.u - u0) / plant.su).max(axis=1).argmax())
        trial = drive[max(furthest + 1 - _TRIED, 0) :][:_TRIED]
        apart = _run(plant, controller, trial).u - _linear_run(plant, loop, trial).u
        if (np.abs(apart) <= 1e-6 * plant.su).all():
            return slice(None), linear
    starts = np.arange(0, len(drive) - LONGEST_RUN + 1, LONGEST_RUN // 5)
    first = starts[(total[starts + LONGEST_RUN] - total[starts]).argmax()] if len(starts) else 0
    stretch = slice(first, first + LONGEST_RUN)
    return stretch, _run(plant, controller, drive[stretch])


def _linear_run(plant: ScaledPlant, loop: Loop, drive: Array) -> Run:
    ny, (y0, u0, _) = loop.ny, operating_point(plant.model)
    noise, ports = loop.from_noise(), loop.from_ports()
    signals = respond(loop.A, np.hstack([noise.B, ports.B[:, ny:]]), loop.C, drive)[0]
    signals += drive @ np.hstack([noise.D, ports.D[:, ny:]]).T
    u = u0 + signals[:, ny:] * plant.su
    return Run(y0 + signals[:, :ny] * plant.sy, u, np.zeros(u.shape, dtype=bool))


def _run(plant: ScaledPlant, controller: ControllerBase, drive: Array) -> Run:
    ny, (y0, _, d0) = len(plant.sy), operating_point(plant.model)
    drive = np.pad(drive, ((1, 0), (0, 0)))[:, None] * np.r_[plant.sy, plant.sd]
    plants = LinearPlants(plant.model, [plant.in_units], noise=drive[..., :ny])
    setpoints = np.broadcast_to(y0, (len(drive), 1, ny))
    run = run_loop(controller, plants, setpoints, d0 + drive[..., ny:], scale=plant.sy)
    return Run(*(part[1:, 0] for part in run))
