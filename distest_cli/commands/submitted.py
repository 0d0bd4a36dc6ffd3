"""Keep hold of the jobs that Hydra's submitit launcher submits, and let it requeue them.

By itself that launcher gives up at the first dead job, and leaves all of them running when the
command is stopped. It shows its jobs to nobody, so it is lent an executor that does.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import submitit
from hydra.core.utils import JobReturn, JobStatus

from distest_cli.runs.jobs import Attempt, Outcome

GRACE = 10.0  # seconds in which a local job should end by itself, once it is called off


@dataclass(frozen=True)
class _Tolerated:
    job: submitit.Job[JobReturn]

    def results(self) -> list[JobReturn]:
        try:
            return self.job.results()
        except submitit.core.utils.UncompletedJobError:
            return [JobReturn(status=JobStatus.FAILED)]


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM: a job that is half submitted could not be cancelled."""
    caught: list[int] = []
    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if caught:
        raise KeyboardInterrupt(caught[0])


class _Stopped(BaseException):
    """What submitit's signal handler raised, in a form that no job takes for its own fault."""


def within_time(work: Callable[[], Outcome]) -> Outcome:
    """Run a job in submitit's worker, whose handler raises wherever the job is when time is up.

    It exits if the job is requeued, and raises an error if it is not.
    """
    number = submitit.JobEnvironment._usr_sig()
    usual: Any = signal.getsignal(number)

    def handle(*details: Any) -> None:
        try:
            usual(*details)
        except BaseException as end:
            raise _Stopped from end

    signal.signal(number, handle)
    try:
        return work()
    except _Stopped as stop:
        if isinstance(stop.__cause__, SystemExit):
            raise stop.__cause__ from None
        return "it ran out of time; raise hydra.launcher.timeout_min", []
    finally:
        signal.signal(number, usual)


def _stop(jobs: list[submitit.Job[JobReturn]], local: bool) -> None:
    end = time.monotonic() + GRACE * local
    while time.monotonic() < end and not all(job.done() for job in jobs):
        time.sleep(0.1)
    for job in jobs:
        with suppress(OSError):
            if not job.paths.result_pickle.exists():
                job.cancel(check=False)


@contextmanager
def tracking_jobs(attempt: Attempt, local: bool) -> Iterator[None]:
    usual, jobs = submitit.AutoExecutor, list[submitit.Job[JobReturn]]()

    class Executor(submitit.AutoExecutor):
        def map_array(self, function: Any, *columns: Any) -> Any:
            with _undisturbed():
                jobs.extend(super().map_array(function, *columns))
            return list(map(_Tolerated, jobs))

    submitit.AutoExecutor = Executor  # type: ignore[misc]
    try:
        yield
    except BaseException:
        attempt.call_off()
        with _undisturbed():
            _stop(jobs, local)
        raise
    finally:
        submitit.AutoExecutor = usual  # type: ignore[misc]
