"""Cores and memory under the cgroups of containers and batch jobs, laid out as Linux shows them."""

import os

import pytest

import eit_bempp
from eit_bempp import machine
from pimc.numerics import cores

GB = 10**9
V2 = "30 25 0:26 / {top} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """31 25 0:27 {root} {{top}}/cpuset rw - cgroup cgroup rw,cpuset
32 25 0:28 {root} {{top}}/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct
33 25 0:29 {root} {{top}}/memory rw - cgroup cgroup rw,memory"""


def version1(group):
    return {
        f"cpu,cpuacct/{group}/cpu.cfs_quota_us": 250000,
        f"cpu,cpuacct/{group}/cpu.cfs_period_us": 100000,
        f"memory/{group}/memory.limit_in_bytes": 8 * GB,
        f"memory/{group}/memory.usage_in_bytes": 7 * GB,
        f"memory/{group}/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}\ntotal_active_file {2 * GB}",
    }


def version2(group):
    return {
        f"{group}/cpu.max": "250000 100000",
        f"{group}/memory.max": 8 * GB,
        f"{group}/memory.high": "max",
        f"{group}/memory.current": 7 * GB,
        f"{group}/memory.stat": f"anon {4 * GB}\ninactive_file {GB}\nactive_file {2 * GB}",
    }


UNLIMITED_STEP = {"job/step/cpu.max": "max 100000", "job/step/memory.max": "max", "job/step/memory.current": GB}
UNLIMITED_V1 = {
    "cpu,cpuacct/cpu.cfs_quota_us": -1,
    "cpu,cpuacct/cpu.cfs_period_us": 100000,
    "memory/memory.limit_in_bytes": 9223372036854771712,
}
LAYOUTS = {
    "container, v2": ("0::/", V2, version2("."), 3, 4),
    "job above its step, v2": ("0::/job/step", V2, version2("job") | UNLIMITED_STEP, 3, 4),
    "another's job, v2": ("0::/mine", V2, version2("job"), 64, 100),
    "container, v1": ("4:memory:/docker/a\n2:cpu,cpuacct:/docker/a", V1.format(root="/docker/a"), version1("."), 3, 4),
    "job, v1": (
        "5:cpuset:/\n4:memory:/slurm/job/step\n2:cpu,cpuacct:/slurm/job/step\n0::/",
        V1.format(root="/"),
        version1("slurm/job") | UNLIMITED_V1,
        3,
        4,
    ),
    "no limit, v1": ("4:memory:/\n2:cpu,cpuacct:/", V1.format(root="/"), UNLIMITED_V1, 64, 100),
    "no cgroups": ("", "", {}, 64, 100),
}


@pytest.mark.parametrize(("memberships", "mounts", "files", "count", "free"), LAYOUTS.values(), ids=LAYOUTS)
def test_the_limits_of_the_own_cgroup_and_those_above_it_hold(
    tmp_path, monkeypatch, memberships, mounts, files, count, free
):
    top, proc = tmp_path / "control groups", tmp_path / "proc"
    contents = {top / name: text for name, text in files.items()} | {
        proc / "self/cgroup": memberships,
        proc / "self/mountinfo": mounts.format(top=str(top).replace(" ", r"\040")),
        proc / "meminfo": f"MemTotal: 1 kB\nMemAvailable: {100 * GB // 1024} kB",
    }
    for path, text in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n".lstrip())
    monkeypatch.setattr(machine, "_PROC", proc)
    monkeypatch.setattr(cores, "_SELF", proc / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    assert eit_bempp.available_cores() == cores.available_cores() == count
    assert eit_bempp.available_bytes() == pytest.approx(0.9 * free * GB)
