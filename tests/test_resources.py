"""Faults in the cache of compiled loops, and limits on memory."""

import shutil
import subprocess
import sys

import pytest

from distest_cli.commands.launch import available_memory
from tests.support import ROOT

GB = 1 << 30
LOOP = """
from distest_cli.step import STEP
from distest_cli.theory.loops.compiling import compiled
@compiled
def loop():
    return STEP
print(loop(), len(loop.stats.cache_hits))
"""
GROWTH = """
import resource, distest_cli.api as api
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
api.fit(**{keys}).metrics
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": 3 * GB, "memory.current": GB}, 2 * GB),
        ("0::/", {"memory.max": "max", "memory.current": GB}, 64 * GB),
        (
            "0::/job/step",
            {"job/memory.max": 3 * GB, "job/memory.current": 3 * GB}
            | {"job/memory.stat": f"anon 5\ninactive_file {GB}", "job/step/memory.max": "max"},
            GB,
        ),
        (
            "5:cpu:/x\n4:memory:/docker/abc",
            {"memory/memory.limit_in_bytes": 4 * GB, "memory/memory.usage_in_bytes": GB},
            3 * GB,
        ),
    ],
)
def test_a_containers_memory_limit_counts(tmp_path, monkeypatch, groups, files, expected):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 64 * GB}))
    assert available_memory(tmp_path) == 64 * GB
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_memory(tmp_path) == expected


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the unit of ru_maxrss differs")
@pytest.mark.parametrize(
    "keys",
    [
        {"snr_db": 60, "k": 8, "feedback": 7},
        {"snr_db": 40, "k": 40, "feedback": 2, "noise.correlation": 0.5, "eval.sensors": [40]},
    ],
    ids=["zooming", "correlated"],
)
def test_a_small_design_with_feedback_fits_a_jobs_memory(keys):
    grown = 1024 * int(subprocess.check_output([sys.executable, "-c", GROWTH.format(keys=keys)]))
    assert grown < GB * 2 / 3  # the libraries take the other third


@pytest.mark.slow
def test_a_compiled_loop_follows_an_edit_in_another_file(tmp_path):
    package = tmp_path / "distest_cli"
    shutil.copytree(ROOT / "distest_cli", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "loop.py").write_text(LOOP)
    command, said = [sys.executable, "-B", "-c", "import distest_cli.loop"], []
    for step in (1, 1, 2):
        (package / "step.py").write_text(f"STEP = {step}")
        said.append(subprocess.check_output(command, cwd=tmp_path, text=True).split())
    assert said == [["1", "0"], ["1", "1"], ["2", "0"]]
