"""The one test of success. docs/choosing.md says it in words."""

import numpy as np

from .._base.backend import core
from .._base.noise import level
from .._base.oracle import ACCURACY
from .._base.types import Array
from . import endings
from .diagnosis import Diagnosis
from .estimate import Estimate
from .local import CLEARLY, Local

# While each test cuts the decrease in sight by this factor, more digits of Φ come cheaply.
_PAYING = 2.0
# Φ has not settled while that decrease is this share of both its size and its fall.
_UNSETTLED = 1e-4


class SuccessTest:
    """Raises `Stop` at a minimiser. Otherwise it may return a clearly lower point that it saw."""

    def __init__(self, run: core.Run, diagnosis: Diagnosis, tol: float | None) -> None:
        self._run, self._diagnosis, self._tol = run, diagnosis, tol
        self.last: Estimate | None = None

    def __call__(self, here: Local, checked: core.NewtonStep | None = None) -> Array | None:
        if self._tol is not None:
            self._test_gradient(here, self._tol)
            return None
        before, start = self.last.decrease if self.last else np.inf, self._diagnosis.start
        fall = abs(start.value - here.point.value)
        accuracy = here.oracle.accuracy
        newton = checked or core.NewtonStep(
            self._run, here.point, accuracy, core.least_sizes(start.x)
        )
        found = self.last = Estimate(newton, here.oracle, here.point, fall, bool(checked))
        little = found.short or found.decrease <= found.negligible or here.is_invisible(found)
        may_be_noise = here.spent and not found.flat.any()
        if not (little or (may_be_noise and here.is_promised_by_noise(found))):
            return None
        travelled = here.point.x - start.x
        lower, kink = here.probe(found, travelled)
        if lower is not None or kink or not self._has_settled(here, found, before, fall, travelled):
            return lower
        if found.may_be_tail:
            self._diagnosis.refuse_tail(here, found.tails(travelled), found.newton)
        if found.conclusive or self._is_noise(here, found):
            self._diagnosis.refuse_if_known_to_have_none()
            raise endings.converged(found.error, accuracy, found.flat)
        return None

    def _test_gradient(self, here: Local, tol: float) -> None:
        if not here.point.gradient_norm <= tol:
            return
        if here.oracle.gradient_error and (error := here.gradient_error()) > tol:
            raise endings.differences_too_coarse(error, tol)
        if self._diagnosis.slope_contradicts_jac(here):
            raise endings.wrong_derivative()
        raise endings.tolerance_met(here.point.gradient_norm, tol, here.idle_variables())

    def _has_settled(
        self, here: Local, found: Estimate, before: float, fall: float, travelled: Array
    ) -> bool:
        """Eight digits of a variable with a large offset can leave much of Φ's fall undone."""
        allowed = _UNSETTLED * max(abs(here.point.value), fall, here.noise)
        # Where Φ seems flat, that may be because noise or rounding hides a fall.
        hidden = here.noise > allowed + found.rounding or self._diagnosis.ran_away(here)
        paying = here.noise + CLEARLY * found.negligible < found.decrease < before / _PAYING
        left = found.decrease - found.negligible
        small = left <= allowed
        if small and left > _UNSETTLED * abs(here.point.value) + here.margin:
            # A fall from a steep start says nothing of x. The step must also be that share of the
            # way travelled, by the curvature here.
            small = left <= _UNSETTLED**2 * found.curvature(travelled)
        return bool(small and not (paying or (hidden and found.flat.any())))

    def _is_noise(self, here: Local, found: Estimate) -> bool:
        """Whether the gradient's noise explains what is left of the step, and of each slope."""
        newton, step = found.newton, np.abs(found.step)
        if (noise := here.noise_band(found)) is None:
            return False
        slack, scatter = level(noise), step
        # Single precision has fewer digits than are asked for.
        enough = max(here.oracle.accuracy, here.oracle.precision) * found.sizes
        if newton.direct:
            # Any slope may lead off a saddle, unless it promises less than the rounding of x.
            saddle = newton.indefinite and found.decrease > found.rounding
            slack += 0 if saddle else enough * newton.diagonal
            scatter = level(np.array([newton.solve(row) for row in noise]))
        else:  # Krylov iteration cannot tell a flat direction from one that is lost in noise.
            found.flat |= step > np.sqrt(ACCURACY) * found.sizes
            if here.is_promised_by_noise(found):  # The step is noise, and may hide a short one.
                slack += found.slopes_of(enough)
        found.error = max(found.error, float(np.max(scatter / found.sizes)))
        # A step that is mostly signal can be taken, so a little noise does not excuse it.
        explained = found.flat | (step <= np.clip(2 * scatter, enough, enough + scatter))
        return found.short or bool(np.all(explained & (np.abs(here.point.gradient) <= slack)))
