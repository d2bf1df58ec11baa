"""Each operation's derivatives of orders 1 to 4, against JAX's."""

import cmath
import linecache
import math
import operator
import re
import runpy
import zlib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
import scipy.spatial
import scipy.stats
import sklearn.metrics

from against_jax import assert_same_derivatives, jax
from conftest import ROOT
from expressions import EXPRESSIONS
from largestep import record
from largestep._recording import operations
from largestep._recording.table import HANDLERS

DIM = 50
NAME = r"\b(?:np|special|linalg|stats|integrate)\.[\w.]+"
_rng = np.random.default_rng(0)
DATA = {
    "D": _rng.uniform(0.1, 0.9, (8, 8)),
    "d": _rng.uniform(0.1, 0.9, 8),
    "k": np.array([2, 0, 3, 1, 1, 3, 0, 2]),
    "S": np.triu(_rng.uniform(0.1, 0.9, (8, 8)), 3),
    "math": math,
}
OURS = DATA | {
    "np": np,
    "pd": pd,
    "cmath": cmath,
    "metrics": sklearn.metrics,
    "S": scipy.sparse.csr_matrix(DATA["S"]),
    "distance": scipy.spatial.distance,
    **{
        name: getattr(scipy, name)
        for name in "special linalg stats integrate signal spatial optimize".split()
    },
}
THEIRS = DATA | {
    "np": jax.numpy,
    **{name: getattr(jax.scipy, name) for name in ("special", "linalg", "stats", "integrate")},
}
# The last line weighs each entry differently, and has derivatives of every order.
TEMPLATE = """
def fun(x):
    s, t, v, w = x[0], x[1], x[2:10], x[10:18]
    A, B = x[18:34].reshape(4, 4), x[34:].reshape(4, 4)
    P = A @ A.T / 4 + 3 * np.eye(4)
    y = np.ravel({})
    return np.sin(y * np.cos(np.arange(len(y))) / 2).sum()
"""


def compiled(expression, names, with_source=False):
    text, scope = TEMPLATE.format(expression), dict(names)
    filename = f"<cell {zlib.crc32(text.encode())}>" if with_source else "<string>"
    if with_source:  # As a notebook does.
        linecache.cache[filename] = len(text), None, text.splitlines(True), filename
    exec(compile(text, filename, "exec"), scope)
    return scope["fun"]


@pytest.mark.parametrize(("ours", "theirs"), EXPRESSIONS, ids=[e[0][:60] for e in EXPRESSIONS])
def test_derivatives_agree_with_jax(ours, theirs):
    rng = np.random.default_rng(zlib.crc32(ours.encode()))
    start, x = rng.uniform(0.1, 0.9, (2, DIM))
    try:
        compiled(ours, OURS)(x)
        [operator.attrgetter(name)(SimpleNamespace(**THEIRS)) for name in re.findall(NAME, theirs)]
    except AttributeError as error:
        pytest.skip(f"needs newer packages: {error}")
    objectives = [record(compiled(ours, OURS, with_source), start) for with_source in (True, False)]
    assert_same_derivatives(objectives, compiled(theirs, THEIRS), x, rng.uniform(-0.3, 0.3, DIM))


def test_every_entry_of_the_table_is_tested():
    words = set(re.findall(r"\w+", " ".join(ours for ours, _ in EXPRESSIONS)))
    untested = {name.rpartition(".")[2] for name in HANDLERS} - words
    # The first three write in place, as in test_programs.py. NumPy has dropped the others.
    assert untested == {"at", "copyto", "fill_diagonal", "asfarray", "trapz"}


def _shapes(family, rng):
    return [
        12 if name == "n" and family.discrete else rng.uniform(0.2, 0.8)
        for name in family.shapes.split()
    ]


@pytest.mark.parametrize("name", operations.distributions.FAMILIES)
def test_distributions_replay_as_scipy_computes(name):
    """Their formulas are made of operations that are tested above, so values are enough."""
    family, law = operations.distributions.FAMILIES[name], getattr(scipy.stats, name)
    rng = np.random.default_rng(1)
    data = np.arange(-1.0, 6) if family.discrete else np.linspace(-2, 4, 9)
    for method in operations.distributions.methods_of(family):
        points = np.linspace(0.1, 0.9, 9) if method == "ppf" else data

        def fun(x, frozen, method=method, points=points):
            parameters = x[:-2] if family.discrete else x
            if frozen:
                return np.tanh(getattr(law(*parameters), method)(points) / 9).sum()
            return np.tanh(getattr(law, method)(points, *parameters) / 9).sum()

        start, x = (np.array([*_shapes(family, rng), *rng.uniform(0.7, 1.4, 2)]) for _ in range(2))
        if name == "vonmises":  # SciPy's ignores the scale in some releases.
            start[-1] = x[-1] = 1
        for frozen in False, True:
            with np.errstate(all="ignore"):
                expected = fun(x, frozen)
            assert record(fun, start, frozen).value(x) == pytest.approx(expected, rel=1e-12), method


def test_the_manual_lists_the_table():
    script = runpy.run_path(str(ROOT / "docs" / "list_operations.py"))
    page = script["PAGE"].read_text(encoding="utf-8")
    assert "logsumexp" in page and script["updated"](page) == page, "Run docs/list_operations.py."
