"""distest list"""

from pathlib import Path

from distest_cli.base.errors import InputError
from distest_cli.base.files import read_yaml
from distest_cli.base.resources import EXPERIMENTS, presets
from distest_cli.commands.arguments import Arguments
from distest_cli.runs.manifest import MANIFEST, read_manifest


def main(arguments: Arguments) -> None:
    print("Presets, for distest train +scenario=NAME")
    for name, path in presets(arguments.config_dir).items():
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
        about = (line.lstrip("# ") for line in lines if line[:1] == "#" and "@package" not in line)
        print(f"  {name:18} {next(about, '')}".rstrip())
    print("\nFigures, for distest figures 'only=[NAME]'")
    for path in sorted(EXPERIMENTS.glob("*.yaml")):
        print(f"  {path.stem:18} {read_yaml(path)['title']}")
    found = [
        *Path("results").glob(f"[!.]*/{MANIFEST}"),
        *Path("results").glob(f"[!.]*/*/{MANIFEST}"),
    ]
    if found:
        print("\nStored folders")
    for folder in sorted(path.parent for path in found):
        try:
            manifest = read_manifest(folder)
            state = f"{manifest.get('kind')}, {manifest.get('status')}"
        except InputError:
            state = "unreadable"
        print(f"  {folder!s:48} {state}")
