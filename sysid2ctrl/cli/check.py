"""The command `check`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from ..common.command_text import command_line
from ..common.errors import OptionError
from .design import request
from .options import Logs, Preparation, Reading, Seed
from .parameters import Argument, Option
from .terminal import Status, activity_shown, say

if TYPE_CHECKING:
    from ..models.model import Model
    from ..workflow import Design

# Those that describe the plant's signals. The others describe one file, and could misread the next.
_CARRIED_OVER = ("dt", "missing", "resample", "detrend", "despike", "screen")


def check(
    design: Annotated[str, Argument(metavar="DESIGN", help="The folder or JSON file of a design or model.")],
    logs: Logs,
    reading: Reading,
    preparation: Preparation,
    alpha: Annotated[float | None, Option(metavar="P", help="The false-alarm rate (default 0.01).")] = None,
    allow_drift: Annotated[
        bool, Option("--allow-drift", help="Pass a drifted plant if the loop is safe.")
    ] = False,
    seed: Seed = None,
) -> Status:
    """Has the plant drifted, and is its regulator still safe?

    \b
    sysid2ctrl check kiln kiln-later.csv

    The new log is read with the design's channels, and prepared as its log was. The exit status is 0 if the
    plant is unchanged, 3 if it has drifted or the regulator is unsafe, and 4 if the log cannot tell.
    """
    with activity_shown("starting"):
        from ..measurements.overview import overview
        from ..validation import drift
        from ..workflow.account import data_section

        earlier, model = design_or_model(design)
        asked = request(logs, reading, preparation)
        options = getattr(earlier, "options", {})
        carried = {key: options[key] for key in _CARRIED_OVER if key in options and key not in asked.options}
        roles = {
            "outputs": model.output_names,
            "inputs": model.input_names,
            "disturbances": model.disturbance_names,
        }
        data, _ = replace(asked, options=roles | carried | asked.options).read()
        given: dict[str, Any] = {k: v for k, v in {"alpha": alpha, "seed": seed}.items() if v is not None}
        result = drift.check(earlier, data, **given)
    lines = [data_section(overview(data), None, ())]
    lines += [f"  Read as for the design: {command_line([], carried)}"] if carried else []
    lines += [f"  Warning: {warning}" for warning in data.warnings if str(warning) not in data.notes]
    say("\n".join([*lines, "", result.summary()]))
    if result.verdict == "unchanged" or (allow_drift and result.verdict == "drifted" and result.safe):
        return Status.DONE
    return Status.CANNOT_TELL if result.verdict == "cannot tell" else Status.FAIL


def design_or_model(path: str) -> "tuple[Design | Model, Model]":
    """What was saved at `path`, and its model."""
    from ..models.model import Model
    from ..workflow import Design, load

    if not isinstance(saved := load(path), Design | Model):
        raise OptionError(f"{path} holds a {type(saved).__name__}, and a design or a model is needed.")
    return saved, saved.model if isinstance(saved, Design) else saved
