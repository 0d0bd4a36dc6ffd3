"""The exported C of designs with memory, step for step beside Python, on the host and on an AVR."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import distest_cli
from tests.support import as_sent, quick_first, readings_for, walk
from tests.test_export import CC
from tests.test_firmware import UNO, needs_avr, static_ram
from tests.test_memory import STORED, stored

STEPS = 100_000
HOST = """
#include <stdio.h>
#include "c/distest_fusion.h"
#include "c/distest_sensor.h"

int main(void)
{
    static distest_sensor sensors[DISTEST_SENSORS];
    static distest_centre centre;
    double row[2 * DISTEST_SENSORS];
    int messages[DISTEST_SENSORS];
    distest_result result;
    uint32_t i;

    distest_centre_start(&centre);
    while (fread(row, sizeof row, 1, stdin)) { /* the readings, then whether each is lost */
        for (i = 0; i < DISTEST_SENSORS; i++) {
            row[i] = distest_encode_step(&sensors[i], i, (distest_reading)row[i], 0);
            messages[i] = row[DISTEST_SENSORS + i] > 0 ? -1 : (int)row[i];
        }
        result = distest_update(&centre, messages, DISTEST_SENSORS);
        fwrite(row, sizeof *row, DISTEST_SENSORS, stdout);
        fwrite(&result.estimate, sizeof result.estimate, 1, stdout);
        fwrite(&result.std, sizeof result.std, 1, stdout);
        for (i = 0; i < DISTEST_SENSORS; i++)
            row[i] = distest_suspect(&centre, i);
        fwrite(row, sizeof *row, DISTEST_SENSORS, stdout);
    }
    return 0;
}
"""
# An Uno cannot hold 100,000 readings, so both sides make them: a walk in whole numbers.
CHIP = """
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <math.h>
#include <stdlib.h>
#include "c/distest_sensor.h"

static void put(char c) { while (!(UCSR0A & _BV(UDRE0))) {} UDR0 = c; }

int main()
{
    static distest_sensor state;
    uint16_t random = 1, hash = 0;
    int16_t place = 0;
    char digits[8];

    UCSR0B = _BV(TXEN0);
    for (uint32_t step = 1; step <= STEPS; step++) {
        random = random * 25173u + 13849u;
        place += (int16_t)(random >> 9) - 64 - place / 64;
        const float reading = random % 29 ? (place + (int32_t)MIDDLE) * (float)UNIT : NAN;
        hash = hash * 31u + (uint16_t)(distest_encode_step(&state, SENSOR, reading, 0) + 1);
        if (step % 10000 == 0) {
            put('h');
            for (char *c = utoa(hash, digits, 10); *c; c++) put(*c);
            put('\\n');
        }
    }
    cli();
    sleep_mode();
}
"""


def check_on_the_host(run, readings, flags=()):
    distest_cli.export(run, "c")
    Path("host.c").write_text(HOST)
    ends = ["c/distest_sensor.c", "c/distest_fusion.c"]
    subprocess.run([*CC, *flags, "host.c", *ends, "-o", "host"], check=True)
    lost = np.random.default_rng(0).random(readings.shape) < 0.05
    lost[300:340] = True
    said = subprocess.run("./host", input=np.c_[readings, lost].tobytes(), capture_output=True)
    came, suspects = np.split(
        np.frombuffer(said.stdout).reshape(len(readings), -1), [-readings.shape[1]], 1
    )
    messages, design = came[:, : readings.shape[1]], run.design
    assert np.array_equal(messages, design.encode(as_sent(run, readings), np.zeros(readings.shape)))
    chain = run.chain()
    estimates, std = chain.estimate(np.where(lost, -1, messages).astype(int))
    assert (suspects == (chain.details.suspects if chain.details else 0)).all()
    theirs, their_std = np.split(came[:, readings.shape[1] :], 2, 1)
    std = std.reshape(their_std.shape)
    assert (
        np.abs(design.scale.errors(theirs.reshape(estimates.shape), estimates) / std).max() < 1e-3
    )
    assert their_std == pytest.approx(std, rel=1e-3)
    subprocess.run([*CC, "c/main.c", *ends, "-o", "example"], check=True)
    example = subprocess.run(["./example", *map(str, readings[:2].ravel())], capture_output=True)
    assert re.findall(rb"messages (.*)", example.stdout)[1].split() == [
        b"%d" % x for x in messages[1]
    ]
    return suspects


@pytest.mark.parametrize("name", quick_first(1, STORED[::-1]))
def test_both_ends_in_c_follow_python(distest, name):
    readings = readings_for(stored(name), STEPS).astype(np.float32).astype(float)
    readings[1000:1010] = [[1e30], [-np.inf]] * 5
    check_on_the_host(stored(name), readings, ["-fsanitize=undefined", "-fno-sanitize-recover"])


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "offset"), [(1, 0), (3, 1e9), (4, 0)])
def test_a_coder_agrees_on_any_double_even_under_fast_math(distest, bits, offset):
    table = walk(STEPS // 5)[["x", "r1", "r3"]] + [0, offset, 0]
    data = {"path": table[:2000], "truth": "x", "readings": "r?"}
    model = distest_cli.fit(data=data, memory="sensors", scheme="onehot", bits=bits, effort=0.01)
    assert model.design.coder.c_type == ("double" if offset else "float")
    check_on_the_host(model, table[["r1", "r3"]].to_numpy(), ["-ffast-math"])


@needs_avr
@pytest.mark.slow
@pytest.mark.parametrize(("name", "sensor"), [("pooled", 2), ("coded", 0), ("coded", 4)])
def test_an_uno_sends_pythons_messages_for_100000_steps(distest, name, sensor):
    check_on_an_uno(stored(name), sensor, ("sensor", "fusion"))


def check_on_an_uno(run, sensor, parts):
    usual = readings_for(run, 3000)[:, sensor]
    unit = np.float32(np.nanstd(usual) / 200)
    middle, random, place, column = round(np.nanmean(usual) / unit), 1, 0, []
    for _ in range(STEPS):
        random = (random * 25173 + 13849) % 65536
        place += (random >> 9) - 64 - int(place / 64)
        column.append(np.float32(place + middle) * unit if random % 29 else np.nan)
    readings = np.repeat(np.array(column, float)[:, None], run.settings.k_f, 1)
    hashes = [0]
    for message in run.design.encode(as_sent(run, readings), np.zeros(readings.shape))[
        :, sensor
    ].tolist():
        hashes.append((31 * hashes[-1] + message + 1) % 65536)

    distest_cli.export(run, "c")
    for part in parts:
        subprocess.run(["avr-gcc", *UNO, "-std=c99", "-c", f"c/distest_{part}.c"], check=True)
        assert static_ram(f"distest_{part}.o") == 0
    Path("sketch.cpp").write_text(CHIP)
    values = {"STEPS": STEPS, "MIDDLE": middle, "UNIT": f"{unit:.9e}", "SENSOR": sensor}
    flags = [*UNO, *(f"-D{key}={value}" for key, value in values.items())]
    subprocess.run(["avr-g++", *flags, "sketch.cpp", "distest_sensor.o", "-o", "elf"], check=True)
    chip = ["simavr", "-m", "atmega328p", "-f", "16000000", "elf"]
    said = subprocess.run(chip, capture_output=True, text=True, timeout=600)
    came = re.findall(r"h(\d+)", re.sub(r"\x1b\[\d*m", "", said.stdout + said.stderr))
    assert list(map(int, came)) == hashes[10_000::10_000]
