"""Sizes and directions for probing a function near a point."""

import numpy as np

from .backend import core
from .types import Array

# No variable is taken to live on a smaller scale than this until it shows that it does.
_LEAST_TYPICAL = 1e-30
CLEAR_OF_ROUNDING, NEARBY, FARTHEST = core.clear_of_rounding, core.nearby, core.farthest_probe
generic_direction = core.generic_vector


def nearby_box(x: Array) -> Array:
    """How far a probe may move each variable."""
    box: Array = NEARBY * np.maximum(np.abs(x), 1)
    return box


def typical_sizes(x: Array, x0: Array) -> Array:
    """A first guess of how large a change of each coordinate counts as large."""
    reach = max(float(np.abs(x).max()), float(np.abs(x0).max()))
    sizes: Array = np.maximum(np.abs(x), min(reach, 1.0) if reach > _LEAST_TYPICAL else 1.0)
    return sizes
