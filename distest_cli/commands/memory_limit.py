"""The memory that is free for new workers, within any limit of a container or a batch job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

# A control group's folder, its files of limit and use, and its count of reclaimable file pages.
VERSION_2 = ("", "memory.max", "memory.current", "inactive_file")
VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def _room(folder: Path, limit: str, use: str, reclaimable: str) -> Iterator[int]:
    """Yield the bytes left under a control group's limit, if it has one."""
    with suppress(OSError, ValueError):  # no limit is written as "max"
        left = int((folder / limit).read_text()) - int((folder / use).read_text())
        with suppress(OSError):
            counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            left += int(counts.get(reclaimable, 0))
        yield max(left, 0)


def available_memory(root: Path = Path("/")) -> int:
    """Return the bytes that the machine has free, or fewer if a control group allows fewer.

    A limit may be set on any group above this process's own. A container sees its own at the top.
    """
    rooms = [psutil.virtual_memory().available]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                top, *files = VERSION_1 if controllers else VERSION_2
                group = PurePosixPath(own.lstrip("/"))
                for place in (group, *group.parents):
                    rooms += _room(root / "sys/fs/cgroup" / top / place, *files)
    return min(rooms)
