"""Runs the benchmarks, and rewrites the tables and the plot of docs/performance.md.

    python bench/report.py [--data FOLDER] [--functions FILE] [other arguments for pytest]

A table whose benchmarks did not run is left as it is.
"""

import itertools
import json
import math
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import matplotlib.pyplot as plt

ROOT = Path(__file__).parents[1]
PAGE, PLOT = ROOT / "docs" / "performance.md", ROOT / "docs" / "figures" / "speed.png"
RAW = ROOT / "build" / "benchmarks.json"
NOTABLE = 1.3  # Beyond this multiple of its time, the default `tol` is named as a loss.

Rows = list[dict[str, Any]]


def markdown(header: str, lines: list[list[Any]]) -> str:
    names = header.split("|")
    table = [names, ["---"] * len(names), *lines]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in table)


def ms(seconds: float) -> str:
    return f"{1e3 * seconds:.3g}" if seconds < 0.1 else f"{1e3 * seconds:.0f}"


def against(row: dict[str, Any], only: str | None = None) -> tuple[str, float, float | None]:
    """The fastest peer, its time, and that time over ours."""
    times = {
        name: t
        for name, t in row["seconds"].items()
        if name not in ("largestep", "adaptive") and only in (None, name)
    }
    if not times:
        return "none reached it", 0, None
    name, ours = min(times, key=lambda name: times[name]), row["seconds"].get("largestep")
    return name, times[name], ours and times[name] / ours


def cells(row: dict[str, Any], only: str | None = None) -> list[str]:
    name, seconds, ratio = against(row, only)
    return [name, ms(seconds) if seconds else "", f"{ratio:.1f}" if ratio else ""]


def mean_ratio(rows: Rows, only: str | None = None) -> str:
    return f"**{geometric_mean(r for row in unseen(rows) if (r := against(row, only)[2])):.1f}**"


def unseen(rows: Rows) -> Rows:
    return [row for row in rows if not row.get("tuned")]


def label(row: dict[str, Any]) -> str:
    return row["row"] + " (tuning)" * row.get("tuned", False)


def over_floor(row: dict[str, Any]) -> float:
    return row["seconds"]["largestep"] / row["floor"]


# The columns that only some tables have: the entry of a row that shows so, and each one's number.
EXTRAS = {
    "times the floor": ("floor", over_floor),
    "peak memory": ("memory", lambda row: row["memory"]),
    "`adaptive`": (
        "adaptive",
        lambda row: row["seconds"].get("adaptive", math.inf) / row["seconds"]["largestep"],
    ),
}


def with_extras(header: str, lines: list[list[Any]], rows: Rows) -> str:
    for name, (key, number) in EXTRAS.items():
        if any(key in row or key in row["seconds"] for row in rows):
            header += f"|{name}"
            for line, row in itertools.zip_longest(lines, rows):
                line.append(f"{found:.1f}" if row and (found := number(row)) else "")
    return markdown(header, lines)


def native(rows: Rows, size: str = "unknowns") -> str:
    ours = [row["seconds"].get("largestep") for row in rows]
    lines = [
        [label(row), row["unknowns"], ms(seconds) if seconds else "not reached", *cells(row)]
        for row, seconds in zip(rows, ours, strict=True)
    ]
    if len(rows) > 1:
        lines.append(["**geometric mean**", "", "", "", "", mean_ratio(rows)])
    return with_extras(f"problem|{size}|largestep, ms|fastest peer|ms|ratio", lines, rows)


def separable(rows: Rows) -> str:
    return native(rows, "free unknowns")


def columns(rows: Rows) -> str:
    times = [(row["row"], *row["seconds"].values()) for row in rows]
    lines = [[name, ms(narrow), ms(wide), f"{wide / narrow:.1f}"] for name, wide, narrow in times]
    return markdown("l1 logistic|ms|with ten times the columns, ms|multiple", lines)


def callables(rows: Rows) -> str:
    lines = [
        [
            row["row"],
            row["unknowns"],
            ms(row["seconds"]["largestep"]),
            cells(row, "trust-exact")[2] or "none",
            *cells(row),
        ]
        for row in rows
    ]
    lines.append(
        ["**geometric mean**", "", "", mean_ratio(rows, "trust-exact"), "", "", mean_ratio(rows)]
    )
    return markdown(
        "problem|unknowns|largestep, ms|ratio to trust-exact|fastest of SciPy|ms|ratio", lines
    )


def fun_alone(rows: Rows) -> str:
    shares = [[ours / row["calls"][2] for ours in row["calls"][:2]] for row in rows]
    lines = [
        [row["row"], row["unknowns"], *row["calls"][::2], *(f"{share:.2f}" for share in both)]
        + [f"{digits:.1f}" for digits in row["digits"]]
        for row, both in zip(rows, shares, strict=True)
    ]
    means = [f"**{geometric_mean(column):.2f}**" for column in zip(*shares, strict=True)]
    header = "problem|unknowns|our calls|BFGS's|share|share to its digits|our digits|BFGS's"
    return markdown(header, [*lines, ["**geometric mean**", "", "", "", *means, "", ""]])


def estimators(rows: Rows) -> str:
    lines = [
        [label(row), ms(row["seconds"]["largestep"]), f"{row['digits']:.1f}", *cells(row)]
        for row in rows
    ]
    lines.append(["**geometric mean**", "", "", "", "", mean_ratio(rows)])
    return with_extras("table|largestep, ms|digits|faster peer|ms|ratio", lines, rows)


def start_up(rows: Rows) -> str:
    times = [(row["row"], *row["seconds"].values()) for row in rows]
    lines = [[name, ms(a), ms(b), f"{a / b:.2f}"] for name, a, b in times]
    return markdown("task|largestep, or a second solve, ms|SciPy, or the first, ms|share", lines)


def default_tol(rows: Rows) -> str:
    groups: dict[str, dict[str, float]] = defaultdict(dict)
    for row in rows:
        groups[row["group"]][row["row"]] = row["seconds"]["default"] / row["seconds"]["explicit"]
    lines = [
        [
            group,
            len(found),
            f"**{geometric_mean(found.values()):.2f}**",
            "; ".join(f"{name} {r:.2f}" for name, r in found.items() if r > NOTABLE) or "none",
        ]
        for group, found in groups.items()
    ]
    return markdown(f"given|problems|geometric mean|above {NOTABLE}", lines)


def counted(rows: Rows) -> str:
    return markdown(rows[0]["header"], rows[0]["lines"])


def paper(rows: Rows) -> str:
    lines = [
        [
            row["row"],
            row["iterations"],
            f"{row['models'] / row['iterations']:.2f}",
            ms(row["seconds"]["largestep"]),
            *cells(row)[1:],
        ]
        for row in rows
    ]
    return markdown("method I|iterations|models an iteration|largestep, ms|NumPy, ms|ratio", lines)


def steps(rows: Rows) -> str:
    each = {name: t / rows[0]["iterations"][name] for name, t in rows[0]["seconds"].items()}
    lines = [[name, ms(t), f"{t / each['order 2']:.2f}"] for name, t in each.items()]
    return markdown("method I|ms a step|against order 2", lines)


def orders(rows: Rows) -> str:
    lines = []
    for row in rows:
        second, *higher = times = [row["seconds"][f"order {p}"] for p in (2, 3, 4)]
        each = [f"{ms(t)} ({count})" for t, count in zip(times, row["hessians"], strict=True)]
        lines.append([*row["row"].split("|"), *each, f"{second / min(higher):.1f}"])
    return markdown("problem|method|order 2|order 3|order 4|best gain", lines)


def parts(rows: Rows) -> str:
    names = ["model", "subproblem", "λ search"]
    lines = [[row["row"], *(ms(row["seconds"][name]) for name in names)] for row in rows]
    return markdown("ms|" + "|".join(names), lines)


def gram(rows: Rows) -> str:
    lines = [[row["row"], ms(row["seconds"]["largestep"]), *cells(row)[1:]] for row in rows]
    return markdown("Gram matrix|largestep, ms|OpenBLAS dsyrk, ms|ratio", lines)


def ratios(rows: Rows) -> str:
    times = [(row["row"], *reversed(row["seconds"].values())) for row in rows]
    return markdown(
        "whole fit|ms|ms|ratio", [[name, ms(a), ms(b), f"{a / b:.2f}"] for name, a, b in times]
    )


def dask(rows: Rows) -> str:
    lines = [
        [row["row"], row["rounds"], ms(row["seconds"]["largestep"]), *cells(row)] for row in rows
    ]
    return markdown("problem|rounds|largestep, ms|fastest peer|ms|ratio", lines)


def recording(rows: Rows) -> str:
    lines = []
    for row in rows:
        seconds = row["seconds"]
        times = [
            ms(t) if (t := seconds.get(n)) else "" for n in ("largestep", "first", "JAX", "SciPy")
        ]
        gain = cells(row, "SciPy")[2]
        lines.append([row["row"], row["unknowns"], f"{row.get('digits', 0):.1f}", *times, gain])
    lines.append(["**geometric mean**", *[""] * 6, mean_ratio(rows, "SciPy")])
    header = "function|unknowns|digits|largestep, ms|first solve, ms|JAX, ms|SciPy, ms|ratio"
    return markdown(header, lines)


def recording_blind(rows: Rows) -> str:
    def line(name: str, own: Rows, above: str, below: str) -> list[Any]:
        found = sorted((row["seconds"][above] / row["seconds"][below], row["row"]) for row in own)
        ends = (f"{ratio:.2f} ({problem})" for ratio, problem in (found[0], found[-1]))
        return [name, len(own), f"**{geometric_mean(r for r, _ in found):.2f}**", *ends]

    recorded, others = ([row for row in rows if row["recorded"] == b] for b in (True, False))
    lines = [
        line("recorded: SciPy's time over ours", recorded, "SciPy", "largestep"),
        line("the same for a first solve", recorded, "SciPy", "first"),
        line("not recorded: our time over that without `autodiff`", others, "largestep", "plain"),
    ]
    return markdown("ratio|functions|geometric mean|least|most", lines)


def recording_large(rows: Rows) -> str:
    lines = []
    for row in rows:
        second, first = row["seconds"].values()
        memory = "{:.0f} and {:.0f}".format(*row["megabytes"]) if "megabytes" in row else ""
        lines.append([row["row"], ms(first), ms(second), f"{second / first:.1f}", memory])
    return markdown("problem|ms|ms|multiple|memory, MB", lines)


def constraints_everyday(rows: Rows) -> str:
    lines, gains = [], []
    for row in rows:
        plain, recorded, theirs = row["seconds"].values()
        gains.append((theirs / plain, theirs / recorded))
        shown = [f"{number:.1f}" for number in (*gains[-1], *row["digits"])]
        lines.append([row["row"], row["unknowns"], ms(theirs), *shown])
    means = [f"**{geometric_mean(column):.1f}**" for column in zip(*gains, strict=True)]
    header = "problem|d|SLSQP, ms|ratio|ratio, recorded|digits|digits, recorded|SLSQP's digits"
    return markdown(header, [*lines, ["geometric mean", "", "", *means, "", "", ""]])


def constraints_large(rows: Rows) -> str:
    """A peer that was stopped has its limit as a negative time."""
    lines, peers = [], list(rows[0]["seconds"])[1:]
    for row in rows:
        ours, *theirs = row["seconds"].values()
        gains = [f"{'over ' * (t < 0)}{abs(t) / ours:.1f}" for t in theirs]
        memory = [f"{row['megabytes']:.0f}"] if "megabytes" in row else []
        same = row["to the same accuracy"]
        fair = [f"{'over ' * (t < 0)}{abs(t) / same:.1f}" for t in theirs]
        lines.append([row["row"], row["unknowns"], ms(ours), *memory, *gains, ms(same), *fair])
    memory = ["memory, MB"] if "megabytes" in rows[0] else []
    ratios = [f"ratio to {peer}" for peer in peers]
    return markdown("|".join(["problem|d|ms", *memory, *ratios, "ms to 1e-6", *ratios]), lines)


TABLES = {
    **dict.fromkeys(("native 1e-08", "native 1e-04", "jac alone", "jac CUTEst"), native),
    **{t.__name__: t for t in (estimators, callables, paper, steps, parts, gram, ratios, dask)},
    "fun alone": fun_alone,
    "default tol": default_tol,
    **dict.fromkeys(("fun CUTEst", "false successes", "bounds solved", "bounds calls"), counted),
    **dict.fromkeys(("l1", "paths", "non-negative", "obstacle"), separable),
    **dict.fromkeys(("Hessians", "safeguard", "fun others", "badly scaled"), counted),
    **dict.fromkeys(("adaptive", "regressors", "set-up"), native),
    **dict.fromkeys(("cross-validation", "cross-validation defaults"), native),
    **dict.fromkeys(("orders", "recording orders"), orders),
    "recording": recording,
    "recording blind": recording_blind,
    "recording large": recording_large,
    "constraints everyday": constraints_everyday,
    **dict.fromkeys(("constraints dense", "constraints control"), constraints_large),
    **dict.fromkeys(("constraints solved", "constraints calls"), counted),
    "columns": columns,
    "start-up": start_up,
}


FAMILIES = {
    "native 1e-08": "native objectives",
    "estimators": "estimators",
    "l1": "l1 and elastic net",
    "paths": "paths of 100 penalties",
    "jac alone": "`jac` alone",
}


def families(tables: dict[str, Rows]) -> str:
    def line(name: str, rows: Rows) -> list[Any]:
        least = min(ratio for row in rows if (ratio := against(row)[2]))
        memory = max(row.get("memory") or 0 for row in rows)
        floor = f"{geometric_mean(map(over_floor, rows)):.1f}"
        return [
            name,
            len(rows),
            mean_ratio(rows),
            f"{least:.1f}",
            floor,
            f"{memory:.1f}" if memory else "",
        ]

    lines = [line(name, unseen(tables[key])) for key, name in FAMILIES.items()]
    return markdown("family|problems|ratio|least ratio|times the floor|largest peak memory", lines)


def draw(tables: dict[str, Rows]) -> None:
    names = [row["row"] for row in unseen(tables["native 1e-08"])]
    axes = plt.subplots(figsize=(7, 5), layout="constrained")[1]
    for accuracy, offset in (("1e-08", -0.2), ("1e-04", 0.2)):
        found = {row["row"]: against(row)[2] for row in tables.get(f"native {accuracy}", [])}
        shown = [(i + offset, found[name]) for i, name in enumerate(names) if found.get(name)]
        places, values = [place for place, _ in shown], [value for _, value in shown]
        label = f"‖∇Φ‖ ≤ {accuracy.replace('-0', '-')}"
        bars = axes.barh(places, [value - 1 for value in values], 0.4, left=1, label=label)
        axes.bar_label(bars, [f"{value:.1f}" for value in values], fontsize="small", padding=2)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel="time of the fastest peer / time of largestep")
    axes.set_yticks(range(len(names)), names)
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.figure.legend(loc="outside upper center", ncols=2)
    axes.figure.savefig(PLOT, dpi=110)


def write(benchmarks: Rows) -> None:
    tables: dict[str, Rows] = defaultdict(list)
    for benchmark in benchmarks:
        tables[benchmark["extra_info"]["table"]].append(benchmark["extra_info"])
    page = PAGE.read_text()
    texts = {name: TABLES[name](rows) for name, rows in tables.items()}
    if FAMILIES.keys() <= tables.keys():
        texts["families"] = families(tables)
    for name, text in texts.items():
        print(f"\n{text}")
        page, places = re.subn(
            rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{text}\n\g<2>", page, flags=re.DOTALL
        )
        if not places:
            raise SystemExit(f"{PAGE.name} needs the lines <!-- {name} --> and <!-- end -->.")
    PAGE.write_text(page)
    if "native 1e-08" in tables:
        draw(tables)


if __name__ == "__main__":
    RAW.parent.mkdir(exist_ok=True)
    command = ["pytest", str(ROOT / "bench"), f"--benchmark-json={RAW}", "--benchmark-quiet"]
    if status := subprocess.call([sys.executable, "-m", *command, *sys.argv[1:]]):
        raise SystemExit(status)
    write(json.loads(RAW.read_text())["benchmarks"])
