"""A second JAX solve compiles nothing, and minimises the function as it is then."""

import gc
import types
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from largestep import solve
from largestep._arguments.problem import parse_problem
from largestep._oracles.autodiff import jax_executables, jax_templates

jax = pytest.importorskip("jax")
jnp, lax = jax.numpy, jax.lax
SHIFT = np.zeros(3)


@pytest.fixture(params=[False, True], ids=["x32", "x64"])
def either_precision(request):
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", request.param)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.fixture(scope="module")
def _heard():
    """The listener stays, since older releases of JAX cannot remove one."""
    seen = []

    def listen(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    return seen


@pytest.fixture
def compilations(_heard):
    """Gains an item whenever XLA compiles. The test starts with nothing of ours kept."""
    jax_executables.kept.cache_clear()
    _heard.clear()
    return _heard


def is_never_kept(style):
    return style == "checkpoint" and not hasattr(lax, "optimization_barrier")


def jax_holds_every_body():
    program = jax.make_jaxpr(lambda x: lax.scan(lambda c, _: (c + 1, None), x, None, length=1))(1.0)
    reference = weakref.ref(program.eqns[0].params["jaxpr"])
    del program
    gc.collect()
    return reference() is not None


def data(seed, rows=12, columns=3):
    """Exact in single precision, so that a JAX array holds the same numbers."""
    table = np.random.default_rng(seed).normal(size=(rows, columns + 1)).astype("f4").astype(float)
    return table[:, 1:].copy(), table[:, 0].copy()


def ridge_fit(X, y, weight):
    return np.linalg.solve(X.T @ X + weight * np.eye(X.shape[1]), X.T @ y)


def minimiser(fun, *args, start=(0.0, 0.0, 0.0), **options):
    result = solve(fun, start, args, autodiff="jax", **options)
    assert result.success
    return result.x


def ridge(w, X, y, weight):
    return jnp.sum((X @ w - y) ** 2) + weight * w @ w


def in_a_scan(w, X, y, weight):
    add = lambda total, row: (total + (row[0] @ w - row[1]) ** 2 + weight / len(y) * w @ w, total)
    return lax.scan(add, 0.0, (X, y), reverse=True)[0]


def after_a_while(w, X, y, weight):
    _, doubled = lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] + weight), (0, 0.0))
    return ridge(w, X, y, doubled / 2)


def in_a_branch(w, X, y, weight):
    return ridge(w, X, y, 0.0) + lax.cond(w[0] < 50, lambda: weight * w @ w, lambda: w[0] ** 4)


def with_a_rule(w, X, y, weight):
    penalty = jax.custom_vjp(lambda w: weight * w @ w)
    penalty.defvjp(lambda w: (weight * w @ w, w), lambda w, slope: (2 * weight * slope * w,))
    return ridge(w, X, y, 0.0) + penalty(w)


def with_linear_algebra(w, X, y, weight):
    gram = jnp.dot(X.T, X) + weight * jnp.eye(3)
    gap = w.at[np.arange(3)].add(-jnp.linalg.solve(gram, jnp.dot(y, X)))
    return jnp.diagonal(jnp.outer(gap, gap)).sum()


STYLES = {
    "plain": ridge,
    "jit": jax.jit(ridge),
    "inner jit": lambda w, *rest: jax.jit(lambda w: ridge(w, *rest))(w),
    "scan": in_a_scan,
    "while": after_a_while,
    "cond": in_a_branch,
    "checkpoint": lambda w, *rest: jax.checkpoint(lambda w: ridge(w, *rest))(w),
    "custom rule": with_a_rule,
    "linear algebra": with_linear_algebra,
    "NumPy on args": lambda w, X, y, weight: ridge(w, np.array(X), y, max(float(weight), 0.0)),
}


@pytest.mark.parametrize("style", STYLES)
def test_new_args_and_a_new_start_compile_nothing(either_precision, compilations, style):
    minimiser(STYLES[style], *data(0), 0.5)
    assert compilations
    compilations.clear()
    with jax.log_compiles():
        found = minimiser(STYLES[style], *data(1), 2.0, start=[1.0, -2.0, 3.0])
    assert bool(compilations) == is_never_kept(style)
    assert_allclose(found, ridge_fit(*data(1), 2.0), rtol=1e-7)


def test_a_tree_of_jax_arrays_compiles_nothing(either_precision, compilations):
    fun = lambda w, tree: ridge(w, *tree["data"], tree["weight"])
    trees = [jax.tree.map(jnp.asarray, {"data": data(k), "weight": k + 0.5}) for k in (0, 1)]
    minimiser(fun, trees[0])
    compilations.clear()
    assert_allclose(minimiser(fun, trees[1]), ridge_fit(*data(1), 1.5), rtol=1e-7)
    assert not compilations


def test_new_seeds_and_keys_compile_nothing(either_precision, compilations):
    draw = lambda key, seed: jax.random.uniform(key, (3,)) + jax.random.normal(jax.random.key(seed))
    fun = lambda w, *randomness: jnp.sum((w - draw(*randomness)) ** 2)
    first, second = (jax.random.key(1), 2), (jax.random.key(3), 4)
    minimiser(fun, *first)
    compilations.clear()
    found = minimiser(fun, *second)
    assert not compilations
    assert_allclose(found, draw(*second), rtol=1e-5)


@pytest.mark.parametrize("dim", [3, 150])
def test_no_derivative_is_left_for_the_second_solve_to_compile(compilations, dim):
    fun = lambda x, scale: jnp.exp(scale * x).sum() + x[0] * x[1]
    x, h = np.random.default_rng(0).normal(size=(2, dim))
    parse_problem(fun, x, (1.0,), autodiff="jax", order=4)
    compilations.clear()
    given = parse_problem(fun, x, (0.5,), autodiff="jax", order=4).derivatives
    hessian = np.diag(np.exp(x / 2) / 4)
    hessian[0, 1] = hessian[1, 0] = 1
    assert_allclose(given.hess(x), hessian)
    assert_allclose(given.hessp(x, h), hessian @ h)
    assert_allclose(given.deriv3(x, h), np.exp(x / 2) / 8 * h**2)
    assert_allclose(given.deriv4(x, h), np.exp(x / 2) / 16 * h**3)
    assert not compilations


def test_one_program_serves_every_exponent(compilations):
    x = np.linspace(0.5, 2, 200)
    for power in (2.0, 0.0, 1.0, 3.0, 4.0, 2.5, -1.0):
        given = parse_problem(lambda x, p: (x**p).sum(), x, (power,), autodiff="jax").derivatives
        assert_allclose(given.fun(x)[0], (x**power).sum())
        assert_allclose(given.hessp(x, x), power * (power - 1) * x ** (power - 1))
        assert bool(compilations) == (power == 2)
        compilations.clear()


def test_work_on_the_data_alone_is_done_before_the_calls(compilations, monkeypatch):
    fun = lambda w, X, y: w @ jnp.dot(X.T, X) @ w - 2 * jnp.dot(y, X) @ w
    run, repeated = jax_templates.run, []

    def watched(jax, template, constants, *inputs):
        repeated.extend(step.size for step in template.body.steps if inputs)
        return run(jax, template, constants, *inputs)

    monkeypatch.setattr(jax_templates, "run", watched)
    minimiser(fun, *data(0, rows=5000))
    assert max(repeated) == 9
    compilations.clear()
    assert_allclose(minimiser(fun, *data(1, rows=5000)), ridge_fit(*data(1, 5000), 0), rtol=1e-7)
    assert not compilations


def test_a_function_that_branches_on_x_compiles_nothing(either_precision, compilations):
    fun = lambda w, *rest: ridge(w, *rest) if w[0] < 50 else w @ w
    minimiser(fun, *data(0), 0.5)
    compilations.clear()
    assert_allclose(minimiser(fun, *data(1), 2.0), ridge_fit(*data(1), 2.0), rtol=1e-7)
    assert not compilations


def test_args_that_shape_the_program():
    def fun(w, kind, count, options):
        target = jnp.arange(count).sum() if kind == "sum" else jnp.arange(count).max()
        return ((w[:: options.step] - target * np.arange(3)) ** 2).sum()

    for kind, count, step, target in [("sum", 4, 1, 6), ("max", 4, 1, 3), ("max", 5, -1, 4)]:
        found = minimiser(fun, kind, count, types.SimpleNamespace(step=step))
        assert_allclose(found[::step], target * np.arange(3), atol=1e-8)


@pytest.mark.parametrize("style", ["plain", "scan", "inner jit", "branching", "single precision"])
def test_an_array_changed_in_place_is_read_again(either_precision, style):
    X, y = data(0)
    loss = STYLES.get(style, ridge)

    def fun(w):
        if style == "branching" and w[0] > 50:
            return w @ w
        if style == "single precision":
            w = w + 0 * jax.random.uniform(jax.random.key(0))  # Draws rule out the other one.
        return loss(w, X, y, 0.5)

    predict = jax.jit(lambda w: X @ w - y)  # It holds JAX's conversions of both.
    for seed in (1, 2):
        predict(np.ones(3))
        X[:], y[:] = data(seed)
        assert_allclose(minimiser(fun), ridge_fit(X, y, 0.5), atol=1e-5)
        assert_allclose(fun(jnp.ones(3)), np.sum((X.sum(1) - y) ** 2) + 1.5, rtol=1e-5)


def test_a_jitted_fun_that_closes_over_arrays(either_precision, compilations):
    X, y = data(0)
    fun = jax.jit(lambda w: ridge(w, X, y, 0.5))
    minimiser(fun)
    X[:], y[:] = data(1)
    compilations.clear()
    assert_allclose(minimiser(fun), ridge_fit(X, y, 0.5), rtol=1e-7)
    assert not compilations


def test_a_print_happens_in_every_call(capfd):
    def fun(w, note):
        jax.debug.print("note {}", jnp.full(20_000, note).max())
        return jnp.cosh(w - 1).sum()

    for note in (1.5, 2.5):
        given = parse_problem(fun, np.zeros(3), (note,), autodiff="jax").derivatives
        jax.effects_barrier()
        capfd.readouterr()
        given.fun(np.zeros(3))
        given.fun(np.ones(3))
        jax.effects_barrier()
        assert capfd.readouterr().out == 2 * f"note {note}\n"


def test_whatever_else_fun_reads_is_read_again(either_precision, monkeypatch):
    class Model:
        offset = 0.0

        def loss(self, w):
            target = helper(SHIFT + scalar + self.offset)
            return jnp.sum((w + target if flipped else w - target) ** 2)

    loss, scalar, flipped, helper = Model().loss, 1.0, False, jnp.sin
    assert_allclose(minimiser(loss), np.sin(1))
    scalar = 2.0
    assert_allclose(minimiser(loss), np.sin(2))
    monkeypatch.setitem(globals(), "SHIFT", np.ones(3))
    assert_allclose(minimiser(loss), np.sin(3))
    loss.__self__.offset = 1.0
    assert_allclose(minimiser(loss), np.sin(4))
    flipped = True
    assert_allclose(minimiser(loss), -np.sin(4))
    helper = jnp.cos
    assert_allclose(minimiser(loss), -np.cos(4))


@pytest.mark.parametrize("kind", ["scan", "fori_loop", "while", "cond", "checkpoint", "solve"])
def test_a_body_that_jax_remembers_is_traced_again(either_precision, compilations, kind):
    shift = lambda w: w - target
    step, indexed, unfinished = (
        lambda w, _: (shift(w), None),
        lambda _, w: shift(w),
        lambda t: t > 0,
    )
    scale, unscale = lambda v: v * target, lambda _, v: v / target
    gap = {
        "scan": lambda w: lax.scan(step, w, length=1)[0],
        "fori_loop": lambda w: lax.fori_loop(0, 1, indexed, w),
        "while": lambda w: w + lax.while_loop(unfinished, shift, 0.5) - 0.5,
        "cond": lambda w: lax.cond(w[0] < 50, shift, shift, w),
        "checkpoint": jax.checkpoint(shift),
        "solve": lambda w: lax.custom_linear_solve(scale, w, unscale, symmetric=True) - 1,
    }[kind]
    for target in (1.0, 2.0):
        compilations.clear()
        assert_allclose(minimiser(lambda w: jnp.sum(gap(w) ** 2)), target)
    # The bodies of a solve keep their constants.
    assert bool(compilations) == (kind == "solve" or is_never_kept(kind))


def test_a_changed_rule_is_used_though_the_value_is_the_same():
    square = jax.custom_jvp(lambda w: w @ w)
    square.defjvp(lambda w, t: (w[0] @ w[0], slope * w[0] @ t[0]))
    slope = 2.0
    assert parse_problem(square, np.ones(3), autodiff="jax").derivatives.jac
    slope = 3.0
    with pytest.warns(match="wrong custom rule"):
        assert not parse_problem(square, np.ones(3), autodiff="jax").derivatives.jac


def test_a_callback_is_never_taken_for_another(either_precision):
    def fun(w, target):
        shape = jax.ShapeDtypeStruct((), np.float32)
        return jnp.sum((w - jax.pure_callback(lambda: np.float32(target), shape)) ** 2)

    for target in (1.0, 2.0):
        assert_allclose(minimiser(fun, target), target)


def test_a_setting_that_changes_the_compiled_code_is_respected():
    draw = lambda: jax.random.uniform(jax.random.key(0), (3,), np.float32)
    for setting in (False, True):
        with jax.threefry_partitionable(setting):
            assert_allclose(minimiser(lambda w: jnp.sum((w - draw()) ** 2)), draw(), rtol=1e-6)


def test_a_program_that_no_template_fits_is_compiled_as_it_is(monkeypatch):
    monkeypatch.setitem(jax_templates._CALLS, "jit", "a name that JAX does not use")
    for seed in (0, 1):
        found = minimiser(STYLES["inner jit"], *data(seed), 0.5)
        assert_allclose(found, ridge_fit(*data(seed), 0.5), rtol=1e-7)


@pytest.mark.parametrize("style", ["plain", "inner jit", "scan", "custom rule"])
@pytest.mark.parametrize("convert", [np.array, jnp.array], ids=["NumPy", "JAX"])
def test_nothing_of_the_users_is_kept(either_precision, compilations, style, convert):
    X, y = map(convert, data(0, rows=777))
    fun = lambda w, X=X, y=y: STYLES[style](w, X, y, 0.5)
    minimiser(fun)
    references = [weakref.ref(each) for each in (X, y, fun)]
    del X, y, fun
    gc.collect()
    assert jax_executables.kept.cache_info().currsize
    assert [reference() for reference in references] == [None] * 3
    assert not [array for array in jax.live_arrays() if 777 in array.shape]


@pytest.mark.parametrize("style", ["jit", "scan", "cond", "linear algebra"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_users_compilations_are_kept(style, dtype):
    traces = []
    other = jax.jit(lambda x: traces.append(x) or x)
    other(1.0)
    minimiser(STYLES[style], *(array.astype(dtype) for array in data(0)), 0.5)
    other(1.0)
    assert len(traces) == 1 + (style in ("scan", "cond") and jax_holds_every_body())


def test_threads_share_programs_and_data_but_not_args(compilations):
    X, y = data(0)
    X /= 3  # No longer exact in single precision, so another thread's conversion would show.
    weights = np.arange(1.0, 13.0).tolist()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda weight: minimiser(ridge, X, y, weight, tol=1e-12), weights))
    assert_allclose(found, [ridge_fit(X, y, weight) for weight in weights], rtol=1e-10)
    assert len(compilations) == 3  # The gradient, the Hessian and its product.
