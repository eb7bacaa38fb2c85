"""The choice among all methods, from the log to the final model."""

from __future__ import annotations

import numpy as np

from ...common.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ModelWarning,
    NoEffectWarning,
    Sysid2ctrlWarning,
)
from ...common.progress import report_progress
from ...common.records import Array
from ...common.text import listed
from ...measurements.excitation.richness import check_excitation
from ...measurements.plant_data import PlantData
from ...measurements.quality.feedback import check_feedback
from ...models.model import Model
from ..band import band_note
from ..excerpt import excerpt
from ..knowledge.bounds import known_bounds
from ..knowledge.traits import of_the_right_kind
from ..lag_search import short_log_warnings
from ..scaled_log import Feedthrough, ScaledLog, scaled_log
from .blend import blended, mixture
from .candidates import fit_candidates
from .contest import Contest
from .entry import Entry, Failure, attempt
from .holdout import first_unseen, on_last_part
from .inputs import late_effects, only_inputs, useful_inputs, widened
from .outliers import without_outliers
from .prepared import REACH, Prepared, searched_rows, with_sensor_noise, without_upsets
from .repairs import at_latest_level, inflated, stable_if_plausible

_ALIKE = 0.7
_LONGEST_BLENDED = 64
_MADE_STABLE = ConvergenceWarning(
    "The best fit had a pole just outside the unit circle. A stable model explains the log about as well, so that "
    "was taken. The plant may integrate or drift, and its steady-state gain is poorly known."
)
_OF_AN_EXCERPT = (
    "They end an excerpt of {:,} samples, whose stretches come from all over the log; time counts along the "
    "excerpt."
)


def select(data: PlantData, *, feedthrough: Feedthrough | None = None) -> Model:
    """The best model that the methods give, alone or together. Its warnings are not yet announced."""
    report_progress("Checking the log")
    log = scaled_log(data)
    feedback = check_feedback(data)
    direct = np.array(feedback.direct, dtype=bool) if feedthrough is None else log.direct_inputs(feedthrough)
    data, mended = without_outliers(log, direct)
    if mended:
        log, feedback = scaled_log(data), check_feedback(data)
        direct = np.array(feedback.direct, dtype=bool) if feedthrough is None else direct
    of_feedback = feedback.warnings if feedthrough is None else feedback._warnings_given_direction()
    warnings: list[Sysid2ctrlWarning] = [*mended, *log.warnings, *of_feedback, *short_log_warnings(log)]

    prepared, upsets = without_upsets(Prepared(data, direct))
    data = prepared.data
    prepared, smoothing = with_sensor_noise(prepared)
    kept, found = _inputs_to_keep(prepared)
    if not kept.all():
        prepared = Prepared(only_inputs(prepared.data, kept), direct[kept])

    model = _best(prepared, only_inputs(data, kept), any(feedback.detected))
    dropped = [n for n, keep in zip(data.signals.driver_names, kept, strict=True) if not keep]
    return widened(model, data, kept)._replace(
        alternatives=tuple(widened(other, data, kept) for other in model.alternatives),
        dropped_inputs=tuple(n for n in data.signals.driver_names if n in (*dropped, *model.dropped_inputs)),
        warnings=(*warnings, *upsets, *smoothing, *found, *model.warnings),
        notes=(*data.notes, *band_note(data, prepared.factor)),
        log=data.statistics,
        _diagnostics=data,
    )


def _inputs_to_keep(log: Prepared) -> tuple[Array, list[Sysid2ctrlWarning]]:
    """Drop the useless inputs, unless that would leave nothing to control with."""
    data = log.means.data
    # An input that moved with others may only seem useless, and its effect would be credited to them.
    kept = (check_excitation(data).explained > _ALIKE) | known_bounds(log.means).acting.any(axis=0)
    kept |= log.process.inputs_used if log.process else False
    kept |= kept.all() or useful_inputs(log.arx)
    warnings: list[Sysid2ctrlWarning] = [*late_effects(log.data, ~kept)]
    if data.ninputs and not kept[: data.ninputs].any():
        kept[: data.ninputs] = True
        warnings.append(
            NoEffectWarning(
                f"The log shows no effect of {listed(data.input_names)} on the outputs, so it cannot support a "
                "model of the plant. Check the channels' roles, or log a test with larger moves, each held for about "
                "the plant's settling time (sysid2ctrl excite plans one)."
            )
        )
    if dropped := [name for name, keep in zip(data.signals.driver_names, kept, strict=True) if not keep]:
        # A regulator loses nothing with a disturbance that has no effect, so only a lost input casts doubt on it.
        kind = DataWarning if kept[: data.ninputs].all() else ModelWarning
        warnings.append(
            kind(f"The log shows no effect of {listed(dropped)} on any output, so the model has none.")
        )
    return kept, warnings


def _best(log: Prepared, measured: PlantData, feedback: bool) -> Model:
    """Fit, weight and combine the candidates. The fit on unseen samples is to the outputs as `measured`."""
    entries, failures = fit_candidates(log, feedback)
    if not entries:
        raise DataError(f"No method could fit this log. The first said: {failures[0].reason}")
    entries = [e for e in entries if of_the_right_kind(e.model.system, known_bounds(log.means))] or entries
    report_progress("Ranking the candidates")
    simple = next((i for i, entry in enumerate(entries) if entry.model.method == "process"), None)
    steps = simple if log.process and log.process.is_of_steps else None
    horizon = log.horizon(*(entry.model for entry in entries))
    contest = Contest(entries, log.means, horizon, feedback, log.at_rest, steps)
    contest.prefer_simple(simple, steps is not None)
    # Design can shorten a long shift register that is left in the candidates, but a blend would dissolve it.
    if log.longest_lag > _LONGEST_BLENDED:
        contest.prefer_leader()
    chosen, first = np.flatnonzero(contest.weights), first_unseen(log.searched)
    weights = contest.weights[chosen]
    earlier: Model | Failure | None = None
    if log.process and chosen.tolist() == [simple]:
        # Its constants are those of a continuous plant, so it has a model at the log's rate that is exact.
        whole = log.process.model if log.searched is log.data else log.process.refit(log.data)
        model = at_latest_level(whole, scaled_log(log.data))
        if first and log.means.data is log.searched:
            earlier = contest.earlier[chosen[0]]
        elif first:
            earlier = attempt("process", log.process.refit, log.searched[:first])
    else:
        model = log.restored(_combined([entries[i] for i in chosen], weights, log, feedback))
        members = [contest.earlier[i] for i in chosen]
        if first and all(members):
            earlier = log.restored(blended(list(filter(None, members)), weights, log.means, None))
    holdout = None
    if first and isinstance(earlier, Model):
        part = measured if log.searched is log.data else log.searched
        holdout = on_last_part(earlier, part, first, model.horizon, True)
        if part is not measured:
            holdout = holdout._replace(note=f"{holdout.note} {_OF_AN_EXCERPT.format(len(part))}")
    return model._replace(
        holdout=holdout,
        ranking=contest.ranking([*log.failures, *failures], log.factor),
        alternatives=tuple(map(log.restored, contest.runners_up())),
    )


def _combined(entries: list[Entry], weights: Array, prepared: Prepared, feedback: bool) -> Model:
    """The weighted mean of the entries, as one finished model of the whole log's means."""
    log, members = prepared.means, [entry.model for entry in entries]
    warnings: list[ConvergenceWarning] = []
    if prepared.searched is not prepared.data:
        log = prepared.all_means()
        members, warnings = _on_whole_log(entries, log)
    report_progress("Blending the best candidates")
    stable = [stable_if_plausible(member, log, prepared.direct, feedback) for member in members]
    blend = blended(stable, weights, log, excerpt(log.segments, log.ny, searched_rows(log.data), REACH))
    model = stable_if_plausible(blend, log, prepared.direct, feedback)
    if model is not blend or weights @ [a is not b for a, b in zip(stable, members, strict=True)] > 0.5:
        warnings.append(_MADE_STABLE)
    pairs = zip(entries, members, strict=True)
    members = [m if entry.prior.allows_for_short_logs else inflated(m, model, log) for entry, m in pairs]
    return at_latest_level(model, log)._replace(
        _uncertainty=mixture(members, weights), warnings=(*model.warnings, *warnings)
    )


def _on_whole_log(entries: list[Entry], log: ScaledLog) -> tuple[list[Model], list[ConvergenceWarning]]:
    """The entries refitted. Where that fails, the fit to the excerpt is still a good one, and a warning says so."""
    report_progress("Refitting on the whole log")
    members, warnings = [], []
    for entry in entries:
        if isinstance(found := attempt(entry.model.method, entry.refit, log.data), Failure):
            text = (
                f"One model ({entry.model.description}) rests on an excerpt. On the whole log: {found.reason}"
            )
            warnings.append(ConvergenceWarning(text))
        members.append(entry.model if isinstance(found, Failure) else found)
    return members, warnings
