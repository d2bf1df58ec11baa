"""The inverse of the true Hessian, for standard errors.

An inverse magnifies an entry's error by the condition number. So a first Hessian only supplies
directions in which it is about the identity, and the curvature is measured again along those.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.noise import forgiving
from .._base.scales import CLEAR_OF_ROUNDING, nearby_box
from .._base.types import EPSILON, TINY, Array, Mask
from .callable_oracle import CallableOracle
from .gradient_differences import symmetrised

# One round evens out curvatures that differ by the first factor, and these many rounds are made.
_WIDEST_SPREAD, _MOST_ROUNDS = 1e8, 3
# A measured matrix with this condition number keeps nearly all its digits in the inverse.
_EVEN = 1e3
# An exact one with this keeps nine.
_EXACT_ENOUGH = 1e6
# Each step is this many times the one before. At most so many are tried beyond the first three.
_STEP_RATIO, _MOST_STEPS = 3.0, 30
# The fitted steps of a gradient suit forward differences. Central ones start this much longer.
_CENTRAL = 100.0
# Steps stay nearby, or within this multiple of the fitted ones.
_FARTHEST = 1e3
# They start at so many roundings of x, and may always grow to that many.
_LEAST_ULPS, _MOST_ULPS = 1e3, 1e10
# No longer step is sought once two extrapolations agree to this share: of gradients, of values.
_AGREED_GRADIENTS, _AGREED_VALUES = 1e-10, 1e-8
# Nor once they have agreed to the first share, and now differ by that many times as much.
_RESOLVED, _WORSE = 1e-2, 30.0
# A curvature within this many times its error is none.
_DOUBT = 30.0
# A variable takes part in a flat direction with this share of its largest entry.
_INVOLVED = 1e-4


class _Quotient(NamedTuple):
    step: float
    value: Array
    error: Array


def _richardson(short: Array, long: Array) -> Array:
    return short + (short - long) / (_STEP_RATIO**2 - 1)


def _best_quotient(
    quotient: Callable[[float], Array], step: float, longest: float, agreed: float
) -> _Quotient:
    """Of a central difference: the extrapolation that best agrees with that from the next step."""
    quotient = functools.cache(quotient)
    for _ in range(_MOST_STEPS):  # The domain may end nearby.
        if np.isfinite(quotient(step * _STEP_RATIO**2)).all():
            break
        step /= _STEP_RATIO**2
    middle = quotient(step * _STEP_RATIO)
    value, best, least = _richardson(quotient(step), middle), None, np.inf
    for _ in range(_MOST_STEPS):
        long = quotient(step * _STEP_RATIO**2)
        later = _richardson(middle, long)
        share = np.fmin(np.linalg.norm(value - later) / np.linalg.norm(value), np.inf)
        if best is None or share < least:
            best, least = _Quotient(step, value, np.abs(value - later)), share
        step, middle, value = step * _STEP_RATIO, long, later
        lost = least < _RESOLVED and share > _WORSE * least
        if least < agreed or lost or step * _STEP_RATIO**2 > longest:
            break
    assert best is not None
    return best


class _Curvature:
    """Measures UᵀHU for directions U in the free variables, with the errors of its diagonal."""

    def __init__(self, oracle: CallableOracle, x: Array, free: Mask) -> None:
        self._oracle, self._x, self._free = oracle, x, free

    def _embed(self, direction: Array) -> Array:
        whole = np.zeros(len(self._x))
        whole[self._free] = direction
        return whole

    def first(self) -> Array:
        """Where few variables are free, products spare the others."""
        oracle, count = self._oracle, int(self._free.sum())
        if oracle.has_products and 2 * count < len(self._x):
            return self._by_products(np.eye(count))[0]
        oracle.refine(self._x, True)
        return symmetrised(oracle.dense_hessian(self._x)[np.ix_(self._free, self._free)])

    def __call__(self, directions: Array, units: Array) -> tuple[Array, Array]:
        """`units` is about the Hessian's diagonal."""
        if self._oracle.has_products:
            return self._by_products(directions)
        by_values = self._oracle.values_only
        spans = self._spans(directions, np.sqrt(units), 1 if by_values else _CENTRAL)
        return (self._by_values if by_values else self._by_gradients)(directions, *spans)

    def _spans(self, directions: Array, roots: Array, stretch: float) -> tuple[Array, Array]:
        """The first and the longest step along each direction."""
        sizes, entries = np.abs(self._x[self._free]), np.abs(directions)
        steps = self._oracle.difference_steps(self._x)[self._free]
        reach = np.maximum(nearby_box(sizes), _FARTHEST * steps)
        # A step that only the size of x has set may be far too long.
        steps = np.where(steps > 2 * CLEAR_OF_ROUNDING * sizes, stretch * steps, steps / _CENTRAL)
        # A shorter one than this would lose the part of the variable that is rounded most.
        blurs = (entries > 0) * (roots * np.spacing(sizes))[:, None]
        clear = _LEAST_ULPS * blurs.max(axis=0) / (entries * roots[:, None]).max(axis=0)
        starts = np.maximum((steps[:, None] / entries).min(axis=0), clear)
        return starts, np.maximum(
            (reach[:, None] / entries).min(axis=0), _MOST_ULPS / _LEAST_ULPS * clear
        )

    def _by_products(self, directions: Array) -> tuple[Array, Array]:
        product = self._oracle.derivative(self._x, 2)
        assert callable(product)
        matrix = (
            np.array([product(self._embed(direction))[self._free] for direction in directions.T])
            @ directions
        )
        return symmetrised(matrix), np.zeros(len(matrix))

    def _by_gradients(
        self, directions: Array, starts: Array, longest: Array
    ) -> tuple[Array, Array]:
        gradient, x = forgiving(self._oracle.gradient), self._x

        def column(i: int) -> _Quotient:
            def quotient(t: float) -> Array:
                step = self._embed(t * directions[:, i])
                change = np.broadcast_to(gradient(x + step) - gradient(x - step), x.shape)
                return np.asarray(change[self._free] @ directions / (2 * t))

            return _best_quotient(quotient, starts[i], longest[i], _AGREED_GRADIENTS)

        columns = [column(i) for i in range(len(directions))]
        matrix = np.array([found.value for found in columns])
        skew = np.abs(matrix - matrix.T).max(axis=0) * np.abs(np.diag(matrix)).clip(max=1)
        errors = np.maximum([found.error[i] for i, found in enumerate(columns)], skew)
        return symmetrised(matrix), errors

    def _by_values(self, directions: Array, starts: Array, longest: Array) -> tuple[Array, Array]:
        value, x = forgiving(self._oracle.user.value), self._x
        centre = value(x)

        def bend(direction: Array, t: float) -> Array:
            step = self._embed(t * direction)
            return np.asarray(((value(x + step) - centre) + (value(x - step) - centre)) / t / t)

        def own(i: int) -> _Quotient:
            return _best_quotient(
                lambda t: bend(directions[:, i], t), starts[i], longest[i], _AGREED_VALUES
            )

        diagonal = [own(i) for i in range(len(directions))]
        steps = np.array([found.step for found in diagonal])
        matrix, moves = np.diag([found.value for found in diagonal] * steps**2), directions * steps
        for i, j in itertools.combinations(range(len(directions)), 2):
            direction = moves[:, i] + moves[:, j]
            both = _richardson(bend(direction, 1), bend(direction, _STEP_RATIO))
            matrix[i, j] = matrix[j, i] = (both - matrix[i, i] - matrix[j, j]) / 2
        return matrix / steps / steps[:, None], np.array([found.error for found in diagonal])


def _spectrum(matrix: Array, errors: Array) -> tuple[Array, Array, Mask]:
    """Directions V with Vᵀ·matrix·V diagonal, that diagonal, and which of it is lost in errors."""
    sizes = np.maximum(np.abs(np.diag(matrix)), errors)
    scales = 1 / np.sqrt(np.where(sizes > TINY, sizes, 1))
    curvatures, axes = np.linalg.eigh(matrix * scales * scales[:, None])
    directions = axes * scales[:, None]
    return directions, curvatures, np.abs(curvatures) <= _DOUBT * (errors @ directions**2 + EPSILON)


def inverse_hessian(oracle: CallableOracle, x: Array, free: Mask) -> tuple[Array, Mask]:
    """Over the free variables, with zeros for the others; and those that have no such entries.

    They get NaN: all, if the Hessian is not finite, and else those of its flat directions.
    """
    inverse, undefined = np.zeros((len(x), len(x))), np.zeros(len(x), bool)
    if free.any():
        inverse[np.ix_(free, free)], undefined[free] = _invert(oracle, _Curvature(oracle, x, free))
    inverse[np.ix_(undefined, free)] = inverse[np.ix_(free, undefined)] = np.nan
    return inverse, undefined


def _invert(oracle: CallableOracle, measure: _Curvature) -> tuple[Array, Mask]:
    matrix = measure.first()
    everything = np.ones(len(matrix), bool)
    if not np.isfinite(matrix).all():
        return matrix, everything
    units = np.where(np.diag(matrix) != 0, np.abs(np.diag(matrix)), 1)
    directions, curvatures, flat = _spectrum(matrix, np.zeros(len(matrix)))
    exact = not oracle.hessian_is_differenced
    for _ in range(_MOST_ROUNDS if oracle.has_products or not exact else 0):
        sizes = np.maximum(np.abs(curvatures), 1 / _WIDEST_SPREAD)
        if exact and _EXACT_ENOUGH * sizes.min() > 1:
            break
        directions = directions / np.sqrt(sizes)
        matrix, errors = measure(directions, units)
        if not np.isfinite(matrix).all():
            return matrix, everything
        turn, curvatures, flat = _spectrum(matrix, errors + EPSILON * units @ directions**2)
        directions = directions @ turn
        if _EVEN * np.abs(curvatures[~flat]).min(initial=1) > 1:
            break
    shares = np.abs(directions[:, flat]) * np.sqrt(units)[:, None]
    inverse = directions[:, ~flat] / curvatures[~flat] @ directions[:, ~flat].T
    return symmetrised(inverse), (shares > _INVOLVED * shares.max(axis=0)).any(axis=1)
