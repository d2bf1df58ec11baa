"""The builds of the core, and optional packages."""

import json
from pathlib import Path

import numpy as np
import pytest

import largestep
from conftest import ROOT
from largestep._base import _core_baseline

OPTIONAL = ("sklearn", "matplotlib", "jax", "torch", "dask", "distributed", "pandas")


def test_importing_loads_no_more_of_scipy_than_its_optimisers_do(run_python):
    code = """
        import sys, numpy.typing, scipy.optimize
        before = set(sys.modules)
        import largestep
        added = {name.partition(".")[0] for name in set(sys.modules) - before}
        print(sorted(added - sys.stdlib_module_names))
    """
    assert run_python(code).strip() == "['largestep']"


def test_importing_loads_no_optional_dependency(run_python):
    code = f"import largestep, sys; print([name for name in {OPTIONAL} if name in sys.modules])"
    assert run_python(code).strip() == "[]"


@pytest.mark.parametrize(
    ("use", "extra"),
    [
        ("largestep.plot", "plot"),
        ("import largestep.sklearn", "sklearn"),
        ("largestep.solve(sum, [1.0], autodiff='jax')", "jax"),
        ("largestep.solve(sum, [1.0], autodiff='torch')", "torch"),
    ],
)
def test_a_missing_dependency_names_its_extra(run_python, use, extra):
    code = f"""
        import sys
        import largestep
        sys.modules.update(dict.fromkeys({OPTIONAL}))
        try:
            {use}
        except ImportError as error:
            print(error)
    """
    assert f"largestep[{extra}]" in run_python(code)


@pytest.mark.skipif(
    Path(largestep.__file__).is_relative_to(ROOT / "python"),
    reason="an editable install has one build",
)
def test_both_builds_can_be_chosen_and_agree(run_python):
    code = """
        import largestep, problems
        largestep.show_config()
        objective = largestep.objectives.Logistic(*problems.random_logistic(999, 70))
        print(largestep.solve(objective).x.tolist())
    """
    chosen, forced = (run_python(code, LARGESTEP_BASELINE=flag) for flag in "01")
    assert ("avx2" in chosen) == _core_baseline.supports_avx2()
    assert "baseline" in forced and "avx2" not in forced
    np.testing.assert_allclose(
        *(json.loads(out.splitlines()[-1]) for out in (chosen, forced)), atol=1e-9
    )
