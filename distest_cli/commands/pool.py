"""The default launcher: worker processes on this machine's cores."""

import multiprocessing
import signal
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

from joblib import cpu_count

from distest_cli.commands.memory_limit import available_memory
from distest_cli.runs.jobs import Attempt, Job, Outcome

JOB_MEMORY = 1 << 30  # bytes: about what the largest presets need


def _workers(jobs: Sequence[Job], most: int | None) -> int:
    """joblib's count of the cores honours a container's quota."""
    threads = max(job.runs_with.threads if job.runs_with else 1 for job in jobs)
    room = min(cpu_count() // threads, available_memory() // JOB_MEMORY)
    return min(len(jobs), most or room)


def _can_fork(jobs: Sequence[Job]) -> bool:
    """A fork saves importing torch again, but CUDA and pools of threads do not survive one."""
    torch, settings = sys.modules.get("torch"), filter(None, (job.runs_with for job in jobs))
    plain = all(s.threads == 1 and not (s.sensor.is_users or s.design.is_users) for s in settings)
    return sys.platform == "linux" and plain and not (torch and torch.cuda.is_initialized())


def _enlist(attempt: Attempt) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command calls its workers off
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    attempt.enlist()


def run_in_pool(
    attempt: Attempt, jobs: Sequence[Job], numbers: list[int], most: int | None
) -> list[Outcome]:
    """Return what each numbered attempt does. With no core to spare, they run in this process."""
    if (workers := _workers(jobs, most)) <= 1:
        return list(map(attempt, numbers))
    context = multiprocessing.get_context("fork" if _can_fork(jobs) else "spawn")
    with ProcessPoolExecutor(min(workers, len(numbers)), context, _enlist, (attempt,)) as pool:
        try:
            return list(pool.map(attempt, numbers))
        except KeyboardInterrupt:
            attempt.call_off()
            raise
