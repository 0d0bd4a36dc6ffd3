import contextlib
import shlex
from dataclasses import dataclass

import pytest
import torch

import distest_cli
from distest_cli.cli import main
from tests.support import QUICK, poses, write_wide_table

torch.set_num_threads(1)


@dataclass
class Result:
    code: int
    out: str
    err: str

    def refused(self, *words, code=2):
        """Assert one line on stderr that holds all the words."""
        assert (self.code, self.err.count("\n")) == (code, 1), self.err
        assert self.err.startswith("distest: ")
        for word in words:
            assert word in self.err


@pytest.fixture(scope="session", autouse=True)
def outside_the_checkout(tmp_path_factory):
    """Training keeps its designs under the working folder."""
    with contextlib.chdir(tmp_path_factory.mktemp("session")):
        yield


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def distest(monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.delenv("DISTEST_TRACEBACK", raising=False)

    def run(line, ok=False):
        result = Result(main(shlex.split(line)), *capsys.readouterr())
        assert not ok or result.code == 0, result.err
        return result

    return run


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A quickly trained one-bit design for 20 sensors at 8 dB."""
    return distest_cli.train("snr8db", **QUICK, out=tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="session")
def wide_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    data = write_wide_table(folder / "table.csv")
    return distest_cli.train(data=data, groups="auto", effort=0.2, out=folder / "design")


@pytest.fixture(scope="session")
def pose_run(tmp_path_factory):
    """A place and a heading together, from a DataFrame."""
    data = {"truth": ["x", "y", "heading"], "period": [0, 0, 360], "weights": [1, 1, 1e-3]}
    data |= {"path": poses(1200), "readings": ["r?", "north", "east"]}
    return distest_cli.train(
        data=data, groups="auto", effort=0.05, out=tmp_path_factory.mktemp("pose")
    )
