"""Store the attributes that end in an underscore as arrays, with a layout in plain data.

Nothing is unpickled or imported. A torch module that the constructor makes gets its state back.
One that ``fit`` makes is rebuilt from module classes that the user's file has already imported.
"""

import sys
from collections import OrderedDict
from contextlib import suppress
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


def _item(made: Any, key: Any) -> Any:
    """Return the constructor's counterpart of an item of a list or a dict, if it has one."""
    if isinstance(made, dict):
        return made.get(key)
    listed = isinstance(made, list | tuple) and isinstance(key, int) and key < len(made)
    return made[key] if listed else None


def _takes_weights(made: Any, module: nn.Module) -> bool:
    """Say whether the constructor's module still has the form of the fitted one."""

    def layers(whole: nn.Module) -> list[tuple[str, str]]:
        return [(name, type(part).__qualname__) for name, part in whole.named_modules()]

    if not isinstance(made, nn.Module) or layers(made) != layers(module):
        return False
    try:
        made.load_state_dict(module.state_dict())
    except RuntimeError:
        return False
    return True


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
        if isinstance(value, torch.device):
            return "cpu"
        if isinstance(value, nn.Module):
            return self._pack_module(value, made)
        if type(value) not in CONTAINERS.values():
            raise TypeError(f"a {type(value).__name__}")
        if isinstance(value, dict):
            items = [self.pack((key, x), (key, _item(made, key))) for key, x in value.items()]
        else:
            items = [self.pack(x, _item(made, place)) for place, x in enumerate(value)]
        return [type(value).__name__, items]

    def _pack_module(self, module: nn.Module, made: Any) -> Any:
        if _takes_weights(made, module):
            parts = {name: self._settings(part) for name, part in module.named_modules()}
            return ["weights", self.pack(module.state_dict()), module.training, parts]
        home, name = type(module).__module__, type(module).__qualname__
        try:
            if "<locals>" in name:
                raise TypeError("a module whose class is defined inside a function")
            return ["module", ["" if home == self.home else home, name], self.pack(vars(module))]
        except TypeError as error:
            raise TypeError(f"{error}; make the {name} in __init__, with its final sizes") from None

    def _settings(self, layer: nn.Module) -> dict[str, Any]:
        """Return what ``state_dict`` leaves out of one layer, such as its mode."""
        values = {name: x for name, x in vars(layer).items() if not name.startswith("_")}
        values |= {name: getattr(layer, name) for name in layer._non_persistent_buffers_set}
        settings = {}
        for name, value in values.items():
            with suppress(TypeError, RecursionError):  # a function stays as it was constructed
                settings[name] = self.pack(value)
        return settings

    def unpack(self, layout: Any, made: Any = None) -> Any:
        if not isinstance(layout, list):
            return layout
        kind, *parts = layout
        if kind in ("dict", "OrderedDict"):
            pairs = ((self.unpack(key), value) for _, (key, value) in parts[0])
            return CONTAINERS[kind]((key, self.unpack(x, _item(made, key))) for key, x in pairs)
        if kind in CONTAINERS:
            return CONTAINERS[kind](self.unpack(x, _item(made, i)) for i, x in enumerate(parts[0]))
        if kind == "weights":
            made.load_state_dict(self.unpack(parts[0]), assign=True)
            made.train(parts[1])
            for name, settings in (parts[2] if parts[2:] else {}).items():  # from format 5
                for key, value in settings.items():
                    setattr(made.get_submodule(name), key, self.unpack(value))
            return made
        if kind == "module":
            (module, name), state = parts
            if (module or self.home) not in sys.modules:
                raise TypeError(f"import {module} at the top of the file, for its {name}")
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
