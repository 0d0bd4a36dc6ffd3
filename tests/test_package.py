"""The installed package works far from its checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import QUICK_WORDS, ROOT

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow
def test_an_installed_copy_trains_and_draws_in_an_empty_folder(route, tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    for name in ("distest_cli", "conf", "experiments"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source], check=True)
        [target] = tmp_path.glob("*.whl")
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in ("init -q", "add .", "commit -qm test"):
            subprocess.run([*git, *words.split()], check=True)
        target = f"git+{source.as_uri()}"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, target], check=True)
    shutil.rmtree(source)
    work.mkdir()

    script = f"""
import sys
from distest_cli.base.resources import CONF
from distest_cli.cli import main
assert str(CONF).startswith({str(site)!r})
lines = ["train +scenario=snr4db {QUICK_WORDS} out=run", "export run=run output=c"]
lines.append("figures only=fig02,fig15 hydra/launcher=basic")
sys.exit(max(main(line.split()) for line in lines))
"""
    subprocess.run(
        [sys.executable, "-c", script],
        cwd=work,
        env=os.environ | {"PYTHONPATH": str(site)},
        check=True,
    )
    assert (site / "bin" / "distest").is_file()
    assert {"fig02.pdf", "fig15.png", "fig15.csv", "index.html"} <= set(
        os.listdir(work / "results/v001")
    )
