"""Empty the figure cache of what no figure asks for any more."""

import re
import shutil
from pathlib import Path

from distest_cli.figures.cache import Cache
from distest_cli.figures.experiment import Experiment
from distest_cli.figures.pictures import picture_folder
from distest_cli.runs.locks import is_held

ENTRY = re.compile(r"[0-9a-f]{20}")
# Whatever else is found in a folder shows that it is not the cache's own.
OURS = re.compile(
    r"([0-9a-f]{20}|training)\.json|picture\.(json|png|pdf)|"
    r"(model|(\.\w+)?\.checkpoint)\.safetensors|\.(lock|partial).*"
)


def prune(experiments: list[Experiment], folder: Path) -> tuple[int, int]:
    """Remove the entries that these experiments do not use; return their number and bytes."""
    caches = [Cache(experiments, folder, device) for device in ("auto", "cpu", "cuda")]
    used, entries, size = {place.parent.name for c in caches for place in c.places}, 0, 0
    used |= {picture_folder(e, cache).name for cache in caches for e in experiments}
    for entry in sorted(folder.glob("*")):
        if entry.name in used or not ENTRY.fullmatch(entry.name):
            continue
        if entry.is_symlink() or not entry.is_dir():
            continue
        files = list(entry.iterdir())
        if all(OURS.fullmatch(file.name) and file.is_file() for file in files):
            held = sum(file.stat().st_size for file in files)
            if not is_held(entry):
                shutil.rmtree(entry)
                entries, size = entries + 1, size + held
    return entries, size
