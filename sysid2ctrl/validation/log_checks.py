"""The figures that the verdict takes of the log and the model: how far they can support any controller."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common.errors import (
    ConvergenceWarning,
    ExcitationWarning,
    FeedbackWarning,
    FewMovesWarning,
    ModelWarning,
    NoEffectWarning,
)
from ..common.text import counted, listed, number, percent
from ..controllers.plant import scaled_plant
from ..models.analysis.comparison import Fit, deviations
from ..models.analysis.diagnostics import Diagnostics
from ..models.analysis.summary import comparisons
from ..models.model import Model
from ..models.prediction import simulate
from ..numerics.linear import markov_parameters
from .evidence import Evidence, Figure
from .loop_checks import MORE_DATA

# A smooth curve overshoots a corner, as of a valve that is fully open, and falls back by less than this of its rise.
_REVERSED = 0.05
_VANISHED = 0.01
_REFIT = "Let identify choose the method and order, or look for an input that was not logged."
_TEST_SIGNAL = "Log again with the set point stepped up and down, or with steps in manual."


def no_uncertainty(e: Evidence) -> Iterator[Figure]:
    """1 for a model that was not identified."""
    finding = "The model has no uncertainty, so the loop was checked on the model alone."
    yield Figure(
        float(not e.model.has_uncertainty), finding, "Identify a model from a log, or judge by the margins."
    )


def no_effect(e: Evidence) -> Iterator[Figure]:
    """1 if no input acts on any output."""
    nu = e.model.ninputs
    finding = "In the model no input has any effect on the outputs, so the controller does nothing."
    advice = "Check the choice of columns, or log a stronger test."
    yield Figure(float(not (e.model.B[:, :nu].any() or e.model.D[:, :nu].any())), finding, advice)


def response_error(e: Evidence) -> Iterator[Figure]:
    """The typical error of each input's step response, as a share of it."""
    if (runs := e.found.monte_carlo) is not None:
        for name, error in zip(e.model.input_names, runs.response_error, strict=True):
            finding = f"The log excites {name!r} too little: its effect is known only to within {error:.0%}."
            yield Figure(error, finding, "Log a test in which it moves further, or for longer.")


def short_log(e: Evidence) -> Iterator[Figure]:
    """1 over the number of complete samples."""
    if (log := e.model.log) is not None:
        finding = (
            f"The log has only {counted(log.complete_samples, 'complete sample')}, too few to test a model."
        )
        yield Figure(1 / max(log.complete_samples, 1), finding, "Log for longer.")


def self_driven(e: Evidence) -> Iterator[Figure]:
    """The share of a log under feedback that is not owed to moves from outside the loop."""
    if (own := e.model.diagnostics) is not None and (loop := own.closed_loop) is not None:
        finding = (
            f"{listed(loop.names)} followed the outputs, and moves from outside the loop account for only "
            f"{loop.outside:.0%} of the log. Under feedback with no test signal a fit can return the inverse of the "
            "controller in place of the plant, however well it predicts."
        )
        yield Figure(1 - loop.outside, finding, _TEST_SIGNAL)


def cycling(e: Evidence) -> Iterator[Figure]:
    """1 for a loop that only cycles."""
    if (own := e.model.diagnostics) is not None and (loop := own.closed_loop) is not None and loop.period:
        advice = f"Such a log does not show the plant. {_TEST_SIGNAL}"
        if loop.sticking:
            advice = "No tuning cures that. Step the valve by small amounts in manual to confirm it, and service it."
        yield Figure(1.0, loop.cycle_text(), advice)


def _warnings(model: Model) -> list[Warning]:
    own = model.diagnostics
    return list(
        dict.fromkeys([*model.warnings, *(own.excitation.warnings if own and own.excitation else ())])
    )


def warned(e: Evidence) -> Iterator[Figure]:
    """1 for each warning of doubt, and 2 if the log shows no effect. Few moves count less: the draws weigh those."""
    for warning in _warnings(e.model):
        if str(warning) in e.model.contradictions:
            continue
        if isinstance(warning, ExcitationWarning | FeedbackWarning | ModelWarning | ConvergenceWarning):
            mild = isinstance(warning, ConvergenceWarning | FewMovesWarning)
            yield Figure(0.5 if mild else 2.0 if isinstance(warning, NoEffectWarning) else 1.0, str(warning))


def _logs(e: Evidence) -> Iterator[tuple[Diagnostics, str]]:
    logs = (e.model.diagnostics, ""), (e.other_log, " on this log")
    return ((checks, where) for checks, where in logs if checks is not None)


def missed_response(e: Evidence) -> Iterator[Figure]:
    """The error at the horizon over the output's spread, times the part of the errors that earlier inputs predict."""
    for checks, where in _logs(e) if e.found.operating_range is None else ():
        test, ahead = checks.residuals.inputs, [fit for fit in checks.comparison.fits if fit.horizon][-1]
        sizes = np.sqrt(np.where(test.significant, test.share, 0.0).max(axis=1)) * (1 - ahead.percent / 100)
        for name, size in zip(e.model.output_names, sizes, strict=True):
            yield Figure(size, f"The model misses part of the inputs' effect on {name!r}{where}.", _REFIT)


def unexplained_steps(e: Evidence) -> Iterator[Figure]:
    """After one or two moves, the error of the response to them alone, over the output's spread.

    Nothing then repeats, so an initial state or a model of the noise can stand in for the plant, and any gain fit.
    """
    model, own = e.model, e.model.diagnostics
    if (
        e.data is None
        or e.other_log
        or own is None
        or own.excitation is None
        or sum(own.excitation.moves) > 2
    ):
        return
    data = e.data[max(e.data.segments, key=lambda rows: rows.stop - rows.start)]
    y, u = deviations(model, data)
    ramp = np.vander(np.arange(len(y)), 2 if _integrates(model) else 1)
    both = np.c_[y - simulate(model.system, u - u[0]), y]
    errors, spread = np.split((both - ramp @ np.linalg.lstsq(ramp, np.nan_to_num(both))[0]).std(axis=0), 2)
    if np.ptp(u, axis=0).any() and spread.all():
        value = float((errors / spread).min())
        finding = (
            f"The response to the log's few moves, from rest, fits it to only {percent(100 * (1 - value))}. The rest "
            "was put down to noise or to an earlier upset, so even the gain's sign is in doubt."
        )
        yield Figure(value, finding, "Let the plant come to rest, then step the input up and back down.")


def _printed_fits(e: Evidence) -> list[Fit]:
    shown = [*comparisons(e.model)[:1], *([e.other_log.comparison] if e.other_log else [])]
    return [fit for each in shown for fit in each.fits]


def predicts_nothing(e: Evidence) -> Iterator[Figure]:
    """The one-step error over the output's own spread, for the output that is predicted best."""
    for fit in (checks.comparison.fits[0] for checks, _ in _logs(e)):
        finding = f"The model barely predicts any output ({fit.summary()})."
        value = 1 - np.nan_to_num(fit.percent).max() / 100
        yield Figure(value, finding, f"{MORE_DATA}, and check that the inputs act on the outputs.")


def goes_astray(e: Evidence) -> Iterator[Figure]:
    """The error over the output's own spread, in each fit that is printed.

    Errors of an unstable plant grow with the horizon under any model, and so do an integrator's in a free run.
    """
    model = e.model
    radius = np.abs(model.poles).max(initial=0.0)
    for fit in _printed_fits(e) if radius < 1 + 0.1 / model.horizon else ():
        if (fit.horizon or not _integrates(model)) and not np.isnan(fit.percent).all():
            name, value = model.output_names[np.nanargmin(fit.percent)], np.nanmin(fit.percent)
            finding = f"The model goes astray on {name!r} ({fit.label}: {percent(value)})."
            yield Figure(
                1 - value / 100,
                finding,
                "Log a test with steps that are held until the outputs settle.",
            )


def _steps(model: Model, count: int) -> np.ndarray:
    s, nu = scaled_plant(model).system, model.ninputs
    return np.cumsum(markov_parameters(s.A, s.B[:, :nu], s.C, s.D[:, :nu], count), axis=0)


def _integrates(model: Model) -> bool:
    """Whether some output's step response is still rising steeply after three horizons."""
    sizes = np.linalg.norm(_steps(model, 6 * model.horizon), axis=2)
    return bool((sizes[-1] > 1.4 * sizes[len(sizes) // 2]).any())


def changed_plant(e: Evidence) -> Iterator[Figure]:
    """On another log, each output's one-step errors over the model's noise."""
    if (other := e.other_log) is not None and e.model.has_uncertainty:
        noise = np.sqrt(np.diag(e.model.noise_covariance))
        for k in np.flatnonzero((noise > 0) & ~np.array(other.residuals.exact)):
            name, ratio = e.model.output_names[k], other.residuals.std[k] / noise[k]
            finding = f"On this log, the errors in {name!r} are {number(ratio, 2)} times the model's noise."
            yield Figure(ratio, finding, "The plant has changed, or the model is wrong: identify it again.")


def gain_reversal(e: Evidence) -> Iterator[Figure]:
    """1 if the plant acts one way at one local model and the other way at another; a half if an input stops acting.

    A fitted gain cannot tell a flat end of the range from the far side of a hump.
    """
    if (found := e.model.linearity) is not None and found.local_models:
        gains = np.array([_steps(each, 8 * e.model.horizon)[-1] for each in found.local_models])
        # Only in the directions that the strongest gain reaches: the others' eigenvalues are round-off.
        left, sizes, right = np.linalg.svd(gains[np.linalg.norm(gains, axis=(1, 2)).argmax()])
        rank = max(int((sizes > 1e-3 * sizes[0]).sum()), 1)
        relative = left[:, :rank].T @ gains @ right[:rank].T / np.maximum(sizes[:rank], 1e-300)
        turned = np.linalg.eigvals(relative).real.min(axis=1)
        place, inputs = (
            found.place_text(int(turned.argmin())),
            range(found.noutputs, found.noutputs + found.ninputs),
        )
        ratios = [
            each.ratio for each in found.dependences if each.quantity == "gain" and each.variable in inputs
        ]
        if found.approximate and np.inf in ratios and turned.min() > 0:
            finding = "The plant's steady gain vanishes or changes its sign within the logged range."
            yield Figure(1.0, finding, "Log steps over a narrow range, around where the loop is to run.")
        elif -turned[turned < 0].sum() > _REVERSED * turned[turned > 0].sum():
            finding = f"The plant's gain changes its sign within the logged range, as at {place}."
            advice = "No one regulator works on both sides. Design from the part of the log on one side."
            yield Figure(1.0, finding, advice)
        elif turned.min() < (_VANISHED if max(ratios, default=1.0) > 1 / _VANISHED else -_VANISHED):
            finding = f"The plant's gain falls to almost nothing at {place}, and may change its sign there."
            yield Figure(
                0.5, finding, "Log small steps there, or set limits that keep the input away from it."
            )


def changes_with_time(e: Evidence) -> Iterator[Figure]:
    """The largest factor by which the plant changed with time alone."""
    if (found := e.model.linearity) is not None:
        for each in [each for each in found.dependences if each.variable == found.time_column][:1]:
            finding = (
                f"The {each.quantity} of {each.output!r} changed by a factor of {number(each.ratio, 2)} during the "
                "log, and no logged channel explains it. The loop allows for that much, and not for more."
            )
            yield Figure(
                each.ratio, finding, "Log again later, and run check to see whether the change goes on."
            )


def unmodelled_variation(e: Evidence) -> Iterator[Figure]:
    """1 if the dynamics vary in a way that the local models lack."""
    if (found := e.model.linearity) is not None:
        finding = (
            "The plant's dynamics vary over the range, and are too intricate for the local models to follow."
        )
        yield Figure(
            float(found.approximate),
            finding,
            "Log a test at each end of the range, and check the design on each.",
        )


def unexplained_variation(e: Evidence) -> Iterator[Figure]:
    """The free-run error over the output's spread, where the plant varies; at most a half if it only seems to."""
    if (found := e.model.linearity) is not None and not np.isnan(found.fit).all():
        name, fit = found.output_names[np.nanargmin(found.fit)], float(np.nanmin(found.fit))
        finding = (
            f"The response of {name!r} {'is not' if found.dependences else 'may not be'} linear, and the best account "
            f"of it has a free-run fit of only {percent(fit)}. Parts of the range may behave quite otherwise."
        )
        advice = "Log steps up and down over a narrow range, around where the loop is to run."
        yield Figure(min(1 - fit / 100, np.inf if found.dependences else 0.5), finding, advice)


def backlash(e: Evidence) -> Iterator[Figure]:
    """1 for backlash where the plant integrates, since integral action then cycles, and otherwise a half."""
    for finding in [] if e.model.linearity is None else e.model.linearity.backlash_findings():
        if _integrates(e.model):
            yield Figure(
                1.0,
                finding,
                "On a plant that integrates the loop will cycle slowly under any tuning. Service the valve.",
            )
        else:
            yield Figure(
                0.5, finding, "Small corrections will be slow under any tuning, until the valve is serviced."
            )
