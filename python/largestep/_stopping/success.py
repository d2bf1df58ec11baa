"""The one test of success. docs/choosing.md says it in words."""

import numpy as np

from .._base.backend import core
from .._base.noise import level
from .._base.scales import generic_direction
from .._base.types import TINY, Array
from . import endings
from .diagnosis import Diagnosis
from .local import CLEARLY, NOISE_BAND, Local

# With tol=None, Newton's step may be this large beside each variable's own size.
ACCURACY = 1e-8
# A minimiser at zero has no digits, so no size counts as less than this share of the start's, or of 1.
_ZERO = 1e-12
# While each test cuts the decrease in sight by this factor, more digits of Φ come cheaply.
_PAYING = 2.0
# Φ has not settled while its noise, or that decrease, is this share of its size and of its fall.
_UNSETTLED = 1e-4
# Rounding moves a variable by this share of its size.
_ROUNDING = 1e-15
# A lower value counts if it is worth more than a move by this share, which is the larger where Φ is
# flat: there iteration gains a little for ever.
_WORTHWHILE = {False: 1e-12, True: 1e-10}
# A direction is flat if this much of it survives the filter for unresolved curvature.
_UNRESOLVED = 1e-4


class SuccessTest:
    """Raises `Stop` at a minimiser. Otherwise it may return a clearly lower point that it saw."""

    def __init__(self, run: core.Run, diagnosis: Diagnosis, x0: Array, tol: float | None) -> None:
        self._run, self._diagnosis, self._tol = run, diagnosis, tol
        self.least = _ZERO * np.where(x0 == 0, 1, np.minimum(np.abs(x0), 1))
        # What the last test found: Newton's step, its relative size, and the decrease in it.
        self.newton: core.NewtonStep | None = None
        self.error = self._decrease = np.inf

    def __call__(self, here: Local) -> Array | None:
        if self._tol is None:
            return self._test_distance(here)
        if not here.point.gradient_norm <= self._tol:
            return None
        if here.source.gradient_error > self._tol:
            raise endings.differences_too_coarse(here.source.gradient_error, self._tol)
        if self._diagnosis.slope_contradicts_jac(here):
            raise endings.wrong_derivative()
        raise endings.tolerance_met(here.point.gradient_norm, self._tol, here.idle_variables())

    def _test_distance(self, here: Local) -> Array | None:
        point, doubt = here.point, here.source.curvature_errors
        newton = self.newton = core.NewtonStep(self._run, point, ACCURACY, self.least, doubt)
        step, sizes, generic = newton.step, newton.sizes, generic_direction(len(point.x))
        self.error = float(np.max(np.abs(step) / sizes))
        before, decrease = self._decrease, abs(float(point.gradient @ step))
        self._decrease = decrease

        # 1. Newton's step is short, or too short for Φ to tell its ends apart.
        short = self.error <= ACCURACY
        unit_cost = float(newton.diagonal @ sizes**2) if newton.direct else 0.0
        rounding = _ROUNDING**2 * unit_cost + TINY
        if not (short or decrease <= rounding or here.is_invisible(decrease, newton)):
            return None
        generic /= np.sqrt(newton.diagonal) if newton.direct else 1 / sizes
        unresolved = newton.unresolved(generic)
        flat = np.abs(unresolved / generic) > _UNRESOLVED
        travelled = point.x - self._diagnosis.start.x

        # 2. Φ has settled too: eight digits of a variable with a large offset may not be enough.
        scale = max(abs(point.value), self._diagnosis.start.value - point.value)
        if max(decrease, here.noise * flat.any()) > _UNSETTLED * scale + rounding:
            return None
        if here.margin + CLEARLY * rounding < decrease < before / _PAYING and not flat.any():
            return None

        # 3. Values agree with the model where it is least to be trusted.
        if not here.source.convex:
            weakest = newton.solve(generic * newton.diagonal) if newton.direct else step
            ways = [generic, travelled, step, weakest, unresolved * flat.any()]
            lower, kink = here.probe(
                newton, ways, decrease + _WORTHWHILE[bool(flat.any())] ** 2 * unit_cost
            )
            if lower is not None or kink:
                return lower
        if flat.any() or not short:
            ways = [step, newton.unresolved(travelled)]
            self._diagnosis.refuse_tail(here, ways, newton.indefinite)

        # 4. What is left of the step, and of each variable's slope, is the gradient's noise.
        error = self.error
        if not short or here.source.gradient_error:
            noise = NOISE_BAND * here.gradient_noise(newton)
            slack, scatter = level(noise), np.abs(step)
            if newton.direct:
                slack += ACCURACY * sizes * newton.diagonal
                scatter = level(np.array([newton.solve(row) for row in noise]))
            else:  # Krylov iteration cannot tell a flat direction from one lost in noise.
                flat = scatter > np.sqrt(ACCURACY) * sizes
            within = (flat | (np.abs(step) <= ACCURACY * sizes + scatter)) & (
                np.abs(point.gradient) <= slack
            )
            if not (short or within.all()):
                return None
            error = max(error, float(np.max(scatter / sizes)))
        self._diagnosis.refuse_if_known_to_have_none()
        raise endings.converged(error if error <= ACCURACY else None, np.flatnonzero(flat))
