"""The exported C as firmware meets it: from C++, under -ffast-math, and on small chips."""

import re
import shutil
import subprocess
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import distest_cli
from distest_cli.deploy.export import export_c
from tests import test_export
from tests.support import FIXTURES, QUICK, quick_first
from tests.test_export import CC

UNO = ["-mmcu=atmega328p", "-Os", "-Wall", "-Wextra", "-Werror", "-ffunction-sections"]
CHIPS = {
    "AVR": ["avr-gcc", "-mmcu=atmega2560"],
    "ESP8266": ["xtensa-lx106-elf-gcc"],
    "Cortex-M": ["arm-none-eabi-gcc", "-mcpu=cortex-m0plus", "-mthumb"],
}
FLASH = {"AVR": ".progmem", "ESP8266": ".irom", "Cortex-M": ".rodata"}
STORED = ["format1/network", "format3/zoom", "format1/measured", "format2/pose", "format2/feedback"]
STORED += [f"format3/{name}" for name in ("coded", "angle")]
SKETCH = """
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include <math.h>
#include <stdlib.h>
#include "c/distest_sensor.h"
#include "c/distest_fusion.h"

static const float readings[] PROGMEM = { READINGS };
static const uint16_t thirds[] PROGMEM = { THIRDS };

static void put(char c) { while (!(UCSR0A & _BV(UDRE0))) {} UDR0 = c; }
static void say(char kind, long value)
{
    char digits[12];
    put(kind);
    for (char *c = ltoa(value, digits, 10); *c; c++) put(*c);
    put('\\n');
}

int main()
{
    int messages[DISTEST_SENSORS];
    UCSR0B = _BV(TXEN0);
    for (unsigned n = 0; n < sizeof readings / sizeof *readings; n++) {
        const unsigned i = n % DISTEST_SENSORS;
        say('m', messages[i] = SEND(i, pgm_read_float(readings + n), pgm_read_word(thirds + n)));
        if (i == DISTEST_SENSORS - 1 && n < 3 * DISTEST_SENSORS) { ESTIMATE }
    }
    cli();
    sleep_mode();
}
"""
needs_avr = pytest.mark.skipif(
    not (shutil.which("avr-g++") and shutil.which("simavr")), reason="needs avr-g++ and simavr"
)


def some_readings(run, count=300):
    rng, knots, sensors = np.random.default_rng(0), run.design.opening.knots, run.settings.k_f
    lows, highs = np.array([knots[i % len(knots)][[0, -1]] for i in range(sensors)]).T
    readings = rng.uniform(lows, highs, (count // sensors, sensors)).astype(np.float32)
    readings[rng.random(readings.shape) < 0.1] = np.nan
    return readings.astype(float)


def section_sizes(path, program="avr-size"):
    """Return the bytes by the first part of each section's name."""
    sizes, said = Counter(), subprocess.check_output([program, "-A", path], text=True)
    for name, size in re.findall(r"^(\.\w+)\S* +(\d+)", said, re.M):
        sizes[name] += int(size)
    return sizes


def static_ram(path):
    return sum(section_sizes(path)[name] for name in (".data", ".bss", ".rodata"))


def on_an_uno(readings, thirds, send="distest_encode", fusion=False):
    """Build as the Arduino tools do, C as C and the sketch as C++; return what the chip prints."""
    estimate = "say('e', lround(1000 * distest_estimate(messages, i + 1).estimate));" * fusion
    text = SKETCH.replace("SEND", send).replace("ESTIMATE", estimate)
    text = text.replace("READINGS", ", ".join(map(str, readings.ravel())).replace("nan", "NAN"))
    Path("sketch.cpp").write_text(text.replace("THIRDS", ", ".join(map(str, thirds.ravel()))))
    parts = ["distest_sensor", "distest_fusion"][: 1 + fusion]
    for part in parts:
        subprocess.run(["avr-gcc", *UNO, "-std=c99", "-c", f"c/{part}.c"], check=True)
        assert static_ram(f"{part}.o") == 0
    objects = [f"{part}.o" for part in parts]
    subprocess.run(["avr-g++", *UNO, "sketch.cpp", *objects, "-o", "sketch.elf"], check=True)
    chip = ["simavr", "-m", "atmega328p", "-f", "16000000", "sketch.elf"]
    said = subprocess.run(chip, capture_output=True, text=True, timeout=120)
    plain = re.sub(r"\x1b\[\d*m", "", said.stdout + said.stderr)
    return [list(map(int, re.findall(rf"^{kind}(-?\d+)", plain, re.M))) for kind in "me"]


@needs_avr
@pytest.mark.parametrize("name", ["small_run", "wide_run", "format1/measured"])
def test_an_uno_sends_pythons_messages_and_makes_its_estimates(distest, request, name):
    run = distest_cli.load_run(FIXTURES / name) if "/" in name else request.getfixturevalue(name)
    exported, readings = export_c(run, Path("c")), some_readings(run)
    dither = np.random.default_rng(1).integers(65536, size=readings.shape)
    fits = exported.fusion_size < 24_000
    messages, estimates = on_an_uno(readings, dither, fusion=fits)
    wanted = exported.rounded.quantizer.encode(readings, (dither + 0.5) / 65536)
    assert messages == wanted.ravel().tolist()
    assert fits or name != "small_run"
    if fits:
        assert np.array(estimates) / 1000 == pytest.approx(
            run.design.estimate(wanted[:3])[0], abs=2e-3 * run.design.scale.half
        )


@needs_avr
def test_an_uno_answers_broadcasts_as_python_does(distest):
    run = distest_cli.load_run(FIXTURES / "format2" / "feedback")
    export_c(run, Path("c"))
    timetable, readings = run.design.timetable, some_readings(run)
    broadcasts = np.random.default_rng(1).integers(len(timetable.codewords), size=readings.shape)
    wanted = np.full(readings.shape, -1)
    for turn, columns in timetable.turns(run.settings.k_f):
        for row, i in np.argwhere(np.isfinite(readings[:, columns])):
            sensor, size = columns.start + i, columns.stop - columns.start
            groups = np.arange(timetable.opening)
            if turn:
                groups = timetable.groups(turn, size, broadcasts[row, sensor, None])[0]
            edges = run.design.quantizer.edges[groups[i % len(groups)]]
            wanted[row, sensor] = edges(readings[row, sensor])
    assert on_an_uno(readings, broadcasts, "distest_answer")[0] == wanted.ravel().tolist()


@pytest.fixture(scope="module")
def offset_run(tmp_path_factory):
    """Its readings need a double."""
    keys = QUICK | {"k_s": 3, "k_f": 3, "prior.low": 1e9, "prior.high": 1e9 + 5, "groups": "auto"}
    return distest_cli.train(**keys, effort=0.01, out=tmp_path_factory.mktemp("offset"))


@needs_avr
def test_a_design_that_needs_a_true_double_does_not_build_for_a_chip_without(distest, offset_run):
    export_c(offset_run, Path("c"))
    built = subprocess.run(["avr-gcc", *UNO, "-c", "c/distest_sensor.c"], capture_output=True)
    assert built.returncode and b"need a 64-bit double" in built.stderr


@needs_avr
def test_nor_do_estimates_that_need_one_though_the_readings_do_not(distest, wide_run):
    scale = wide_run.design.scale
    design = replace(wide_run.design, scale=replace(scale, centres=scale.centres + 1e7))
    assert not export_c(replace(wide_run, design=design), Path("c")).float_estimates
    subprocess.run(["avr-gcc", *UNO, "-c", "c/distest_sensor.c"], check=True)
    built = subprocess.run(["avr-gcc", *UNO, "-c", "c/distest_fusion.c"], capture_output=True)
    assert built.returncode and b"estimates need a 64-bit double" in built.stderr


@pytest.mark.skipif(not all(shutil.which(x[0]) for x in CHIPS.values()), reason="needs compilers")
@pytest.mark.parametrize("name", quick_first(2, STORED))
def test_each_chip_that_export_names_keeps_the_tables_out_of_its_ram(distest, name):
    said = distest(f"export run={FIXTURES / name} output=c", ok=True).out
    tables = re.findall(r"(Sensor|Fusion) table.*: ([\d,]+) bytes.* in flash on (.*);", said)
    assert len(tables) == 2 - said.count("too large") > 0
    for end, size, chips in tables:
        for chip in chips.split(", "):
            flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-ffreestanding", "-Os", "-c"]
            subprocess.run(
                [*CHIPS[chip], *flags, f"c/distest_{end.lower()}.c", "-o", "o"], check=True
            )
            sizes = section_sizes("o", CHIPS[chip][0].replace("gcc", "size"))
            # A compiler may fold a short table into the code, and pads the others.
            assert sizes.pop(FLASH[chip], 0) <= int(size.replace(",", "")) + 64
            assert not any(sizes.get(ram) for ram in (".data", ".bss", ".rodata")), (chip, sizes)


def test_an_esp8266s_reads_of_whole_words_give_the_same_results(distest, wide_run, monkeypatch):
    monkeypatch.setattr(test_export, "CC", [*CC, "-DESP8266"])
    assert "estimate" in test_export.check_export(distest, wide_run)[1]


@pytest.mark.parametrize("name", ["small_run", "wide_run", "offset_run"])
def test_nan_is_no_message_under_fast_math(distest, request, name):
    said = distest(f"export run={request.getfixturevalue(name).path} output=c", ok=True).out
    assert re.search(r"Sensor table: [\d,]+ bytes.* in flash", said) and "bytes of RAM" in said
    sources = [f"c/{part}.c" for part in ("distest_sensor", "distest_fusion", "main")]
    subprocess.run([*CC, "-ffast-math", *sources, "-o", "example"], check=True)
    usual = str(request.getfixturevalue(name).usual.possible(3)[:, 2].mean())
    sent = subprocess.run(
        ["./example", "nan", "-nan", usual], capture_output=True, text=True
    ).stdout
    assert re.findall(r"sends (-?\d)", sent)[:2] == ["-1", "-1"] and sent.count("sends -1") == 2
