"""The package as users install it, and the examples in its manual."""

import json
import pickle
import pickletools
import re

import numpy as np
import pytest

import largestep
from conftest import ROOT
from largestep import _core_baseline

OPTIONAL = ("sklearn", "matplotlib", "jax", "torch", "dask", "distributed", "pandas")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    )


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_in_the_manual_run(run_python, page):
    assert run_python(examples(page) + "\nprint('done')").endswith("done\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "reference.md").read_text() + (
        ROOT / "docs" / "statuses.md"
    ).read_text()
    names = [*largestep.__all__, *largestep.objectives.__all__, *largestep.Status.__members__]
    assert [name for name in names if name not in reference] == ["__version__"]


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


def test_a_result_pickles_under_public_names():
    result = largestep.solve(lambda x: np.cosh(x - 1).sum(), [0.0, 3.0], method="I", trace=True)
    stored = pickle.dumps(result)
    names = {word for _, word, _ in pickletools.genops(stored) if isinstance(word, str)}
    assert {name for name in names if "largestep" in name} == {"largestep"}
    opened = pickle.loads(stored)
    assert opened.status is largestep.Status.SUCCESS and opened.gap_bound(3) == result.gap_bound(3)
    assert largestep.verify(opened) and repr(opened) == repr(result)
