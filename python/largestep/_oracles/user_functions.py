"""The user's functions, made safe to call: counted, checked, given copies, and remembered."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._base import validate
from .._base.backend import core
from .._base.box_l1 import BoxL1
from .._base.machine import require_memory, too_large
from .._base.sparse import canonical_csr
from .._base.types import Array, UserFunction, VectorMap
from .complex_step import complex_step_slopes
from .edges import at_or_inside, is_domain_error

DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")
LARGE_HESSIAN = "Pass hessp instead, or let hess return a sparse matrix or a LinearOperator."


@dataclass(slots=True)
class Derivatives:
    """`fun` and its derivatives, in the forms that `solve` accepts."""

    fun: UserFunction
    args: tuple[Any, ...] = ()
    jac: UserFunction | Literal[True] | str | None = None
    hess: UserFunction | HessianUpdateStrategy | str | None = None
    hessp: UserFunction | None = None
    deriv3: UserFunction | None = None
    deriv4: UserFunction | None = None
    tensors: UserFunction | None = None
    shortest_step: Array | None = None  # Of a difference of values.
    automatic_hessian: bool = False  # `hess` and `hessp` come from JAX or PyTorch.
    library: str | None = None  # That gives the gradient, or "native" for one of our objectives.

    @property
    def has_gradient(self) -> bool:
        return self.jac is True or callable(self.jac)

    @property
    def origin(self) -> str:
        """Where the gradient comes from."""
        return self.library or ("supplied" if self.has_gradient else "differences")


def quiet_numpy() -> np.errstate:
    """A trial point may overflow or leave the domain, which is nothing to warn about."""
    modes: dict[str, Any] = {kind: "ignore" for kind, mode in np.geterr().items() if mode == "warn"}
    return np.errstate(**modes)


def as_scalar(name: str, value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, tuple) and len(value) == 2:
        raise ValueError(
            f"{name} must return a scalar, but returned a pair. If that is the value and the "
            "gradient, pass jac=True."
        )
    array = validate.real_array(f"{name}(x)", value)
    if array.size != 1:
        raise ValueError(f"{name} must return a scalar, but returned shape {array.shape}.")
    return float(array.item())


def as_shape(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A result as an array of this shape; axes of length one are forgiven."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.shape == shape:
        return value
    array = validate.real_array(f"{name}(x)", value)
    if np.squeeze(array).shape != tuple(n for n in shape if n != 1):
        raise ValueError(f"{name} must return shape {shape}, but returned shape {array.shape}.")
    return array.reshape(shape)


def as_pair(returned: Any) -> tuple[Any, ...]:
    if not isinstance(returned, tuple | list) or len(returned) < 2:
        raise ValueError("With jac=True, fun must return the pair (value, gradient).")
    return tuple(returned)


class UserFunctions:
    """`calls` runs `fun` and `jac`, which the core then reaches without passing through Python.

    No call leaves the `box`. Beyond it, a gradient is extrapolated by a polynomial of `degree`.
    """

    def __init__(
        self, given: Derivatives, dim: int, box: BoxL1 | None = None, degree: int = 1
    ) -> None:
        self.given, self._box = given, box
        self.dim = dim
        self.has_gradient = given.has_gradient
        self.nhev = 0
        self.calls = core.UserCalls(
            given.fun,
            given.jac if self.has_gradient else None,
            given.args,
            dim,
            lambda value: as_scalar("fun", value),
            lambda value: as_shape("jac", value, (dim,)),
            as_pair,
        )
        if box:
            self.calls.keep_inside(box.compiled, is_domain_error, degree)
        self.value, self.gradient = self.calls.value, self.calls.gradient

    def complex_step(self, x: Array) -> Array:
        gradient: Array = at_or_inside(self._box, self._complex_step, x)
        return gradient

    def _complex_step(self, x: Array) -> Array:
        self.calls.nfev += self.dim
        self.calls.note_call(np.empty(0))
        fun, args = self.given.fun, self.given.args
        slopes = complex_step_slopes("fun", lambda z: fun(z, *args), x)
        return np.array([slope.item() for slope in slopes])

    def hessian(self, x: Array) -> Any:
        """A dense array, a canonical CSR matrix, or the product."""
        return at_or_inside(self._box, self._hessian, x)

    def _hessian(self, x: Array) -> Any:
        assert callable(self.given.hess)
        self.nhev += 1
        self.calls.note_call(x)
        shape = (self.dim, self.dim)
        try:
            form = self.given.hess(x.copy(), *self.given.args)
        except MemoryError as error:
            raise too_large(self.dim, 2, LARGE_HESSIAN) from error
        if not (scipy.sparse.issparse(form) or isinstance(form, LinearOperator)):
            if np.ndim(form) == 2:
                require_memory(self.dim, LARGE_HESSIAN)
            return as_shape("hess", form, shape)
        if form.shape != shape:
            raise ValueError(f"hess must return shape {shape}, but returned shape {form.shape}.")
        if isinstance(form, LinearOperator):
            return lambda h: as_shape("hess", form.matvec(h), (self.dim,))
        return canonical_csr("hess(x)", form)

    def directional(self, name: str, x: Array) -> VectorMap:
        """`hessp`, `deriv3` or `deriv4` at x, in the vector form."""
        function, dim = getattr(self.given, name), self.dim

        def apply(x: Array, h: Array) -> Array:
            self.calls.note_call(x)
            result = function(x.copy(), h.copy(), *self.given.args)
            if name != "hessp" and getattr(result, "shape", None) != (dim,):
                if scipy.sparse.issparse(result) and result.shape == (dim, dim):
                    result = canonical_csr(f"{name}(x)", result) @ h
                elif np.shape(result) == (dim, dim):
                    result = (
                        result if isinstance(result, LinearOperator) else np.asarray(result)
                    ) @ h
            return as_shape(name, result, (dim,))

        return lambda h: at_or_inside(self._box, lambda y: apply(y, h), x)

    def tensors(self, x: Array, order: int) -> list[Array]:
        """The full arrays from order 3 on."""
        arrays: list[Array] = at_or_inside(self._box, lambda y: self._tensors(y, order), x)
        return arrays

    def _tensors(self, x: Array, order: int) -> list[Array]:
        assert self.given.tensors is not None
        require_memory(self.dim, "Pass deriv3 and deriv4 instead of tensors.", order)
        self.calls.note_call(x)
        arrays = self.given.tensors(x.copy(), *self.given.args)
        if not isinstance(arrays, tuple | list) or len(arrays) not in (1, 2):
            raise ValueError("tensors must return the tuple (T3,) or (T3, T4).")
        return [
            as_shape("tensors", array, (self.dim,) * k).copy() for k, array in enumerate(arrays, 3)
        ]
