"""Checks of single arguments. Each error names the argument and the remedy."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .backend import core
from .frames import frame_as_array
from .types import Array

# The abstract classes come last, since they are slow to test.
_REAL = (int, float, numbers.Real)
_WHOLE = (int, np.bool_, numbers.Integral)


def number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, closed: bool = False
) -> float:
    """A finite real number above `low` (or at it, if `closed`) and below `high`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    result = float(value)
    if not (low < result < high or (closed and result == low)):
        below = f" and below {high:g}" if high < math.inf else ""
        bound = "at least" if closed else "above"
        raise ValueError(f"{name} must be a finite number {bound} {low:g}{below}, not {value!r}.")
    return result


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """A whole number from `low` to `high`. SciPy takes maxiter=1e4, so whole floats pass."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, _REAL):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    result = float(value)
    if not (result.is_integer() and low <= result <= high):
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise ValueError(f"{name} must be an integer {span}, not {value!r}.")
    return int(result)


def limit(name: str, value: Any) -> float:
    """On a count, which goes on while it is below a fraction, as in SciPy. None is no limit."""
    if value is None or (isinstance(value, _REAL) and value == math.inf):
        return math.inf
    return math.ceil(number(name, value, closed=True))


def flag(name: str, value: Any) -> bool:
    if not (isinstance(value, _WHOLE) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    for option in choices:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def function(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be callable, not {value!r}.")


def place(name: str, index: Sequence[Any]) -> str:
    return f"{name}[{', '.join(str(int(i)) for i in index)}]"


def real_array(name: str, value: Any, *, keep_single: bool = False) -> NDArray[Any]:
    """An array of float64 (or float32, if allowed), copied only to convert it."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if (table := frame_as_array(value, keep_single)) is not None:
        return table
    if np.ma.is_masked(value):
        where = place(name, np.argwhere(value.mask)[0])
        raise ValueError(f"{where} is masked. Remove or fill the missing values.")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype == np.float64 or (keep_single and array.dtype == np.float32):
        return array
    if array.dtype.kind == "c":
        bad = np.argwhere(np.atleast_1d(array).imag != 0)
        where = f"{place(name, bad[0])} is" if len(bad) else f"{name} is"
        raise ValueError(f"{where} complex. Pass real numbers.")
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    for index, entry in np.ndenumerate(array):
        if not isinstance(entry, numbers.Real | np.bool_) and not hasattr(
            entry, "as_integer_ratio"
        ):
            where = place(name, index) if index else name
            raise TypeError(f"{where} is {entry!r}. Pass real numbers only.")
    return array.astype(np.float64)


def require_all(name: str, array: NDArray[Any], good: NDArray[np.bool_], remedy: str) -> None:
    if not good.all():
        index = np.unravel_index(np.argmin(good), good.shape)
        raise ValueError(f"{place(name, index)} is {array[index]}. {remedy}")


def vector(name: str, value: Any, size: int | None = None) -> Array:
    """A finite, contiguous vector of doubles; a scalar counts as a vector of one."""
    array = real_array(name, value)
    if array.ndim == 0:
        array = array[None]
    if array.ndim != 1:
        raise ValueError(
            f"{name} must have one dimension, but has shape {array.shape}. Flatten it with ravel()."
        )
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have length {size}, but has length {array.size}.")
    if array.size == 0:
        raise ValueError(f"{name} is empty. Pass at least one number.")
    if not (array.flags.c_contiguous and array.flags.aligned):
        array = array.copy()
    if not core.all_finite(array):
        require_all(name, array, np.isfinite(array), f"Every entry of {name} must be finite.")
    return array
