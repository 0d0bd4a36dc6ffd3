"""Time one Python process."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

Row = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]


def timed(arguments: list[str], folder: str | Path, tree: Path = ROOT) -> tuple[str, Row]:
    """Run Python on a source tree; return its output, its wall time and its peak memory."""
    started = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
        text=True,
    )
    output = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"benchmark failed: {arguments}")
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return output, {"seconds": time.perf_counter() - started, "peak MB": round(peak)}
