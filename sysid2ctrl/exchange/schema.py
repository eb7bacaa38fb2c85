"""The names under which results are saved. They belong to the format, so code can be renamed and they stay.

tests/exchange/schema/ pins every name and key, and docs/file-formats.md says how to add one.
"""

from __future__ import annotations

import dataclasses
from importlib import import_module

from ..common.records import RECORD_TYPES, Record

FORMAT_VERSION = 2
"""Rises with the first release that adds a record or a key, or changes the meaning of one."""

RECORDS = {
    "Campaign": "campaign.summary.Campaign",
    "BackOff": "controllers.lq.controller.BackOff",
    "Controller": "controllers.lq.controller.Controller",
    "Tradeoff": "controllers.lq.tradeoff.Tradeoff",
    "MpcController": "controllers.mpc.controller.MpcController",
    "PathProblem": "controllers.mpc.problem.PathProblem",
    "TargetProblem": "controllers.mpc.problem.TargetProblem",
    "Assessment": "controllers.pid.assessment.Assessment",
    "PidComparison": "controllers.pid.comparison.PidComparison",
    "PidController": "controllers.pid.controller.PidController",
    "Feedforward": "controllers.pid.loops.Feedforward",
    "PidLoop": "controllers.pid.loops.PidLoop",
    "PidSettings": "controllers.pid.settings.PidSettings",
    "ScheduledController": "controllers.scheduled.controller.ScheduledController",
    "LocalUncertainty": "estimators.nonlinear.plants.LocalUncertainty",
    "ClosedLoop": "measurements.quality.closed_loop.ClosedLoop",
    "Dependence": "models.linearity.Dependence",
    "Linearity": "models.linearity.Linearity",
    "RangeCheck": "validation.operating_range.RangeCheck",
    "AprDetails": "estimators.apr.details.AprDetails",
    "AprEquation": "estimators.apr.details.AprEquation",
    "ImpulseBounds": "estimators.apr.impulse.ImpulseBounds",
    "DisturbanceUncertainty": "estimators.arma.disturbance.DisturbanceUncertainty",
    "ArmaByOutput": "estimators.arma.results.ArmaByOutput",
    "ArmaDetails": "estimators.arma.results.ArmaDetails",
    "ArmaxDetails": "estimators.armax.fit.ArmaxDetails",
    "FrequencyFit": "estimators.frequency.estimator.FrequencyFit",
    "RationalUncertainty": "estimators.frequency.uncertainty.RationalUncertainty",
    "FpecDetails": "estimators.fpec.fit.FpecDetails",
    "IndependenceTest": "estimators.fpec.innovations.IndependenceTest",
    "VariableSelection": "estimators.fpec.variables.VariableSelection",
    "VariableSet": "estimators.fpec.variables.VariableSet",
    "ConditionedUncertainty": "estimators.knowledge.conditioning.ConditionedUncertainty",
    "UpdatedUncertainty": "estimators.knowledge.update.UpdatedUncertainty",
    "OverdampedDetails": "estimators.overdamped.estimator.OverdampedDetails",
    "OverdampedUncertainty": "estimators.overdamped.uncertainty.OverdampedUncertainty",
    "ChannelFit": "estimators.process.channels.ChannelFit",
    "ProcessChannel": "estimators.process.details.ProcessChannel",
    "ProcessDetails": "estimators.process.details.ProcessDetails",
    "OutputFit": "estimators.process.outputs.OutputFit",
    "ProcessUncertainty": "estimators.process.uncertainty.ProcessUncertainty",
    "RivalFit": "estimators.process.uncertainty.AlternativeFit",
    "SelectionUncertainty": "estimators.regression.SelectionUncertainty",
    "RegularisedDetails": "estimators.regularised.RegularisedDetails",
    "WidenedUncertainty": "estimators.selection.inputs.WidenedUncertainty",
    "SparseArDetails": "estimators.sparse_ar.SparseArDetails",
    "SparsePivot": "estimators.sparse_ar.SparsePivot",
    "PredictorUncertainty": "estimators.subspace.refinement.PredictorUncertainty",
    "SubspaceDetails": "estimators.subspace.search.SubspaceDetails",
    "TransferForm": "estimators.transfer.forms.TransferForm",
    "TransferUncertainty": "estimators.transfer.forms.TransferUncertainty",
    "SpectralEstimate": "matlab.spectra.SpectralEstimate",
    "ProcessConstants": "matlab.transfer.ProcessConstants",
    "TransferFunctions": "matlab.transfer.TransferFunctions",
    "ExcitationPlan": "measurements.excitation.plan.ExcitationPlan",
    "Excitation": "measurements.excitation.richness.Excitation",
    "ChannelFindings": "measurements.inspection.ChannelFindings",
    "Inspection": "measurements.inspection.Inspection",
    "LogOverview": "measurements.overview.LogOverview",
    "LogStatistics": "measurements.plant_data.LogStatistics",
    "PlantData": "measurements.plant_data.PlantData",
    "Feedback": "measurements.quality.feedback.Feedback",
    "Signals": "measurements.signals.Signals",
    "LogDates": "measurements.time.calendar.LogDates",
    "Comparison": "models.analysis.comparison.Comparison",
    "Fit": "models.analysis.comparison.Fit",
    "Diagnostics": "models.analysis.diagnostics.Diagnostics",
    "MeasuredResponse": "models.analysis.measured.MeasuredResponse",
    "Known": "models.known.Known",
    "Gains": "models.analysis.gains.Gains",
    "PowerContribution": "models.analysis.power.PowerContribution",
    "CorrelationTest": "models.analysis.residuals.CorrelationTest",
    "ResidualTests": "models.analysis.residuals.ResidualTests",
    "FrequencyResponse": "models.analysis.bode.FrequencyResponse",
    "NoiseSpectrum": "models.analysis.responses.NoiseSpectrum",
    "TimeResponse": "models.analysis.responses.TimeResponse",
    "ContinuousModel": "models.conversion.continuous.ContinuousModel",
    "Model": "models.model.Model",
    "PolynomialUncertainty": "models.polynomials.PolynomialUncertainty",
    "Polynomials": "models.polynomials.Polynomials",
    "Candidate": "models.ranking.Candidate",
    "FasterUncertainty": "estimators.band.FasterUncertainty",
    "Ranking": "models.ranking.Ranking",
    "System": "models.system.System",
    "DelayedUncertainty": "models.uncertainty.DelayedUncertainty",
    "MixtureUncertainty": "models.uncertainty.MixtureUncertainty",
    "ChannelDrift": "validation.drift_result.ChannelDrift",
    "DriftCheck": "validation.drift_result.DriftCheck",
    "LoopMargins": "validation.margins.LoopMargins",
    "MonteCarlo": "validation.monte_carlo.MonteCarlo",
    "LimitTest": "validation.output_limits.LimitTest",
    "LimitTests": "validation.output_limits.LimitTests",
    "Replay": "validation.replay.Replay",
    "Reason": "validation.result.Reason",
    "Validation": "validation.result.Validation",
    "LoopStep": "validation.steps.LoopStep",
    "Design": "workflow.design.Design",
}
"""The "$type" of each record in a file, and its class. In order of module."""

RENAMED_FIELDS = {
    "Feedback": {"_direction_uncertain": "direction_in_doubt"},
    "ProcessUncertainty": {"alternatives": "rivals"},
}
"""For a "$type", the key of each field that is no longer called what it is saved as."""

_SAVED_AS = {f"sysid2ctrl.{path}": name for name, path in RECORDS.items()}


def saved_name(kind: type[Record]) -> str:
    """The "$type" of a class."""
    path = f"{kind.__module__}.{kind.__qualname__}"
    if path not in _SAVED_AS:
        raise TypeError(f"{path} cannot be saved: it has no line in RECORDS, in {__name__}.")
    return _SAVED_AS[path]


def saved_keys(kind: type[Record]) -> dict[str, str]:
    """The field behind each key. Unless renamed, a key is its field's name without leading underscores."""
    renamed = RENAMED_FIELDS.get(saved_name(kind), {})
    return {renamed.get(f.name, f.name.lstrip("_")): f.name for f in dataclasses.fields(kind)}


def optional_fields(kind: type[Record]) -> set[str]:
    """The fields that have a default, which a file may leave out."""
    unset = dataclasses.MISSING
    return {f.name for f in dataclasses.fields(kind) if not f.default is f.default_factory is unset}


def record_type(name: str) -> type[Record] | None:
    """The class behind a "$type". Its module is imported only now, so a model loads without the rest."""
    if name not in RECORDS:
        return None
    module, _, attribute = RECORDS[name].rpartition(".")
    kind: type[Record] = getattr(import_module(f"sysid2ctrl.{module}"), attribute)
    return kind


def class_called(name: str) -> type[Record] | None:
    """The record class that an annotation names, also an abstract one."""
    saved = next((saved for saved, path in RECORDS.items() if path.endswith(f".{name}")), "")
    return RECORD_TYPES.get(name) or record_type(saved)
