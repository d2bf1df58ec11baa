"""Among the minimisers that dependent columns allow, the one nearest to a given point."""

import numpy as np

from .._base.types import Array
from ._conditioning import MOST_EXAMINED_COLUMNS, examine, sample_is_resolved
from ._reformulation import UNCHANGED
from ._row_space import in_row_space
from ._rows import Rows

# A move along the null space may change the predictors by this share, as rounding would.
_UNCHANGED = 1e-10


def nearest_equivalent(rows: Rows, x: Array, origin: Array, threads: int) -> Array:
    """With the same predictors as x. It is x itself where no Gram matrix can be formed."""
    direction = x - origin
    if space := in_row_space(rows, direction, direction, threads):
        shortest = space.lift(_without_null_part(space.rows, space.lower(direction), threads))
    else:
        shortest = _without_null_part(rows, direction, threads)
    if shortest is direction:
        return x

    def size(vector: Array) -> float:
        each, design = vector.reshape(rows.loss.outputs, -1), rows.matrix.design
        return sum(float(rows.weights @ design.times(w, False, threads) ** 2) for w in each)

    # Beside a column of very different size, the rounding of a null direction is no longer small.
    return origin + shortest if size(shortest - direction) <= _UNCHANGED**2 * size(x) else x


def _without_null_part(rows: Rows, direction: Array, threads: int) -> Array:
    if rows.columns > MOST_EXAMINED_COLUMNS or sample_is_resolved(rows, threads):
        return direction
    found = examine(rows, UNCHANGED, np.zeros(len(rows.column_squares)), threads)
    if not (found.resolved and found.null.size):
        return direction
    axes, each = np.linalg.qr(found.null)[0], direction.reshape(rows.loss.outputs, -1)
    return np.ravel(each - each @ axes @ axes.T)
