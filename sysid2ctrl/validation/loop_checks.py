"""The figures that the verdict takes of the loop: on the model, on the plausible plants and at its limits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.errors import UncertainGainWarning
from ..common.records import Array
from ..common.text import listed, number
from ..controllers.interface import ControllerBase, matched, operating_point
from ..numerics.linear import frequency_response
from .evidence import Evidence, Figure

MORE_DATA = "Log a longer or stronger test"
# A dead time that turns the phase so far by this frequency, in radians a sample, is approximated in a model.
_TURNED, _LONG_DEAD_TIME = 2.5 * np.pi, 0.4


def _where(e: Evidence) -> str:
    across = e.found.operating_range
    return "" if across is None else f" at {across.places[across.peak_sensitivity.argmax()]}"


def stability(e: Evidence) -> Iterator[Figure]:
    """1 if the loop is unstable on the model, or on one of its local models."""
    pole = np.abs(e.found.poles).max(initial=0.0)
    advice = "Design the controller for this model."
    if e.found.operating_range is not None:
        advice = "Let design allow for the whole range, or log and run the plant within a narrower one."
    finding = f"The loop is unstable on the model{_where(e)}: it has a pole of modulus {pole:.4f}."
    yield Figure(float(not e.found.stable), finding, advice)


def _margin_advice(e: Evidence) -> str:
    unstable = (
        " An unstable plant may allow no better." if np.abs(e.model.poles).max(initial=0.0) >= 1 else ""
    )
    return f"To widen them, {e.controller._advice().gentler}.{unstable}"


def peak(e: Evidence) -> Iterator[Figure]:
    """The peak sensitivity, on the local model where it is highest."""
    if e.found.margins is not None:
        value = e.found.margins.peak_sensitivity
        finding = (
            f"The margins are slim{_where(e)}: the peak sensitivity is {number(value)}, so an error of {1 / value:.0%} "
            "in the plant's response can make the loop unstable."
        )
        yield Figure(value, finding, _margin_advice(e))


def disk_margin(e: Evidence) -> Iterator[Figure]:
    """1 over the lesser disk margin, of all inputs or of all outputs at once."""
    if (margins := e.found.margins) is not None:
        disk = min(margins.input_disk, margins.output_disk)
        finding = (
            f"The margins are slim for errors in all loops at once: the disk margin is {number(disk, 2)}."
        )
        yield Figure(1 / disk if disk > 0 else np.inf, finding, _margin_advice(e))


def high_frequency_gain(e: Evidence) -> Iterator[Figure]:
    """The largest gain of any one loop beyond the frequency at which its dead time has turned it by 450°.

    No log fixes the phase there, and a model's response falls faster than a dead time's does. So the plant is
    taken to fall only as one lag, at any phase, and a gain above 1 can be unstable whatever the margins say.
    """
    found, ny, nu = e.model.linearity, e.model.noutputs, e.model.ninputs
    models, gains = found.local_models[::2] if found and found.local_models else [e.model], [0.0]
    for model in models if e.found.stable else ():
        plant, law, _ = matched(e.controller, model)
        s, angles = plant.system, np.geomspace(0.02 / model.horizon, np.pi, 300)
        g = frequency_response(s.A, s.B[:, :nu], s.C, s.D[:, :nu], angles)
        beyond = np.logical_or.accumulate(np.unwrap(np.angle(g * g[0].conj()), axis=0) < -_TURNED)
        beyond &= beyond[angles < _LONG_DEAD_TIME][-1]
        first = beyond.argmax(axis=0)[None]
        envelope = np.maximum(
            np.abs(g), np.take_along_axis(np.abs(g), first, 0) * angles[first] / angles[:, None, None]
        )
        gains.append((envelope * beyond * np.abs(law.response(angles)[:, :, :ny].transpose(0, 2, 1))).max())
    finding = (
        f"The loop may have a gain of {number(max(gains), 2)} at frequencies where the dead time's phase is not known, "
        "and near 1 it oscillates there."
    )
    advice = f"To lower it, {e.controller._advice().smoother}, or design with controller='pid'."
    yield Figure(float(max(gains)), finding, advice)


def no_integral_action(e: Evidence) -> Iterator[Figure]:
    """1 if the designer found the gain too uncertain for integral action."""
    for warning in [each for each in e.controller.warnings if isinstance(each, UncertainGainWarning)][:1]:
        yield Figure(1.0, str(warning))


def _uncertainty_advice(e: Evidence) -> str:
    return f"{MORE_DATA}, or {e.controller._advice().robust}."


def unstable_plants(e: Evidence) -> Iterator[Figure]:
    """The share of plausible plants with an unstable loop."""
    if e.found.stable and (runs := e.found.monte_carlo) is not None:
        count = int(np.isinf(runs.costs).sum())
        finding = f"The loop is unstable on {count} of {len(runs.costs)} plausible plants."
        yield Figure(count / len(runs.costs), finding, _uncertainty_advice(e))


def plausible_peak(e: Evidence) -> Iterator[Figure]:
    """The peak sensitivity that 9 plausible plants in 10 stay within."""
    if e.found.stable and (runs := e.found.monte_carlo) is not None:
        size = (
            f"of {number(runs.peak_sensitivity)} or more"
            if np.isfinite(runs.peak_sensitivity)
            else "without bound"
        )
        finding = f"The loop may ring: on 1 plausible plant in 10 it has a peak sensitivity {size}."
        yield Figure(runs.peak_sensitivity, finding, _uncertainty_advice(e))


def near_reversal(e: Evidence) -> Iterator[Figure]:
    """The share of plausible plants that would drift away, were their steady-state errors larger."""
    if e.found.stable and (runs := e.found.monte_carlo) is not None:
        finding = (
            "Which way the inputs move the outputs in the long run is barely settled: with errors half as large "
            f"again, the loop would drift away on {runs.near_reversal:.0%} of the plausible plants."
        )
        yield Figure(
            runs.near_reversal, finding, "Log a step in each input that is held until the outputs settle."
        )


def runner_ups(e: Evidence) -> Iterator[Figure]:
    """The number of runner-up models with an unstable loop."""
    if e.found.stable and (runs := e.found.monte_carlo) is not None:
        lost = [
            name for name, cost in zip(runs.runner_ups, runs.runner_up_costs, strict=True) if np.isinf(cost)
        ]
        finding = (
            f"The loop is unstable on a runner-up model that the log cannot rule out: {'; '.join(lost)}."
        )
        yield Figure(len(lost), finding, _uncertainty_advice(e))


def regret(e: Evidence) -> Iterator[Figure]:
    """The share by which the cost may exceed what knowing the plant would give."""
    if e.found.stable and (runs := e.found.monte_carlo) is not None and np.isfinite(runs.regret):
        # Across a range the back-off is the price of one controller for all of it, which no test would lower.
        value = (1 + runs.regret) * (
            1 + e.controller._robustness_cost() * (e.found.operating_range is None)
        ) - 1
        finding = (
            f"The model is uncertain: knowing the plant might lower the cost by {value / (1 + value):.0%}."
        )
        yield Figure(value, finding, f"{MORE_DATA}.")


def excluded_inputs(controller: ControllerBase, u: Array) -> Iterator[Figure]:
    """A figure of 1 for each input whose limits exclude the value `u` that the plant runs at."""
    for name, value, designed, (low, high) in zip(
        controller.input_names, u, controller.u0, controller.limits, strict=True
    ):
        if not low - (slack := 1e-12 * abs(value)) <= value <= high + slack:
            finding = (
                f"The limits of {name!r} ({low:g} to {high:g}) exclude the operating point, {number(value)}, so the "
                "loop cannot hold the plant there."
            )
            advice = "Give the limits in engineering units, not as deviations."
            if low <= designed <= high:
                advice = "The plant now runs elsewhere: widen the limits, or design again."
            yield Figure(1.0, finding, advice)


def limits(e: Evidence) -> Iterator[Figure]:
    """1 where the limits exclude the operating point."""
    return excluded_inputs(e.controller, operating_point(e.model)[1])


def runaway(e: Evidence) -> Iterator[Figure]:
    """1 if the running controller loses the plant in a step or in the replay."""
    lost = [step.name for step in e.found.steps if np.isnan(step.offset).any()]
    if lost or (e.found.replay is not None and np.isnan(e.found.replay.std).any()):
        cause = f"after an ordinary step in {listed(lost)}" if lost else "under the logged disturbances"
        advice = f"Widen the limits, or {e.controller._advice().gentler}."
        yield Figure(1.0, f"With the limits active, the loop runs away {cause}.", advice)


def unsettled(e: Evidence) -> Iterator[Figure]:
    """The number of steps that reach a limit and then never settle."""
    names = [
        s.name
        for s in e.found.steps
        if s.saturated_time and np.isinf(s.settling_time) and np.isfinite(s.offset).all()
    ]
    retune = e.controller._advice()
    finding = f"With the limits active, the loop does not settle after an ordinary step in {listed(names)}."
    yield Figure(len(names), finding, f"Widen the limits, {retune.gentler}, or {retune.smoother}.")


def offset_at_limit(e: Evidence) -> Iterator[Figure]:
    """The number of steps that settle with an input at its limit."""
    names = [s.name for s in e.found.steps if s.stuck and np.isfinite(s.settling_time)]
    finding = (
        f"A step of ordinary size in {listed(names)} alone leaves an input at its limit, and so an offset."
    )
    yield Figure(len(names), finding)


def _remedy(e: Evidence, j: int) -> str:
    retune, found, k = e.controller._advice(), e.found, e.model.noutputs + j
    if found.ndisturbances and found.replay is not None and found.std[k] < 0.5 * found.replay.std[k]:
        return f"That is mostly feedforward: smooth the measured disturbances, {retune.smoother}"
    return retune.spare_input[:1].upper() + retune.spare_input[1:]


def movement(e: Evidence) -> Iterator[Figure]:
    """Each input's standard deviation over that in the log."""
    found = e.found
    std = found.std if found.replay is None else found.replay.std
    for j, name in enumerate(found.input_names if found.stable else ()):
        # A step early in the log leaves a small standard deviation, and still tests the plant over its whole size.
        k, log = found.noutputs + j, e.model.log
        if (logged := max(found.logged_std[k], 0.0 if log is None else (log.high[k] - log.low[k]) / 4)) > 0:
            ratio = std[k] / logged
            finding = (
                f"{name!r} would move {number(ratio, 2)} times as much as in the log, where it is untested."
            )
            yield Figure(ratio, finding, f"{_remedy(e, j)}, or log a test of that size.")


def saturation(e: Evidence) -> Iterator[Figure]:
    """The share of the replay that each input spends at a limit."""
    for j, share in enumerate(() if e.found.replay is None else e.found.replay.saturated):
        finding = (
            f"Under the logged disturbances {e.found.input_names[j]!r} is at a limit {share:.0%} of the time."
        )
        yield Figure(
            share, finding, f"The expected variances assume no limits. {_remedy(e, j)}, or widen them."
        )


def moves(e: Evidence) -> Iterator[Figure]:
    """What is left of an oscillation long after a set-point move across the range, as a share of that range."""
    if (across := e.found.operating_range) is not None:
        advice = f"Move set points by ramps, or {e.controller._advice().gentler}."
        yield Figure(
            across.ringing, "The loop does not come to rest after a move across the logged range.", advice
        )
