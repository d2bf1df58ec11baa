"""The handlers of the table. Each builds one of a library's functions from the core's few."""

from . import (
    complex_numbers,
    distributions,
    elementwise,
    frames,
    linalg,
    numerics,
    products,
    python,
    reductions,
    shapes,
    special,
)

__all__ = [
    "complex_numbers",
    "distributions",
    "elementwise",
    "frames",
    "linalg",
    "numerics",
    "products",
    "python",
    "reductions",
    "shapes",
    "special",
]
