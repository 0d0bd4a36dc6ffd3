"""What a launcher is given and gives back, with no knowledge of which launcher it is."""

import os
import pickle
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import psutil

from distest_cli.base.errors import describe
from distest_cli.base.progress import SAID, silence
from distest_cli.base.resolve import check_device_name
from distest_cli.base.settings import Settings

LAUNCHER_FILES = ".launcher-"
WANTED = "wanted"

Outcome = tuple[str | None, list[str]]  # a job's error, as a line, and its remarks


class Job(Protocol):
    """Plain data that can be sent to another process and stores its own result."""

    @property
    def name(self) -> str: ...

    @property
    def runs_with(self) -> Settings | None:
        """The settings that say how many threads it takes, and whether it runs a user's code."""

    @property
    def device(self) -> str: ...

    def is_done(self) -> bool: ...

    def run(self, number: int) -> None:
        """Do the work. ``number`` picks the GPU when there are several."""


class Launcher(Protocol):
    @property
    def is_local(self) -> bool:
        """Whether the jobs run on this machine, and so have its devices."""

    @property
    def asks_for_gpus(self) -> bool: ...

    def __call__(self, jobs: Sequence[Job], scratch: Path) -> list[str | None]:
        """Run the jobs, with a folder that they can all reach; return each one's error or None."""


class _Watch:
    """A watchdog. It ends a worker once ``file`` or the process ``command`` is gone."""

    command: int | None = None
    file: Path | None = None
    _thread: threading.Thread | None = None

    def check(self) -> None:
        # Asking for the parent would not do: on Windows a dead one keeps its place.
        file = self.file
        try:
            if file:
                file.stat()
            if self.command and psutil.Process(self.command).status() == psutil.STATUS_ZOMBIE:
                os._exit(1)
        except psutil.NoSuchProcess:
            os._exit(1)
        except FileNotFoundError:
            if file == self.file:
                os._exit(1)
        except (OSError, psutil.Error):  # a network's hiccup is no reason to stop
            pass

    def _keep_checking(self) -> None:
        while True:
            self.check()
            time.sleep(0.2 if self.command else 2)

    def start(self) -> None:
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._keep_checking, daemon=True)
            self._thread.start()


_WATCH = _Watch()


@dataclass(frozen=True)
class Attempt:
    """The function that a launcher calls.

    It runs one of ``jobs``. It returns the error as a line, so that the others go on, and remarks.
    A worker ends with its command, or it would go on holding locks. On any machine it stops once
    ``folder`` has no WANTED file. On the command's own it also watches the ``command``'s process.
    ``environment`` is set before the job is opened; None there removes a variable.
    """

    jobs: list[bytes]
    folder: Path
    command: int | None
    environment: dict[str, str | None]

    @classmethod
    def of(
        cls, jobs: Sequence[Job], folder: Path, local: bool, environment: dict[str, str | None]
    ) -> Self:
        """A launcher sends this whole with every job, so each is packed once and opened alone."""
        (folder / WANTED).touch()
        packed = [pickle.dumps(job) for job in jobs]
        return cls(packed, folder, os.getpid() if local else None, environment)

    def call_off(self) -> None:
        (self.folder / WANTED).unlink(missing_ok=True)

    def was_cut_short(self, number: int) -> bool:
        return (self.folder / f"begun-{number}").exists()

    def become_worker(self) -> None:
        """Make this process a worker, which shows nothing and ends with its command."""
        silence()
        _WATCH.command = self.command
        _WATCH.start()

    @contextmanager
    def _as_worker(self) -> Iterator[None]:
        self.become_worker()
        for name, value in self.environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        _WATCH.file = self.folder / WANTED
        _WATCH.check()
        try:
            yield
        finally:  # a pool keeps its workers for the next launch, but not beyond the command
            _WATCH.file = None

    def __call__(self, number: int, worker: int | None = None) -> Outcome:
        """Run a job. A numbered ``worker`` keeps to one GPU, whichever jobs it is given."""
        begun, error = self.folder / f"begun-{number}", None
        with nullcontext() if self.command == os.getpid() else self._as_worker():
            try:
                begun.touch()
                pickle.loads(self.jobs[number]).run(number if worker is None else worker)
            except Exception as fault:
                error = describe(fault)
            begun.unlink(missing_ok=True)
        return error, sorted(SAID)


def common_device(name: str, designs: Sequence[Settings], launcher: Launcher) -> str:
    """Return the device for all of a command's jobs: never auto, so that no job falls back alone.

    A cluster's GPUs cannot be seen from here, so auto takes them if the launcher asks for them.
    """
    check_device_name(name)
    suited = bool(designs) and all(s.suits_gpu for s in designs)
    if name == "cpu" or (name == "auto" and not suited):
        return "cpu"
    if launcher.is_local:
        from distest_cli.base.devices import probed_apart

        return probed_apart(name)
    if name == "auto":
        return "cuda" if launcher.asks_for_gpus else "cpu"
    return name


def run_jobs(jobs: Sequence[Job], launcher: Launcher, scratch: Path) -> dict[str, str]:
    """Run the jobs that are not yet done, and return the error of each that still is not."""
    waiting = [job for job in jobs if not job.is_done()]
    errors = launcher(waiting, scratch) if waiting else []
    return {
        job.name: error or "stopped without a result"
        for job, error in zip(waiting, errors, strict=True)
        if not job.is_done()
    }
