"""Every kind of export under the sanitizers, its RAM, and the names that its headers share."""

import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import distest_cli
from distest_cli.commands.export import CHIPS
from distest_cli.deploy.export import export_c
from tests.support import FIXTURES, as_sent, quick_first
from tests.test_export import CC

SANITIZED = ["-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
SOURCES = ["c/distest_sensor.c", "c/distest_fusion.c"]
KINDS = ["format3/zoom", "format3/coded", "format1/network", "format1/measured"]
KINDS += ["format1-more/groups", "format2/feedback", "format2/function", "format2/pose"]
KINDS += [f"format3/{name}" for name in ("angle", "cells", "pooled")]
ODD = ["nan", "-nan", "inf", "-inf", "1e38", "-3e38", "1e-45"]
GATEWAY = """
#include "c/distest_fusion.h"

int main(void)
{
    static distest_centre centre;
    static int messages[DISTEST_SENSORS];

    messages[0] = DISTEST_MESSAGES;
    distest_centre_start(&centre);
    return DISTEST_BITS * DISTEST_GROUPS * DISTEST_COMPONENTS < 1
        || distest_update(&centre, messages, DISTEST_SENSORS).sensors != DISTEST_SENSORS - 1;
}
"""
NODE = """
#include "c/distest_sensor.h"

int main(void)
{
    distest_sensor state;

    distest_sensor_start(&state);
    return distest_encode_step(&state, DISTEST_SENSORS - 1, 12, 0) < 0;
}
"""


@pytest.mark.parametrize("name", quick_first(2, KINDS))
@pytest.mark.slow
def test_readings_that_are_no_finite_number_do_no_harm(distest, name):
    run, rng = distest_cli.load_run(FIXTURES / name), np.random.default_rng(0)
    export_c(run, Path("c"))
    subprocess.run([*CC, *SANITIZED, *SOURCES, "c/main.c", "-o", "example"], check=True)
    count = run.settings.k_f * (30 if run.design.remembers else 1)
    mixed = (np.where(rng.random(count) < 0.3, rng.choice(ODD, count), "0.3") for _ in range(6))
    for readings in (*([odd] * count for odd in ODD), *mixed, ["0.3"] * (count - 1) + ["nan"]):
        done = subprocess.run(["./example", *readings], capture_output=True, text=True, env={})
        assert (done.returncode, done.stderr) == (0, "")
        sent = " ".join(re.findall(r"(?:sends|^messages) (.*)", done.stdout, re.M)).split()
        absent = np.isnan(
            as_sent(run, np.array(readings, float).reshape(-1, run.settings.k_f))
        ).ravel()
        assert [message == "-1" for message in sent] == absent.tolist()
        results = re.findall(r"estimate (\S+) std (\S+)", done.stdout)
        assert results and np.isfinite(np.array(results, float)).all()


@pytest.mark.parametrize("name", quick_first(2, KINDS))
def test_export_names_only_chips_with_the_ram_for_the_fusion_centre(distest, name):
    said = distest(f"export run={FIXTURES / name} output=c", ok=True).out
    subprocess.run([*CC, "-fstack-usage", "-c", SOURCES[1]], check=True)
    frames = re.findall(r":([\w.]+)\t(\d+)", Path("distest_fusion.su").read_text())
    used = sum(int(size) for function, size in frames if function != "distest_broadcast")
    stack = int(re.search(r"([\d,]+) bytes of RAM for arrays", said)[1].replace(",", ""))
    assert 0.9 * stack - 400 <= used <= stack + 1000  # the rest is scalars and return addresses
    named = re.findall(r"AVR|ESP8266|Cortex-M", re.search("Fusion table.*", said)[0])
    assert all(used <= CHIPS[chip].stack * 4 / 3 for chip in named)
    if name == "format3/zoom":
        assert "ESP8266" not in named and re.search("RAM or stack for .*ESP8266", said)


@pytest.mark.parametrize("memory", ["none", "fusion", "sensors"])
def test_the_same_firmware_builds_whatever_auto_chose(distest, memory):
    run = distest_cli.load_run(FIXTURES / "format3" / ("cells" if memory == "fusion" else "coded"))
    if memory == "none":
        run = replace(run, design=run.baselines["memoryless"])
    assert memory == run.design.memory
    export_c(run, Path("c"))
    for program, source in ((NODE, SOURCES[0]), (GATEWAY, SOURCES[1])):
        Path("firmware.c").write_text(program)
        subprocess.run([*CC, "firmware.c", source, "-o", "firmware"], check=True)
        subprocess.run(["./firmware"], check=True)
