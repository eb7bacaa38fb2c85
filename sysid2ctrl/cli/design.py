"""The commands `design`, `identify` and `demo`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ..common.command_text import command_line
from ..common.errors import DesignWarning, OptionError
from .options import Flags, Identification, Logs, Out, Preparation, Reading, Regulation
from .parameters import Option
from .terminal import Status, activity_shown, say

if TYPE_CHECKING:
    from ..workflow.request import Request


def design(
    logs: Logs,
    reading: Reading,
    preparation: Preparation,
    identification: Identification,
    regulation: Regulation,
    out: Out = None,
) -> Status:
    """Identify a model, design its regulator, validate it.

    \b
    sysid2ctrl design kiln.csv --outputs Temp,O2 --inputs Fuel,Fan --out kiln

    Writes design.json, report.html, and the controller for MATLAB and in C. The exit status
    is 3 if the verdict is fail.
    """
    with activity_shown("starting"):
        folder = None if out is None else _folder(out)
        from ..models.core import draws_kept

        with draws_kept():
            result = request(logs, reading, preparation, identification, regulation).design()
            account = result.summary()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", DesignWarning)
                written = () if folder is None else result.save(folder)
    left_out = "".join(f"{each.message}\n" for each in caught if isinstance(each.message, DesignWarning))
    say(f"{account}\n\n{left_out}{_written(written)}")
    return Status.FAIL if result.verdict == "fail" else Status.DONE


def identify(
    logs: Logs, reading: Reading, preparation: Preparation, identification: Identification, out: Out = None
) -> None:
    """Identify a model only.

    \b
    sysid2ctrl identify kiln.csv --outputs Temp,O2 --inputs Fuel,Fan --method armax --out model

    Writes model.json, design.mat, load_design.m and report.html. With no inputs, the log is a time series.
    """
    with activity_shown("starting"):
        from ..estimators import selection
        from ..exchange.files import write_files
        from ..measurements.overview import overview
        from ..models.core import draws_kept
        from ..workflow.account import model_account
        from ..workflow.saving import model_files

        folder = None if out is None else _folder(out, for_model=True)
        asked = request(logs, reading, preparation, identification)
        method = asked.method_keywords()
        data, validation = asked.read()
        model = selection.identify(data, validation=validation, **method, **asked.knowledge())
        seen, unseen = overview(data), None if validation is None else overview(validation)
        context = {"overview": seen, "validation_overview": unseen, "command": asked.command("identify")}
        with draws_kept():
            account = model_account(model, seen, unseen)
            written = () if folder is None else write_files(folder, model_files(model, **context))
    say(f"{account}\n\n{_written(written)}")


def demo(
    out: Annotated[str, Option(metavar="DIR", help="The folder for the files.")] = "sysid2ctrl-demo",
) -> Status:
    """Run the whole path on a simulated kiln.

    Writes the kiln's log, and designs a regulator from it.
    """
    from .. import example
    from ..exchange.files import write_files

    (log,) = write_files(
        _folder(out), {"simulated-kiln.csv": example.as_csv(example.simulate_kiln()).encode()}
    )
    roles = Reading(
        outputs=[*example.OUTPUTS], inputs=[*example.INPUTS], disturbances=[*example.DISTURBANCES]
    )
    command = command_line(["sysid2ctrl", "design", str(log)], roles.keywords() | {"out": out})
    say(f"Wrote a log of a simulated rotary kiln. Now running:\n\n  {command}\n")
    return design([str(log)], roles, Preparation(), Identification(), Regulation(), out)


def request(logs: Sequence[str], *groups: Flags) -> "Request":
    """The logs with all the flags that were given."""
    from ..workflow.request import Request

    options = {key: value for group in groups for key, value in group.keywords().items()}
    return Request(tuple(logs), tuple(options.pop("validation", ())), options)


def _folder(out: str, *, for_model: bool = False) -> Path:
    from ..exchange.files import as_path
    from ..workflow.saving import check_folder

    if not out:
        raise OptionError("--out is empty. Name a folder, or . for the present one.")
    check_folder(folder := as_path(out, "--out"), for_model=for_model)
    return folder


def _written(paths: Sequence[Path]) -> str:
    if not paths:
        return "Nothing was written: add --out DIR for the files and the report."
    return f"Wrote {', '.join(path.name for path in paths)}.\nOpen {paths[-1]} for the details."
