"""Designs, models and logs as MAT-files, each with a function that turns it into MATLAB's objects.

Users' text goes into the MAT-file only, never into the function, so it cannot become code.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..common.errors import OptionError
from ..common.records import Array
from ..controllers.interface import ControllerBase, LinearController
from ..controllers.lq.controller import Controller
from ..controllers.mpc.controller import MpcController
from ..controllers.pid.controller import PidController
from ..measurements.plant_data import PlantData
from ..measurements.signals import Signals
from ..models.model import Model
from ..models.polynomials import Polynomials
from .files import PathLike, as_path, filled_template, write_files
from .mat_writer import mat_file
from .matlab_values import cell_array
from .mpc.matlab import mpc_fields
from .subject import Subject
from .targets.matlab_step import simulation_file, step_files
from .targets.names import name_from


def export_matlab(
    result: Any, path: PathLike, *, controller: ControllerBase | None = None
) -> tuple[Path, ...]:
    """Write a design, a model or a log as a MAT-file, with a function that loads it in MATLAB or Octave.

    A controller also gets controller_step.m, its running law; controller_simulate.m, which closes the loop on the
    model; and its commissioning check, as controller_check.m and controller_check.csv.

    Parameters
    ----------
    result
        A `Design` or a `Model`, written as design.mat and load_design.m; or a `PlantData`, written as
        data.mat and load_data.m.
    path
        A folder, which is created if need be; or a name such as `kiln.mat`, which gives load_kiln.m,
        kiln_step.m and so on.
    controller
        A controller to write beside a `Model`.

    Returns
    -------
    tuple of Path
        The MAT-file and the function that loads it.
    """
    target = as_path(path, "path")
    named = target.suffix.lower() == ".mat"
    folder, options = (target.parent, {"file": target.name}) if named else (target, {})
    if controller is not None and not (isinstance(controller, ControllerBase) and isinstance(result, Model)):
        raise OptionError(
            "controller must be a Controller or another kind of controller, and goes with a Model only."
        )
    if isinstance(result, PlantData):
        return write_files(folder, _data_files(result, **options))
    model, controller = getattr(result, "model", result), getattr(result, "controller", controller)
    if not isinstance(model, Model):
        raise OptionError(
            f"export_matlab takes a Design, a Model or a PlantData, not a {type(result).__name__}. A controller "
            "goes with its model: export_matlab(model, folder, controller=controller)."
        )
    verdict = getattr(getattr(result, "validation", None), "verdict", None)
    return write_files(folder, matlab_files(model, controller, verdict=verdict, **options))[:2]


def matlab_files(
    model: Model,
    controller: ControllerBase | None = None,
    *,
    verdict: str | None = None,
    file: str = "design.mat",
) -> dict[str, bytes]:
    """The content of design.mat, of load_design.m and of a controller's functions, by file name."""
    if controller is None:
        return mat_files(model, None, file)
    fits = (controller.noutputs, controller.ninputs) == (model.noutputs, model.ninputs)
    if not fits or abs(controller.dt / model.dt - 1) > 1e-9:
        raise OptionError("The controller is not for this model: their channels or sample times differ.")
    name = "controller" if file == "design.mat" else name_from(Path(file).stem, "controller")
    subject = Subject(controller, model, verdict, name=name)
    return mat_files(model, subject, file) | matlab_code(subject, file)


def mat_files(model: Model, subject: Subject | None, file: str = "design.mat") -> dict[str, bytes]:
    """The MAT-file and the function that loads it."""
    variables = {"plant": _plant(model)}
    if subject is not None:
        verdict = {} if subject.verdict is None else {"Verdict": subject.verdict}
        variables["controller"] = _controller(subject.controller) | verdict
    return _with_loader(file, "load_design.m.in", variables, subject.verdict_text if subject else "")


def matlab_code(subject: Subject, file: str = "design.mat") -> dict[str, bytes]:
    """The running law and its check; and the script, if the model has the disturbances that the law reads."""
    same = subject.model is not None and subject.model.ndisturbances == subject.controller.ndisturbances
    return step_files(subject) | (simulation_file(subject, file) if same else {})


def _data_files(data: PlantData, file: str = "data.mat") -> dict[str, bytes]:
    runs = data.experiments
    outputs, inputs = [run.y for run in runs], [np.hstack([run.u, run.d]) for run in runs]
    fields = {
        "OutputData": cell_array(outputs).T if len(runs) > 1 else outputs[0],
        "InputData": cell_array(inputs).T if len(runs) > 1 else inputs[0],
        **_labels(data.signals, data.dt),
    }
    return _with_loader(file, "load_data.m.in", {"data": fields})


def _plant(model: Model) -> dict[str, Any]:
    fields = {
        **{name: getattr(model, name) for name in "ABCDK"},
        "NoiseVariance": model.noise_covariance,
        **_labels(model.signals, model.dt),
        "InputOffset": model.u0[:, None],
        "OutputOffset": model.y0[:, None],
        "Description": _text(model.description),
    }
    if model.polynomials is not None and (layout := _idpoly(model.polynomials)):
        fields["Polynomials"] = layout
    return fields


def _labels(signals: Signals, dt: float) -> dict[str, Any]:
    return {
        "Ts": float(dt),
        "TimeUnit": "seconds" if signals.time_unit == "s" else "samples",
        "InputName": _texts(signals.driver_names),
        "OutputName": _texts(signals.output_names),
        "InputUnit": _texts(signals.input_units + signals.disturbance_units),
        "OutputUnit": _texts(signals.output_units),
        "DisturbanceName": _texts(signals.disturbance_names),
    }


def _controller(c: ControllerBase) -> dict[str, Any]:
    law = c._linearised(c.y0, c.u0, c.d0)
    return {
        "Kind": c.kind,
        **{name: getattr(law, name) for name in "ABCD"},
        "Ts": float(c.dt),
        "InputName": _texts(c.port_names),
        "OutputName": _texts(c.input_names),
        "InputUnit": _texts(2 * c.output_units + c.disturbance_units),
        "OutputUnit": _texts(c.input_units),
        "InputOffset": np.concatenate([c.y0, c.y0, c.d0])[:, None],
        "OutputOffset": c.u0[:, None],
        "Limits": c.limits,
        "RateLimits": c.rate_limits[:, None],
        **({"AntiWindup": c.anti_windup} if isinstance(c, LinearController) else {}),
        **(_lq_fields(c) if isinstance(c, Controller) else {}),
        **({"Pid": _pid_fields(c)} if isinstance(c, PidController) else {}),
        **(_lq_fields(c.lq) | {"Mpc": mpc_fields(c)} if isinstance(c, MpcController) else {}),
    }


def _pid_fields(c: PidController) -> dict[str, Array]:
    """A row for each loop: its channels, counted from 1, and its settings in standard form."""
    rows = [
        (
            c.output_names.index(x.output) + 1.0,
            c.input_names.index(x.input) + 1.0,
            x.gain,
            x.integral_time,
            x.derivative_time,
            x.filter_time,
            x.setpoint_weight,
        )
        for x in c.loops
    ]
    return dict(
        zip(("Output", "Input", "Kp", "Ti", "Td", "Tf", "b"), np.array(rows).T[..., None], strict=True)
    )


def _lq_fields(c: Controller) -> dict[str, Any]:
    gains = {"StateGain": c.state_gain, "InnovationGain": c.innovation_gain, "ObserverGain": c.observer_gain}
    return {
        **{name: np.zeros((0, 0)) if gain is None else gain for name, gain in gains.items()},
        "Q": c.q,
        "R": c.r,
        "MoveWeight": c.move_weight,
        "IntegralOutputs": np.array([[c.output_names.index(name) + 1.0 for name in c.integral_outputs]]),
        "IntegralWeight": c.integral_weight,
        "BackOff": _texts(c.back_off.changes if c.back_off else ()),
    }


def _idpoly(polynomials: Polynomials) -> dict[str, Any] | None:
    """A, B, C and their orders as `idpoly` takes them; None where C(q) couples the outputs."""
    ny = polynomials.A.shape[1]
    if (polynomials.C * (1 - np.eye(ny))).any():
        return None
    own = np.diagonal(polynomials.C, axis1=1, axis2=2)[:, :, None]
    fields: dict[str, Any] = {}
    for name, matrices in (("A", polynomials.A), ("B", polynomials.B), ("C", own)):
        used = matrices != 0
        length = np.where(used.any(axis=0), len(used) - used[::-1].argmax(axis=0), 0)
        rows = cell_array([matrices[None, : max(count, 1), i, j] for (i, j), count in np.ndenumerate(length)])
        fields[name] = (
            rows.item() if rows.size == 1 else rows.reshape(length.shape) if rows.size else np.zeros((0, 0))
        )
        if name == "B":
            fields["nk"] = used.argmax(axis=0).astype(float)
            fields["nb"] = length - fields["nk"]
        else:
            fields[f"n{name.lower()}"] = np.maximum(length - 1.0, 0.0)
    return fields


def _texts(texts: Sequence[str]) -> Array:
    return cell_array([_text(text) for text in texts])


def _text(text: str) -> str | Array:
    """Characters; or UTF-8 bytes, where a surrogate pair would keep SciPy from reading the whole file."""
    if re.search("[^\x01-\ud7ff\ue000-\uffff]", text):
        return np.frombuffer(text.encode(errors="replace"), dtype=np.uint8)[None]
    return text


def _with_loader(file: str, template: str, variables: dict[str, Any], verdict: str = "") -> dict[str, bytes]:
    if not re.fullmatch(r"[A-Za-z0-9_. -]{5,58}", file):
        raise OptionError(
            f"MATLAB's function is named after the file, so {file!r} cannot be used: give a short name of plain "
            "letters, digits and underscores."
        )
    function = "load_" + re.sub(r"\W", "_", Path(file).stem)
    labelled = filled_template("labelled.m.in", {}).decode().rstrip()
    values = {"function": function, "file": file, "version": __version__, "labelled": labelled}
    values["verdict"] = f"\n%   {verdict}" * bool(verdict)
    return {
        file: mat_file(variables, f"written by sysid2ctrl {__version__}"),
        f"{function}.m": filled_template(template, values),
    }
