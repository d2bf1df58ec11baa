"""SciPy's forms of constraints, the errors in them, and the fields of the result."""

import copy
import gc
import pickle
import runpy
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

from conftest import ROOT
from largestep import Status, solve, verify
from planted import INF, Planted

TARGET = np.array([2.0, 1.0, -1.0])
fun = lambda x: np.sum((x - TARGET) ** 2)
X0 = np.array([0.1, 0.2, 0.3])
ball = lambda x: x @ x
ON_BALL = TARGET / np.sqrt(6)
ineq = lambda fun, **more: {"type": "ineq", "fun": fun, **more}
ball_with = lambda **more: NonlinearConstraint(ball, -INF, 1, **more)


@pytest.mark.parametrize(
    "constraints",
    [
        ineq(lambda x: 1 - x @ x),
        ineq(lambda x: [1 - x @ x]),
        ineq(lambda x: np.array([[1 - x @ x], [x[0]]])),
        ineq(lambda x: [1 - x @ x, x[:2]]),
        ineq(lambda x: (1 - x @ x, 7)),
        ineq(lambda x, a, b: a - b * x @ x, args=(2, 2), jac=lambda x, a, b: -2 * b * x),
        ineq(lambda x, a: a - x @ x, args=[1]),
        ineq(lambda x, a: a - x @ x, args=1),
        {"type": "EQ", "fun": lambda x: x @ x - 1, "jac": None},
        (ball_with(),),
        iter([ball_with(jac="3-point", hess=BFGS())]),
        ball_with(jac="cs", hess="2-point"),
        ball_with(jac=lambda x: sp.coo_matrix(2 * x), hess=lambda x, v: 2 * v[0] * sp.identity(3)),
        ball_with(jac=lambda x: list(2 * x), hess=lambda x, v: aslinearoperator(2 * v * np.eye(3))),
        ball_with(finite_diff_jac_sparsity=[[1, 1, 1]]),
        NonlinearConstraint(lambda x: [x @ x, x[0]], [None, 0], 1),
        [Bounds(-5, 5), {}, ball_with(), LinearConstraint(sp.csc_matrix(np.ones((1, 3))), ub=9)],
    ],
)
def test_each_form_gives_the_same_answer(constraints):
    result = solve(fun, X0, constraints=constraints)
    assert result.success
    assert_allclose(result.x, ON_BALL, atol=1e-8)


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (ineq(lambda x: x[0] > 0), r"constraints\[1\] returned a boolean"),
        (ineq(lambda x: [1.0, x[0] > 0]), r"constraints\[1\] returned a boolean"),
        (ineq(lambda x: None), r"constraints\[1\] returned None"),
        (ineq(lambda x: "a"), r"constraints\[1\]"),
        (ineq(lambda x: x[x > 0]), r"constraints\[1\] returned 2 values, but 3"),
        (ineq(ball, jac=lambda x: x[:2]), r"jac of constraints\[1\] must return shape \(1, 3\)"),
        (ineq(ball, jac=lambda x: sp.identity(3)), r"jac of constraints\[1\] must return shape"),
        (ineq(ball, jac=3), r"constraints\[1\]\['jac'\]"),
        (ineq(3), r"constraints\[1\]\['fun'\]"),
        ({"type": "leq", "fun": ball}, r"constraints\[1\]\['type'\].*'leq'"),
        ({"fun": ball}, r"constraints\[1\] has no 'type'"),
        ({"type": "eq"}, r"constraints\[1\] has no 'fun'"),
        (ball, r"constraints\[1\] is <function"),
        (LinearConstraint(np.eye(3), [0, 2, 0], 1), r"Row 1 of constraints\[1\].*2.0.*1.0"),
        (NonlinearConstraint(lambda x: x, 0, [1, 1, np.nan]), r"Row 2 of constraints\[1\]"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), r"constraints\[1\].lb has 2 entries"),
        (LinearConstraint([1, 1], 0, 1), r"constraints\[1\].A has shape \(1, 2\).*length 3"),
        (LinearConstraint([[1, 1, 1], [0, INF, 1]], 0, 1), r"Row 1 of constraints\[1\].A"),
        (ball_with(keep_feasible=True), r"constraints\[1\] has keep_feasible"),
        (ball_with(jac="5-point"), r"constraints\[1\].jac"),
        (ball_with(hess=lambda x, v: np.eye(2)), r"hess of constraints\[1\]"),
        (
            ball_with(finite_diff_jac_sparsity=np.eye(3)),
            r"constraints\[1\].finite_diff_jac_sparsity",
        ),
    ],
)
def test_an_error_names_the_constraint(constraint, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(fun, X0, constraints=[ineq(lambda x: 9 - x[0]), constraint])


def test_the_users_own_error_passes_through():
    def rows(x):
        if x[0] > 0.2:
            raise KeyError("mine")
        return 1.0

    with pytest.raises(KeyError, match="mine"):
        solve(fun, X0, constraints=ineq(rows))


@pytest.mark.parametrize(
    ("method", "constraint", "words"),
    [
        ("I", LinearConstraint([1, 1, 1], 0, 1), "method='adaptive' and method='auto' can"),
        ("II", ball_with(), "; method='auto' can"),
        ("adaptive", ineq(np.sum), "LinearConstraint.*method='auto' takes any"),
    ],
)
def test_a_method_that_cannot_names_one_that_can(method, constraint, words):
    with pytest.raises(ValueError, match=words):
        solve(fun, X0, method=method, constraints=constraint)


MIXED = [
    LinearConstraint([[1, 1, 0], [0, 1, 1], [1, 0, 1]], [-1, 0.2, -INF], [1, 0.2, 5]),
    ineq(lambda x: [3 - x[0], 0.6 - x @ x]),
    NonlinearConstraint(lambda x: x[:2] ** 3, [-1, 0.001], [2, 3]),
]


@pytest.mark.filterwarnings("ignore:Equality and inequality")
def test_multipliers_have_the_layout_and_the_sign_of_slsqp():
    """The last two each have an equality, rows on both kinds of limit, and an inactive one."""
    target = np.arange(1.0, 10)
    lower, upper = np.array([-9, 5, 0.5, -9]), np.array([0.5, 9, 0.5, 99])
    constraints = [
        ineq(lambda x: [9 - x[8], 1 - x[8] ** 2]),
        LinearConstraint(np.eye(9)[:4] + 0.1, lower, upper),
        NonlinearConstraint(lambda x: x[4:8] + 0.01 * x[0], lower[::-1] + 3, upper[::-1] + 3),
    ]
    given = {"fun": lambda x: np.sum((x - target) ** 2), "x0": np.ones(9)}
    theirs = minimize(**given, method="SLSQP", constraints=constraints, tol=1e-14)
    if "multipliers" not in theirs:
        pytest.skip("needs SciPy 1.16")
    ours = solve(**given, constraints=constraints)
    assert np.count_nonzero(theirs.multipliers) == 7
    assert_allclose(ours.multipliers, theirs.multipliers, atol=1e-5)


@pytest.mark.filterwarnings("ignore:delta_grad")
def test_v_and_constr_are_those_of_trust_constr():
    given = {"bounds": Bounds(-0.15, 9), "constraints": MIXED}
    options = {"gtol": 1e-10, "barrier_tol": 1e-10, "xtol": 1e-12}
    theirs = minimize(fun, X0, method="trust-constr", **given, options=options)
    ours = solve(fun, X0, **given)
    for name in "v", "constr":
        assert [len(part) for part in ours[name]] == [3, 2, 2, 3]
        assert_allclose(np.concatenate(ours[name]), np.concatenate(theirs[name]), atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "I"])
def test_rows_on_single_variables_have_multipliers_although_they_become_bounds(method):
    rows = LinearConstraint([[-2, 0, 0], [0, 1, 0]], [-1, -3], [4, 3])
    result = solve(fun, X0, method=method, bounds=Bounds(-0.5, 7), constraints=rows)
    assert_allclose(result.x, [0.5, 1, -0.5])
    assert_allclose(np.concatenate(result.v), [-1.5, 0, 0, 0, -1], atol=1e-7)
    assert_allclose(result.constr[0], [-1, 1])


def test_a_result_with_no_constraints_has_the_fields_too():
    free, bounded = solve(fun, X0), solve(fun, X0, bounds=Bounds(0, 1.5), l1=0.5)
    assert free.v == free.constr == [] and free.maxcv == free.constr_violation == 0
    assert_allclose(bounded.v[0], [0.5, 0, -1.5], atol=1e-7)
    assert_array_equal(bounded.constr[0], bounded.x)
    assert bounded.multipliers.shape == (0,)


def test_a_result_is_plain_data_that_keeps_no_run_alive():
    rows = lambda x: 1 - x @ x
    seen = weakref.ref(rows)
    result = solve(fun, X0, constraints=ineq(rows), autodiff="numpy", trace=True)
    stored = pickle.loads(pickle.dumps(result))
    assert_array_equal(stored.v[0], result.v[0])
    assert verify(stored) and stored.gap_bound(1) == INF
    assert stored.trace.violation[-1] == stored.maxcv
    del rows, result
    gc.collect()
    assert seen() is None


def test_no_array_of_the_users_changes():
    def rows(x):
        value = x @ x
        x[:] = np.nan
        return value

    given = [
        LinearConstraint(sp.coo_matrix(([1.0, 1, 1], ([0, 0, 0], [0, 0, 1])), (1, 3)), ub=9.0),
        NonlinearConstraint(rows, np.zeros(1), np.ones(1)),
    ]
    before, x0 = copy.deepcopy(given), X0.copy()
    assert_allclose(solve(fun, x0, constraints=given).x, ON_BALL, atol=1e-8)
    assert_array_equal(x0, X0)
    assert_array_equal(given[0].A.data, before[0].A.data)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_kept_rows_hold_at_every_call(order):
    for seed in range(25):
        problem = Planted(seed, 3 + seed % 6, seed % 3)
        given = problem.keywords(order)
        given["constraints"][0].keep_feasible = True
        problem.check(solve(**given), 1e-5)
        (lower, upper), values = problem.linear_limits, np.array(problem.points) @ problem.A.T
        assert np.all((lower == upper) | ((lower <= values) & (values <= upper)))


@pytest.mark.parametrize("kind", ["plain", "default", "star"])
def test_the_callback_of_trust_constr_gets_the_state_and_can_stop(kind):
    states = []
    note = lambda state: states.append(state) or len(states) == 2
    callback = {
        "plain": lambda x, state: note(state),
        "default": lambda x, state=None: note(state),
        "star": lambda *both: note(both[1]),
    }[kind]
    result = solve(fun, X0, method="trust-constr", constraints=ball_with(), callback=callback)
    assert result.status == Status.CALLBACK and result.nit == 2
    for state in states:
        assert state.constr_violation == pytest.approx(max(ball(state.x) - 1, 0), abs=1e-14)
        assert state.constr[0] == pytest.approx(ball(state.x)) and len(state.v) == 1


def test_another_method_gives_such_a_callback_x_alone():
    seen = []
    solve(fun, X0, method="SLSQP", constraints=ball_with(), callback=lambda x, k=7: seen.append(k))
    assert set(seen) == {7}


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"maxiter": 1}, 1), ({"maxiter": 0}, 1), ({"maxfun": 12}, 1), ({"maxtime": 0}, 4)],
)
def test_limits_end_the_run_with_all_the_fields(limit, status):
    result = solve(fun, X0, constraints=ball_with(), **limit)
    assert "last iterate" in result.message
    assert result.status == status and result.nfev <= limit.get("maxfun", INF)
    assert result.constr[0] == pytest.approx(ball(result.x)) and result.fun == fun(result.x)


def test_it_serves_as_a_method_of_minimize():
    assert_allclose(
        minimize(fun, X0, method=solve, constraints=[ball_with()]).x, ON_BALL, atol=1e-8
    )


def test_the_example_prices_its_constraints(capsys):
    example = runpy.run_path(ROOT / "examples" / "portfolio.py")
    result, beside = example["result"], example["least_risk"](0.078 + 1e-7)
    assert (beside.fun - result.fun) / 1e-7 == pytest.approx(-result.v[1][0], rel=1e-4)
    assert "No feasible point" in capsys.readouterr().out
