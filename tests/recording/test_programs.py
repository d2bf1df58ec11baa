"""Random programs with views, aliasing and writes in place, against JAX.

Each runs twice: on NumPy's arrays, where it is recorded, and on a model of memory in JAX, where an
array is a list of addresses.
"""

import numpy as np
import pytest

from against_jax import assert_same_derivatives, jax
from largestep import record

jnp = jax.numpy
DIM, SHAPE = 12, (3, 4)
UNARY = ["sin", "tanh", "cos", "arctan", "square"]
BINARY = ["add", "subtract", "multiply", "logaddexp", "maximum"]
# Each keeps the shape, and the memory.
VIEWS = [
    lambda a: a[::-1],
    lambda a: a[:, ::-1],
    lambda a: a[...],
    lambda a: a.T[::-1].T,
    lambda a: np.flip(a),
]
# Each broadcasts to the shape. The last two are copies.
READS = [np.s_[:], np.s_[1], np.s_[:, 2:3], np.s_[2, 1], np.s_[[2, 0, 0]], np.s_[:, [1]]]
# Where to write, and what of another array to write there.
WRITES = [
    (np.s_[:], np.s_[:]),
    (np.s_[1:], np.s_[:-1]),
    (np.s_[:, 0], np.s_[:, 3]),
    (np.s_[0, 1], np.s_[2, 2]),
    (np.s_[[0, 2]], np.s_[1]),
    (np.eye(3, 4, dtype=bool), np.s_[0, 0]),
]
KINDS = "unary binary view write update out buffer copy reduce matrix scatter diagonal mask".split()


def draw(rng, length):
    return [(rng.choice(KINDS), *rng.integers(1000, size=4)) for _ in range(length)]


def pick(options, n):
    return options[n % len(options)]


def with_numpy(x, program, kept):
    """`kept` is an array of the user's that outlives the call."""
    kept[:] = 0.5
    arrays = [x.reshape(SHAPE), kept]
    for kind, i, j, m, n in program:
        a, b = pick(arrays, i), pick(arrays, j)
        binary, (where, what) = getattr(np, pick(BINARY, m)), pick(WRITES, n)
        if kind == "unary":
            arrays.append(getattr(np, pick(UNARY, m))(a))
        elif kind == "binary":
            arrays.append(binary(a, b[pick(READS, n)] / 2))
        elif kind == "view":
            arrays.append(pick(VIEWS, m)(a))
        elif kind == "write":
            a[where] = b[what]
        elif kind == "update":
            a[where] += np.sin(b[what])
            b *= 0.7
        elif kind == "out":
            binary(a, np.cos(b), out=pick(arrays, n))
        elif kind == "buffer":
            arrays.append(np.full(SHAPE, 0.3, order="CF"[m % 2]))
        elif kind == "copy":
            arrays.append(a.copy())
        elif kind == "reduce":
            arrays.append(a * b.mean(axis=m % 2, keepdims=True))
        elif kind == "matrix":
            arrays.append(a @ b.T @ a / 9)
        elif kind == "scatter":
            np.add.at(a, ([0, 0, 2], [1, 1, 3]), np.sin(b[:, 0]))
        elif kind == "diagonal":
            np.fill_diagonal(a, np.sin(b[:, 1]))
        else:
            np.copyto(a, np.sin(b), where=np.sin(99 * b) > 0.3)
    return sum(np.sin(a * (k + 1) / 9).sum() for k, a in enumerate(arrays)) + x[0] ** 4


def with_jax(x, program):
    memory, arrays = x, [np.arange(DIM).reshape(SHAPE)]

    def new(values):
        nonlocal memory
        used = DIM * len({int(a.min()) for a in arrays})
        memory = memory.at[used : used + DIM].set(values.ravel())
        arrays.append(used + np.arange(DIM).reshape(SHAPE))

    def write(places, values):
        nonlocal memory
        memory = memory.at[places].set(values)

    memory = jnp.zeros(DIM * 32).at[:DIM].set(x)
    new(jnp.full(SHAPE, 0.5))
    for kind, i, j, m, n in program:
        p, q = pick(arrays, i), pick(arrays, j)
        a, b = memory[p], memory[q]
        binary, (where, what) = getattr(jnp, pick(BINARY, m)), pick(WRITES, n)
        if kind == "unary":
            new(getattr(jnp, pick(UNARY, m))(a))
        elif kind == "binary":
            new(binary(a, memory[q[pick(READS, n)]] / 2))
        elif kind == "view":
            arrays.append(pick(VIEWS, m)(p))
        elif kind == "write":
            write(p[where], memory[q[what]])
        elif kind == "update":
            write(p[where], memory[p[where]] + jnp.sin(memory[q[what]]))
            write(q, memory[q] * 0.7)
        elif kind == "out":
            write(pick(arrays, n), binary(a, jnp.cos(b)))
        elif kind == "buffer":
            new(jnp.full(SHAPE, 0.3))
        elif kind == "copy":
            new(a)
        elif kind == "reduce":
            new(a * b.mean(axis=m % 2, keepdims=True))
        elif kind == "matrix":
            new(a @ b.T @ a / 9)
        elif kind == "scatter":
            memory = memory.at[p[[0, 0, 2], [1, 1, 3]]].add(jnp.sin(b[:, 0]))
        elif kind == "diagonal":
            write(np.diagonal(p), jnp.sin(b[:, 1]))
        else:
            write(p, jnp.where(jnp.sin(99 * b) > 0.3, jnp.sin(b), a))
    terms = (jnp.sin(memory[a] * (k + 1) / 9).sum() for k, a in enumerate(arrays))
    return sum(terms) + memory[0] ** 4


@pytest.mark.parametrize("seed", range(40))
def test_random_programs_agree_with_jax(seed):
    rng = np.random.default_rng(seed)
    program, kept = draw(rng, 14), np.zeros(SHAPE)
    start, x, h = rng.uniform(-1, 1, (3, DIM))
    objective = record(with_numpy, start, (program, kept))
    assert_same_derivatives([objective], lambda x: with_jax(x, program), x, h)
    after_recording = kept.copy()
    with_numpy(start.copy(), program, kept)
    assert after_recording == pytest.approx(kept, rel=1e-12)
