"""The memory that this process uses, and may use. All is local, and in bytes.

There are two kinds of limit. The machine, a cgroup and Slurm limit the *resident* memory of all
ranks on a host together, and kill the job that passes it. `ulimit -v` and `ulimit -d` limit the
*address space* of each process, written to or not, and an allocation past that fails.
"""

import ctypes
import gc
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_STATUS = Path("/proc/self/status")
# Each ulimit's flag, its resource, and the line of the status that counts against it.
_ULIMITS = {"-v": (resource.RLIMIT_AS, "VmSize"), "-d": (resource.RLIMIT_DATA, "VmData")}
_rank_shares: list[float] = []


def in_use(kind: str = "VmRSS") -> float:
    """A line of /proc/self/status: by default the resident memory. 0 where there is none."""
    with suppress(OSError):
        for line in _STATUS.read_text().splitlines():
            if line.startswith(f"{kind}:"):
                return 1024.0 * int(line.split()[1])
    return 0.0


def ulimits() -> dict[str, float]:
    """The limits on address space that are set, by their flags."""
    soft = {flag: resource.getrlimit(kind)[0] for flag, (kind, _) in _ULIMITS.items()}
    return {flag: limit for flag, limit in soft.items() if limit != resource.RLIM_INFINITY}


def address_space_left() -> dict[str, float]:
    """Under each of `ulimits`."""
    return {flag: limit - in_use(_ULIMITS[flag][1]) for flag, limit in ulimits().items()}


@contextmanager
def limited_to(resident: float) -> Iterator[None]:
    """Within this, `spare` takes `resident` as this rank's share of its host."""
    _rank_shares.append(resident)
    try:
        yield
    finally:
        _rank_shares.pop()


def spare() -> float:
    """What this process may still allocate and fill, under every limit."""
    resident = _rank_shares[-1] if _rank_shares else host_limit()
    return min([resident - in_use(), *address_space_left().values()])


def release() -> None:
    """Hand freed pages back to the system, which glibc does not do for holes in its heap."""
    gc.collect()  # DOLFINx's meshes and spaces refer to each other.
    with suppress(AttributeError):  # Other C libraries have no such call.
        ctypes.CDLL(None).malloc_trim(0)


def host_limit() -> float:
    """The resident memory for all of the job's ranks on this host."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *_cgroup_limits(), *_slurm_limits()])


def _cgroup_limits() -> Iterator[int]:
    """Of this process's group and all above it, in either version of cgroups."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else ():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" stands for no limit.
                yield int((_GROUPS / controllers / group / name).read_text())


def _slurm_limits() -> Iterator[int]:
    """Some sites enforce these with no cgroup. Zero stands for no limit."""

    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0

    if megabytes := number("MEM_PER_NODE") or number("MEM_PER_CPU") * number("CPUS_ON_NODE"):
        yield megabytes * 2**20
