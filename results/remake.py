"""remake.py FOLDER [KEY=VALUE ...]: make a results folder again, and lose no edited file."""

import shutil
import sys
import tempfile
from pathlib import Path

from distest_cli import InputError
from distest_cli.base.files import check_replaceable
from distest_cli.cli import main
from distest_cli.runs.manifest import MANIFEST, read_manifest


def replaceable(folder: Path) -> dict[str, str]:
    """Return the hashes of the files that distest wrote in a folder. Refuse any edited one."""
    files = read_manifest(folder)["files"] if folder.exists() else {}
    for name, mark in files.items():
        check_replaceable(folder / name, [mark])
    return files


def replace(old: Path, new: Path) -> None:
    """Move the files of ``new`` into ``old``, and delete those of ours that it no longer has."""
    before, after = replaceable(old), read_manifest(new)["files"]
    for name in after:
        check_replaceable(old / name, [before.get(name), after[name]])
    for name in before.keys() - after.keys():
        (old / name).unlink(missing_ok=True)
    for name in (*after, MANIFEST):
        (old / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(new / name, old / name)


def remake(folder: Path, keys: list[str]) -> int:
    replaceable(folder)  # before the long work
    with tempfile.TemporaryDirectory(prefix=".remake-", dir=folder.parent) as scratch:
        status = main(["figures", *keys, f"out={Path(scratch, 'new')}"])
        if not status:
            replace(folder, Path(scratch, "new"))
            print(f"Moved it to {folder}")
    return status


if __name__ == "__main__":
    try:
        sys.exit(remake(Path(sys.argv[1]), sys.argv[2:]))
    except InputError as error:
        sys.exit(f"distest: {error}")
