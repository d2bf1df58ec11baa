"""Derivatives from JAX: in double precision, if `fun` is the same function in it.

Every solve traces `fun` anew, and so sees what it closes over now. Only compilations are kept.

JAX converts a closed-over NumPy array once, whatever the precision, and hands out that conversion
for as long as any traced program holds it. So no trace of ours outlives its compilation, and JAX's
caches are cleared if they hold a conversion of the wrong width, or the body of a loop of `fun`'s.
"""

import contextlib
import functools
import gc
import threading
import weakref
from typing import Any

import numpy as np

from ..._base.backend import import_extra
from ..._base.box_l1 import BoxL1
from ..._base.scales import generic_direction, typical_sizes
from ..._base.types import EPSILON, SINGLE_EPSILON, Array, UserFunction
from . import jax_programs
from .jax_executables import executables
from .library import require_scalar

# Single precision keeps this many digits of a long sum; a larger gap is another function.
_SAME_VALUE = 1e-4
# The start may hide a difference (a product with x = 0), so a point this far from it is tried too.
_SHIFT = 0.1
# Conversions are shared by all threads, so traces in two precisions must not overlap.
_TRACING = threading.RLock()


class JaxLibrary:
    def __init__(self, fun: UserFunction, x0: Array, box: BoxL1 | None) -> None:
        self._box = box
        self._jax = jax = import_extra("jax", "jax")
        self._enable_x64 = (
            jax if hasattr(jax, "enable_x64") else import_extra("jax.experimental", "jax")
        ).enable_x64
        self._functions = _oracles(jax, fun)
        self._compiled: dict[str, UserFunction] = {}
        self._conversions: list[weakref.ref[Any]] = []
        self._narrow = 0  # How many closed-over arrays are known to be 32 bits wide themselves.
        self._eager = self._rehearse = False
        self._double = self._users_double = bool(jax.config.jax_enable_x64)
        if self._double:
            with contextlib.suppress(Exception):  # The first call raises it again.
                self._from_first_trace(x0, lambda program: None)
        else:
            self._choose_precision(x0)
        self.precision = EPSILON if self._double else SINGLE_EPSILON

    def call(self, name: str, *arrays: Array) -> Any:
        if name not in self._compiled:
            compiled = self._compile(name, arrays)
            self._compiled |= compiled or {name: functools.partial(self._call_eagerly, name)}
        with self._enable_x64(self._double):  # Local to this thread and this call.
            results = self._compiled[name](*self._cast(arrays))
            leaves = tuple(map(np.asarray, self._jax.tree_util.tree_leaves(results)))
        return leaves if name == "both" else leaves[0]

    def _compile(self, name: str, arrays: tuple[Array, ...]) -> Any:
        """Executables by name, kept ones if possible; None if the function cannot be traced."""
        source, inputs = ("hessp", arrays * 2) if name == "hess" else (name, arrays)
        kept = self._from_trace(
            source, inputs, lambda t: executables(self._jax, name, t.jaxpr, self._cast(inputs))
        )
        if kept is None or name in kept:
            return kept
        return self._from_trace(name, arrays, lambda traced: {name: traced.lower().compile()})

    def _cast(self, arrays: tuple[Array, ...]) -> list[Any]:
        return list(arrays) if self._double else [a.astype(np.float32) for a in arrays]

    def _call_eagerly(self, name: str, *arrays: Array) -> Any:
        inputs = [self._jax.numpy.asarray(array) for array in arrays]
        try:
            return self._functions[name](*inputs)
        except RuntimeError:  # The user's callback may have left a conversion.
            self._clear_caches()
            return self._functions[name](*inputs)

    def _from_first_trace(self, x0: Array, read: UserFunction) -> Any:
        """What `read` finds in the program of the value, once JAX has no old body of `fun`'s."""

        def make(traced: Any) -> Any:
            bodies = jax_programs.control_bodies(traced.jaxpr)
            return read(traced.jaxpr), [weakref.ref(body) for body in bodies]

        found, bodies = self._from_trace("value", (x0,), make) or (None, [])
        # A body that outlives our trace is remembered, with what it closed over at the time.
        if self._clear_if_held(bodies):
            found, _ = self._from_trace("value", (x0,), make) or (None, [])
        return found

    def _from_trace(self, name: str, arrays: tuple[Array, ...], make: UserFunction) -> Any:
        """What `make` makes of the function's trace; None if the function cannot be traced."""
        if self._eager:
            return None
        foreign, made, failure = self._double != self._users_double, None, None
        with _TRACING:
            try:
                with self._enable_x64(self._double):
                    made = make(self._trace(name, arrays, foreign))
            except Exception as error:
                if not self._needs_concrete_x(error, name, arrays[0]):
                    if not foreign:
                        raise
                    failure = f"in double precision, {error}"  # The error itself holds the trace.
            if foreign and made is None:
                self._clear_caches()
            else:
                self._clear_if_held(self._conversions)
        self._conversions = []
        if failure:
            raise NotImplementedError(failure)
        return made

    def _needs_concrete_x(self, error: Exception, name: str, x: Array) -> bool:
        """A function that branches on x cannot be compiled, but can be differentiated.

        JAX has its own errors for some ways to do that. The others, such as a slice, a shape or a
        key that comes from x, raise common ones, and show only in that a plain call succeeds.
        """
        errors = self._jax.errors
        if isinstance(error, errors.JAXTypeError | errors.JAXIndexError):
            return not isinstance(error, errors.UnexpectedTracerError)
        if name != "value":
            return False
        try:
            with self._enable_x64(self._double):
                self._call_eagerly(name, *self._cast((x,)))
        except Exception:
            return False
        self._eager = True
        return True

    def _trace(self, name: str, arrays: tuple[Array, ...], foreign: bool) -> Any:
        def trace() -> Any:
            errors: list[Exception] = []

            # A new function each time, so that JAX's record of the trace goes with it. JAX never
            # frees a trace that an error has left, so the error waits until the trace is closed.
            def function(*inputs: Any) -> Any:
                try:
                    return self._functions[name](*inputs)
                except Exception as error:
                    errors.append(error)
                    return None

            traced = self._jax.jit(function).trace(*self._cast(arrays))
            if errors:
                del traced
                raise errors.pop()
            return traced

        def conversions(traced: Any, *kinds: type) -> list[weakref.ref[Any]]:
            arrays = jax_programs.numpy_arrays(traced.jaxpr)
            return [
                weakref.ref(a) for a in arrays if a.dtype in kinds and type(a) is not np.ndarray
            ]

        if not foreign:
            return trace()
        if self._rehearse:
            # An error in a nested trace leaks it all the same. While a single-precision trace
            # is held, all that can leak is the conversions that the user's own calls need.
            with self._enable_x64(False):
                held = self._jax.jit(lambda x: self._functions["value"](x)).trace(arrays[0])
            trace()
            narrow = conversions(held, np.float32, np.int32)
            del held
            self._clear_if_held(narrow)
        traced = trace()
        # A narrow array that outlives our trace may be a conversion that another trace left.
        narrow = conversions(traced, np.float32, np.int32)
        if len(narrow) > self._narrow:
            del traced
            self._clear_if_held(narrow)
            traced = trace()
            self._narrow = len(conversions(traced, np.float32, np.int32))
        self._conversions = conversions(traced, np.float64, np.int64)
        return traced

    def _clear_if_held(self, parts: list[weakref.ref[Any]]) -> bool:
        """Whether the parts of a trace outlived it. They are freed then."""
        if not any(part() is not None for part in parts):
            return False
        with _TRACING:
            self._jax.clear_caches()
            if any(part() is not None for part in parts):  # Collecting is slower than tracing.
                gc.collect()
        return True

    def _clear_caches(self) -> None:
        with _TRACING:
            self._jax.clear_caches()
            gc.collect()

    def _set_precision(self, double: bool) -> None:
        if double != self._double:
            self._double, self._compiled = double, {}

    def _choose_precision(self, x0: Array) -> None:
        # An error in double precision, such as a loop's carry of the wrong type, rules it out. If
        # the fault is in `fun` itself, the first call in the user's precision raises it again.
        try:
            same = self._is_same_in_double(x0)
        except Exception:
            same = False
        # A custom rule may hold in one precision only. Without any, differences do best in double.
        self._set_precision(
            same and (self._has_gradient(x0, True) or not self._has_gradient(x0, False))
        )

    def _has_gradient(self, x0: Array, double: bool) -> bool:
        self._set_precision(double)
        try:
            self.call("both", x0)
        except Exception:
            return False
        return True

    def _is_same_in_double(self, x0: Array) -> bool:
        def values(double: bool) -> Array:
            self._set_precision(double)
            shift = _SHIFT * typical_sizes(x0, x0) * generic_direction(len(x0))
            other = self._box.nearby(x0, shift) if self._box else x0 + shift
            return np.array([self.call("value", x) for x in (x0, other)])

        try:
            single = self._from_first_trace(x0, jax_programs.summarise)
        except Exception:  # Then `fun` was written for double precision, unless this raises too.
            self._set_precision(True)
            self._from_first_trace(x0, lambda program: None)
            return True
        self._eager = single is None
        if not self._eager:
            self._rehearse = single.closes_over_arrays and single.may_fail
            self._set_precision(True)
            double = self._from_trace("value", (x0,), lambda t: jax_programs.summarise(t.jaxpr))
            if single.draws != double.draws:
                return False
            if single == double and not single.has_callback:
                return True
        expected, found = values(False), values(True)
        comparable = np.isfinite(expected)
        gaps, sizes = np.abs(found - expected)[comparable], np.abs(expected[comparable])
        return bool(np.all(gaps <= _SAME_VALUE * sizes.max(initial=0)))


def _oracles(jax: Any, fun: UserFunction) -> dict[str, UserFunction]:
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
