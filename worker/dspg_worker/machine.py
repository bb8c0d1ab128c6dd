"""What the machine has to offer, as seen from inside a container too."""

import hashlib
import math
import os
import re
import socket
from pathlib import Path

from dspg_jobs.settings import Settings


def _read(path: str) -> str:
    try:
        return Path(path).read_text()
    except OSError:
        return ""


def machine_id() -> str:
    """The same for all containers on one host, since they compete for its cores."""
    identity = _read("/proc/sys/kernel/random/boot_id") or socket.gethostname()
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def usable_cores(settings: Settings) -> int:
    if settings.threads:
        return settings.threads
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if quota := re.fullmatch(r"(\d+) (\d+)\s*", _read("/sys/fs/cgroup/cpu.max")):
        return min(cores, math.ceil(int(quota[1]) / int(quota[2])))
    return cores


def out_of_memory_kills() -> int:
    """How many processes the kernel has killed for want of memory. 0 where it does not say."""
    counters = _read("/sys/fs/cgroup/memory.events") or _read("/proc/vmstat")
    found = re.search(r"^oom_kill (\d+)", counters, re.MULTILINE)
    return int(found[1]) if found else 0
