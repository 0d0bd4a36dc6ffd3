"""No output is taken as already there unless it is."""

import shutil
from pathlib import Path

import pytest

from distest_cli.figures import draw as drawing
from tests.support import QUICK_WORDS, quick_first


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.name != "manifest.json"}


def test_an_export_writes_what_is_missing_and_keeps_what_was_edited(distest, small_run):
    line = f"export run={small_run.path} output=c"
    distest(line, ok=True)
    first = contents("c")
    assert "already has" in distest(line, ok=True).out
    Path("c/distest_sensor.c").unlink()
    assert "Wrote" in distest(line, ok=True).out and contents("c") == first
    Path("c/main.c").write_text("/* mine */")
    distest(line).refused("main.c", "altered", "move it away")
    assert Path("c/main.c").read_text() == "/* mine */"
    Path("c/main.c").rename("mine.c")
    distest(line, ok=True)
    assert contents("c") == first


@pytest.mark.slow
@pytest.mark.parametrize("out", quick_first(1, ["", "out=results/run"]))
def test_a_run_is_made_again_if_a_file_is_gone(distest, out):
    distest(line := f"train {QUICK_WORDS} {out}", ok=True)
    first = contents(folder := next(Path("results").rglob("config.yaml")).parent)
    for name in ("summary.png", "model.safetensors"):
        (folder / name).unlink()
        distest(line, ok=True)
        assert contents(folder) == first
    (folder / "quantizer.csv").write_text("mine")
    distest(line).refused("quantizer.csv", "altered")


@pytest.mark.slow
def test_a_sweep_makes_its_own_files_and_its_runs_again(distest):
    distest(line := f"train -m {QUICK_WORDS} seed=0,1 out=sweep", ok=True)
    first = contents("sweep")
    for gone in ("sweep.csv", "000-seed=0/history.csv", "001-seed=1"):
        path = Path("sweep", gone)
        shutil.rmtree(path) if path.is_dir() else path.unlink()
        distest(line, ok=True)
        assert contents("sweep") == first


@pytest.mark.slow
def test_a_picture_is_drawn_again_only_if_it_changed_or_is_damaged(distest, monkeypatch):
    drawn, draw = [], drawing.draw_figure
    monkeypatch.setattr(drawing, "draw_figure", lambda *args: drawn.append(draw(*args)))
    text = "title: t\npanels: [{values: [5, 9], series: [{label: %s, method: pcrlb}]}]"

    def picture(label):
        Path("mine.yaml").write_text(text % label)
        distest("figures only=mine.yaml", ok=True)
        return max(Path("results").glob("v*/mine.png")).read_bytes(), len(drawn)

    first = picture("a")
    assert picture("a") == first and first[1] == 1
    distest("figures only=mine.yaml prune=true", ok=True)
    assert picture("a") == first
    next(Path("results/.cache").rglob("picture.png")).write_bytes(b"cut short")
    assert picture("a") == (first[0], 2)
    assert picture("b")[0] != first[0]
    assert "Removed 1 " in distest("figures only=mine.yaml prune=true", ok=True).out
