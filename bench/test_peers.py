"""The default method against the fastest other solver, at equal accuracy."""

import pytest

import cases
import floors
import largestep
import peers
import set_aside
from footprint import peak_over_data
from timing import compare, require_data


def race(benchmark, table, row, rivals, problem, accuracy):
    compare(benchmark, table, row, rivals, lambda x: peers.gradient_norm(problem, x) <= accuracy)
    benchmark.extra_info["unknowns"] = len(problem.x0)


# The weakest of the problems that serve for tuning.
TUNED = ["news20", "leukemia", "RAND"]


@pytest.mark.headline
@pytest.mark.parametrize("accuracy", [1e-8, 1e-4])
@pytest.mark.parametrize("name", [*set_aside.NATIVE, *TUNED])
def test_native(benchmark, folder, load, name, accuracy):
    if name in cases.PUBLIC:
        require_data(folder, name)
    case = cases.native_case(name, folder) if name in TUNED else set_aside.NATIVE[name](load)

    def ours(method=None):
        return largestep.solve(case.objective(), case.numpy.x0, method=method, tol=accuracy).x

    rivals = {"largestep": ours} | peers.contenders(
        peers.native_solvers(case), case.numpy, accuracy
    )
    if accuracy == 1e-8:
        rivals["adaptive"] = lambda: ours("adaptive")
        benchmark.extra_info.update(
            floor=floors.newton_floor(case, accuracy), memory=peak_over_data(ours, case.X)
        )
    race(benchmark, f"native {accuracy:.0e}", name, rivals, case.numpy, accuracy)
    benchmark.extra_info["tuned"] = name in TUNED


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
