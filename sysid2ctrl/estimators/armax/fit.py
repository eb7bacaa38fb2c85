"""`fit_armax`: its options, the order of its steps, and what it reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.errors import ConvergenceWarning, DataError, ModelWarning, OptionError, Sysid2ctrlWarning
from ...common.options import MAX_ORDER, MAX_REGRESSORS, one_of, true_or_false, whole_number
from ...common.progress import report_progress
from ...common.records import Array, Record
from ...common.text import counted, number
from ...measurements.plant_data import PlantData
from ...measurements.signals import positions
from ...models.model import Model
from ...models.uncertainty import kronecker_factor
from ...numerics.lagged import LaggedMoments, usable_rows
from ...numerics.linear import square_root, whitener
from ...numerics.threads import single_threaded
from ..assembly import assemble_polynomials
from ..excerpt import excerpt
from ..scaled_log import Feedthrough, ScaledLog, scaled_log
from .refinement import covariance_factor, refined
from .residuals import Estimate, batched, evaluate
from .screening import Screen, Wanted, best_arx, long_arx, with_residuals
from .search import Search
from .stages import FORMS, Regression, linear_stages, lowest, regression
from .structure import Structure, largest_root

Lags = int | Sequence[int] | Mapping[str, int] | None

# Of a long log, so many rows choose the orders, or give a start for the refinement on all.
_SEARCH_ROWS, _START_ROWS = 30_000, 8000


class ArmaxDetails(Record):
    """The structure of an ARMAX model, and how it was reached.

    Attributes
    ----------
    na, nc
        The orders of A and C.
    nb, delay
        The longest and the first lag of each input, and then of each measured disturbance.
    form, passes
        The form of stage 2 that did best, and how often stages 3 and 4 ran. With nc = 0 they are not needed.
    long_order
        The order of the long ARX model of stage 1; 0 where there was none.
    linear_loss, loss
        ln det of the prediction errors' covariance, in the log's units, after the linear stages and at the
        end.
    converged
        Whether a refinement reached a minimum of the loss.
    largest_root
        The largest modulus of a root of det C(q), which is below 1.
    orders, criterion
        Each order max(na, nc) that the search fitted, and its best BIC above the winner's.
    candidates
        A row (na, longest nb, nc, BIC above the winner's) for each structure fitted, best first.
    """

    na: int
    nb: tuple[int, ...]
    nc: int
    delay: tuple[int, ...]
    form: str
    passes: int
    long_order: int
    linear_loss: float
    loss: float
    converged: bool
    largest_root: float
    orders: Array
    criterion: Array
    candidates: Array

    def summary(self) -> str:
        """How the orders were reached, and what the stages and the refinement did."""
        tried = len(self.candidates)
        lines = [f"The best of {tried} structures by BIC."] if tried > 1 else []
        if not self.nc:
            return "\n".join([*lines, "With nc = 0 the fit is least-squares ARX."])
        gain = -np.expm1(self.loss - self.linear_loss)
        lines.append(
            f"Linear stages in the {self.form} form, from an ARX model of order {self.long_order}."
            + (f" Refinement lowered the errors' determinant by {gain:.1%}." if gain > 0 else "")
        )
        return "\n".join([*lines, f"The largest root of C(q) has modulus {number(self.largest_root)}."])


@dataclass(frozen=True)
class _Options:
    form: str
    iterations: int
    long_order: int | None
    weighted: bool
    refine: bool


@dataclass(frozen=True)
class Result:
    theta: Array
    covariance: Array
    factor: Array
    samples: int
    linear_loss: float
    loss: float
    form: str = "none"
    passes: int = 0
    long_order: int = 0
    converged: bool = True
    warnings: tuple[Sysid2ctrlWarning, ...] = ()


@single_threaded
def fit_armax(
    data: PlantData,
    *,
    na: int | None = None,
    nb: Lags = None,
    nc: int | None = None,
    delay: Lags = None,
    feedthrough: Feedthrough = False,
    refine: bool = True,
    form: str = "auto",
    iterations: int = 1,
    long_order: int | None = None,
    weighted: bool = True,
) -> Model:
    """Fit A(q) y = B(q) u + C(q) e with full matrix polynomials; C(q) is always invertible.

    The four linear stages of Fassois and Lee (1990) need no initial guess. Their estimate is then refined
    to the least determinant of the prediction errors' covariance. The plant may be unstable and logged
    under feedback. An intercept, and an initial state for each unbroken stretch, are estimated too.

    Parameters
    ----------
    data
        The log; without inputs the model is a vector ARMA.
    na, nc
        The orders of A and C. Orders that are left out are chosen by BIC.
    nb, delay
        The longest and the first lag of the inputs: one for all, one for each input and disturbance, or a
        dict by name. Delays are sought along with `nb`; where only `nb` is given, lags start at 1.
    feedthrough
        Lets all inputs, or those named, start at lag 0 where `delay` is left out. Wrong for an input that
        a controller computes from the same sample's outputs.
    refine
        False stops after the linear stages.
    form
        Stage 2: `"main"` (the paper's equation 16), or its guaranteed-stability form with approximation 1
        or 2, `"stable-1"` or `"stable-2"`. `"auto"` keeps the one with the least loss.
    iterations
        The most passes through stages 3 and 4.
    long_order
        The order of the long ARX model of stage 1; by default it is chosen by BIC.
    weighted
        Whether stage 3 weights errors by their inverse covariance. False is the paper's plain trace, taken
        on outputs scaled to unit variance.

    Returns
    -------
    Model
        With `polynomials`, standard errors, and `ArmaxDetails` as its `details`.
    """
    log = scaled_log(data)
    wanted = _wanted(log, na, nb, nc, delay, feedthrough)
    options = _Options(
        one_of("form", form, ("auto", *FORMS)),
        whole_number("iterations", iterations, 1, 1000),
        None if long_order is None else whole_number("long_order", long_order, 1, MAX_ORDER),
        true_or_false("weighted", weighted),
        true_or_false("refine", refine),
    )
    require_rows(log, wanted.smallest())
    searches = wanted.na is None or wanted.nb is None or wanted.nc is None
    rows = _START_ROWS if options.refine and not searches else _SEARCH_ROWS
    sample = excerpt(log.segments, log.ny, rows, max(wanted.smallest().reach, options.long_order or 0))
    s, found, scores = wanted.smallest(), None, {}
    warnings: list[Sysid2ctrlWarning] = []
    if searches:
        report_progress("Searching the ARMAX orders")
        arx = best_arx(sample, wanted)
        search = Search(sample, wanted, arx, long_arx(sample, arx, None, max(2 * arx.na, 2 * s.nc, 4)))
        found, scores = search.run(), search.scores
        s = found.structure
        warnings += _capped(log, search)
    report_progress("Fitting the ARMAX model")
    result = _with_noise_model(log, sample, s, found, options) if s.nc else least_squares(log, s)
    return as_armax_model(log, s, result, _details(log, s, result, scores), [*warnings, *result.warnings])


def as_armax_model(
    log: ScaledLog, s: Structure, result: Result, details: ArmaxDetails, warnings: Sequence[Sysid2ctrlWarning]
) -> Model:
    """The fit in the user's units."""
    free, factor = s.free_coefficients(result.factor)
    return assemble_polynomials(
        log,
        s.polynomials(result.theta),
        result.covariance,
        free=free,
        factor=factor,
        samples=result.samples,
        intercept=result.theta[:, s.linear - 1],
        method="armax",
        description=_description(s),
        details=details,
        warnings=warnings,
    )


def _wanted(
    log: ScaledLog, na: object, nb: Lags, nc: object, delay: Lags, feedthrough: Feedthrough
) -> Wanted:
    earliest = tuple(0 if direct else 1 for direct in log.direct_inputs(feedthrough))
    last, first = _for_each_input(log, "nb", nb), _for_each_input(log, "delay", delay)
    for name, a, b in zip(log.data.signals.driver_names, first or (), last or (), strict=False):
        if 0 < b < a:
            raise OptionError(
                f"For {name!r}, nb is {b} and delay is {a}. nb is the longest lag, not the number of "
                f"coefficients: for {counted(b, 'coefficient')} pass nb={a + b - 1}."
            )
    return Wanted(
        log.ny,
        None if na is None else whole_number("na", na, 0, MAX_ORDER),
        last if log.nu else (),
        None if nc is None else whole_number("nc", nc, 0, MAX_ORDER),
        first,
        earliest,
    )


def _for_each_input(log: ScaledLog, name: str, lags: Lags) -> tuple[int, ...] | None:
    if lags is None:
        return None
    names = log.data.signals.driver_names
    if isinstance(lags, Mapping):
        by_position = dict(zip(positions(list(lags), names, "input"), lags.values(), strict=True))
        lags = [by_position[j] for j in sorted(by_position)]
    if isinstance(lags, str) or not isinstance(lags, Sequence | np.ndarray):
        return (whole_number(name, lags, 0, MAX_ORDER),) * log.nu
    if len(lags) != log.nu:
        raise OptionError(
            f"{name} has {counted(len(lags), 'value')} for {counted(log.nu, 'input')}, measured disturbances "
            "included. Give one for each, or one number for all."
        )
    return tuple(whole_number(name, lag, 0, MAX_ORDER) for lag in lags)


def require_rows(log: ScaledLog, s: Structure) -> None:
    rows = usable_rows(log.segments, max(s.reach, s.nc, 1))
    if rows < s.width + s.ny + 1:
        raise DataError(
            f"{_description(s)} has {counted(s.width, 'coefficient')} for each output, and the log has only "
            f"{counted(rows, 'row')} with enough unbroken samples before them. Lower the orders, leave "
            "channels out, or log for longer."
        )
    if s.nc and s.width * s.ny > MAX_REGRESSORS:
        raise OptionError(
            f"{_description(s)} has {s.width * s.ny} coefficients, above the limit of {MAX_REGRESSORS}. "
            "Lower the orders."
        )


def _capped(log: ScaledLog, search: Search) -> list[Sysid2ctrlWarning]:
    """A warning where the log left no room for one more lag of every channel."""
    assert search.best is not None
    s, rows = search.best.structure, search.best.rows
    if s.width + log.ny + log.nu <= rows // 3 and search.longest > max(s.reach, 1):
        return []
    return [
        ModelWarning(
            f"The order is capped: {counted(rows, 'usable row')} of {counted(log.ny + log.nu, 'channel')} leave "
            f"little room beyond {_description(s)}. The plant may need more; log for longer without gaps, "
            "or leave channels out."
        )
    ]


def least_squares(log: ScaledLog, s: Structure) -> Result:
    """With nc = 0 the model is an ARX, and stage 1 at its own orders is the optimum."""
    moments = LaggedMoments(log.segments, s.reach)
    fit, samples = regression(moments, s), moments.rows - s.width
    covariance, loss = fit.covariance * moments.rows / samples, float(np.linalg.slogdet(fit.covariance)[1])
    by_output = kronecker_factor(square_root(covariance), fit.root).reshape(s.ny, s.width, -1)
    factor = by_output.transpose(1, 0, 2).reshape(s.ny * s.width, -1)
    return Result(fit.theta, covariance, factor, samples, loss, loss)


def _with_noise_model(
    log: ScaledLog, sample: list[Array], s: Structure, found: Estimate | None, options: _Options
) -> Result:
    long = _long_model(sample, s, options.long_order)
    batches, root = batched(sample, s.reach), whitener(long.covariance)
    weight = root if options.weighted else np.eye(s.ny)
    forms = FORMS if options.form == "auto" else (options.form,)
    runs = [linear_stages(batches, s, long, form, options.iterations, weight) for form in forms]
    run = min(runs, key=lambda run: run.final.loss)
    fit, converged = run.final, False
    if options.refine:
        starts = [] if found is None else [found.theta]
        if found is None and options.form == "auto":
            moments = LaggedMoments(with_residuals(sample, long), max(s.reach, s.nc))
            starts.append(Screen(moments, s.ny).coefficients(s))
        fit = lowest([*(run.best for run in runs), *(evaluate(batches, s, theta, root) for theta in starts)])
        fit, converged = refined(fit)
    linear = run.final
    if sample is not log.segments:
        whole = batched(log.segments, s.reach)
        linear = evaluate(whole, s, linear.theta, root)
        fit = lowest([linear, evaluate(whole, s, fit.theta, root)])
        if options.refine:
            report_progress("Refining the ARMAX model on the whole log")
            fit, converged = refined(fit, tolerance=0.1, rounds=3)
    samples = max(fit.rows - s.width, 1)
    return Result(
        fit.theta,
        fit.covariance * fit.rows / samples,
        covariance_factor(fit, samples, optimal=options.refine),
        samples,
        linear.loss,
        fit.loss,
        run.form,
        run.passes,
        long.structure.na,
        converged,
        stage_warnings(options.refine and not converged, run.guarded and not options.refine),
    )


def _long_model(sample: list[Array], s: Structure, order: int | None) -> Regression:
    needed = max(s.na, s.nc) + s.nc
    if order is not None:
        if order < needed:
            raise OptionError(f"long_order is {order}; stage 2 needs max(na, nc) + nc = {needed} or more.")
        rows = usable_rows(sample, order + max(s.delay, default=0))
        if rows <= (order + 1) * sample[0].shape[1]:
            raise DataError(f"long_order={order} leaves only {counted(rows, 'usable row')}. Lower it.")
    return long_arx(sample, s, order, 2 * needed)


def stage_warnings(unfinished: bool, guarded: bool) -> tuple[Sysid2ctrlWarning, ...]:
    found = []
    if unfinished:
        found.append(
            "The ARMAX refinement was still gaining when it stopped, as happens when the orders are higher "
            "than the log supports. The model is the best found; try lower orders."
        )
    if guarded:
        found.append(
            "A linear stage gave a C(q) that is not invertible, so its roots were drawn inside the unit "
            "circle. Pass refine=True for the best invertible C(q)."
        )
    return tuple(map(ConvergenceWarning, found))


def _description(s: Structure) -> str:
    def brief(lags: tuple[int, ...]) -> str:
        return str(lags[0]) if len(set(lags)) == 1 else "/".join(map(str, lags))

    if not s.nb:
        return f"ARMA({s.na}, {s.nc})"
    first = "" if set(s.delay) == {1} else f", inputs from lag {brief(s.delay)}"
    return f"ARMAX({s.na}, {brief(s.nb)}, {s.nc}){first}"


def _details(log: ScaledLog, s: Structure, result: Result, scores: dict[Structure, float]) -> ArmaxDetails:
    ranked = sorted((scores or {s: 0.0}).items(), key=lambda item: item[1])
    table = np.array([(t.na, max(t.nb, default=0), t.nc, score - ranked[0][1]) for t, score in ranked])
    orders, best = np.unique(table[:, [0, 2]].max(axis=1).astype(int), return_index=True)
    units = 2 * float(np.log(log.output_scale).sum())
    return ArmaxDetails(
        na=s.na,
        nb=s.nb,
        nc=s.nc,
        delay=s.delay,
        form=result.form,
        passes=result.passes,
        long_order=result.long_order,
        linear_loss=result.linear_loss + units,
        loss=result.loss + units,
        converged=result.converged,
        largest_root=largest_root(s.moving_average(result.theta)),
        orders=orders,
        criterion=table[best, 3],
        candidates=table,
    )
