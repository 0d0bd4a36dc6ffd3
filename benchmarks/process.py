"""Time Python processes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Row = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]
GLANCE = 0.05  # seconds between looks at whether a process has ended


@dataclass
class Process:
    """Python, run on a source ``tree`` in a ``folder``, in a process group of its own."""

    arguments: list[str]
    folder: str | Path
    tree: Path = ROOT
    seconds: float = 0.0
    peak_mb: int = 0  # of its largest process
    done: bool = False
    child: subprocess.Popen[str] | None = None

    def start(self, stdout: int = subprocess.DEVNULL) -> subprocess.Popen[str]:
        env, words = os.environ | {"PYTHONPATH": str(self.tree)}, [sys.executable, *self.arguments]
        self.child = subprocess.Popen(
            words, cwd=self.folder, env=env, text=True, stdout=stdout, start_new_session=True
        )
        return self.child

    def send(self, number: int) -> None:
        with suppress(ProcessLookupError):
            if self.child:
                os.killpg(self.child.pid, number)

    def reap(self, options: int = 0) -> None:
        """Its peak covers the workers too, since a command waits for those."""
        assert self.child
        pid, status, usage = os.wait4(self.child.pid, options)
        if status:
            sys.exit(f"benchmark failed: {self.arguments}")
        if pid:
            self.done = True
            self.peak_mb = round(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))

    def take_turn(self, seconds: float) -> None:
        started = time.perf_counter()
        self.send(signal.SIGCONT) if self.child else self.start()
        while not self.done and time.perf_counter() < started + seconds:
            time.sleep(GLANCE)
            self.reap(os.WNOHANG)
        self.send(signal.SIGSTOP)
        self.seconds += time.perf_counter() - started


def timed(arguments: list[str], folder: str | Path, tree: Path = ROOT) -> tuple[str, Row]:
    """Run Python on a source tree; return its output, its wall time and its peak memory."""
    process, started = Process(arguments, folder, tree), time.perf_counter()
    try:
        stdout = process.start(subprocess.PIPE).stdout
        output = stdout.read() if stdout else ""
        process.reap()
    finally:
        process.send(signal.SIGKILL)
    return output, {"seconds": time.perf_counter() - started, "peak MB": process.peak_mb}


def run_in_turns(turns: list[tuple[Process, float]]) -> None:
    """Run each process for its seconds a turn while the others are paused, until all are done.

    A machine's speed can drift by half within minutes. Turns that end the runs at about the same
    time give each the same drift, and all the cores.
    """
    try:
        while waiting := [(process, turn) for process, turn in turns if not process.done]:
            for process, turn in waiting:
                process.take_turn(turn)
    finally:
        for process, _ in turns:
            process.send(signal.SIGKILL)
