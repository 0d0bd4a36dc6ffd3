"""law.safetensors: a sensor function's tabulated test samples, so that scoring need not run it."""

from pathlib import Path

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from distest_cli.base.errors import InputError
from distest_cli.base.files import write
from distest_cli.sources.functions.axis import NoiseAxis
from distest_cli.sources.functions.tabulation import KindLaw, Tabulation

AXIS = ("bounds", "places", "atoms")


def save_law(path: Path, table: Tabulation) -> None:
    arrays = {"sizes": np.array([len(table.kinds), table.kinds[0].repeats])}
    arrays["sharing"] = np.array([table.states, table.independent])
    for number, kind in enumerate(table.kinds):
        parts = vars(kind.axis) | {"cuts": kind.cuts, "counts": kind.counts}
        arrays |= {f"{number}.{name}": np.ascontiguousarray(x) for name, x in parts.items()}
    write(path, save(arrays))


def load_law(path: Path, components: int) -> Tabulation:
    try:
        arrays = load(path.read_bytes())
        count, repeats = arrays["sizes"].tolist()
        states, independent = arrays.get("sharing", np.ones(2, int)).tolist()
        kinds = []
        for number in range(count):
            axis = NoiseAxis(*(arrays[f"{number}.{name}"] for name in AXIS))
            cuts, counts = arrays[f"{number}.cuts"], arrays[f"{number}.counts"]
            kinds.append(kind := KindLaw(axis, cuts, counts, repeats, components, states))
            if counts.shape != (states * kinds[0].side ** components, len(kind.places) - 2):
                raise ValueError("wrong shape")
        return Tabulation(kinds, bool(independent))
    except (SafetensorError, KeyError, ValueError, IndexError, TypeError, ArithmeticError) as error:
        raise InputError(f"{path} is damaged, or does not belong to this config.yaml") from error
