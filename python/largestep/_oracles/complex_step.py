"""Slopes as Im f(x + iδeⱼ)/δ, which has no cancellation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Array

# Beside |xⱼ|. The error is its square, and a product of two such steps does not yet underflow.
_STEP = 1e-30


def complex_step_slopes(name: str, function: Callable[[Any], Any], x: Array) -> list[Array]:
    """For each variable, the slopes of all the values that the function returns."""
    slopes = []
    for j, step in enumerate(_STEP * np.maximum(np.abs(x), _STEP)):
        z = x.astype(complex)
        z[j] += 1j * step
        if (values := np.ravel(function(z))).dtype.kind != "c":
            raise ValueError(
                f"jac='cs' needs {name} to return a complex value for a complex x. Use "
                "jac='3-point' instead."
            )
        slopes.append(values.imag / step)
    return slopes
