"""From a plant's log to a validated controller.

The names listed here are the public interface, with `sysid2ctrl.plots` and `sysid2ctrl.matlab`; the folders
behind them are private. Each name is imported when it is first used, so that the command starts at once;
__init__.pyi spells those imports out for tools.
"""

from importlib import import_module

__version__ = "1.1.0"

_PUBLIC = {
    "common.errors": [
        "Sysid2ctrlError",
        "DataError",
        "OptionError",
        "ModelError",
        "DesignError",
        "FormatError",
        "Sysid2ctrlWarning",
        "DataWarning",
        "ExcitationWarning",
        "FeedbackWarning",
        "ModelWarning",
        "ConvergenceWarning",
        "DesignWarning",
    ],
    "common.progress": ["on_progress"],
    "measurements.plant_data": ["PlantData"],
    "measurements.reading": ["read_data"],
    "measurements.preparation": ["prepare"],
    "measurements.inspection": ["inspect_log"],
    "validation.planning": ["excitation_signal"],
    "models.analysis.measured": ["measure_response"],
    "estimators.frequency": ["fit_frequency_response"],
    "models.known": ["Known"],
    "models.model": ["Model"],
    "models.conversion.interop": ["as_model"],
    "models.conversion.continuous": ["to_continuous"],
    "models.analysis.responses": [
        "step_response",
        "impulse_response",
        "frequency_response",
        "steady_state_gain",
        "noise_spectrum",
    ],
    "models.analysis.power": ["power_contribution"],
    "estimators.fpec": ["fit_fpec", "select_variables"],
    "estimators.armax": ["fit_armax"],
    "estimators.apr": ["fit_apr"],
    "estimators.arma": [
        "fit_arma",
        "arma_from_statistics",
        "fit_disturbance_model",
        "model_error",
        "power_gain",
    ],
    "estimators.sparse_ar": ["fit_sparse_ar"],
    "estimators.subspace": ["fit_subspace"],
    "estimators.process": ["fit_process"],
    "estimators.overdamped": ["fit_overdamped"],
    "estimators.regularised": ["fit_regularised_arx"],
    "estimators.selection": ["identify"],
    "controllers.lq.controller": ["Controller"],
    "controllers.lq.design": ["design_lq"],
    "controllers.lq.finite_horizon": ["finite_horizon_gains"],
    "controllers.lq.tradeoff": ["tradeoff_curve"],
    "controllers.lq.reduction": ["reduce_controller"],
    "controllers.pid.design": ["design_pid"],
    "controllers.pid.given": ["as_pid"],
    "controllers.pid.estimate": ["estimate_pid"],
    "controllers.pid.comparison": ["compare_pid"],
    "controllers.mpc.controller": ["MpcController"],
    "controllers.mpc.design": ["design_mpc"],
    "controllers.scheduled.controller": ["ScheduledController"],
    "estimators.nonlinear": ["add_local_models"],
    "controllers.interface": ["closed_loop"],
    "validation.validate": ["validate", "Validation"],
    "validation.drift": ["check"],
    "exchange.matlab_export": ["export_matlab"],
    "exchange.matlab_import": ["read_matlab_model"],
    "exchange.targets.c_code": ["export_c"],
    "exchange.targets.structured_text": ["export_st"],
    "exchange.targets.fmu": ["export_fmu"],
    "workflow": ["design", "Design", "save", "load", "write_report"],
    "campaign.runner": ["run_campaign"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name in ("plots", "matlab"):
        return import_module(f"{__name__}.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__", "matlab", "plots"]
