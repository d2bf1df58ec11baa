"""The user's functions, made safe to call: counted, checked, given copies, and remembered."""

import math
import time
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse.linalg import LinearOperator

from .._base import validate
from .._base.backend import core, require_memory, too_large
from .._base.sparse import canonical_csr
from .._base.types import Array, UserFunction, VectorMap

LARGE_HESSIAN = "Pass hessp instead, or let hess return a sparse matrix or a LinearOperator."
# Beyond this size, hashing a point costs as much as many functions do.
_LARGEST_REMEMBERED = 4000


@dataclass(frozen=True)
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
    automatic_hessian: bool = False  # `hess` and `hessp` come from JAX or PyTorch.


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


class UserFunctions:
    def __init__(self, given: Derivatives, dim: int) -> None:
        self.given = given
        self.dim = dim
        self.has_gradient = given.jac is True or callable(given.jac)
        self.nfev = self.njev = self.nhev = 0
        self.deadline = math.inf
        # Two generations of [value, gradient] by point; the older is dropped as a whole.
        self._recent: dict[bytes, list[Any]] = {}
        self._older: dict[bytes, list[Any]] = {}
        # Where `fun` was last called, and where any of the functions was.
        self._fun_at = self._any_at = np.empty(0)
        self._capacity = min(4000, 250_000 // dim)

    def _entry(self, x: Array) -> list[Any]:
        if self.dim > _LARGEST_REMEMBERED:
            return [None, None]
        key = x.tobytes()
        entry = self._recent.get(key)
        if entry is None:
            if len(self._recent) >= self._capacity:
                self._recent, self._older = {}, self._recent
            entry = self._recent[key] = self._older.get(key) or [None, None]
        return entry

    def _call_fun(self, x: Array, entry: list[Any]) -> None:
        if time.perf_counter() > self.deadline:
            raise core.OutOfTime
        self.nfev += 1
        self._fun_at = self._any_at = x
        value = self.given.fun(x.copy(), *self.given.args)
        if self.given.jac is True:
            self.njev += 1
            if not isinstance(value, tuple | list) or len(value) < 2:
                raise ValueError("With jac=True, fun must return the pair (value, gradient).")
            value, entry[1] = value[0], as_shape("jac", value[1], (self.dim,)).copy()
        entry[0] = as_scalar("fun", value)

    def _call_jac(self, x: Array, entry: list[Any]) -> None:
        if self.given.jac is True:
            return self._call_fun(x, entry)
        assert callable(self.given.jac)
        if time.perf_counter() > self.deadline:
            raise core.OutOfTime
        self.njev += 1
        self._any_at = x
        entry[1] = as_shape("jac", self.given.jac(x.copy(), *self.given.args), (self.dim,)).copy()

    def evaluate(self, x: Array, ceiling: float) -> tuple[float, Array | None]:
        """The value and, if there is a `jac` and the value is below `ceiling`, the gradient."""
        entry = self._entry(x)
        if entry[0] is None:
            self._call_fun(x, entry)
        if entry[1] is None and self.has_gradient and -math.inf < entry[0] < ceiling:
            self._call_jac(x, entry)
        return entry[0], entry[1]

    def value(self, x: Array) -> float:
        return self.evaluate(x, -math.inf)[0]

    def gradient(self, x: Array) -> Array:
        entry = self._entry(x)
        if entry[1] is None:
            self._call_jac(x, entry)
        gradient: Array = entry[1]
        return gradient

    def end_at(self, x: Array) -> None:
        """Make the last call one at x, for a `fun` that keeps state which the user reads later."""
        if not (np.array_equal(self._fun_at, x) and np.array_equal(self._any_at, x)):
            self._call_fun(x, [None, None])

    def complex_step(self, x: Array) -> Array:
        """The gradient as Im Φ(x + iδeⱼ)/δ, which has no cancellation."""
        self.nfev += self.dim
        self._fun_at = np.empty(0)
        delta = 1e-30 * np.maximum(np.abs(x), 1e-30)
        gradient = np.empty(self.dim)
        for j in range(self.dim):
            z = x.astype(complex)
            z[j] += 1j * delta[j]
            value = np.asarray(self.given.fun(z, *self.given.args))
            if value.dtype.kind != "c":
                raise ValueError(
                    "jac='cs' needs a fun that returns a complex value for a complex x. "
                    "Use jac='3-point' instead."
                )
            gradient[j] = value.item().imag / delta[j]
        return gradient

    def hessian(self, x: Array) -> Any:
        """A dense array, a canonical CSR matrix, or the product."""
        assert callable(self.given.hess)
        self.nhev += 1
        self._any_at = x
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

        def apply(h: Array) -> Array:
            self._any_at = x
            result = function(x.copy(), h.copy(), *self.given.args)
            if name != "hessp" and getattr(result, "shape", None) != (dim,):
                if scipy.sparse.issparse(result) and result.shape == (dim, dim):
                    result = canonical_csr(f"{name}(x)", result) @ h
                elif np.shape(result) == (dim, dim):
                    result = (
                        result if isinstance(result, LinearOperator) else np.asarray(result)
                    ) @ h
            return as_shape(name, result, (dim,))

        return apply

    def tensors(self, x: Array, order: int) -> list[Array]:
        """The full arrays from order 3 on."""
        assert self.given.tensors is not None
        require_memory(self.dim, "Pass deriv3 and deriv4 instead of tensors.", order)
        self._any_at = x
        arrays = self.given.tensors(x.copy(), *self.given.args)
        if not isinstance(arrays, tuple | list) or len(arrays) not in (1, 2):
            raise ValueError("tensors must return the tuple (T3,) or (T3, T4).")
        return [
            as_shape("tensors", array, (self.dim,) * k).copy() for k, array in enumerate(arrays, 3)
        ]
