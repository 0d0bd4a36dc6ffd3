"""This tree side by side with a released commit, which BASE names."""

import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from benchmarks.field import CASES, SETS, keys_of
from benchmarks.process import ROOT, Row, timed, timed_in_turns

BASE = os.environ.get("BASE", "b092adb")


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


def _seconds(line: str, trees: list[tuple[Path, Path]]) -> list[float]:
    words = ["-m", "distest_cli", *line.split()]
    return [timed(words, folder, tree)[1]["seconds"] for tree, folder in trees]


def _row(work: str, before: float, now: float) -> Row:
    return {"work": work, BASE: before, "now": now, "ratio": before / now}


def speed_ups() -> Iterator[Row]:
    with _trees() as trees:
        for preset in ("groups16db", "winding_onehot2", "winding_parallel2"):
            # A winding's other rows would take longer than its search.
            brief = "" if "groups" in preset else " eval.sensors=[50] eval.trials=0"
            whole = _seconds(f"train +scenario={preset} out={preset}{brief}", trees)
            runs = [folder / preset for _, folder in trees]
            manifests = (json.loads((run / "manifest.json").read_bytes()) for run in runs)
            yield _row(f"{preset}: search, s", *(m["timings"]["training"] for m in manifests))
            query = f"method == 'bound' and sensors == {50 if brief else 250}"
            tables = (pd.read_csv(run / "metrics.csv").query(query) for run in runs)
            yield _row(f"{preset}: MSE", *(table.mse.item() for table in tables))
            if not brief:
                yield _row(f"{preset}: whole command, s", *whole)
                again = _seconds(f"train +scenario={preset} out={preset}", trees)
                yield _row(f"{preset}: already stored, s", *again)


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
        runs = [(*pair, turn) for pair, turn in zip(trees, (4.0, 2.0), strict=True)]
        yield _row("cold figures, s", *timed_in_turns(["-m", "distest_cli", "figures"], runs))
