"""Plain NumPy functions with `autodiff="numpy"`, against SciPy's default call and against JAX."""

import contextlib
import functools
import importlib.util
import io
import subprocess
import sys
import time
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import largestep
import peers
from largestep._base.machine import default_threads, using_threads
from largestep._oracles.autodiff import jax_executables
from largestep._recording import source
from recording import everyday_functions
from recording.chain import energy, start
from timing import compare

pytestmark = pytest.mark.filterwarnings("ignore")
record = functools.partial(largestep.solve, autodiff="numpy")


def pytest_generate_tests(metafunc):
    if "make" not in metafunc.fixturenames:
        return
    sets = {"recording blind": everyday_functions.PROBLEMS}
    if path := metafunc.config.getoption("--functions"):
        spec = importlib.util.spec_from_file_location("functions", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        sets["recording"] = module.PROBLEMS
    cases = [(table, make) for table, problems in sets.items() for make in problems.values()]
    metafunc.parametrize(("table", "make"), cases, ids=[make.__name__ for _, make in cases])


def digits(problem, result):
    """From Newton's step, with the gradient by differences of order 6 of the user's function."""
    fun, x = (lambda x: problem["fun"](x, *problem.get("args", ()))), result.x
    sizes = np.maximum(np.abs(x), 1e-2 * np.abs(x).max())
    free, inverse = result.active_mask == 0, np.nan_to_num(np.array(result.hess_inv))
    errors = []
    for share in 1e-3, 1e-4, 1e-5:  # The best step depends on the function, as on a kink nearby.
        gradient = np.zeros(len(x))
        for i in np.flatnonzero(free):
            step = np.eye(len(x))[i] * share * sizes[i]
            changes = [fun(x + k * step) - fun(x - k * step) for k in (1, 2, 3)]
            gradient[i] = np.dot([45, -9, 1], changes) / (60 * step[i])
        errors.append(np.abs(inverse @ gradient / sizes).max())
    return -np.log10(max(np.nanmin(errors), 1e-16))


def in_jax(fun):
    """The same code with JAX's modules for NumPy's, SciPy's and math."""
    import jax

    names = {"np": jax.numpy, "math": jax.numpy, "float": lambda v: v, "max": jax.numpy.maximum}
    names |= {name: getattr(jax.scipy, name) for name in ("special", "stats", "linalg")}
    cells = [
        types.CellType(in_jax(c.cell_contents))
        if type(c.cell_contents) is types.FunctionType
        else c
        for c in fun.__closure__ or ()
    ]
    return types.FunctionType(
        fun.__code__, fun.__globals__ | names, None, fun.__defaults__, tuple(cells)
    )


def seconds_with_jax(make, value):
    """With its compilation. None unless the function runs in JAX once its modules are swapped."""
    jax = pytest.importorskip("jax")
    problem = make()
    jax.clear_caches()
    jax_executables.kept.cache_clear()
    started = time.perf_counter()
    try:
        result = largestep.solve(**problem | {"fun": in_jax(problem["fun"])}, autodiff="jax")
    except Exception:
        return None
    is_right = result.derivatives == "jax" and result.fun == pytest.approx(value, rel=1e-8)
    return time.perf_counter() - started if is_right else None


def test_plain_functions(benchmark, table, make):
    def on_own_copy(solver):
        """A function may keep a history, so no two rivals share one."""
        return functools.partial(solver, **make())

    def first_time(**problem):
        source._copy_of.cache_clear()
        return record(**problem)

    with peers.limit_threads(1), contextlib.redirect_stdout(io.StringIO()):
        result = record(**(problem := make()))
        recorded = result.derivatives == "numpy"
        rivals = {"largestep": record}
        rivals |= (
            {"first": first_time, "SciPy": minimize} if recorded else {"plain": largestep.solve}
        )
        compare(benchmark, table, make.__name__, {n: on_own_copy(s) for n, s in rivals.items()})
        benchmark.extra_info.update(unknowns=len(result.x), recorded=recorded)
        if recorded:
            assert result.success
            benchmark.extra_info["digits"] = digits(problem, result)
        if recorded and table == "recording":
            benchmark.extra_info["seconds"]["JAX"] = seconds_with_jax(make, result.fun)


def _by_log_add_exp(w, X, y):
    z = X @ w
    return np.mean(np.logaddexp(0, z) - y * z) + 0.5e-4 * w @ w


def _by_sigmoid(w, X, y):
    p = 1 / (1 + np.exp(-X.dot(w)))
    return -np.mean(y * np.log(p) + (1 - y) * np.log(1 - p)) + 0.5e-4 * np.sum(w**2)


def _table(rows, columns, correlation=0.0, size=2.0):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns)) + correlation * rng.standard_normal((rows, 1))
    z = X @ rng.standard_normal(columns)
    return X, 1.0 * (size * z / z.std() + rng.logistic(size=rows) > 0)


@pytest.mark.parametrize("loss", [_by_log_add_exp, _by_sigmoid])
@pytest.mark.parametrize("blas_threads", [1, 2])
def test_large_logistic(benchmark, loss, blas_threads):
    X, y = _table(100_000, 100)
    rivals = {
        "largestep": lambda: record(loss, np.zeros(100), (X, y)),
        "native": lambda: largestep.solve(largestep.objectives.Logistic(X, y, l2=1e-4)),
    }
    how = "`np.logaddexp`" if loss is _by_log_add_exp else "a sigmoid and two logarithms"
    row = f"logistic loss on 100,000 × 100: `objectives.Logistic`, and written with {how}"
    row += ", on two BLAS threads" * (blas_threads == 2)
    with using_threads(default_threads()), threadpool_limits(blas_threads, "blas"):
        ours, native = compare(benchmark, "recording large", row, rivals, least_rounds=8).values()
    assert ours.derivatives == "numpy" and np.abs(ours.x - native.x).max() < 1e-8


MEMORY = """
import largestep, memory, scipy.stats
from recording.chain import energy, start
largestep.solve(energy, start(9), autodiff="numpy")
before = memory.peak_megabytes()
largestep.solve(energy, start({}), autodiff="numpy")
print(memory.peak_megabytes() - before)
"""


@pytest.mark.parametrize("beads", [1500, 15_000])
def test_chain(benchmark, beads):
    sizes = 10 * beads, beads
    rivals = {str(n): functools.partial(record, energy, start(n)) for n in sizes}
    row = f"hanging chain: an iteration with {2 * beads:,} variables, and with ten times as many"
    results = compare(benchmark, "recording large", row, rivals, lambda r: r.success, 5)
    seconds, tests = benchmark.extra_info["seconds"], Path(__file__).parents[1] / "tests"
    seconds.update({name: seconds[name] / result.nit for name, result in results.items()})
    benchmark.extra_info["megabytes"] = [
        float(subprocess.check_output([sys.executable, "-c", MEMORY.format(n)], cwd=tests))
        for n in reversed(sizes)
    ]


def _eight_norm(w, X, y):
    return np.mean((X @ w / 3 - y) ** 8)


def _of_twice(w, X, y):
    """The factor hides the sum over rows from the Gram kernel, so that a Hessian is dear."""
    return np.mean(np.logaddexp(0, X @ (2 * w)) - y * (X @ (2 * w))) + 1e-5 * w @ w


ORDERS = {
    "logistic, 500 × 10": (_by_log_add_exp, 500, 10),
    "logistic, 3000 × 300": (_by_log_add_exp, 3000, 300),
    "8-norm, 3000 × 300": (_eight_norm, 3000, 300),
    "logistic of 2w, 1000 × 200": (_of_twice, 1000, 200),
}


@pytest.mark.parametrize("method", ["auto", "I", "II"])
@pytest.mark.parametrize("name", ORDERS)
def test_recorded_orders(benchmark, name, method):
    fun, rows, columns = ORDERS[name]
    data = _table(rows, columns, 0.7, 5.0)
    run = functools.partial(record, fun, np.zeros(columns), data, method=method, tol=1e-8)
    rivals = {f"order {p}": functools.partial(run, order=p) for p in (2, 3, 4)}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = compare(
            benchmark, "recording orders", f"{name}|{method}", rivals, lambda r: r.success
        )
    benchmark.extra_info["hessians"] = [results[order].nhev for order in rivals]
