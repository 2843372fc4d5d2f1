"""How many cores this process may really use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

SYSTEM_ROOT = Path("/")


def usable_cores() -> int:
    """The number of cores that this process may run on, or fewer if its time is rationed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota(SYSTEM_ROOT)))


@cache
def cpu_quota(root: Path) -> float:
    """The tightest quota, in cores, of this process's control groups and their ancestors."""
    quota = math.inf
    with suppress(OSError, ValueError, IndexError):
        for folder in _cgroup_folders(root):
            quota = min(quota, _quota_of(folder))
    return quota


def _cgroup_folders(root: Path) -> Iterator[Path]:
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines(root / "proc/self/mountinfo"):
        mount, _, kind = (part.split() for part in line.partition(" - "))
        if own := groups.get(kind[0]):
            # A container often has only its own group mounted, and not the path that leads to it.
            top, point = mount[3], root / mount[4].lstrip("/")
            inside = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
            yield from (point / part for part in (inside, *inside.parents))


def _quota_of(folder: Path) -> float:
    """One control group's quota in cores. No limit is "max" in cgroups 2, and -1 in cgroups 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(n) for name in names for n in (folder / name).read_text().split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


def _lines(path: Path) -> list[str]:
    return os.fsdecode(path.read_bytes()).splitlines()
