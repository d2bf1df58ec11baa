"""Method I on row-normalised a9a, against the same algorithm in NumPy."""

import functools

import pytest
from sklearn.preprocessing import normalize

import largestep
import problems
import reference
from timing import compare, require_data

OPTIMUM, GAP, L2, ELL = 0.3361787035767108, 1e-8, 1e-4, 0.1


@pytest.fixture(scope="module")
def data(folder):
    require_data(folder, "a9a")
    X, y = problems.load_svm(folder, "a9a")
    return normalize(X), y


def method_one(data, order):
    def stop_at_gap(intermediate_result):
        if intermediate_result.fun - OPTIMUM <= GAP:
            raise StopIteration

    objective = largestep.objectives.Logistic(*data, L2)
    options = {"method": "I", "order": order, "lipschitz": ELL, "tol": 0}
    return largestep.solve(objective, callback=stop_at_gap, **options)


@pytest.mark.parametrize("order", [2, 3])
def test_against_numpy(benchmark, data, order):
    problem = problems.logistic(*data, L2)
    rivals = {
        "largestep": lambda: method_one(data, order),
        "NumPy": lambda: reference.algorithm_one(
            problem, order, ELL, lambda x: problem.fun(x) - OPTIMUM <= GAP
        ),
    }
    ours = compare(benchmark, "paper", f"order {order}", rivals)["largestep"]
    assert problem.fun(ours.x) - OPTIMUM <= GAP
    benchmark.extra_info.update(iterations=ours.nit, models=ours.nmodels)


def test_cost_of_a_step(benchmark, data):
    rivals = {f"order {p}": functools.partial(method_one, data, p) for p in (2, 3, 4)}
    results = compare(benchmark, "steps", "method I", rivals)
    benchmark.extra_info["iterations"] = {name: result.nit for name, result in results.items()}
