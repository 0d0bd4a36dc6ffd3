"""Attributes that a released ``Run`` or ``Model`` exposed, and what each of them is now.

Nothing in the project uses these names.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import torch

Class = TypeVar("Class", bound=type)


def _motion_in_turns(motion: Any, turns: int) -> Any:
    """Return the motion on so many copies of the nodes, with each step on to the next copy."""
    return motion.of(np.kron(np.roll(np.eye(turns), 1, 1), motion.matrix))


def _beside(design: Any) -> dict[str, Any]:
    return vars(design).get("_beside", {})


# By the name of a class. Text is the path to today's attribute, and a function computes it.
NAMES: dict[str, dict[str, str | Callable[[Any], Any]]] = {
    "Design": {
        "MEMORY": "memory",
        "PLACE_DECIDES": "place_decides",
        "ZOOMS": lambda design: hasattr(design, "answers"),
        "baseline": lambda design: _beside(design).get("own_cut"),
        "rivals": lambda design: {k: x for k, x in _beside(design).items() if k != "own_cut"},
        "tightening": "variance_calibration",
    },
    "FeedbackDesign": {
        "link": lambda design: import_module("distest_cli.released.link").ReleasedLink(design)
    },
    "DifferenceDesign": {
        "quantizer": "coder.quantizer",
        "posterior": "regression",
        "follower": "decoder",
        "own_arrays": "arrays",
    },
    "Regression": {"landmarks": "centres", "device": lambda _: torch.device("cpu")},
    "Answers": {"stride": "spacing"},
    "Timetable": {"aims": "codewords"},
    "PosteriorFusion": {
        "doubt": "tempering",
        "powers": "prior.powers",
        "from_sums": lambda _: import_module("distest_cli.theory.belief").mean_and_variance,
    },
    "Motion": {"in_turns": lambda motion: partial(_motion_in_turns, motion)},
    "TimeSeries": {"afresh": "resets"},
    **{name: {"levels": "num_messages"} for name in ("Quantizer", "Scheme", "MessageLaw")},
    "ReleasedLink": {
        "timetable": "design.timetable",
        "quantizer": "design.quantizer",
        "rule": "design.posterior",
        "opening": "design.opening",
        "logs": "_centre.logs",
        "broadcaster": "_centre.broadcaster",
        "dtype": "logs.prior.dtype",
    },
}
# What a design answered for a part that its kind lacks.
ABSENT = dict.fromkeys(("network", "controller", "timetable")) | {"variance_calibration": 1.0}


def with_released_names(cls: Class) -> Class:
    """Give a class its names from NAMES, as read-only properties."""
    for name, now in NAMES[cls.__name__].items():
        setattr(cls, name, property(attrgetter(now) if isinstance(now, str) else now))
    return cls


def absent_part(design: Any, name: str) -> Any:
    """Serve as a design's ``__getattr__``."""
    if name not in (*ABSENT, "link"):
        raise AttributeError(f"{type(design).__name__!r} object has no attribute {name!r}")
    return ABSENT.get(name)


def attach_baselines(design: Any, baselines: dict[str, Any]) -> None:
    """Let ``design.baseline`` and ``design.rivals`` find the baselines that were trained."""
    vars(design)["_beside"] = baselines
