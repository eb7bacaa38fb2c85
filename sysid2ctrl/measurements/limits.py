"""The largest logs that we read. Each limit is checked before the memory that it guards is taken."""

from __future__ import annotations

import io
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from ..common.errors import DataError, Sysid2ctrlError, did_you_mean

MAX_FILE_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_JSON_BYTES = 200_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 10_000
MAX_SHEET_CELLS = 20_000_000
MAX_VALUES = 100_000_000
"""The most values, samples times channels, on a time grid or in a packed table."""

MIN_ROWS = 3


def readable_file(path: str | os.PathLike[str]) -> Path:
    """`path`, which must be a file that is neither empty nor above the limit."""
    file = Path(os.path.expanduser(path))
    try:
        if file.is_dir():
            raise DataError(f"{file} is a folder. Name the file or files in it.")
        if not file.exists():
            beside = next(os.walk(file.parent), ("", [], []))[2]
            raise DataError(f"The file {file} does not exist.{did_you_mean(file.name, beside[:2000])}")
        if not file.is_file():
            raise DataError(f"{file} is a pipe or a device. Save the log to a file first.")
        size = file.stat().st_size
        file.open("rb").close()
    except OSError as error:
        raise DataError(f"{file} cannot be opened: {error.strerror}.") from None
    if size == 0:
        raise DataError(f"{file} is empty.")
    check_file_size(size, str(file))
    return file


def check_file_size(size: int, source: str) -> None:
    """Refuse a file that is too large."""
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"{source} is larger than the limit of {MAX_FILE_BYTES / 1e9:g} GB. Export a shorter stretch or fewer "
            "channels."
        )


def check_unpacked(size: int, source: str) -> None:
    """Refuse a packed file whose content is too large."""
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB. Export a shorter "
            "stretch or fewer channels."
        )


def check_columns(count: int, source: str) -> None:
    """Refuse a table that is too wide."""
    if count > MAX_COLUMNS:
        raise DataError(
            f"{source} has {count:,} columns, above the limit of {MAX_COLUMNS:,}. Export fewer channels, with "
            "one row for each sample."
        )


def check_rows(count: int, source: str) -> None:
    """Refuse a channel that is too long."""
    if count > MAX_ROWS:
        raise DataError(
            f"{source} has {count:,} rows, above the limit of {MAX_ROWS:,}. Export a shorter stretch."
        )


@contextmanager
def damage_reported(source: str, kind: str, advice: str = "Save or export it again.") -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one error of ours."""
    try:
        yield
    except (Sysid2ctrlError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise DataError(
            f"{source} does not fit in memory. Export a shorter stretch or fewer channels."
        ) from None
    except BaseException as error:  # A panic in a Rust library is not an Exception.
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise DataError(f"{source} cannot be read as {kind} ({detail}). {advice}") from error


@contextmanager
def silenced(package: str) -> Iterator[None]:
    """Keep what a format's library logs and prints about a damaged file, which may be all its bytes, off the screen."""
    names = [name for name in logging.root.manager.loggerDict if name.partition(".")[0] == package]
    loggers = [logger for logger in map(logging.getLogger, names) if not logger.disabled]
    try:
        for logger in loggers:
            logger.disabled = True
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        for logger in loggers:
            logger.disabled = False
