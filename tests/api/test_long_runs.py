"""Limits, interrupts, output, threads and forks."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import problems
from largestep import Status, solve
from largestep.objectives import Logistic
from problems import findings


@pytest.mark.parametrize("method", ["auto", "adaptive", "I", "II"])
@pytest.mark.parametrize("limit", [0, 3, 20])
def test_maxiter_returns_the_best_point(method, limit):
    problem = problems.p_norm(*problems.chain_data(100), 4)
    result = solve(
        problem.fun, problem.x0, jac=problem.jac, method=method, order=1, maxiter=limit, trace=True
    )
    assert (result.status, result.nit, result.success) == (Status.MAXITER, limit, False)
    assert result.fun == result.trace.fun.min() == problem.fun(result.x)
    assert "maxiter" in result.message and "no_minimiser" not in findings(result)


@pytest.mark.parametrize("method", ["auto", "adaptive", "I"])
@pytest.mark.parametrize("with_jac", [True, False])
def test_maxtime_returns_the_best_point(method, with_jac):
    problem, calls = problems.p_norm(*problems.chain_data(5), 4), []

    def fun(x):
        calls.append(x)
        if len(calls) == (12 if with_jac else 400):
            time.sleep(1.1)
        return problem.fun(x)

    result = solve(fun, problem.x0, jac=problem.jac if with_jac else None, method=method, maxtime=1)
    assert result.status == Status.MAXTIME and "maxtime" in result.message
    assert len(calls) <= (12 if with_jac else 400)
    assert result.fun == problem.fun(result.x) < problem.fun(problem.x0)


def test_a_step_that_was_cut_survives_the_end_of_its_retry():
    """The wall cuts Newton's step to a hundredth, so another model's step is tried."""
    values = []

    def fun(x):
        if x[0] < 0.5 and min(values) < values[0]:
            time.sleep(1.1)
        values.append(np.inf if x[0] < 0.89 else x[0] ** 2)
        return values[-1]

    result = solve(fun, [0.9], jac=lambda x: 2 * x, hess=lambda x: 2 * np.eye(1), maxtime=1)
    assert result.status == Status.MAXTIME and result.nit == 0 and result.fun < values[0]


def test_maxtime_reaches_inside_the_core():
    objective = Logistic(*problems.random_logistic(3000, 600, correlation=0.9), l2=1e-9)
    result = solve(objective, method="I", order=4, subproblem="exact", tol=0, maxtime=0.01)
    assert result.status == Status.MAXTIME and result.nit <= 1


@pytest.mark.parametrize("call", ["f.hessian(np.zeros(f.dim))", "solve(f, method='I', tol=0)"])
def test_ctrl_c_reaches_inside_the_core(run_python, call):
    """Both calls would take long: the rows overlap, so the data is huge and takes no memory."""
    code = f"""
        import os, signal, threading, time
        import numpy as np
        from largestep import objectives, solve
        signal.signal(signal.SIGINT, signal.default_int_handler)
        series = np.random.default_rng(0).standard_normal(402_000)
        X = np.lib.stride_tricks.sliding_window_view(series, 2000)[::2]
        f = objectives.Logistic(X, np.arange(len(X)) % 2)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        done = False
        try:
            {call}
            done = True
        except KeyboardInterrupt:
            print("interrupted")
        assert not done and solve(lambda x: x @ x, [1.0]).success
    """
    assert run_python(code).strip() == "interrupted"


def test_disp_prints_as_the_run_goes(capsys):
    printed = []
    callback = lambda x: printed.append(capsys.readouterr().out)
    result = solve(rosen, [-1.2, 1], jac=rosen_der, disp=True, callback=callback)
    header, start, first = printed[0].splitlines()
    assert header.split()[:3] == ["iter", "value", "|gradient|"]
    assert float(start.split()[1]) == pytest.approx(24.2) and first.split()[0] == "1"
    assert len(printed) == result.nit and capsys.readouterr().out.strip() == result.message
    solve(rosen, [-1.2, 1], jac=rosen_der)
    assert capsys.readouterr().out == ""


def test_threads_and_nested_solves_give_the_same_bits():
    objective = Logistic(*problems.random_logistic(5000, 40), l2=1e-4)
    native = lambda: solve(objective, threads=2).x
    callables = lambda: solve(objective.value, np.zeros(40), jac=objective.gradient).x
    expected = {task: task() for task in (native, callables)}
    with ThreadPoolExecutor(4) as pool:
        for task, future in [(task, pool.submit(task)) for task in [native, callables] * 6]:
            assert np.array_equal(future.result(), expected[task])
    inner = []
    outer = solve(objective, threads=2, callback=lambda x: inner.append(native()))
    assert inner and all(np.array_equal(x, expected[native]) for x in [*inner, outer.x])


def test_a_solve_inside_the_function():
    envelope = lambda x: solve(lambda y: (y[0] - 3) ** 2 + (y[0] - x[0]) ** 2, [0.0]).fun
    assert solve(envelope, [0.0]).x == pytest.approx(3, abs=1e-6)


def test_forked_child(run_python):
    code = """
        import os, numpy as np, problems
        from largestep import objectives, solve
        f = objectives.Logistic(*problems.random_logistic(5000, 40))
        x = solve(f, threads=2).x
        if os.fork() == 0:
            os._exit(0 if np.array_equal(solve(f, threads=2).x, x) else 1)
        print(os.wait()[1])
    """
    assert run_python(code).strip() == "0"


@pytest.mark.parametrize(
    ("limit", "rows", "threads", "started"),
    [("1", 20_000, None, 0), ("1", 20_000, 3, 2), ("", 100, 4, 0)],
)
def test_threads_start_only_when_allowed_and_worthwhile(run_python, limit, rows, threads, started):
    code = f"""
        import os, problems
        from largestep import objectives, solve
        count = lambda: len(os.listdir("/proc/self/task"))
        data = problems.random_logistic({rows}, 10)
        before = count()
        solve(objectives.Logistic(*data), threads={threads})
        print(count() - before)
    """
    assert int(run_python(code, OMP_NUM_THREADS=limit)) == started


@pytest.mark.parametrize("fun", ["f", "f.value, np.zeros(f.dim), jac=f.gradient"])
def test_exit_while_a_daemon_thread_solves(run_python, fun):
    code = f"""
        import threading, time, numpy as np, problems
        from largestep import objectives, solve
        f = objectives.Logistic(*problems.random_logistic(5000, 40))

        def forever():
            while True:
                solve({fun})

        threading.Thread(target=forever, daemon=True).start()
        time.sleep(0.2)
        print("leaving")
    """
    assert run_python(code).strip() == "leaving"
