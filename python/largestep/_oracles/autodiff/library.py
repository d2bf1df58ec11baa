"""What is asked of a library for automatic differentiation."""

import math
from typing import Any, Protocol

from ..._base.types import Array


class Library(Protocol):
    precision: float  # The relative rounding error of the numbers that `fun` is given.

    def call(self, name: str, *arrays: Array) -> Any:
        """Of x: value, both (with the gradient) or hess. Of x and h: hessp, deriv3 or deriv4."""


def require_scalar(shape: tuple[int, ...]) -> None:
    if math.prod(shape) != 1:
        raise ValueError(f"fun must return a scalar, but returned shape {shape}.")
