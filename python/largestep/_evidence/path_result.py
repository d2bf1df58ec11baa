"""What `path` returns. All of it is plain data, so that pickles stay readable."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .views import PlainView


class _Successes(PlainView):
    """An array that is true if all its entries are, so that `if result.success` works as usual."""

    def __bool__(self) -> bool:
        return bool(np.asarray(self).all())


class PathResult(OptimizeResult):  # type: ignore[misc]
    """The outcome of `path`.

    `l1`, `fun`, `optimality`, `success`, `status`, `nit`, `nfev`, `nhev` and `nhpev` have an entry
    for each penalty, and `x` has a row. `penalised` marks the variables that l1 acts on. `message`
    says how the first solve that failed has ended, or that none failed.
    """

    @property
    def success(self) -> Any:
        return self["success"].view(_Successes)
