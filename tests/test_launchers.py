"""Dead workers, stopped commands, and clusters. Slurm is played by a few shell scripts."""

import json
import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import distest_cli
from distest_cli.problems import measured
from tests.support import COMMAND, QUICK_WORDS, write_wide_table

SENSOR = """
import multiprocessing, os, signal, time

def read(theta, rng, fate="live"):
    if multiprocessing.parent_process() or "SUBMITIT_EXECUTOR" in os.environ:
        with open(f"{fate}.seen", "w") as note:
            note.write(os.environ.get("CUDA_VISIBLE_DEVICES", "all"))
        if fate == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if fate == "late" or (fate == "once" and not os.path.exists("warned")):
            open("warned", "w").close()
            try:
                os.kill(os.getpid(), signal.SIGUSR2)  # as when its time is nearly up
                time.sleep(60)
            except Exception:
                pass
        time.sleep(600 * fate.startswith("wait"))
    return theta + rng.normal(0, 0.3, len(theta))
"""
SWEEP = f"train -m {QUICK_WORDS} sensor=mine.py:read out=sweep device=cpu"


def start(line, **environment):
    Path("mine.py").write_text(SENSOR)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *line.split()], env=os.environ | environment, **pipes)


def wait_for(process, *names):
    while process.poll() is None and not all(map(os.path.exists, names)):
        time.sleep(0.02)
    assert process.poll() is None, process.communicate()


def working_here():
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.pid != os.getpid() and Path(process.cwd()) == Path.cwd():
                found.append(process)
    return found


@pytest.mark.parametrize(
    "launcher",
    ["local hydra.launcher.n_jobs=2", "joblib hydra.launcher.n_jobs=2", "submitit_local"],
)
@pytest.mark.slow
def test_a_dead_job_takes_no_other_with_it(distest, launcher):
    line = f"{SWEEP} sensor.args.fate=a,die,b hydra/launcher={launcher}"
    process = start(line, CUDA_VISIBLE_DEVICES="2,3")
    err = process.communicate(timeout=300)[1]
    assert process.returncode == 1 and "died" in err and "1 failed" in err, err
    assert set(pd.read_csv("sweep/sweep.csv")["sensor.args.fate"]) == {"a", "b"}
    assert Path("a.seen").read_text() == "2,3"


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_local_jobs_end_with_their_command(distest, sent):
    process = start(f"{SWEEP} sensor.args.fate=wait hydra/launcher=submitit_local")
    wait_for(process, "wait.seen")
    assert len(working_here()) == 3  # the command, submitit's controller, and the job
    process.send_signal(sent)
    err = process.communicate(timeout=60)[1]
    assert "Traceback" not in err
    assert not psutil.wait_procs(working_here(), timeout=5)[1]


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
def test_the_pools_workers_end_with_their_command(distest, sent):
    keys = "recipe=paper epochs=100000 seed=0,1,2 hydra/launcher=local hydra.launcher.n_jobs=2"
    process = start(f"train -m {QUICK_WORDS} out=sweep {keys}")
    wait_for(process, *(f"sweep/00{n}-seed={n}/manifest.json" for n in (0, 1)))
    assert len(working_here()) == 3
    process.send_signal(sent)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert not psutil.wait_procs(working_here(), timeout=5)[1]


@pytest.mark.slow
def test_a_job_whose_time_is_up_is_requeued_and_its_function_not_blamed(distest):
    keys = "sensor.args.fate=once hydra/launcher=submitit_local hydra.launcher.timeout_min=5"
    process = start(f"{SWEEP} {keys}")
    err = process.communicate(timeout=300)[1]
    assert process.returncode == 0 and Path("warned").exists(), err
    process = start(f"{SWEEP} {keys.replace('once', 'late')} out=late")
    err = process.communicate(timeout=300)[1]
    assert process.returncode == 1 and "ran out of time" in err and "mine.py" not in err, err


def slurm():
    """Return a PATH with stand-ins for its commands."""
    scripts = {
        "sbatch": 'cp "$1" submitted.sh; echo "Submitted batch job 77"',
        "sacct": 'touch asked; echo "JobID|State|NodeList"; echo "77_[0-1]|PENDING|None"',
        "scancel": 'echo "$@" >> cancelled',
        "scontrol": 'echo "$@" >> controlled',
        "srun": "exit 1",
    }
    Path("bin").mkdir()
    for name, text in scripts.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{text}\n")
        Path("bin", name).chmod(0o755)
    return f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}"


@pytest.mark.slow
def test_slurm_is_asked_for_memory_once_and_to_requeue_a_job_that_times_out(distest):
    keys = "hydra/launcher=slurm hydra.launcher.mem_per_cpu=2G hydra.launcher.timeout_min=5"
    process = start(f"{SWEEP} sensor.args.fate=once,a {keys}", PATH=(path := slurm()))
    try:
        wait_for(process, "submitted.sh", "asked")
        script = Path("submitted.sh").read_text()
        assert re.findall(r"--mem\S*", script) == ["--mem-per-cpu=2G"]
        task = {"SLURM_JOB_ID": "78", "SLURM_ARRAY_JOB_ID": "77", "SLURM_ARRAY_TASK_ID": "0"}
        task |= {"SUBMITIT_EXECUTOR": "slurm", "PATH": path}
        worker = [COMMAND[0], "-m", "submitit.core._submit", shlex.split(script)[-1]]
        codes = [subprocess.run(worker, env=os.environ | task).returncode for _ in range(2)]
    finally:
        process.terminate()
        process.communicate(timeout=60)
    assert Path("controlled").read_text() == "requeue 77_0\n" and codes == [255, 0]
    assert distest_cli.load_run(next(Path("sweep").glob("000-*"))).settings.k_f == 20


@pytest.mark.parametrize("other", ["mem_gb=4", "mem_per_gpu=1G"])
def test_two_requests_for_memory_are_refused(distest, other):
    keys = f"hydra/launcher=slurm hydra.launcher.mem_per_cpu=2G hydra.launcher.{other}"
    distest(f"train -m seed=0,1 {keys}").refused("one request for memory", "mem_per_cpu")


@pytest.mark.slow
def test_slurm_jobs_find_their_own_gpus_and_are_cancelled_on_sigterm(distest):
    line = f"train -m {QUICK_WORDS} seed=0,1 device=cuda out=sweep hydra/launcher=slurm"
    process = start(f"{line} hydra.launcher.gres=gpu:1", PATH=slurm(), CUDA_VISIBLE_DEVICES="")
    wait_for(process, "submitted.sh", "asked")
    process.terminate()
    assert "interrupted" in process.communicate(timeout=60)[1] and process.returncode == 143
    assert "--gres=gpu:1" in Path("submitted.sh").read_text()
    assert Path("cancelled").read_text().split() == ["77_0", "77_1"]
    assert not list(Path("sweep").glob(".launcher-*/wanted"))


@pytest.mark.slow
def test_joblib_counts_the_cpus_itself(distest, monkeypatch):
    """That count honours a container's quota, for which its own limit stands in here."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    Path("mine.py").write_text(SENSOR)
    distest(f"{SWEEP} sensor.args.fate=a,b hydra/launcher=joblib", ok=True)
    assert not list(Path().glob("*.seen"))  # no worker was started
    assert json.loads(Path("sweep/manifest.json").read_text())["status"] == "complete"


@pytest.mark.slow
def test_a_sweep_reads_its_table_once(distest, monkeypatch):
    reads, read = [], measured.read_calibration
    monkeypatch.setattr(measured, "read_calibration", lambda *a: reads.append(a) or read(*a))
    write_wide_table(Path("t.csv"), 200)
    keys = "data.path=t.csv data.truth=reference data.readings=[b,c] groups=auto effort=0.01"
    distest(f"train -m {keys} seed=0,1", ok=True)
    assert len(reads) == 1
