"""A folder's lock: a lease, which needs no flock, and passes on when its holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import SoftFileLease, Timeout

from distest_cli.base.progress import say

LOCK = ".lock"
LEASE = 120.0  # seconds without a sign of life; a network file system may show one a minute late


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock = SoftFileLease(folder / LOCK, lease_duration=LEASE)
    try:
        lock.acquire(timeout=1)
    except Timeout:
        if owner := lock.owner:
            say(f"waiting for {folder / LOCK}, held by process {owner.pid} on {owner.hostname}")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def is_held(folder: Path) -> bool:
    try:
        with SoftFileLease(folder / LOCK, lease_duration=LEASE, timeout=0.2):
            return False
    except Timeout:
        return True
