"""The derivatives of a constraint from JAX or PyTorch.

They are parts of those of one scalar function, v·c(x) of x and v together. Its gradient holds c,
and its Hessian holds the Jacobian and Σ vᵢ∇²cᵢ.
"""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ..._base.backend import import_extra
from ..._base.box_l1 import BoxL1
from ..._base.types import Array
from ..constraint_functions import RowsFunction
from ..user_functions import quiet_numpy
from . import LIBRARIES
from .trust import describe, trusted_order

_CALLER = 7  # The user's frame, above this one, four that parse, and the public function.


def complete_rows(function: RowsFunction, name: str, x0: Array, box: BoxL1 | None) -> None:
    """A function that the library cannot differentiate is left to differences."""
    xp = import_extra("jax.numpy" if name == "jax" else name, name)
    fun, args, n = function.fun, function.args, len(x0)

    def rows(x: Any) -> Any:
        found = fun(x, *args)
        parts = found if isinstance(found, list | tuple) else [found]
        return xp.concatenate([xp.ravel(part) for part in parts])

    try:
        with quiet_numpy():
            first = rows(xp.asarray(x0.copy()))
            if "bool" in str(first.dtype):
                return
            ones, free = np.ones(len(first)), np.full(len(first), np.inf)
            z0 = np.r_[x0, ones]
            box = box and BoxL1(np.r_[box.lower, -free], np.r_[box.upper, free], np.zeros_like(z0))
            library = LIBRARIES[name](lambda z: (z[n:] * rows(z[:n])).sum(), z0, box)
            trusted, why = trusted_order(library, z0, 2, box)
    except Exception as error:  # It may be plain NumPy. Any other fault shows at its first call.
        trusted, why = 0, describe(error)
    if trusted:
        function.fun, function.args = lambda x: library.call("both", np.r_[x, ones])[1][n:], ()
    if trusted < 2:
        message = f"autodiff={name!r} gives no Jacobian of {function.name}: {why}"
        warnings.warn(f"{message} Finite differences are used.", OptimizeWarning, _CALLER)
        return
    function.jac = lambda x: library.call("hess", np.r_[x, ones])[n:, :n]
    function.hess = function.hess or (lambda x, v: library.call("hess", np.r_[x, v])[:n, :n])
    function.is_automatic = True
