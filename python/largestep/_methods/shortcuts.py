"""Points that `auto` tries after a failed success test, which its line search would not find."""

import numpy as np

from .._base.noise import forgiving
from .._base.oracle import ACCURACY
from .._base.types import Array
from .._diagnostics.estimate import Estimate
from .._diagnostics.local import Local

# A variable may be vanishing if it is this far below the start's size, and has not converged.
_SMALL = 1e-3
# A step longer than x may leave the basin, unless Φ falls by this share of what its slope promises.
_KEPT_PROMISE = 0.25


class Shortcuts:
    def __init__(self, first_size: float) -> None:
        self._small = _SMALL * (first_size or 1)
        self._error = np.inf  # Of the last point that Newton's step was taken from.
        self._tried: set[bytes] = set()

    def __call__(self, here: Local, found: Estimate) -> Array | None:
        """A point that is no higher than this one."""
        x, step, value = here.point.x, found.step, forgiving(here.value)
        # A minimiser at zero has no digits, so iteration would only ever approach it.
        vanishing = (np.abs(x) <= self._small) & (np.abs(step) > ACCURACY * found.sizes)
        if x[vanishing].any() and vanishing.tobytes() not in self._tried:
            zeroed = np.where(vanishing, 0, x)
            if value(zeroed) <= here.point.value + here.noise:
                self._tried.add(vanishing.tobytes())
                return zeroed
        # The noise of one variable's slope can hide the others' from the descent, but not here.
        if found.error < self._error / 2:
            self._error = found.error
            fall = _KEPT_PROMISE * found.decrease if found.error > 1 else 0
            if value(x + step) <= here.point.value - fall + here.noise:
                return x + step
        return None
