"""What a log says about a model that was fitted to it, and about its own worth."""

from __future__ import annotations

from ...common.records import Array, Record
from ...measurements.excitation.richness import HIGHEST_ORDER, Excitation, check_excitation
from ...measurements.plant_data import PlantData
from ...measurements.quality.closed_loop import ClosedLoop, check_closed_loop
from ...measurements.quality.feedback import Feedback, check_feedback
from ...numerics.threads import single_threaded
from ..core import ModelCore
from .comparison import Comparison, compare_at, deviations, to_keep
from .compression import hidden_starts
from .measured import MeasuredResponse, response_if_any
from .residuals import ResidualTests, residual_tests


class Diagnostics(Record):
    """Checks of a model against a log.

    Attributes
    ----------
    comparison
        The fit one step ahead, over the model's horizon and in a free run, with the initial state estimated.
    residuals
        Whether the one-step errors are white, and unrelated to past inputs.
    excitation
        How rich the inputs were, and whether they moved apart; None for a time series.
    feedback
        Whether the inputs reacted to the outputs; None for a time series.
    measured_response
        As from `measure_response`, which owes nothing to the model; None where the log shows none.
    closed_loop
        What moved a loop under feedback, and whether it cycles; None for a log in manual.
    hidden_starts
        For each output and input, the samples of the response that a historian's deadband hides; None for a log
        that is not compressed.
    """

    comparison: Comparison
    residuals: ResidualTests
    excitation: Excitation | None
    feedback: Feedback | None
    measured_response: MeasuredResponse | None = None
    closed_loop: ClosedLoop | None = None
    hidden_starts: Array | None = None

    def log_findings(self) -> list[str]:
        """What the checks of the log say, as sentences."""
        found = [] if self.feedback is None else [self.feedback.summary()]
        if self.closed_loop is not None and self.closed_loop.period:
            found.append(self.closed_loop.cycle_text())
        if self.excitation is not None:
            order, shared = min(self.excitation.orders), self.excitation.explained.max()
            rich = f"The inputs are persistently exciting of order {order}"
            rich += " or more" if order >= HIGHEST_ORDER else " at the least"
            if len(self.excitation.names) > 1:
                rich += f", and none shares over {min(shared + 0.005, 1):.0%} of its variance with the others"
            found += [str(warning) for warning in self.excitation.warnings] or [f"{rich}."]
        return found

    def summary(self) -> str:
        """The fits, the residual tests and the checks of the log, in plain words."""
        return "\n".join([self.comparison.summary(), *self.residuals.findings(), *self.log_findings()])


@single_threaded
def diagnose(model: ModelCore, data: PlantData) -> Diagnostics:
    """Check `model` against `data`, in time and memory linear in the log's length."""
    comparison = compare_at(model, data)
    if data.signals != model.signals:
        y, u = deviations(model, data)
        u, d = (u + model.u0)[:, : model.ninputs], (u + model.u0)[:, model.ninputs :]
        data = data._replace(y=y + model.y0, u=u, d=d, signals=model.signals)
    feedback = check_feedback(data) if len(model.u0) else None
    ahead = [fit for fit in comparison.fits if fit.horizon][-1]
    return Diagnostics(
        comparison=to_keep(comparison),
        residuals=residual_tests(
            model, data, () if feedback is None else feedback.detected, bool(comparison.fits[0].seen)
        ),
        excitation=check_excitation(data) if len(model.u0) else None,
        feedback=feedback,
        measured_response=None if feedback is None else response_if_any(data, feedback),
        closed_loop=None if feedback is None else check_closed_loop(data, feedback.detected),
        hidden_starts=hidden_starts(
            model, data, (1 - ahead.percent / 100) * data.statistics.std[: model.noutputs]
        ),
    )
