"""The table of commands, and how each way of ending becomes an exit status."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import click

from .. import __version__
from ..common.errors import Sysid2ctrlError, Sysid2ctrlWarning
from .campaign import campaign
from .check import check
from .design import demo, design, identify
from .excite import excite
from .export import export
from .inspect import inspect
from .options import with_flags
from .parameters import Command, Group
from .startup import defer_imports
from .terminal import Status, remark

COMMANDS: tuple[Callable[..., Status | None], ...] = (
    design,
    identify,
    inspect,
    check,
    export,
    excite,
    campaign,
    demo,
)
_OVERVIEW = """From a plant's log to a validated controller.

Start with "sysid2ctrl demo", or with "sysid2ctrl inspect LOG" on a log of your own.

Exit status: 0 done; 2 bad input or usage; 3 done, but the verdict is fail; 4 check cannot tell; 1 anything else.
"""


def run(arguments: Sequence[str] | None) -> None:
    """Parse the arguments and run their command. Ends by raising SystemExit."""
    app = Group(
        help=_OVERVIEW,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        commands=[
            Command(_with_status(with_flags(each), own_process=arguments is None)) for each in COMMANDS
        ],
    )
    click.version_option(__version__, message="sysid2ctrl %(version)s")(app)
    app(args=arguments, prog_name="sysid2ctrl")


def _with_status(command: Callable[..., Status | None], *, own_process: bool) -> Callable[..., None]:
    @functools.wraps(command)
    def ending(**given: Any) -> None:
        try:
            if own_process:
                defer_imports()
            with warnings.catch_warnings():
                # Ours stay on the result, and appear in its account.
                warnings.simplefilter("ignore", Sysid2ctrlWarning)
                status = command(**given) or Status.DONE
        except Sysid2ctrlError as error:
            remark(f"Error: {error}")
            status = Status.BAD_INPUT
        except MemoryError:
            remark("Error: memory ran out. Try a shorter --window, a longer --resample or a lower order.")
            status = Status.OTHER
        except KeyboardInterrupt:
            remark("Interrupted. No file was left half written.")
            status = Status.OTHER
        raise click.exceptions.Exit(int(status))

    return ending
