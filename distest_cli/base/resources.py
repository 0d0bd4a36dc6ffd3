"""The configs and experiments that ship with the package, and importing its libraries."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import yaml

PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries these folders inside the package; a checkout has them beside it.
_HOME = PACKAGE if (PACKAGE / "conf").is_dir() else PACKAGE.parent
CONF = _HOME / "conf"
EXPERIMENTS = _HOME / "experiments"


@cache
def defaults(command: str) -> dict[str, Any]:
    """Return a command's keys and default values. The result is shared: do not change it."""
    return yaml.safe_load((CONF / f"{command}.yaml").read_text(encoding="utf-8")) or {}


def presets(config_dir: Path | None = None) -> dict[str, Path]:
    """Return each preset's file. A user's own wins over ours."""
    folders = [folder / "scenario" for folder in (CONF, config_dir) if folder]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


@contextmanager
def uncollected() -> Iterator[None]:
    """Keep the garbage collector off what is imported: searching it takes a fifth of the time."""
    if "torch" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
