"""The folder that ``distest compare`` writes."""

import json
import tempfile
from pathlib import Path

from distest_cli.base.errors import FolderError
from distest_cli.base.files import check_replaceable, file_hash, write, write_json, write_table
from distest_cli.comparison.latex import needs
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.table import Comparison
from distest_cli.comparison.text import latex_text, markdown_text

FILES = ("table.csv", "table.md", "table.tex", "plot.pdf", "plot.png")
RECORD = ".distest-compare.json"  # the hashes that each of those files may have, if it is ours


def _written(folder: Path) -> dict[str, list[str]]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return {name: list(record[name]) for name in FILES}
    except (OSError, ValueError, KeyError, TypeError):
        return {name: [] for name in FILES}


def write_comparison(made: Comparison, folder: Path) -> list[str]:
    """Write the five files, and return any warning. They replace only unedited ones of ours."""
    with tempfile.TemporaryDirectory() as scratch:
        csv, md, tex, *plots = paths = [Path(scratch, name) for name in FILES]
        write(tex, source := latex_text(made))
        write(md, markdown_text(made))
        write_table(csv, made.table, digits=10)
        draw_comparison(made, *plots)
        written, record = _written(folder), {path.name: [file_hash(path)] for path in paths}
        for name, hashes in record.items():
            check_replaceable(folder / name, hashes + written[name])
            if (folder / name).exists():  # it stays ours if we are stopped before replacing it
                hashes.append(file_hash(folder / name))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise FolderError(f"cannot make the folder {folder}: {error.strerror}") from error
        write_json(folder / RECORD, record)
        for path in paths:
            write(folder / path.name, path.read_bytes())
    return [f"table.tex needs {need}" for need in needs(source)]
