"""The cores and the memory that this process may use, in a container or a batch job as well as outside one."""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROC = Path("/proc")


def available_cores() -> int:
    """The cores that this process may run on, or as many as its cgroups' processor quota keeps busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _cgroups(_PROC, "cpu"):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            cores = min(cores, math.ceil(int(words[0]) / int(words[1])))
    return cores


def available_bytes() -> float:
    """Nine tenths of the memory that is free, within the limits of this process and of its cgroups."""
    return 0.9 * min([math.inf, *_free_in_machine(), *_free_in_cgroups()])


def _free_in_machine() -> Iterator[float]:
    if "MemAvailable:" in (info := _words(_PROC / "meminfo")):
        import resource

        yield 1024 * float(info[info.index("MemAvailable:") + 1])
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            yield address_space - int((_words(_PROC / "self/statm") or ["0"])[0]) * resource.getpagesize()
    elif hasattr(os, "sysconf"):
        yield 0.7 * os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _free_in_cgroups() -> Iterator[float]:
    for group in _cgroups(_PROC, "memory"):
        charged = _words(group / "memory.current") or _words(group / "memory.usage_in_bytes") or ["0"]
        words = _words(group / "memory.stat")
        counts = dict(zip(words[::2], words[1::2]))
        # Cached files are charged to the group, but give way. Version 1 adds up a group's children under "total_".
        cached = sum(int(counts.get(f"total_{key}", counts.get(key, 0))) for key in ("active_file", "inactive_file"))
        used = max(int(charged[0]) - cached, 0)
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            yield from (max(int(limit) - used, 0) for limit in _words(group / name) if limit.isdigit())


@cache
def _cgroups(proc: Path, controller: str) -> list[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all hold, in version 1 or 2."""
    paths = {}
    for line in _text(proc / "self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    folders = []
    for line in _text(proc / "self/mountinfo").splitlines():
        mount, _, system = (part.split(" ") for part in line.partition(" - "))
        if system[0] in paths and (system[0] == "cgroup2" or controller in system[-1].split(",")):
            root, point = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), word) for word in mount[3:5])
            own = paths[system[0]]
            # A container may see its own group as the root, yet be told the host's name for it.
            below = own.relative_to(root) if own.is_relative_to(root) and ".." not in own.parts else PurePosixPath()
            folders += [Path(point, part) for part in (below, *below.parents)]
    return folders


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _words(path: Path) -> list[str]:
    return _text(path).split()
