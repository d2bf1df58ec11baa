"""Optimal high-order methods for smooth convex minimisation."""

import importlib
from types import ModuleType

from . import objectives
from ._api.accelerate import Iterate, accelerate
from ._api.check_derivatives import DerivativeReport, check_derivatives
from ._api.path import path
from ._api.solve import solve
from ._base.backend import __version__
from ._base.machine import show_config
from ._base.status import Status
from ._evidence.path_result import PathResult
from ._evidence.result import Result, Trace
from ._evidence.verify import Verification, verify
from ._flows.closed_loop import flow
from ._flows.inertial import inertial_flow
from ._flows.trajectory import InertialTrajectory, Trajectory
from ._recording.errors import RecordingError, RecordingWarning
from ._recording.objective import record

__all__ = [
    "DerivativeReport",
    "InertialTrajectory",
    "Iterate",
    "PathResult",
    "RecordingError",
    "RecordingWarning",
    "Result",
    "Status",
    "Trace",
    "Trajectory",
    "Verification",
    "__version__",
    "accelerate",
    "check_derivatives",
    "flow",
    "inertial_flow",
    "objectives",
    "path",
    "record",
    "show_config",
    "solve",
    "verify",
]

# Pickles then name the public path, which stays when private modules move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__


def __getattr__(name: str) -> ModuleType:
    """Import the modules that need an optional dependency when they are first used."""
    if name in ("plot", "sklearn"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
