"""report.html: one page, with nothing to fetch, made from the results alone."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence
from functools import cache
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from types import ModuleType

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from .. import __version__
from ..common.errors import quiet
from ..common.progress import report_progress
from ..common.text import counted, listed, number
from ..controllers.interface import ControllerBase
from ..measurements.overview import LogOverview
from ..models.analysis import summary
from ..models.analysis.bands import ensemble, require_model
from ..models.analysis.dynamics import dynamics_of
from ..models.analysis.power import power_contribution
from ..models.analysis.responses import TimeResponse, bode_of, noise_spectrum, time_response
from ..models.model import Model
from ..numerics.threads import single_threaded
from ..validation.result import UNVALIDATED, Validation
from . import headline, loop_plots, model_plots, range_plots, tables, trend
from .svg import inline_svg
from .wording import blend_note, poor_fit, separate_noise_note

# Control characters, and the lone surrogates of a file name that was not valid UTF-8.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")


@cache
def style_sheet() -> str:
    """The report's CSS, for other pages that should look like it."""
    return (files(__package__) / "templates" / "style.css").read_text(encoding="utf-8")


def step_overlay(responses: Sequence[tuple[str, TimeResponse]], *, named: Container[str] = ()) -> str:
    """HTML figures that overlay step responses, one for each set of channels. Those in `named` stand out."""
    groups: dict[tuple[object, ...], list[tuple[str, TimeResponse]]] = {}
    for name, response in responses:
        s = response.signals
        groups.setdefault((s.output_names, s.driver_names, s.units, s.time_unit), []).append((name, response))
    return "\n".join(
        f"<figure>{inline_svg(f'Step responses, group {k}', model_plots.step_overlay, group, named)}</figure>"
        for k, group in enumerate(groups.values(), start=1)
    )


@single_threaded
def render_report(
    model: Model,
    controller: ControllerBase | None = None,
    validation: Validation | None = None,
    *,
    overview: LogOverview | None = None,
    validation_overview: LogOverview | None = None,
    command: str = "",
) -> str:
    """The page, to be written as UTF-8. A section is left out where its result is; equal results give equal text."""
    report_progress("writing the report")
    validation = None if validation is None or validation.verdict == UNVALIDATED else validation
    causal = require_model(model)._system is not None
    plants = ensemble(model) if causal and model.signals.driver_names else None
    dynamics = plants and dynamics_of(model, plants)
    noisy = causal and bool(model.noise_covariance.any())
    with quiet():
        power = power_contribution(model) if noisy and model.noutputs > 1 else None
    page = _template().render(
        model=model,
        controller=controller,
        validation=validation,
        overview=overview,
        validation_overview=validation_overview,
        command=command,
        details=summary.details_text(model, 80),
        diagnostics=model.diagnostics,
        comparisons=summary.comparisons(model),
        structure=[
            summary.structure(model),
            *blend_note(model),
            *(summary.stability(model) if causal else [summary.NONCAUSAL_NOTE]),
        ],
        poor_fit=poor_fit(model),
        dynamics=dynamics,
        plant_rows=dynamics and headline.plant_rows(dynamics),
        step=plants and dynamics and time_response(plants, "step")._replace(dead_time=dynamics.dead_times),
        bode=None if plants is None else bode_of(plants),
        power=power,
        power_notes=power and [*power.warnings, *separate_noise_note(model.system)],
        spectrum=noise_spectrum(model) if noisy and model.noutputs == 1 else None,
        tiles=headline.tiles(model, validation),
        changes=headline.changes(model, plants, controller, validation)
        if plants and controller and validation
        else [],
        warnings=_warnings(validation, overview, validation_overview, model, controller),
        described=controller and controller._describe(),
        parts=controller and _parts(controller.kind),
    )
    return _UNWRITABLE.sub("�", page)


def _parts(kind: str) -> ModuleType | None:
    """The tables and plots behind templates/kinds/<kind>.html, if that kind has a section of its own."""
    name = f"{__package__}.kinds.{kind}"
    return import_module(name) if find_spec(name) else None


def _warnings(
    validation: Validation | None, *results: LogOverview | Model | ControllerBase | None
) -> list[str]:
    """Every warning that the verdict's reasons do not hold already."""
    given = set() if validation is None else {reason.finding for reason in validation.findings}
    found = [str(w) for result in results if result is not None for w in result.warnings]
    return [text for text in dict.fromkeys(found) if text not in given]


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        lstrip_blocks=True,
        optimized=False,
    )
    environment.filters.update(number=number, counted=counted, listed=listed)
    environment.globals.update(
        style=Markup(style_sheet()),
        version=__version__,
        svg=inline_svg,
        tables=tables,
        trend=trend,
        model_plots=model_plots,
        loop_plots=loop_plots,
        range_plots=range_plots,
    )
    return environment.get_template("report.html")
