"""The problems with bounds or l1, and the specialists that solve them."""

import functools
import importlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse as sp
from celer import celer_path
from glum import GeneralizedLinearRegressor
from scipy.optimize import Bounds, lsq_linear, minimize, nnls
from skglm.datafits import Logistic
from skglm.penalties import L1, L1_plus_L2
from skglm.solvers import AndersonCD, ProxNewton
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize, scale

import expert
import problems
import tables
from composite import Term
from largestep import objectives
from peers import Solver, first_order, openmp_threads

_NO_LIMIT = 10**6


def _import_adelie() -> Any:
    """It has OpenMP bind this thread to one core, which would leave its rivals only that one."""
    cores = os.sched_getaffinity(0)
    with mock.patch.dict(os.environ):
        module = importlib.import_module("adelie")
    os.sched_setaffinity(0, cores)
    return module


adelie = _import_adelie()


@dataclass
class Case:
    """`numpy` is the smooth part, for SciPy and for checks."""

    numpy: Any
    term: Term
    objective: Callable[[], Any]
    peers: dict[str, Solver]

    def error(self, x: Any) -> float:
        with np.errstate(all="ignore"):
            return float(np.fmin(self.term.optimality(x, self.numpy.jac(x)), np.inf))


def _same(X: Any) -> Any:
    return X


# Each with its file, and what is done to the data.
L1_DATA: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "a9a": ("a9a", _same),
    "w8a": ("w8a", _same),
    "madelon, standardised": ("madelon", lambda X: scale(X.toarray())),
    "leukemia": ("leukemia", lambda X: X.toarray()),
    "news20, unit rows": ("news20", normalize),
}


OWN_L1_DATA: dict[str, Callable[[], Any]] = {
    "power law 20000 x 20000": tables.OWN["power law 20000 x 20000"],
    "rare positives 3000 x 2000": lambda: tables.rare_positives(3000, 2000, 6, 12, 1),
    "dense 200 x 5000": lambda: tables.classes(200, 5000, 2, 0.5, 2),
    "dense 20000 x 200": lambda: problems.random_logistic(20_000, 200, 3, 0.9),
}


def l1_data(name: str, folder: Path | None) -> tuple[Any, Any]:
    """With more than two classes, the first half of them against the rest."""
    if name in OWN_L1_DATA:
        return OWN_L1_DATA[name]()
    file, prepare = L1_DATA[name]
    X, y = problems.load_svm(folder, file)
    return prepare(X), (y > np.unique(y).mean()).astype(float)


def by_columns(X: Any) -> Any:
    return X.tocsc() if sp.issparse(X) else np.asfortranarray(X)


def adelie_fits(X: Any, y: Any, l1: Any, tol: float, ridge: float = 0, **options: Any) -> Any:
    """A row of coefficients for each l1, with the intercept last. X is stored by columns.

    The weight of l2 is `ridge` times that of l1. Its tolerance bounds the square of a change.
    """
    family = adelie.glm.binomial if set(np.unique(y)) <= {0, 1} else adelie.glm.gaussian
    threads = openmp_threads()
    matrix = (adelie.matrix.sparse if sp.issparse(X) else adelie.matrix.dense)(X, n_threads=threads)
    options |= {"tol": tol**2, "irls_tol": tol**2, "early_exit": False, "progress_bar": False}
    state = adelie.grpnet(
        matrix, family(1.0 * y), alpha=1 / (1 + ridge), lmda_path=(1 + ridge) * np.asarray(l1),
        n_threads=threads, irls_max_iters=100, **options,
    )  # fmt: skip
    if len(state.intercepts) < len(l1):
        raise ValueError(state.error)
    return np.column_stack([state.betas.toarray(), state.intercepts])


def l1_logistic(X: Any, y: Any, fraction: float, ridge: float = 0) -> Case:
    """At this fraction of λ_max, with an l2 of `ridge` times l1.

    liblinear would penalise an intercept, so there is none.
    """
    largest, signs = np.abs(X.T @ (y - 0.5)).max() / len(y), 2 * y - 1
    l1, ratio = fraction * largest, 1 / (1 + ridge)
    columns = by_columns(X)  # Each peer gets the layout that it reads, for nothing.

    def glum(tol: float) -> Any:
        shared = {"family": "binomial", "fit_intercept": False, "gradient_tol": tol}
        model = GeneralizedLinearRegressor(alpha=l1 / ratio, l1_ratio=ratio, **shared)
        return model.fit(columns, y).coef_

    def liblinear(tol: float) -> Any:
        shared = {"solver": "liblinear", "tol": tol, "max_iter": 1000, "random_state": 0}
        model = LogisticRegression(C=1 / (l1 * len(y)), l1_ratio=1, fit_intercept=False, **shared)
        return model.fit(X, y).coef_[0]

    def skglm(kind: Any, tol: float) -> Any:
        solver = kind(tol=tol, max_iter=200, fit_intercept=False)
        penalty = L1_plus_L2(l1 / ratio, ratio) if ridge else L1(l1)
        return solver.solve(columns, signs, Logistic(), penalty)[0]

    def by_celer(use_newton: bool, tol: float) -> Any:
        options = {"alphas": [l1 * len(y)], "tol": tol**2, "max_iter": 200, "use_PN": use_newton}
        return celer_path(columns, signs, "logreg", **options)[1][:, 0]

    def by_adelie(steps: int, tol: float) -> Any:
        path = np.geomspace(largest, l1, steps + 1)[1:]
        return adelie_fits(columns, y, path, tol, ridge, intercept=False)[-1, :-1]

    peers: dict[str, Solver] = {
        "skglm ProxNewton": functools.partial(skglm, ProxNewton),
        "adelie": functools.partial(by_adelie, 1),
        "adelie, 5 steps": functools.partial(by_adelie, 5),
    }
    if not ridge:  # These have no elastic net for this loss.
        peers["liblinear"] = liblinear
        peers["celer, Newton"] = functools.partial(by_celer, True)
        peers["celer"] = functools.partial(by_celer, False)
        for name in list(peers)[-3:]:
            peers[name].interruptible = False  # type: ignore[attr-defined]
    peers["skglm AndersonCD"] = functools.partial(skglm, AndersonCD)
    for kind in ProxNewton, AndersonCD:
        skglm(kind, 0.1 * l1)  # Compiles it.
    if X.shape[1] <= 10_000:  # It forms the whole Hessian.
        peers["glum"] = glum
    numpy, term = expert.Linear(X, expert.logistic(y), ridge * l1), Term.of(X.shape[1], l1=l1)
    return Case(numpy, term, lambda: objectives.Logistic(X, y, ridge * l1), peers)


def bounded_solvers(problem: Any, term: Term) -> dict[str, Solver]:
    def solve(method: str, options: dict[str, Any], tol: float) -> Any:
        options = options | {"gtol": tol, "ftol": 0, "maxfun": _NO_LIMIT}
        given = first_order(problem) | {"bounds": Bounds(term.lower, term.upper)}
        return minimize(x0=problem.x0, method=method, options=options, **given).x

    return {
        f"L-BFGS-B{f', {pairs} pairs' * (pairs != 10)}": functools.partial(
            solve, "L-BFGS-B", {"maxcor": pairs, "maxiter": _NO_LIMIT}
        )
        for pairs in (10, 5, 30)
    } | {"TNC": functools.partial(solve, "TNC", {"xtol": 0})}


def _design(kind: str, rng: Any, rows: int, columns: int) -> Any:
    if kind == "positive":
        return rng.random((rows, columns))
    correlation = {"independent": 0.0, "correlated": 0.9}[kind]
    return problems.random_logistic(rows, columns, 0, correlation)[0]


def non_negative(loss: str, design: str, rows: int = 20_000, columns: int = 500) -> Case:
    """A third of the true coefficients is positive, and the rest are zero."""
    rng = np.random.default_rng(1)
    X, term = _design(design, rng, rows, columns), Term.of(columns, lower=0)
    z = X @ (rng.exponential(size=columns) * (rng.random(columns) < 1 / 3))
    z /= np.sqrt(np.mean(z**2))
    if loss == "Poisson":
        y = rng.poisson(np.exp(z)).astype(float)
        numpy = expert.Linear(X, expert.poisson(y))
        return Case(numpy, term, lambda: objectives.Poisson(X, y), bounded_solvers(numpy, term))
    y = z + 0.3 * rng.standard_normal(rows)
    numpy = expert.Linear(X, expert.squares(y))

    def linear(method: str, tol: float) -> Any:
        return lsq_linear(X, y, (0, np.inf), method, tol).x

    peers = bounded_solvers(numpy, term) | {"nnls": lambda tol: nnls(X, y)[0]}
    peers |= {f"lsq_linear {m}": functools.partial(linear, m) for m in ("bvls", "trf")}
    for name in "nnls", "lsq_linear bvls", "lsq_linear trf":
        peers[name].interruptible = False  # type: ignore[attr-defined]
    return Case(numpy, term, lambda: objectives.LeastSquares(X, y), peers)


def wide_logistic(columns: int, sparse: bool) -> tuple[Any, Any]:
    """The labels depend on the first 20 columns, which are the same at every width."""
    rows, rng = 20_000 if sparse else 500, np.random.default_rng(0)
    signal = rng.standard_normal((rows, 20)) * (rng.random((rows, 20)) < (0.1 if sparse else 1))
    y = (signal.sum(axis=1) + rng.logistic(size=rows) > 0).astype(float)
    if not sparse:
        return np.hstack([signal, rng.standard_normal((rows, columns - 20))]), y
    noise = sp.random(rows, columns - 20, 2e-3, rng=rng, data_rvs=rng.standard_normal)
    return sp.hstack([signal, noise], "csr"), y
