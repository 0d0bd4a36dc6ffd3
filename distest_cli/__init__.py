"""distest: few-bit quantizers for distributed estimation.

The functions are imported on first use, because they need torch and the command's help does not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distest_cli.base.errors import DistestError, DistestWarning, InputError

if TYPE_CHECKING:
    from distest_cli.api import compare, encode, estimate, evaluate, export, fit, load_run, train
    from distest_cli.models.ends import Encoder, FusionCentre
    from distest_cli.runs.model import Model
    from distest_cli.runs.run import Run

__all__ = [
    "DistestError",
    "DistestWarning",
    "Encoder",
    "FusionCentre",
    "InputError",
    "Model",
    "Run",
    "compare",
    "encode",
    "estimate",
    "evaluate",
    "export",
    "fit",
    "load_run",
    "train",
]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "models.ends" if name in ("Encoder", "FusionCentre") else "api"
    return getattr(import_module(f"{__name__}.{module}"), name)
