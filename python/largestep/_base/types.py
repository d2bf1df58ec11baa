"""Type aliases, and the constants that several layers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
VectorMap = Callable[[Array], Array]
UserFunction = Callable[..., Any]

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-300  # Stands for zero in a divisor.
SINGLE_EPSILON = float(np.finfo(np.float32).eps)
METHODS = ("auto", "adaptive", "I", "II")
