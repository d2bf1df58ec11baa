"""Reading a program that JAX has traced."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

# JAX traces the function given to one of these once, as it does for `jit`, but without being asked.
_TRACED_ONCE = ("scan", "while", "cond", "checkpoint", "remat2", "custom_linear_solve")


def _bodies(equation: Any) -> Iterator[Any]:
    for parameter in equation.params.values():
        for inner in parameter if isinstance(parameter, tuple | list) else [parameter]:
            if hasattr(inner, "eqns"):
                yield inner


def _programs(program: Any) -> Iterator[Any]:
    """The program, and the bodies of its calls, loops and branches."""
    yield program
    for equation in program.eqns:
        for inner in _bodies(equation):
            yield from _programs(inner)


def control_bodies(program: Any) -> Iterator[Any]:
    """The bodies of its loops, branches and checkpoints, except inside a `jit`."""
    for equation in program.eqns:
        if equation.primitive.name not in ("jit", "pjit"):
            for inner in _bodies(equation):
                if equation.primitive.name in _TRACED_ONCE:
                    yield getattr(inner, "jaxpr", inner)
                yield from control_bodies(inner)


def _equations(program: Any) -> Iterator[Any]:
    return (equation for inner in _programs(program) for equation in inner.eqns)


def _constants(program: Any) -> Iterator[Any]:
    for inner in _programs(program):
        yield from getattr(inner, "consts", ())
    for equation in _equations(program):
        yield from (operand.val for operand in equation.invars if hasattr(operand, "val"))


def numpy_arrays(program: Any) -> list[Any]:
    """JAX's conversions of the NumPy arrays that the function closes over."""
    return [c for c in _constants(program) if isinstance(c, np.ndarray) and c.ndim]


@dataclass(frozen=True)
class Summary:
    """Equal for two programs that differ only in the width of their numbers."""

    operations: list[str]
    numbers: list[int]  # Checksums of the constants, in single precision.
    closes_over_arrays: bool
    draws: list[int]  # The widths of random bits. One key gives unrelated numbers at two widths.

    @property
    def has_callback(self) -> bool:
        """What a callback does is not in the program."""
        return any("callback" in name for name in self.operations)

    @property
    def may_fail(self) -> bool:
        """Whether an operation may refuse double precision, or some order of derivative."""
        strict = ("scan", "while", "cond", "custom_vjp")
        return self.has_callback or any(name.startswith(strict) for name in self.operations)


def summarise(program: Any) -> Summary:
    names = (equation.primitive.name for equation in _equations(program))
    plain = (c for c in _constants(program) if isinstance(c, np.ndarray | np.number | float))
    return Summary(
        [name for name in names if name != "convert_element_type"],
        sorted({zlib.crc32(np.asarray(c).real.astype(np.float32).tobytes()) for c in plain}),
        bool(numpy_arrays(program)),
        [e.params["bit_width"] for e in _equations(program) if "bit_width" in e.params],
    )
