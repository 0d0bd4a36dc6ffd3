"""What makes two runs the same, and finding a finished one. Nothing here imports torch."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash
from distest_cli.base.settings import Settings
from distest_cli.runs.manifest import code_hash, is_whole, open_finished
from distest_cli.runs.workspace import clear_up
from distest_cli.sources.inputs import Inputs

RUNS = Path("results/runs")
SHOWN = 8  # characters of the identity in a folder's name


def identities(settings: Settings, inputs: Inputs, *device_types: str) -> list[str]:
    """Return the run's identity on each type of device. An input counts by what it holds."""
    essence = inputs.essence(settings)
    essences = (replace(essence, out=None, device=kind) for kind in device_types)
    return [data_hash([asdict(essence), code_hash()]) for essence in essences]


def device_types(name: str) -> tuple[str, ...]:
    """Return the types of device that a value of ``device`` allows."""
    return ("cuda", "cpu") if name == "auto" else (name.partition(":")[0],)


def run_folder(settings: Settings, label: str, identity: str) -> Path:
    name = f"{settings.scheme}-{label}-{identity[:SHOWN]}"
    return Path(settings.out).expanduser() if settings.out else RUNS / name


def finished_run(settings: Settings, inputs: Inputs) -> Path | None:
    """Return the folder that holds this run, finished, if there is one.

    With device=auto any device will do, so there is no need to ask torch which are here.
    """
    try:
        wanted = identities(settings, inputs, *device_types(settings.device))
    except OSError:  # reading the table will say what is wrong with it
        return None
    for identity in wanted:
        named = run_folder(settings, "*", identity)
        for folder in [named] if settings.out else sorted(RUNS.glob(named.name)):
            with suppress(InputError, OSError):
                manifest = open_finished(folder, "run")
                if manifest.get("identity") == identity and is_whole(folder, manifest):
                    clear_up(folder)  # its command may have been killed just before it could
                    return folder
    return None
