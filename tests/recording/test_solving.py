"""Every method and option on a recorded function."""

import importlib.util
import pickle
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen

import everyday_functions
import largestep
from conftest import ROOT
from largestep import RecordingError, RecordingWarning, Status, record, solve, verify


@pytest.fixture(scope="module")
def logistic(small_logistic):
    """The loss written by hand, and the same problem with derivatives in closed form."""
    X, y, problem, minimiser = small_logistic

    def loss(w):
        z = X.dot(w)
        return np.mean(np.log1p(np.exp(z)) - y * z) + 0.5e-3 * w @ w

    return loss, problem, minimiser


@pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_each_method_runs_without_python_and_is_verified(logistic, method, order):
    loss, problem, minimiser = logistic
    calls, seen = [], []
    result = solve(
        lambda w: calls.append(1) or loss(w), np.zeros(6), method=method, order=order, tol=1e-6,
        autodiff="numpy", trace=True, callback=lambda x: seen.append(len(calls)),
    )  # fmt: skip
    assert result.success and result.derivatives == "numpy"
    assert set(seen) == {3} and len(calls) == 4
    assert np.linalg.norm(problem.jac(result.x)) <= 1e-6
    checked = verify(result, minimiser, problem.fun(minimiser))
    assert checked and (method == "auto" or checked.steps >= result.nit - 1)


@pytest.mark.parametrize("order", [3, 4])
def test_no_python_runs_inside_a_step(logistic, order):
    """The profiler sees each call into the core, and any Python frame that begins during one."""
    depth, inside = [0], []

    def watch(frame, event, function):
        if event.startswith("c_") and "_core_" in (getattr(function, "__module__", None) or ""):
            depth[0] += 1 if event == "c_call" else -1
            inside.append(None)
        elif event == "call" and depth[0]:
            inside.append(frame.f_code.co_name)

    objective = record(logistic[0], np.zeros(6))
    sys.setprofile(watch)
    try:
        result = solve(objective, method="I", order=order)
    finally:
        sys.setprofile(None)
    assert result.success and set(inside) == {None} and len(inside) > result.nit


def test_bounds_l1_and_the_inverse_hessian(logistic):
    loss, problem, _ = logistic
    lower, upper = np.full(6, -0.2), np.full(6, 0.6)

    def inside(w):
        assert np.all((lower <= w) & (w <= upper))
        return loss(w)

    options = {"bounds": list(zip(lower, upper, strict=True)), "l1": 0.02}
    for method in "auto", "adaptive", "I":
        result = solve(inside, np.ones(6), method=method, autodiff="numpy", **options)
        exact = solve(problem.fun, np.ones(6), jac=problem.jac, hess=problem.hess, **options)
        assert result.derivatives == "numpy" and result.active_mask.any()
        assert_allclose(result.x, exact.x, atol=1e-7)
    result = solve(loss, np.zeros(6), options={"autodiff": "numpy"})
    assert_allclose(result.hess_inv @ problem.hess(result.x), np.eye(6), atol=1e-10)
    assert pickle.loads(pickle.dumps(result)).derivatives == "numpy"


def test_flows_follow_the_same_path(logistic):
    loss, problem, _ = logistic
    times, start = np.linspace(1, 3, 5), np.ones(6)
    for run in (
        lambda f, **given: largestep.flow(f, start, t_end=3, t_eval=times, **given),
        lambda f, **given: largestep.inertial_flow(
            f, start, (1, 3), alpha=3, beta=1, b=1, t_eval=times, **given
        ),
    ):
        exact = run(problem.fun, jac=problem.jac, hess=problem.hess).x
        assert_allclose(run(loss, autodiff="numpy").x, exact, atol=1e-7)
        assert_allclose(run(record(loss, start)).x, exact, atol=1e-7)
        with pytest.warns(RecordingWarning) as caught:
            rough = run(lambda w: loss(np.frombuffer(w)), autodiff="numpy").x
        assert caught[0].filename == __file__
        assert_allclose(rough, exact, atol=1e-4)


def test_the_objective_of_record():
    start = np.array([-1.2, 1.0, 0.5])
    objective = record(rosen, start)
    assert isinstance(objective, largestep.objectives.Objective) and objective.dim == 3
    assert objective.lipschitz(2) is None and largestep.check_derivatives(objective)
    result = solve(objective, trace=True)
    assert np.array_equal(result.trace.x[0], start) and result.derivatives == "numpy"
    assert result.gap_bound(9) == np.inf and "not_convex" in result.certificate["findings"]
    assert_allclose(solve(objective, [2, 2, 2]).x, np.ones(3))
    assert_allclose(pickle.loads(pickle.dumps(objective)).hessian(start), objective.hessian(start))
    assert minimize(objective, start, jac=objective.gradient).success


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"autodiff.*'numpy'"):
        solve(rosen, [0, 0], autodiff="np")
    with pytest.raises(TypeError, match="fun must be callable"):
        record(3, [0.0])
    with pytest.raises(ValueError, match="fun must return a scalar"):
        record(lambda x: x, [0.0, 1.0])
    with pytest.raises(RecordingError, match="not finite at x0"):
        record(lambda x: np.log(x[0]), [-1.0])
    with pytest.raises(ValueError, match="x must have length 2"):
        record(rosen, [0, 0]).gradient([0, 0, 0])
    assert solve(lambda x: np.log(x[0]), [-1.0], autodiff="numpy").status == Status.NOT_FINITE


def test_the_last_call_is_at_the_answer_and_a_fall_back_counts_its_calls():
    calls = []
    result = solve(lambda x: calls.append(x.copy()) or rosen(x), [0, 0], autodiff="numpy")
    assert np.array_equal(calls[-1], result.x) and len(calls) == 4 < result.nfev
    calls.clear()
    opaque = lambda x: calls.append(x.copy()) or rosen(np.frombuffer(x))
    with pytest.warns(RecordingWarning):
        result = solve(opaque, [0, 0], autodiff="numpy")
    assert np.array_equal(calls[-1], result.x) and len(calls) == result.nfev
    assert result.nfev == solve(opaque, [0, 0]).nfev + 3


def test_one_objective_serves_several_threads():
    """Each start is on a new branch, so one thread records while the others wait for the tapes."""
    objective = record(lambda x: np.cosh(x - 1).sum() + sum(v**4 for v in x if v < 0), np.zeros(9))
    starts = np.random.default_rng(0).uniform(-2, 2, (200, 9))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda x: (solve(objective, x).x, objective.hessian(x)), starts))
    for start, (x, hessian) in zip(starts, results, strict=True):
        assert_allclose(hessian, np.diag(np.cosh(start - 1) + 12 * start**2 * (start < 0)))
        assert_allclose(x, 1)


SLOW = "lambda x: np.cosh(special.gammainc(np.linspace(50, 99, 20_000), 80 + x[:, None])).sum()"


def test_maxtime_stops_a_replay():
    """A Hessian of order 4 takes seconds here, and nothing in it returns to Python."""
    from scipy import special

    objective = record(eval(SLOW, {"np": np, "special": special}), np.zeros(2))
    started = time.perf_counter()
    objective.gradient(np.ones(2))
    result = solve(objective, method="I", order=4, maxtime=9 * (time.perf_counter() - started))
    assert result.status == Status.MAXTIME and result.nit <= 1


def test_ctrl_c_stops_a_replay(run_python):
    code = f"""
        import os, signal, threading
        import numpy as np
        from scipy import special
        from largestep import record
        signal.signal(signal.SIGINT, signal.default_int_handler)
        f = record({SLOW}, np.zeros(20))
        value, done = f.value(np.zeros(20)), False
        threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            f.deriv4(np.full(20, 0.5), np.ones(20))
            done = True
        except KeyboardInterrupt:
            print("interrupted")
        assert not done and f.value(np.zeros(20)) == value
    """
    assert run_python(code).strip() == "interrupted"


def shared_functions():
    path = ROOT.parent / "shared" / "plain_functions.py"
    if not path.exists():
        return [pytest.param(None, True, marks=pytest.mark.skip("needs plain_functions.py"))]
    module = importlib.util.module_from_spec(
        spec := importlib.util.spec_from_file_location("p", path)
    )
    spec.loader.exec_module(module)
    return [(make, True) for make in module.PROBLEMS.values()]


# These call compiled solvers, splines or special functions, need eigenvalues, or group rows.
NOT_RECORDED = """
    shear_building_modes raman_doublet fermenter_growth school_outbreak supernova_distances
    advertising_response scan_alignment stellar_diameter output_feedback_gain tax_and_labour
    chromatogram_warp kernel_ridge_tuning
""".split()
OURS = everyday_functions.PROBLEMS


@pytest.mark.parametrize(
    ("make", "is_recorded"),
    shared_functions() + [(make, name not in NOT_RECORDED) for name, make in OURS.items()],
)
def test_functions_as_people_write_them(make, is_recorded):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RecordingWarning)
        result = solve(**make(), autodiff="numpy")
        polished = minimize(**make() | {"x0": result.x})
    assert (result.derivatives, len(caught)) == (
        ("numpy", 0) if is_recorded else ("differences", 1)
    )
    assert result.success or not is_recorded
    assert result.fun <= polished.fun + 1e-8 * abs(polished.fun) + 1e-14
