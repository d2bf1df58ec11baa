"""Keys that are equal only for templates that compute the same, and hold nothing of the user's."""

import dataclasses
import enum
import sys
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .jax_templates import Body, Template, separate

# JAX's own descriptions of types and places, which it compares by value. Not all are exported.
_DESCRIPTIONS = frozenset(
    {"AbstractMesh", "Device", "ExtendedDType", "MemorySpace", "Mesh", "PartitionSpec"}
    | {"ShapedArray", "Sharding", "UnspecifiedValue"}
)
# A constant that cannot be taken out stays in the key and the executable. More bytes are data.
_LARGEST_KEPT = 4096
# Words in the names of the settings that only report on compilation.
_REPORTING = frozenset({"log", "logging", "explain"})


class _OpaqueError(Exception):
    """Part of the program, such as a Python callback, cannot be compared with another."""


def fingerprint(jax: Any, template: Template, arguments: list[Any]) -> Hashable:
    """Of the template as compiled for these arguments, now. Raises if a part is opaque."""
    settings = {k: v for k, v in jax.config.values.items() if _REPORTING.isdisjoint(k.split("_"))}
    kinds = tuple((a.shape, a.dtype, getattr(a, "sharding", None)) for a in arguments)
    return _of_template(template), kinds, repr(settings), tuple(jax.devices())


def _of_template(template: Template) -> Hashable:
    return _of_body(template.body), template.constants


def _of_body(body: Body) -> Hashable:
    steps = tuple(
        (
            step.primitive,
            _of_value(step.parameters),
            repr(step.context),
            tuple(map(_of_body, step.bodies)),
            step.inputs,
            step.outputs,
        )
        for step in body.steps
    )
    return body.inputs, steps, body.outputs


def _of_value(value: Any) -> Hashable:
    kind: Any = type(value)  # Part of each key, because 1 == 1.0 == True.
    if value is None or isinstance(value, int | str | bytes | enum.Enum | np.dtype):
        return kind, value
    if isinstance(value, float | complex | np.generic | np.ndarray):
        array = np.asarray(value)
        if array.nbytes > _LARGEST_KEPT or array.dtype.hasobject:
            raise _OpaqueError
        return kind, array.dtype, array.shape, array.tobytes()
    if isinstance(value, Mapping):
        return kind, tuple((_of_value(key), _of_value(item)) for key, item in value.items())
    if _is_jax_description(kind) or _is_jax_function(value):
        return kind, value
    if isinstance(value, tuple | list | frozenset):
        return kind, tuple(map(_of_value, value))
    if hasattr(value, "eqns"):  # A body that only JAX can call keeps its constants.
        template, constants = separate(value)
        inputs = [variable.aval for variable in getattr(value, "jaxpr", value).invars]
        return _of_template(template), _of_value(constants), _of_value(inputs)
    if dataclasses.is_dataclass(value) and _is_jax_module(kind.__module__) and not callable(value):
        return kind, _of_value([getattr(value, field.name) for field in dataclasses.fields(value)])
    raise _OpaqueError


def _is_jax_module(name: str) -> bool:
    return name.partition(".")[0] in ("jax", "jaxlib")


def _is_jax_description(kind: type) -> bool:
    return _is_jax_module(kind.__module__) and any(
        base.__name__ in _DESCRIPTIONS for base in kind.__mro__
    )


def _is_jax_function(value: Any) -> bool:
    """One from the top level of a module, which closes over nothing of the user's."""
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
    return _is_jax_module(module) and getattr(sys.modules.get(module), name, None) is value
