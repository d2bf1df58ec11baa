"""The arguments of `solve` that steer a run, checked."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scipy.optimize import OptimizeWarning

from .._base import validate
from .._base.backend import default_threads
from .._base.source import ACCURACY
from .._base.types import METHODS, Array, UserFunction
from .metric import parse_metric
from .window import Window, make_window

_SCIPY_METHODS = (
    "nelder-mead powell cg bfgs newton-cg l-bfgs-b tnc cobyla cobyqa slsqp trust-constr dogleg "
    "trust-ncg trust-exact trust-krylov"
)
_MOST_THREADS = 256  # More would only wait for one another.
_MAXITER = 10_000
# A first-order step of the framework is cheap, and many are needed.
FIRST_ORDER_MAXITER = 100_000


@dataclass(frozen=True)
class Options:
    """The keywords of `solve` that may also come in `options`, not yet checked."""

    tol: Any = None
    order: Any = 2
    lipschitz: Any = None
    subproblem: Any = "inexact"
    v0: Any = None
    sigma_hat: Any = None
    sigma_l: Any = None
    sigma_u: Any = None
    deriv3: Any = None
    deriv4: Any = None
    tensors: Any = None
    autodiff: Any = None
    maxiter: Any = None
    maxtime: Any = None
    threads: Any = None
    trace: Any = False
    disp: Any = False
    l1: Any = None
    metric: Any = None
    restart: Any = None
    return_all: Any = False

    def overlaid(self, options: Any, spread: Mapping[str, Any]) -> "Options":
        """With `options` laid over these, also where `minimize` has spread them into keywords."""
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(f"options must be a dict, not {options!r}.")
        given = {**spread, **(options or {})}
        if "gtol" in given:
            given["tol"] = given.pop("gtol")
        if unknown := [str(name) for name in given if name not in vars(self)]:
            warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
        known = {name: value for name, value in given.items() if name in vars(self)}
        return dataclasses.replace(self, **known) if known else self


@dataclass(frozen=True)
class Reporting:
    """When a run must end, and what it tells on the way."""

    maxiter: int
    maxtime: float
    callback: UserFunction | None
    trace: bool
    disp: bool
    return_all: bool


@dataclass(frozen=True)
class Settings:
    method: str
    order: int
    lipschitz: float | None
    window: Window
    v0: Array
    tol: float | None
    threads: int
    reporting: Reporting
    metric: Any = None  # As `parse_metric` gives it.
    restart: bool = False
    accuracy: float = ACCURACY  # What tol=None asks for, unless the source can give only less.


def parse_reporting(
    maxiter: Any, maxtime: Any, callback: Any, trace: Any, disp: Any, return_all: Any = False
) -> Reporting:
    validate.function("callback", callback)
    maxiter = validate.integer("maxiter", 2**53 if maxiter == math.inf else maxiter, 0)
    unlimited = maxtime is None or maxtime == math.inf
    maxtime = math.inf if unlimited else validate.number("maxtime", maxtime, closed=True)
    return Reporting(maxiter, maxtime, callback, bool(trace), bool(disp), bool(return_all))


def parse_settings(method: Any, callback: Any, given: Options, x0: Array) -> Settings:
    if isinstance(method, str) and method.lower() in _SCIPY_METHODS.split():
        raise ValueError(
            f"method={method!r} is one of SciPy's methods. Leave method out to get largestep's "
            "default, 'auto', or choose 'adaptive', 'I' or 'II' for the paper's framework."
        )
    method = validate.choice("method", "auto" if method is None else method, METHODS)
    order = validate.integer("order", given.order, 1, 4)
    subproblem = validate.choice("subproblem", given.subproblem, ("inexact", "exact"))
    for name in ("v0", "metric", "restart") if method == "auto" else ():
        if getattr(given, name) is not None:
            raise ValueError(
                f"{name} belongs to methods 'I' and 'II', and to 'adaptive'. Choose one, or leave "
                f"{name} out."
            )
    metric, restart = given.metric, given.restart
    if method == "adaptive":
        metric = "hessian" if metric is None else metric
        restart = True if restart is None else restart
    lipschitz, tol, threads, maxiter = given.lipschitz, given.tol, given.threads, given.maxiter
    if maxiter is None:
        maxiter = FIRST_ORDER_MAXITER if order == 1 and method != "auto" else _MAXITER
    return Settings(
        method=method,
        order=order,
        lipschitz=None
        if lipschitz is None
        else validate.number("lipschitz", lipschitz, closed=True),
        window=make_window(order, subproblem, given.sigma_hat, given.sigma_l, given.sigma_u),
        v0=x0 if given.v0 is None else validate.vector("v0", given.v0, len(x0)),
        tol=None if tol is None else validate.number("tol", tol, closed=True),
        threads=(
            default_threads()
            if threads is None
            else min(validate.integer("threads", threads, 1), _MOST_THREADS)
        ),
        reporting=parse_reporting(
            maxiter, given.maxtime, callback, given.trace, given.disp, given.return_all
        ),
        metric=None if metric is None else parse_metric(metric, len(x0)),
        restart=restart is not None and validate.flag("restart", restart),
    )
