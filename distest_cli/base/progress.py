"""Progress bars, on a terminal only."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def bar(label: str, total: int | None = None, unit: str = "step") -> tqdm:
    return tqdm(desc=label, total=total, unit=unit, disable=None, leave=False)


def track(items: Iterable[T], label: str, unit: str = "step") -> Iterable[T]:
    return tqdm(items, desc=label, unit=unit, disable=None, leave=False)
