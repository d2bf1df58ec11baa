"""Norms, systems, factors and determinants."""

from typing import Any

import numpy as np

from ..table import Handler, records
from ..values import Traced, TracedArray, TracedScalar, raises, recording_of, slots_of, traced, wrap
from .complex_numbers import from_parts, squared_size
from .elementwise import as_array

# A determinant up to this size is a polynomial on the tape, which is smooth also where it is zero.
_LARGEST_EXPANDED = 3
# exp(A) is the Taylor polynomial of this degree of A/2ˢ, squared s times, where ‖A‖/2ˢ is below 1.
# The number s is a branch, so it rises by this many at a time.
_EXPM_DEGREE, _SQUARINGS_AT_ONCE = 20, 3


class _Norm(TracedScalar):
    """Its square is the sum under the root, which is smooth at zero and has a sparser Hessian."""

    __slots__ = ("_square",)
    _square: int

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, int | float) and exponent == 2:
            return TracedScalar(self._recording, self._square)
        return traced(self) ** exponent


@records("numpy.linalg", "norm")
@records("scipy.linalg", "norm")
def _norm(
    x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True
) -> Any:
    x = traced(x)
    of_matrix = isinstance(axis, tuple) or (axis is None and x.ndim == 2)
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        square = squared_size(x).sum(axis, keepdims=keepdims)
        if square.ndim:
            return np.sqrt(square)
        root = _Norm(x._recording, np.sqrt(square)._slots)
        root._square = square._slots
        return root
    if of_matrix:
        if ord not in (1, np.inf) or axis is not None or keepdims:
            x._recording.refuse(f"the matrix norm of order {ord!r} is not recorded")
        return abs(x).sum(0 if ord == 1 else 1).max()
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(x), axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def _for_each(function: Handler, *stacks: Any) -> Any:
    """Over the leading axes of stacks of matrices."""
    outer = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    if not outer:
        return function(*stacks)
    whole = [np.broadcast_to(stack, outer + stack.shape[-2:]) for stack in stacks]
    results = traced([function(*(stack[i] for stack in whole)) for i in np.ndindex(outer)])
    return results.reshape(outer + results.shape[1:])


def solve(a: Any, b: Any, part: str = "whole") -> Any:
    a, b = as_array(a), as_array(b)
    recording = recording_of((a, b))
    assert recording is not None
    if b.ndim == 1:
        return solve(a, b[:, None], part)[..., 0]
    if part == "whole" and "c" in (a.dtype.kind, b.dtype.kind):
        both = solve(
            np.block([[a.real, -a.imag], [a.imag, a.real]]), np.block([[b.real], [b.imag]])
        )
        return from_parts(*np.split(both, 2, axis=-2))

    def one(matrix: Any, sides: Any) -> Any:
        slots = recording.solve(slots_of(recording, matrix.T), part, slots_of(recording, sides.T))
        return TracedArray(recording, slots.T)

    return _for_each(one, a, b)


@records("numpy.linalg", "cholesky")
def cholesky(a: Any, upper: bool = False) -> Any:
    def lower_factor(matrix: Traced) -> Any:
        factor = TracedArray(matrix._recording, matrix._recording.cholesky(matrix._slots.T).T)
        if raises(factor[0, 0]):
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        return factor

    if upper:
        return np.swapaxes(_for_each(lower_factor, np.swapaxes(traced(a), -1, -2)), -1, -2)
    return _for_each(lower_factor, traced(a))


@records("numpy.linalg", "slogdet")
def _log_determinant(a: Any) -> Any:
    both = _for_each(
        lambda m: wrap(m._recording, m._recording.log_determinant(m._slots)), traced(a)
    )
    pair = np.linalg.slogdet(np.eye(1))  # A named tuple, in the releases that have one.
    return tuple.__new__(type(pair), (both[..., 1], both[..., 0]))


@records("numpy.linalg", "det")
@records("scipy.linalg", "det")
def _determinant(a: Any, **_: Any) -> Any:
    a = traced(a)
    size = a.shape[-1]
    if size > _LARGEST_EXPANDED:
        sign, logarithm = _log_determinant(a)
        return sign * np.exp(logarithm)
    if size == 1:
        return a[..., 0, 0]
    minors = (_determinant(np.delete(a[..., 1:, :], j, -1)) for j in range(size))
    return sum((-1) ** j * a[..., 0, j] * minor for j, minor in enumerate(minors))


@records("numpy.linalg", "inv")
@records("scipy.linalg", "inv")
def _inverse(a: Any, **_: Any) -> Any:
    return solve(a, np.eye(traced(a).shape[-1]))


records("numpy.linalg", "solve")(lambda a, b: solve(a, b))


@records("numpy.linalg", "pinv")
@records("scipy.linalg", "pinv")
def _pseudo_inverse(a: Any) -> Any:
    """By the normal equations. Where the rank is not full, the tape's value shows the fault."""
    a = traced(a)
    return solve(a.T @ a, a.T) if a.shape[0] >= a.shape[1] else solve(a @ a.T, a).T


@records("numpy.linalg", "lstsq")
def _least_squares(a: Any, b: Any, rcond: Any = None) -> Any:
    """The rank is taken to be full, and the singular values are not recorded."""
    a, b = as_array(a), as_array(b)
    if isinstance(a, Traced) and a.shape[0] >= a.shape[1]:
        solution = solve(a.T @ a, a.T @ b)
    else:
        solution = np.linalg.pinv(a) @ b
    squares = np.atleast_1d(((a @ solution - b) ** 2).sum(axis=0))
    return solution, squares if a.shape[0] > a.shape[1] else np.empty(0), min(a.shape), None


@records("scipy.linalg", "solve")
def _scipy_solve(a: Any, b: Any, lower: bool = False, assume_a: Any = None, **options: Any) -> Any:
    a = as_array(a).T if options.get("transposed") else as_array(a)
    if assume_a in ("pos", "sym", "positive definite", "symmetric"):  # One triangle is read.
        a = np.where(np.tri(len(a), dtype=bool) == lower, a, a.T)
    return solve(a, b)


@records("scipy.linalg", "solve_triangular")
def _solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False, **_: Any
) -> Any:
    a = as_array(a)
    a = np.where(np.eye(len(a), dtype=bool), 1.0, a) if unit_diagonal else a
    turned = trans not in (0, "N")
    return solve(a.T if turned else a, b, "lower" if lower != turned else "upper")


@records("scipy.linalg", "cholesky")
def _scipy_cholesky(a: Any, lower: bool = False, **_: Any) -> Any:
    return cholesky(a, not lower)


@records("scipy.linalg", "cho_factor")
def _cho_factor(a: Any, lower: bool = False, **_: Any) -> Any:
    return cholesky(a, not lower), lower


@records("scipy.linalg", "cho_solve")
def _cho_solve(c_and_lower: Any, b: Any, **_: Any) -> Any:
    factor = as_array(c_and_lower[0]) if c_and_lower[1] else as_array(c_and_lower[0]).T
    return solve(factor.T, solve(factor, b, "lower"), "upper")


@records("scipy.linalg", "expm")
def _matrix_exponential(a: Any) -> Any:
    a, squarings = traced(a), 0
    size = _norm(a)
    while size >= 2.0**squarings and size < np.inf:
        squarings += _SQUARINGS_AT_ONCE
    scaled, result = a * 0.5**squarings, np.eye(len(a))
    for k in range(_EXPM_DEGREE, 0, -1):
        result = np.eye(len(a)) + scaled @ result / k
    for _ in range(squarings):
        result = result @ result
    return result
