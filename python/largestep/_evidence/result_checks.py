"""What a result's fields, its certificate and whole columns of its trace must satisfy."""

import math

import numpy as np
import scipy.sparse
from scipy.special import gamma

from .._base.status import Status
from .._base.types import METHODS, Array
from .checksums import altered
from .conditions import RECOMPUTED
from .norms import norm, norms_of
from .polyhedron import ROW_FIELDS
from .result import Result
from .row_checks import LIFTED_NORM, box_l1_of
from .sequences import check_sequences, guesses, metrics, restarts

_VECTORS: tuple[str, ...] = ("x", "v", "x_step", "w")
_TERM = ("lower", "upper", "l1")
_TALLIES = ("time", "nfev", "njev", "nhev", "nhpev", "nmodels")
_NUMBERS = ("fun", "fun_step", "grad_norm", "A", "lam", "eps", "step_norm", "certified")
_NOT_IN_OLD_RESULTS = ("guess", "epoch")
_WINDOW = ("theta", "theta_upper", "lipschitz")
_WITHOUT_BOUND = (Status.NOT_FINITE, Status.NO_MINIMISER, Status.NOT_CONVEX)


def check_shape(result: Result) -> dict[str, str]:
    """The other checks can be made only if these pass."""
    trace, nit, dim = result["trace"], result["nit"], np.size(result["x"])
    optional = [name for name in (*_TALLIES, *_NOT_IN_OLD_RESULTS) if name in trace]
    box_l1 = [result["certificate"].get(name) for name in _TERM]
    vectors = _VECTORS
    known = result["certificate"]
    constrained, has_term = "constrained" in known, any(part is not None for part in box_l1)
    if constrained and not _rows_fit(result):
        return {"shape": "the certificate's rows do not fit x and trace.multipliers"}
    if constrained or has_term or "jac" in trace:
        vectors = (*_VECTORS, "jac")
    needs_term = has_term or ("jac" in trace and not constrained)
    if needs_term and any(np.shape(part) != (dim,) for part in box_l1):
        return {"shape": f"the certificate's bounds and l1 do not fit {dim} variables"}
    for name in (*vectors, *_NUMBERS, *_WINDOW, *optional):
        if np.shape(trace.get(name)) != ((nit + 1, dim) if name in vectors else (nit + 1,)):
            return {"shape": f"trace.{name} does not fit nit = {nit} and {dim} variables"}
    if not np.shape(result["x"]) == np.shape(result["jac"]) == (dim,):
        return {"shape": f"x and jac are not both vectors of length {dim}"}
    if (stored := metrics(result)) and not (
        np.array_equal(np.unique(trace.get("epoch", ())), np.arange(len(stored)))
        and all(getattr(metric, "shape", ()) in ((dim,), (dim, dim)) for metric in stored)
    ):
        return {"shape": f"metrics does not have one of {dim} variables for each epoch"}
    if result["method"] not in METHODS or result["order"] < 1 or result["order"] % 1:
        return {"settings": "method or order is none that a run can have"}
    return {}


def _rows_fit(result: Result) -> bool:
    rows, lower, upper = (result["certificate"].get(name) for name in ROW_FIELDS)
    if rows is None:
        return bool(result["method"] == "auto")
    count, dim = np.size(lower), np.size(result["x"])
    shapes = (
        getattr(rows, "shape", ()),
        np.shape(upper),
        np.shape(result["trace"].get("multipliers")),
    )
    return bool(shapes == ((count, dim), (count,), (result["nit"] + 1, count + dim)))


def check_result(result: Result) -> dict[str, str]:
    failed = _check_settings(result) | _check_ending(result) | _check_tallies(result)
    failed |= check_sequences(result) | _check_point(result) | _check_certificate(result)
    if "checksums" in result["certificate"] and (names := altered(result)):
        failed["altered"] = f"{', '.join(names)} changed after the run"
    return failed


def _is_constant(values: Array) -> bool:
    return bool(np.all(values > 0) and np.allclose(values, values[:1], RECOMPUTED, 0))


def _check_settings(result: Result) -> dict[str, str]:
    trace, sigma, p = result["trace"], result["sigma"], int(result["order"])
    if not 0 < sigma < 1:
        return {"settings": f"sigma = {sigma} is not between 0 and 1"}
    steps = np.flatnonzero(trace.certified)
    theta, theta_upper, ell = (trace[name][steps] for name in _WINDOW)
    if "eps" in result:  # From `accelerate`, whose steps have one θ and no upper end.
        no_upper_end = bool(np.isnan([theta_upper, ell]).all())
        fits = _is_constant(theta) and no_upper_end and all(trace.eps >= 0)
    elif not np.isnan(guess := guesses(trace)[steps]).all():  # Only a damped step must be large.
        damped = trace.lam[steps] < guess
        fits = _is_constant((theta * ell)[damped]) and not theta[~damped].any()
        fits = fits and (
            all(trace.eps >= 0) if "rows" in result["certificate"] else not trace.eps.any()
        )
    else:
        lower, upper = theta * ell, theta_upper * ell
        fits = _is_constant(lower) and _is_constant(upper) and not trace.eps.any()
        fits = fits and (not len(steps) or _is_papers_window(lower[0], upper[0], p, sigma))
    if not fits:
        return {"settings": "theta, theta_upper, lipschitz and eps do not fit sigma and order"}
    return {}


def _is_papers_window(lower: float, upper: float, p: int, sigma: float) -> bool:
    """Whether lower ≤ ℓλr^(p−1) ≤ upper and σ are those of one of the two subproblems."""
    sigma_l, sigma_u = 2 * lower / gamma(p + 1), 2 * upper / gamma(p + 1)
    if np.allclose([sigma_l, sigma_u, sigma], [1 / p, 2 / (p + 1), 1 / 2], RECOMPUTED, 0):
        return True
    hat = sigma - sigma_u
    return bool(hat > -RECOMPUTED and sigma_l < sigma_u * ((1 - hat) / (1 + hat)) ** (p - 1))


def _check_ending(result: Result) -> dict[str, str]:
    status = result["status"]
    if result["success"] != (status == Status.SUCCESS):
        return {"ending": "success does not agree with status"}
    if result["certificate"]["valid"] and status in _WITHOUT_BOUND:
        return {"ending": "the certificate claims a bound that this status rules out"}
    if status == Status.WRONG_DERIVATIVE:
        return {
            "derivative": "the run found that jac is not the gradient of fun, so its steps prove "
            "nothing. Use largestep.check_derivatives to find the error"
        }
    return {}


def _check_tallies(result: Result) -> dict[str, str]:
    trace = result["trace"]
    for name in _TALLIES:
        if name in trace and not np.all(
            np.diff([0, *trace[name], result.get(name, math.inf)]) >= 0
        ):
            return {"counts": f"{name} falls during the run"}
    return {}


def _agree(given: float, expected: float, size: float = 0.0) -> bool:
    """Up to a lift's rounding of these numbers, or of those of this size that they come from."""
    return bool(np.isclose(given, expected, LIFTED_NORM, LIFTED_NORM * size, equal_nan=True))


def _check_point(result: Result) -> dict[str, str]:
    """x, fun and jac are tied down as far as other numbers repeat them."""
    trace, known, x, jac = result["trace"], result["certificate"], result["x"], result["jac"]
    box_l1 = box_l1_of(result)
    optimality = norm(box_l1.least_norm_subgradient(x, jac) if box_l1 else jac)
    if "constrained" in known:  # The result does not hold the constraints' Jacobian.
        optimality = result["optimality"]
    agree = (
        _agree(norm(x - trace.x[0]), known["distance"], norm(trace.x[0]))
        and _agree(optimality, known["grad_norm"])
        and _agree(optimality, result.get("optimality", optimality))
        and result.get("eps", 0.0) == known["eps"]
    )
    for k in np.flatnonzero((trace.x == x).all(axis=1))[-1:]:
        agree = agree and _agree(result["fun"], trace.fun[k], _largest(trace.fun))
    for k in np.flatnonzero((trace.x_step == x).all(axis=1))[-1:]:
        agree = agree and _agree(result["fun"], trace.fun_step[k], _largest(trace.fun))
        differenced = "constrained" in known and result["derivatives"] == "differences"
        if not (known["grad_error"] or differenced):  # A differenced gradient is measured again.
            error = norm(jac - trace.get("jac", trace.w)[k])
            agree = agree and not error > LIFTED_NORM * _largest(trace.grad_norm)
    return {} if agree else {"result": "x, fun or jac disagrees with the trace or the certificate"}


def _largest(values: Array) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _check_certificate(result: Result) -> dict[str, str]:
    trace, known = result["trace"], result["certificate"]
    if known["weight"] == 0:  # Nothing else is used then.
        return {}
    k, size = max(np.flatnonzero(trace.certified), default=0), _largest(trace.fun)
    value = (trace.fun_step if np.isnan(guesses(trace)[k]) else trace.fun)[k]
    # The last sequence began at the iterate before its first step.
    starts = np.flatnonzero(restarts(result)[: k + 1]) - 1
    v0 = trace.x[starts[-1]] if len(starts) else trace.v[0]
    fall = trace.fun[max(starts, default=0)] - value if trace.A[0] else 0.0
    if (
        _agree(known["weight"], trace.A[k] - trace.A[0])
        and _agree(known["fall"], fall, size)
        and _agree(known["excess"], result["fun"] - value, size)
        and _agree(known["v_distance"], norm(v0 - trace.x[0]), norm(v0))
        and _bounds_metric(known.get("stretch", 1.0), result, int(k))
    ):
        return {}
    return {"certificate": "the certificate disagrees with fun or the last certified step"}


def _bounds_metric(stretch: float, result: Result, k: int) -> bool:
    """Whether ‖M‖₂ ≤ stretch for the metric M of row k, that is, stretch·I − M is a metric too."""
    stored = metrics(result)
    metric = stored[int(result["trace"].epoch[k])] if stored else np.ones(len(result["x"]))
    bound = np.full(metric.shape[0], stretch * (1 + LIFTED_NORM))
    if metric.ndim > 1:
        bound = scipy.sparse.diags(bound) if scipy.sparse.issparse(metric) else np.diag(bound)
    return norms_of([bound - metric]) is not None
