"""Faults in the cache of compiled loops, and limits on memory."""

import shutil
import subprocess
import sys

import pytest

from distest_cli.commands.memory_limit import available_memory
from distest_cli.theory.loops import compiling

GB = 1 << 30
GROWTH = """
import resource, distest_cli.api as api
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
api.fit(**{keys}).metrics
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""


def twice(x):
    return 2 * x


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    """Return a function that runs a loop as a new process would, and says if it was cached."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def run(value=1.5):
        loop = compiling.compiled(twice)
        assert loop(value) == 2 * value
        return bool(loop.stats.cache_hits)

    assert [run(), run()] == [False, True]
    return run


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:-200], lambda data: data[:900] + data[901:]]
)
def test_a_damaged_cache_costs_one_compilation(loaded, tmp_path, damage):
    [file] = tmp_path.rglob("*.nb?")
    file.write_bytes(damage(file.read_bytes()))
    assert [loaded(), loaded()] == [False, True]


def test_code_for_other_sources_or_arguments_is_never_run(loaded, tmp_path, monkeypatch):
    [file] = tmp_path.rglob("*.nb?")
    loaded(3)
    [other] = set(tmp_path.rglob("*.nb?")) - {file}
    shutil.copy(other, file)
    assert [loaded(), loaded()] == [False, True]
    monkeypatch.setattr(compiling, "_sources", lambda: b"edited")
    assert [loaded(), loaded()] == [False, True]


def test_a_cache_that_cannot_be_written_is_passed_over(loaded, tmp_path):
    [file] = tmp_path.rglob("*.nb?")
    file.unlink()
    file.mkdir()
    assert [loaded(), loaded()] == [False, False]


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


def test_an_edit_in_any_folder_renews_every_compiled_loop(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "PACKAGE", tmp_path)
    (file := tmp_path / "designs" / "differential" / "coder.py").parent.mkdir(parents=True)
    marks = set()
    for text in ("STEP = 1", "STEP = 2"):
        file.write_text(text)
        marks.add(compiling._sources.__wrapped__())
    assert len(marks) == 2
