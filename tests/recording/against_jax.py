"""Compares a recorded function's derivatives of orders 1 to 4 with JAX's."""

import numpy as np
import pytest

jax = pytest.importorskip("jax")
TOLERANCE = 1e-10


def jax_derivatives(fun, x, h):
    """The value and the vectors DᵏΦ[h, ..., h], as derivatives in t of the gradient at x + t·h."""

    def differentiated(lower):
        def higher(t):
            known, slopes = jax.jvp(lower, (t,), (1.0,))
            return [*known, slopes[-1]]

        return higher

    series = lambda t: list(jax.value_and_grad(fun)(x + t * h))
    for _ in range(3):
        series = differentiated(series)
    with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
        return [np.array(term) for term in series(0.0)]


def assert_same_derivatives(objectives, fun, x, h):
    value, *expected = jax_derivatives(fun, x, h)
    for f in objectives:
        assert f.value(x) == pytest.approx(value, rel=TOLERANCE, abs=1e-13)
        found = f.gradient(x), f.hessp(x, h), f.deriv3(x, h), f.deriv4(x, h), f.hessian(x) @ h
        for order, ours, theirs in zip(
            (1, 2, 3, 4, 2), found, [*expected, expected[1]], strict=True
        ):
            error = np.abs(ours - theirs).max()
            assert error <= TOLERANCE * np.abs(theirs).max() + 1e-13, f"order {order}"
