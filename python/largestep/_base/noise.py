"""Probing a function near a point. The core measures its noise, in cpp/model/noise.cpp."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .backend import core
from .types import Array

noise_samples = core.noise_samples


def level(samples: Array) -> Array:
    """The typical size of each column, with no square to overflow."""
    sizes: Array = np.abs(samples).mean(axis=0)
    return sizes


def forgiving(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """A probe may land where no method would go, so `math.log` failing there is no error."""

    def probe(x: Array) -> Any:
        try:
            return function(x)
        except (ArithmeticError, ValueError):
            return np.nan

    return probe
