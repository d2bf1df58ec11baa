"""The other solvers, and the search for each one's best settings."""

import contextlib
import functools
import itertools
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from glum import GeneralizedLinearRegressor
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from threadpoolctl import ThreadpoolController

from cases import Case

# A tolerance to a solution.
Solver = Callable[[float], Any]

SCIPY_METHODS = ("trust-exact", "trust-krylov", "Newton-CG", "L-BFGS-B", "BFGS")
_LARGEST_DENSE = 2000
_MOST_ITERATIONS = 5000
_MOST_SECONDS = 8
# A peer is dropped if its error, scaled down to a tolerance at which it ran out of time, is still
# this many times too large.
_FAR_SHORT = 30


def first_order(problem: Any) -> dict[str, Any]:
    """One function for the value and the gradient, where they share work."""
    if hasattr(problem, "both"):
        return {"fun": problem.both, "jac": True}
    return {"fun": problem.fun, "jac": problem.jac}


def _scipy(method: str, problem: Any, **extra: Any) -> Solver:
    derivatives = first_order(problem)
    if method in ("trust-exact", "trust-krylov", "Newton-CG"):
        name = "hess" if method == "trust-exact" or extra.pop("matrix", False) else "hessp"
        derivatives[name] = getattr(problem, name)

    def solve(tol: float) -> Any:
        options = {
            "xtol" if method == "Newton-CG" else "gtol": tol,
            "maxiter": 20 * _MOST_ITERATIONS,
        }
        if method == "L-BFGS-B":
            options |= {"ftol": 0, "maxfun": 10**6, **extra}
        return minimize(x0=problem.x0, method=method, options=options, **derivatives).x

    return solve


def scipy_solvers(problem: Any) -> dict[str, Solver]:
    small = len(problem.x0) <= _LARGEST_DENSE
    has_matrix = small and hasattr(problem, "hess")
    usable = {"trust-exact": has_matrix, "BFGS": small}
    solvers = {m: _scipy(m, problem) for m in SCIPY_METHODS if usable.get(m, True)}
    solvers["L-BFGS-B, 30 pairs"] = _scipy("L-BFGS-B", problem, maxcor=30)
    if has_matrix:
        for method in ("trust-krylov", "Newton-CG"):
            solvers[f"{method}, hess"] = _scipy(method, problem, matrix=True)
    return solvers


def gradient_solvers(problem: Any) -> dict[str, Solver]:
    methods = ("L-BFGS-B", "BFGS")[: 1 + (len(problem.x0) <= _LARGEST_DENSE)]
    return {method: _scipy(method, problem) for method in methods}


def _fitted(model: Any, case: Case, densify: bool) -> Any:
    model.fit(case.X.toarray() if densify else case.X, case.y)
    if not case.intercept:
        return model.coef_.ravel()
    return np.column_stack([np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)]).ravel()


def _sklearn(case: Case, solver: str, densify: bool = False, **extra: Any) -> Solver:
    def solve(tol: float) -> Any:
        shared = {"solver": solver, "tol": tol, "max_iter": _MOST_ITERATIONS}
        shared["fit_intercept"] = case.intercept
        if case.family == "poisson":
            model = PoissonRegressor(alpha=case.l2, **shared)
        else:
            model = LogisticRegression(
                C=1 / (case.l2 * len(case.y)), random_state=0, **shared, **extra
            )
        return _fitted(model, case, densify)

    solve.interruptible = solver != "liblinear"  # type: ignore[attr-defined]
    return solve


def _glum(case: Case, densify: bool) -> Solver:
    def solve(tol: float) -> Any:
        model = GeneralizedLinearRegressor(
            family="poisson" if case.family == "poisson" else "binomial",
            alpha=case.l2,
            fit_intercept=case.intercept,
            l1_ratio=0,
            gradient_tol=tol,
        )
        return _fitted(model, case, densify)

    return solve


def native_solvers(case: Case) -> dict[str, Solver]:
    """Every peer that can take the case, the likely winners first."""
    solvers: dict[str, Solver] = {}
    small = len(case.numpy.x0) <= _LARGEST_DENSE
    if case.family != "other":
        for densify in (False, True) if small and sp.issparse(case.X) else (False,):
            suffix = ", dense" * densify
            for name in ("newton-cholesky", "newton-cg", "lbfgs")[not small :]:
                if name != "newton-cg" or case.family != "poisson":
                    solvers[f"scikit-learn {name}{suffix}"] = _sklearn(case, name, densify)
            if small and case.family != "multinomial":
                solvers[f"glum{suffix}"] = _glum(case, densify)
    if case.family == "logistic":
        # liblinear penalises the intercept, by less the larger that its column is.
        for size, dual in itertools.product((1, 30), (False,) if small else (False, True)):
            name = f"scikit-learn liblinear{', dual' * dual}{', large ones' * (size > 1)}"
            solvers[name] = _sklearn(case, "liblinear", dual=dual, intercept_scaling=size)
    scipy = scipy_solvers(case.numpy)
    solvers |= {f"SciPy {name}": solver for name, solver in scipy.items()}
    return solvers if small else {"SciPy L-BFGS-B": scipy["L-BFGS-B"]} | solvers


@dataclass
class Tuned:
    name: str
    solver: Solver
    tol: float
    threads: int
    seconds: float

    def __call__(self) -> Any:
        with limit_threads(self.threads):
            return self.solver(self.tol)


_thread_pools = functools.cache(ThreadpoolController)


@contextlib.contextmanager
def limit_threads(threads: int) -> Iterator[None]:
    """Sets the threads of BLAS and OpenMP, and silences the peers' warnings."""
    with (
        _thread_pools().limit(limits=threads),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.simplefilter("ignore")
        yield


def openmp_threads() -> int:
    """What `limit_threads` allows, for a peer that must be told."""
    return min(pool.num_threads for pool in _thread_pools().lib_controllers)


class _TooSlow(BaseException):
    pass


def _raise_too_slow(*_: Any) -> None:
    raise _TooSlow


def _attempt_quietly(solver: Solver, tol: float) -> None:
    with limit_threads(1):
        solver(tol)


def _attempt(solver: Solver, tol: float, threads: int, limit: float) -> tuple[Any, float]:
    """The solution and its time; None and infinity if the solver fails or passes the limit."""
    if not getattr(solver, "interruptible", True):
        rehearsal = multiprocessing.get_context("fork").Process(
            target=_attempt_quietly, args=(solver, tol)
        )
        rehearsal.start()
        rehearsal.join(limit + 0.1)
        if rehearsal.is_alive():
            rehearsal.kill()
            return None, np.inf
    signal.signal(signal.SIGALRM, _raise_too_slow)
    with limit_threads(threads):
        started = time.perf_counter()
        try:
            signal.setitimer(signal.ITIMER_REAL, limit)
            try:
                return solver(tol), time.perf_counter() - started
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)
        except (_TooSlow, ValueError, np.linalg.LinAlgError):
            return None, np.inf


def tune(
    name: str, solver: Solver, error: Callable[[Any], float], accuracy: float, limit: float
) -> Tuned | None:
    """The loosest tolerance, in half decades, that reaches the accuracy, and the better threading.

    None if the solver does not reach it within the limit.
    """
    ladder = np.minimum(accuracy * 10.0 ** np.arange(7, -8.1, -0.5), 0.3)
    loose, tight, found, shortfall = -1, len(ladder), None, 0.0
    while tight - loose > 1:
        ran_out = found is None and tight < len(ladder)
        if ran_out and shortfall > _FAR_SHORT * ladder[loose] / ladder[tight]:
            return None
        middle = (loose + tight) // 2
        x, seconds = _attempt(solver, ladder[middle], 1, limit)
        if x is not None and not (share := error(x) / accuracy) <= 1:
            loose, shortfall = middle, share
            continue
        tight = middle
        if x is not None:
            found = Tuned(name, solver, float(ladder[middle]), 1, seconds)
    if found is None:
        return None
    for threads in (1, 2, 2):
        x, seconds = _attempt(solver, found.tol, threads, limit)
        if seconds < found.seconds and error(x) <= accuracy:
            found.threads, found.seconds = threads, seconds
    return found


def fastest(
    solvers: dict[str, Solver],
    error: Callable[[Any], float],
    accuracy: float,
    most_seconds: float = _MOST_SECONDS,
) -> list[Tuned]:
    """The solvers that reach the accuracy in time, fastest first."""
    tuned: list[Tuned] = []
    for name, solver in solvers.items():
        to_beat = min((peer.seconds for peer in tuned), default=np.inf)
        # The search runs on one thread, and two gain less than this factor.
        if peer := tune(name, solver, error, accuracy, min(1.7 * to_beat + 0.02, most_seconds)):
            tuned.append(peer)
    return sorted(tuned, key=lambda peer: peer.seconds)


def gradient_norm(problem: Any, x: Any) -> float:
    """Infinite where a solver has ended outside the domain."""
    with np.errstate(all="ignore"):
        return float(np.fmin(np.linalg.norm(problem.jac(x)), np.inf))


def in_the_running(tuned: list[Tuned]) -> dict[str, Tuned]:
    """Those within a factor of 1.5 of the fastest, which one timing cannot tell apart."""
    return {peer.name: peer for peer in tuned[:3] if peer.seconds <= 1.5 * tuned[0].seconds}


def contenders(solvers: dict[str, Solver], problem: Any, accuracy: float) -> dict[str, Tuned]:
    return in_the_running(fastest(solvers, functools.partial(gradient_norm, problem), accuracy))
