"""Logs whose lines name their own values. The files in fixtures/cases are synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from distest_cli import InputError
from distest_cli.tables.records import labelled_record
from tests.support import FIXTURES
from tests.test_logs import VALUES, in_empty_folder, read, streamed, values, written  # noqa: F401

CASES = FIXTURES / "cases"
PLAIN = pd.read_csv(CASES / "plain.csv").to_numpy()
NESTED = {"truth": "object.ref", "readings": ["object.a", "object.b"]}
TOPICS = {"join": "time", "readings": "value", "truth": "lab/ref"}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("labels-with-digits.txt", {"readings": "T*"}),
        ("labels-prefix.txt", {}),
        ("labels-case.txt", {}),
        ("topics.txt", TOPICS | {"sensor": "topic"}),
        ("stamp-then-labels.txt", {}),
        ("stamp-then-labels.txt", {"join": 1}),
        ("stamp-then-labels.txt", {"join": "time"}),
        ("events-array.json", NESTED),
        ("events-array.json", NESTED | {"join": "time"}),
    ],
)
def test_a_log_reads_as_the_plain_table(name, keys):
    got = read(CASES / name, **keys)
    np.testing.assert_allclose(values(got), PLAIN, rtol=1e-12)
    assert (got.skipped, got.warnings) == ({}, [])


@pytest.mark.parametrize(
    ("form", "readings"),
    [
        ("ref:{r} DHT22:{a} BME280:{b}", ["DHT22", "BME280"]),
        ("Sensor 1:{a}, Sensor 2:{b}, ref:{r}", "Sensor*"),
        ("ref: {r} C sensor 1: {a} sensor 2: {b}", "sensor*"),
        ("ref:{r}\tPM2.5:{a}\tch-10:{b}", ["PM2.5", "ch-10"]),
        ("2025-03-13T10:19 ref:{r} T10:{a} t11:{b}", ["T10", "t11"]),
        ('"a={a}"," b={b}","ref={r}"', ["a", "b"]),
        ("DHT22: {a} *C | BME280: {b} *C | ref: {r}", ["DHT22", "BME280"]),
        ("2025-03-10 00:00:00,123 - root - INFO - a={a} b={b} ref={r}", ["a", "b"]),
        ("INFO a={a} b={b} ref={r}", ["a", "b"]),
        ("[{i}] a={a} b={b} ref={r}", ["a", "b"]),
        ("t={a} T={b} ref={r}", ["t", "T"]),
        ("Air temp={a} temp={b} ref={r}", ["Air temp", "temp"]),
        ("\x1b[0;32mI ({i}000) app: ref={r} a={a} b={b}\x1b[0m", ["a", "b"]),
    ],
)
def test_so_do_others_of_each_kind(form, readings):
    got = read(written(form), readings=readings)
    np.testing.assert_allclose(values(got), VALUES, rtol=1e-12)


@pytest.mark.parametrize("time", ["12:30", "12:30:05", "2025-03-13T12:30:05+01:00"])
def test_a_time_is_no_label(time):
    for line in (f"{time} a=1", f"at {time}, a=1", f"a=1, t={time}", f"a:1, t: {time}"):
        assert dict(labelled_record(line).pairs) in ({"a": "1"}, {"a": "1", "t": time})


def test_a_boards_own_stamp_is_its_time():
    log = "".join(f"\x1b[0;32mI ({n * 61_500}) app: a={n}\x1b[0m\n" for n in range(3))
    got, [times], _ = streamed(log, ["time"], readings=["a"])
    assert got.ravel().tolist() == [0, 1, 2]
    assert times == ["00:00:00.000", "00:01:01.500", "00:02:03.000"]


@pytest.mark.parametrize(("name", "empty"), [("labels-all-nan.txt", 40), ("lower-nan.jsonl", 30)])
def test_a_line_with_no_value_is_a_step(name, empty):
    got = streamed(CASES / name)[0]
    assert np.isnan(got).sum() == empty
    np.testing.assert_equal(got, np.where(np.isnan(got), np.nan, PLAIN[:, 1:]))


@pytest.mark.parametrize(
    ("usual", "failed"),
    [
        ("a=1, b=2, v=3", "a=, b="),
        ("a=1, b=2, v=3", "a=-nan, b=-nan"),
        ("a=1, b=2, v=3", "a=ERR, b=ERR"),
        ("a=1, b=2, v=3", "b: nan"),
        ("a=1 C, b=2%, v=3", "a=nan C, b=nan%"),
        ('{"a": 1, "b": 2, "s": "ok"}', '{"a": null, "b": null}'),
        ('{"a": 1, "b": 2, "s": "ok"}', '{"a": -nan, "b": None, "s": "no reply, nan"}'),
        ('{"a": 1, "b": 2, "s": "ok"}', '{"a": null, "b": null, "s": "the sensor failed"}'),
    ],
)
def test_so_is_one_with_any_word_for_no_value(usual, failed):
    log = "\n".join([usual, usual, failed, "a: warming up", usual])
    got, _, stream = streamed(log, readings=["a", "b"], missing=["ERR"])
    np.testing.assert_equal(got, [[1, 2], [1, 2], [np.nan, np.nan], [1, 2]])
    assert stream.skipped == {"text": 1}


def test_labels_that_are_wanted_apart_stay_apart():
    log = "north t=1 v=3\nsouth t=2 v=3\n" * 2
    got = streamed(log, readings=["north t", "south t"])[0]
    np.testing.assert_equal(got, [[1, np.nan], [np.nan, 2]] * 2)
    got = streamed("temp=1, hum=3\nCPU temp=60, load=2\n" * 2, readings=["temp"])[0]
    assert 60 not in got


def test_what_is_merged_or_left_out_is_reported():
    assert any('"A" was taken as "a"' in x for x in read(CASES / "labels-case.txt").notes)
    assert any('it is column "time"' in x for x in read(CASES / "stamp-then-labels.txt").notes)
    with pytest.raises(InputError, match=r"\(lab/ref, lab/a, lab/b\); set data.sensor=topic"):
        streamed(CASES / "topics.txt", readings=["value"])
    log = "a=1\nWARN a=2\na=3\n" * 9 + "boot=1\n" + "a=1\n" * 9
    with pytest.raises(InputError, match='"WARN a"'):
        streamed(log, readings=["a"])
    got, _, stream = streamed(log, readings=["a"], sensor="none")
    assert len(got) == 27
    assert "t.csv: labels that few lines have were left out: boot" in stream.notes


@pytest.mark.parametrize("form", ["{who}: t={t}, x={x}", '{t} {who} {{"t": {t}, "x": {x}}}'])
def test_words_before_the_labels_can_name_the_sensor(form):
    rows = [{"who": who, "t": t, "x": t + x} for t in range(3) for who, x in (("n", 1), ("s", 5))]
    log = "\n".join(form.format(**row) for row in rows)
    got, _, stream = streamed(log, join=["t"], sensor="topic", readings=["x"])
    assert (got.tolist(), stream.names) == ([[1, 5], [2, 6], [3, 7]], ["n", "s"])


@pytest.mark.parametrize(
    ("keys", "advice"), [({}, "data.join=time data.every=2s"), ({"join": "time"}, "data.every=2s")]
)
def test_one_label_a_line_names_the_keys_that_join_them(keys, advice):
    with pytest.raises(InputError, match=f"; .*{advice}$"):
        read(CASES / "arrow-one-a-line.txt", missing=[-127], **keys)
    joined = read(CASES / "arrow-one-a-line.txt", join="time", every="2s", missing=[-127])
    got = values(joined)
    assert not joined.warnings
    assert np.isnan(got).sum() == 23
    np.testing.assert_allclose(np.where(np.isnan(got), PLAIN, got), PLAIN)


ROWS = [{"a": 1, "radio": [{"rssi": 7}]}, {"a": 2, "radio": [{"rssi": 8}]}]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2),
        "".join(json.dumps(row, indent=2) + "\n" for row in ROWS),
        json.dumps({"channel": {"id": 4}, "feeds": ROWS}),
        '[\n{"a": 1,\n"radio": [{"rssi": 7}]\n},\n{"a": 2,\n"radio": [{"rssi": 8}]\n}]',
    ],
)
def test_a_json_document_is_a_table(text):
    assert streamed(text, readings=["a", "radio.0.rssi"])[0].tolist() == [[1, 7], [2, 8]]
    with pytest.raises(InputError, match="broken or cut-off JSON"):
        streamed(text[:-5], readings=["a"])


@pytest.mark.parametrize("keys", [{}, {"join": "time"}])
def test_files_of_one_object_each_are_one_table(keys):
    events = json.loads((CASES / "events-array.json").read_text())
    for number, event in enumerate([{"time": events[0]["time"], "joined": True}, *events]):
        Path(f"{number}.json").write_text(json.dumps(event, indent=number % 2 or None))
    got = read("*.json", **NESTED, **keys)
    np.testing.assert_allclose(values(got), PLAIN, rtol=1e-12)
    assert len(got.notes) <= 2


def test_objects_in_a_list_are_known_only_by_their_place():
    log = '{"s": [{"id": "a", "t": 1}, {"id": "b", "t": 2}]}\n{"s": [{"id": "b", "t": 2}]}\n'
    with pytest.raises(InputError, match=r"change place.*data.sensor=none"):
        streamed(log, readings=["s.*.t"])
    assert streamed(log, readings=["s.*.t"], sensor="none")[0][:, 0].tolist() == [1, 2]


def test_a_log_level_is_no_sensors_name():
    got, _, stream = streamed("[INFO] a=1 b=2\nWARN: a=3 b=2\n" * 3, readings=["a"])
    assert (got.ravel().tolist(), stream.warnings) == ([1, 3] * 3, [])


def test_a_leading_counter_moves_no_label_from_its_place():
    assert streamed("7 a=1 b=2\n8 a=3 b=4\n", readings=["1", "b"])[0].tolist() == [[1, 2], [3, 4]]


def test_a_line_of_words_with_no_sensors_label_is_no_step():
    log = "a=1, mode=x, link=up\nmode=y, link=down\na=2, mode=y, link=up\n"
    got, _, stream = streamed(log, readings=["a"])
    assert (got.tolist(), stream.skipped) == ([[1], [2]], {"text": 1})


def test_a_new_key_on_each_line_makes_no_column():
    log = "".join(json.dumps({"a": n, f"id{n}": 1}) + "\n" for n in range(500))
    got, _, stream = streamed(log, readings=["a", "id7"])
    assert stream.columns == ["a", "id7"] and got[:, 0].tolist() == list(range(500))
    assert "were left out: id0, id1" in stream.notes[0]
