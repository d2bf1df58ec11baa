"""Random numbers whose location or scale depends on x. Each takes the same bits as NumPy's."""

from typing import Any

import numpy as np

from ..table import Handler
from .elementwise import as_array


def _shifted(draw: Handler, loc: Any, scale: Any, size: Any) -> Any:
    loc, scale = as_array(loc), as_array(scale)
    shape = np.broadcast_shapes(np.shape(loc), np.shape(scale)) if size is None else size
    return loc + scale * draw(shape)


def _normal(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _shifted(rng.standard_normal, loc, scale, size)


def _lognormal(rng: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
    return np.exp(_normal(rng, mean, sigma, size))


def _exponential(rng: Any, scale: Any = 1.0, size: Any = None) -> Any:
    return _shifted(rng.standard_exponential, 0.0, scale, size)


def _uniform(rng: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    return _shifted(rng.random, low, as_array(high) - as_array(low), size)


# By the name of a generator's method.
DRAWS: dict[str, Handler] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "exponential": _exponential,
    "uniform": _uniform,
}
