"""Sizes and directions for probing a function near a point."""

import numpy as np

from .backend import core
from .types import Array

CLEAR_OF_ROUNDING, NEARBY, FARTHEST = core.clear_of_rounding, core.nearby, core.farthest_probe
generic_direction, typical_sizes = core.generic_vector, core.typical_sizes


def nearby_box(x: Array) -> Array:
    """How far a probe may move each variable."""
    box: Array = NEARBY * np.maximum(np.abs(x), 1)
    return box
