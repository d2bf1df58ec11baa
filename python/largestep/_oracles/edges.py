"""A bound is often the edge of the function's domain too, where `math.log` raises."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from .._base.box_l1 import BoxL1
from .._base.types import Array

# What `math` says of an argument outside the domain, before Python 3.14 and since.
_DOMAIN_WORDS = ("math domain error", "expected a ")
# A curvature that is infinite on a bound is taken this far inside, as a difference would take it.
_CURVATURE_SHARE = 1e-8


def is_domain_error(error: BaseException) -> bool:
    """On a bound, such an error stands for a value that is not finite. Others are the user's."""
    return isinstance(error, ArithmeticError | np.linalg.LinAlgError) or (
        isinstance(error, ValueError) and str(error).startswith(_DOMAIN_WORDS)
    )


def _is_finite(found: Any) -> bool:
    if isinstance(found, list):
        return all(map(_is_finite, found))
    return callable(found) or bool(
        np.isfinite(found.data if scipy.sparse.issparse(found) else found).all()
    )


def at_or_inside(box: BoxL1 | None, function: Callable[[Array], Any], x: Array) -> Any:
    """A higher derivative at x or, if it has none on that bound, just inside."""
    if box is None:
        return function(x)
    try:
        found = function(x)
    except (ArithmeticError, ValueError) as error:
        inside = box.off_edge(x, _CURVATURE_SHARE)
        if not is_domain_error(error) or np.array_equal(inside, x):
            raise
        return function(inside)
    return found if _is_finite(found) else function(box.off_edge(x, _CURVATURE_SHARE))
