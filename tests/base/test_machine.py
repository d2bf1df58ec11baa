"""The limits on threads and memory."""

import math
from pathlib import Path

import pytest

from largestep import solve
from largestep._base import machine

PERIOD = {"cpu.cfs_period_us": "100000"}


def tree(root, membership, folders):
    (root / "proc/self").mkdir(parents=True)
    (root / "proc/self/cgroup").write_text(membership)
    for folder, files in folders.items():
        (root / "sys/fs/cgroup" / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (root / "sys/fs/cgroup" / folder / name).write_text(text + "\n")
    return root


@pytest.mark.parametrize(
    ("membership", "folders", "cores"),
    [
        ("0::/\n", {"": {"cpu.max": "150000 100000"}}, 2),
        ("0::/\n", {"": {"cpu.max": "max 100000"}}, math.inf),
        ("0::/a/b/c\n", {"a": {"cpu.max": "300000 100000"}, "a/b/c": {"cpu.max": "max 1000"}}, 3),
        ("0::/a/b\n", {"a": {"cpu.max": "8000 1000"}, "a/b": {"cpu.max": "500 1000"}}, 1),
        ("0::/a\n", {"other": {"cpu.max": "1000 1000"}}, math.inf),
        ("3:cpu,cpuacct:/docker/1\n0::/\n", {"cpu": {"cpu.cfs_quota_us": "400000"} | PERIOD}, 4),
        ("3:cpuacct,cpu:/a\n", {"cpuacct,cpu/a": {"cpu.cfs_quota_us": "50000"} | PERIOD}, 1),
        ("3:cpu:/\n4:cpuset:/a\n", {"cpu": {"cpu.cfs_quota_us": "-1"} | PERIOD}, math.inf),
    ],
)
def test_the_quota_of_a_control_group(tmp_path, membership, folders, cores):
    assert machine.container_limit("cpu", tree(tmp_path, membership, folders)) == cores


def test_the_memory_of_a_control_group(tmp_path):
    folders = {"memory/a": {"memory.limit_in_bytes": "700"}, "b": {"memory.max": "900"}}
    assert machine.container_limit("memory", tree(tmp_path / "1", "5:memory:/a\n", folders)) == 700
    assert machine.container_limit("memory", tree(tmp_path / "2", "0::/b/c\n", folders)) == 900
    assert machine.container_limit("memory", tmp_path / "none") == math.inf


def test_negative_counts_start_from_the_default():
    with machine.using_threads(5):
        found = [machine.parse_threads("threads", n) for n in (None, -1, -2, -9, 7)]
    assert found == [5, 5, 4, 1, 7]
    assert solve(lambda x: x @ x, [1.0], threads=-1).success
    with pytest.raises(ValueError, match="threads cannot be 0"):
        solve(lambda x: x @ x, [1.0], threads=0)


@pytest.mark.parametrize(
    ("context", "keywords"),
    [
        ("threadpool_limits(1)", ""),
        ("threadpool_limits(1)", "n_jobs=-1"),
        ("nullcontext()", "n_jobs=1"),
    ],
)
def test_a_limit_of_one_starts_no_thread(run_python, context, keywords):
    code = f"""
        import os
        from contextlib import nullcontext
        import problems
        from largestep.sklearn import LogisticRegression
        from threadpoolctl import threadpool_limits
        data = problems.random_logistic(20000, 50)
        count = lambda: len(os.listdir("/proc/self/task"))
        before = count()
        with {context}:
            LogisticRegression({keywords}).fit(*data)
        print(count() - before)
        LogisticRegression(n_jobs=2).fit(*data)
        print(count() - before)
    """
    if not Path("/proc/self/task").exists():
        pytest.skip("counts threads as Linux shows them")
    assert run_python(code, OPENBLAS_NUM_THREADS="2").split() == ["0", "1"]
