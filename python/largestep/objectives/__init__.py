"""Objectives that are evaluated in C++, with derivatives to order 4."""

from ._base import Objective
from ._models import LeastSquares, Logistic, LogSumExp, Multinomial, PNorm, Poisson, Tweedie

__all__ = [
    "LeastSquares",
    "LogSumExp",
    "Logistic",
    "Multinomial",
    "Objective",
    "PNorm",
    "Poisson",
    "Tweedie",
]

# Pickles then name the public path, which stays when private modules move.
for _name in __all__:
    globals()[_name].__module__ = __name__
