"""Writing a result's files whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from importlib.resources import files as package_files
from pathlib import Path
from string import Template

from ..common.errors import OptionError
from ..common.interrupts import interrupts_held

PathLike = str | os.PathLike[str]


def as_path(path: object, what: str) -> Path:
    """A user's path, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"{what} must be a path, not a {type(path).__name__}.")
    return Path(path).expanduser()


def filled_template(name: str, values: Mapping[str, object]) -> bytes:
    """One of our templates with its ${placeholders} filled in, as UTF-8."""
    text = (package_files(__package__) / "templates" / name).read_text(encoding="utf-8")
    return Template(text).substitute(values).encode()


def write_files(folder: PathLike, files: Mapping[str, bytes | None]) -> tuple[Path, ...]:
    """Put all of `files` into `folder`, or on any failure leave it as it was. Returns the paths written.

    A name whose content is None is removed, so that no part of an earlier result stays beside a new one.
    Other files in the folder are not touched. Ctrl-C waits for the moment in which the files change places.
    """
    folder = as_path(folder, "The folder")
    for name in files:
        if Path(name).name != name or name in ("", ".."):
            raise OptionError(f"{name!r} is not the name of a file.")
    missing: list[Path] = []
    try:
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        if in_the_way := [name for name in files if (folder / name).is_dir()]:
            raise OptionError(
                f"{folder / in_the_way[0]} is a folder, so no file can take its name. Move it, or write "
                "elsewhere."
            )
        folder.mkdir(parents=True, exist_ok=True)
        _replace_all(folder, files)
    except BaseException as error:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, FileExistsError | NotADirectoryError):
            raise OptionError(f"{folder} cannot be a folder, because a file is in its way.") from None
        if isinstance(error, OSError):
            raise OptionError(
                f"Nothing was written to {folder}: {error.strerror or error}. Put that right, or write "
                "elsewhere."
            ) from error
        raise
    return tuple(folder / name for name, content in files.items() if content is not None)


def _replace_all(folder: Path, files: Mapping[str, bytes | None]) -> None:
    # A rename is atomic only within one file system, so the work is done inside the folder. tempfile would
    # make it private, and on Windows the files would keep that.
    work = folder / f".writing-{secrets.token_hex(6)}"
    new = {name: work / f"new{i}" for i, name in enumerate(files)}
    old = {name: work / f"old{i}" for i, name in enumerate(files)}
    try:
        work.mkdir()
        for name, content in files.items():
            if content is not None:
                _write(new[name], content)
            if os.path.lexists(folder / name):
                _keep(folder / name, old[name], new[name])
        with interrupts_held():
            _swap(folder, {name: None if files[name] is None else new[name] for name in files}, old)
            shutil.rmtree(work, ignore_errors=True)
    except BaseException:
        with interrupts_held():
            shutil.rmtree(work, ignore_errors=True)
        raise


def _swap(folder: Path, new: Mapping[str, Path | None], old: Mapping[str, Path]) -> None:
    """Put each `new` file in its place, or on any failure the `old` ones back."""
    touched = []
    try:
        for name, path in new.items():
            touched.append(name)
            if path is None:
                (folder / name).unlink(missing_ok=True)
            else:
                os.replace(path, folder / name)
    except BaseException:
        for name in touched:
            with suppress(OSError):
                if os.path.lexists(old[name]):
                    os.replace(old[name], folder / name)
                else:
                    (folder / name).unlink()
        raise


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _keep(target: Path, backup: Path, successor: Path) -> None:
    """Back up a file without moving it, and pass its permissions on."""
    try:
        os.link(target, backup, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(target, backup, follow_symlinks=False)
    with suppress(OSError):
        shutil.copymode(target, successor)
