"""Up to which order a library's derivatives are those of `fun`.

An operation without a derivative may raise, but a cut in the graph only leaves a term out. So each
order is compared with differences of the one below, along one direction.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.box_l1 import BoxL1
from ..._base.scales import generic_direction, typical_sizes
from ..._base.types import Array
from .library import Library

# A start is often special (zeros, ties) in a way that hides a missing term, so the comparison is
# made at the first of these relative distances from it that is inside the domain.
_SHIFTS = (0.1, 1e-3, 0.0)
_ROOM = 2 * _SHIFTS[0]  # For that and the longest step.
# From the fourth root of the precision, these steps go down past the best one for any likely scale.
# With a whole ratio, the roundings of a large number inside Φ would often line up.
_STEP_RATIO, _STEPS = np.pi, 7
_AGREEMENT = 1e-6  # Relative; a central difference in double precision gets well below it.
_ROUNDING_ULPS = 8  # Of each of the two values in a difference.
# A gap is real if three differences in a row agree this many times better with each other.
_CLEAR = 10
# Up to this size the solver is going to form Hessians, so testing one compiles nothing extra.
_LARGEST_TESTED_MATRIX = 100
_CUT = (
    "its gradient disagrees with its values, so part of it is cut off from x (by detach, item, "
    "stop_gradient or a NumPy step) or has a wrong custom rule."
)


def trusted_order(library: Library, x0: Array, wanted: int, box: BoxL1 | None) -> tuple[int, str]:
    """The highest order up to `wanted` that can be used, and what is wrong with the next."""
    if not wanted:
        return 0, ""
    try:
        library.call("both", x0)
    except Exception as error:
        library.call("value", x0)  # If this raises too, the fault is in `fun` itself.
        return 0, describe(error)

    sizes = np.where(x0 != 0, np.abs(x0), typical_sizes(x0, x0))
    if box:  # The comparison is made well inside, so that no shift or step reaches a bound.
        sizes = np.minimum(sizes, (box.upper - box.lower) / 2)
        x0 = np.minimum(np.maximum(x0, box.lower + _ROOM * sizes), box.upper - _ROOM * sizes)
    h = sizes * generic_direction(len(x0))

    def along(order: int, x: Array) -> Any:
        """Derivative `order` of Φ, applied to h all but once."""
        if order < 2:
            return library.call("both", x)[order]
        if order == 2 and len(x) <= _LARGEST_TESTED_MATRIX:
            return library.call("hess", x) @ h
        return library.call(("hessp", "deriv3", "deriv4")[order - 2], x, h)

    def probe(order: int, x: Array) -> Array:
        """NaN where `fun` refuses x: the solver need never go there."""
        try:
            return np.atleast_1d(along(order, x)).astype(float)
        except Exception:
            return np.full(1, np.nan)

    nearby = (x0 + shift * sizes * generic_direction(len(x0), seed=1) for shift in _SHIFTS)
    centre = next((x for x in nearby if np.isfinite(probe(0, x)).all()), x0)
    for order in range(1, wanted + 1):
        try:
            claimed = along(order, centre)
        except Exception as error:  # Each library has many types for "not implemented".
            return order - 1, describe(error)

        def lower(t: float, order: int = order - 1) -> Array:
            return probe(order, centre + t * h)

        if _contradicts(lower, claimed @ h if order == 1 else claimed, library.precision):
            return order - 1, _CUT
    return wanted, ""


def describe(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {first_line}."


def _contradicts(function: Callable[[float], Array], claimed: Any, precision: float) -> bool:
    """Whether differences at 0 agree with each other, and not with the claimed derivative."""
    norm = np.linalg.norm
    quotients: list[Array] = []
    real_gap = 0.0
    for step in precision**0.25 / _STEP_RATIO ** np.arange(_STEPS):
        above, below = function(step), function(-step)
        quotients.append((above - below) / (2 * step))
        gap = float(norm(quotients[-1] - claimed))
        rounding = _ROUNDING_ULPS * precision * norm(above) / step
        if real_gap:
            if _CLEAR * (gap + rounding) < real_gap:  # The longer steps crossed a kink.
                return False
        elif gap <= _AGREEMENT * norm(claimed) + rounding:
            return False
        elif len(quotients) >= 3 and not np.array_equal(above, below):
            spread = np.max([norm(a - b) for a, b in itertools.pairwise(quotients[-3:])])
            real_gap = gap if _CLEAR * spread < gap else 0.0
    return real_gap > 0
