"""The arguments of `solve` that steer a run, checked."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeWarning

from .._base import validate
from .._base.backend import default_threads
from .._base.types import UserFunction
from .window import Window, make_window

_SCIPY_METHODS = (
    "nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa slsqp trust-constr dogleg "
    "trust-ncg trust-exact trust-krylov"
)
_MOST_THREADS = 256


@dataclass(frozen=True)
class Reporting:
    """When a run must end, and what it tells on the way."""

    maxiter: int
    maxtime: float
    callback: UserFunction | None
    trace: bool
    disp: bool
    return_all: bool = False


@dataclass(frozen=True)
class Settings:
    method: str
    order: int
    lipschitz: float | None
    window: Window
    tol: float | None
    threads: int
    reporting: Reporting


def merge_options(named: dict[str, Any], options: Any, extra: dict[str, Any]) -> dict[str, Any]:
    """Overlay `options`, and the keywords that `minimize` makes of them, on the named arguments."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {options!r}.")
    given = {**extra, **(options or {})}
    if "gtol" in given:
        given["tol"] = given.pop("gtol")
    merged = {"return_all": False, **named}
    if unknown := [str(name) for name in given if name not in merged]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
    return {name: given.get(name, value) for name, value in merged.items()}


def make_reporting(given: Mapping[str, Any], callback: Any, default_maxiter: int) -> Reporting:
    validate.function("callback", callback)
    maxiter, maxtime = given["maxiter"], given["maxtime"]
    if maxiter is None:
        maxiter = default_maxiter
    return Reporting(
        maxiter=validate.integer("maxiter", 2**53 if maxiter == math.inf else maxiter, 0),
        maxtime=(
            math.inf
            if maxtime is None or maxtime == math.inf
            else validate.number("maxtime", maxtime, closed=True)
        ),
        callback=callback,
        trace=bool(given["trace"]),
        disp=bool(given["disp"]),
        return_all=bool(given.get("return_all")),
    )


def make_settings(method: Any, callback: Any, given: Mapping[str, Any]) -> Settings:
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS.split():
        raise ValueError(
            f"method={method!r} is one of SciPy's methods. Leave method out to get largestep's "
            "default, 'auto', or choose 'I' or 'II' for the paper's algorithms."
        )
    method = validate.choice("method", "auto" if method is None else method, ("auto", "I", "II"))
    order = validate.integer("order", given["order"], 1, 4)
    subproblem = validate.choice("subproblem", given["subproblem"], ("inexact", "exact"))
    if method == "auto" and given["v0"] is not None:
        raise ValueError("v0 belongs to methods 'I' and 'II'. Choose one, or leave v0 out.")
    lipschitz, tol, threads = given["lipschitz"], given["tol"], given["threads"]
    return Settings(
        method=method,
        order=order,
        lipschitz=None if lipschitz is None else validate.number("lipschitz", lipschitz),
        window=make_window(
            order, subproblem, given["sigma_hat"], given["sigma_l"], given["sigma_u"]
        ),
        tol=None if tol is None else validate.number("tol", tol, closed=True),
        threads=(
            default_threads()
            if threads is None
            else min(validate.integer("threads", threads, 1), _MOST_THREADS)
        ),
        reporting=make_reporting(
            given, callback, 100_000 if order == 1 and method != "auto" else 10_000
        ),
    )


def _is_unbounded(bounds: Any) -> bool:
    if isinstance(bounds, Bounds):
        return bool(np.all(bounds.lb == -np.inf) and np.all(bounds.ub == np.inf))
    try:
        return all(low in (None, -math.inf) and high in (None, math.inf) for low, high in bounds)
    except (TypeError, ValueError):
        return False


def refuse_constraints(bounds: Any, constraints: Any) -> None:
    remedy = "largestep solves unconstrained problems; use scipy.optimize.minimize for this one."
    if bounds is not None and not _is_unbounded(bounds):
        raise ValueError(f"bounds must be None or all infinite. {remedy}")
    if constraints is None:
        return
    for constraint in constraints if isinstance(constraints, list | tuple) else [constraints]:
        limits = getattr(constraint, "lb", 0), getattr(constraint, "ub", 0)
        if constraint != {} and not _is_unbounded(Bounds(*limits)):
            raise ValueError(f"constraints must be empty. {remedy}")
