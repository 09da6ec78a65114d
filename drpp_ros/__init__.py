"""Distributionally robust probabilistic prediction for robot arms.

The names below are the library's public surface. None of them needs ROS. They load on first use,
which lets the executables limit BLAS to one thread before NumPy starts it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drpp_ros.core.ambiguity import AmbiguitySet as AmbiguitySet
    from drpp_ros.core.bounds import value_bounds as value_bounds
    from drpp_ros.core.regions import gaussian_radius as gaussian_radius
    from drpp_ros.core.regions import guaranteed_radius as guaranteed_radius
    from drpp_ros.core.regions import margin as margin
    from drpp_ros.core.solution import Solution as Solution
    from drpp_ros.core.solution import log_score as log_score
    from drpp_ros.core.solution import solve as solve
    from drpp_ros.core.tube import horizon_margin as horizon_margin
    from drpp_ros.errors import DrppError as DrppError
    from drpp_ros.models.model import LinearModel as LinearModel
    from drpp_ros.models.model import Model as Model
    from drpp_ros.models.rk4 import rk4_step as rk4_step
    from drpp_ros.prediction.predictor import Predictor as Predictor
    from drpp_ros.ros.step_arrays import StepArrays as StepArrays
    from drpp_ros.ros.step_arrays import decode as decode
    from drpp_ros.settings.predictor import PredictorSettings as PredictorSettings
    from drpp_ros.uncertainty.prediction import Prediction as Prediction

_MODULES = {
    "AmbiguitySet": "core.ambiguity",
    "DrppError": "errors",
    "LinearModel": "models.model",
    "Model": "models.model",
    "Prediction": "uncertainty.prediction",
    "Predictor": "prediction.predictor",
    "PredictorSettings": "settings.predictor",
    "Solution": "core.solution",
    "StepArrays": "ros.step_arrays",
    "decode": "ros.step_arrays",
    "gaussian_radius": "core.regions",
    "guaranteed_radius": "core.regions",
    "horizon_margin": "core.tube",
    "log_score": "core.solution",
    "margin": "core.regions",
    "rk4_step": "models.rk4",
    "solve": "core.solution",
    "value_bounds": "core.bounds",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]
