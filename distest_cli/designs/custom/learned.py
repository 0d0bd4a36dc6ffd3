"""Store the attributes that end in an underscore as arrays, with a layout in plain data.

Nothing is unpickled or imported. A torch module that the constructor makes gets its weights back.
One that ``fit`` makes is rebuilt from module classes that the user's file has already imported.
"""

import sys
from collections import OrderedDict
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from distest_cli.base.devices import array
from distest_cli.models.design import Arrays

PREFIX = "design."
CONTAINERS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, dict, OrderedDict)}


def learned_names(design: object) -> list[str]:
    names = (name for name in dir(design) if name.endswith("_") and not name.endswith("__"))
    own = getattr(design, "__dict__", {})
    return [name for name in names if name in own or not hasattr(type(design), name)]


@dataclass
class Store:
    """The ``arrays`` that a layout refers to. ``home`` is the module of the user's class."""

    home: str
    arrays: Arrays = field(default_factory=dict)

    def pack(self, value: Any, made: Any = None) -> Any:
        """Return a value's layout, or raise TypeError. ``made`` is the constructor's value."""
        if isinstance(value, np.ndarray | np.generic | Tensor):
            numbers = array(value) if isinstance(value, Tensor) else np.asarray(value)
            if numbers.dtype.kind not in "biuf":
                raise TypeError(f"an array of {numbers.dtype}")
            self.arrays[name := f"{PREFIX}{len(self.arrays)}"] = numbers.flatten()
            kind = "scalar" if isinstance(value, np.generic) else type(value).__name__
            if kind not in ("scalar", "ndarray", "Tensor", "Parameter"):
                raise TypeError(f"a {kind}")
            return [kind, name, numbers.shape]
        if value is None or type(value) in (bool, int, float, str):
            return value
        if isinstance(value, nn.Module):
            if isinstance(made, nn.Module):
                return ["weights", self.pack(value.state_dict()), value.training]
            module = type(value).__module__
            place = [module * (module != self.home), type(value).__qualname__]
            if "<locals>" in place[1]:
                raise TypeError("a module whose class is defined inside a function")
            return ["module", place, self.pack(vars(value))]
        if type(value) not in CONTAINERS.values():
            raise TypeError(f"a {type(value).__name__}")
        items = value.items() if isinstance(value, dict) else value
        return [type(value).__name__, [self.pack(item) for item in items]]

    def unpack(self, layout: Any, made: Any = None) -> Any:
        if not isinstance(layout, list):
            return layout
        kind, *parts = layout
        if kind in CONTAINERS:
            return CONTAINERS[kind](map(self.unpack, parts[0]))
        if kind == "weights":
            made.load_state_dict(self.unpack(parts[0]), assign=True)
            return made.train(parts[1])
        if kind == "module":
            (module, name), state = parts
            found = attrgetter(name)(sys.modules[module or self.home])
            if not issubclass(found, nn.Module):
                raise TypeError(f"{name} is not a torch module")
            vars(rebuilt := object.__new__(found)).update(self.unpack(state))
            return rebuilt
        numbers = self.arrays[parts[0]].reshape(parts[1]).copy()
        if kind in ("scalar", "ndarray"):
            return numbers[()] if kind == "scalar" else numbers
        values = torch.from_numpy(numbers)
        return nn.Parameter(values, requires_grad=False) if kind == "Parameter" else values
