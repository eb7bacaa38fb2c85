"""What the command shows: plain text on standard output, progress and errors on standard error."""

from __future__ import annotations

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from enum import IntEnum

from ..common.progress import on_progress, report_progress
from ..common.terminal_text import printable

_ON_TERMINAL, _IN_LOG = 0.2, 30.0
"""The seconds between two words of progress."""


class Status(IntEnum):
    """The exit statuses."""

    DONE = 0
    OTHER = 1
    BAD_INPUT = 2
    FAIL = 3
    CANNOT_TELL = 4


def say(text: str = "") -> None:
    """Print to standard output, as it is: nothing is read as markup."""
    try:
        print(printable(text, sys.stdout), flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. The exit status must still give the verdict.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def remark(text: str) -> None:
    """Print to standard error, so that piped output stays clean."""
    print(printable(text, sys.stderr), file=sys.stderr, flush=True)


@contextmanager
def activity_shown(first: str) -> Iterator[None]:
    """Show the time so far and the step under way.

    On a terminal that is one line, which is erased at the end. Elsewhere it is a line every half minute, so that a
    short run writes nothing.
    """
    live, start, ended, activities = sys.stderr.isatty(), time.monotonic(), threading.Event(), [first]

    outside = copy_context()

    def note(activity: str) -> None:
        activities.append(activity)
        outside.run(report_progress, activity)

    def show() -> None:
        shown = 0
        with suppress(OSError):
            while not ended.wait(_ON_TERMINAL if live else _IN_LOG):
                minutes, seconds = divmod(int(time.monotonic() - start), 60)
                line = printable(" ".join(f"{minutes}:{seconds:02} {activities[-1]}".split()), sys.stderr)
                if live:
                    # A line that wraps cannot be erased, and a character beyond ASCII may take two columns.
                    width = 1 if line.isascii() else 2
                    line = line[: (shutil.get_terminal_size().columns - 3) // width]
                    line, shown = f"\r{' ' * shown}\r{line}", width * len(line)
                print(line, end="" if live else "\n", file=sys.stderr, flush=True)
            if shown:
                print(f"\r{' ' * (shown + len('^C'))}\r", end="", file=sys.stderr, flush=True)

    (thread := threading.Thread(target=show, daemon=True)).start()
    try:
        with on_progress(note):
            yield
    finally:
        ended.set()
        thread.join()
