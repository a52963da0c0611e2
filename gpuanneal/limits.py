"""How large an input may be. Each limit is tested before the memory is taken."""

from __future__ import annotations

import contextlib
import os
import zipfile
from pathlib import Path

MOST_RATIO, ALWAYS_UNPACKED = 200, 64 << 20  # A compressed file may unpack to so many times its size, or to this.
LONGEST_AXIS = 1 << 40


def memory() -> int | None:
    """The bytes that this process can hope for: the least of the machine's, its container's and its own limit."""
    known = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    groups = ["memory.max", "memory/memory.limit_in_bytes"]
    with contextlib.suppress(OSError, IndexError):  # A batch system limits a job's group, above the process's own.
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].split("\n")[0])
        groups += [f"{group}/memory.max" for group in (own, *own.parents)]
    for group in groups:
        with contextlib.suppress(OSError, ValueError):
            known.append(int(Path("/sys/fs/cgroup", group).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        known += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in known if limit > 0), default=None)


def in_words(size: float) -> str:
    """A number of bytes."""
    power = min(max((len(str(int(size))) - 1) // 3, 0), 6)
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def check_memory(what: str, needed: float, remedy: str = "") -> None:
    """Small needs pass with no look at the system."""
    if needed > ALWAYS_UNPACKED and (have := memory()) is not None and needed > have:
        advice = f"; {remedy}" if remedy else ""
        raise ValueError(f"{what} would need {in_words(needed)} of memory, and there is {in_words(have)}{advice}")


def check_archive(archive: zipfile.ZipFile, size: int, cost: float = 1.0) -> None:
    """A zip file of this size, each unpacked byte of which takes `cost` bytes of memory."""
    members = archive.infolist()
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it is compressed by a method other than deflate")
    unpacked = sum(member.file_size for member in members)
    if unpacked > max(MOST_RATIO * size, ALWAYS_UNPACKED):
        raise ValueError(f"it unpacks to {in_words(unpacked)}, and the limit is {MOST_RATIO} times its own size")
    check_memory("reading it", cost * unpacked)
