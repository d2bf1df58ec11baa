"""`verify` names each alteration: by the numbers that contradict it, and else by its checksum."""

import copy
import functools

import numpy as np
import pytest
from numpy.linalg import norm

from largestep import Status, Verification, accelerate, solve, verify

SCALES = np.geomspace(1, 1e-4, 12)
X_STAR, F_STAR = np.full(12, 2.0), -3.0
fun, jac = lambda x: SCALES @ (x - 2) ** 2 / 2 - 3, lambda x: SCALES * (x - 2)
X0 = 2 + 1 / np.sqrt(SCALES)


def proximal_step(iterate):
    x = 2 + (iterate(3.0) - 2) / (1 + 3 * SCALES)
    return 3.0, x, jac(x), 1e-3


@functools.cache
def honest(kind):
    if kind == "framework":
        options = {"order": 1, "sigma": 0.5, "theta": 2, "maxiter": 4, "trace": True}
        return accelerate(fun, X0, proximal_step, **options)
    options = {
        "I": {"method": "I", "order": 3, "lipschitz": 1e-2, "v0": X0 - 1},
        "one": {"method": "I", "maxiter": 1},
        "II": {"method": "II", "order": 2, "subproblem": "exact", "v0": X0 + 1},
        "start": {"method": "I", "maxiter": 0},
    }[kind]
    return solve(fun, X0, jac=jac, trace=True, **{"maxiter": 4} | options)


def stored(kind):
    """A copy that has only what release 0.1.0 stored, so that numbers alone must do."""
    return unsealed(by_hand() if kind == "auto" else copy.deepcopy(honest(kind)))


def unsealed(result):
    for name in ("checksums", "noise", "precision", "compared"):
        result.certificate.pop(name, None)
    result.pop("optimality", None)
    return result


def by_hand(idle=7.0):
    """A run of "auto" on x²/2 at order 1, with ℓ = 1 and the exact subproblem, so that λ = 1/2.

    Rows 2 and 4 are one sequence, 5 a restart whose step failed, and 7 another restart. Φ does
    not depend on a second variable, which stays at `idle`.
    """
    a, nan = (1 + np.sqrt(5)) / 4, np.nan
    x4 = (0.5 * 3 + a * 6) / (0.5 + a) / 2
    columns = {
        "x": [10, 8, 4, 3, x4, x4, 1, 0.5, 0.25],
        "v": [10, 10, 6, 6, 6 - a * x4, x4, x4, 0.75, 0.75],
        "A": [0, 0, 0.5, 0.5, 0.5 + a, 0, 0, 0.5, 0.5],
        "step_norm": [nan, nan, 4, nan, x4, nan, nan, 0.5, nan],
    }
    columns["x_step"] = columns["x"]
    result = copy.deepcopy(honest("start"))
    trace = result.trace
    trace.clear()
    trace.update({name: np.array(column, float) for name, column in columns.items()})
    trace["certified"] = np.isfinite(trace.step_norm)
    step = np.where(trace.certified, 1, nan)
    trace.update(fun=trace.x**2 / 2, fun_step=trace.x_step**2 / 2, grad_norm=trace.x.copy())
    trace.update(
        lam=step / 2, theta=step / 2, theta_upper=step / 2, lipschitz=step, eps=0 * trace.A
    )
    trace["w"] = np.outer(trace.x, [1, 0])
    for name in ("x", "x_step", "v"):
        trace[name] = np.outer(trace[name], [1, 0]) + np.array([0, idle])
    result.update(x=np.array([0.25, idle]), fun=1 / 32, jac=np.array([0.25, 0]), nit=8)
    result.update(method="auto", order=1, sigma=0.5)
    result.certificate.update(grad_norm=0.25, distance=9.75, weight=0.5, fall=0, v_distance=9)
    result.certificate["excess"] = 1 / 32 - 1 / 8
    return result


def failures(result, *minimiser):
    return {(row, name) for row, name, _ in verify(result, *minimiser).failures}


def alter(result, place, change):
    """`place` is a field, "certificate.name", or (column, rows)."""
    if isinstance(place, tuple):
        holder, key = result.trace[place[0]], place[1]
    else:
        holder, key = result.certificate if "." in place else result, place.split(".")[-1]
    holder[key] = change(holder[key]) if callable(change) else change
    return result


up, down = (lambda old: old * (1 + 1e-5)), (lambda old: old * (1 - 1e-5))
flip = lambda old: -old
ALL = slice(None)


def test_honest_results_pass():
    for kind in ("I", "II", "framework"):
        for result in (honest(kind), stored(kind)):
            report = verify(result, X_STAR, F_STAR)
            assert report.ok and report and report.steps == 4
    assert str(report) == "All checks passed on 4 steps of the framework."
    assert repr(report) == "Verification(steps=4, failures=())"
    assert verify(stored("auto"), [0, 7], 0) == Verification(3, ())


def test_no_certified_step_is_said():
    report = verify(honest("start"))
    assert report.ok and report.steps == 0 and "passed" not in str(report)
    assert "no certified step" in str(report) and "no certified step" in repr(report)
    assert verify(stored("start"))


ALTERATIONS = [
    *[("I", (c, 2), up, 2, "iterate") for c in ("x", "x_step", "fun", "fun_step", "grad_norm")],
    *[("I", (c, 0), up, 0, "iterate") for c in ("x", "fun", "w")],
    *[("I", (c, 0), 1, 0, "step") for c in ("lam", "eps", "theta", "step_norm", "certified")],
    *[("I", (c, 2), up, 2, "update") for c in ("lam", "A", "v", "w")],
    ("I", ("lam", 2), flip, 2, "update"),
    ("I", ("lam", 2), np.inf, 2, "update"),
    ("I", ("step_norm", 2), down, 2, "step"),
    ("I", ("certified", 2), False, 2, "iterate"),
    ("I", ("certified", 4), False, 4, "certificate"),
    ("I", ("w", 2), flip, 2, "error"),
    ("I", ("theta", 2), 1e9, 2, "large_step"),
    ("I", ("theta_upper", 2), 1e-9, 2, "window"),
    ("I", ("fun_step", 2), 1e3, 2, "subgradient"),
    ("I", ("A", 0), 1, 0, "start"),
    ("II", "method", "I", 0, "start"),
    *[("I", (c, 2), up, 4, "settings") for c in ("theta", "theta_upper", "lipschitz")],
    ("I", ("theta", ALL), lambda old: 0 * old, 4, "settings"),
    ("I", ("theta", ALL), lambda old: 3.001 * old, 4, "settings"),
    ("I", ("eps", 2), 1e-30, 4, "settings"),
    ("II", ("theta", ALL), lambda old: 1.1 * old, 4, "settings"),
    *[("I", "sigma", sigma, 4, "settings") for sigma in (1, 0.899, np.nan)],
    ("II", "sigma", 0.51, 4, "settings"),
    ("start", "sigma", 0, 0, "settings"),
    ("I", "order", 2, 4, "settings"),
    *[("start", "order", order, 0, "settings") for order in (0, 1.5)],
    ("I", "method", "III", 4, "settings"),
    ("framework", ("theta", 2), down, 4, "settings"),
    ("framework", ("theta_upper", 2), 1e9, 4, "settings"),
    ("framework", ("eps", 2), -1e-9, 4, "settings"),
    ("framework", ("eps", 2), 1e3, 2, "error"),
    ("framework", "eps", 0, 4, "result"),
    ("I", "nit", 3, 4, "shape"),
    ("I", "x", lambda old: old[:-1], 4, "shape"),
    ("I", "x", lambda old: old[None], 4, "shape"),
    ("I", "jac", lambda old: old[:-1], 4, "shape"),
    ("I", "success", True, 4, "ending"),
    ("I", "status", Status.SUCCESS, 4, "ending"),
    ("I", "status", Status.NOT_CONVEX, 4, "ending"),
    ("I", "nfev", 1, 4, "counts"),
    ("I", ("time", 0), -1e-9, 4, "counts"),
    ("I", ("nhev", 2), 1e6, 4, "counts"),
    *[("I", place, up, 4, "result") for place in ("x", "jac")],
    *[
        ("I", place, lambda old: old + 2e-4, 4, "result")
        for place in ("fun", "certificate.distance")
    ],
    ("I", "jac", flip, 4, "result"),
    ("I", "certificate.grad_norm", up, 4, "result"),
    *[("II", f"certificate.{c}", up, 4, "certificate") for c in ("weight", "fall")],
    *[("II", f"certificate.{c}", 1e-3, 4, "certificate") for c in ("excess", "v_distance")],
    ("I", "certificate.fall", 1, 4, "certificate"),
    ("start", "certificate.weight", 1, 0, "certificate"),
    ("auto", ("v", 0), up, 0, "start"),
    *[("auto", (c, k), lambda old: old + 1e-9, k, "update") for c in "vA" for k in (1, 3, 5, 8)],
    ("auto", ("v", 3), [4, 7], 3, "update"),
    ("auto", ("v", 5), [5, 7], 5, "update"),
    ("auto", ("A", 3), 0, 3, "update"),
    ("auto", ("lam", 3), 1, 3, "step"),
    ("auto", ("certified", 4), False, 4, "step"),
    ("auto", ("certified", 3), True, 3, "error"),
    ("auto", ("x", 5), up, 5, "iterate"),
    ("auto", ("fun", 5), down, 5, "iterate"),
    ("auto", "certificate.v_distance", 2, 8, "certificate"),
]


def test_an_alteration_is_named_by_the_numbers_that_contradict_it():
    for kind, place, change, row, name in ALTERATIONS:
        assert (row, name) in failures(alter(stored(kind), place, change)), (kind, place, change)
    report = verify(alter(stored("I"), ("v", 3), up))
    assert not report and not report.ok and str(report).startswith("Row 3: A or v")


def test_rounding_is_no_alteration():
    barely = lambda old: old * (1 + 5e-7)
    for kind, place, change in [
        ("I", ("grad_norm", 2), barely),
        ("I", ("step_norm", 2), barely),
        ("I", ("v", 4), lambda old: old * (1 + 5e-10)),
        ("I", "sigma", 0.9),
        ("I", "certificate.weight", 0),
        ("I", "certificate.distance", lambda old: old + 9e-7 * norm(X0)),
        ("I", "jac", lambda old: old + 1e-7 * np.roll(old, 1)),
        ("II", "certificate.excess", 2.5e-6),
    ]:
        assert failures(alter(stored(kind), place, change)) == set(), place
    assert (4, "settings") not in failures(alter(stored("I"), ("theta", ALL), lambda t: 2.999 * t))


def test_rows_or_columns_that_are_missing():
    for column in honest("I").trace:
        result = stored("I")
        result.trace[column] = result.trace[column][1:]
        assert [name for _, name in failures(result)] == ["shape"]
    result = copy.deepcopy(honest("I"))
    del result.trace["time"]
    assert failures(result) == {(4, "altered")}


def test_any_change_at_all_breaks_a_checksum():
    nudge = lambda old: np.nextafter(old, np.inf) if np.asarray(old).dtype == float else old + 1
    result = honest("framework")
    words = ("checksums", "findings")
    without_number = ("theta_upper", "lipschitz", "guess", "certified")
    places = [(c, 1) for c in result.trace if c not in without_number]
    places += [f"certificate.{name}" for name in result.certificate if name not in words]
    for place in [*places, "x", "fun", "jac", "eps", "status", "order", "sigma"]:
        assert (4, "altered") in failures(alter(copy.deepcopy(result), place, nudge)), place
    for place, word in ("method", "auto"), ("certificate.findings", ("flat",)):
        assert (4, "altered") in failures(alter(copy.deepcopy(result), place, word))

    same = alter(alter(copy.deepcopy(result), "x", list), ("lam", 0), -np.nan)
    same.trace["mine"] = same["mine"] = 1
    assert verify(same)
    assert "checksums" not in solve(fun, X0, jac=jac, maxiter=0).certificate


def with_value(result, k, value):
    result.trace.fun[k] = result.trace.fun_step[k] = value
    return result


def test_descents_rise_only_by_the_noise():
    rise = lambda k, by: with_value(stored("auto"), k, stored("auto").trace.fun[k - 1] + by)
    assert failures(rise(6, 0.0099)) == set() and failures(rise(6, 0.0101)) == {(6, "descent")}
    assert (8, "descent") not in failures(rise(8, 1))
    for k in (6, 8):
        for noise, rose in [(1e-3, True), (3e-3, False)]:
            result = rise(k, 2e-3)
            result.certificate["noise"] = noise
            assert ((k, "descent") in failures(result)) == rose


def test_auto_may_keep_its_point_only_if_that_is_lower():
    def kept(value, method="auto"):
        result = stored("auto")
        result.trace.x[7, 0], result.trace.fun[7], result["method"] = 1, value, method
        return result

    assert (7, "iterate") not in failures(kept(0.125)) and (7, "iterate") in failures(kept(0.13))
    assert (7, "iterate") in failures(kept(0.1, "I"))
    assert (7, "iterate") in failures(alter(kept(0.1), ("x", 7), 0.9))
    assert (7, "descent") in failures(alter(kept(0.6), ("fun_step", 7), 0.7))


def test_the_last_iterate_may_be_outside_the_framework():
    def ending(*changes):
        result = alter(alter(stored("I"), ("certified", 4), False), "certificate.weight", 0)
        for column, change in changes:
            alter(result, (column, 4), change)
        return failures(result)

    before = honest("I").trace
    assert ending() == ending(("lam", np.nan), ("A", before.A[3]), ("v", before.v[3])) == set()
    assert ending(("A", up)) == ending(("lam", np.nan)) == {(4, "update")}
    assert ending(("lam", np.nan), ("A", 0), ("v", before.x[3])) == {(4, "update")}
    assert ending(("lam", 0), ("A", before.A[3]), ("v", before.v[3])) == {(4, "update")}


def test_convexity_is_checked_to_the_noise_and_only_if_claimed():
    """In row 2 the tangent at 4 lies 8 below the value at 8."""
    raised = lambda: with_value(stored("auto"), 2, 8 + 8 + 1)
    assert (2, "subgradient") in failures(raised())
    for noise, seen in [(0.49, True), (0.51, False)]:
        result = raised()
        result.certificate["noise"] = noise
        assert ((2, "subgradient") in failures(result)) == seen
    result = alter(alter(raised(), "certificate.valid", False), "status", Status.NOT_CONVEX)
    assert failures(result) == set()


def test_the_lyapunov_function_falls():
    """With x* = 0, row 2 takes it from 32 to (8 − f*)/2 + 18, so f* = −20 is the limit."""
    rose = lambda f_star, **known: (2, "lyapunov") in failures(lyapunov(known), [0, 7], f_star)

    def lyapunov(known):
        result = stored("auto")
        result.certificate.update(known)
        return result

    assert not rose(-20 - 6e-5) and rose(-20 - 7e-5)
    assert not rose(-20.99, noise=0.5) and rose(-21.01, noise=0.5)
    assert not rose(-20.99, grad_error=0.25) and rose(-21.01, grad_error=0.25)
    assert not rose(-24.99, precision=1 / 80) and rose(-25.01, precision=1 / 80)
    assert (2, "lyapunov") in failures(stored("II"), X_STAR, -1e4)


def test_the_lyapunov_function_starts_from_the_iterate_before():
    """Row 4 takes it from 4.5/2 + 18 to 12.8; a lower value in row 3 leaves no room for that."""
    assert (4, "lyapunov") in failures(with_value(stored("auto"), 3, -20), [0, 7], 0)


def test_tolerances_follow_the_size_of_the_numbers():
    def fails(result, place, change, failure):
        return failure in failures(alter(result, place, lambda old: old + change))

    for share, expected in [(0.99, False), (1.01, True)]:
        lifted = 1e4 * np.finfo(float).eps * 1e9 + 4e-6
        assert (
            fails(unsealed(by_hand(1e9)), ("step_norm", 2), share * lifted, (2, "step")) == expected
        )
        drift = np.array([1e-9 * (np.hypot(8, 7) + 2), 0])
        assert fails(stored("auto"), ("v", 2), share * drift, (2, "update")) == expected
        assert fails(stored("auto"), "jac", np.array([0, share * 1e-5]), (8, "result")) == expected
        # After a huge start the noise is 1e-6·(Φ₁ + w₁·(x₀ − x₁)), and rounding adds its share.
        result = with_value(with_value(stored("auto"), 0, 1e300), 2, 16 + share * (48e-6 + 64e-7))
        assert ((2, "subgradient") in failures(result)) == expected

    tiny = solve(lambda x: 1e-9 * x[0] ** 2, [1.0], jac=lambda x: 2e-9 * x, maxiter=0, trace=True)
    for place in ("fun", "jac"):
        assert failures(alter(unsealed(copy.deepcopy(tiny)), place, flip)) == {(0, "result")}


def test_runs_in_which_all_is_zero_or_nothing_is_known():
    options = {"order": 1, "sigma": 0.5, "theta": 1, "trace": True}
    stay = lambda iterate: (1.0, iterate(1.0), np.zeros(1), 0.0)
    still = accelerate(lambda x: x @ x, [0.0], stay, **options)
    assert verify(still, [0], 0) == verify(unsealed(still)) == Verification(1, ())
    assert verify(unsealed(accelerate(lambda x: np.nan, [0.0], stay, **options)))
    level = with_value(with_value(stored("auto"), 5, 0), 6, 0)
    level.certificate["noise"] = 0.0
    assert (6, "descent") not in failures(level)


def test_the_last_row_at_a_point_is_the_one_that_counts():
    result = alter(alter(stored("auto"), ("x_step", 6), [0.25, 7]), ("x", 6), [0.25, 7])
    assert (8, "result") not in failures(result)


def test_one_step_is_enough():
    assert verify(stored("one")) and verify(alter(stored("one"), "method", "auto"))


@pytest.mark.parametrize("row", [5, 6])
def test_a_sequence_starts_at_an_earlier_iterate(row):
    result = stored("auto")
    result.trace.v[row] = result.trace.x[6]
    assert (row, "update") in failures(result)


def test_a_step_backwards_is_no_step():
    result = stored("auto")
    result.trace.lam[2], result.trace.A[2], result.trace.v[2, 0] = -0.5, -0.5, 10
    assert (2, "update") in failures(result)


def test_the_point_may_be_a_trial_that_is_in_no_row():
    result = stored("auto")
    result.update(x=np.array([0.1, 7]), fun=0.005, jac=np.array([0.1, 0]))
    result.certificate.update(grad_norm=0.1, distance=9.9, excess=0.005 - 1 / 8)
    assert verify(result) and failures(alter(result, "fun", 0.004)) == {(8, "certificate")}


def test_a_differenced_gradient_may_differ_from_its_row():
    result = alter(alter(stored("I"), "jac", flip), "certificate.grad_error", 1e-9)
    assert verify(result)


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="trace=True"):
        verify(solve(fun, X0, jac=jac, maxiter=0))
    with pytest.raises(TypeError, match="solve or accelerate"):
        verify({"trace": None})
    with pytest.raises(ValueError, match="go together"):
        verify(honest("I"), f_star=0)
    with pytest.raises(ValueError, match="x_star must have length 12"):
        verify(honest("I"), [0], 0)
