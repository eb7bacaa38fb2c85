"""The LQ regulator under an MPC in which some outputs have no set point."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...common.errors import DesignError, DesignWarning, OptionError
from ...common.records import Array
from ...common.text import listed
from ...numerics.linear import spectral_radius
from ...numerics.riccati import ON_CIRCLE
from ..lq.controller import Controller
from ..lq.design import design_lq, regulator
from ..lq.integral import wanted_outputs
from ..plant import ScaledPlant
from .options import with_zones

_FAINT = 1e-3


def lq_with_zones(
    plant: ScaledPlant, q: Any, r: Any, zones: list[int], options: dict[str, Any]
) -> tuple[Controller, Controller]:
    """The regulator with no weight and no integral action on the outputs at `zones`, and one that weighs them too."""
    names, options = plant.model.output_names, dict(options)
    zoned, integral = [names[i] for i in zones], options.pop("integral")
    tracked = [names[i] for i in wanted_outputs(integral, names)]
    if not isinstance(integral, bool | np.bool_ | None) and (
        both := [name for name in tracked if name in zoned]
    ):
        raise OptionError(
            f"{listed(both)} cannot have both a zone and integral action, which needs a set point."
        )
    q, tolerance = with_zones(q, zoned), with_zones(options["tolerance"], zoned)
    options["tolerance"] = None
    # This design also checks the weights, and chooses q where it was left open.
    whole = regulator(plant, q, r, **options | {"tolerance": tolerance, "integral": False, "robust": False})
    if len(zones) == len(names) and spectral_radius(plant.system.A) < 1 - ON_CIRCLE:
        return _at_rest(whole), whole
    weights, notes = _without(plant, whole, zones)
    try:
        found = regulator(
            plant, weights, r, integral=[name for name in tracked if name not in zoned], **options
        )
    except DesignError as error:
        if integral is not None:
            raise
        found = regulator(plant, weights, r, integral=False, **options)
        lacking = DesignWarning(f"There is no integral action, so a constant load leaves an offset. {error}")
        found = found._replace(warnings=(*found.warnings, lacking))
    return found._replace(notes=found.notes + notes), whole


def _without(plant: ScaledPlant, whole: Controller, zones: list[int]) -> tuple[Array, tuple[str, ...]]:
    """q without the zones. An output that drifts by itself, such as a level, keeps a faint weight, with a note."""
    kept, sizes = ~np.isin(range(whole.noutputs), zones), np.diag(whole.q) * plant.sy**2
    weights = whole.q * np.outer(kept, kept)
    try:
        design_lq(plant.model, weights, whole.r, integral=False, move_weight=whole.move_weight)
    except DesignError:
        faint = _FAINT * (sizes[kept].max(initial=0.0) or sizes.max()) / plant.sy**2
        names = listed(whole.output_names[i] for i in zones)
        note = f"With no weight on {names} the loop would drift, so a faint weight draws it to its set point."
        return weights + np.diag(~kept * faint), (note,)
    return weights, ()


def _at_rest(lq: Controller) -> Controller:
    """The optimum for q = 0 on a stable plant: the same estimator, and inputs that stay at the operating point."""
    assert lq.state_gain is not None and lq.innovation_gain is not None
    curvature = lq.r + lq.move_weight
    return lq._replace(
        A=lq.A - lq.anti_windup @ lq.C,
        B=lq.B - lq.anti_windup @ lq.D,
        **{name: 0 * getattr(lq, name) for name in ("C", "D", "q", "state_gain", "innovation_gain")},
        redistribution=curvature / np.diag(curvature)[:, None] - np.eye(lq.ninputs),
        notes=("No output has a set point, so the inputs move only to keep the limits.",),
    )
