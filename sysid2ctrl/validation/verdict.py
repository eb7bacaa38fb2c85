"""The one table of checks, and the verdict that follows from it.

Each check measures figures of which more is worse, whatever the other checks find. So a worse figure can never
give a milder verdict. Designers have aims of their own, and do not read these bounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from numpy import inf, isfinite

from ..common.text import number
from ..measurements.quality.closed_loop import SELF_DRIVEN
from . import independent_checks as independent
from . import log_checks as log
from . import loop_checks as loop
from .evidence import Evidence, Figure
from .result import Reason
from .slow_mode import slow_mode

LEVELS = ("fail", "caution", "pass")


class Check(NamedTuple):
    """A figure above `note` is mentioned, above `caution` it is a doubt, and above `fail` it condemns."""

    measure: Callable[[Evidence], Iterable[Figure]]
    note: float = inf
    caution: float = inf
    fail: float = inf

    @property
    def name(self) -> str:
        """As in `Reason.check`."""
        return self.measure.__name__

    def level(self, value: float) -> str | None:
        """None where there is nothing to say."""
        bounds = zip(LEVELS, (self.fail, self.caution, self.note), strict=True)
        return next((level for level, bound in bounds if value > bound), None)


# Causes stand before their effects, so the first reason of a level is the one to act on. docs/verdict.md lists them.
CHECKS = (
    Check(log.no_effect, fail=0),
    Check(independent.contradicted, fail=0),
    Check(log.cycling, fail=0),
    Check(log.self_driven, caution=1 - SELF_DRIVEN, fail=0.8),
    Check(log.gain_reversal, caution=0, fail=0.5),
    Check(log.changed_plant, caution=1.5, fail=4),
    Check(log.no_uncertainty, caution=0),
    Check(log.short_log, caution=1 / 60),
    Check(log.warned, note=0, caution=0.5, fail=1),
    Check(log.predicts_nothing, caution=0.9, fail=1),
    Check(log.response_error, caution=0.35),
    Check(log.unexplained_steps, caution=0.5, fail=0.9),
    Check(log.goes_astray, caution=2),
    Check(log.missed_response, caution=0.1),
    Check(log.unexplained_variation, caution=0.2, fail=0.5),
    Check(independent.measured_response, caution=0.25, fail=1),
    Check(independent.compressed, caution=0.5, fail=5),
    Check(log.unmodelled_variation, caution=0),
    Check(log.changes_with_time, note=1, caution=1.5),
    Check(log.backlash, note=0, caution=0.5),
    Check(loop.limits, fail=0),
    Check(loop.stability, fail=0),
    Check(loop.runaway, fail=0),
    Check(loop.unstable_plants, caution=0.025, fail=0.1),
    Check(loop.runner_ups, caution=0),
    Check(loop.near_reversal, caution=0.1),
    Check(slow_mode, caution=0.1),
    Check(loop.no_integral_action, caution=0),
    Check(loop.peak, note=2, caution=4, fail=10),
    Check(loop.disk_margin, caution=1 / 0.15, fail=1 / 0.05),
    Check(loop.high_frequency_gain, caution=0.6, fail=1),
    Check(loop.plausible_peak, caution=5),
    Check(loop.moves, caution=0.02, fail=0.2),
    Check(loop.regret, caution=1),
    Check(loop.movement, caution=2),
    Check(loop.unsettled, caution=0),
    Check(loop.saturation, caution=0.1),
    Check(loop.offset_at_limit, note=0),
)


def reasons(evidence: Evidence, more: Iterable[Reason] = ()) -> tuple[Reason, ...]:
    """All grounds, with `more` from the checks of this kind of controller, worst first; never none."""
    grounds = [
        Reason(level=level, finding=figure.finding, advice=figure.advice, check=check.name)
        for check in CHECKS
        for figure in check.measure(evidence)
        if (level := check.level(figure.value)) is not None
    ]
    grounds += more
    if all(reason.level == "pass" for reason in grounds):
        limited = (
            isfinite(evidence.controller.limits).any() or isfinite(evidence.controller.rate_limits).any()
        )
        finding = (
            f"The loop is stable on {100 * evidence.found.stability_probability:.3g}% of the plausible plants, and the "
            f"checks of the model{', the limits' * bool(limited)} and the margins are passed."
        )
        grounds.insert(
            0, Reason(level="pass", finding=finding, advice="Switch it on, with the plant's alarms in place.")
        )
    if all(reason.level != "fail" for reason in grounds):
        grounds += [Reason(level="pass", finding=text) for text in _scope(evidence)]
    said = {reason.finding for reason in grounds}
    grounds += [
        Reason(level="pass", finding=str(w)) for w in evidence.controller.warnings if str(w) not in said
    ]
    return tuple(sorted(grounds, key=lambda reason: LEVELS.index(reason.level)))


def _scope(evidence: Evidence) -> list[str]:
    """The range in which the verdict holds, and how the plant varies within it."""
    model = evidence.model
    if model.log is None:
        return []
    ends = zip(model.signals.names, model.log.low, model.log.high, strict=True)
    ranges = ", ".join(f"{name!r} from {number(low, 4)} to {number(high, 4)}" for name, low, high in ends)
    said = [f"The verdict holds within the logged range: {ranges}."]
    if (found := model.linearity) is not None and (found.dependences or not found.tested):
        said += found.findings() if found.tested else [found.summary()]
    return said
