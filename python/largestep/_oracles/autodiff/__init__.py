"""Derivatives of order 1 to 4 from JAX or PyTorch, as far as the library gets them right."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeWarning

from ..._base import validate
from ..._base.box_l1 import BoxL1
from ..._base.types import Array, UserFunction
from ..user_functions import Derivatives, quiet_numpy
from .jax_library import JaxLibrary
from .library import Library
from .torch_library import TorchLibrary
from .trust import trusted_order

LIBRARIES: dict[str, Callable[[UserFunction, Array, BoxL1 | None], Library]] = {
    "jax": JaxLibrary,
    "torch": TorchLibrary,
}
_CALLER = 4  # The user's frame, above this one, `parse_problem` and the public function.


def complete(
    given: Derivatives, name: str, x0: Array, order: Any, box: BoxL1 | None
) -> Derivatives:
    """Fill in the missing derivatives up to `order`. What stays missing comes from differences."""
    if given.jac is True:
        raise ValueError("With autodiff, fun must return the value alone. Leave jac out.")
    order = validate.integer("order", order, 1, 4)
    missing = {
        1: not callable(given.jac),
        2: given.hessp is None and not callable(given.hess),
        3: given.deriv3 is None and given.tensors is None and order >= 3,
        4: given.deriv4 is None and given.tensors is None and order >= 4,
    }
    with quiet_numpy():
        library = LIBRARIES[name](lambda x: given.fun(x, *given.args), x0, box)
        trusted, why = trusted_order(
            library, x0, max((k for k in missing if missing[k]), default=0), box
        )
    if missing[1] and not trusted:
        message = f"autodiff={name!r} gives no gradient of fun: {why} Finite differences are used."
        warnings.warn(message, OptimizeWarning, _CALLER)

    def ignoring_args(name: str, arrays: int) -> UserFunction:
        return lambda *inputs: library.call(name, *inputs[:arrays])

    by_order: dict[int, dict[str, Any]] = {
        1: {"fun": ignoring_args("both", 1), "jac": True, "library": name},
        2: {
            "hess": ignoring_args("hess", 1),
            "hessp": ignoring_args("hessp", 2),
            "automatic_hessian": True,
        },
        3: {"deriv3": ignoring_args("deriv3", 2)},
        4: {"deriv4": ignoring_args("deriv4", 2)},
    }
    filled: dict[str, Any] = {"fun": ignoring_args("value", 1)}
    for k in range(1, trusted + 1):
        if missing[k]:
            filled |= by_order[k]
    return dataclasses.replace(given, **filled)
