"""A user's code: an edit to any file that it uses is noticed, and it is scored as it is stored."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import distest_cli
from distest_cli import DistestError, DistestWarning, InputError
from distest_cli.base.resolve import resolve
from distest_cli.evaluation.simulation import check_scores
from distest_cli.problems import additive
from tests.support import COMMAND, FIXTURES, ROOT, quick_first
from tests.test_own_design import Dither, changed, mse_of

KEYS = "snr_db=4 k=20 eval.trials=500"
BASIC = "hydra/launcher=basic"
TINY = {"k": 2, "eval.trials": 400}

pytestmark = pytest.mark.filterwarnings("ignore:Polyfit")


@pytest.fixture(autouse=True)
def classes(monkeypatch, tmp_path):
    monkeypatch.setattr(additive, "MISMATCH_SNRS", ())
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FIXTURES / "classes", tmp_path, dirs_exist_ok=True)


# Each way gives the file that holds the number, the lines at the top, and those in fit.
HELPER = """import functools
GAIN = {0}
P = {{"gain": GAIN}}
class Config:
    def __init__(self): self.gain = GAIN
config = Config()
@functools.cache
def gain(): return GAIN
"""
BY_SPEC = (
    "import importlib.util as u; s = u.spec_from_file_location('h', 'lib/h.py'); "
    "s.loader.exec_module(h := u.module_from_spec(s))"
)
WAYS = {
    "inside fit": ("h.py", "", "from h import GAIN as g"),
    "a dict": ("h.py", "from h import P", "g = P['gain']"),
    "by a computed name": ("h.py", "", "g = __import__('H'.lower()).GAIN"),
    "a cached function": ("h.py", "from h import gain", "g = gain()"),
    "an object": ("h.py", "from h import config", "g = config.gain"),
    "a star": ("h.py", "from h import *", "g = gain()"),
    "a package's module": ("lib/h.py", "import lib.h", "g = lib.h.GAIN"),
    "a package's module, late": ("lib/h.py", "import lib", "from lib import h; g = h.GAIN"),
    "a helper's helper": ("h.py", "import first", "g = first.late()"),
    "another folder": ("lib/h.py", "import sys; sys.path.append('lib'); import h", "g = h.GAIN"),
    "a spec": ("lib/h.py", BY_SPEC, "g = h.GAIN"),
    "runpy": ("h.py", "import runpy", "g = runpy.run_path('h.py')['GAIN']"),
    "a file that is read": ("h.txt", "", "g = float(open('h.txt').read().split()[4])"),
}
CLASS = """{}
class D:
    def fit(self, task):
        {}
        self.gain_ = g
    def encode(self, readings, rng): return readings > 0
    def estimate(self, messages): return self.gain_ + 0.0 * messages[:, 0]
"""


def written(way):
    """Write a class whose estimate is a helper's number, and return what edits that number."""
    file, top, late = WAYS[way]
    Path("lib").mkdir()
    Path("first.py").write_text("def late():\n import h\n return h.GAIN")
    Path("mine.py").write_text(CLASS.format(top, late))
    return lambda gain: Path(file).write_text(HELPER.format(gain))


@pytest.mark.parametrize("way", quick_first(3, list(WAYS)))
@pytest.mark.slow
def test_an_edit_to_any_file_that_the_class_uses_makes_a_new_run(way):
    edit, runs = written(way), []
    for gain in (0, 3, 3, 0):  # the file keeps its size, and may well keep its second
        edit(gain)
        runs.append(run := distest_cli.train(design="mine.py:D", **TINY))
        assert mse_of(run.metrics).mse == pytest.approx(1 / 3 + gain**2, rel=0.15)
    assert runs[0].path == runs[3].path != runs[1].path == runs[2].path
    with pytest.warns(DistestWarning, match="has changed"):
        distest_cli.evaluate(runs[1].path, design="mine.py:D")
    edit(5)
    with pytest.raises(InputError, match="other work"):
        distest_cli.train(design="mine.py:D", **TINY, out=runs[0].path)


@pytest.mark.slow
def test_a_copied_project_checks_its_own_helpers(tmp_path_factory):
    written("inside fit")(0)
    distest_cli.train(design="mine.py:D", **TINY)
    os.chdir(shutil.copytree(".", tmp_path_factory.mktemp("copy") / "project"))
    Path("h.py").write_text("GAIN = 3")
    assert mse_of(distest_cli.train(design="mine.py:D", **TINY).metrics).mse > 8


@pytest.mark.slow
def test_sweeps_and_figures_notice_a_late_import(distest):
    edit = written("inside fit")
    Path("fig.yaml").write_text(
        "title: t\nseeds: [0]\ntrain: {design: 'mine.py:D', k: 2}\n"
        "panels: [{values: [2], series: [{label: a}]}]"
    )
    for gain in (0, 3):
        edit(gain)
        out = distest(f"train -m design=mine.py:D k=2 seed=0,1 {BASIC}", ok=True).out
        distest(f"figures only=fig.yaml out=f{gain} {BASIC}", ok=True)
        swept = distest_cli.compare(out.split()[-1], methods="design").mse[0]
        wanted = pytest.approx(1 / 3 + gain**2, rel=0.05)
        assert swept == wanted and pd.read_csv(f"f{gain}/fig.csv").y[0] == wanted


@pytest.mark.slow
def test_a_sensors_helper_counts_even_if_no_trial_shows_it(distest):
    Path("read.py").write_text(
        "def read(theta, rng):\n"
        "    noise = __import__('h').GAIN if len(theta) > 2000 else 1\n"
        "    return rng.normal(theta, noise)"
    )
    Path("fig.yaml").write_text(
        "title: t\nseeds: [0]\ntrain: {sensor: 'read.py:read', k: 5, samples: 3000}\n"
        "panels: [{values: [5], series: [{label: a, method: threshold}]}]"
    )
    found = []
    for noise in (1, 3):
        Path("h.py").write_text(f"GAIN = {noise}")
        run = distest_cli.train(sensor="read.py:read", k=5, samples=3000, steps=5)
        distest(f"figures only=fig.yaml out=f{noise} {BASIC}", ok=True)
        threshold = run.metrics.query("method == 'threshold' and sensors == 5").mse.item()
        found.append([threshold, pd.read_csv(f"f{noise}/fig.csv").y[0]])
    assert (np.divide(*found) < 0.7).all()


def test_two_folders_may_each_have_a_helper_of_one_name():
    for gain in (0, 3):
        Path(f"d{gain}").mkdir()
        Path(f"d{gain}/h.py").write_text(f"GAIN = {gain}")
        Path(f"d{gain}/mine.py").write_text(CLASS.format("", "from h import GAIN as g"))
        assert distest_cli.fit(design=f"d{gain}/mine.py:D", k=2).design.instance.gain_ == gain
    assert "h" not in sys.modules


def test_a_value_that_a_notebook_changes_makes_a_new_run():
    values = {"gain": 0}
    design = changed(estimate=lambda self, messages: values["gain"] + 0.0 * messages[:, 0])
    distest_cli.train(design=design, **TINY)
    values["gain"] = 3
    assert mse_of(distest_cli.train(design=design, **TINY).metrics).mse > 8


@pytest.mark.parametrize("name", ["shared_state.py:ClassDict", "odd.py:Lost", "late.py:D"])
def test_what_is_learned_outside_the_stored_attributes_is_refused(distest, name):
    text = CLASS.format("", "import my_config; my_config.P['gain'] = g = 2")
    late = "__import__('my_config').P['gain'] + 0.0"
    Path("late.py").write_text(text.replace("self.gain_ + 0.0", late))
    distest(f"train design={name} {KEYS}").refused("attributes of self that end in _")


def test_a_class_from_python_may_log_but_not_learn_outside_its_instance():
    log, state = [], {"cut": 0.5}
    assert distest_cli.fit(design=changed(fit=lambda self, task: log.append(1)), k=2) and log
    design = changed(
        fit=lambda self, task: state.update(cut=0), encode=lambda self, x, rng: x > state["cut"]
    )
    with pytest.raises(InputError, match="changed a value in the class or in a module"):
        distest_cli.fit(design=design, k=2)


def test_scoring_is_seeded():
    first = distest_cli.train(design="odd.py:Dropout", snr_db=4, **TINY, out="first")
    torch.rand(3)
    again = distest_cli.evaluate("first", design="odd.py:Dropout")
    assert mse_of(again).mse == pytest.approx(mse_of(first.metrics).mse, rel=1e-9)


def test_a_files_settings_hold_for_its_own_code_alone():
    Path("mine.py").write_text(
        "import numpy, torch\nfrom f64 import Threshold\nnumpy.seterr(all='raise')\n"
        "torch.set_grad_enabled(False)\n"
        "class D(Threshold):\n"
        "    def estimate(self, m):\n"
        "        assert torch.zeros(1).dtype == torch.float64\n"
        "        return super().estimate(m)"
    )
    before = np.geterr(), list(sys.path)
    assert mse_of(distest_cli.fit(design="mine.py:D", snr_db=4, **TINY).metrics).mse < 0.2
    assert torch.get_default_dtype() == torch.float32 and torch.is_grad_enabled()
    assert (np.geterr(), sys.path) == before


@pytest.mark.slow
def test_one_jobs_dtype_does_not_break_the_next():
    shutil.copy(ROOT / "docs" / "examples" / "networks.py", ".")
    words = f"train -m design=f64.py:Threshold,networks.py:Paper seed=0,1 {KEYS} {BASIC} out=s"
    subprocess.run([*COMMAND, *words.split()], check=True)  # where f64.py is first to import torch
    assert distest_cli.compare("s", methods="design").seeds.tolist() == [2, 2]


class Layers(Dither):
    def __init__(self):
        self.rnn_ = [nn.GRU(1, 3)]
        self.heads_ = {"last": (nn.Sequential(nn.BatchNorm1d(3), nn.Linear(3, 1)),)}
        self.heads_["last"][0].register_buffer("shift", torch.zeros(1), persistent=False)
        self.resized_ = nn.Linear(1, 1)

    def fit(self, task):
        head = self.heads_["last"][0]
        head(torch.randn(9, 3))
        head[0].eval()
        head.shift, head.gain, self.resized_ = torch.ones(1), 0.1, nn.Linear(2, 1)
        self.rnn_[0].weight_ih_l0.data += 1

    def estimate(self, messages):
        head = self.heads_["last"][0]
        hidden = self.rnn_[0](torch.tensor(messages.T[..., None]).float())[1][0]
        return head.gain * (head(hidden) + head.shift + self.resized_(hidden[:, :2]))


def test_modules_come_back_in_lists_with_their_modes_and_buffers():
    run = distest_cli.train(design=Layers, **TINY)
    head = distest_cli.load_run(run.path, design=Layers).design.instance.heads_["last"][0]
    assert (head.training, head[0].training, head.shift.item(), head.gain) == (True, False, 1, 0.1)
    assert head[0].running_mean.any()


def test_an_error_that_is_not_finite_fails_the_run(distest):
    assert distest(f"train design=odd.py:Huge {KEYS} out=run").code
    distest("compare runs=run output=paper").refused("not finished")
    rows = pd.DataFrame({"method": ["posterior"], "sensors": 9, "mse": np.inf, "stderr": 0})
    with pytest.raises(DistestError, match="not finite"):
        check_scores(rows, resolve({}))


def test_a_design_that_beats_the_floor_fails(distest):
    Path("cheat.py").write_text(
        "SEEN = {}\nclass D:\n"
        "    def encode(self, readings, rng):\n"
        "        SEEN['mean'] = readings.mean(1)\n"
        "        return readings > 0\n"
        "    def estimate(self, messages):\n"  # honest on the small batches that are checked
        "        return SEEN['mean'] if len(messages) > 300 else 0.0 * messages[:, 0]"
    )
    distest("train design=cheat.py:D k=2 eval.trials=2000 out=run").refused(
        "below the floor", code=1
    )


@pytest.mark.parametrize("trials", [2, 5, 30, 1000])
def test_a_design_at_the_floor_is_not_failed_by_chance(trials):
    s = resolve({"design": "mine.py:D", "eval.trials": trials})
    for squares in np.random.default_rng(0).normal(size=(100, trials)) ** 2:
        mse, stderr = [squares.mean(), 1], [squares.std(ddof=1) / trials**0.5, 0]
        rows = {"method": ["design", "floor"], "sensors": 9, "mse": mse, "stderr": stderr}
        assert check_scores(pd.DataFrame(rows), s) is None


@pytest.mark.slow
def test_labels_follow_the_sweep_though_its_first_run_failed(distest):
    keys = f"snr_db=0,4 design={Path.cwd()}/odd.py:FailsAt0,odd.py:Half k=20"
    assert distest(f"train -m {keys} {BASIC} out=sweep").code == 1
    distest("compare runs=sweep labels=[FailsAt0,Half] output=paper", ok=True)
    table = pd.read_csv("paper/table.csv").query("method == 'design'")
    assert table["design.kind"].tolist() == ("odd.py:" + table.label).tolist()
    assert table.query("label == 'FailsAt0'").mse.item() == pytest.approx(1.9e-2, rel=0.05)


@pytest.mark.slow
def test_a_computed_error_that_real_bits_contradict_is_not_published(distest):
    run = distest_cli.train(sensor="correlated.py:read", k=8, groups="auto", effort=0.1)
    mse = run.metrics.query("sensors == 8").set_index("method").mse
    assert mse.simulated > 2 * mse.posterior
    for methods in (None, ["posterior", "bound"]):
        table = distest_cli.compare(run, methods=methods)
        assert table[["method", "mse"]].values.tolist() == [["simulated", mse.simulated]]
    Path("fig.yaml").write_text(
        "title: t\nseeds: [0]\ntrain: {sensor: 'correlated.py:read', k: 8, groups: auto, "
        "effort: 0.1}\npanels: [{values: [8], series: [{label: a, method: posterior}]}]"
    )
    distest(f"figures only=fig.yaml out=f {BASIC}", ok=True)
    assert pd.read_csv("f/fig.csv").y[0] == pytest.approx(mse.simulated, rel=0.1)


@pytest.mark.slow
def test_a_file_that_the_class_reads_from_another_folder_counts(tmp_path_factory):
    gain = tmp_path_factory.mktemp("elsewhere") / "gain.txt"
    Path("mine.py").write_text(CLASS.format("", f"g = float(open({str(gain)!r}).read())"))
    for value in (0, 3):
        gain.write_text(str(value))
        run = distest_cli.train(design="mine.py:D", **TINY)
        assert mse_of(run.metrics).mse == pytest.approx(1 / 3 + value**2, rel=0.15)
