"""Sizes and directions for probing a function near a point."""

import numpy as np

from .types import Array


def generic_direction(dim: int, seed: int = 0) -> Array:
    """Entries of size 0.5 to 1 and mixed sign, which repeat from run to run."""
    wave = np.sin((2.399963 + 0.7 * seed) * np.arange(1, dim + 1) + seed)
    direction: Array = np.copysign(0.5 + np.abs(wave) / 2, wave)
    return direction


def typical_sizes(x: Array, x0: Array) -> Array:
    """How large a change of each coordinate counts as large."""
    reach = max(float(np.abs(x).max()), float(np.abs(x0).max()))
    sizes: Array = np.maximum(np.abs(x), min(reach, 1.0) if reach > 1e-30 else 1.0)
    return sizes
