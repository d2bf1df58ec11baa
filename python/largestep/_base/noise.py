"""How much of a function's change near a point is rounding error.

This is Moré and Wild's idea: over a span just wide enough for the values to differ, what a
low-degree polynomial leaves unexplained is noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .scales import CLEAR_OF_ROUNDING, generic_direction, nearby_box
from .types import EPSILON, Array

# Unevenly spaced, so that rounding errors cannot line up. The residual of a cubic through values at
# these nodes has four degrees of freedom, and is scaled here to the size of one value's noise.
_NODES = np.array([0, -16, -11, -5, 3, 7, 13, 18]) / 16
_CUBIC = np.vander(_NODES, 4)
_RESIDUAL = (np.eye(len(_NODES)) - _CUBIC @ np.linalg.pinv(_CUBIC)) * np.sqrt(2)
# A number within this many times the typical noise is not told from zero.
NOISE_BAND = 6.0
# Spans change by this factor, often enough to cross scales from 1e-12 to 1e12.
_RATIO, _MOST_SPANS = 100.0, 12
# A span is an odd multiple of this many representable numbers: its nodes are then exact, and yet
# differ in their last bits.
_ULPS = 16
# Values that take fewer levels than this show only the steps of their rounding.
_FEWEST_LEVELS = 5
# A residual is noise if it is this small beside the values themselves,
_ROUNDING = 20 * EPSILON
# or this small beside their change while a narrower span shrinks it by less than _PLATEAU. Even a
# kink's residual shrinks with the span.
_SMOOTH, _PLATEAU = 1e-3, 30.0


class _Span:
    """The function along a line. Each attribute has an entry for each of its outputs."""

    def __init__(
        self, function: Callable[[Array], Any], x: Array, reach: Array, centre: Array
    ) -> None:
        grain = _ULPS * np.spacing(np.abs(x) + 2 * np.abs(reach))
        reach = np.copysign((2 * (np.abs(reach) // (2 * grain)) + 1) * grain, reach)
        values = np.array([centre, *(np.atleast_1d(function(x + t * reach)) for t in _NODES[1:])])
        self.residuals = _RESIDUAL @ (values - centre)
        self.noise = np.nan_to_num(level(self.residuals), nan=np.inf, posinf=np.inf)
        levels = 1 + np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), axis=0)
        self.differs = (levels >= _FEWEST_LEVELS) | np.isinf(self.noise)
        self.moves = levels > 1
        self.smooth = self.noise < _SMOOTH * np.ptp(values, axis=0)
        largest = np.abs(values).max(axis=0)
        self.rounded = self.differs & (self.noise < _ROUNDING * largest)
        # Such rounding is in proportion to the value, and the centre's may be far smaller.
        self.residuals *= np.where(self.rounded, np.abs(centre) / largest, 1)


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
    nearby = nearby_box(x)
    reach, centre = (
        np.clip(steps, CLEAR_OF_ROUNDING * np.abs(x), nearby) * generic_direction(len(x)),
        np.atleast_1d(function(x)),
    )
    first = _Span(function, x, reach, centre)
    samples, found, constant = first.residuals, first.differs, ~first.moves

    # Few levels may also be the two sides of a feature that is narrower than the span.
    span, width, open_ = first, 1.0, first.moves & ~first.rounded
    while open_.any() and width > _RATIO**-_MOST_SPANS:
        width /= _RATIO
        finer = _Span(function, x, width * reach, centre)
        constant |= open_ & ~finer.moves
        open_ &= finer.moves & ~(span.smooth & (span.noise < _PLATEAU * finer.noise))
        better = open_ & finer.differs
        span, samples, found = finer, np.where(better, finer.residuals, samples), found | better
        open_ &= ~finer.rounded & np.any(width * np.abs(reach) > _ULPS * np.spacing(np.abs(x)))

    width, open_ = 1.0, ~found
    while open_.any() and width * _RATIO <= most_growth:
        width *= _RATIO
        wider = _Span(function, x, np.clip(width * reach, -nearby, nearby), centre)
        open_ &= np.isfinite(wider.noise)
        samples = np.where(open_ & wider.differs, wider.residuals, samples)
        open_ &= ~wider.differs
    # A value that stays constant is made of its rounding steps, so a far larger jump is a wall.
    wall = constant & (centre != 0) & (level(samples) > _RATIO * np.abs(centre))
    return np.where(wall | ~np.isfinite(samples), 0.0, samples)


def forgiving(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """A probe may land where no method would go, so `math.log` failing there is no error."""

    def probe(x: Array) -> Any:
        try:
            return function(x)
        except (ArithmeticError, ValueError):
            return np.nan

    return probe
