"""What makes two runs the same, and finding a finished one. Nothing here imports torch."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.base.files import data_hash
from distest_cli.base.settings import Settings
from distest_cli.runs.manifest import CONFIG, MODEL, code_hash, damage, open_finished
from distest_cli.runs.workspace import clear_up
from distest_cli.tables.files import Table, stem, table_files, table_hash

RUNS = Path("results/runs")
SHOWN = 8  # characters of the identity in a folder's name


def identities(settings: Settings, tables: Sequence[Table], *device_types: str) -> list[str]:
    """Return the run's identity on each type of device.

    A table counts by what it holds and, in a join, by the stem that picks its columns.
    """
    marks = [table_hash(table) + stem(table) * bool(settings.data.join) for table in tables]
    data = replace(settings.data, path=marks)
    essences = (replace(settings, out=None, device=kind, data=data) for kind in device_types)
    return [data_hash([asdict(essence), code_hash()]) for essence in essences]


def run_folder(settings: Settings, label: str, identity: str) -> Path:
    name = f"{settings.scheme}-{label}-{identity[:SHOWN]}"
    return Path(settings.out).expanduser() if settings.out else RUNS / name


def finished_run(settings: Settings, tables: Sequence[Table] | None = None) -> Path | None:
    """Return the folder that holds this run, finished, if there is one.

    With device=auto any device will do, so there is no need to ask torch which are here.
    """
    kinds = ("cuda", "cpu") if settings.device == "auto" else (settings.device.partition(":")[0],)
    try:
        wanted = identities(settings, tables or table_files(settings.data.path), *kinds)
    except OSError:  # reading the table will say what is wrong with it
        return None
    for identity in wanted:
        named = run_folder(settings, "*", identity)
        for folder in [named] if settings.out else sorted(RUNS.glob(named.name)):
            with suppress(InputError, OSError):
                if open_finished(folder, "run").get("identity") == identity:
                    clear_up(folder)  # its command may have been killed just before it could
                    return folder
    return None


def stored_report(folder: Path) -> tuple[list[str], list[str]]:
    """Return a finished run's report and its warnings, once its numbers are seen to be intact."""
    manifest = open_finished(folder, "run")
    if faults := damage(folder, manifest, (CONFIG, MODEL, "metrics.csv")):
        raise InputError(faults[0])
    return manifest["report"], manifest.get("warnings", [])
