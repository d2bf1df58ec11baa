"""How far a point is from the minimiser, by Newton's step."""

import numpy as np

from .._base.backend import core
from .._base.noise import NOISE_BAND, level
from .._base.oracle import Oracle
from .._base.scales import generic_direction
from .._base.types import TINY, Array, Mask

# Rounding moves a variable by about this share of its size.
_ROUNDING = 1e-15
# The noise of a Φ that is exactly zero stays below this.
_UNDERFLOW = 1e3 * TINY
# Where Φ is flat, iteration gains a little for ever. Moves by this share are then not worth waiting
# for, unless an offset makes them large beside the way that the run has come.
_LEAST_WHERE_FLAT = 1e-10
# A direction is flat if this much of it survives the filter for unresolved curvature.
_UNRESOLVED = 1e-4
# Among many variables, one product with the Hessian would be near zero for some by chance.
_PRODUCTS = 3


class Estimate:
    def __init__(
        self, newton: core.NewtonStep, oracle: Oracle, point: core.Point, fall: float, checked: bool
    ) -> None:
        """`checked` curvature has been compared with values and gradients around the point."""
        self.newton, self.checked = newton, checked
        self._differenced = oracle.curvature_errors.size > 0
        self.step, self.sizes = newton.step, newton.sizes
        # A variable that the term holds on a bound, or at zero, is exact. One whose whole box is
        # within the accuracy is as good, and its values could show nothing.
        self.free: Mask | bool = True
        if box_l1 := oracle.box_l1:
            self.free = ~newton.active & (
                box_l1.upper - box_l1.lower > oracle.accuracy * self.sizes
            )
        self.error = float((np.abs(self.step) / self.sizes).max())
        self.short = self.error <= oracle.accuracy and not newton.indefinite
        # A differenced gradient must also be within its error, which the check has seen to.
        self.conclusive = self.short and (checked or not oracle.gradient_error)
        # Where there is no step its entries are infinite, and their sum may be NaN.
        self.decrease = float(np.fmin(abs(point.gradient @ self.step), np.inf))

        # The curvature that each variable surely has.
        self.stiffness, self._units = np.zeros(len(self.step)), self.sizes
        if newton.direct:
            doubt = 2 * oracle.curvature_errors if self._differenced else 0
            self.stiffness = np.maximum(newton.diagonal - doubt, 0) * self.free
            self._units = 1 / np.sqrt(newton.diagonal)
        generic = self._units * generic_direction(len(self.step))
        self._generic = generic * self.free
        self._unresolved = newton.unresolved(self._generic)
        self.flat = np.abs(self._unresolved / generic) > _UNRESOLVED

        # What Φ gains from moves that small.
        cost = float(self.stiffness @ self.sizes**2)
        self.rounding = _ROUNDING**2 * cost + _UNDERFLOW
        self.negligible = self.rounding + _LEAST_WHERE_FLAT**2 * min(cost, fall) * self.flat.any()
        if oracle.gradient_error and newton.direct:  # And from the error of a differenced gradient.
            errors = NOISE_BAND * oracle.gradient_errors * self._units * self.free
            self.negligible += float(errors @ errors)

    def curvature(self, direction: Array) -> float:
        return float(direction @ self.newton.times(direction))

    def slopes_of(self, errors: Array) -> Array:
        """The slopes that errors of this size in x would cause, where the diagonal is not known."""
        directions = (errors * generic_direction(len(errors), k) for k in range(_PRODUCTS))
        return level(np.array([self.newton.times(direction) for direction in directions]))

    @property
    def weakest_is_doubted(self) -> bool:
        """From differences, the weakest curvature is the least accurate."""
        return self._differenced and not self.flat.any()

    @property
    def may_be_tail(self) -> bool:
        """Otherwise the curvature rules that out."""
        return bool(self.flat.any()) or not (self.short or self.checked)

    def mark_flat(self, direction: Array) -> None:
        shares = np.abs(direction / self._units)
        self.flat |= shares > _UNRESOLVED * shares.max()

    def doubts(self, travelled: Array) -> list[Array]:
        """A direction that crosses any kink, then those where the model is least sure."""
        directions = [self._generic] if self.short else [self._generic, self.step]
        if self.flat.any():
            return [*directions, self._unresolved, travelled * self.free]
        if self._differenced:
            directions.append(self.newton.solve(self._generic / self._units**2))
        return directions

    def tails(self, travelled: Array) -> list[Array]:
        """The directions in which Φ may only be levelling off."""
        return [self.step, self.newton.unresolved(travelled)]
