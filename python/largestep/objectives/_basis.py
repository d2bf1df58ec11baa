"""Coordinates in which ill-conditioned columns are orthonormal.

A QR factorisation, streamed over the rows, gives a T for which XT is orthonormal. XT is never
stored: each pass forms it again, piece by piece, with the same bits and nearly all its digits. So
the solver sees one fixed, well-conditioned problem, and it is the user's.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.backend import core
from .._base.types import Array
from ._conditioning import DEPENDENT
from ._matrix import DataMatrix
from ._reformulation import Reformulation
from ._rows import Rows, RowSet
from ._scaling import Scaling

_PIECE_ENTRIES = 2**14  # A piece and its temporaries stay in the second-level cache.
_MANTISSA_BITS = 53


def _leading_bits(a: Array, axis: int, bits: int) -> Array:
    """Each line along the axis, rounded to this many bits of its largest entry."""
    unit = np.ldexp(1.0, np.frexp(np.abs(a).max(axis=axis, keepdims=True))[1] - bits)
    unit = np.maximum(unit, np.finfo(float).tiny)
    return np.asarray(np.rint(a / unit) * unit)


def accurate_product(a: Array, b: Array, less: Array | float = 0.0) -> Array:
    """a @ b − less with some twenty more bits, for sums that cancel.

    The leading parts have so few bits that their product is exact, and the rest is small.
    """
    bits = (_MANTISSA_BITS - len(b).bit_length()) // 2
    a_high, b_high = _leading_bits(a, 1, bits), _leading_bits(b, 0, bits)
    return np.asarray((a_high @ b_high - less) + (a_high @ (b - b_high) + (a - a_high) @ b))


def _pieces(rows: Rows, scaling: Scaling) -> Iterator[tuple[NDArray[np.intp], Array]]:
    """The rows that have weight, a few at a time, centred and scaled, with the intercept's ones."""
    matrix, width = rows.matrix, len(scaling.squares)
    counted, height = np.flatnonzero(rows.weights), max(_PIECE_ENTRIES // width, 2 * width)
    for first in range(0, len(counted), height):
        index = counted[first : first + height]
        values, piece = matrix.data[index], np.ones((len(index), width))
        values = values.toarray() if matrix.is_sparse else values
        piece[:, : matrix.columns] = (values - scaling.centres) * scaling.scales
        yield index, piece


def _stack(*parts: Array) -> Array:
    """The triangular factor of the parts, one above the other."""
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def _triangle(rows: Rows, threads: int, scaling: Scaling) -> Array:
    triangle = np.zeros((1, len(scaling.squares)))
    for index, piece in _pieces(rows, scaling):
        triangle = _stack(triangle, np.sqrt(rows.weights[index, None]) * piece)
    return triangle


@dataclass(frozen=True, eq=False)
class Basis(Reformulation):
    """T = `axes`/`lengths`, from the singular values of the scaled data with its penalty.

    Its x are the coefficients of the scaled columns. It has no one `design` or `model`.
    """

    scaling: Scaling
    axes: Array
    lengths: Array
    fixed: Array  # For each output, a part of x that the axes leave out.

    @property
    def matrix(self) -> Array:
        return np.asarray(self.axes / self.lengths)

    def lower(self, x: Array) -> Array:
        return np.ravel(x.reshape(self.fixed.shape) @ self.axes * self.lengths)

    def lift(self, u: Array) -> Array:
        each = u.reshape(len(self.fixed), -1)
        return np.ravel(self.fixed + accurate_product(each, self.matrix.T))

    def penalty(self, rows: RowSet) -> Array:
        return np.asarray(self.matrix.T * self.scaling.penalty(rows) @ self.matrix)

    def losses(self, rows: Rows) -> Iterator[core.LinearModel]:
        matrix = self.matrix
        for index, piece in _pieces(rows, self.scaling):
            part = dataclasses.replace(
                rows,
                matrix=DataMatrix(rows.matrix.name, accurate_product(piece, matrix), False),
                column_squares=np.ones(len(self.lengths)),
                targets=rows.targets[index],
                weights=rows.weights[index],
                offsets=rows.offsets[index] if rows.offsets.size else rows.offsets,
                l2=0.0,
            )
            yield part.model()

    def squares_gradient(self, rows: Rows, threads: int, u: Array) -> Array:
        """From residuals that have not lost digits to the size of y."""
        matrix, gradient = self.matrix, np.zeros(len(u))
        x = accurate_product(matrix, u[:, None])
        for index, piece in _pieces(rows, self.scaling):
            residuals = accurate_product(piece, x, rows.targets[index, None])[:, 0]
            gradient += rows.weights[index] * residuals @ accurate_product(piece, matrix)
        return gradient


def find_basis(rows: RowSet, scaling: Scaling, start: Array, threads: int) -> Basis:
    """The start is in the scaled coefficients."""
    triangle = rows.fold(_triangle, _stack, threads, scaling) / np.sqrt(rows.total)
    stacked = np.vstack([triangle, np.diag(np.sqrt(scaling.penalty(rows)))])
    _, lengths, directions = np.linalg.svd(stacked, full_matrices=False)
    kept = lengths > DEPENDENT * lengths[0]
    axes, each = directions[kept].T, start.reshape(rows.loss.outputs, -1)
    # Φ does not depend on what the axes leave out, so that part of the start stays.
    stays = not kept.all() and not np.any(rows.l2)
    return Basis(scaling, axes, lengths[kept], stays * (each - each @ axes @ axes.T))
