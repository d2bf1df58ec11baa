"""Looks for false successes on CUTEst's unconstrained problems with up to 100 variables.

    python bench/cutest.py [--seconds S] [NAME ...]

Each problem is solved with values alone, with gradients, and with Hessians. From every point at
which a run succeeds, trust-exact and BFGS go on with exact derivatives. The exit status is 1 if
either reaches a clearly lower value after a plain success, one with no flat variable.
"""

import argparse
import functools
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import cutest_problems
import largestep

SECONDS = 8
GIVEN = {"values": (), "gradients": ("jac",), "Hessians": ("jac", "hess")}
VERDICTS = ("success", "success, flat", "false success", "out of time", "other failure")
# Clearly lower: in the sixth digit. Where the minimum is zero, by this share of the run's own fall
# (and by no more than this, so that a steep start excuses nothing).
RELATIVE, NEAR_ZERO = 1e-6, 1e-12


def lowest_from(problem: cutest_problems.Problem, x: Any, seconds: float) -> float:
    values = [problem.fun(x)]

    def fun(y: Any) -> float:
        if time.perf_counter() > deadline:
            raise TimeoutError
        values.append(problem.fun(y))
        return values[-1]

    for method, second in (("trust-exact", {"hess": problem.hess}), ("BFGS", {})):
        deadline = time.perf_counter() + seconds
        try:
            options = {"gtol": 1e-300, "maxiter": 200}
            minimize(fun, x, jac=problem.jac, method=method, options=options, **second)
        except (TimeoutError, ValueError, ArithmeticError, UnboundLocalError):
            continue  # SciPy gives up in these ways too; the values that it reached still count.
    return float(np.nanmin(values))


def judge(name: str, seconds: float) -> list[tuple[str, str, str]]:
    """For each set of derivatives: its name, the verdict, and a line about the run."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    problem, rows = cutest_problems.Problem(name), []
    problem.check()
    for given, names in GIVEN.items():
        derivatives = {key: getattr(problem, key) for key in names}
        result = largestep.solve(problem.fun, problem.x0, maxtime=seconds, threads=1, **derivatives)
        line = f"{result.nfev:7d} calls  {result.fun:16.9e}"
        if result.success:
            lowest = lowest_from(problem, result.x, seconds)
            fall = min(problem.fun(problem.x0) - result.fun, 1)
            lower = result.fun - lowest > RELATIVE * abs(result.fun) + NEAR_ZERO * fall
            verdict = VERDICTS[1 if result.flat_mask.any() else 2 if lower else 0]
            line += f"  a peer reaches {lowest:.9e}" * lower
        else:
            verdict = VERDICTS[3 if result.status == largestep.Status.MAXTIME else 4]
            line += f"  {result.status.name}"
        rows.append((given, verdict, f"{name:12} {given:10} {verdict:14} {line}"))
    return rows


def count_verdicts(names: list[str], seconds: float) -> Counter[tuple[str, str]]:
    counts: Counter[tuple[str, str]] = Counter()
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(functools.partial(judge, seconds=seconds), names):
            counts.update(row[:2] for row in rows)
            print("\n".join(row[2] for row in rows), flush=True)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all")
    parser.add_argument("--seconds", type=float, default=SECONDS, help="the limit on each run")
    arguments = parser.parse_args()
    names = arguments.names or cutest_problems.unconstrained(100)
    counts = count_verdicts(names, arguments.seconds)
    print(f"\n| {len(names)} problems, given | {' | '.join(VERDICTS)} |\n{'| --- ' * 6}|")
    for given in GIVEN:
        print(f"| {given} | {' | '.join(str(counts[given, verdict]) for verdict in VERDICTS)} |")
    return any(verdict == "false success" for _, verdict in counts)


if __name__ == "__main__":
    raise SystemExit(main())
