"""Run jobs in our pool or through Hydra's launchers, so that one job's death is no other's."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from multiprocessing.queues import SimpleQueue
from pathlib import Path, PurePosixPath
from typing import Any, Self

import psutil
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext
from joblib import cpu_count
from omegaconf import DictConfig

from distest_cli.base.errors import InputError, describe
from distest_cli.base.files import read_yaml
from distest_cli.base.progress import bar, say_once
from distest_cli.base.resources import CONF
from distest_cli.base.schema import convert
from distest_cli.base.settings import Threads
from distest_cli.commands.arguments import Arguments
from distest_cli.commands.compose import Jobs, launcher_settings
from distest_cli.commands.presets import hydra_session, quoted, rooted, with_hydra
from distest_cli.runs.jobs import LAUNCHER_FILES, Attempt, Job, Outcome

# A control group's folder, its files of limit and use, and its count of reclaimable file pages.
VERSION_2 = ("", "memory.max", "memory.current", "inactive_file")
VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
JOB_MEMORY = 1 << 30  # bytes: about what the largest presets need
POOL, BASIC = "run_in_pool", "BasicLauncher"
JOBLIB, SUBMITIT_LOCAL = "JoblibLauncher", "LocalLauncher"
SPARE_POOLS = 2  # for workers that die between jobs, or before their first
MEMORY_KEYS = ("mem_gb", "mem_per_cpu", "mem_per_gpu")
GPUS = "CUDA_VISIBLE_DEVICES"
_WORKER = ContextVar("worker", default=0)  # this process's number in our pool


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


def _workers(jobs: Sequence[Job], most: int | None) -> int:
    """joblib's count of the cores honours a container's quota. A GPU gets one worker."""
    threads = max(job.runs_with.threads if job.runs_with else 1 for job in jobs)
    room = min(cpu_count() // threads, available_memory() // JOB_MEMORY)
    if devices := {job.device for job in jobs} - {"cpu"}:
        import torch

        room = min(room, torch.cuda.device_count() if "cuda" in devices else len(devices))
    return min(len(jobs), most or room)


def _can_fork(jobs: Sequence[Job]) -> bool:
    """A fork saves importing torch again, but CUDA and pools of threads do not survive one."""
    torch, settings = sys.modules.get("torch"), filter(None, (job.runs_with for job in jobs))
    plain = all(s.threads == 1 and not (s.sensor.is_users or s.design.is_users) for s in settings)
    plain = plain and all(job.device == "cpu" for job in jobs)
    return sys.platform == "linux" and plain and not (torch and torch.cuda.is_initialized())


def _start_worker(attempt: Attempt, numbers: "SimpleQueue[int]") -> None:
    _WORKER.set(numbers.get())
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command calls its workers off
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    attempt.become_worker()


def _in_worker(attempt: Attempt, number: int) -> Outcome:
    return attempt(number, _WORKER.get())


def run_in_pool(
    attempt: Attempt, jobs: Sequence[Job], numbers: list[int], most: int | None
) -> list[Outcome]:
    """Return what each numbered attempt does. With no core to spare, they run in this process."""
    if (workers := _workers(jobs, most)) <= 1:
        return list(map(attempt, numbers))
    context = multiprocessing.get_context("fork" if _can_fork(jobs) else "spawn")
    workers, queue = min(workers, len(numbers)), context.SimpleQueue()
    for worker in range(workers):
        queue.put(worker)
    with ProcessPoolExecutor(workers, context, _start_worker, (attempt, queue)) as pool:
        try:
            return list(pool.map(partial(_in_worker, attempt), numbers))
        except KeyboardInterrupt:
            attempt.call_off()
            raise


def _task(attempt: Attempt, submitted: bool, config: DictConfig) -> Outcome:
    if not submitted:
        return attempt(config.job)
    from distest_cli.commands.submitted import within_time

    return within_time(partial(attempt, config.job))


def _for_one_memory(settings: dict[str, Any], words: tuple[str, ...]) -> tuple[str, ...]:
    """Slurm takes just one of --mem, --mem-per-cpu and --mem-per-gpu, so our default gives way."""
    further = settings.get("additional_parameters") or {}
    given = [key for key in MEMORY_KEYS if settings.get(key) is not None]
    given += [key for key in further if key.replace("-", "_") in ("mem", *MEMORY_KEYS)]
    if len(given) < 2:
        return words
    usual = read_yaml(CONF / "hydra/launcher/slurm.yaml")["mem_gb"]
    if settings["mem_gb"] == usual and not any("hydra.launcher.mem_gb=" in x for x in words):
        given, words = given[1:], (*words, "hydra.launcher.mem_gb=null")
    if given[1:]:
        raise InputError(f"Slurm takes one request for memory, got {' and '.join(given)}")
    return words


@contextmanager
def _watching(jobs: Sequence[Job]) -> Iterator[None]:
    """Show how many jobs have stored their result, wherever they run."""
    stop = threading.Event()
    with bar("jobs", len(jobs), "job") as progress:

        def watch() -> None:
            waiting = list(jobs)
            while not progress.disable and not stop.wait(1):
                waiting = [job for job in waiting if not job.is_done()]
                progress.update(len(jobs) - len(waiting) - progress.n)

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            stop.set()


@dataclass(frozen=True)
class HydraLauncher:
    """The launcher that ``words`` compose, with its ``settings``."""

    words: tuple[str, ...]
    config_dir: Path | None
    settings: dict[str, object]
    workers: int | None  # the most in our own pool
    from_jobs: dict[str, object]  # the settings that name a key of the jobs

    @classmethod
    def checked(cls, arguments: Arguments, given: Jobs) -> Self:
        whole, from_jobs = (
            with_hydra(arguments.command, given.preset),
            launcher_settings(arguments, given),
        )
        settings, workers = whole.hydra["launcher"] | from_jobs, None
        if settings["_target_"].endswith(POOL):
            workers = convert(Threads | None, settings["n_jobs"], "hydra.launcher.n_jobs")
        words = _for_one_memory(settings, whole.words)
        return cls(words, arguments.config_dir, settings, workers, from_jobs)

    @property
    def _kind(self) -> str:
        return str(self.settings["_target_"]).rpartition(".")[2]

    @property
    def is_local(self) -> bool:
        return self._kind in (POOL, BASIC, JOBLIB, SUBMITIT_LOCAL)

    @property
    def asks_for_gpus(self) -> bool:
        """Whether it has a setting such as gres=gpu:1, gpus_per_node=1 or partition=gpu."""
        given = {key: value for key, value in self.settings.items() if value}
        given.pop("submitit_folder", None)
        return "gpu" in repr(given).lower()

    @property
    def is_pool(self) -> bool:
        return self._kind == POOL

    def _through_hydra(self, attempt: Attempt, numbers: list[int]) -> list[Outcome]:
        folder = str(attempt.folder)
        ours = [f"hydra.sweep.dir={quoted(folder)}", "hydra.sweep.subdir=${job}", "+job=0"]
        if self.settings.get("batch_size") == "auto":  # joblib would tie long jobs together
            ours.append("hydra.launcher.batch_size=1")
        config = rooted([*self.words, *ours, "hydra.mode=MULTIRUN"])
        config.hydra.launcher.update(self.from_jobs)
        HydraConfig.instance().set_config(config)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        submitted = "submitit" in str(self.settings["_target_"])
        task = partial(_task, attempt, submitted)
        plugin = Plugins.instance().instantiate_launcher(context, task, config)
        guard: AbstractContextManager[None] = nullcontext()
        if submitted:
            from distest_cli.commands.submitted import tracking_jobs

            guard = tracking_jobs(attempt, self.is_local)
        # Hydra composes each job anew, and a preset may be what names the launcher.
        chosen = [word for word in self.words if word.startswith("+scenario=")]
        with guard:
            ends = plugin.launch([[*chosen, f"+job={n}"] for n in numbers], initial_job_idx=0)
        died = (f"the job died; its log is under {folder}", list[str]())
        return [end.return_value if end.status == JobStatus.COMPLETED else died for end in ends]

    def _launch(
        self, attempt: Attempt, jobs: Sequence[Job], numbers: list[int]
    ) -> list[str | None]:
        if self.is_pool:
            ends = run_in_pool(attempt, jobs, numbers, self.workers)
        else:
            ends = self._through_hydra(attempt, numbers)
        for remark in (remark for _, remarks in ends for remark in remarks):
            say_once(remark)
        return [error for error, _ in ends]

    def _launch_with_retries(self, attempt: Attempt, jobs: Sequence[Job]) -> list[str | None]:
        """A worker's death takes its whole pool down, and nothing says which job it had.

        So each job that was cut short runs again alone, from its checkpoint, after the others.
        """
        errors: dict[int, str | None] = {}
        batches, spare = [list(range(len(jobs)))], SPARE_POOLS
        while batches:
            numbers = batches.pop(0)
            try:
                errors |= zip(numbers, self._launch(attempt, jobs, numbers), strict=True)
            except Exception as error:
                left = [number for number in numbers if not jobs[number].is_done()]
                cut = [number for number in left if attempt.was_cut_short(number)]
                spare -= not cut
                broken = self._kind in (POOL, JOBLIB) and isinstance(error, BrokenExecutor)
                if broken and (len(numbers) > 1 if cut else spare >= 0):
                    rest = [number for number in left if number not in cut]
                    batches = ([rest] if rest else []) + batches + [[number] for number in cut]
                else:
                    cause = "its process died, as when memory runs out" if cut else describe(error)
                    errors |= dict.fromkeys(left, cause[:300])
        return [errors.get(number) for number in range(len(jobs))]

    def __call__(self, jobs: Sequence[Job], scratch: Path) -> list[str | None]:
        folder = Path(tempfile.mkdtemp(prefix=LAUNCHER_FILES, dir=scratch.absolute()))
        # Unless it is told how many GPUs to give, submitit's local executor hides them all.
        hidden = self._kind == SUBMITIT_LOCAL and not self.settings.get("gpus_per_node")
        attempt = Attempt.of(jobs, folder, self.is_local, {GPUS: os.getenv(GPUS)} if hidden else {})
        try:
            with hydra_session("cannot set up the launcher", self.config_dir), _watching(jobs):
                errors = self._launch_with_retries(attempt, jobs)
        finally:
            attempt.call_off()
        if not any(str(folder) in (error or "") for error in errors):
            shutil.rmtree(folder, ignore_errors=True)
        return errors
