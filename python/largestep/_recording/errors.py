"""What the user is told of a function that cannot be recorded, and where in it the cause lies."""

import functools
import sys
from collections.abc import Iterable
from types import FrameType
from typing import Any, NamedTuple

# Their functions are recorded by the table of operations. All other code is the user's.
_LIBRARIES = sys.stdlib_module_names | {
    "largestep", "numpy", "scipy", "pandas", "polars", "xarray", "sklearn", "statsmodels", "jax",
    "torch", "numba", "sympy", "matplotlib", "tqdm", "joblib", "dask",
}  # fmt: skip


class RecordingWarning(UserWarning):
    """With `autodiff="numpy"`, a function could not be recorded, so differences are used."""


class RecordingError(ValueError):
    """`record` could not record the function. The message has the line and a remedy."""


class Obstacle(NamedTuple):
    """Why a function cannot be recorded."""

    place: str
    cause: str
    remedy: str

    def error(self, name: str = "fun") -> RecordingError:
        return RecordingError(
            f"{name} cannot be recorded: {self.cause} ({self.place}). {self.remedy}"
        )


def is_library(module: object) -> bool:
    """Given the name of a module."""
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


def users_place(frames: Iterable[tuple[FrameType, int]]) -> str | None:
    """The first of the frames, each with its line, that runs the user's own code."""
    for frame, line in frames:
        if not is_library(frame.f_globals.get("__name__")):
            return f"{frame.f_code.co_filename}, line {line}"
    return None


def place_of(function: Any) -> str:
    """Where a callable is defined."""
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}" if code else f"in {function!r}"
