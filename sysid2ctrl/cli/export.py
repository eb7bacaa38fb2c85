"""The command `export`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ..common.errors import OptionError, Sysid2ctrlWarning, did_you_mean
from ..common.text import listed
from .check import design_or_model
from .parameters import Argument, Option
from .terminal import Status, activity_shown, say

if TYPE_CHECKING:
    from ..exchange.subject import Subject
    from ..models.model import Model

TARGETS = ("c", "st", "fmu", "matlab")
_VERDICTS = ("pass", "caution", "fail")


def export(
    design: Annotated[str, Argument(metavar="DESIGN", help="The folder or JSON file of a design or model.")],
    to: Annotated[str, Option(metavar="TARGET", help="c, st (Structured Text), fmu or matlab.")],
    out: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Where to write (default: a folder TARGET beside design.json)."),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The name of the files and the code (default controller)."),
    ] = None,
    precision: Annotated[
        str, Option(metavar="KIND", help="double, or for c and st also single, checked in closed loop.")
    ] = "double",
    reduce: Annotated[
        bool,
        Option("--reduce", help="Use as few states as leave the loop much the same, and validate again."),
    ] = False,
    states: Annotated[int | None, Option(metavar="N", help="Reduce to exactly this many states.")] = None,
) -> Status:
    """Write a saved design's controller for a microcontroller, a PLC or a simulator.

    \b
    sysid2ctrl export kiln --to st --precision single --reduce

    Each export runs the whole law, and has a commissioning check beside it. With fmu, the plant's model becomes
    an FMU too. The exit status is 3 if the files are written and the verdict is fail.
    """
    if (target := to.lower()) not in TARGETS:
        raise OptionError(f"--to must be one of {listed(TARGETS)}, not {to!r}.{did_you_mean(to, TARGETS)}")
    if precision == "single" and target not in ("c", "st"):
        raise OptionError(f"--precision single is for c and st; {target} computes in double precision.")
    with activity_shown("exporting"), warnings.catch_warnings(record=True) as caught:
        from ..exchange.files import as_path, write_files
        from ..exchange.subject import subject_of

        warnings.simplefilter("always", Sysid2ctrlWarning)
        saved, model = design_or_model(design)
        subject, lines = None, list[str]()
        if saved is not model:
            subject = subject_of(
                saved, "export", name="controller" if name is None else name, precision=precision
            )
            if reduce or states is not None:
                subject, lines = _reduced(subject, model, states)
        elif target in ("c", "st") or reduce or states is not None:
            raise OptionError(f"{design} holds a model and no controller. Make one with sysid2ctrl design.")
        source = as_path(design, "DESIGN")
        folder = (source if source.is_dir() else source.parent) / target if out is None else Path(out)
        written = write_files(folder, _files(target, subject, model, name))
    lines += [f"Warning: {each.message}" for each in caught if isinstance(each.message, Sysid2ctrlWarning)]
    lines += subject.remarks() if subject else []
    say("\n".join([*lines, f"Written to {folder}: {', '.join(path.name for path in written)}"]))
    return Status.FAIL if subject and subject.verdict not in _VERDICTS[:2] else Status.DONE


def _reduced(subject: "Subject", model: "Model", states: int | None) -> "tuple[Subject, list[str]]":
    """The shorter controller with a verdict of its own, which is never better than the full one's."""
    from dataclasses import replace

    from ..common.options import whole_number
    from ..controllers.lq.controller import Controller
    from ..controllers.lq.reduction import reduce_controller
    from ..validation.validate import validate

    if not isinstance(full := subject.controller, Controller):
        raise OptionError(
            f"Only an LQ regulator's states can be reduced, and this is a {type(full).__name__}."
        )
    order = None if states is None else whole_number("--states", states, 1, full.nstates)
    short = reduce_controller(full, model, order)
    if short.nstates == full.nstates:
        return subject, []
    found = validate(short, model)
    # The design's verdict also rests on its log, which is not saved with it.
    worse = subject.verdict in _VERDICTS and _VERDICTS.index(found.verdict) > _VERDICTS.index(subject.verdict)
    verdict = found.verdict if worse else subject.verdict
    margin = float(found.margins.delay.min()) if found.margins else float("nan")
    lines = [short.notes[-1], *(found.reasons if worse else ())]
    return replace(subject, controller=short, verdict=verdict, delay_margin=margin), lines


def _files(target: str, subject: "Subject | None", model: "Model", name: str | None) -> dict[str, bytes]:
    from ..exchange.matlab_export import matlab_files
    from ..exchange.targets import c_code, fmu, structured_text
    from ..exchange.targets.names import checked_name

    if target == "matlab":
        file = "design.mat" if name in (None, "controller") else f"{checked_name(name)}.mat"
        if subject is None:
            return matlab_files(model, file=file)
        return matlab_files(model, subject.controller, verdict=subject.verdict, file=file)
    if subject is None:
        return fmu.plant_files(model, checked_name("plant" if name is None else name))
    if target == "fmu":
        plant = "plant" if subject.name == "controller" else f"{subject.name}_plant"
        return fmu.controller_files(subject) | fmu.plant_files(model, plant, subject.verdict)
    return c_code.c_files(subject) if target == "c" else structured_text.st_files(subject)
