"""Progress that survives a kill."""

import time
from collections.abc import Callable
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor

from distest_cli.base.files import write

State = dict[str, Tensor]
INTERVAL = 2.0  # seconds between writes


class Checkpoint:
    """Named states, written now and then to one file; with no path, only kept in memory.

    Each step of training draws from its own random stream, so a resumed run repeats the
    remaining steps exactly.
    """

    def __init__(self, device: torch.device, path: Path | None = None) -> None:
        self._device, self._path, self._written = device, path, time.monotonic()
        self._states: dict[str, State] = {}
        try:
            stored = load(path.read_bytes()) if path and path.exists() else {}
        except SafetensorError:  # a damaged checkpoint costs only the time to redo it
            stored = {}
        for key, value in stored.items():
            name, _, field = key.partition("/")
            self._states.setdefault(name, {})[field] = value
        self.resumed = bool(stored)

    def get(self, name: str) -> State:
        return {k: v.to(self._device, copy=True) for k, v in self._states.get(name, {}).items()}

    def put(self, name: str, state: State) -> None:
        # Strides steer which kernel sums a product, so keep the ones that a file would give back.
        self._states[name] = {
            k: v.detach().cpu().clone(memory_format=torch.contiguous_format)
            for k, v in state.items()
        }
        if self._path and time.monotonic() - self._written > INTERVAL:
            flat = {f"{n}/{k}": v for n, fields in self._states.items() for k, v in fields.items()}
            write(self._path, save(flat))
            self._written = time.monotonic()

    def once(self, name: str, compute: Callable[..., State], *args: object) -> State:
        """Return the stored state called ``name``, computing it first if there is none."""
        if name not in self._states:
            self.put(name, compute(*args))
        return self.get(name)
