"""The list of the kinds of design. A kind's folder is imported only when a run needs it.

Each folder has a ``training`` module with ``train(task)``, and may have ``check(settings, inputs)``
there too. If it stores a class of its own, its ``design`` module has ``restore``. Its
``__init__``, which imports no torch, may declare the ``CLASHES`` of its keys, and its ``cost``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Settings
from distest_cli.base.support import check_clashes

Question = Callable[[Settings], object]


def _never(s: Settings) -> bool:
    return False


@dataclass(frozen=True)
class DesignFolder:
    """One kind of design: its ``folder``, and the settings under which it is ``chosen``.

    ``mark`` is a stored array that no earlier kind has. A kind that is set against the design
    without memory has a ``stage`` in that comparison, and may be ``tried`` by memory=auto. If it
    ``follows`` the others, its ``train`` is also given their results. A kind
    whose ``training.baselines`` are ``compared`` with other designs names one as its ``baseline``.
    """

    folder: str
    chosen: Question
    mark: str = ""
    stage: str = ""
    tried: Question = _never
    follows: bool = False
    baseline: str = ""
    compared: Question = _never

    def module(self, name: str = "") -> ModuleType:
        if not (Path(__file__).parent / self.folder / "__init__.py").is_file():
            raise InputError(f"this needs designs/{self.folder}, which this copy of distest lacks")
        return import_module(f"{__name__}.{self.folder}.{name}".rstrip("."))


# A kind may build on those before it. Where several are chosen or marked, the last one counts.
DESIGNS = (
    DesignFolder("one_round", lambda s: s.quantizer_file, "quantizer.knots"),
    DesignFolder("paper", lambda s: s.quantizer == "network", "controller.weights"),
    DesignFolder("edges", lambda s: s.quantizer == "table"),
    DesignFolder(
        "calibrated",
        lambda s: s.data.path,
        baseline="own_cut",
        compared=lambda s: s.data.path and not s.send_rate,
    ),
    DesignFolder("feedback", lambda s: s.feedback, "feedback.rounds"),
    DesignFolder(
        "filtering",
        lambda s: s.memory == "fusion",
        "motion.chances",
        "fusion",
        lambda s: True,
        follows=True,
    ),
    DesignFolder(
        "differential",
        lambda s: s.memory == "sensors",
        "coder.rules",
        "sensors",
        tried=lambda s: not s.quantizer_file,
        baseline="delta",
        compared=lambda s: s.remembers and not s.send_rate,
    ),
    DesignFolder(
        "send_on_delta",
        lambda s: s.send_rate,
        "sender.rules",
        "sensors",
        baseline="send_on_delta",
        compared=lambda s: s.remembers,
    ),
    DesignFolder("custom", lambda s: s.design.is_users, "design.layout", "design"),
)


def check_design_keys(s: Settings) -> None:
    """Refuse keys that a chosen kind cannot go with."""
    for kind in reversed(DESIGNS):
        if kind.chosen(s):
            check_clashes(s, getattr(kind.module(), "CLASHES", {}))


def cost(s: Settings) -> int:
    """Return a rough rank of the time that training takes."""
    folders = (kind.module() for kind in DESIGNS if kind.chosen(s))
    return s.bits + sum(folder.cost(s) for folder in folders if hasattr(folder, "cost"))
