"""A GPU's way of summing, silent lock holders, and Windows' ways, each played by a mock."""

import errno
import json
import os
import re
import sys
import threading
from collections import Counter
from pathlib import Path

import pytest
import torch
from torch.overrides import TorchFunctionMode

from distest_cli.base import files
from distest_cli.designs.feedback import ends
from distest_cli.models import fusion
from distest_cli.runs import locks
from distest_cli.theory import moments
from tests.support import QUICK, QUICK_WORDS, scores, trained

WAITS = {"item", "__float__", "__int__", "__bool__", "tolist", "numpy", "nonzero", "unique"}


class Waits(TorchFunctionMode):
    """Counts the calls that would make the host wait for a GPU."""

    def __init__(self):
        super().__init__()
        self.seen = Counter()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = getattr(function, "__name__", "")
        masked = name == "__getitem__" and getattr(args[1], "dtype", None) == torch.bool
        self.seen[name] += name in WAITS or masked
        return function(*args, **kwargs or {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "share"), [({"scheme": "onehot"}, 0.6), ({"feedback": 1, "effort": 0.02}, 1)], ids=str
)
def test_a_gpus_way_gives_the_same_numbers_with_fewer_waits(keys, share, monkeypatch):
    design, settings = trained(**QUICK | keys | {"snr_db": 8, "eval.sensors": [20, 45]})
    with Waits() as on_cpu:
        usual = scores(design, settings)
    for module in (moments, fusion, ends):
        monkeypatch.setattr(module, "is_remote", lambda values: True)
    with Waits() as on_gpu:
        dense = scores(design, settings)
    assert ((dense.mse - usual.mse).abs() <= 1e-9 * usual.mse + 5 * usual.stderr).all()
    assert on_gpu.seen.total() < share * on_cpu.seen.total()


@pytest.mark.slow
def test_the_lock_of_a_silent_holder_on_another_machine_passes_on(distest, monkeypatch):
    monkeypatch.setattr(locks, "LEASE", 1.5)
    Path("run").mkdir()
    with locks.locked(Path("run")):
        marker = Path("run/.lock").read_text()
    Path("run/.lock").write_text(re.sub("host=.*", "host=node17", marker))
    result = distest(f"train {QUICK_WORDS} out=run", ok=True)
    assert f"held by process {os.getpid()} on node17" in result.err
    assert not list(Path("run").glob(".*"))


def test_a_holder_at_work_keeps_its_lock_beyond_the_lease(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE", 1.0)
    held, order = threading.Event(), []

    def hold():
        with locks.locked(tmp_path):
            held.set()
            threading.Event().wait(2)
            order.append("first")

    threading.Thread(target=hold).start()
    held.wait()
    with locks.locked(tmp_path):
        assert order == ["first"]


def test_an_empty_out_where_a_rename_never_replaces(distest, monkeypatch):
    rename = Path.rename

    def as_on_windows(self, target):
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "Cannot create a file when it already exists")
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    Path("empty").mkdir()
    distest("figures only=fig01 out=empty", ok=True)
    assert json.loads(Path("empty/manifest.json").read_text())["status"] == "complete"


def test_a_file_that_someone_has_open_on_windows_is_replaced_a_moment_later(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError()] * 2

    def busy(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", busy)
        patch.setattr(sys, "platform", "win32")
        files.write(tmp_path / "a", "new")
    assert (tmp_path / "a").read_text() == "new"
