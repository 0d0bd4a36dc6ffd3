"""Bring the arrays of an earlier format's model.safetensors up to date."""

import numpy as np

OWN_CUT = "baseline."  # before the arrays of that baseline, up to format 3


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
