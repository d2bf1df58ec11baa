"""Compares this checkout with an earlier release, in turns, on each family of problems.

    pip install --no-deps --target OLD PATH_OF_THAT_RELEASE
    python bench/against_release.py OLD [--held-out] [--rounds N] [WORD ...]

Each side runs in a process of its own. A run repeats bit for bit, so a change that only moves code
must leave every problem the same. The exit status is 1 if a family is over 5% slower.
"""

import argparse
import hashlib
import multiprocessing
import sys
import time
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

SLOWER = 1.05
# A turn repeats a short task for this many seconds, and takes its least time.
TURN = 0.03


class Run(NamedTuple):
    seconds: float
    calls: int
    success: bool
    digest: str  # Of the answer and the counts.


def measure(task: Any) -> Run:
    times: list[float] = []
    while sum(times) < TURN:
        started = time.perf_counter()
        result = task()
        times.append(time.perf_counter() - started)
    if hasattr(result, "coef_"):
        return Run(min(times), 1, True, hashlib.sha1(result.coef_.tobytes()).hexdigest())
    counts = repr([result[name] for name in ("nit", "nfev", "njev", "nhev", "nhpev")])
    digest = hashlib.sha1(result.x.tobytes() + counts.encode()).hexdigest()
    return Run(min(times), result.nfev, result.success, digest)


def serve(pipe: Any, folder: str | None, held_out: bool) -> None:
    sys.path[:0] = filter(None, [folder, str(Path(__file__).parents[1] / "tests")])
    warnings.simplefilter("ignore")
    import families

    chosen, last = families.HELD_OUT if held_out else families.USUAL, None
    pipe.send({family: list(makers) for family, makers in chosen.items()})
    while key := pipe.recv():
        if key != last:
            task, last = chosen[key[0]][key[1]](), key
        pipe.send(measure(task))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="the folder that it is installed in")
    parser.add_argument("words", nargs="*", help="the families whose names contain one")
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_intermixed_args()
    context, pipes = multiprocessing.get_context("spawn"), []
    for folder in arguments.release, None:
        ours, theirs = context.Pipe()
        context.Process(
            target=serve, args=(theirs, folder, arguments.held_out), daemon=True
        ).start()
        theirs.close()  # Or a side that fails would be waited for without end.
        pipes.append(ours)
    names = [pipe.recv() for pipe in pipes][0]  # noqa: RUF015

    def ask(pipe: Any, key: tuple[str, Any]) -> Run:
        time.sleep(0.01)  # The other side's threads go to sleep.
        pipe.send(key)
        return pipe.recv()

    table, slowest = [], 0.0
    for family in names:
        if arguments.words and not any(word in family for word in arguments.words):
            continue
        pairs = []
        for name in names[family]:
            turns = [[ask(pipe, (family, name)) for pipe in pipes] for _ in range(arguments.rounds)]
            pairs.append([min(side) for side in zip(*turns, strict=True)])
            sides = (f"{1e3 * r.seconds:9.3f} ms {r.calls:6d} {r.success!s:5}" for r in pairs[-1])
            print(f"{family:26} {name!s:34}", *sides, flush=True)
        seconds = geometric_mean(new.seconds / old.seconds for old, new in pairs)
        calls = geometric_mean(new.calls / old.calls for old, new in pairs)
        same = sum(old.digest == new.digest for old, new in pairs)
        solved = " to ".join(
            str(sum(run.success for run in side)) for side in zip(*pairs, strict=True)
        )
        table.append(
            f"| {family} | {len(pairs)} | {same} | {solved} | {calls:.2f} | {seconds:.2f} |"
        )
        slowest = max(slowest, seconds)
    for pipe in pipes:
        pipe.send(None)
    print(f"\n| family | problems | the same | successes | calls | time |\n{'| --- ' * 6}|")
    print(*table, sep="\n")
    return slowest > SLOWER


if __name__ == "__main__":
    raise SystemExit(main())
