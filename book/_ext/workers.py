"""How many pages or tests run at once. The Makefile runs this to learn it."""

import math
import os
from pathlib import Path

MOST = 8  # each holds a kernel, and a few pages take most of the time
QUOTAS = [["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]]  # cgroups 2, and 1


def cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may use, within a container's limit."""
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for files in QUOTAS:
        try:
            quota, period = map(int, " ".join((cgroup / f).read_text() for f in files).split())
        except (OSError, ValueError):  # no such file, or a quota of "max"
            continue
        if quota > 0:
            return min(found or 1, math.ceil(quota / period))
    return found or 1


def workers() -> int:
    asked = os.environ.get("WORKERS") or str(min(cores(), MOST))
    if not asked.isdecimal() or int(asked) < 1:
        raise ValueError(f"WORKERS must be a whole number, 1 or more, got {asked!r}")
    return int(asked)


if __name__ == "__main__":
    print(workers())
