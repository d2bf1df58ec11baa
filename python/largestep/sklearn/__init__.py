"""scikit-learn estimators over the native objectives. They need the `sklearn` extra."""

from .._base.backend import import_extra

import_extra("sklearn", "sklearn")

from ._logistic import LogisticRegression  # noqa: E402
from ._logistic_cv import LogisticRegressionCV  # noqa: E402
from ._regressors import GammaRegressor, PoissonRegressor, TweedieRegressor  # noqa: E402

__all__ = [
    "GammaRegressor",
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonRegressor",
    "TweedieRegressor",
]

# Pickles then name the public path, which stays when private modules move.
for _name in __all__:
    globals()[_name].__module__ = __name__
