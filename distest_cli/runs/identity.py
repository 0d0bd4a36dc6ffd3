"""What makes two runs the same, and finding a finished one. Nothing here imports torch."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash, read_yaml
from distest_cli.base.resolve import resolve
from distest_cli.base.schema import flatten
from distest_cli.base.settings import Settings
from distest_cli.runs.locks import LOCK
from distest_cli.runs.manifest import CONFIG, code_hash, is_whole, open_finished, read_manifest
from distest_cli.sources.inputs import Inputs

if TYPE_CHECKING:
    from distest_cli.sources.environment import Hashes

RUNS = Path("results/runs")
SHOWN = 8  # characters of the identity in a folder's name
FILE_KEYS = {
    "data": "data.path",
    "sensor": "sensor.kind",
    "design": "design.kind",
    "quantizer": "quantizer",
}
EDITED = " has changed since"


def identities(settings: Settings, inputs: Inputs, *device_types: str) -> list[str]:
    """Return the run's identity on each type of device. An input counts by what it holds."""
    essence = inputs.essence(settings)
    essences = (replace(essence, out=None, device=kind) for kind in device_types)
    return [data_hash([asdict(essence), code_hash()]) for essence in essences]


def edits_since(folder: Path, inputs: Inputs) -> Hashes:
    """Return today's hash of each file that the user's code used in this run, if it has changed."""
    try:
        return inputs.edits(read_manifest(folder).get("used", {}))
    except InputError:
        return {}


def after_edits(identity: str, edits_in: Callable[[str], Hashes]) -> str:
    """Return the identity of this work, given the files that only running it shows to be used.

    Work that was stored before one of them was edited is other work, and its edits name the next.
    """
    while edits := edits_in(identity):
        identity = data_hash([identity, edits])
    return identity


def device_types(name: str) -> tuple[str, ...]:
    """Return the types of device that a value of ``device`` allows."""
    return ("cuda", "cpu") if name == "auto" else (name.partition(":")[0],)


def run_folder(settings: Settings, label: str, identity: str) -> Path:
    name = f"{settings.scheme}-{label}-{identity[:SHOWN]}"
    return Path(settings.out).expanduser() if settings.out else RUNS / name


def stored_identity(folder: Path) -> str | None:
    try:
        return read_manifest(folder).get("identity")
    except (InputError, OSError):
        return None


def _folders(settings: Settings, identity: str) -> list[Path]:
    """Return the folders that hold this work, finished or not."""
    named = run_folder(settings, "*", identity)
    folders = [named] if settings.out else sorted(RUNS.glob(named.name))
    return [folder for folder in folders if stored_identity(folder) == identity]


def current_identity(settings: Settings, inputs: Inputs, identity: str) -> str:
    def edits_in(identity: str) -> Hashes:
        folders = _folders(settings, identity) if inputs.used else []
        return edits_since(folders[0], inputs) if folders else {}

    return after_edits(identity, edits_in)


def difference(
    folder: Path, settings: Settings, inputs: Inputs, ignored: Collection[str] = ()
) -> str | None:
    """Say how the run in ``folder`` differs from this one, in anything but the ``ignored`` keys."""
    try:
        manifest = open_finished(folder, "run")
        there = flatten(asdict(resolve(read_yaml(folder / CONFIG))))
    except (InputError, OSError):
        return None
    here = flatten(asdict(settings))
    for key in there | here:
        if there.get(key) != here.get(key) and key not in (*ignored, "out", "device"):
            return (
                f"{key} is {json.dumps(there.get(key))} there, and {json.dumps(here.get(key))} here"
            )
    contents = inputs.contents(settings)
    for name, key in FILE_KEYS.items():
        if there[key] == here[key] and manifest.get("contents", {}).get(name) != contents.get(name):
            return next(iter(edits_since(folder, inputs)), f"{key}={here[key]}") + EDITED
    if there["design.kind"] == here["design.kind"] and (edits := edits_since(folder, inputs)):
        return next(iter(edits)) + EDITED
    if manifest.get("code_hash") != code_hash():
        return "it was made by another version of distest, or of its numerical libraries"
    used = str(manifest.get("device")).partition(":")[0]
    return None if used in device_types(settings.device) else f"its device is {used}"


def finished_run(settings: Settings, inputs: Inputs) -> Path | None:
    """Return the folder that holds this run, finished, if there is one.

    With device=auto any device will do, so there is no need to ask torch which are here.
    """
    try:
        wanted = identities(settings, inputs, *device_types(settings.device))
    except OSError:  # reading the table will say what is wrong with it
        return None
    for identity in wanted:
        for folder in _folders(settings, current_identity(settings, inputs, identity)):
            with suppress(InputError, OSError):
                if is_whole(folder, open_finished(folder, "run")):
                    with suppress(OSError):  # its command may have been killed as it ended
                        (folder / LOCK).unlink()
                    return folder
    return None
