"""Calibrate transport simulators in few runs. The names here are the public API; the modules behind them are not."""

import importlib
from typing import TYPE_CHECKING, Any

from raycal.errors import InputError, RaycalError

if TYPE_CHECKING:
    from raycal.calibration import calibrate
    from raycal.comparison import Comparison
    from raycal.experiments import compare, sweep
    from raycal.rerunning import rerun
    from raycal.result import Result, load
    from raycal.runner.ray_session import ray_session
    from raycal.scenario import Scenario
    from raycal.search.method import Method, Observation, Proposal
    from raycal.study.loading import load_study
    from raycal.study.study import Study

# Imported on first use, so that the command line answers at once.
_HOME = {
    "calibrate": "calibration",
    "compare": "experiments",
    "Comparison": "comparison",
    "load": "result",
    "load_study": "study.loading",
    "Method": "search.method",
    "Observation": "search.method",
    "Proposal": "search.method",
    "ray_session": "runner.ray_session",
    "rerun": "rerunning",
    "Result": "result",
    "Scenario": "scenario",
    "Study": "study.study",
    "sweep": "experiments",
}
__all__ = [
    "Comparison",
    "InputError",
    "Method",
    "Observation",
    "Proposal",
    "RaycalError",
    "Result",
    "Scenario",
    "Study",
    "calibrate",
    "compare",
    "load",
    "load_study",
    "ray_session",
    "rerun",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("raycal")
    if name not in _HOME:
        raise AttributeError(f"module 'raycal' has no attribute '{name}'")
    return getattr(importlib.import_module(f"raycal.{_HOME[name]}"), name)
