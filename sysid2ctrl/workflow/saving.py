"""Results as files: a folder with everything in it, one JSON file, or the report alone."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from ..common.errors import FormatError, OptionError, quiet
from ..common.interrupts import interrupts_held
from ..common.records import Record
from ..exchange.design_code import code_files
from ..exchange.files import PathLike, as_path, write_files
from ..exchange.json_format import dumps, loads
from ..exchange.matlab_export import matlab_files
from ..models.model import Model
from .parts import DesignParts

DESIGN_FILE, MODEL_FILE, REPORT_FILE = "design.json", "model.json", "report.html"
_MATLAB_FILES = "design.mat", "load_design.m"


def save(result: Record, path: PathLike) -> tuple[Path, ...]:
    """Write a result so that `load` gives it back. The files appear together or not at all.

    Parameters
    ----------
    result
        A `Design` or a `Model`; any other result can be saved as one JSON file.
    path
        A folder, or the name of one file ending in `.json`. In a folder, a design is `design.json`,
        `report.html`, and the files of `export_matlab` and `export_c`; a model is
        `model.json`, its MATLAB files and `report.html`.

    Returns
    -------
    tuple of Path
        The files written.
    """
    path = as_path(path, "The place to save to")
    if path.suffix.lower() == ".json" and not path.is_dir():
        return write_files(path.parent, {path.name: dumps(result).encode()})
    if not isinstance(result, DesignParts | Model):
        raise OptionError(
            f"A folder holds a Design or a Model, not a {type(result).__name__}. Other results are saved to a "
            "file whose name ends in .json."
        )
    check_folder(path, for_model=isinstance(result, Model))
    return write_files(path, design_files(result) if isinstance(result, DesignParts) else model_files(result))


def load(path: PathLike) -> Any:
    """The `Design`, `Model` or other result that was saved in a folder or a JSON file.

    Nothing in the file is executed.

    Parameters
    ----------
    path
        A JSON file, or a folder. One that holds both a design and a model gives the design.
    """
    path = as_path(path, "The place to load from")
    try:
        if path.is_dir():
            if not (found := [path / name for name in (DESIGN_FILE, MODEL_FILE) if (path / name).is_file()]):
                raise FormatError(f"The folder {path} holds neither {DESIGN_FILE} nor {MODEL_FILE}.")
            path = found[0]
        if path.suffix == ".mat":
            raise FormatError(
                f"{path} is for MATLAB. Name its folder, or read its plant with read_matlab_model."
            )
        content = path.read_bytes()
    except OSError as error:
        raise FormatError(f"No result can be read from {path}: {error.strerror or error}.") from None
    return loads(content, str(path))


def write_report(result: DesignParts | Model, path: PathLike) -> Path:
    """Write a self-contained HTML page, and return its path.

    Parameters
    ----------
    result
        A `Design` or a `Model`.
    path
        A file, or a folder that gets `report.html`.
    """
    if not isinstance(result, DesignParts | Model):
        raise OptionError(f"A report is written of a Design or a Model, not a {type(result).__name__}.")
    path = as_path(path, "The report's place")
    path = path / REPORT_FILE if path.is_dir() or not path.suffix else path
    page = _design_report(result) if isinstance(result, DesignParts) else _report(result)
    return write_files(path.parent, {path.name: page})[0]


def design_files(result: DesignParts) -> dict[str, bytes | None]:
    """The files of a design, by name."""
    code = code_files(result)
    with quiet():
        return {DESIGN_FILE: dumps(result).encode(), **code, REPORT_FILE: _design_report(result)}


def model_files(model: Model, **context: Any) -> dict[str, bytes | None]:
    """The files of a model, by name. `context` is what `render_report` may know of the logs and the command."""
    with quiet():
        # A noncausal model has no state-space form, and an earlier model's files must not pass for its own.
        matlab = dict.fromkeys(_MATLAB_FILES) if model._system is None else matlab_files(model, None)
        return {
            MODEL_FILE: dumps(model).encode(),
            **matlab,
            REPORT_FILE: _report(model, **context),
        }


def check_folder(folder: Path, *, for_model: bool = False) -> None:
    """Refuse a folder that cannot take a result, and leave no trace of the trial."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    try:
        if not nearest.is_dir():
            raise OptionError(f"{folder} cannot be a folder, because the file {nearest} is in its way.")
        # On Windows, tempfile takes a refusal for a name that is in use, and tries others almost for ever.
        with interrupts_held():
            (trial := nearest / f".writing-{secrets.token_hex(6)}").mkdir()
            try:
                for part in folder.relative_to(nearest).parts:
                    (trial / part).mkdir(exist_ok=True)
            finally:
                shutil.rmtree(trial, ignore_errors=True)
    except OSError as error:
        raise OptionError(
            f"Nothing can be written to {folder}: {error.strerror or error}. Choose another folder."
        ) from None
    if for_model and (folder / DESIGN_FILE).exists():
        raise OptionError(
            f"{folder} holds a design, whose report and MATLAB files a model's would replace. Choose another "
            "folder."
        )


def _design_report(result: DesignParts) -> bytes:
    logs = {"overview": result.overview, "validation_overview": result.validation_overview}
    return _report(result.model, result.controller, result.validation, **logs, command=result.command)


def _report(*parts: Any, **context: Any) -> bytes:
    from ..report.page import render_report

    return render_report(*parts, **context).encode(errors="backslashreplace")
