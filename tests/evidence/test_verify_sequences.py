"""`verify` on guesses, restarts and metrics, with no checksum to help it."""

import copy
import functools

import numpy as np
import pytest
import scipy.sparse as sp

import reference
from largestep import solve, verify
from largestep._evidence import norms

FIRST, SECOND = np.array([[4.0, 1], [1, 2]]), np.array([0.25, 9])
ORIGIN, ALL = np.zeros(2), slice(None)
# Each row's epoch, λ, and the share of the step's point that the iterate is.
STEPS = [(0, 2, 1), (0, 9, 1), (0, 8, 0.05), (0, 0.5, 1), (1, 3, 1), (1, 12, 1)]


@functools.cache
def template(**options):
    return solve(lambda x: x @ x / 2, [3.0, -4], jac=lambda x: x, trace=True, **options)


def unsealed(result):
    result = copy.deepcopy(result)
    del result.certificate["checksums"]
    return result


def by_hand():
    """Exact proximal steps on ‖x‖²/2. The guesses are 2, 8, 32, 8, and after the restart 3, 12."""
    result, nan = unsealed(template(method="adaptive", maxiter=0)), np.nan
    rows = [{name: column[0] for name, column in result.trace.items()}]
    for epoch, lam, share in STEPS:
        last, M = rows[-1], np.diag(SECOND) if epoch else FIRST
        x, v, A = last["x"], last["v"], last["A"]
        if epoch != last["epoch"] or A == 0:
            v, A, guess = x, 0, lam
        a, v_tilde = reference.extrapolate(x, v, A, guess)
        y, a = np.linalg.solve(M + lam * np.eye(2), M @ v_tilde), a * min(1, lam / guess)
        r, x = np.sqrt((y - v_tilde) @ M @ (y - v_tilde)), min(x, share * y, key=np.linalg.norm)
        row = {"x": x, "fun": x @ x / 2, "grad_norm": np.linalg.norm(x), "epoch": epoch}
        row |= {"x_step": y, "w": y, "fun_step": y @ y / 2, "step_norm": r, "certified": True}
        row |= {"lam": lam, "guess": guess, "A": A + a, "v": v - a * np.linalg.solve(M, y)}
        row |= {"theta": 1e-4 * (lam < guess), "lipschitz": 30 if lam < guess else nan}
        rows.append(last | row)
        guess = guess * 4 if lam >= guess else guess / 4
    result.trace.update({name: np.array([row[name] for row in rows]) for name in result.trace})
    result.update(nit=len(STEPS), metrics=[FIRST.copy(), SECOND.copy()])
    return result


def failures(result, *minimiser):
    return {(row, name) for row, name, _ in verify(result, *minimiser).failures}


def altered(name, rows, change, result=None):
    result = result or by_hand()
    column = result.trace[name]
    column[rows] = change(column[rows]) if callable(change) else change
    return result


up = lambda old: old * (1 + 1e-5)


def test_the_run_by_hand_passes():
    result = by_hand()
    assert verify(result, ORIGIN, 0).failures == () and verify(result).steps == 6
    assert result.trace.guess[1:].tolist() == [2, 8, 32, 8, 3, 12]
    assert np.array_equal(result.trace.x[4], result.trace.x[3])


@pytest.mark.parametrize(
    ("name", "rows", "change", "row", "check"),
    [
        *[("guess", k, up, 6, "guess") for k in range(1, 7)],
        *[("guess", k, up, k, "update") for k in (2, 3, 6)],
        ("guess", 0, 1, 6, "guess"),
        ("guess", ALL, np.nan, 6, "guess"),
        ("lam", 3, up, 3, "update"),
        ("lam", 2, 1e3, 2, "error"),
        ("w", 5, lambda w: w[::-1], 5, "error"),
        *[("v", k, up, k, "update") for k in (2, 5)],
        ("A", 5, up, 5, "update"),
        ("step_norm", 2, up, 2, "step"),
        ("theta", 3, 1e3, 3, "large_step"),
        ("theta", ALL, 0, 6, "settings"),
        ("theta", 3, up, 6, "settings"),
        *[("theta", k, 1e-9, 6, "settings") for k in (1, 2)],
        ("eps", 2, 1e-30, 6, "settings"),
        ("fun", 4, up, 4, "iterate"),
        ("fun_step", 3, lambda old: old / 400.1, 3, "iterate"),
        ("grad_norm", 2, up, 2, "iterate"),
        ("certified", 3, False, 3, "iterate"),
        ("epoch", 4, 1, 4, "update"),
        ("epoch", 5, 0, 5, "update"),
        ("epoch", 6, 0, 6, "epoch"),
        ("epoch", 6, 2, 6, "shape"),
        ("epoch", slice(1, 5), 1, 6, "epoch"),
    ],
)
def test_an_alteration_is_named(name, rows, change, row, check):
    assert (row, check) in failures(altered(name, rows, change))


def test_the_steps_own_point_may_not_be_higher_than_the_last_iterate():
    result = by_hand()
    for name in ("x", "fun"):
        result.trace[name][4] = result.trace[f"{name}_step"][4]
    result.trace.grad_norm[4] = np.linalg.norm(result.trace.x[4])
    assert (4, "iterate") in failures(result)
    rise = result.trace.fun[4] - result.trace.fun[3]
    result.certificate["noise"] = rise
    assert (4, "iterate") not in failures(result)
    del result.certificate["noise"]
    assert (4, "iterate") in failures(result)


@pytest.mark.parametrize("factor", [None, 1, 2])
def test_the_ladder_has_the_runs_own_factor(factor):
    result = by_hand()
    result.certificate["guess_factor"] = factor
    if factor is None:
        del result.certificate["guess_factor"]
    assert failures(result) == {(6, "guess")}


def test_a_guess_that_never_moves_is_no_ladder():
    result = unsealed(template(method="adaptive", maxiter=1))
    result.certificate["guess_factor"] = 1
    assert failures(result) == {(1, "guess")}
    result.certificate["guess_factor"] = 1.5
    assert verify(result)


def test_the_papers_methods_have_no_guess():
    result = by_hand()
    result["method"] = "I"
    assert failures(result) == {(6, "guess")}


def test_the_lyapunov_function_is_that_of_the_iterate_and_the_metric(monkeypatch):
    trace = by_hand().trace
    size = lambda k: trace.v[k] @ FIRST @ trace.v[k] / 2
    # Row 3 is damped, and its iterate is lower than its point. With this Φ*, E stays level.
    fall = trace.A[2] * trace.fun[2] + size(2) - trace.A[3] * trace.fun[3] - size(3)
    level = -fall / (trace.A[3] - trace.A[2])
    assert (3, "lyapunov") not in failures(by_hand(), ORIGIN, level * 0.9999)
    assert (3, "lyapunov") in failures(by_hand(), ORIGIN, level * 1.0001)
    monkeypatch.setattr(norms, "_SOLVE_ROUNDING", 1e-2)
    assert (3, "lyapunov") not in failures(by_hand(), ORIGIN, level * 1.0001)


def test_an_ill_conditioned_metric_widens_the_checks(monkeypatch):
    monkeypatch.setattr(norms, "_SOLVE_ROUNDING", 1e-3)
    for name, check in ("step_norm", "step"), ("w", "update"):
        assert (2, check) not in failures(altered(name, 2, lambda old: 1.001 * old))
        assert (2, check) in failures(altered(name, 2, lambda old: 1.01 * old))


def test_an_iterate_may_tie_at_zero():
    result = altered("fun", slice(3, 5), 0.0)
    assert (4, "iterate") not in failures(result)


@pytest.mark.parametrize(
    ("metric", "check"),
    [
        (np.array([[4.0, 1], [1.001, 2]]), "metric"),
        (np.array([[4.0, 3], [3, 2]]), "metric"),
        (sp.csr_matrix([[4.0, 3], [3, 2]]), "metric"),
        (sp.csr_matrix([[1.0, 1], [1, 1]]), "metric"),
        (np.array([1.0, 0]), "metric"),
        (np.array([1.0, np.inf]), "metric"),
        (np.ones(3), "shape"),
        (None, "shape"),
        (1.0001 * FIRST, "update"),
        (FIRST.diagonal(), "update"),
    ],
)
def test_another_metric_is_named(metric, check):
    result = by_hand()
    result.metrics[0] = metric
    assert check in {name for _, name in failures(result)}


def test_a_metric_may_be_stored_in_any_form():
    result = by_hand()
    result["metrics"] = [sp.csr_matrix(FIRST), np.diag(SECOND)]
    assert verify(result, ORIGIN, 0)
    result.metrics.pop()
    assert failures(result) == {(6, "shape")}


@pytest.mark.parametrize("metric", [FIRST, sp.csr_matrix(FIRST)])
def test_a_metric_has_its_checksum(metric):
    result = solve(lambda x: x @ x, [3.0, -4], method="I", metric=metric, maxiter=2, trace=True)
    result.metrics[0][1, 1] *= 1 + 1e-15
    assert failures(result) == {(2, "altered")}


@pytest.mark.parametrize("method", ["I", "II"])
def test_a_restart_begins_at_the_last_iterate(method):
    result = unsealed(template(method=method, order=1, lipschitz=2, restart=True, tol=1e-6))
    k = np.flatnonzero(np.diff(result.trace.epoch))[-1] + 1
    assert verify(result, ORIGIN, 0) and result.trace.epoch[k] > 1
    assert (k, "update") in failures(altered("epoch", k, lambda old: old - 1, result))


@pytest.mark.parametrize("name", ["v_distance", "fall"])
def test_the_certificate_is_that_of_the_last_sequence(name):
    result = unsealed(template(method="II", order=1, lipschitz=2, restart=True, maxiter=6))
    assert verify(result) and result.trace.epoch[-1] == 1
    result.certificate[name] += 1e-3
    assert failures(result) == {(6, "certificate")}


def test_an_iterate_must_be_in_the_box_as_well_as_its_steps_point():
    result = unsealed(template(method="adaptive", bounds=((1, 5), (-5, 5)), maxiter=2))
    assert (1, "bounds") not in failures(result)
    assert (1, "bounds") in failures(altered("x", (1, 0), 0.99, result))


def test_each_damped_step_may_have_its_own_constant():
    result = altered("lipschitz", 4, 60, altered("theta", 4, 5e-5))
    assert verify(result)


def test_the_certificate_is_that_of_the_iterate_and_not_of_the_steps_point():
    result, trace = by_hand(), by_hand().trace
    result.trace.update({name: column[:4] for name, column in trace.items()})
    result.update(nit=3, metrics=[FIRST])
    result.certificate.update(weight=trace.A[3], excess=result.fun - trace.fun[3], stretch=5)
    assert verify(result) and trace.fun_step[3] - trace.fun[3] > 1e-4


def test_a_last_row_outside_the_framework_may_follow_a_restart():
    options = {"method": "I", "order": 1, "lipschitz": 2, "restart": True}
    epoch = template(**options, tol=1e-6).trace.epoch
    k = int(np.flatnonzero(epoch)[0])
    result = unsealed(template(**options, maxiter=k))
    result.trace.certified[k] = False
    result.certificate.update(weight=result.trace.A[k - 1], v_distance=0)
    result.certificate["excess"] = result.fun - result.trace.fun[k - 1]
    assert verify(result)


def test_a_restart_may_come_after_one_step():
    result = unsealed(template(method="I", lipschitz=1e-3, restart=True, maxiter=2))
    assert verify(result) and result.trace.epoch.tolist() == [0, 0, 1]


def test_only_a_step_has_a_guess():
    result = altered("certified", 6, False)
    assert (6, "guess") in failures(result)
    found = failures(altered("guess", 2, np.nan))
    assert (6, "guess") in found and (6, "settings") not in found
