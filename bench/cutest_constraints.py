"""Compares us with SLSQP and IPOPT on CUTEst's small problems with constraints.

    python bench/cutest_constraints.py [--tuning] [NAME ...]

There are 448, with up to 100 variables and 200 rows. Every second one was used for tuning, and the
others are reported. Each answer is judged from x alone, with exact derivatives. The exit status is
1 if we report a success at a point that is no solution. IPOPT needs `cyipopt`.
"""

import argparse
import contextlib
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from statistics import geometric_mean
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls
from threadpoolctl import threadpool_limits

import cutest_problems
import ipopt_peer
import largestep

GIVEN = ("values", "gradients", "Hessians")
SECONDS = 10.0
# A solution violates no row by more than this. Its value is within that share of the least known,
FEASIBLE, GAP = 1e-6, 1e-6
# or it is another local one: multipliers leave no more than this share of the gradient.
STATIONARY = 1e-5
# A peer has solved a problem if it does so with either of its settings, whatever it reports.
SLSQP_SETTINGS = ({}, {"ftol": 1e-12, "maxiter": 3000})
IPOPT_SETTINGS = ({}, {"mu_strategy": "adaptive", "bound_relax_factor": 0.0})


def all_values(problem: Any, x: Any) -> tuple[Any, Any, Any]:
    """Of the variables and the rows, with their limits."""
    lower, upper = np.r_[problem.bounds.lb, problem.lower], np.r_[problem.bounds.ub, problem.upper]
    return np.r_[x, problem.matrix @ x, problem.rows(x)], lower, upper


def violation(problem: Any, x: Any) -> float:
    values, lower, upper = all_values(problem, x)
    return float(np.nan_to_num(np.r_[0, lower - values, values - upper].max(), nan=np.inf))


def stationarity(problem: Any, x: Any) -> float:
    """The least residual of the gradient, with each multiplier's product with its slack."""
    values, lower, upper = all_values(problem, x)
    sizes = np.maximum(np.abs(x), 1)
    gradient = problem.jac(x) * sizes
    rows = np.vstack([np.eye(len(x)), problem.matrix, problem.rows_jac(x)]) * sizes
    normals, slacks = np.vstack([-rows, rows]), np.r_[values - lower, upper - values].clip(0)
    system = np.c_[normals, slacks][np.isfinite(slacks)].T
    if not (np.isfinite(system).all() and np.isfinite(gradient).all()):
        return np.inf
    system /= np.linalg.norm(system, axis=0).clip(1e-300)
    residual = nnls(system, -np.r_[gradient, 0], maxiter=100 * system.size)[1]
    return float(residual / max(np.linalg.norm(gradient), 1))


@dataclass
class Run:
    """What a solver did: the points at which it called `fun`, and its answer."""

    points: list[Any] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    success: bool = False
    fun: float = np.inf
    violation: float = np.inf
    stationarity: float = np.inf
    words: str = ""

    def calls_to(self, problem: Any, value: float, most_violation: float) -> int | None:
        for k, (x, found) in enumerate(zip(self.points, self.values, strict=True), 1):
            if found <= value and violation(problem, x) <= most_violation:
                return k
        return None

    def solves(self, least: float) -> bool:
        best = self.fun <= least + GAP * max(abs(least), 1)
        return self.violation <= FEASIBLE and (best or self.stationarity <= STATIONARY)


def run(problem: Any, order: int, solver: Any) -> Run:
    found, deadline = Run(), time.perf_counter() + 2 * SECONDS

    def fun(x: Any) -> float:
        if time.perf_counter() > deadline:
            raise TimeoutError
        value = problem.fun(x)
        if order == 0:
            found.points.append(x.copy())
            found.values.append(value)
        return value

    with contextlib.suppress(TimeoutError):
        result = solver(problem.keywords(order) | {"fun": fun})
        x = result.x.clip(problem.bounds.lb, problem.bounds.ub)
        found.success, found.fun = bool(result.success), problem.fun(x)
        found.violation, found.stationarity = violation(problem, x), stationarity(problem, x)
        status = getattr(result.get("status"), "name", "")
        found.words = f"{status} {result.get('nit')}/{result.get('nfev')}"
    return found


def run_ours(problem: Any, order: int) -> Run:
    return run(problem, order, lambda given: largestep.solve(**given, maxtime=SECONDS, threads=1))


def run_peer(problem: Any, order: int) -> list[Run]:
    def slsqp(options: Any) -> Any:
        return lambda given: minimize(**given, method="SLSQP", options=options)

    def ipopt(options: Any) -> Any:
        return lambda given: ipopt_peer.prepare(**given)(max_cpu_time=SECONDS, **options)

    solvers = map(ipopt, IPOPT_SETTINGS) if order == 2 else map(slsqp, SLSQP_SETTINGS)
    return [run(problem, order, solver) for solver in solvers]


@dataclass
class Verdict:
    name: str
    solved: list[tuple[bool, ...]]  # By order: we, the peer with each setting, and with either.
    false: list[bool]
    calls: tuple[int | None, int | None]  # With values alone, to SLSQP's accuracy: ours and its.
    details: str


def compare(name: str, problem: Any, ours: list[Run], peers: list[list[Run]]) -> Verdict:
    every = [*ours, *(one for both in peers for one in both)]
    least = min((one.fun for one in every if one.violation <= FEASIBLE), default=np.inf)
    solved = [
        (
            mine.success and mine.solves(least),
            *(one.solves(least) for one in theirs),
            any(one.solves(least) for one in theirs),
        )
        for mine, theirs in zip(ours, peers, strict=True)
    ]
    slsqp, calls = peers[0][0], (None, None)
    if slsqp.success and slsqp.violation <= FEASIBLE:  # Its own tolerance is 1e-6 for both.
        goal = slsqp.fun + GAP * max(abs(slsqp.fun), 1)
        calls = ours[0].calls_to(problem, goal, FEASIBLE), slsqp.calls_to(problem, goal, FEASIBLE)
    details = ", ".join(
        f"{one.words} {one.fun - least:.0e} {one.violation:.0e} {one.stationarity:.0e}"
        for one in ours
    )
    false = [one.success and not one.solves(least) for one in ours]
    size = f"{len(problem.x0)}x{len(problem.lower)}"
    return Verdict(name, solved, false, calls, f"{size} {least:.6e}; {details}")


def judge(name: str) -> Verdict:
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    problem = cutest_problems.ConstrainedProblem(name)
    problem.check()
    ours = [run_ours(problem, order) for order in range(3)]
    return compare(name, problem, ours, [run_peer(problem, order) for order in range(3)])


def line(verdict: Verdict) -> str:
    marks = " ".join(
        "".join("-+"[int(one)] for one in solved) + " FALSE" * false
        for solved, false in zip(verdict.solved, verdict.false, strict=True)
    )
    return f"{verdict.name:10} {marks} {verdict.calls} {verdict.details}"


def judge_all(names: list[str]) -> list[Verdict]:
    verdicts = []
    with ProcessPoolExecutor() as pool:
        for verdict in pool.map(judge, names):
            print(line(verdict), flush=True)
            verdicts.append(verdict)
    return verdicts


def names(tuning: bool = False) -> list[str]:
    return cutest_problems.constrained(100, 200)[0 if tuning else 1 :: 2]


def solved_table(verdicts: list[Verdict]) -> tuple[str, list[list[Any]]]:
    header = "we solve|false successes|peer|at its defaults|at its second setting|with either"
    rows = []
    for order, given in enumerate(GIVEN):
        ours, *theirs = np.sum([verdict.solved[order] for verdict in verdicts], axis=0).tolist()
        false = sum(verdict.false[order] for verdict in verdicts)
        rows.append([given, ours, false, "IPOPT" if order == 2 else "SLSQP", *theirs])
    return f"{len(verdicts)} problems, given|{header}", rows


def calls_table(verdicts: list[Verdict]) -> tuple[str, list[list[Any]]]:
    shares = [a / b for a, b in (verdict.calls for verdict in verdicts) if a and b]
    return "we reach its value on|share of its calls, geometric mean|more calls on|over twice on", [
        [
            f"{len(shares)} of {sum(verdict.calls[1] is not None for verdict in verdicts)}",
            f"**{geometric_mean(shares or [1]):.2f}**",
            *(sum(share > limit for share in shares) for limit in (1, 2)),
        ]
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="the half that was used for tuning")
    parser.add_argument("names", nargs="*", help="by default, the other half")
    arguments = parser.parse_args()
    verdicts = judge_all(arguments.names or names(arguments.tuning))
    for header, lines in solved_table(verdicts), calls_table(verdicts):
        print(header, *lines, sep="\n")
    return any(any(verdict.false) for verdict in verdicts)


if __name__ == "__main__":
    raise SystemExit(main())
