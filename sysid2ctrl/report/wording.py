"""What the page and the printed account both say of a model. It loads no plotting library."""

from __future__ import annotations

import numpy as np

from ..common.records import Array
from ..common.text import listed
from ..models.model import Model
from ..models.stack import Stack
from ..models.system import System
from ..numerics.linear import frequency_response, output_covariances

# An output that is mostly white noise scatters by a few percent about a fit of zero.
_POOR_FIT = -10.0


def blend_note(model: Model) -> list[str]:
    """A sentence if the model is a blend."""
    note = "No one candidate was clearly best, so it predicts as their weighted mean."
    return [note] if model.method == "blend" else []


def poor_fit(model: Model) -> list[str]:
    """A sentence if the model is clearly worse than no model at predicting unseen samples some steps ahead."""
    ahead = [fit for fit in model.holdout.fits if fit.horizon is not None] if model.holdout else []
    if not ahead or not (poor := ahead[-1].percent < _POOR_FIT).any():
        return []
    names = listed(name for name, is_poor in zip(model.output_names, poor, strict=True) if is_poor)
    horizon = ahead[-1].label.partition(",")[0]
    return [f"On unseen samples, it predicts {names} {horizon} less well than the mean does."]


def separate_noise_note(s: System) -> list[str]:
    """A sentence if the noise model is diagonal, for then the shares of power are no evidence against a coupling."""
    std = np.sqrt(np.diag(s.S))
    # A rational function that is zero at an arbitrary frequency is zero at all.
    gains = np.abs(frequency_response(s.A, s.K * std, s.C, np.diag(std), np.array([0.37]))[0])
    own = np.diag(gains)
    note = (
        "In this model, noise at one output has no path to another, which process models assume and do not test. "
        "To estimate such paths, use the method fpec."
    )
    return [note] if (gains - np.diag(own) <= 1e-9 * own[:, None]).all() else []


def uncontrolled_std(s: System | Stack) -> Array:
    """Each output's standard deviation with the inputs held still; infinite unless the system is stable."""
    variances = np.diagonal(output_covariances(s.A, s.K, s.C, s.S) + s.S, axis1=-2, axis2=-1)
    return np.asarray(np.sqrt(np.where(np.isnan(variances), np.inf, variances)))
