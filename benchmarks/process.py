"""Time Python processes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

Row = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]


def _start(
    arguments: list[str], folder: str | Path, tree: Path, **options: Any
) -> subprocess.Popen[str]:
    env = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen([sys.executable, *arguments], cwd=folder, env=env, text=True, **options)


def timed(arguments: list[str], folder: str | Path, tree: Path = ROOT) -> tuple[str, Row]:
    """Run Python on a source tree; return its output, its wall time and its peak memory."""
    started = time.perf_counter()
    child = _start(arguments, folder, tree, stdout=subprocess.PIPE)
    output = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"benchmark failed: {arguments}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return output, {"seconds": time.perf_counter() - started, "peak MB": round(peak)}


def timed_in_turns(arguments: list[str], runs: list[tuple[Path, Path, float]]) -> list[float]:
    """Return the wall time of each (tree, folder, seconds a turn), run while the others are paused.

    A machine's speed can drift by half within minutes. Turns that end the runs at about the same
    time give each the same drift, and all the cores.
    """
    children: dict[int, subprocess.Popen[str]] = {}
    seconds = [0.0] * len(runs)
    try:
        while not children or any(child.returncode is None for child in children.values()):
            for number, (tree, folder, turn) in enumerate(runs):
                started = time.perf_counter()
                if number not in children:
                    children[number] = _start(
                        arguments, folder, tree, stdout=subprocess.DEVNULL, start_new_session=True
                    )
                if (child := children[number]).returncode is not None:
                    continue
                os.killpg(child.pid, signal.SIGCONT)
                try:
                    if child.wait(turn):
                        sys.exit(f"benchmark failed: {arguments}")
                except subprocess.TimeoutExpired:
                    os.killpg(child.pid, signal.SIGSTOP)
                seconds[number] += time.perf_counter() - started
    finally:
        for child in children.values():
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
    return seconds
