"""A kind of design is one folder, which nothing else needs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import FIXTURES, QUICK_WORDS, ROOT

SCRIPT = """
import shlex, sys
import distest_cli
from distest_cli.cli import main
assert distest_cli.__file__.startswith(sys.argv[1])
print(*(main(shlex.split(line)) for line in sys.argv[2:]))
"""


IMPORTED = """
import sys
from distest_cli.cli import main
assert main(["train", "+scenario=snr4db", "out=run"]) == 0
names = [name for name in sys.modules if name.startswith("distest_cli")]
print(*(sys.modules[name].__file__ for name in names))
"""


@pytest.mark.slow
def test_the_papers_design_imports_little_and_nothing_for_tables_or_firmware():
    said = subprocess.check_output([sys.executable, "-c", IMPORTED], text=True)
    files = said.splitlines()[-1].split()
    assert not [name for name in files if re.search("/(tables|deploy|calibration)/", name)]
    assert sum(Path(name).read_text().count("\n") for name in files) <= 12_000


def without_later_designs(folder, *lines):
    """Return the commands' exit codes and errors, in a copy that lacks four of the folders."""
    skipped = shutil.ignore_patterns("__pycache__")
    for name in ("distest_cli", "conf", "experiments"):
        shutil.copytree(ROOT / name, folder / name, ignore=skipped)
    for name in ("feedback", "filtering", "differential", "send_on_delta"):
        shutil.rmtree(folder / "distest_cli" / "designs" / name)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, str(folder), *lines],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.splitlines()[-1], done.stderr


@pytest.mark.slow
def test_training_evaluation_and_export_need_no_later_design(tmp_path):
    codes, errors = without_later_designs(
        tmp_path,
        f"train +scenario=snr4db {QUICK_WORDS} out=run",
        "evaluate run=run snr_db=0",
        "export run=run output=c",
        "train +scenario=feedback4db",
        f"evaluate 'run={FIXTURES}/format3/coded'",
    )
    assert codes == "0 0 0 2 2", errors
    assert "designs/feedback" in errors and "designs/differential" in errors
    assert (tmp_path / "c" / "distest_fusion.c").stat().st_size


@pytest.mark.slow
def test_nor_do_the_papers_figures(tmp_path):
    codes, errors = without_later_designs(tmp_path, "figures only=paper out=paper")
    assert codes == "0", errors
    assert len(list((tmp_path / "paper").glob("fig*.png"))) == 18
