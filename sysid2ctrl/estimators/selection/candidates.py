"""Every method's best model of a log, each with a way to fit the same structure to another."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf

from ...common.progress import report_progress
from ...measurements.plant_data import PlantData
from ...models.model import Model
from ..apr import fit_apr
from ..arma import fit_arma
from ..armax import fit_armax
from ..armax.refit import refit_armax
from ..fpec import fit_fpec
from ..overdamped import OverdampedFit
from ..priors import SHORT_LOG
from ..regularised import RegularisedArx
from ..scaled_log import ScaledLog, scaled_log
from ..sparse_ar import fit_sparse_ar
from .contest import LARGE_PLANT
from .entry import Entry, Failure, Refit, attempt
from .prepared import Prepared
from .repairs import with_decaying_predictor
from .screening import follows_the_steps, is_long_test, shortfall
from .state_space import most_states, state_space_entries

# Sums of lags gain on short logs, and their work grows with samples times outputs times channels squared.
_AFFORDABLE = 600_000
# In rows; and in units of the temperature, the shortfall at which a candidate would still have a weight.
_LONG, _NEAR = 2000, 3.0

_Methods = dict[str, Callable[[], list[Entry]]]


def fit_candidates(log: Prepared, feedback: bool) -> tuple[list[Entry], list[Failure]]:
    """Run the methods that assume a simple plant, and the flexible ones unless those explain the log."""
    arx, process, means = log.arx, log.process, log.means
    first: _Methods = {"regularised-arx": lambda: [Entry(arx.model, partial(_refit_regularised, arx))]}
    if process:
        refit = partial(process.refit_means, sooner=log.dead_times)
        first["process"] = lambda: [Entry(process.model_of(means, log.dead_times), refit)]
    short = means.nu and means.samples <= min(SHORT_LOG, _AFFORDABLE // (means.ny**3 * means.nu**2))
    if short and attempt("overdamped", is_long_test, arx) is not True:
        first["overdamped"] = lambda: [_overdamped(arx)]
    flexible = _flexible_methods(log, feedback)
    if means.ny > 1:
        # Regularised one output at a time, ARX is a poor yardstick where the outputs' noises are nearly the same.
        first["fpec"] = flexible.pop("fpec")
    entries, failures = _run(first, means)
    behind = _shortfall({entry.model.method: entry.model for entry in entries}, log)
    # The flexible methods' work grows with the cube of the channels, so on a large plant a near miss is enough.
    if behind < (means.ny * means.nu >= LARGE_PLANT):
        reason = "a simple model leaves nothing to explain"
        return entries, failures + [Failure(method, reason, tried=False) for method in flexible]
    if reason := _against_subspace(log, behind):
        del flexible["subspace"]
        failures.append(Failure("subspace", reason, tried=False))
    more, failed = _run(flexible, means)
    return entries + more, failures + failed


def _shortfall(models: dict[str, Model], log: Prepared) -> float:
    """The `shortfall` of the simple ones of these `models`. Below 0, they leave the other methods nothing to gain."""
    if "regularised-arx" not in models:
        return inf
    simple = [models.pop(method) for method in ("process", "overdamped") if method in models]
    flexible = list(models.values())
    steps = simple and simple[0].method == "process" and log.process and log.process.is_of_steps
    if steps and follows_the_steps(
        simple[0], simple[1:] + flexible, log.means, log.horizon(simple[0]), log.at_rest
    ):
        return -inf
    return shortfall(simple, flexible, log.means, log.at_rest)


def _against_subspace(log: Prepared, behind: float) -> str:
    if log.longest_lag > most_states(log.means):
        return "the dead time needs too many states"
    nearly_simple = log.means.samples >= _LONG and behind < _NEAR
    if log.means.ny == 1 and (nearly_simple or log.searched is not log.data):
        return "on a long log of one output, ARMAX finds the same model"
    return ""


def _flexible_methods(log: Prepared, feedback: bool) -> _Methods:
    data, direct = log.means.data, log.direct_names

    def afresh(fit: Refit) -> list[Entry]:
        return [Entry(fit(data), fit)]

    methods: _Methods = {
        "subspace": lambda: state_space_entries(log.arx, log.memory, feedback),
        "armax": lambda: [_armax(data, direct)],
        "fpec": lambda: afresh(partial(fit_fpec, feedthrough=direct)),
        "apr": lambda: afresh(partial(fit_apr, criterion="aic", feedthrough=direct)),
        "sparse-ar": lambda: afresh(partial(fit_sparse_ar, feedthrough=direct)),
    }
    if not log.means.nu and log.means.ny == 1:
        methods["arma"] = lambda: afresh(partial(fit_arma, refine=True))
    return methods


def _run(methods: _Methods, log: ScaledLog) -> tuple[list[Entry], list[Failure]]:
    results: list[Entry | Failure] = []
    for method, run in methods.items():
        report_progress(f"Fitting candidates: {method}")
        found = attempt(method, run)
        results += (
            [found] if isinstance(found, Failure) else [attempt(method, _usable, e, log) for e in found]
        )
    return [e for e in results if isinstance(e, Entry)], [f for f in results if isinstance(f, Failure)]


def _usable(entry: Entry, log: ScaledLog) -> Entry:
    """The entry with a predictor that forgets its initial state, now and after a refit."""
    return Entry(
        with_decaying_predictor(entry.model, log),
        lambda data: with_decaying_predictor(entry.refit(data), log),
    )


def _refit_regularised(arx: RegularisedArx, data: PlantData) -> Model:
    return RegularisedArx(scaled_log(data), arx.order, arx.direct, like=arx).model


def _overdamped(arx: RegularisedArx) -> Entry:
    fit = OverdampedFit(arx.log, arx.direct)
    return Entry(fit.model(), lambda data: OverdampedFit(scaled_log(data), arx.direct, fit).model())


def _armax(data: PlantData, direct: list[str]) -> Entry:
    model = fit_armax(data, feedthrough=direct)
    return Entry(model, partial(refit_armax, model))
