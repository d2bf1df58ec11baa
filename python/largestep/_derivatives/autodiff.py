"""Derivatives of order 1 to 4 from JAX or PyTorch, in double precision."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import validate
from .._base.backend import import_extra
from .._base.types import Array, UserFunction
from .user_functions import Derivatives

Library = dict[str, UserFunction]


def _jax(fun: UserFunction) -> Library:
    jax = import_extra("jax", "jax")
    double = (
        jax if hasattr(jax, "enable_x64") else import_extra("jax.experimental", "jax")
    ).enable_x64

    def value(x: Any) -> Any:
        result = jax.numpy.asarray(fun(x))
        _require_scalar(result.size, result.shape)
        return result.reshape(())

    def along(lower: UserFunction) -> UserFunction:
        return lambda x, h: jax.jvp(lambda y: lower(y, h), (x,), (h,))[1]

    def compiled(function: UserFunction) -> UserFunction:
        chosen = [jax.jit(function)]

        def call(*arrays: Array) -> Any:
            # The setting is local to this thread and this call.
            with double(True):
                try:
                    result = chosen[0](*arrays)
                except (
                    jax.errors.ConcretizationTypeError,
                    jax.errors.NonConcreteBooleanIndexError,
                ):
                    # A function that branches on x cannot be compiled, but can be differentiated.
                    chosen[0] = lambda *inputs: function(*map(jax.numpy.asarray, inputs))
                    result = chosen[0](*arrays)
                return jax.tree_util.tree_map(np.asarray, result)

        return call

    hessp = along(lambda x, h: jax.grad(value)(x))
    functions = {
        "value": value,
        "both": jax.value_and_grad(value),
        "hess": jax.hessian(value),
        "hessp": hessp,
        "deriv3": along(hessp),
        "deriv4": along(along(hessp)),
    }
    return {name: compiled(function) for name, function in functions.items()}


def _torch(fun: UserFunction) -> Library:
    torch = import_extra("torch", "torch")

    def value(x: Any) -> Any:
        # A clone, because a leaf of the graph may not be changed in place.
        result = fun(x.clone())
        if not isinstance(result, torch.Tensor):
            raise TypeError(
                f"With autodiff='torch', fun must return a tensor, not {type(result).__name__}."
            )
        _require_scalar(result.numel(), tuple(result.shape))
        return result.reshape(())

    def gradient(scalar: Any, x: Any, again: bool) -> Any:
        if not scalar.requires_grad:  # A polynomial runs out of derivatives.
            return torch.zeros_like(x)
        return torch.autograd.grad(scalar, x, create_graph=again, materialize_grads=True)[0]

    def both(x: Any) -> Any:
        result = value(x)
        if not result.requires_grad:
            raise ValueError(
                "With autodiff='torch', the result of fun must depend on x through torch "
                "operations. Remove any detach(), item() or NumPy step."
            )
        return result, gradient(result, x, False)

    def directional(order: int) -> UserFunction:
        def derivative(x: Any, h: Any) -> Any:
            vector = gradient(value(x), x, True)
            for k in range(2, order + 1):
                vector = gradient(vector @ h.detach(), x, k < order)
            return vector

        return derivative

    def hessian(x: Any) -> Any:
        try:
            return torch.autograd.functional.hessian(value, x, vectorize=True)
        except RuntimeError:  # Not every operation can be batched.
            return torch.autograd.functional.hessian(value, x)

    def on_arrays(function: UserFunction) -> UserFunction:
        def call(*arrays: Array) -> Any:
            with torch.enable_grad():
                result = function(*(torch.from_numpy(a).requires_grad_() for a in arrays))
            if isinstance(result, tuple):
                return tuple(part.detach().cpu().numpy() for part in result)
            return result.detach().cpu().numpy()

        return call

    functions = {"value": value, "both": both, "hess": hessian, "hessp": directional(2)}
    functions |= {"deriv3": directional(3), "deriv4": directional(4)}
    return {name: on_arrays(function) for name, function in functions.items()}


def _require_scalar(size: int, shape: tuple[int, ...]) -> None:
    if size != 1:
        raise ValueError(f"fun must return a scalar, but returned shape {shape}.")


def complete(given: Derivatives, autodiff: Any) -> Derivatives:
    """Fill in the derivatives that are missing."""
    if autodiff is None:
        return given
    builders: dict[str, Callable[[UserFunction], Library]] = {"jax": _jax, "torch": _torch}
    build = builders[validate.choice("autodiff", autodiff, tuple(builders))]
    if given.jac is True:
        raise ValueError("With autodiff, fun must return the value alone. Leave jac out.")
    library = build(lambda x: given.fun(x, *given.args))

    def ignoring_args(name: str, arrays: int) -> UserFunction:
        return lambda *inputs: library[name](*inputs[:arrays])

    filled: dict[str, Any] = {"fun": ignoring_args("value", 1)}
    if not callable(given.jac):
        filled = {"fun": ignoring_args("both", 1), "jac": True}
    automatic = given.hessp is None and not callable(given.hess)
    if automatic:
        filled |= {"hess": ignoring_args("hess", 1), "hessp": ignoring_args("hessp", 2)}
    for name in ("deriv3", "deriv4"):
        if getattr(given, name) is None and given.tensors is None:
            filled[name] = ignoring_args(name, 2)
    return dataclasses.replace(given, automatic_hessian=automatic, **filled)
