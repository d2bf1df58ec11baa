"""Frames of mixed types."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import StandardScaler

from largestep.objectives import Logistic
from largestep.sklearn import LogisticRegression

RNG = np.random.default_rng(0)
COLUMNS = {f"x{j}": RNG.standard_normal(20_000) for j in range(37)}
COLUMNS |= {"flag": RNG.random(20_000) > 0.5, "count": RNG.poisson(2, 20_000)}
COLUMNS["single"] = np.float32(RNG.random(20_000))
X, Y = np.column_stack(list(COLUMNS.values())), COLUMNS["x0"] > RNG.logistic(size=20_000)


@pytest.fixture(params=["pandas", "nullable", "polars"])
def make(request):
    if request.param == "polars":
        return pytest.importorskip("polars").DataFrame
    return pd.DataFrame if request.param == "pandas" else lambda c: pd.DataFrame(c).convert_dtypes()


@pytest.mark.parametrize("read", [Logistic, lambda *data: LogisticRegression().fit(*data)])
def test_they_cost_one_copy(make, read):
    frame = make(COLUMNS)
    read(frame, Y)
    tracemalloc.start()
    read(frame, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * X.nbytes


def test_they_give_the_arrays_result(make):
    frame, x = make(COLUMNS), RNG.standard_normal(40) / 9
    assert_allclose(Logistic(frame, Y).gradient(x), Logistic(X, Y).gradient(x), rtol=1e-11)
    model = LogisticRegression().fit(frame, Y)
    names = [
        getattr(each, "feature_names_in_", ()) for each in (model, StandardScaler().fit(frame))
    ]
    assert_array_equal(*names)
    assert_allclose(
        model.predict_proba(frame), LogisticRegression().fit(X, Y).predict_proba(X), rtol=1e-7
    )
    assert model.coef_.all()


def test_single_precision_stays_beside_flags(make):
    frame = make({name: COLUMNS[name] for name in ("flag", "single")})
    assert LogisticRegression().fit(frame, Y).coef_.dtype == np.float32


def test_what_is_missing_or_no_number_is_named(make):
    with pytest.raises(ValueError, match=r"X\[1, 1\] is nan"):
        Logistic(make({"a": [True, False], "b": [1.5, None]}), [0, 1])
    with pytest.raises(TypeError, match=r"X\[0, \d\] is '"):
        Logistic(make({"a": [1.0, 2.0], "b": ["1.5", "2"]}), [0, 1])
