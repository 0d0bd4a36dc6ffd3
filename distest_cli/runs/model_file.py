"""model.safetensors: a design as named arrays of numbers, so that loading runs nothing."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors.numpy import load, save

from distest_cli.base.errors import InputError
from distest_cli.base.settings import TRAINED, Settings
from distest_cli.designs import DESIGNS
from distest_cli.models.design import Arrays, Design
from distest_cli.sources.rows import Rows, TimeSeries
from distest_cli.sources.space import Space

OWN_CUT = "baseline."  # before the arrays of that baseline, up to format 3
BASELINE, HOLDOUT = (
    "rival.",
    "holdout.",
)  # before the names of a baseline's arrays, and of the rows'


def upgraded(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays as format 4 names them. What an earlier format lacks has its default."""
    now = {}
    for name, values in arrays.items():
        name = f"rival.own_cut.{name.removeprefix(OWN_CUT)}" if name.startswith(OWN_CUT) else name
        if name.rpartition(".")[2] == "scale":  # one number had a form of its own
            owner, (centre, half) = name.removesuffix("scale"), values
            now[f"{owner}space"] = np.array([[centre], [0], [1]])
            now[f"{owner}space.half"] = np.array([half])
        else:
            now["holdout.resets" if name == "holdout.afresh" else name] = values
    return now


def _arrays(design: Design) -> Arrays:
    scale = design.scale
    space = np.stack([scale.centres, scale.periods, scale.weights])
    return {"space": space, "space.half": np.array([scale.half])} | design.arrays()


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}


def design_bytes(design: Design, baselines: Mapping[str, Design] | None = None) -> bytes:
    arrays = _arrays(design)
    for method, baseline in (baselines or {}).items():
        arrays |= {
            f"{BASELINE}{method}.{name}": values for name, values in _arrays(baseline).items()
        }
    return save({name: np.ascontiguousarray(values) for name, values in arrays.items()})


def _design(arrays: Arrays, settings: Settings, device: torch.device) -> Design:
    centres, periods, weights = arrays["space"]
    scale = Space(centres, periods, weights, arrays["space.half"].item())
    kind = [kind for kind in DESIGNS if kind.mark in arrays][-1]
    return kind.module("design").restore(arrays, settings, scale, device)


def load_design(
    path: Path, settings: Settings, device: torch.device
) -> tuple[Design, dict[str, Design], Rows | None]:
    """Return the design, its baselines and any held-out rows, which formats 1 to 4 stored."""
    try:
        arrays = upgraded(load(path.read_bytes()))
        design = _design(arrays, settings, device)
        design.check(settings)
        stored = {method: _under(f"{BASELINE}{method}.", arrays) for method in TRAINED}
        baselines = {method: _design(x, settings, device) for method, x in stored.items() if x}
        held = _under(HOLDOUT, arrays)
        holdout = (TimeSeries if "resets" in held else Rows)(**held) if held else None
    except (SafetensorError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is damaged, or does not belong to this config.yaml") from error
    return design.over(settings.expected_link), baselines, holdout
