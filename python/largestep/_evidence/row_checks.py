"""What each row of a trace must satisfy, given the row before it."""

import functools
import math

import numpy as np

from .._base.box_l1 import BoxL1
from .._base.types import EPSILON, Array
from .conditions import (
    RECOMPUTED,
    PlainPoint,
    Step,
    extrapolate,
    start_noise,
    violations,
    weight,
)
from .gap_bound import value_rounding
from .noise import noise_in_descent
from .norms import EUCLIDEAN, Norm, norm
from .polyhedron import Polyhedron
from .result import Result, Trace
from .sequences import guesses, restarts

# A run in the rows' space lifts its vectors through a basis with a condition number up to 1e4,
# which keeps their norms to the square of that, times the rounding of a long sum.
_LIFT_ROUNDING = 1e4 * EPSILON
LIFTED_NORM = 1e-6
_UPDATE_ROUNDING = 1e-9  # v sums the roundings of many lifted gradients.
# For a result that does not record its noise: no descent takes more of its largest value for noise.
_LARGEST_NOISE = 2e-4
_OF_A_STEP = ("lam", "theta", "theta_upper", "lipschitz", "step_norm")


def box_l1_of(result: Result) -> BoxL1 | None:
    known = result["certificate"]
    return BoxL1(known["lower"], known["upper"], known["l1"]) if "l1" in known else None


class RowChecks:
    def __init__(
        self, result: Result, norms: list[Norm], minimiser: tuple[Array, float] | None
    ) -> None:
        """`norms` are those of the epochs, if they are not Euclidean."""
        self._result, self._norms, self._minimiser = result, norms, minimiser
        self._trace: Trace = result["trace"]
        self._guess, self._restarts = guesses(self._trace), restarts(result)
        self._guessed = ~np.isnan(self._guess)
        self._certificate = result["certificate"]
        self._auto = result["method"] == "auto"
        self._box_l1 = box_l1_of(result)
        self._last = len(self._trace.fun) - 1
        self._constrained = "constrained" in self._certificate
        self._polyhedron = None
        if "rows" in self._certificate and not self._auto:
            self._polyhedron = Polyhedron(self._certificate, self._box_l1, self._trace.x[0])

    def __call__(self, k: int) -> dict[str, str]:
        """The checks that row k fails, by name."""
        trace = self._trace
        failed = self._iterate(k) | self._separable(k) | self._with_rows(k)
        if k == 0:
            return failed | self._without_step(k) | self._start()
        v, A = trace.v[k - 1], trace.A[k - 1]
        if self._restarts[k]:
            v, A = trace.x[k - 1], 0.0 if self._auto else trace.A[0]
        if trace.certified[k]:
            return failed | self._step(k, v, A) | self._update(k, v, A) | self._lyapunov(k, v, A)
        if self._auto:
            return failed | self._without_step(k) | self._carried(k, v, A) | self._descent(k)
        if k < self._last:
            return failed | {"iterate": "only the last iterate may lie outside the framework"}
        if math.isnan(trace.lam[k]):
            return failed | self._carried(k, v, A)
        return failed | self._update(k, v, A)

    def _norm(self, k: int) -> Norm:
        return self._norms[int(self._trace.epoch[k])] if self._norms else EUCLIDEAN

    def _iterate(self, k: int) -> dict[str, str]:
        """The iterate is the point of its step. Only "auto" may keep the last one instead.

        After a step from a guess, it is any point that is no higher than those two.
        """
        trace, guessed = self._trace, self._guessed[k]
        if self._constrained and guessed:  # The iterate has multipliers of its own.
            return self._lowest(k)
        w = (
            self._box_l1.least_norm_subgradient(trace.x_step[k], trace.jac[k])
            if self._box_l1 and not self._constrained
            else trace.w[k]
        )
        same = np.array_equal(trace.x[k], trace.x_step[k])
        if guessed and not same:
            return self._lowest(k)
        if (
            same
            and np.array_equal(trace.fun[k], trace.fun_step[k], equal_nan=True)
            and np.isclose(trace.grad_norm[k], norm(w), LIFTED_NORM, 0, equal_nan=True)
        ):
            return self._lowest(k) if guessed else {}
        kept = self._auto and trace.certified[k] and np.array_equal(trace.x[k], trace.x[k - 1])
        if kept and trace.fun[k] <= trace.fun_step[k]:
            return self._descent(k)
        return {"iterate": "x, fun or grad_norm is not that of the row's step"}

    def _lowest(self, k: int) -> dict[str, str]:
        trace = self._trace
        least = np.minimum(trace.fun[k - 1], trace.fun_step[k])
        if not noise_in_descent(least, trace.fun[k]) <= self._certificate.get("noise", 0.0):
            return {"iterate": "x is higher than the step's point or the iterate before"}
        return {}

    def _separable(self, k: int) -> dict[str, str]:
        """The step's point is in the box, and w is the smooth gradient plus a subgradient of ψ."""
        if not self._box_l1:
            return {}
        x, jac, w = (self._trace[name][k] for name in ("x_step", "jac", "w"))
        if any(not np.array_equal(at, self._box_l1.project(at)) for at in (x, self._trace.x[k])):
            return {"bounds": "x is outside the bounds"}
        if self._constrained:
            return {}
        left, right = self._box_l1.slopes(x)
        slack = RECOMPUTED * (np.abs(jac) + self._box_l1.l1)
        if not np.all((left - slack <= w - jac) & (w - jac <= right + slack)):
            return {"separable": "w - jac is no subgradient of the bounds and l1 at x"}
        return {}

    def _with_rows(self, k: int) -> dict[str, str]:
        """The framework's points are feasible, and w is an ε-subgradient by its multipliers."""
        trace, polyhedron = self._trace, self._polyhedron
        if polyhedron is None:
            return {}
        if not (polyhedron.contains(trace.x[k]) and polyhedron.contains(trace.x_step[k])):
            return {"constraints": "x is outside the constraints"}
        if not trace.certified[k]:
            return {}
        return polyhedron.failures(
            *(trace[n][k] for n in ("x_step", "jac", "w", "multipliers", "eps"))
        )

    def _row_rounding(self, k: int) -> float:
        trace, polyhedron = self._trace, self._polyhedron
        return (
            2 * polyhedron.allowance(trace.x_step[k], trace.multipliers[k]) if polyhedron else 0.0
        )

    def _start(self) -> dict[str, str]:
        trace, method = self._trace, self._result["method"]
        if trace.A[0] != (method == "II") or (
            self._auto and not np.array_equal(trace.v[0], trace.x[0])
        ):
            return {"start": f"A or v is not where method {method} starts"}
        return {}

    def _without_step(self, k: int) -> dict[str, str]:
        trace = self._trace
        if (
            trace.certified[k]
            or trace.eps[k]
            or not np.isnan([trace[n][k] for n in _OF_A_STEP]).all()
        ):
            return {"step": "the row is no step of the framework, but has the numbers of one"}
        return {}

    def _carried(self, k: int, v: Array, A: float) -> dict[str, str]:
        trace = self._trace
        if trace.A[k] == A and np.array_equal(trace.v[k], v):
            return {}
        # A new sequence starts at an iterate, and its first step may have failed.
        if self._auto and trace.A[k] == 0 and (trace.x[:k] == trace.v[k]).all(axis=1).any():
            return {}
        return {"update": "A or v changed without a step of the framework"}

    def _descent(self, k: int) -> dict[str, str]:
        fun, noise = self._trace.fun, self._certificate.get("noise")
        if self._constrained:  # A step towards the feasible set may lead up.
            return {}
        if noise is None:
            if k == self._last:  # A point that meets `tol` ends the run, and need not be lower.
                return {}
            noise = _LARGEST_NOISE * np.abs(fun[:k]).max()
        if not noise_in_descent(fun[k - 1], fun[k]) <= noise:
            return {"descent": f"the value rose from {fun[k - 1]:.17g} to {fun[k]:.17g}"}
        return {}

    @functools.cached_property
    def _noise(self) -> float:
        """Of a difference of two values, beyond what is relative to them."""
        trace = self._trace
        first = PlainPoint(trace.x_step[1], trace.w[1], trace.fun_step[1])
        seen: float = self._certificate.get("noise", 0.0)
        return start_noise(trace.x[0], trace.fun[0], first) + 2 * seen  # A lift may add to it.

    def _step(self, k: int, v: Array, A: float) -> dict[str, str]:
        """STEP 2, from (x, v, A) before the row."""
        trace, result = self._trace, self._result
        point = PlainPoint(trace.x_step[k], trace.w[k], trace.fun_step[k])
        previous = PlainPoint(trace.x[k - 1], np.empty(0), trace.fun[k - 1])  # No w is needed.
        step = Step(point, trace.lam[k], trace.eps[k], trace.theta[k], trace.theta_upper[k])
        metric = self._norm(k)
        v_tilde = extrapolate(previous.x, v, A, self._guess[k] if self._guessed[k] else step.lam)
        failed = violations(
            step,
            v_tilde,
            result["order"],
            result["sigma"],
            previous,
            self._noise + self._row_rounding(k),
            _LIFT_ROUNDING,
            metric,
        )
        if not self._certificate["valid"]:  # The result itself says that Φ may not be convex.
            failed.pop("subgradient", None)
        r = metric(point.x - v_tilde)
        slack = (LIFTED_NORM + metric.rounding) * r + _LIFT_ROUNDING * metric.size(point.x)
        if not abs(trace.step_norm[k] - r) <= slack:
            failed["step"] = f"step_norm is not |x - v_tilde| = {r:.6g}"
        return failed

    def _update(self, k: int, v: Array, A: float) -> dict[str, str]:
        """STEP 3."""
        trace, metric = self._trace, self._norm(k)
        a = weight(trace.lam[k], self._guess[k], A)
        move = a * metric.solve(trace.w[k])
        slack = _UPDATE_ROUNDING * (metric.size(v) + metric(move)) + metric.rounding * metric(move)
        if not (
            trace.lam[k] > 0
            and math.isclose(trace.A[k], A + a, rel_tol=RECOMPUTED)
            and metric(trace.v[k] - (v - move)) <= slack
        ):
            return {"update": "A or v does not follow from lam and the update of STEP 3"}
        return {}

    def _lyapunov(self, k: int, v: Array, A: float) -> dict[str, str]:
        if self._minimiser is None:
            return {}
        trace, (x_star, f_star) = self._trace, self._minimiser
        metric = self._norm(k)

        def energy(A: float, value: float, v: Array) -> float:
            return (A * (value - f_star) if A else 0) + metric(v - x_star) ** 2 / 2

        before = energy(A, trace.fun[k - 1], v)
        after = energy(
            trace.A[k], (trace.fun if self._guessed[k] else trace.fun_step)[k], trace.v[k]
        )
        # Two values and two tangents enter, with weights of at most A.
        error = 4 * value_rounding(self._certificate, f_star) + self._noise + self._row_rounding(k)
        error += self._certificate["grad_error"] * norm(trace.x_step[k] - x_star)
        if not after <= before * (1 + LIFTED_NORM + metric.rounding) + trace.A[k] * error:
            return {"lyapunov": f"the Lyapunov function rose from {before:.6g} to {after:.6g}"}
        return {}
