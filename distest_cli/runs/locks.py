"""A folder's lock, and who holds it.

The system frees a lock however its holder ends, but only where the file system has flock.
Elsewhere the lock is a plain file, which a killed job leaves behind. So the holder keeps touching
a note with its name, and whoever waits gives up once that note lies still.
"""

import errno
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from distest_cli.base.errors import DistestError
from distest_cli.base.files import PARTIAL
from distest_cli.base.progress import say_once

LOCK, HOLDER = ".lock", ".lock-holder"
BEAT, PATIENCE = 5.0, 120.0  # seconds; a network file system may show a change a minute late
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


def _lock_in(folder: Path) -> BaseFileLock:
    """Try flock on a file of our own: a failed try on the lock could leave it looking held."""
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.TemporaryFile(prefix=PARTIAL, dir=folder) as probe:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in NO_FLOCK:
                return SoftFileLock(folder / LOCK)
    return FileLock(folder / LOCK)


def _holder(folder: Path) -> tuple[str, int]:
    """Return who holds the lock, and when they last gave a sign."""
    try:
        note = folder / HOLDER
        return " ".join(note.read_text(errors="replace").split())[:200], note.stat().st_mtime_ns
    except OSError:
        return "an unknown process", 0


def _acquire(lock: BaseFileLock, folder: Path) -> None:
    seen, since = None, time.monotonic()
    while True:
        with suppress(Timeout):
            lock.acquire(timeout=min(1, PATIENCE))
            return
        if (holder := _holder(folder)) != seen:
            seen, since = holder, time.monotonic()
        say_once(f"waiting for {folder / LOCK}, held by {holder[0]}")
        if time.monotonic() - since > PATIENCE:
            raise DistestError(
                f"{folder / LOCK} is held by {holder[0]}, which has been silent for {PATIENCE:g} s;"
                " if that has ended, delete the file and run the command again"
            )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock, note, done = _lock_in(folder), folder / HOLDER, threading.Event()

    def beat() -> None:
        while not done.wait(BEAT):
            with suppress(OSError):
                os.utime(note)

    _acquire(lock, folder)
    try:
        job = os.environ.get("SLURM_JOB_ID")
        with suppress(OSError):  # on a full disk, the work's own writes will say so
            name = f"process {os.getpid()} on {socket.gethostname()}"
            note.write_text(f"{name} (Slurm job {job})" if job else name)
        threading.Thread(target=beat, daemon=True).start()
        yield
    finally:
        done.set()
        with suppress(OSError):
            note.unlink()
        lock.release()


def is_held(folder: Path) -> bool:
    try:
        with _lock_in(folder).acquire(timeout=0):
            return False
    except Timeout:
        return True
