"""Sizes and directions for probing a function near a point."""

import functools

import numpy as np

from .types import Array

# The golden angle, whose multiples fall into no pattern.
_GOLDEN_ANGLE = 2.399963
# So many entries of a generic direction are kept: making them shows in the time of a small fit.
_MOST_KEPT = 256
# No variable is taken to live on a smaller scale than this until it shows that it does.
_LEAST_TYPICAL = 1e-30
# A search starts from no shorter a step than this share of x, where rounding could mislead it.
CLEAR_OF_ROUNDING = 1e-11
# Probes stay within this share of max(|x|, 1).
NEARBY = 0.05
# Only a variable that shows no effect there is tried up to this multiple.
FARTHEST = 1e16


def generic_direction(dim: int, seed: int = 0) -> Array:
    """Entries of size 0.5 to 1 and mixed sign, which repeat from run to run."""
    return _kept_wave(seed)[:dim].copy() if dim <= _MOST_KEPT else _wave(dim, seed)


@functools.lru_cache
def _kept_wave(seed: int) -> Array:
    return _wave(_MOST_KEPT, seed)


def _wave(dim: int, seed: int) -> Array:
    wave = np.sin((_GOLDEN_ANGLE + 0.7 * seed) * np.arange(1, dim + 1) + seed)
    direction: Array = np.copysign(0.5 + np.abs(wave) / 2, wave)
    return direction


def nearby_box(x: Array) -> Array:
    """How far a probe may move each variable."""
    box: Array = NEARBY * np.maximum(np.abs(x), 1)
    return box


def typical_sizes(x: Array, x0: Array) -> Array:
    """A first guess of how large a change of each coordinate counts as large."""
    reach = max(float(np.abs(x).max()), float(np.abs(x0).max()))
    sizes: Array = np.maximum(np.abs(x), min(reach, 1.0) if reach > _LEAST_TYPICAL else 1.0)
    return sizes
