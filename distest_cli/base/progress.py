"""Progress bars, on a terminal only, and remarks that are made once."""

import sys
import threading
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_OPTIONS: dict[str, Any] = {"disable": None, "leave": False}
SAID: set[str] = set()


def silence() -> None:
    """Show nothing in this process: a worker shares its terminal with others, or has none."""
    _OPTIONS["disable"] = True
    tqdm.set_lock(threading.RLock())  # a forked worker must not wait on its parent's bars


def say(remark: str) -> None:
    if not _OPTIONS["disable"]:
        tqdm.write(f"distest: {remark}", file=sys.stderr)


def say_once(remark: str) -> None:
    """Print a remark unless it has been made. A silenced worker only keeps it in ``SAID``."""
    if remark not in SAID:
        say(remark)
    SAID.add(remark)


def bar(label: str, total: int | None = None, unit: str = "step") -> tqdm:
    return tqdm(desc=label, total=total, unit=unit, **_OPTIONS)


def track(items: Iterable[T], label: str, unit: str = "step") -> Iterable[T]:
    return tqdm(items, desc=label, unit=unit, **_OPTIONS)
