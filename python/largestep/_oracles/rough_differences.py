"""The gradient and the Hessian from as few values as will do, for a function of the ordinary kind.

A central difference gives the slopes and the Hessian's diagonal D. After that a forward difference
will do, less its bias Dh/2. Nothing is spent on measuring noise or truncation: the check of the
curvature before the success test shows both, and `ValueDifferences` then takes over.
"""

import math

import numpy as np

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.scales import CLEAR_OF_ROUNDING, nearby_box, typical_sizes
from .._base.types import EPSILON, TINY, Array, Mask

# A central step bends Φ by this many times its noise, as ε^(1/3) does on an ordinary function.
_BEND = 3e5
_UNIT_STEP = math.sqrt(_BEND * EPSILON)
# A step is tried again outside these multiples. The first gradient need not be precise.
_GOOD_BENDS, _FIRST_BENDS = (3e3, 1e8), (1e2, 1e12)
# A bend or a change below this many times the noise is not seen.
_SEEN = 30.0
# One try changes a step by no more than these factors, and a guess lengthens it by that.
_MOST_CUT, _MOST_GROWTH, _GUESSED_GROWTH, _MOST_TRIES = 1e-4, 300.0, 10.0, 3
# Where D may be all wrong, the best forward step is 4√(noise/D): this share of the central one.
_SHORT = 4 / math.sqrt(_BEND)
# Within so many central steps D is nearly exact, and a forward difference may be as long.
_NEAR = 30.0
# A forward difference is of use while the gradient is this many times what is left of its bias.
_USEFUL = 4.0
# The steps have room for a hundred times the noise, so only this share of a mere guess counts.
_TERMS = 1e-2


class RoughDifferences:
    """Each method returns None if the function is not of that kind."""

    def __init__(self, calls: core.UserCalls, x0: Array, box_l1: BoxL1 | None) -> None:
        self._calls, self._x0, self._box_l1 = calls, x0, box_l1
        # A central difference on a bound reaches two steps inside.
        self._longest = (box_l1.upper - box_l1.lower) / 2 if box_l1 else np.inf
        self._movable: Mask | bool = self._longest > 0
        self._free = self._movable  # At the last central difference. Only their curvatures matter.
        self.steps = _UNIT_STEP * typical_sizes(x0, x0)
        self.curvatures, self.gradient_errors = np.zeros(len(x0)), np.zeros(len(x0))
        self._largest = self._least_level = 0.0
        self._last = x0
        self._forward: tuple[Array, Array] | None = None  # The gradient there and its bias, if any.
        self._wants_central = False
        # Of the last central difference: where, the values above, the bends, and their quality.
        self._centre: Array | None = None
        self._above = self._bends = self.curvatures
        self._precise = False

    def noise(self, value: float) -> float:
        return max(EPSILON * abs(value), EPSILON * self._least_level, TINY)

    def gradient(self, x: Array, value: float) -> Array | None:
        self._largest = max(self._largest, abs(value))
        last, self._last, self._forward = self._last, x, None
        wants_central, self._wants_central = self._wants_central, False
        if self._centre is None:
            return self._central(x, value, self.steps, _FIRST_BENDS)
        distances = np.abs(x - self._centre)
        if self._precise and (distances <= _NEAR * self.steps).all():
            # D changes by its own size where Φ does, or where a variable nears a pole at zero.
            lengths = np.minimum(self.steps / _UNIT_STEP, np.abs(x) + self.steps)
            steps, share, doubt = self.steps, 1.0, distances / lengths
        else:
            self._find_least_level(x)
            steps, share, doubt = self._guess_steps(value), _SHORT, np.ones(len(x))
            if (np.abs(x - last) <= _NEAR * steps).all():  # The next points are likely to be near.
                return self._central(x, value, steps, _GOOD_BENDS)
        forward = _representable(x, share * steps)
        if self._box_l1:
            forward = np.where(x + forward > self._box_l1.upper, -forward, forward)
        rises = self._calls.values_along(x, forward) - value
        bias = self.curvatures * forward / 2
        gradient: Array = rises / forward - bias
        errors = np.abs(doubt * bias)
        if (
            wants_central
            or not _USEFUL * math.hypot(*errors * steps) < math.hypot(*gradient * steps) < math.inf
        ):
            return self._central(x, value, steps, _GOOD_BENDS)
        self.gradient_errors[:] = errors + 2 * self.noise(value) / np.abs(forward)
        self._forward = gradient, errors
        return gradient

    def is_too_rough(self, x: Array, step: Array) -> bool:
        """Along a weak direction even a small bias matters. The next gradient at x is central."""
        if self._forward is None or not np.array_equal(x, self._last):
            return False
        gradient, errors = self._forward
        self._wants_central = _USEFUL * math.hypot(*errors * step) > abs(float(gradient @ step))
        if not self.curvatures.all(
            where=self._free
        ):  # Then the bias is not known, and must not reach the end.
            self._wants_central |= bool((np.abs(step) <= _NEAR * self.steps).all())
        return self._wants_central

    def hessian(self, x: Array) -> tuple[Array, Array] | None:
        """In d²/2 values, with the errors of its diagonal."""
        value = self._calls.value(x)
        fresh = self._precise and self._centre is not None and np.array_equal(x, self._centre)
        if not fresh and self._central(x, value, self._guess_steps(value), _GOOD_BENDS) is None:
            return None
        steps, rises = self.steps, self._above - value
        # A pair with a step of zero costs no call, and shows no coupling.
        rises = rises * self._free
        matrix = (
            self._calls.values_in_pairs(x, steps * self._free) - value - (rises + rises[:, None])
        )
        np.fill_diagonal(matrix, self._bends)
        matrix /= steps * steps[:, None]
        errors = 4 * self.noise(value) / steps / steps
        return (matrix, errors) if np.isfinite(matrix).all() else None

    def _guess_steps(self, value: float) -> Array:
        known = self.curvatures != 0
        wanted = np.sqrt(_BEND * self.noise(value) / np.abs(self.curvatures))
        return np.where(known, np.minimum(wanted, _GUESSED_GROWTH * self.steps), self.steps)

    def _central(
        self, x: Array, value: float, steps: Array, band: tuple[float, float]
    ) -> Array | None:
        """The calls are remembered, so a new try costs only for the steps that it changes."""
        box, free = nearby_box(x), self._movable
        box = np.minimum(box, self._longest, out=box, where=free)
        for tries in range(1, _MOST_TRIES + 1):
            steps = _representable(x, np.minimum(steps, box))
            above, below = self._calls.values_along(x, steps), self._calls.values_along(x, -steps)
            bends = (above - value) + (below - value)
            if not np.isfinite(bends).all():
                return None
            changes = np.abs(above - below)
            noises = np.maximum(self.noise(value), EPSILON * changes)
            ratios = np.abs(bends) / noises
            if self._box_l1:
                free = ~self._box_l1.pins(x, (above - below) / (2 * steps), 2 * noises / steps)
            # A slope with no bend gets one longer step, but is not chased further.
            short = (ratios < band[0]) & ((changes < _SEEN * noises) | (tries == 1)) & free
            long = ratios > band[1]
            if tries == _MOST_TRIES or not (short | long).any():
                break
            factors = np.clip(np.sqrt(_BEND / ratios), _MOST_CUT, _MOST_GROWTH)
            steps = np.where(short | long, factors * steps, steps)
        least = ratios.min(where=free, initial=math.inf)
        # A bias cannot be taken off if its bend is not seen, which only the start may excuse.
        if long.any() or (self._centre is not None and least <= _SEEN):
            return None
        if self._centre is None and (changes <= np.abs(bends)).all():
            return None  # The start is the answer, as far as a guess of the noise can tell.
        self._centre, self.steps, self._above, self._bends = x, steps, above, bends
        self._free = free
        self._precise = bool(least > _SEEN and ratios.max() <= _GOOD_BENDS[1])
        self.curvatures = np.where(ratios > _SEEN, bends / steps / steps, 0)
        self.gradient_errors[:] = 2 * noises / steps
        self._find_least_level(x)
        return np.where(changes > EPSILON * abs(value), (above - below) / (2 * steps), 0)

    def _find_least_level(self, x: Array) -> None:
        """A Φ near zero may be the difference of terms as large as its bend over x's own size."""
        terms = np.abs(self.curvatures) * typical_sizes(x, self._x0) ** 2
        self._least_level = _TERMS * float(terms.min(where=terms > 0, initial=self._largest))


def _representable(x: Array, steps: Array) -> Array:
    sizes = np.abs(x)
    rounded: Array = (sizes + np.maximum(steps, _SHORT * CLEAR_OF_ROUNDING * sizes)) - sizes
    return rounded
