"""Compares us with L-BFGS-B on CUTEst's bound-constrained problems with up to 100 variables.

    python bench/cutest_bounds.py [NAME ...]

The exit status is 1 if a success is false: if L-BFGS-B or TNC, going on from there with exact
gradients, reaches a clearly lower value, and no variable was marked flat.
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
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import cutest_problems
import largestep
from cutest import GIVEN, NEAR_ZERO, RELATIVE, SECONDS

# Solved: within this share of the least value known, or of the fall to it if that is below 1.
GAP = 1e-6
# A value has been reached when all but this share of it, or of the fall to it, has.
SAME_VALUE = 1e-9
# L-BFGS-B gets the better of its defaults and of going on for as long as it can.
TO_THE_END = {"ftol": 0, "gtol": 0, "maxfun": 10**6, "maxiter": 10**6}


@dataclass
class Record:
    """The values that a solver saw, until its time ran out."""

    problem: cutest_problems.Problem
    values: list[float] = field(default_factory=list)
    final: float = np.inf
    deadline: float = np.inf

    def fun(self, x: Any) -> float:
        box = self.problem.bounds
        assert not np.any((x < box.lb) | (x > box.ub)), "a call outside the box"
        if time.perf_counter() > self.deadline:
            raise TimeoutError
        self.values.append(self.problem.fun(x))
        return self.values[-1]

    @property
    def least(self) -> float:
        return min((v for v in self.values if np.isfinite(v)), default=np.inf)

    def calls_to(self, value: float) -> int | None:
        return next((k for k, v in enumerate(self.values, 1) if -np.inf < v <= value), None)


def scipy_run(problem: Any, x0: Any, jac: Any, options: Any, method: str = "L-BFGS-B") -> Record:
    record = Record(problem, deadline=time.perf_counter() + SECONDS)

    def fun(x: Any) -> float:  # SciPy's own steps may pass a bound by a rounding.
        return record.fun(x.clip(problem.bounds.lb, problem.bounds.ub))

    record.final = np.nan
    with contextlib.suppress(TimeoutError, ValueError, ArithmeticError):
        given = {"jac": jac, "bounds": problem.bounds, "options": options}
        record.final = minimize(fun, x0, method=method, **given).fun
    record.final = record.final if np.isfinite(record.final) else record.least
    return record


def is_false(problem: Any, result: Any) -> bool:
    if not result.success or result.flat_mask.any():
        return False
    tnc = {"ftol": 0, "gtol": 0, "xtol": 0, "maxfun": 2000}
    lowest = min(
        scipy_run(problem, result.x, problem.jac, options, method).least
        for method, options in (("L-BFGS-B", TO_THE_END | {"maxfun": 2000}), ("TNC", tnc))
    )
    fall = min(np.nan_to_num(problem.fun(problem.x0) - result.fun, nan=1), 1)
    return bool(result.fun - lowest > RELATIVE * abs(result.fun) + NEAR_ZERO * fall)


@dataclass
class Verdict:
    name: str
    solved: dict[str, tuple[bool, bool]]  # By what was given: by us, and by L-BFGS-B.
    false: dict[str, bool]
    calls: tuple[int | None, int | None]  # With values alone, to L-BFGS-B's final value.
    details: str


def judge(name: str) -> Verdict:
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    problem = cutest_problems.Problem(name)
    problem.check()
    ours, records = {}, {given: Record(problem) for given in GIVEN}
    for given, names in GIVEN.items():
        ours[given] = largestep.solve(
            records[given].fun, problem.x0, bounds=problem.bounds, maxtime=SECONDS, threads=1,
            **{key: getattr(problem, key) for key in names},
        )  # fmt: skip
    runs = {
        given: [scipy_run(problem, problem.x0, jac, options) for options in ({}, TO_THE_END)]
        for given, jac in (("values", None), ("gradients", problem.jac))
    }
    theirs = {given: min(run.final for run in both) for given, both in runs.items()}
    theirs["Hessians"] = theirs["gradients"]
    least = np.nanmin([*theirs.values(), *(result.fun for result in ours.values())])
    first = np.nan_to_num(problem.fun(problem.x0), nan=np.inf)

    def near(value: float, share: float) -> float:
        return value + share * max(abs(value), min(first - value, 1))

    goal, default = near(least, GAP), runs["values"][0]
    final = near(default.final, SAME_VALUE)
    return Verdict(
        name,
        {given: (ours[given].fun <= goal, theirs[given] <= goal) for given in GIVEN},
        {given: is_false(problem, result) for given, result in ours.items()},
        (records["values"].calls_to(final), default.calls_to(final)),
        f"{len(problem.x0):3d} variables, least {least:.8e}; "
        + ", ".join(f"{r.status.name} {r.fun - least:.0e} ({r.nfev})" for r in ours.values()),
    )


def judge_all(names: list[str]) -> list[Verdict]:
    verdicts = []
    with ProcessPoolExecutor() as pool:
        for verdict in pool.map(judge, names):
            marks = " ".join(
                "-+"[int(a)] + "-+"[int(b)] + " FALSE" * verdict.false[given]
                for given, (a, b) in verdict.solved.items()
            )
            print(f"{verdict.name:12} {marks} {verdict.calls} {verdict.details}", flush=True)
            verdicts.append(verdict)
    return verdicts


def solved_table(verdicts: list[Verdict]) -> tuple[str, list[list[Any]]]:
    return f"{len(verdicts)} problems, given|we solve|L-BFGS-B solves|false successes", [
        [
            given,
            *np.sum([verdict.solved[given] for verdict in verdicts], axis=0).tolist(),
            sum(verdict.false[given] for verdict in verdicts),
        ]
        for given in GIVEN
    ]


def calls_table(verdicts: list[Verdict]) -> tuple[str, list[list[Any]]]:
    shares = [a / b for a, b in (verdict.calls for verdict in verdicts) if a and b]
    return "we reach its value on|share of its calls, geometric mean|more calls on|over twice on", [
        [
            f"{len(shares)} of {len(verdicts)}",
            f"**{geometric_mean(shares):.2f}**",
            *(sum(share > limit for share in shares) for limit in (1, 2)),
        ]
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all")
    verdicts = judge_all(parser.parse_args().names or cutest_problems.bound_constrained(100))
    for header, lines in solved_table(verdicts), calls_table(verdicts):
        print(header, *lines, sep="\n")
    return any(any(verdict.false.values()) for verdict in verdicts)


if __name__ == "__main__":
    raise SystemExit(main())
