"""Complex arithmetic, in terms of the real and imaginary parts."""

import operator
from typing import Any

import numpy as np

from ..rules import COMPLEX_RULES, apply
from ..table import HANDLERS, Handler, records
from ..values import Traced, recording_of, slots_of, wrap
from .elementwise import as_array, elementwise

# A whole power up to this one is a product, which unlike exp(b·log a) is smooth at zero.
_LARGEST_MULTIPLIED = 16


def from_parts(real: Any, imag: Any) -> Any:
    recording = recording_of((real, imag))
    if recording is None:
        return real + 1j * imag
    return wrap(recording, np.add(slots_of(recording, real), 1j * slots_of(recording, imag)))


def squared_size(z: Any) -> Any:
    return z.real**2 + z.imag**2 if np.iscomplexobj(z) else z**2


def _parts(z: Any) -> list[tuple[complex, Any]]:
    """Each with its unit. A part that is zero whatever x is, as in 1j * omega, is left out."""
    z = as_array(z) if not hasattr(z, "dtype") else z
    if not np.iscomplexobj(z):
        return [(1, z)]
    parts = [(1, z.real), (1j, z.imag)]
    return [
        (unit, v) for unit, v in parts if isinstance(v, Traced) or np.any(abs(v).sum())
    ] or parts


def bilinear(product: Handler, a: Any, b: Any) -> Any:
    sums: dict[bool, Any] = {}
    for left_unit, left in _parts(a):
        for right_unit, right in _parts(b):
            unit, term = left_unit * right_unit, product(left, right)
            earlier = sums.get(unit == 1j, 0.0)
            sums[unit == 1j] = earlier - term if unit == -1 else term + earlier
    return from_parts(sums.get(False, 0.0), sums.get(True, 0.0))


def _by_parts(combine: Handler) -> Handler:
    return lambda a, b: from_parts(combine(a.real, b.real), combine(a.imag, b.imag))


def _conjugate(z: Any) -> Any:
    return from_parts(z.real, -z.imag) if np.iscomplexobj(z) else z.copy()


def _divide(a: Any, b: Any) -> Any:
    if not isinstance(b, Traced):
        return a * np.divide(1, b)
    return a * _conjugate(b) * (1 / squared_size(b)) if np.iscomplexobj(b) else a * (1 / b)


def _log(z: Any) -> Any:
    if not isinstance(z, Traced):
        return np.log(np.asarray(z, complex))
    return from_parts(np.log(abs(z)), np.angle(z))


def _power(a: Any, b: Any) -> Any:
    if isinstance(b, int | float) and b in range(1, _LARGEST_MULTIPLIED + 1):
        return a if b == 1 else a * _power(a, b - 1)
    return np.exp(_log(a) * b)


def _sinh(z: Any) -> Any:
    return from_parts(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def _cosh(z: Any) -> Any:
    return from_parts(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


COMPLEX_RULES.update(
    add=_by_parts(operator.add),
    subtract=_by_parts(operator.sub),
    multiply=lambda a, b: bilinear(operator.mul, a, b),
    divide=_divide,
    square=lambda z: z * z,
    power=_power,
    sqrt=lambda z: np.exp(_log(z) / 2),
    absolute=lambda z: np.sqrt(squared_size(z)),
    exp=lambda z: np.exp(z.real) * from_parts(np.cos(z.imag), np.sin(z.imag)),
    log=_log,
    sinh=_sinh,
    cosh=_cosh,
    tanh=lambda z: _sinh(z) / _cosh(z),
    sin=lambda z: -1j * _sinh(1j * z),
    cos=lambda z: _cosh(1j * z),
    tan=lambda z: -1j * np.tanh(1j * z),
    keep=lambda z, kept: from_parts(apply("keep", z.real, kept), apply("keep", z.imag, kept)),
    equal=lambda a, b: (a.real == b.real) & (a.imag == b.imag),
)
elementwise("numpy", "conjugate conj", _conjugate)
elementwise("numpy", "real", lambda z: z.real)
elementwise("numpy", "imag", lambda z: z.imag)
records("builtins", "complex")(lambda real, imag=0.0: real + 1j * imag)


@records("numpy", "angle")
@records("cmath", "phase")
def _angle(z: Any, deg: bool = False) -> Any:
    z = as_array(z)
    return np.arctan2(z.imag, z.real) * (180 / np.pi if deg else 1)


def _of_complex(name: str) -> Handler:
    return lambda z: HANDLERS[f"numpy.{name}"](z.astype(complex))


for _name in "exp log sqrt sin cos tan sinh cosh tanh".split():
    records("cmath", _name)(_of_complex(_name))
