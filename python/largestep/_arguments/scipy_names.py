"""SciPy's names of methods and options, and what each means here."""

import numbers
import warnings
from typing import Any

from scipy.optimize import OptimizeWarning

DERIVATIVE_FREE = ("nelder-mead", "powell", "cobyla", "cobyqa")
TRUST_REGION = ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")
# Their `tol` bounds the gradient and nothing else. Any other's also bounds a change of x or of Φ.
_BY_GRADIENT_ALONE = ("bfgs", "cg", *TRUST_REGION)
_METHODS = (
    *DERIVATIVE_FREE, *_BY_GRADIENT_ALONE, "newton-cg", "l-bfgs-b", "tnc", "slsqp", "trust-constr",
)  # fmt: skip

SYNONYMS = {"gtol": "tol", "maxfev": "maxfun", "xrtol": "xtol", "verbose": "disp"}
# These only tune SciPy's own methods.
IGNORED = frozenset((
    "accuracy", "adaptive", "barrier_tol", "c1", "c2", "catol", "direc", "eta", "f_target",
    "factorization_method", "fatol", "feasibility_tol", "final_tr_radius", "finite_diff_rel_step",
    "hess_inv0", "inexact", "initial_barrier_parameter", "initial_barrier_tolerance",
    "initial_constr_penalty", "initial_simplex", "initial_tr_radius", "initial_trust_radius",
    "iprint", "maxCGit", "max_trust_radius", "maxcor", "maxls", "mesg_num", "minfev", "norm",
    "offset", "rescale", "rhobeg", "scale", "sparse_jacobian", "stepmx", "subproblem_maxiter",
    "workers", "xatol",
))  # fmt: skip


def asks_for_default(option: str, value: Any) -> bool:
    """To TNC, a negative tolerance means its default."""
    return option in ("gtol", "ftol", "xtol") and isinstance(value, numbers.Real) and value < 0


def scipy_method(method: Any) -> str | None:
    """Its name in lower case, if it is one of SciPy's."""
    return method.lower() if isinstance(method, str) and method.lower() in _METHODS else None


def tol_is_also_xtol(name: str | None) -> bool:
    return name is not None and name not in _BY_GRADIENT_ALONE


def warn_if_derivative_free(method: Any, stacklevel: int) -> None:
    if scipy_method(method) in DERIVATIVE_FREE:
        warnings.warn(
            f"method={method!r} runs largestep's default method, which needs a smooth function. If "
            "fun is smooth, leave method out. If it has kinks or jumps, use SciPy's own.",
            OptimizeWarning,
            stacklevel + 1,
        )
