"""How much memory this process may use, and returning what it has freed."""

import ctypes
import math
import os
from contextlib import suppress
from pathlib import Path

_CONTAINERS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def capacity() -> float:
    """In bytes: the least of the machine's, a container's and the shell's limit, where known."""
    limits = [math.inf]
    with suppress(ImportError, ValueError, OSError):  # Windows has neither
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINERS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def give_back() -> None:
    """On Linux, what another thread allocated stays with that thread even after it is freed."""
    with suppress(OSError, AttributeError):  # only the GNU C library has this call, or needs it
        ctypes.CDLL("libc.so.6").malloc_trim(0)
