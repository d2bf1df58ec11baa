"""The default method against the fastest other solver, at equal accuracy."""

import pytest

import cases
import largestep
import peers
from timing import compare, require_data


def race(benchmark, table, row, rivals, problem, accuracy):
    compare(benchmark, table, row, rivals, lambda x: peers.gradient_norm(problem, x) <= accuracy)
    benchmark.extra_info["unknowns"] = len(problem.x0)


@pytest.mark.parametrize("accuracy", [1e-8, 1e-4])
@pytest.mark.parametrize("name", [*cases.PUBLIC, *cases.OWN])
def test_native(benchmark, folder, name, accuracy):
    if name in cases.PUBLIC:
        require_data(folder, name)
    case = cases.native_case(name, folder)
    tuned = peers.contenders(peers.native_solvers(case), case.numpy, accuracy)

    def ours():
        return largestep.solve(case.objective(), case.numpy.x0, tol=accuracy).x

    race(
        benchmark, f"native {accuracy:.0e}", name, {"largestep": ours} | tuned, case.numpy, accuracy
    )


@pytest.mark.parametrize("name", cases.CALLABLES)
def test_callables(benchmark, name):
    problem, accuracy = cases.CALLABLES[name](), 1e-6
    solvers = peers.scipy_solvers(problem)
    # trust-exact has a column of its own, wherever it can run.
    dense = {"trust-exact": solvers.pop("trust-exact")} if "trust-exact" in solvers else {}
    exact = peers.contenders(dense, problem, accuracy)
    derivatives = peers.first_order(problem) | {"hess": problem.hess, "hessp": problem.hessp}

    def ours(tol):
        return largestep.solve(x0=problem.x0, tol=tol, **derivatives).x

    # The callables run on NumPy's BLAS, so we get the same choice of its threads as the peers.
    tuned = peers.contenders({"largestep": lambda tol: ours(accuracy)}, problem, accuracy)
    rivals = tuned | exact | peers.contenders(solvers, problem, accuracy)
    race(benchmark, "callables", name, rivals, problem, accuracy)
