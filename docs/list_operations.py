"""Rewrites the list of operations in recording.md from the table in the code."""

import re
from collections import defaultdict
from pathlib import Path

from largestep._recording.operations import distributions, draws, frames
from largestep._recording.table import HANDLERS

PAGE = Path(__file__).with_name("recording.md")


def listing() -> str:
    names: dict[str, list[str]] = defaultdict(list)
    for full_name in HANDLERS:
        module, _, name = full_name.rpartition(".")
        names[f"`{module}`"].append(name)
    names["`numpy`"] += ["fromiter", "piecewise", "vectorize", "r_", "c_"]  # These need no table.
    names["methods of a ufunc"] = names.pop("`numpy.ufunc`")
    names["methods of a Series or a DataFrame"] = frames.METHOD_NAMES
    names["methods of a random generator"] = list(draws.DRAWS)
    laws: dict[str, list[str]] = defaultdict(list)
    for law, family in distributions.FAMILIES.items():
        laws[", ".join(f"`{method}`" for method in distributions.methods_of(family))].append(law)
    laws["`pdf`, `logpdf`"].append("multivariate_normal")
    names |= {f"{methods} of `scipy.stats`": own for methods, own in laws.items()}
    rows = [
        f"| {where} | {', '.join(sorted(names[where]))} |" for where in sorted(names, key=_order)
    ]
    return "\n".join(["| where | names |", "| --- | --- |", *rows, ""])


def _order(where: str) -> tuple[bool, bool, str]:
    return where.endswith("of `scipy.stats`"), not where.startswith("`"), where.strip("`")


def updated(page: str) -> str:
    return re.sub(r"(?s)(?<=<!-- operations -->\n).*?(?=<!-- end -->)", listing(), page)


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
