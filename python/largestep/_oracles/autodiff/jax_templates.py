"""A traced program with its constants taken out, so that one compilation serves all their values.

A template is run and is no longer differentiated. So a call is as good as its body, and a custom
rule has already done its work.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# Operations that only call a body, and the parameter that holds it. Some names are older JAX's.
_CALLS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vjp_call_jaxpr": "fun_jaxpr",
}
# From this many numbers on, a general power costs a noticeable part of a call.
_LONG_POWER = 100


class Step(NamedTuple):
    """Values are known by number. `bodies` are templates, taken out of the parameters."""

    primitive: Any
    parameters: dict[str, Any]
    context: Any
    bodies: tuple["Body", ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    pure: bool
    size: int  # Of its largest input or output.


class Body(NamedTuple):
    inputs: tuple[int, ...]
    steps: tuple[Step, ...]
    outputs: tuple[int, ...]


class Template(NamedTuple):
    """Each constant is one value, or a vector of scalars: there may be thousands of those."""

    body: Body
    constants: tuple[int | tuple[int, ...], ...]


def separate(program: Any) -> tuple[Template, list[Any]]:
    """The template and its constants. NumPy's are copied, since their owner may change them."""
    reader = _Reader()
    body = reader.body(program)
    arrays, scalars = reader.arrays.values(), reader.scalars
    places = [number for number, _ in arrays] + [tuple(group) for group in scalars.values()]
    constants = [np.array(a, order="C") if isinstance(a, np.ndarray) else a for _, a in arrays]
    constants += [np.array(list(group.values()), dtype) for dtype, group in scalars.items()]
    return Template(body, tuple(places)), constants


class _Reader:
    def __init__(self) -> None:
        self.arrays: dict[int, tuple[int, Any]] = {}  # By identity: bodies may share an array.
        self.scalars: dict[Any, dict[int, Any]] = {}  # By type, then by number.
        self._numbers = itertools.count()

    def body(self, program: Any) -> Body:
        steps: list[Step] = []
        inputs = self._new(getattr(program, "jaxpr", program).invars)
        outputs = self._read(program, inputs, steps)
        return Body(inputs, tuple(steps), outputs)

    def _new(self, variables: Sequence[Any]) -> tuple[int, ...]:
        return tuple(next(self._numbers) for _ in variables)

    def _constant(self, value: Any, kind: Any) -> int:
        number = next(self._numbers)
        if kind.shape or not isinstance(value, np.ndarray | np.generic | int | float | complex):
            return self.arrays.setdefault(id(value), (number, value))[0]
        self.scalars.setdefault(kind.dtype, {})[number] = np.asarray(value).astype(kind.dtype)
        return number

    def _read(self, program: Any, given: tuple[int, ...], steps: list[Step]) -> tuple[int, ...]:
        """Append the program's steps, and return its outputs."""
        jaxpr = getattr(program, "jaxpr", program)
        known = dict(zip(jaxpr.invars, given, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True):
            known[variable] = self._constant(value, variable.aval)

        def numbers(atoms: Sequence[Any]) -> tuple[int, ...]:
            return tuple(
                self._constant(a.val, a.aval) if hasattr(a, "val") else known[a] for a in atoms
            )

        for equation in jaxpr.eqns:
            name, inputs = equation.primitive.name, numbers(equation.invars)
            if name in _CALLS:
                outputs = self._read(equation.params[_CALLS[name]], inputs, steps)
            else:
                steps.append(self._step(equation, inputs))
                outputs = steps[-1].outputs
            known.update(zip(equation.outvars, outputs, strict=True))
        return numbers(jaxpr.outvars)

    def _step(self, equation: Any, inputs: tuple[int, ...]) -> Step:
        programs, parameters = _take_bodies(equation.primitive.name, equation.params)
        shapes = (getattr(v.aval, "shape", ()) for v in (*equation.invars, *equation.outvars))
        return Step(
            equation.primitive,
            parameters,
            equation.ctx,
            tuple(map(self.body, programs)),
            inputs,
            self._new(equation.outvars),
            pure=not equation.effects,
            size=max(map(math.prod, shapes), default=0),
        )


def _take_bodies(name: str, parameters: dict[str, Any]) -> tuple[Sequence[Any], dict[str, Any]]:
    """The bodies that `_rebuild` can put back, and the parameters that it needs for that."""

    def only(*names: str) -> dict[str, Any]:
        return {name: parameters[name] for name in names}

    if name == "scan":
        return [parameters["jaxpr"]], only("num_consts", "num_carry", "length", "reverse", "unroll")
    if name == "while":
        return list(only("cond_jaxpr", "body_jaxpr").values()), only("cond_nconsts", "body_nconsts")
    if name == "cond" and not parameters.get("branches_platforms"):  # Those compile on one each.
        return parameters["branches"], {}
    if name in ("checkpoint", "remat2"):
        return [parameters["jaxpr"]], only("differentiated", "prevent_cse")
    return [], parameters


def run(jax: Any, template: Template, constants: Sequence[Any], *inputs: Any) -> list[Any]:
    values = {}
    for place, constant in zip(template.constants, constants, strict=True):
        if isinstance(place, int):
            values[place] = constant
        else:
            values |= {n: jax.lax.index_in_dim(constant, k, 0, False) for k, n in enumerate(place)}
    return _run(jax, template.body, values, inputs)


def _run(jax: Any, body: Body, outer: dict[int, Any], inputs: Sequence[Any]) -> list[Any]:
    values = outer | dict(zip(body.inputs, inputs, strict=True))
    for step in body.steps:
        operands = [values[number] for number in step.inputs]
        with step.context.manager:
            if step.bodies:
                results = _rebuild(jax, step, values, operands)
            elif step.primitive.name == "pow" and step.size >= _LONG_POWER and not operands[1].ndim:
                results = [_power(jax, *operands)]
            else:
                results = _bind(step, operands)
        values.update(zip(step.outputs, results, strict=True))
    return [values[number] for number in body.outputs]


def _bind(step: Step, operands: list[Any]) -> Any:
    found = step.primitive.get_bind_params(step.parameters)
    functions, parameters = found if isinstance(found, tuple) else ((), found)  # Older JAX's form.
    result = step.primitive.bind(*functions, *operands, **parameters)
    return result if step.primitive.multiple_results else [result]


def _power(jax: Any, base: Any, exponent: Any) -> Any:
    """XLA makes `x**2.0` and its derivatives ten times faster, but only if it sees the exponent."""
    jnp, whole = jax.numpy, np.arange(4)
    return jax.lax.cond(
        jnp.any(exponent == whole),
        lambda: math.prod(jnp.where(exponent.real >= k, base, 1) for k in whole[1:]),
        lambda: jax.lax.pow(base, exponent),
    )


def _rebuild(jax: Any, step: Step, values: dict[int, Any], operands: list[Any]) -> Any:
    """A loop, a branch or a checkpoint, with bodies that close over the constants."""
    lax, name, given = jax.lax, step.primitive.name, step.parameters
    bodies = [lambda inputs, body=body: _run(jax, body, values, inputs) for body in step.bodies]
    if name == "scan":
        fixed, carried, rows = _split(operands, given["num_consts"], given["num_carry"])
        last, stacked = lax.scan(
            lambda carry, row: _split(bodies[0](fixed + carry + row), len(carry)),
            carried,
            rows,
            **{name: given[name] for name in ("length", "reverse", "unroll")},
        )
        return last + stacked
    if name == "while":
        tested, fixed, carried = _split(operands, given["cond_nconsts"], given["body_nconsts"])
        return lax.while_loop(
            lambda carry: bodies[0](tested + carry)[0],
            lambda carry: bodies[1](fixed + carry),
            carried,
        )
    if name == "cond":
        return lax.switch(operands[0], bodies, operands[1:])
    # Without the barrier, XLA would store what a checkpoint is there to compute again.
    recomputed = given["differentiated"] and given["prevent_cse"]
    return bodies[0](lax.optimization_barrier(operands) if recomputed else operands)


def _split(items: list[Any], *lengths: int) -> list[list[Any]]:
    """Pieces of these lengths, and the rest."""
    ends = [0, *itertools.accumulate(lengths), len(items)]
    return [items[start:end] for start, end in itertools.pairwise(ends)]
