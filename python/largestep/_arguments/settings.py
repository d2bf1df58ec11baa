"""The arguments of `solve` that steer a run, checked."""

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.optimize import OptimizeWarning

from .._base import validate
from .._base.machine import parse_threads
from .._base.oracle import ACCURACY
from .._base.types import METHODS, Array, UserFunction
from . import scipy_names
from .metric import parse_metric
from .window import Window, make_window

# `xtol` may move the default rule's accuracy within these limits. Beyond the second, Newton's step
# is no longer a fair estimate of the error.
_FINEST_ACCURACY, _COARSEST_ACCURACY = 1e-12, 1e-3
_MAXITER = 10_000
# The core never shares its work on so few variables, and counting the cores takes longer than that.
_LARGEST_SERIAL = 32
_PLAIN_TYPES = frozenset((type(None), bool, int, float, str))
# A first-order step of the framework is cheap, and many are needed.
FIRST_ORDER_MAXITER = 100_000


class Options(NamedTuple):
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
    hess_inv: Any = False
    method: Any = None
    return_all: Any = False
    maxfun: Any = None
    ftol: Any = None
    xtol: Any = None
    eps: Any = None

    def overlaid(self, options: Any, spread: Mapping[str, Any]) -> "Options":
        """With `options` laid over these, also where `minimize` has spread them into keywords."""
        if options is not None and not isinstance(options, Mapping):
            raise TypeError(f"options must be a dict, not {options!r}.")
        if not (options or spread):
            return self
        given = {
            name: value
            for name, value in {**spread, **(options or {})}.items()
            if not scipy_names.asks_for_default(name, value)
        }
        for theirs, ours in scipy_names.SYNONYMS.items():
            if (value := given.pop(theirs, None)) is not None:
                given[ours] = value
        if unknown := [
            str(n) for n in given if n not in self._fields and n not in scipy_names.IGNORED
        ]:
            warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 3)
        known = {name: value for name, value in given.items() if name in self._fields}
        return self._replace(**known)


@dataclass(frozen=True)
class Reporting:
    """When a run must end, and what it tells on the way."""

    maxiter: float
    maxtime: float
    callback: UserFunction | None
    trace: bool
    disp: bool
    return_all: bool
    maxfun: float = math.inf
    prefers_state: bool = False  # As trust-constr does, which calls `callback(x, state)`.


@dataclass(frozen=True)
class Settings:
    method: str
    order: int
    lipschitz: float | None
    window: Window
    v0: Array | None  # None is x0.
    tol: float | None
    threads: int
    reporting: Reporting
    metric: Any = None  # As `parse_metric` gives it.
    restart: bool = False
    accuracy: float = ACCURACY  # What tol=None asks for, unless the oracle can give only less.
    all_coupled: bool = False  # Whether that is measured against all the variables.
    tol_may_yield: bool = False  # To that rule, where rounding or noise puts it out of reach.


def parse_reporting(
    usual_maxiter: int,
    maxiter: Any,
    maxtime: Any,
    callback: Any,
    trace: Any,
    disp: Any,
    return_all: Any = False,
    maxfun: Any = None,
    prefers_state: bool = False,
) -> Reporting:
    validate.function("callback", callback)
    maxiter = usual_maxiter if maxiter is None else validate.limit("maxiter", maxiter)
    unlimited = maxtime is None or maxtime == math.inf
    maxtime = math.inf if unlimited else validate.number("maxtime", maxtime, closed=True)
    return Reporting(
        maxiter,
        maxtime,
        callback,
        bool(trace),
        bool(disp),
        bool(return_all),
        validate.limit("maxfun", maxfun),
        prefers_state,
    )


def _parse_accuracy(given: Options) -> float | None:
    """The stricter of `xtol` and `ftol`, if there is one. Zero asks for the usual accuracy."""
    asked = []
    for name, finest in ("xtol", _FINEST_ACCURACY), ("ftol", ACCURACY):
        if (value := getattr(given, name)) is not None:
            value = validate.number(name, value, closed=True)
            asked.append(max(value, finest) if value > 0 else ACCURACY)
    return min(*asked, _COARSEST_ACCURACY) if asked else None


def parse_settings(callback: Any, given: Options, x0: Array, has_data: bool) -> Settings:
    """`has_data` says that the core evaluates Φ itself, which is work for threads at any size."""
    serial = given.threads is None and not has_data and len(x0) <= _LARGEST_SERIAL
    threads = 1 if serial else parse_threads("threads", given.threads)
    if callback is None and _PLAIN_TYPES.issuperset(map(type, given)):
        return _plain_settings(len(x0), threads, *given)
    return _settings(callback, given, len(x0), threads)


@functools.lru_cache(typed=True)
def _plain_settings(dim: int, threads: int, *given: Any) -> Settings:
    """Small problems are solved in loops, where checking the same options again would show."""
    return _settings(None, Options(*given), dim, threads)


def _settings(callback: Any, given: Options, dim: int, threads: int) -> Settings:
    theirs, accuracy = scipy_names.scipy_method(given.method), _parse_accuracy(given)
    method = (
        "auto"
        if theirs or given.method is None
        else validate.choice("method", given.method, METHODS)
    )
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
    lipschitz, tol = given.lipschitz, given.tol
    return Settings(
        method=method,
        order=order,
        lipschitz=None
        if lipschitz is None
        else validate.number("lipschitz", lipschitz, closed=True),
        window=make_window(order, subproblem, given.sigma_hat, given.sigma_l, given.sigma_u),
        v0=None if given.v0 is None else validate.vector("v0", given.v0, dim),
        tol=None if tol is None else validate.number("tol", tol, closed=True),
        threads=threads,
        reporting=parse_reporting(
            FIRST_ORDER_MAXITER if order == 1 and method != "auto" else _MAXITER,
            given.maxiter,
            given.maxtime,
            callback,
            given.trace,
            given.disp,
            given.return_all,
            given.maxfun,
            theirs == "trust-constr",
        ),
        metric=None if metric is None else parse_metric(metric, dim),
        restart=restart is not None and validate.flag("restart", restart),
        accuracy=accuracy or ACCURACY,
        tol_may_yield=method == "auto" and bool(accuracy or scipy_names.tol_is_also_xtol(theirs)),
    )
