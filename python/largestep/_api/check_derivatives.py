"""`check_derivatives`: compare supplied derivatives with finite differences."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.problem import parse_problem
from .._base.scales import generic_direction, typical_sizes
from .._base.types import EPSILON, Array, UserFunction
from .._oracles.directional_differences import difference
from .._oracles.user_functions import UserFunctions, quiet_numpy

# (x, h) ↦ the vector D^k Φ(x)[h, ..., h]; for k = 0, the value.
_Form = Callable[[Array, Array], Any]

# A derivative is wrong if it is off by this share, and by so many times the difference's own error.
_TOLERANCE, _CLEARLY = 1e-5, 10
# An error can hide along one generic direction by chance, but hardly along this many.
_DIRECTIONS = 3
# Up to this size each entry of the gradient is checked too, which shows errors in small ones.
_MOST_COORDINATES = 50


@dataclass(frozen=True)
class DerivativeReport:
    """True if nothing is wrong. `errors` holds the relative error of each supplied derivative."""

    errors: dict[str, float]
    wrong: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.wrong

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return f"All of {', '.join(self.errors)} agree with finite differences."
        return "\n".join(
            f"{name} is wrong: its relative error against finite differences is "
            f"{self.errors[name]:.2g}."
            for name in self.wrong
        )


def _forms(user: UserFunctions, x: Array) -> list[tuple[str, int, _Form]]:
    """Name, order and form of each supplied derivative, lowest first."""
    given = user.given

    def from_hess(y: Array, h: Array) -> Any:
        hessian = user.hessian(y)
        return hessian(h) if callable(hessian) else hessian @ h

    def directional(name: str) -> _Form:
        return lambda y, h: user.directional(name, y)(h)

    def contracted(order: int) -> _Form:
        def form(y: Array, h: Array) -> Array:
            tensor = user.tensors(y, 3)[order - 3]
            while tensor.ndim > 1:
                tensor = tensor @ h
            return tensor

        return form

    forms: list[tuple[str, int, _Form]] = []
    if user.has_gradient:
        forms.append(("jac", 1, lambda y, h: user.gradient(y)))
    if callable(given.hess):
        forms.append(("hess", 2, from_hess))
    for order, name in enumerate(("hessp", "deriv3", "deriv4"), 2):
        if getattr(given, name) is not None:
            forms.append((name, order, directional(name)))
    if given.tensors is not None:
        orders = range(3, 3 + len(user.tensors(x, 3)))
        forms += [(f"tensors (T{order})", order, contracted(order)) for order in orders]
    return sorted(forms, key=lambda form: form[1])


def _reference(base: _Form, times: int, x: Array, h: Array) -> tuple[Array, float]:
    """`base` differentiated along h, at the step where its neighbours agree best, and its error."""
    steps = 0.05 / 4.0 ** np.arange(14)
    estimates = np.array(
        [np.atleast_1d(difference(lambda t: base(x + t * h, h), times, step)) for step in steps]
    )
    centre = np.atleast_1d(base(x, h))
    single = (
        np.array_equal(centre, centre.astype(np.float32))
        and not np.diff(estimates[-2:], axis=0).any()
    )
    rounding = (1e-7 if single else EPSILON) * np.linalg.norm(centre) * (2 / steps[1:-1]) ** times
    gaps = np.linalg.norm(np.diff(estimates, axis=0), axis=1)
    errors = np.nan_to_num(np.maximum(gaps[1:], gaps[:-1] / 16) + rounding, nan=np.inf)
    best = int(np.argmin(errors))
    return estimates[best + 1], float(errors[best])


def check_derivatives(
    fun: UserFunction,
    x0: ArrayLike | None = None,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: UserFunction | None = None,
    *,
    deriv3: UserFunction | None = None,
    deriv4: UserFunction | None = None,
    tensors: UserFunction | None = None,
) -> DerivativeReport:
    """Compare each supplied derivative at `x0` with differences of the highest right one below it.

    The arguments are those of `solve`. Choose a point where the derivatives are not zero.
    """
    problem = parse_problem(
        fun, x0, args, jac, hess, hessp=hessp, deriv3=deriv3, deriv4=deriv4, tensors=tensors
    )
    given, x = problem.derivatives, problem.x0
    if problem.objective is not None:  # Its dense Hessian need not fit in memory.
        given = replace(given, hess=None)
    user, sizes = UserFunctions(given, len(x)), typical_sizes(x, x)
    directions = [sizes * generic_direction(len(x), seed) for seed in range(_DIRECTIONS)]
    axes = list(np.diag(sizes)) if len(x) <= _MOST_COORDINATES else []
    errors, wrong = {}, []
    trusted: dict[int, _Form] = {0: lambda y, h: user.value(y)}
    with quiet_numpy():
        if not math.isfinite(user.value(x)):
            raise ValueError("fun is not finite at x0. Choose a point inside its domain.")
        for name, order, form in _forms(user, x):
            below = max(k for k in trusted if k < order)
            errors[name], fails = 0.0, False
            for h in directions + (axes if order == 1 else []):
                reference, doubt = _reference(trusted[below], order - below, x, h)
                claim = form(x, h) if below > 0 else form(x, h) @ h
                gap = float(np.nan_to_num(np.linalg.norm(claim - reference), nan=np.inf))
                size = max(float(np.linalg.norm(reference)), float(np.linalg.norm(claim)), 1e-300)
                errors[name] = max(errors[name], gap / (size + doubt) if gap < 1e300 else math.inf)
                fails |= gap >= 1e300 or gap > _TOLERANCE * size + _CLEARLY * doubt
            if fails:
                wrong.append(name)
            else:
                trusted[order] = form
    if not errors:
        raise ValueError(
            "There is nothing to check. Pass jac, hess, hessp, deriv3, deriv4 or tensors."
        )
    return DerivativeReport(errors, tuple(wrong))
