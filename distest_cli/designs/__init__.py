"""The list of the kinds of design. A kind's folder is imported only when a run needs it.

Each folder has a ``training`` module with ``train(task)``, and may have ``check(settings, inputs)``
there too. If it stores a class of its own, its ``design`` module has ``restore``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from distest_cli.base.errors import InputError
from distest_cli.base.settings import Settings

Question = Callable[[Settings], object]


def _never(s: Settings) -> bool:
    return False


@dataclass(frozen=True)
class Kind:
    """One kind of design: its ``folder``, and the settings under which it is ``chosen``.

    ``mark`` is a stored array that no earlier kind has. A kind that is set against the design
    without memory has a ``stage`` in that comparison, and may be ``tried`` by memory=auto. A kind
    whose ``training.baselines`` are ``compared`` with other designs names one as its ``baseline``.
    """

    folder: str
    chosen: Question
    mark: str = ""
    stage: str = ""
    tried: Question = _never
    baseline: str = ""
    compared: Question = _never

    def module(self, name: str) -> ModuleType:
        if not (Path(__file__).parent / self.folder / f"{name}.py").is_file():
            raise InputError(f"this needs designs/{self.folder}, which this copy of distest lacks")
        return import_module(f"{__name__}.{self.folder}.{name}")


# A kind may build on those before it. Where several are chosen or marked, the last one counts.
KINDS = (
    Kind("one_round", lambda s: s.quantizer_file, "quantizer.knots"),
    Kind("paper", lambda s: s.quantizer == "network", "controller.weights"),
    Kind("edges", lambda s: s.quantizer == "table"),
    Kind(
        "calibrated",
        lambda s: s.data.path,
        baseline="own_cut",
        compared=lambda s: s.data.path and not s.send_rate,
    ),
    Kind("feedback", lambda s: s.feedback, "feedback.rounds"),
    Kind("filtering", lambda s: s.memory == "fusion", "motion.chances", "fusion", lambda s: True),
    Kind(
        "differential",
        lambda s: s.memory == "sensors",
        "coder.rules",
        "sensors",
        tried=lambda s: not s.quantizer_file,
        baseline="delta",
        compared=lambda s: s.remembers and not s.send_rate,
    ),
    Kind(
        "send_on_delta",
        lambda s: s.send_rate,
        "sender.rules",
        "sensors",
        baseline="send_on_delta",
        compared=lambda s: s.remembers,
    ),
    Kind("custom", lambda s: s.design.is_users, "design.layout", "design"),
)
