"""What a launcher is given and gives back, with no knowledge of which launcher it is."""

import multiprocessing
import os
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

from distest_cli.base.errors import describe
from distest_cli.base.progress import silence

LAUNCHER_FILES = ".launcher-"


class Job(Protocol):
    """Plain data that can be sent to another process and stores its own result."""

    @property
    def name(self) -> str: ...

    def is_done(self) -> bool: ...

    def run(self, number: int) -> None: ...


# Runs the jobs, with a scratch folder that they can all reach; returns each one's error or None.
Launcher = Callable[[Sequence[Job], Path], list[str | None]]


def _follow_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


@dataclass(frozen=True)
class Attempt:
    """Runs one of ``jobs`` and returns its error as a line, so that the others go on."""

    jobs: list[bytes]

    @classmethod
    def of(cls, jobs: Sequence[Job]) -> Self:
        """A launcher sends this whole with every job, so each is packed once and opened alone."""
        return cls([pickle.dumps(job) for job in jobs])

    def __call__(self, number: int) -> str | None:
        if parent := multiprocessing.parent_process():
            silence()
            # A pool's worker would outlive a killed command and go on holding its locks.
            if not any(thread.name == "follow" for thread in threading.enumerate()):
                threading.Thread(
                    target=_follow_parent, args=(parent.pid,), name="follow", daemon=True
                ).start()
        try:
            pickle.loads(self.jobs[number]).run(number)
        except Exception as error:
            return describe(error)
        return None


def run_jobs(jobs: Sequence[Job], launcher: Launcher, scratch: Path) -> dict[str, str]:
    """Run the jobs that are not yet done, and return the error of each that still is not."""
    waiting = [job for job in jobs if not job.is_done()]
    errors = launcher(waiting, scratch) if waiting else []
    return {
        job.name: error or "stopped without a result"
        for job, error in zip(waiting, errors, strict=True)
        if not job.is_done()
    }
