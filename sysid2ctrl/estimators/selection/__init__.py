"""`identify`: the one call that needs no knowledge of the methods."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from ...common.errors import DataWarning, OptionError, announce, did_you_mean, quiet
from ...common.options import one_of
from ...common.progress import report_progress
from ...common.text import listed
from ...measurements.plant_data import PlantData, require_data
from ...measurements.quality.overlap import as_validation
from ...measurements.quality.screening import screened, used_stretches
from ...models.known import as_known, for_signals
from ...models.model import Model
from ...numerics.threads import single_threaded
from ..knowledge.informed import informed_fit, refit
from ..knowledge.update import as_prior
from ..methods import METHODS
from .automatic import select
from .entry import attempt
from .holdout import first_unseen, on_last_part, on_validation_log


@single_threaded
def identify(
    data: PlantData,
    *,
    method: str = "auto",
    validation: PlantData | None = None,
    known: Any = (),
    prior: Any = None,
    **options: Any,
) -> Model:
    """A model of the log, with its uncertainty and its fit on unseen samples.

    With no options, it mends outliers, tells feedthrough from feedback, drops useless inputs, fits the methods
    that could win, and returns the best model or a blend of the best few. `model.ranking` shows them all.

    Parameters
    ----------
    data
        The log.
    method
        `"auto"`, or one of `"fpec"`, `"armax"`, `"apr"`, `"arma"`, `"sparse-ar"`, `"subspace"`, `"process"`,
        `"overdamped"` and `"regularised-arx"`.
    validation
        Another log of the plant for `model.holdout`. It takes no part in fitting or choosing. Without one, the
        last quarter of `data` is predicted by a fit to the rest, or more of it if nothing moves in that quarter;
        the model returned uses all of `data`.
    known
        A list of `Known`: what is known of single channels. The estimate and its plausible plants respect it, and
        `model.contradictions` says where the log does not.
    prior
        An earlier `Model` or `Design` of the plant, which the log then updates.
    **options
        The keywords of the method's own `fit_...` function. `"auto"` takes only `feedthrough`: True, False or
        the names of the inputs that act within the sample, in place of its own test.
    """
    data, mended = screened(require_data(data))
    fit: Callable[..., Model] = METHODS.get(one_of("method", method, ["auto", *METHODS]), select)
    facts, earlier = for_signals(as_known(known), data.signals), as_prior(prior, data)
    takes = list(inspect.signature(fit).parameters)[1:]
    for name in options:
        if name not in takes:
            raise OptionError(
                f"Method {method!r} has no option {name!r}; it takes {listed(takes)}.{did_you_mean(name, takes)}"
            )
    with quiet():
        report_progress(f"Identifying by {method}")
        model = informed_fit(partial(fit, **options), data, facts, earlier)
        model = model._replace(
            stretches=used_stretches(data), warnings=(*mended, *model.warnings), _log_digest=data.digest
        )
        if model._system is not None and validation is not None:
            shared = as_validation(require_data(validation)._replace(warnings=()), data).warnings
            validation, mended = screened(validation)
            shared += tuple(DataWarning(f"In the validation log: {warning}") for warning in mended)
            model = model._replace(
                holdout=on_validation_log(model, validation), warnings=(*model.warnings, *shared)
            )
        elif model._system is not None and (method != "auto" or model.method == "update"):
            kept = earlier if model.method == "update" else None
            model = _with_holdout(model, data, lambda part: refit(partial(fit, **options), part, facts, kept))
    return model._replace(warnings=announce(model.warnings))


def _with_holdout(model: Model, data: PlantData, fit: Callable[[PlantData], Model]) -> Model:
    """The model with its method's fit on the last part, unless the rest alone is too poor to fit."""
    if (first := first_unseen(data)) is None or not isinstance(
        earlier := attempt("", fit, data[:first]), Model
    ):
        return model
    return model._replace(holdout=on_last_part(earlier, data, first, model.horizon, False))
