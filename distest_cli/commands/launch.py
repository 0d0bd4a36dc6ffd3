"""Run jobs through one of Hydra's launchers."""

import os
import shutil
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hydra import compose
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.types import HydraContext
from omegaconf import DictConfig

from distest_cli.base.errors import InputError, describe, suggest
from distest_cli.base.progress import bar
from distest_cli.commands.compose import hydra_session, quoted
from distest_cli.runs.jobs import LAUNCHER_FILES, Attempt, Job

if TYPE_CHECKING:
    from hydra.plugins.launcher import Launcher

SLURM_LAUNCHERS = ("slurm", "submitit_slurm", "submitit_local")


def _task(attempt: Attempt, config: DictConfig) -> str | None:
    return attempt(config.job)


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
    """A launcher named by the user's ``hydra/launcher`` and ``hydra.launcher`` words."""

    words: list[str]

    @classmethod
    def checked(cls, words: list[str], usual: str) -> "HydraLauncher":
        chosen = [word for word in words if word.lstrip("+").startswith("hydra/launcher=")]
        name = chosen[-1].partition("=")[2] if chosen else usual
        launcher = cls([f"hydra/launcher={name}", *(word for word in words if word not in chosen)])
        with hydra_session("cannot set up the launcher"):
            known = GlobalHydra.instance().config_loader().get_group_options("hydra/launcher")
            if name in SLURM_LAUNCHERS and "submitit_slurm" not in known:
                raise InputError(
                    f"hydra/launcher={name} needs: pip install hydra-submitit-launcher"
                )
            if name not in known:
                raise InputError(f'unknown launcher "{name}"{suggest(name, known)}')
            launcher._config()
        return launcher

    def _config(self, *more: str) -> DictConfig:
        # joblib would hand out jobs in batches and start a worker for CPUs we may not use.
        cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        pool = ["hydra.launcher.batch_size=1", f"hydra.launcher.n_jobs={cpus}"]
        usual = pool if self.words[0] == "hydra/launcher=joblib" else []
        return compose(
            "launch", [self.words[0], *usual, *self.words[1:], *more], return_hydra_config=True
        )

    def _plugin(self, jobs: Sequence[Job], folder: str) -> "Launcher":
        config = self._config(f"hydra.sweep.dir={quoted(folder)}", "hydra.mode=MULTIRUN")
        HydraConfig.instance().set_config(config)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config))
        return Plugins.instance().instantiate_launcher(
            context, partial(_task, Attempt.of(jobs)), config
        )

    def __call__(self, jobs: Sequence[Job], scratch: Path) -> list[str | None]:
        folder = tempfile.mkdtemp(prefix=LAUNCHER_FILES, dir=scratch.absolute())
        with hydra_session("cannot set up the launcher"), _watching(jobs):
            plugin = self._plugin(jobs, folder)
            try:
                ends = plugin.launch([[f"job={i}"] for i in range(len(jobs))], initial_job_idx=0)
            except Exception as error:  # a worker died; the others' results are on disk
                return [f"{describe(error)[:200]} (launcher files: {folder})"] * len(jobs)
        shutil.rmtree(folder, ignore_errors=True)
        done = JobStatus.COMPLETED
        return [end.return_value if end.status == done else "the job was stopped" for end in ends]
