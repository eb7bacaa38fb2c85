"""A design or a model on one screen. The report and each part's own summary have the rest."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

import numpy as np

from ..common.text import counted, listed, number, percent, table
from ..measurements.overview import LogOverview
from ..models.analysis.dynamics import dynamics_of
from ..models.analysis.summary import NONCAUSAL_NOTE, comparisons, details_text, stability
from ..models.model import Model
from ..report.wording import blend_note, poor_fit, uncontrolled_std
from ..validation.result import Validation
from .parts import DesignParts

_WIDTH = 100
_LONGEST_DETAILS = 24
_MOST_RANKED = 5


def design_account(result: DesignParts) -> str:
    """Data, model, fit, controller, expected effect, warnings and, last, the verdict."""
    model, validation = result.model, result.validation
    controller = result.controller._replace(warnings=()).summary().split("\n")
    reasons = [
        ("" if r.level == "pass" else f"{r.level.capitalize()}: ") + r.summary() for r in validation.findings
    ]
    warnings = [text for text in map(str, result.warnings) if not any(text in reason for reason in reasons)]
    sections = [
        data_section(result.overview, result.validation_overview, result.warnings),
        _model_section(model, result.overview),
        _plant_section(model),
        _fit_section(model),
        _section("Controller:", [*controller, *_margin_lines(validation)]),
        _details_section(validation),
        _effect_section(model, validation),
        _warning_section(warnings),
        _section(f"Verdict: {validation.verdict}", reasons),
    ]
    return "\n\n".join(filter(None, sections))


def model_account(model: Model, log: LogOverview, validation: LogOverview | None) -> str:
    """Data, model, gains, fit, checks, what is special to the method, the best candidates and the warnings."""
    warned = [*model.warnings, *(validation.warnings if validation else ())]
    warnings = list(dict.fromkeys(map(str, warned)))
    sections = [data_section(log, validation, warned), _model_section(model, log)]
    sections += [_plant_section(model), _fit_section(model)]
    if (diagnostics := model.diagnostics) is not None:
        checks = [*poor_fit(model), *diagnostics.residuals.findings(), *diagnostics.log_findings()]
        sections.append(_section("Checks:", [line for line in checks if line not in warnings]))
    sections.append(details_text(model, _LONGEST_DETAILS))
    if model.ranking is not None and len(model.ranking) > 1:
        best = model.ranking._replace(candidates=model.ranking.candidates[:_MOST_RANKED])
        sections.append(f"The best {len(best)} of {len(model.ranking)} candidates:\n{best.summary()}")
    return "\n\n".join(filter(None, [*sections, _warning_section(warnings)]))


def data_section(log: LogOverview, validation: LogOverview | None, warned: Iterable[Warning]) -> str:
    """The size of the log, its channels, and what was done to it, less what is among the warnings."""
    roles = {"Outputs": log.output_names, "inputs": log.input_names, "disturbances": log.disturbance_names}
    lines = [
        "; ".join(
            f"{role} {', '.join(map(log.signals.label, names))}" for role, names in roles.items() if names
        )
    ]
    lines += log.notes
    if validation is not None:
        lines += [
            f"Validation log: {validation.summary()}",
            *(n for n in validation.notes if n not in log.notes),
        ]
    elsewhere = set(map(str, warned))
    return _section(f"Data: {log.summary()}", [line for line in lines if line not in elsewhere])


def _model_section(model: Model, log: LogOverview) -> str:
    origin = f"Method '{model.method}'"
    if model.ranking is not None and model.ranking._scored > 1:
        origin = f"Chosen from {model.ranking._scored} candidates"
    if model._system is None:
        lines = [f"{origin}.", NONCAUSAL_NOTE]
    else:
        lines = [f"{origin}; {counted(model.nstates, 'state')}.", *blend_note(model), *stability(model)]
    lines += [f"The log shows no effect of {listed(model.dropped_inputs)}."] if model.dropped_inputs else []
    return _section(f"Model: {model.description}", [*lines, *(n for n in model.notes if n not in log.notes)])


def _plant_section(model: Model) -> str:
    if model._system is None or not model.signals.driver_names:
        return ""
    dynamics = dynamics_of(model)
    return _section(f"{dynamics.title}:", dynamics.lines())


def _warning_section(warnings: Iterable[str]) -> str:
    return "\n".join(_wrapped(f"Warning: {text}", "") for text in warnings)


def _fit_section(model: Model) -> str:
    if not (found := comparisons(model)):
        return ""
    rows = [(fit.label.partition(",")[0], *map(percent, fit.percent)) for fit in found[0].fits]
    title = "Fit on unseen samples:" if model.holdout is not None else "Fit (no samples could be held back):"
    return _section(title, [*table(["", *model.output_names], rows).split("\n"), found[0].note])


def _margin_lines(validation: Validation) -> list[str]:
    if (margins := validation.margins) is None:
        return []
    phase = f", least phase margin {margins.phase.min():.0f}°" if np.isfinite(margins.phase.min()) else ""
    return [f"Peak sensitivity {number(margins.peak_sensitivity)}{phase}."]


def _details_section(validation: Validation) -> str:
    """What was checked for this kind of controller alone."""
    title, *lines = ("" if validation.details is None else validation.details.summary()).split("\n")
    return _section(title, lines)


def _effect_section(model: Model, validation: Validation) -> str:
    """The log's spread owes much to its test signal, so the noise with no control stands beside it."""
    if validation.margins is None:
        return ""
    if validation.operating_range is not None and model.linearity is not None:
        model = model.linearity.middle
    free = [std if np.isfinite(std) else "unbounded" for std in uncontrolled_std(model.system).tolist()]
    rows = zip(
        map(model.signals.label, model.output_names + model.input_names),
        validation.logged_std.tolist(),
        free + [""] * model.ninputs,
        validation.std.tolist(),
        [
            "" if np.isnan(low) else f"{number(low)} to {number(high)}".replace("inf", "unstable")
            for low, high in validation.std_interval
        ],
        strict=True,
    )
    lines = table(["channel", "in the log", "no control", "with control", "90% interval"], rows).split("\n")
    held = ", with the measured disturbances held still" if model.ndisturbances else ""
    lines += [f"Expected values are under the model's noise{held}."]
    return _section("Standard deviations:", lines)


def _section(title: str, lines: Iterable[str]) -> str:
    """Sentences are indented and wrapped; the rows of a table come indented, and stay as they are."""
    body = [line if line.startswith(" ") else _wrapped(line, "  ") for line in lines if line]
    return "\n".join([_wrapped(title, ""), *body])


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
