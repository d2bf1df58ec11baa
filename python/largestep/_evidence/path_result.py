"""What `path` returns. All of it is plain data, so that pickles stay readable."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult


class _Successes(np.ndarray[Any, Any]):
    """An array that is true if all its entries are, so that `if result.success` works as usual."""

    def __bool__(self) -> bool:
        return bool(np.asarray(self).all())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


class PathResult(OptimizeResult):  # type: ignore[misc]
    """The outcome of `path`.

    `l1`, `fun`, `optimality`, `success`, `status`, `nit`, `nfev`, `nhev` and `nhpev` have an entry
    for each penalty, and `x` has a row. `penalised` marks the variables that l1 acts on. `message`
    says how the first solve that failed has ended, or that none failed.
    """

    @property
    def success(self) -> Any:
        return self["success"].view(_Successes)
