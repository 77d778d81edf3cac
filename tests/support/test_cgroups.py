"""Control groups as the kernel lays them out, built in a scratch folder."""

import math
import os

import pytest

import wcmdp_model as wm
from wcmdp_model.support import cgroups
from wcmdp_model.support.memory import how_many_fit, require_memory
from wcmdp_model.support.parallel.threads import thread_count

GB = 10**9


@pytest.fixture
def system(tmp_path, monkeypatch):
    def build(memberships, mounts, files):
        table = "".join(
            f"3{n} 23 0:2{n} {root} {tmp_path}/{folder} rw shared:9 - {kind} cgroup rw,{options}\n"
            for n, (root, folder, kind, options) in enumerate(mounts)
        )
        for name, text in {"cgroup": memberships, "mountinfo": table, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    return build


def test_version_2_is_bound_by_a_group_above_its_own(system):
    files = {
        "all groups/jobs/memory.max": 64 * GB,
        "all groups/jobs/7/memory.max": 4 * GB,
        "all groups/jobs/7/memory.current": 39 * GB // 10,
        "all groups/jobs/7/memory.stat": "anon 5\nactive_file 50000000\ninactive_file 150000000",
        "all groups/jobs/7/cpu.max": "250000 100000",
        "all groups/jobs/7/task/memory.max": "max",
        "all groups/jobs/7/task/cpu.max": "max 100000",
        "all groups/jobs/8/memory.max": 1,
    }
    system("0::/jobs/7/task", [("/", r"all\040groups", "cgroup2", "nsdelegate")], files)
    assert (cgroups.free_memory(), cgroups.cpu_quota()) == (0.3 * GB, 2.5)
    assert [thread_count(workers) for workers in (None, 8, 10**9)] == [3, 8, 64]
    assert how_many_fit(0.14 * GB, 8) == 2
    require_memory(0.3 * GB, "This")
    with pytest.raises(wm.ModelError, match="400 MB of memory, and 300 MB is free under the limit"):
        require_memory(0.4 * GB, "This")


@pytest.mark.parametrize("root", ["/", "/docker/abc"], ids=["on the host", "in a container"])
def test_version_1(system, root):
    box = "docker/abc/" if root == "/" else ""
    files = {
        f"memory/{box}memory.limit_in_bytes": 2 * GB,
        f"memory/{box}memory.usage_in_bytes": GB,
        f"memory/{box}memory.stat": "inactive_file 7\ntotal_inactive_file 500000000",
        f"memory/{box}inner/memory.limit_in_bytes": 9223372036854771712,
        f"cpu/{box}cpu.cfs_quota_us": 50000,
        f"cpu/{box}cpu.cfs_period_us": 100000,
        f"cpu/{box}inner/cpu.cfs_quota_us": -1,
        f"cpu/{box}inner/cpu.cfs_period_us": 100000,
    }
    mounts = [(root, "memory", "cgroup", "memory"), (root, "cpu", "cgroup", "cpu,cpuacct")]
    system("4:memory:/docker/abc/inner\n2:cpu,cpuacct:/docker/abc/inner\n0::/", mounts, files)
    assert (cgroups.free_memory(), cgroups.cpu_quota(), thread_count(None)) == (1.5 * GB, 0.5, 1)


def test_without_control_groups_there_is_no_limit(system):
    assert (cgroups.free_memory(), cgroups.cpu_quota()) == (math.inf, math.inf)
    assert thread_count(None) == 48
