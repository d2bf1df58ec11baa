"""Derivatives from JAX: in double precision, if `fun` is the same function in it.

JAX converts a closed-over NumPy array once, whatever the precision, and hands out that conversion
for as long as any traced program holds it. So no trace of ours outlives its compilation, and JAX's
caches are cleared if they hold a conversion of the wrong width.
"""

import contextlib
import functools
import weakref
from typing import Any

import numpy as np

from ..._base.backend import import_extra
from ..._base.scales import generic_direction, typical_sizes
from ..._base.types import EPSILON, SINGLE_EPSILON, Array, UserFunction
from . import jax_programs
from .library import require_scalar

# Single precision keeps this many digits of a long sum; a larger gap is another function.
_SAME_VALUE = 1e-4
# The start may hide a difference (a product with x = 0), so a point this far from it is tried too.
_SHIFT = 0.1


class JaxLibrary:
    def __init__(self, fun: UserFunction, x0: Array) -> None:
        self._jax = jax = import_extra("jax", "jax")
        self._enable_x64 = (
            jax if hasattr(jax, "enable_x64") else import_extra("jax.experimental", "jax")
        ).enable_x64
        self._functions = _derivatives(jax, fun)
        self._compiled: dict[str, UserFunction] = {}
        # A function that branches on x cannot be compiled, but can be differentiated.
        errors = jax.errors
        self._untraceable = (
            errors.ConcretizationTypeError,
            errors.NonConcreteBooleanIndexError,
            errors.TracerArrayConversionError,
            errors.TracerIntegerConversionError,
        )
        self._conversions: list[weakref.ref[Any]] = []
        self._narrow = 0  # How many closed-over arrays are known to be 32 bits wide themselves.
        self._double = self._users_double = bool(jax.config.jax_enable_x64)
        if not self._double:
            self._choose_precision(x0)
        self.precision = EPSILON if self._double else SINGLE_EPSILON

    def call(self, name: str, *arrays: Array) -> Any:
        jax = self._jax
        if name not in self._compiled:
            try:
                self._compiled[name] = self._compile(name, arrays)
            finally:
                self._drop_conversions()
        with self._enable_x64(self._double):  # Local to this thread and this call.
            return jax.tree_util.tree_map(np.asarray, self._compiled[name](*self._cast(arrays)))

    def _cast(self, arrays: tuple[Array, ...]) -> list[Any]:
        return list(arrays) if self._double else [a.astype(np.float32) for a in arrays]

    def _compile(self, name: str, arrays: tuple[Array, ...]) -> UserFunction:
        traced = self._trace(name, arrays)
        if traced is None:
            return functools.partial(self._call_eagerly, self._functions[name])
        with self._enable_x64(self._double):
            compiled: UserFunction = traced.lower().compile()
        return compiled

    def _call_eagerly(self, function: UserFunction, *arrays: Array) -> Any:
        inputs = [self._jax.numpy.asarray(array) for array in arrays]
        try:
            return function(*inputs)
        except RuntimeError:  # The user's own code, in a callback, may have left a conversion.
            self._jax.clear_caches()
            return function(*inputs)

    def _trace(self, name: str, arrays: tuple[Array, ...], fresh: bool = False) -> Any:
        """None if the function cannot be traced."""
        function = self._functions[name]
        try:
            with self._enable_x64(self._double):
                # A new function each time, so that JAX's record of the trace goes with it.
                traced = self._jax.jit(lambda *a: function(*a)).trace(*self._cast(arrays))
        except self._untraceable:
            return None
        if self._double and not self._users_double:
            closed_over = jax_programs.numpy_arrays(traced.jaxpr)
            narrow = sum(array.dtype in (np.float32, np.int32) for array in closed_over)
            if narrow > self._narrow and not fresh:  # The user's precision may have left them.
                del traced, closed_over
                self._jax.clear_caches()
                return self._trace(name, arrays, fresh=True)
            self._narrow = max(self._narrow, narrow)
            wide = (a for a in closed_over if a.dtype in (np.float64, np.int64))
            self._conversions += [weakref.ref(a) for a in wide if type(a) is not np.ndarray]
        return traced

    def _drop_conversions(self) -> None:
        if any(conversion() is not None for conversion in self._conversions):
            self._jax.clear_caches()
        self._conversions = []

    def _choose_precision(self, x0: Array) -> None:
        # An error in double precision, such as a loop's carry of the wrong type, rules it out. If
        # the fault is in `fun` itself, the first call in the user's precision raises it again.
        double = False
        with contextlib.suppress(Exception):
            double = self._is_same_in_double(x0)
        self._drop_conversions()
        self._set_precision(double)

    def _set_precision(self, double: bool) -> None:
        if double != self._double:
            self._double, self._compiled = double, {}

    def _is_same_in_double(self, x0: Array) -> bool:
        try:
            single = self._summary(x0)
        except Exception:  # Then `fun` was written for double precision, or for none.
            self._set_precision(True)
            return True
        self._set_precision(True)
        double = self._summary(x0)
        self._drop_conversions()
        if single is not None and double is not None:
            if single.draws != double.draws:
                return False
            if single == double and not single.has_callback:
                return True
        points = x0, x0 + _SHIFT * typical_sizes(x0, x0) * generic_direction(len(x0))
        self._set_precision(False)
        expected = np.array([self.call("value", x) for x in points])
        self._set_precision(True)
        found = np.array([self.call("value", x) for x in points])
        comparable = np.isfinite(expected)
        gaps, size = np.abs(found - expected)[comparable], np.abs(expected[comparable])
        return bool(np.all(gaps <= _SAME_VALUE * size.max(initial=0)))

    def _summary(self, x0: Array) -> jax_programs.Summary | None:
        traced = self._trace("value", (x0,))
        return None if traced is None else jax_programs.summarise(traced.jaxpr)


def _derivatives(jax: Any, fun: UserFunction) -> dict[str, UserFunction]:
    def value(x: Any) -> Any:
        result = jax.numpy.asarray(fun(x))
        require_scalar(result.shape)
        return result.reshape(())

    def along(lower: UserFunction) -> UserFunction:
        return lambda x, h: jax.jvp(lambda y: lower(y, h), (x,), (h,))[1]

    hessp = along(lambda x, h: jax.grad(value)(x))
    return {
        "value": value,
        "both": jax.value_and_grad(value),
        "hess": jax.hessian(value),
        "hessp": hessp,
        "deriv3": along(hessp),
        "deriv4": along(along(hessp)),
    }
