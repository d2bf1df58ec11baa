"""The shape of Φ far along a ray: whether it bulges, levels off, or falls for ever."""

import math

from .._base.types import TINY, Array, VectorMap
from .rays import Rays

# Multiples of the way travelled, at which Φ must go on falling.
_REACHES = (2, 1e3, 1e6, 1e18, 1e40)
# The way back to a rise is first guessed from the sizes of x, and may be so many doublings longer.
_MOST_DOUBLINGS = 6
# A direction is never exact, so Φ may rise ahead by this share of its rise behind.
_TILT = 1e-6
# Up to this share, the rise may come from an error that a better direction would remove.
_LOPSIDED = 0.01
# A run may stop on a tail with this many times that allowance still to fall.
_REMAINDER = 100.0
# A fall that is this many times what it was halfway is a slope, however steep Φ is behind.
_EVEN_FALL = 1.9
# A tail is told from a flat bottom by where Φ exceeds its limit by a margin, by _RUNG times that,
# and by _RUNG times that again. On an exponential tail these places are evenly spaced; before a
# flat bottom that is met as a power k ≤ 8, the second gap is 1e4^(1/k) > 3 times the first.
_RUNG, _MOST_UNEVEN, _BISECTIONS = 1e4, 2.0, 40


def bulges(rays: Rays, direction: Array, pieces: int, precision: float) -> bool:
    """Whether a value lies above its neighbours' chord, in the first half of its digits."""
    values = [rays.value + (k and rays.rise(k / pieces * direction)) for k in range(pieces + 1)]
    return any(
        (middle - left) - (right - middle)
        > 2 * (rays.margin + math.sqrt(precision) * (abs(left) + abs(right)))
        for left, middle, right in zip(values, values[1:], values[2:], strict=False)
    )


def levels_off(rays: Rays, direction: Array, mend: VectorMap | None = None) -> bool:
    """Whether Φ is level ahead, and comes down to that level from behind as a tail does.

    `mend` gives a better way, for a second try.
    """
    for _ in range(_MOST_DOUBLINGS):
        if (behind := rays.rise(-direction)) > _RUNG**2 * rays.margin:
            break
        direction = 2 * direction
    else:
        return False
    ahead = rays.rise(direction)
    if max(ahead, -ahead / _REMAINDER) > rays.margin + _TILT * min(
        behind, rays.rise(-direction / 2)
    ):
        return (
            mend is not None
            and 0 < ahead < _LOPSIDED * behind
            and levels_off(rays, mend(direction))
        )
    if -ahead > _REMAINDER * rays.margin and ahead < _EVEN_FALL * rays.rise(direction / 2) < 0:
        return False
    first, second, third = (_place(rays, -direction, _RUNG**k * rays.margin) for k in range(3))
    return first < second and third - second <= _MOST_UNEVEN * (second - first)


def _place(rays: Rays, direction: Array, height: float) -> float:
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if rays.rise(middle * direction) > height else (middle, high)
    return high


def falls_for_ever(rays: Rays, direction: Array) -> bool:
    """Whether Φ falls at every reach, or fades to zero as a tail does."""
    last = rays.value
    if not direction.any():
        return False
    for reach in _REACHES:
        far = rays.x + reach * direction
        value = rays.fun(far)
        if value == -math.inf:
            return True
        if value == 0 <= last:
            return levels_off(Rays(rays.fun, far, 0.0, TINY), (reach + 1) * direction)
        if not value < last - min(rays.margin, abs(last)) / 2:
            return False
        last = value
    return True
