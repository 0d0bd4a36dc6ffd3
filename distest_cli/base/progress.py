"""Progress bars, on a terminal only."""

from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

_OPTIONS: dict[str, Any] = {"disable": None, "leave": False}


def silence() -> None:
    """Show no bars in this process: a worker shares its terminal with others."""
    _OPTIONS["disable"] = True


def bar(label: str, total: int | None = None, unit: str = "step") -> tqdm:
    return tqdm(desc=label, total=total, unit=unit, **_OPTIONS)


def track(items: Iterable[T], label: str, unit: str = "step") -> Iterable[T]:
    return tqdm(items, desc=label, unit=unit, **_OPTIONS)
