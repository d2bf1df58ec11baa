"""JAX and PyTorch code that depends on the precision, lacks derivatives, or cuts the graph."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from largestep import solve
from largestep._arguments.problem import parse_problem

TARGET = np.array([0.7, -1.3, 2.1])


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def regression():
    """New arrays each time, since JAX remembers them; and their least-squares fit."""
    rng = np.random.default_rng(5)
    X, y = rng.normal(size=(12, 3)), rng.normal(size=12)
    return X, y, np.linalg.lstsq(X, y, rcond=None)[0]


def supplied(fun, library):
    given = parse_problem(fun, np.ones(3), autodiff=library, order=4).derivatives
    return [name for name in ("jac", "hessp", "deriv3", "deriv4") if getattr(given, name)]


@pytest.mark.parametrize("style", ["plain", "compiled", "branching"])
@pytest.mark.parametrize("used_before", [False, True])
def test_jax_closure_is_double_for_us_and_single_for_its_owner(jax, style, used_before):
    X, y, fit = regression()
    jnp = jax.numpy
    plain = lambda w: jnp.square(jnp.subtract(jnp.matmul(X, w), y)).sum()
    branching = lambda w: plain(w) if w[0] < 50 else w @ w
    fun = {"plain": plain, "compiled": jax.jit(plain), "branching": branching}[style]

    def as_before(w):
        for function in (fun, plain):
            value = function(jnp.asarray(w))
            assert value.dtype == np.float32
            assert_allclose(value, np.sum((X @ w - y) ** 2), rtol=1e-5)

    held = jax.jit(plain)
    if used_before:
        held(np.ones(3))
        as_before(np.ones(3))
    callback = lambda w: (as_before(w), held(w)) if used_before else as_before(w)
    result = solve(fun, np.zeros(3), autodiff="jax", callback=callback, tol=1e-12)
    assert result.success
    assert_allclose(result.x, fit, rtol=1e-11)
    as_before(result.x)


def test_jax_keeps_the_users_compilations_when_it_can(jax):
    X, y, _ = regression()
    traces = []
    other = jax.jit(lambda x: traces.append(x) or x)
    other(1.0)
    assert solve(lambda w: ((X @ w - y) ** 2).sum(), np.zeros(3), autodiff="jax").success
    other(1.0)
    assert len(traces) == 1


def test_jax_loop_with_a_single_precision_carry(jax):
    X, y, fit = regression()
    jnp = jax.numpy

    def fun(w):
        add = lambda i, total: total + (jnp.asarray(X)[i] @ w - jnp.asarray(y)[i]) ** 2
        return jax.lax.fori_loop(0, 12, add, jnp.float32(0))

    result = solve(fun, np.zeros(3), autodiff="jax")
    assert result.success and np.isfinite(jax.grad(fun)(jnp.ones(3))).all()
    assert_allclose(result.x, fit, atol=1e-5)


@pytest.mark.parametrize("kind", ["draws", "hidden draws", "branching draws", "finfo"])
def test_jax_function_that_is_another_in_double_precision(jax, kind):
    def shift(x):
        if kind == "finfo":
            return 1e7 * jax.numpy.finfo(x.dtype).eps + 0 * TARGET
        return jax.random.uniform(jax.random.PRNGKey(3), (3,))

    def fun(x):
        if kind == "branching draws" and x[0] > 100:
            return x @ x
        return x @ x / 2 - shift(x) @ x + (1e5 if kind == "hidden draws" else 0)

    result = solve(fun, np.zeros(3), autodiff="jax")
    assert result.success
    assert_allclose(result.x, shift(jax.numpy.ones(3)), rtol=1e-5)


def test_jax_data_that_single_precision_would_ruin(jax):
    times = 1.7e9 + np.arange(5.0)
    result = solve(lambda x: ((x[0] + 1.7e9 - times) ** 2).sum(), [0.0], autodiff="jax")
    assert_allclose(result.x, 2, atol=1e-6)


def test_jax_rule_for_the_gradient_only(jax):
    def outside(function, x):
        shape = jax.ShapeDtypeStruct(x.shape, x.dtype)
        return jax.pure_callback(lambda x: function(np.asarray(x)), shape, x)

    exp = jax.custom_jvp(lambda x: outside(np.exp, x))
    exp.defjvp(lambda x, t: (outside(np.exp, *x), outside(np.exp, *x) * t[0]))
    fun = lambda x: exp(x).sum() - np.exp(TARGET) @ x
    assert supplied(fun, "jax") == ["jac"]
    result = solve(fun, np.zeros(3), autodiff="jax", method="I", order=3)
    assert result.success
    assert_allclose(result.x, TARGET, rtol=1e-5)


@pytest.mark.parametrize("cut", ["stop_gradient", "item", "numpy", "while", "detach", "float"])
def test_a_gradient_that_misses_a_term_is_replaced(cut):
    name = "torch" if cut in ("detach", "float") else "jax"
    library = pytest.importorskip(name)
    copy = {
        "stop_gradient": lambda s: library.lax.stop_gradient(s),
        "item": lambda s: s.item(),
        "numpy": np.asarray,
        "while": lambda s: library.lax.while_loop(lambda t: t > 1e9, lambda t: t / 2, s),
        "detach": lambda s: s.detach(),
        "float": lambda s: s.item(),
    }[cut]
    # The cut term has no slope at the start. With it, 2(x − 3) + 2·Σx = 0.
    fun = lambda x: ((x - 3) ** 2).sum() + copy(x.sum()) ** 2
    with pytest.warns(OptimizeWarning, match="no gradient of fun") as caught:
        result = solve(fun, np.zeros(2), autodiff=name)
    assert result.success and caught[0].filename == __file__
    assert_allclose(result.x, 1, rtol=1e-6)


def test_harmless_cuts_and_kinks_keep_every_order(jax, torch):
    assert len(supplied(lambda x: jax.nn.logsumexp(5 * x) + jax.nn.relu(x - 1).sum(), "jax")) == 4
    shifted = lambda x: (x - x.max().detach()).exp().sum().log() + x.max().detach()
    assert len(supplied(shifted, "torch")) == 4
    edge = lambda x: -torch.distributions.Bernoulli(x - 1e-4).log_prob(torch.ones_like(x)).sum()
    assert len(supplied(edge, "torch")) == 4


def cdist_has_second_derivative(torch):
    """It has from PyTorch 2.14 on."""
    x = torch.ones(1, 2, requires_grad=True)
    try:
        torch.autograd.functional.hessian(lambda x: torch.cdist(x, torch.zeros(1, 2)).sum(), x)
    except NotImplementedError:
        return False
    return True


@pytest.mark.parametrize("kind", ["once", "unmarked", "cdist"])
def test_torch_operation_with_a_gradient_only(torch, kind):
    mark = torch.autograd.function.once_differentiable if kind == "once" else lambda f: f

    class Exp(torch.autograd.Function):
        @staticmethod
        def forward(context, x):
            context.result = torch.from_numpy(np.exp(x.detach().numpy()))
            return context.result.clone()

        @staticmethod
        @mark
        def backward(context, slope):
            return slope * context.result

    target = torch.tensor(TARGET)
    fun = lambda x: Exp.apply(x).sum() - target.exp() @ x + ((x - target) ** 2).sum()
    if kind == "cdist":
        fun = lambda x: (torch.cdist(x[None], torch.stack([target + 1, target - 1])) ** 2).sum()
    complete = kind == "cdist" and cdist_has_second_derivative(torch)
    assert supplied(fun, "torch") == (["jac", "hessp", "deriv3", "deriv4"] if complete else ["jac"])
    result = solve(fun, np.zeros(3), autodiff="torch", order=3)
    assert result.success
    assert_allclose(result.x, TARGET, rtol=1e-7)


def test_torch_model_in_single_precision(torch):
    X, y, fit = regression()
    X, y, model = torch.tensor(X).float(), torch.tensor(y).float(), torch.nn.Linear(3, 1, False)
    predict = lambda w: torch.func.functional_call(model, {"weight": w[None]}, X)[:, 0]
    result = solve(lambda w: ((predict(w) - y) ** 2).sum(), np.zeros(3), autodiff="torch")
    assert result.success and model.weight.dtype == torch.float32
    assert_allclose(result.x, fit, atol=1e-5)


@pytest.mark.parametrize("penalty", [0, 1])
def test_torch_model_that_is_handed_a_copy(torch, penalty):
    X, y, _ = regression()
    model = torch.nn.Linear(3, 1, False).double()

    def fun(w):
        model.load_state_dict({"weight": w[None]})
        loss = ((model(torch.tensor(X))[:, 0] - torch.tensor(y)) ** 2).sum()
        return loss + w @ w if penalty else loss

    if not penalty:
        with pytest.raises(ValueError, match="functional_call"):
            solve(fun, np.zeros(3), autodiff="torch")
        return
    with pytest.warns(OptimizeWarning, match="cut off from x"):
        result = solve(fun, np.zeros(3), autodiff="torch")
    assert_allclose(result.x, np.linalg.solve(X.T @ X + np.eye(3), X.T @ y), rtol=1e-6)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_faults_of_fun_itself_are_raised(name):
    pytest.importorskip(name)
    with pytest.raises(KeyError, match="mine"):
        solve(lambda x: {}["mine"], np.zeros(3), autodiff=name)
    with pytest.raises(ValueError, match="scalar"):
        solve(lambda x: x**2, np.zeros(3), autodiff=name)


@pytest.mark.parametrize("failure", ["carry", "gradient", "hessian"])
@pytest.mark.parametrize("compiled", [False, True])
def test_jax_function_works_after_an_attempt_that_failed(jax, failure, compiled):
    X, y, fit = regression()
    jnp, single = jax.numpy, jax.ShapeDtypeStruct((12,), np.float32)
    twice = lambda r: jax.pure_callback(lambda r: 2 * np.asarray(r, np.float32), single, r)
    square = jax.custom_vjp(lambda r: r @ r)
    cast = (lambda g, like: g.astype(like.dtype)) if failure == "hessian" else lambda g, like: g
    square.defvjp(lambda r: (square(r), r), lambda r, g: (cast(g.astype("f4") * twice(r), r),))

    def fun(w):
        r = jnp.subtract(jnp.matmul(X, w), y)
        if failure == "carry":
            return jax.lax.scan(lambda total, e: (total + e * e, None), jnp.float32(0), r)[0]
        return square(r)

    gc.disable()  # A trace that only the collector would free must not count as freed.
    try:
        result = solve(jax.jit(fun) if compiled else fun, np.zeros(3), autodiff="jax")
        assert np.abs(jax.grad(fun)(jnp.asarray(result.x))).max() < 1e-4
    finally:
        gc.enable()
    assert result.success
    assert_allclose(result.x, fit, atol=1e-5)


def test_torch_tensor_that_is_read_as_an_array(torch):
    with pytest.raises(ValueError, match="NumPy step"):
        solve(lambda x: torch.tensor(x.numpy().sum()), np.zeros(3), autodiff="torch")


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("way", ["if", "mask", "slice", "shape", "format", "sorted", "range"])
def test_every_way_to_branch_on_x_keeps_its_derivatives(jax, x64, way):
    jnp = jax.numpy
    count = lambda x: (x > -9).sum()
    terms = {
        "if": lambda x: x if x[0] > -9 else -x,
        "mask": lambda x: x[x > -9],
        "slice": lambda x: x[: count(x)],
        "shape": lambda x: x * jnp.ones(count(x)),
        "format": lambda x: x * len(f"{count(x):d}"),
        "sorted": lambda x: jnp.stack(sorted(x)),
        "range": lambda x: jnp.stack([x[i] for i in range(count(x))]),
    }[way]
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", x64)
    try:
        result = solve(lambda x: jnp.cosh(terms(x) - 2).sum(), [0.5, 1.0], autodiff="jax")
    finally:
        jax.config.update("jax_enable_x64", before)
    assert result.success and result.nfev == result.njev
    assert_allclose(result.x, 2, rtol=1e-8)
