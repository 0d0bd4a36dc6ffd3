"""The folder that ``distest compare`` writes."""

from pathlib import Path

from distest_cli.base.errors import FolderError, InputError
from distest_cli.base.files import write, write_table
from distest_cli.comparison.plot import draw_comparison
from distest_cli.comparison.table import Comparison
from distest_cli.comparison.text import MARK, latex_text, markdown_text

FILES = ("table.csv", "table.md", "table.tex", "plot.pdf", "plot.png")


def write_comparison(made: Comparison, folder: Path) -> None:
    """Write the five files. They replace an earlier comparison's, and never a user's own."""
    csv, md, tex, *plots = paths = [folder / name for name in FILES]
    ours = tex.is_file() and tex.read_bytes().startswith(MARK.encode())
    if not ours and (taken := [path for path in paths if path.exists()]):
        raise InputError(f"{taken[0]} was not written by distest compare; choose another output")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FolderError(f"cannot make the folder {folder}: {error.strerror}") from error
    write(tex, latex_text(made))  # first, since it marks the others as ours
    write(md, markdown_text(made))
    write_table(csv, made.table, digits=10)
    draw_comparison(made, *plots)
