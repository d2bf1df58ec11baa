"""How much of a function's change near a point is rounding error.

This is Moré and Wild's idea: over a span just wide enough for the values to differ, what a
low-degree polynomial leaves unexplained is noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .scales import NEARBY, generic_direction
from .types import EPSILON, Array

# Unevenly spaced, so that rounding errors cannot line up. The residual of a cubic through values at
# these nodes has four degrees of freedom, and is scaled here to the size of one value's noise.
_NODES = np.array([0.0, -1.0, -0.73, -0.31, 0.19, 0.47, 0.83, 1.13])
_CUBIC = np.vander(_NODES, 4)
_RESIDUAL = (np.eye(len(_NODES)) - _CUBIC @ np.linalg.pinv(_CUBIC)) * np.sqrt(2)
# Spans change by this factor, often enough to cross scales from 1e-12 to 1e12.
_RATIO, _MOST_SPANS = 100.0, 12
# A span crosses at least this many representable numbers, so that every variable's rounding counts.
_LEAST_ULPS = 16
# Values that take fewer levels than this show only the steps of their rounding.
_FEWEST_LEVELS = 5
# A residual is noise if it is this small beside values that are like the centre's,
_ROUNDING = 20 * EPSILON
# or this small beside their change while a narrower span shrinks it by less than _PLATEAU. Even a
# kink's residual shrinks with the span.
_SMOOTH, _PLATEAU = 1e-3, 30.0


class _Span:
    """The function along a line. Each attribute has an entry for each of its outputs."""

    def __init__(
        self, function: Callable[[Array], Any], x: Array, reach: Array, centre: Array
    ) -> None:
        values = np.array([centre, *(np.atleast_1d(function(x + t * reach)) for t in _NODES[1:])])
        self.residuals = _RESIDUAL @ (values - centre)
        self.noise = np.nan_to_num(level(self.residuals), nan=np.inf, posinf=np.inf)
        levels = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
        self.differs = (levels >= _FEWEST_LEVELS) | np.isinf(self.noise)
        self.moves = levels > 1
        self.smooth = self.noise < _SMOOTH * np.ptp(values, axis=0)
        largest = np.abs(values).max(axis=0)
        local = (largest <= _RATIO**2 * np.abs(centre)) | (centre == 0)
        self.rounded = self.differs & local & (self.noise < _ROUNDING * largest)


def level(samples: Array) -> Array:
    """The typical size of each column, with no square to overflow."""
    sizes: Array = np.abs(samples).mean(axis=0)
    return sizes


def noise_samples(
    function: Callable[[Array], Any], x: Array, steps: Array, most_growth: float
) -> Array:
    """Rows that each look like the function's rounding error near x.

    The search for a span starts at `steps`, and goes no wider than `most_growth` times that.
    """
    least, nearby = _LEAST_ULPS * np.spacing(np.abs(x)), NEARBY * np.maximum(np.abs(x), 1)
    reach, centre = (
        np.clip(steps, least, nearby) * generic_direction(len(x)),
        np.atleast_1d(function(x)),
    )
    first = _Span(function, x, reach, centre)
    samples, found, constant = first.residuals, first.differs, ~first.moves

    # Few levels may also be the two sides of a feature that is narrower than the span.
    span, width, open_ = first, 1.0, first.moves & ~first.rounded
    while open_.any() and width > _RATIO**-_MOST_SPANS:
        width /= _RATIO
        lengths = np.maximum(width * np.abs(reach), least)
        finer = _Span(function, x, np.copysign(lengths, reach), centre)
        constant |= open_ & ~finer.moves
        open_ &= finer.moves & ~(span.smooth & (span.noise < _PLATEAU * finer.noise))
        better = open_ & finer.differs
        span, samples, found = finer, np.where(better, finer.residuals, samples), found | better
        open_ &= ~finer.rounded & np.any(lengths > least)

    width, open_ = 1.0, ~found
    while open_.any() and width * _RATIO <= most_growth:
        width *= _RATIO
        wider = _Span(function, x, np.clip(width * reach, -nearby, nearby), centre)
        open_ &= np.isfinite(wider.noise)
        samples = np.where(open_ & wider.differs, wider.residuals, samples)
        open_ &= ~wider.differs
    # A value that stays constant is a multiple of its rounding step, so a larger jump is a wall.
    wall = constant & (centre != 0) & (level(samples) > np.abs(centre))
    return np.where(wall | ~np.isfinite(samples), 0.0, samples)


def forgiving(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """A probe may land where no method would go, so `math.log` failing there is no error."""

    def probe(x: Array) -> Any:
        try:
            return function(x)
        except (ArithmeticError, ValueError):
            return np.nan

    return probe
