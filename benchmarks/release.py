"""This tree side by side with a released commit, which BASE names."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.field import CASES, SETS, keys_of
from benchmarks.process import ROOT, Process, Row, run_in_turns, timed

BASE = os.environ.get("BASE", "a7a417a")
TURN = 0.25  # seconds, and short beside the quickest command
COMMANDS = (
    "train +scenario=snr4db",
    "train -m snr_db=-4,0,4,8,12,16",
    "train snr_db=4 k_s=100000 groups=auto",
    "train +scenario=locate25",
)


@contextmanager
def _trees() -> Iterator[list[tuple[Path, Path]]]:
    """Yield the source tree and an empty working folder of the release, then of this tree."""
    with tempfile.TemporaryDirectory() as name:
        release, *folders = (Path(name, part) for part in ("release", "before", "now"))
        for words in (["clone", "-q", ROOT, release], ["-C", release, "checkout", "-q", BASE]):
            subprocess.run(["git", *map(str, words)], check=True)
        for tree, folder in (pairs := list(zip((release, ROOT), folders, strict=True))):
            folder.mkdir()
            timed(["-m", "compileall", "-q", str(tree / "distest_cli")], folder)
        yield pairs


def _row(work: str, before: float, now: float) -> Row:
    return {"work": work, BASE: before, "now": now, "ratio": before / now}


def _side_by_side(work: str, line: str, trees: list[tuple[Path, Path]]) -> Row:
    before, now = (Process(["-m", "distest_cli", *line.split()], at, tree) for tree, at in trees)
    run_in_turns([(before, TURN), (now, TURN)])
    return _row(work, before.seconds, now.seconds) | {
        f"MB at {BASE}": before.peak_mb,
        "MB now": now.peak_mb,
    }


def speed_ups() -> Iterator[Row]:
    for line in COMMANDS:
        with _trees() as trees:
            yield _side_by_side(line, line, trees)


def field_speed_ups() -> Iterator[Row]:
    with _trees() as trees:
        for index, (name, scheme, groups) in enumerate(c for c in CASES if c[0] in list(SETS)[:3]):
            keys = [f"data.{key}={value}" for key, value in keys_of(SETS[name]).items()]
            words = ["train", *keys, f"scheme={scheme}", f"groups={groups}", f"out={index}"]
            seconds = []
            for tree, folder in trees:
                timed(["-m", "distest_cli", *words], folder, tree)
                manifest = json.loads((folder / f"{index}/manifest.json").read_bytes())
                seconds.append(manifest["timings"]["training"])
            yield _row(f"{name}, {scheme}, groups={groups}: training, s", *seconds)


def figures_speed_up() -> Iterator[Row]:
    with _trees() as trees:
        yield _side_by_side("figures, cold", "figures", trees)
        yield _side_by_side("figures, with a full cache", "figures", trees)


def tests_speed_up() -> Iterator[Row]:
    """One after the other, since some tests have time limits that a pause would use up."""
    with _trees() as trees:
        words = ["-m", "pytest", "--numprocesses", "2", "--dist", "worksteal", "-m", "not slow"]
        before, now = (timed(words, tree, tree)[1] for tree, _ in trees)
        peaks = {f"MB at {BASE}": before["peak MB"], "MB now": now["peak MB"]}
        yield _row("make test", before["seconds"], now["seconds"]) | peaks
