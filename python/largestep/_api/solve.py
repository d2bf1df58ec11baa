"""`solve`: SciPy's arguments in, a `Result` out."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._arguments.problem import Problem, parse_problem
from .._arguments.recording import run_recorded, run_with_recorded_rows
from .._arguments.scipy_names import warn_if_derivative_free
from .._arguments.settings import Options, parse_settings
from .._base import validate
from .._base.types import UserFunction
from .._evidence.result import Result
from .._methods.minimise import minimise
from .._oracles.user_functions import quiet_numpy
from ..objectives import Objective
from .dual_bound import offer_dual_bound
from .scipy_fields import complete_result


def solve(
    fun: UserFunction | Objective,
    x0: ArrayLike | None = None,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: UserFunction | None = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: UserFunction | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    l1: ArrayLike | None = None,
    order: int = 2,
    metric: Any = None,
    restart: bool | None = None,
    lipschitz: float | None = None,
    subproblem: str = "inexact",
    v0: ArrayLike | None = None,
    sigma_hat: float | None = None,
    sigma_l: float | None = None,
    sigma_u: float | None = None,
    deriv3: UserFunction | None = None,
    deriv4: UserFunction | None = None,
    tensors: UserFunction | None = None,
    autodiff: str | None = None,
    maxiter: int | None = None,
    maxtime: float | None = None,
    threads: int | None = None,
    trace: bool = False,
    disp: bool = False,
    hess_inv: bool = False,
    **more_options: Any,
) -> Result:
    """Minimise a smooth function Φ, with bounds, constraints and an l1 penalty if they are given.

    The positional arguments are `scipy.optimize.minimize`'s.

    Parameters
    ----------
    fun : callable, or an objective from `largestep.objectives`
        `fun(x, *args)` returns Φ(x). An objective brings its own derivatives.
    x0 : array_like
        The start; zeros by default for an objective.
    method : {"auto", "adaptive", "I", "II"}
        "auto" is the fast default. "I" and "II" are the paper's tensor algorithms. "adaptive" is
        their framework with no search for λ, which reuses Hessians and certifies every step.
        SciPy's names, such as "BFGS", run "auto".
    jac, hess, hessp
        In any of SciPy's forms. What is missing comes from `autodiff`, else from differences.
    bounds : sequence of (lower, upper), or `scipy.optimize.Bounds`, optional
        No function is called outside them. A start outside moves to the nearest point inside.
    constraints : dict, `LinearConstraint` or `NonlinearConstraint`, or a sequence of them
        As in SciPy. The result has their multipliers in `v`, and their values in `constr`. "auto"
        takes any, "adaptive" takes linear ones, and "I" and "II" take none.
    tol : float, optional
        Succeed exactly when ‖∇Φ(x)‖₂ ≤ tol. By default, when x has about 8 correct digits or the
        gradient is down to its rounding error. With `bounds` or `l1`, the least-norm subgradient
        stands for the gradient. With constraints it is the Lagrangian's, and `tol` also bounds the
        violation and each multiplier times its slack.
    callback : callable, optional
        `callback(x)` or `callback(intermediate_result)` after each iteration. It may raise
        `StopIteration`.
    options : dict, optional
        Any keyword-only argument, `method`, and SciPy's options: `gtol` for `tol`, `maxfun` or
        `maxfev`, `xtol`, `ftol`, `eps` and `return_all`. Those that tune its methods are ignored.
    l1 : float or array_like, optional
        Adds Σ l1ᵢ|xᵢ|. On an objective, a single number leaves the intercepts out.
    order : {1, 2, 3, 4}
        The order p of the Taylor model.
    metric : {"euclidean", "hessian"}, positive vector or positive definite matrix, optional
        The M of the norm ‖h‖² = hᵀMh. By default "hessian" for "adaptive", and "euclidean" for I
        and II. `tol` stays Euclidean.
    restart : bool, optional
        Start a new sequence whenever the gradient has fallen to a tenth. By default only
        "adaptive" does.
    lipschitz : float, optional
        The Lipschitz constant of the p-th derivative in that norm; estimated by default.
    subproblem : {"inexact", "exact"}
        With or without the proximal term.
    v0, sigma_hat, sigma_l, sigma_u
        The paper's v₀ (by default x0) and the parameters of its inexact step.
    deriv3, deriv4 : callable, optional
        `deriv3(x, h, *args)` is D³Φ(x)[h, h] or the matrix D³Φ(x)[h]; `deriv4` likewise.
    tensors : callable, optional
        `tensors(x, *args)` is `(T3,)` or `(T3, T4)`, the full arrays.
    autodiff : {"numpy", "jax", "torch"}, optional
        The library that `fun` and the constraints are written in. With "numpy", each is called a
        few times and its operations are replayed in C++. If that fails, a `RecordingWarning` says
        why, and differences are used.
    maxiter, maxtime, threads
        Limits on iterations, seconds and threads.
    trace, disp : bool
        Keep every iterate in `result.trace`; print a line for each.
    hess_inv : bool
        Form `result.hess_inv` before returning, and not when it is first read.

    Returns
    -------
    Result
        A `scipy.optimize.OptimizeResult`. A run that cannot finish has `success=False`, its best
        point, and a `message` with the remedy.
    """
    given = Options(
        tol, order, lipschitz, subproblem, v0, sigma_hat, sigma_l, sigma_u, deriv3, deriv4, tensors,
        autodiff, maxiter, maxtime, threads, trace, disp, l1, metric, restart, hess_inv, method,
    ).overlaid(options, more_options)  # fmt: skip
    problem = parse_problem(
        fun, x0, args, jac, hess, given.autodiff, given.order,
        bounds=bounds, constraints=constraints, l1=given.l1, eps=given.eps,
        hessp=hessp, deriv3=given.deriv3, deriv4=given.deriv4, tensors=given.tensors,
    )  # fmt: skip
    is_compiled = problem.objective is not None or problem.to_record is not None
    settings = parse_settings(callback, given, problem.x0, is_compiled)
    form_inverse = validate.flag("hess_inv", given.hess_inv)
    warn_if_derivative_free(given.method, stacklevel=2)

    def task(problem: Problem) -> Result:
        result = minimise(problem, settings)
        if problem.objective is not None:
            offer_dual_bound(result, problem, settings.tol is None)
        return complete_result(result, problem, given.method, form_inverse)

    def with_rows(problem: Problem) -> Result:
        return run_with_recorded_rows(problem, settings.threads, task)

    with quiet_numpy():
        return run_recorded(problem, settings.threads, with_rows if problem.constraints else task)


# `scipy.optimize.shgo` looks up `method.lower()` to see which arguments a local solver takes.
solve.lower = lambda: "_custom"  # type: ignore[attr-defined]
