"""Derivatives from PyTorch: in double precision, unless `fun` takes only single."""

import re
from typing import Any

from ..._base.backend import import_extra
from ..._base.box_l1 import BoxL1
from ..._base.types import Array, UserFunction
from .library import require_scalar

_DIRECTIONAL = {"hessp": 2, "deriv3": 3, "deriv4": 4}
_NOT_CONNECTED = (
    "With autodiff='torch', the result of fun must depend on x through torch operations. Remove "
    "any detach(), item() or NumPy step. vector_to_parameters and load_state_dict copy x too; use "
    "torch.func.functional_call instead."
)


class TorchLibrary:
    def __init__(self, fun: UserFunction, x0: Array, box: BoxL1 | None) -> None:
        self._torch = torch = import_extra("torch", "torch")
        self._fun, self._dtype = fun, torch.float64
        try:
            connected = self._is_connected(x0)
        except RuntimeError as error:
            if "requires grad" in str(error):  # As `x.numpy()` says.
                raise ValueError(_NOT_CONNECTED) from error
            # Layers and matrix products do not promote their float32 weights.
            if not re.search("double|float64|dtype", str(error), re.IGNORECASE):
                raise
            self._dtype = torch.float32
            connected = self._is_connected(x0)
        if not connected:
            raise ValueError(_NOT_CONNECTED)
        self.precision = float(torch.finfo(self._dtype).eps)

    def _is_connected(self, x0: Array) -> bool:
        """Whether the graph of the value leads to x."""
        with self._torch.enable_grad():
            value = self._value(x := self._tensor(x0))
        if not value.requires_grad:
            return False
        try:
            return self._torch.autograd.grad(value, x, allow_unused=True)[0] is not None
        except RuntimeError:  # It does, through an operation that has no derivative.
            return True

    def call(self, name: str, *arrays: Array) -> Any:
        x, *direction = map(self._tensor, arrays)
        with self._torch.enable_grad():
            if name == "value":
                return _to_array(self._value(x))
            if name == "hess":
                return _to_array(self._hessian(x))
            value, order = self._value(x), _DIRECTIONAL.get(name, 1)
            vector = self._gradient(value, x, again=order > 1)
            for k in range(2, order + 1):
                vector = self._gradient(vector @ direction[0].detach(), x, again=k < order)
        return (_to_array(value), _to_array(vector)) if name == "both" else _to_array(vector)

    def _tensor(self, array: Array) -> Any:
        return self._torch.tensor(array, dtype=self._dtype, device="cpu", requires_grad=True)

    def _value(self, x: Any) -> Any:
        # A clone, because a leaf of the graph may not be changed in place.
        result = self._fun(x.clone())
        if not isinstance(result, self._torch.Tensor):
            raise TypeError(
                f"With autodiff='torch', fun must return a tensor, not {type(result).__name__}."
            )
        require_scalar(tuple(result.shape))
        return result.reshape(())

    def _gradient(self, scalar: Any, x: Any, again: bool) -> Any:
        if not scalar.requires_grad:  # A polynomial runs out of derivatives.
            return self._torch.zeros_like(x)
        return self._torch.autograd.grad(scalar, x, create_graph=again, materialize_grads=True)[0]

    def _hessian(self, x: Any) -> Any:
        hessian = self._torch.autograd.functional.hessian
        try:
            return hessian(self._value, x, vectorize=True)
        except RuntimeError:  # Not every operation can be batched.
            return hessian(self._value, x)


def _to_array(tensor: Any) -> Any:
    return tensor.detach().cpu().double().numpy()
