"""The command. No module here imports anything heavy until a command runs, so that help comes at once."""

from __future__ import annotations

import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with its status."""
    try:
        if arguments is None:
            from .startup import economise, insist_on_interrupts

            insist_on_interrupts()
            economise()
        from .app import run

        run(arguments)
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
    finally:
        # After an interrupt inside exec, as in making a dataclass, Python would end by the signal and not with our
        # status, even though it was handled. The next exec makes it forget.
        exec("")
