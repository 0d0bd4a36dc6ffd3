"""The files that data.path names."""

import glob
from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.base.settings import DataSettings

MOST_BYTES = 4_000_000_000


def table_files(data: DataSettings) -> list[Path]:
    files: list[Path] = []
    for name in data.path or ():
        path = Path(name).expanduser()
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        files += [Path(match) for match in matches] or [path]
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("data.path names a file twice, which would put test rows into training")
    if sum(file.stat().st_size for file in files if file.is_file()) > MOST_BYTES:
        raise InputError(f"data.path must total at most {MOST_BYTES:,} bytes; use a sample of it")
    return files
