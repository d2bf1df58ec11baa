"""The base of the arrays that a result's attributes show with more methods."""

from typing import Any

import numpy as np


class PlainView(np.ndarray[Any, Any]):
    """It prints and pickles as a plain array, and what is computed from it is one."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)
