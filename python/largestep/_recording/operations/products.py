"""Products of vectors, matrices and tensors."""

import functools
import math
import string
from typing import Any

import numpy as np
import scipy.sparse

from ...objectives._matrix import DataMatrix
from ..table import records
from ..values import Traced, TracedArray, recording_of, slots_of, traced
from .complex_numbers import bilinear
from .elementwise import as_array
from .labels import axes_of, labelled, require_aligned

# A matrix of up to this many entries is cheaper on the tape than in the data kernels.
_FEWEST_ENTRIES = 32
# One of up to this many is copied, in case the function changes it. Others are read in place.
_MOST_COPIED = 100_000
# The data kernels suit this many vectors at once. Beyond that, a product of this inner size is
# taken entry by entry, which shows that the vectors are independent and the Hessian is sparse.
_MOST_VECTORS, _SHORT_SUM = 64, 4


def _factor(value: Any) -> Any:
    if scipy.sparse.issparse(value):
        return value
    value = as_array(value)
    if isinstance(value, Traced) and value._is_constant():
        return value._plain()
    return value


def _data_product(data: Any, b: TracedArray) -> Any:
    data = data.copy() if data.size <= _MOST_COPIED else data
    matrix = DataMatrix("The matrix", data, False)
    slots = b._recording.data_product(matrix.design, matrix.data, b._slots.T)
    return TracedArray(b._recording, slots.T)


def _matrix_product(a: Any, b: Any) -> Any:
    def is_data(matrix: Any, vectors: int) -> bool:
        is_dense_data = type(matrix) is np.ndarray and matrix.size > _FEWEST_ENTRIES
        return scipy.sparse.issparse(matrix) or (is_dense_data and vectors <= _MOST_VECTORS)

    (rows, inner), columns = a.shape, b.shape[1]
    if inner != b.shape[0]:
        raise ValueError(f"The shapes {a.shape} and {b.shape} do not fit in a product.")
    if 0 in (rows, inner, columns):
        return np.zeros((rows, columns))
    if is_data(a, columns):
        return _data_product(a, b)
    if is_data(b, rows):
        return _data_product(b.T, a.T).T
    if inner <= _SHORT_SUM and max(rows, columns) > _MOST_VECTORS:
        return sum(a[:, k, None] * b[k] for k in range(inner))
    recording = recording_of((a, b))
    assert recording is not None
    return TracedArray(recording, recording.product(slots_of(recording, a), slots_of(recording, b)))


def _product(a: Any, b: Any) -> Any:
    if not (isinstance(a, Traced) or isinstance(b, Traced)):
        return a @ b
    if "c" in (a.dtype.kind, b.dtype.kind):
        return bilinear(_product, a, b)
    if a.ndim == b.ndim == 1:
        return (a * b).sum()
    if b.ndim == 1:
        return _product(a, b[:, None])[..., 0]
    if a.ndim == 1:
        return _product(a[None], b)[..., 0, :]
    if a.ndim == b.ndim == 2:
        return _matrix_product(a, b)
    if b.ndim == 2:
        return _product(a.reshape(-1, a.shape[-1]), b).reshape(*a.shape[:-1], -1)
    return (a[..., None, :] * np.swapaxes(b, -1, -2)[..., None, :, :]).sum(-1)


@records("numpy", "matmul")
def matmul(a: Any, b: Any) -> Any:
    if isinstance(a, np.matrix) or isinstance(b, np.matrix):
        return as_array(a) * as_array(b)  # That refuses it.
    result = _product(_factor(a), _factor(b))
    left, right = axes_of(a), axes_of(b)
    if left and right and isinstance(result, Traced):
        require_aligned(result, left[-1], right[0])
    return labelled(result, (left or [])[:-1] + (right or [])[1:]) if left or right else result


@records("numpy", "dot")
def _dot(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    if np.ndim(a) == 0 or np.ndim(b) == 0:
        return a * b
    return matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@records("numpy", "tensordot")
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = as_array(a), as_array(b)
    if isinstance(axes, int):
        axes = range(-axes, 0), range(axes)
    left, right = (
        [i % v.ndim for i in np.atleast_1d(own)] for v, own in zip((a, b), axes, strict=True)
    )
    a = a.transpose([i for i in range(a.ndim) if i not in left] + left)
    b = b.transpose(right + [i for i in range(b.ndim) if i not in right])
    inner = math.prod(b.shape[: len(right)])
    product = matmul(a.reshape(-1, inner), b.reshape(inner, -1))
    return product.reshape(a.shape[: a.ndim - len(left)] + b.shape[len(right) :])


def _arranged(a: Any, letters: str, wanted: str) -> Any:
    """Summed over the letters that are not wanted, and with an axis for each that is."""
    if dropped := tuple(i for i, letter in enumerate(letters) if letter not in wanted):
        a, letters = a.sum(dropped), "".join(c for c in letters if c in wanted)
    a = a.transpose([letters.index(c) for c in wanted if c in letters])
    return a[tuple(slice(None) if c in letters else None for c in wanted)]


def _without_repeats(a: Any, letters: str) -> tuple[Any, str]:
    for letter in letters:
        while letters.count(letter) > 1:
            first, last = letters.index(letter), letters.rindex(letter)
            a = np.diagonal(a, 0, first, last)
            letters = letters[:first] + letters[first + 1 : last] + letters[last + 1 :] + letter
    return a, letters


@records("numpy", "einsum")
def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """From left to right, as a product of matrices where no shared letter is still needed."""
    arrays = [as_array(v) if np.ndim(v) else np.reshape(as_array(v), ()) for v in operands]
    given, arrow, output = subscripts.replace(" ", "").partition("->")
    if not arrow:
        single = sorted(c for c in given if c.isalpha() and given.count(c) == 1)
        output = "..." * ("..." in given) + "".join(single)
    spare = "".join(c for c in string.ascii_letters if c not in subscripts)
    hidden = [
        a.ndim - len(term) + 3 if "..." in term else 0
        for a, term in zip(arrays, given.split(","), strict=True)
    ]
    terms = [
        term.replace("...", spare[:n][::-1])
        for term, n in zip(given.split(","), hidden, strict=True)
    ]
    output = output.replace("...", spare[: max(hidden)][::-1])
    (a, letters), *rest = map(_without_repeats, arrays, terms)
    for i, (b, others) in enumerate(rest):
        needed = output + "".join(term for _, term in rest[i + 1 :])
        shared = [c for c in letters if c in others]
        pairs = [letters.index(c) for c in shared], [others.index(c) for c in shared]
        fit = all(a.shape[j] == b.shape[k] for j, k in zip(*pairs, strict=True))
        if shared and fit and not set(shared) & set(needed):
            a, letters = (
                _tensordot(a, b, pairs),
                "".join(c for c in letters + others if c not in shared),
            )
        else:
            both = "".join(dict.fromkeys(letters + others))
            kept = "".join(c for c in both if c in needed)
            a = _arranged(_arranged(a, letters, both) * _arranged(b, others, both), both, kept)
            letters = kept
    return _arranged(a, letters, output)


@records("numpy", "kron")
def _kron(a: Any, b: Any) -> Any:
    a, b = as_array(a), as_array(b)
    ndim = max(np.ndim(a), np.ndim(b))
    left, right = ((1,) * (ndim - np.ndim(v)) + np.shape(v) for v in (a, b))
    spread = np.reshape(a, [n for m in left for n in (m, 1)]) * np.reshape(
        b, [n for m in right for n in (1, m)]
    )
    return spread.reshape([m * n for m, n in zip(left, right, strict=True)])


@records("numpy", "cross")
def _cross(a: Any, b: Any) -> Any:
    a, b, after, before = as_array(a), as_array(b), [1, 2, 0], [2, 0, 1]
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    return a[..., after] * b[..., before] - a[..., before] * b[..., after]


@records("numpy.linalg", "matrix_power")
def _matrix_power(a: Any, n: int) -> Any:
    a = traced(a) if n >= 0 else np.linalg.inv(traced(a))
    if abs(n) <= 1:
        return a if n else np.eye(len(a))
    half = _matrix_power(a, abs(n) // 2)
    return half @ half @ a if n % 2 else half @ half


records("numpy", "vdot")(lambda a, b: np.ravel(as_array(a)).conj() @ np.ravel(as_array(b)))
records("numpy", "vecdot")(lambda a, b: (as_array(a).conj() * as_array(b)).sum(-1))
records("numpy", "inner")(lambda a, b: _tensordot(a, b, (-1, -1)))
records("numpy", "outer")(lambda a, b: np.ravel(as_array(a))[:, None] * np.ravel(as_array(b)))
records("numpy.linalg", "multi_dot")(lambda arrays: functools.reduce(np.dot, map(as_array, arrays)))
