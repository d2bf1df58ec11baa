"""The gradient and the Hessian from as few values as will do, for a function of the ordinary kind.

A central difference gives the slopes and the Hessian's diagonal D. After that a forward difference
will do, less its bias Dh/2. Nothing is spent on measuring noise or truncation: the line searches
and the check of the curvature before the success test show both, and `ValueDifferences` then
takes over.
"""

import math

import numpy as np

from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.scales import CLEAR_OF_ROUNDING, nearby_box, typical_sizes
from .._base.types import EPSILON, TINY, Array, Mask

# A central step aims at a second difference of this many times the noise, which a step of ε^(1/3)
# gives on an ordinary function.
_SIGNAL = 3e5
# A step is tried again outside these multiples. The first gradient need not be precise.
_GOOD_SIGNALS, _FIRST_SIGNALS = (3e3, 1e8), (1e2, 1e12)
# A difference below this many times its expected error is not seen.
_SEEN = 30.0
# One of so many tries lengthens a step by at most the first factor, and a guess by the second.
_MOST_TRIES, _MOST_GROWTH, _GUESSED_GROWTH = 3, 300.0, 10.0
# Where D may be all wrong, the best forward step is 4√(noise/D): this share of the central one.
_SHORT = 4 / math.sqrt(_SIGNAL)
# Within so many central steps D is nearly exact, and a forward difference may be as long.
_NEAR = 30.0
# A forward difference is of use while the slope is this many times what is left of its bias.
_USEFUL = 4.0
# The steps have room for a hundred times the noise, so only this share of a guessed one counts.
_GUESSED_NOISE = 1e-2


class RoughDifferences:
    """`gradient` and `hessian` return None if the function is not of that kind."""

    def __init__(self, calls: core.UserCalls, x0: Array, box_l1: BoxL1 | None) -> None:
        self._calls, self._x0, self._box_l1 = calls, x0, box_l1
        # A central difference on a bound reaches two steps inside.
        self._longest = (box_l1.upper - box_l1.lower) / 2 if box_l1 else np.inf
        self._movable: Mask | bool = self._longest > 0
        self._free = self._movable  # At the last central difference. Only their curvatures matter.
        self.steps = math.sqrt(_SIGNAL * EPSILON) * typical_sizes(x0, x0)
        self.curvatures, self.gradient_errors = np.zeros(len(x0)), np.zeros(len(x0))
        self._largest = self._least_level = 0.0
        # Of the last gradient: where, the value, itself, and what a forward one left of its bias.
        self._last, self._value, self._slopes = x0, math.nan, np.zeros(len(x0))
        self._bias_errors: Array | None = None
        self._wants_central = self._contradicted = False
        # Of the last central difference: where, the values above, and whether D is precise.
        self._centre: Array | None = None
        self._above, self._diagonal, self._precise = self.curvatures, self.curvatures, False

    def noise(self, value: float) -> float:
        return max(EPSILON * abs(value), EPSILON * self._least_level, TINY)

    def observe(self, x: Array, value: float) -> None:
        """A search that shrinks to the steps' size and still misses has met noise or a kink."""
        step = x - self._last
        if ((lengths := np.abs(step)) <= _NEAR * self.steps).all():
            curved = float(np.sqrt(np.abs(self.curvatures)) @ lengths) ** 2
            allowed = curved + self.gradient_errors @ lengths + self.noise(value)
            miss = float(abs(value - self._value - self._slopes @ step))
            self._contradicted |= bool(miss > _SEEN * allowed)

    def gradient(self, x: Array, value: float) -> Array | None:
        self._largest, self._bias_errors = max(self._largest, abs(value)), None
        found = None if self._contradicted else self._cheapest(x, value)
        if found is not None:
            self._last, self._value, self._slopes, self._wants_central = x, value, found, False
        return found

    def _cheapest(self, x: Array, value: float) -> Array | None:
        """A forward difference if D is known well enough, and otherwise a central one."""
        if self._centre is None:
            return self._central(x, value, self.steps, _FIRST_SIGNALS)
        distances, central = np.abs(x - self._centre), self._wants_central
        if self._precise and (distances <= _NEAR * self.steps).all():
            # D changes by its own size where Φ does, or where a variable nears a pole at zero.
            lengths = np.minimum(self.steps / math.sqrt(_SIGNAL * EPSILON), np.abs(x) + self.steps)
            steps, share, change_of_d = self.steps, 1.0, distances / lengths
        else:
            self._find_least_level(x)
            steps, share, change_of_d = self._guess_steps(value), _SHORT, np.ones(len(x))
            # After a short move, the next points are likely to be near enough to use a new D.
            central |= bool((np.abs(x - self._last) <= _NEAR * steps).all())
        if not central:
            forward = _representable(x, share * steps)
            if self._box_l1:
                forward = np.where(x + forward > self._box_l1.upper, -forward, forward)
            bias = self.curvatures * forward / 2
            gradient: Array = (self._calls.values_along(x, forward) - value) / forward - bias
            if 0 < math.hypot(*gradient) < math.inf:
                self._bias_errors = errors = np.abs(change_of_d * bias)
                self.gradient_errors[:] = errors + 2 * self.noise(value) / np.abs(forward)
                return gradient
        return self._central(x, value, steps, _GOOD_SIGNALS)

    def is_too_rough(self, x: Array, step: Array) -> bool:
        """Along a weak direction even a small bias matters. The next gradient at x is central."""
        if self._bias_errors is None or not np.array_equal(x, self._last):
            return False
        error = math.hypot(*self._bias_errors * step)
        self._wants_central = _USEFUL * error > abs(float(self._slopes @ step))
        if not self.curvatures.all(where=self._free):  # An unknown bias must not reach the end.
            self._wants_central |= bool((np.abs(step) <= _NEAR * self.steps).all())
        return self._wants_central

    def hessian(self, x: Array) -> tuple[Array, Array] | None:
        """In d²/2 values, with the errors of its diagonal."""
        value = self._calls.value(x)
        fresh = self._precise and self._centre is not None and np.array_equal(x, self._centre)
        if not fresh and self._central(x, value, self._guess_steps(value), _GOOD_SIGNALS) is None:
            return None
        # A pair with a step of zero costs no call, and shows no coupling.
        steps, rises = self.steps, (self._above - value) * self._free
        pairs = self._calls.values_in_pairs(x, steps * self._free)
        matrix = pairs - value - (rises + rises[:, None])
        np.fill_diagonal(matrix, self._diagonal)
        matrix /= steps * steps[:, None]
        errors = 4 * self.noise(value) / steps / steps
        return (matrix, errors) if np.isfinite(matrix).all() else None

    def _guess_steps(self, value: float) -> Array:
        known = self.curvatures != 0
        wanted = np.sqrt(_SIGNAL * self.noise(value) / np.abs(self.curvatures))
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
            second = (above - value) + (below - value)
            if not np.isfinite(second).all():
                return None
            # Where Φ is zero, as it often is at the start, the values around it are still rounded.
            noise = self.noise(float(np.abs((above, below)).max(initial=abs(value))))
            changes, ratios = np.abs(above - below), np.abs(second) / noise
            if self._box_l1:
                free = ~self._box_l1.pins(x, (above - below) / (2 * steps), 2 * noise / steps)
            short = (ratios < band[0]) & (changes < _SEEN * noise) & free
            long = ratios > band[1]
            if tries == _MOST_TRIES or not (short | long).any():
                break
            factors = np.minimum(np.sqrt(_SIGNAL / ratios), _MOST_GROWTH)
            steps = np.where(short | long, factors * steps, steps)
        least = ratios.min(where=free, initial=math.inf)
        # A bias cannot be taken off if its curvature is not seen, which only the start may excuse.
        if long.any() or (self._centre is not None and least <= _SEEN):
            return None
        self._centre, self.steps, self._above, self._diagonal = x, steps, above, second
        self._free, self._precise = free, bool(least > _SEEN and ratios.max() <= _GOOD_SIGNALS[1])
        self.curvatures = np.where(ratios > _SEEN, second / steps / steps, 0)
        self.gradient_errors[:] = 2 * noise / steps
        self._find_least_level(x)
        return np.where(changes > EPSILON * abs(value), (above - below) / (2 * steps), 0)

    def _find_least_level(self, x: Array) -> None:
        """A Φ near zero may be the difference of numbers as large as D·x², and have their noise."""
        sizes = np.abs(self.curvatures) * typical_sizes(x, self._x0) ** 2
        least = float(sizes.min(where=sizes > 0, initial=self._largest))
        self._least_level = _GUESSED_NOISE * least


def _representable(x: Array, steps: Array) -> Array:
    sizes = np.abs(x)
    rounded: Array = (sizes + np.maximum(steps, _SHORT * CLEAR_OF_ROUNDING * sizes)) - sizes
    return rounded
