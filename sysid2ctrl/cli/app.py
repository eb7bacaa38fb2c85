"""The table of commands, and how each way of ending becomes an exit status."""

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from typer import Exit, Option, Typer

from .. import __version__
from ..common.errors import Sysid2ctrlError, Sysid2ctrlWarning
from .campaign import campaign
from .check import check
from .design import demo, design, identify
from .excite import excite
from .export import export
from .inspect import inspect
from .options import with_flags
from .startup import defer_imports
from .terminal import Status, remark, say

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


def run(arguments: Sequence[str] | None) -> None:
    """Parse the arguments and run their command. Ends by raising SystemExit."""
    # Without markup Typer does not import Rich, which would double the time that help takes.
    app = Typer(
        rich_markup_mode=None,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_overview)
    # Typer takes a while over each flag, so a command that is named is the only one that it hears of.
    first = (sys.argv[1:] if arguments is None else arguments)[:1]
    for command in [each for each in COMMANDS if each.__name__ in first] or COMMANDS:
        app.command()(_with_status(with_flags(command), own_process=arguments is None))
    app(args=arguments, prog_name="sysid2ctrl")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"sysid2ctrl {__version__}")
        raise Exit


def _overview(
    version: Annotated[
        bool, Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """From a plant's log to a validated controller.

    Start with "sysid2ctrl demo", or with "sysid2ctrl inspect LOG" on a log of your own.

    Exit status: 0 done; 2 bad input or usage; 3 done, but the verdict is fail; 4 check cannot tell; 1 anything
    else.
    """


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
        raise Exit(int(status))

    return ending
