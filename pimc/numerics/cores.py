"""How many threads this process can keep busy."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_SELF = Path("/proc/self")


def available_cores() -> int:
    """The cores that this process may run on, or fewer where a container or a batch job has a processor quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError):
        for folder in _cgroup_folders():
            files = [folder / name for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
            match [word for file in files if file.exists() for word in file.read_text().split()]:
                case [quota, period] if quota.isdigit():
                    cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def _cgroup_folders() -> Iterator[Path]:
    """Those of this process's cgroup and of its ancestors, in version 1 or 2."""
    memberships, mounts = (os.fsdecode((_SELF / name).read_bytes()) for name in ("cgroup", "mountinfo"))
    for controllers, own in re.findall(r"(?m)^\d+:(|(?:[^:]*,)?cpu(?:,[^:]*)?):(.*)$", memberships):
        system = r"cgroup \S* (?:\S*,)?cpu(?:,\S*)?" if controllers else "cgroup2 .*"
        for escaped in re.findall(rf"(?m)^(?:\S+ ){{3}}(\S+) (\S+) .* - {system}$", mounts):
            root, point = (re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), word) for word in escaped)
            path = PurePosixPath(own)
            visible = path.is_relative_to(root) and ".." not in path.parts
            parts = path.relative_to(root).parts if visible else ()
            yield from (Path(point, *parts[:depth]) for depth in range(len(parts) + 1))
