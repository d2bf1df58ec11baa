"""Compiled programs, kept from one solve to the next by their structure and never by `fun`."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

from ..._base.types import Array, UserFunction
from ..callable_oracle import LARGEST_FORMED
from . import jax_templates
from .jax_fingerprints import fingerprint
from .jax_folding import fold
from .jax_templates import Template

# A function takes one or two templates for each order, so this holds 16 or more at order 2.
_KEPT_TEMPLATES = 64


@functools.lru_cache(_KEPT_TEMPLATES)
def kept(key: Hashable) -> dict[str, Any]:
    """The executables of one template, by name."""
    return {}


def executables(jax: Any, name: str, program: Any, inputs: list[Array]) -> dict[str, UserFunction]:
    """`name` and whatever comes with it, each giving a list; nothing if none can be kept.

    For `hess`, the program and its inputs are those of `hessp`.
    """
    names = [name]
    # Which of the two the solver asks for depends on the data, so the next solve may need either.
    if name in ("hess", "hessp") and len(inputs[0]) <= LARGEST_FORMED:
        names = ["hess", "hessp"]
    try:
        template, constants = jax_templates.separate(program)
        once, rest = fold(template)
        with jax.ensure_compile_time_eval():  # The solve may itself be inside a trace.
            constants = jax.device_put(constants)
        if once:
            constants += _bound(jax, once, ["once"], constants, [])["once"]()
        return _bound(jax, rest, names, constants, inputs)
    except Exception:  # It has an opaque part, or a form that a template cannot take.
        return {}


def _bound(
    jax: Any, template: Template, names: Sequence[str], constants: list[Any], inputs: list[Array]
) -> dict[str, UserFunction]:
    def run(constants: list[Any], *inputs: Any) -> list[Any]:
        return jax_templates.run(jax, template, constants, *inputs)

    def all_products(constants: list[Any], x: Any) -> Any:
        units = jax.numpy.eye(len(x), dtype=x.dtype)
        return jax.vmap(lambda h: run(constants, x, h), out_axes=1)(units)

    compiled = kept(fingerprint(jax, template, constants + inputs))
    for name in names:
        if name not in compiled:
            function, arrays = (all_products, inputs[:1]) if name == "hess" else (run, inputs)
            compiled[name] = jax.jit(function).lower(constants, *arrays).compile()
    return {name: functools.partial(compiled[name], constants) for name in names}
