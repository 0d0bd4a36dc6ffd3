"""Tables that are easy to misread: odd columns, damage, numeric times and files that end early."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distest_cli import InputError
from tests.test_logs import VALUES, in_empty_folder, read, streamed, values, written  # noqa: F401
from tests.test_records import CASES, PLAIN

CARDS = {"join": "time", "readings": ["north/value", "south/value"]}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("arrow-spaces.txt", {"truth": 1, "readings": [2, 3]}),
        ("arrow-spaces.txt", {"truth": 1, "readings": [2, 3], "join": 0}),
        ("spaces-decimal-commas.txt", {"truth": 3, "readings": [4, 5], "decimal": "comma"}),
        ("spaces-decimal-commas.txt", {"truth": 3, "readings": [4, 5], "join": 1}),
        ("boot-us-late/*.csv", {"join": "timestamp", "time_unit": "us"}),
        ("boot-us-crosses/*.csv", {"join": "timestamp", "time_unit": "us"}),
    ],
)
def test_a_table_reads_as_the_plain_one(name, keys):
    got = read(CASES / name, **keys)
    np.testing.assert_allclose(values(got), PLAIN, rtol=1e-12)
    assert (got.skipped, got.warnings) == ({}, [])


@pytest.mark.parametrize(
    ("form", "head"),
    [
        ("09:00:00.123 -> {r} {a} {b}", "09:00:00.000 -> ref a b\n"),
        ("\x1b[32m{r},{a},{b}\x1b[0m", "\x1b[1mref,a,b\x1b[0m\n"),
        ("13 03 {i},{r},{a},{b}", "day,ref,a,b\n"),
    ],
)
def test_so_do_others_of_each_kind(form, head):
    np.testing.assert_allclose(values(read(written(form, head))), VALUES, rtol=1e-12)


@pytest.mark.parametrize("readings", [["value"], ["*/value"], ["day1/value"], CARDS["readings"]])
def test_a_folder_names_a_device(readings):
    keys = {"join": "time", "readings": readings}
    paths = [str(CASES / "cards/*/*.csv"), str(CASES / "cards/ref.csv")]
    if readings == CARDS["readings"]:
        np.testing.assert_allclose(values(read(paths, **keys)), PLAIN)
    else:
        with pytest.raises(InputError, match='as in "south/value"'):
            read(paths, **keys)


def test_a_file_wins_over_a_folder_of_its_name():
    Path("north").mkdir()
    for name, column in (("north", "a"), ("south", "b"), ("ref", "r")):
        written(f"{{i}},{{{column}}}", "time,value\n", f"north/{name}.csv")
    np.testing.assert_allclose(values(read("north/*.csv", **CARDS, truth="ref/value")), VALUES)


def test_an_erased_sector_costs_one_row():
    got = read(CASES / "erased-sector.csv")
    np.testing.assert_allclose(values(got), np.delete(PLAIN, 139, 0))
    assert got.skipped == {"damaged": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
@pytest.mark.parametrize("size", [512, 200_000])
def test_a_row_that_damage_cuts_is_not_read_in_part(encoding, byte, size):
    head = "T °C,b\n1,2\n3,4".encode(encoding)
    Path("sd.csv").write_bytes(head + byte * size + b"5\n6,7\n" + byte * size)
    got, _, stream = streamed(Path("sd.csv"), readings=["T °C", "b"])
    assert (got.tolist(), stream.skipped) == ([[1, 2], [6, 7]], {"damaged": 2})


def test_two_kinds_of_line_are_named():
    places = {"truth": 3, "readings": [4, 5]}
    with pytest.raises(InputError, match='"obs" with 5 cells and "wheel" with 6'):
        read(CASES / "two-record-kinds.txt", **places)
    with pytest.raises(InputError, match='"obs" with 5 cells and "wheel" with 6'):
        read(written("obs,{i},{r},{a},{b}\nwheel,{i},1,2,3,4"), **places)
    assert len(read(written("north,{i},{r},{a},{b}\nsouth,{i},{r},{a},{b}"), **places).rows) == 400


def test_columns_that_are_left_out_are_reported():
    written("{r},{a},{b}", "ref,s1,s2\n", "1.csv")
    written("{r},{a},{b},{b}", "ref,s1,s2,s3\n", "2.csv")
    assert read("?.csv", readings="s*").warnings == [
        "2.csv has columns that 1.csv lacks, which were not used: s3"
    ]
    assert streamed(",a,b\n0,1,2\n1,3,4\n")[2].notes == ["Column 1 has no name, and was not used"]


def test_a_zip_entry_may_begin_with_a_dot_and_a_slash():
    with zipfile.ZipFile("log.zip", "w") as archive:
        archive.writestr("./log.csv", "a\n1\n2\n")
        archive.writestr("./.DS_Store", "")
    assert streamed(Path("log.zip"))[0].tolist() == [[1], [2]]


def test_a_stale_range_index_is_no_column():
    chunk = pa.Table.from_pandas(pd.DataFrame({"a": [1.0, 2]}, pd.RangeIndex(2, name="time")))
    with pq.ParquetWriter("chunks.parquet", chunk.schema) as writer:
        writer.write_table(chunk)
        writer.write_table(chunk)
    for path, rows in ((CASES / "sliced.parquet", 200), (Path("chunks.parquet"), 4)):
        assert len(streamed(path)[0]) == rows
        with pytest.raises(InputError, match='no column "time"'):
            streamed(path, ["time"])


def test_parts_need_not_share_their_types():
    got = streamed(CASES / "parts")[0]
    assert np.isnan(got[:100, 1]).all()
    np.testing.assert_equal(np.where(np.isnan(got), PLAIN, got)[100:], PLAIN[100:])
    Path("days").mkdir()
    parts = [{"a": [1], "b": [2.0]}, {"a": [1.5], "b": ["NA"], "c": [3]}]
    for number, part in enumerate(parts):
        pq.write_table(pa.table(part), f"days/{number}.parquet")
    np.testing.assert_equal(streamed(Path("days"))[0], [[1, 2, np.nan], [1.5, np.nan, 3]])


def test_nothing_is_held_past_its_own_file():
    got = read(CASES / "short-reference/*.csv", join="time", hold=True)
    np.testing.assert_allclose(values(got), PLAIN[:200])
    assert got.skipped == {"no true value": 100}


def counted(start, step):
    return "t,a\n" + "".join(f"{start + n * step},{n}\n" for n in range(300))


@pytest.mark.parametrize(
    ("start", "step", "unit", "every"),
    [
        (500_000_000, 200_000, "us", "200ms"),
        (70_000_000, 200_000, "us", "200ms"),
        (1_700_000_000, 4_000, "us", "4ms"),
        (20_000_000_000, 1_001, "us", "1ms"),
        (101_000_000, 1_000, "ms", "1s"),
        (1_500_000_000_000, 20_000_000, "ns", "20ms"),
    ],
)
def test_a_count_since_boot_needs_its_unit(start, step, unit, every):
    with pytest.raises(InputError, match=r"give their unit with data\.time_unit"):
        streamed(counted(start, step), join=["t"])
    _, [labels], stream = streamed(counted(start, step), join=["t"], time_unit=unit)
    assert (labels[0], stream.found.every) == (str(start), every)


@pytest.mark.parametrize(
    ("start", "step", "year"),
    [
        (1_741_824_000, 1, 2025),
        (1_741_824_000, 604_800, 2025),
        (1_741_824_000, 1_837, 2025),
        (1_741_824_000_000, 100, 2025),
        (1_741_824_000_000_000, 200_000, 2025),
        (946_684_800, 2, 2000),
        (788_918_400, 3_600, 1995),
    ],
)
def test_unix_time_needs_none(start, step, year):
    assert streamed(counted(start, step), join=["t"])[1][0][2].startswith(str(year))


@pytest.mark.parametrize(
    ("times", "line"),
    [
        ([*range(180), *range(120)], 182),
        ([*range(4200, 4295), *range(60)], 97),
        ([*range(50), 47, *range(50, 99)], None),
        (range(300, 0, -1), None),
        (np.random.default_rng(0).permutation(300), None),
    ],
)
def test_a_clock_that_restarts_goes_on(times, line):
    log = "t,a\n" + "".join(f"{time},{n}\n" for n, time in enumerate(times))
    got, _, stream = streamed(log, join=["t"])
    restarts = [x for x in stream.notes if "restarts" in x]
    assert [f"at line {line}," in x for x in restarts] == [True] * bool(line)
    assert not line or got.ravel().tolist() == list(range(len(times)))


def test_a_true_values_label_makes_no_header():
    log = written("{i} lab/ref {r}\n{i} lab/a {a}\n{i} lab/b {b}")
    got = read(log, join=1, sensor=2, readings=3, truth="lab/ref")
    np.testing.assert_allclose(values(got), VALUES)


def test_a_design_keeps_its_time_unit(distest):
    keys = "data.truth=ref data.readings=[a,b] data.join=timestamp groups=auto effort=0.05"
    distest(f"train data.path={CASES}/boot-us-late/*.csv {keys}").refused("data.time_unit")
    distest(f"train data.path={CASES}/boot-us-late/*.csv {keys} data.time_unit=us out=run", ok=True)
    distest(f"encode run=run input={CASES}/boot-us-crosses/sensor.csv output=bits.csv", ok=True)
    assert pd.read_csv("bits.csv").timestamp.tolist() == list(
        range(70_000_000, 130_000_000, 200_000)
    )


@pytest.mark.parametrize("every", ["1d", "6h"])
@pytest.mark.parametrize("named", [False, True])
def test_long_bins_follow_the_local_clock(every, named):
    times = pd.date_range("2025-03-27", "2025-11-02", freq="1h", tz="Europe/Zurich")
    log = pd.Series(np.arange(len(times), dtype=float), times.rename("t"), name="a")
    wall = log.index.tz_localize(None)
    log = log[~wall.duplicated(keep=False)]  # the repeated hour, which a named zone leaves out
    text = (log.tz_localize(None) if named else log).to_csv()
    zone = "Europe/Zurich" if named else None
    got, [labels], _ = streamed(text, join=["t"], every=every, zone=zone)
    expected = log.groupby(log.index.tz_localize(None).floor(re.sub("d", "D", every))).mean()
    np.testing.assert_allclose(got.ravel(), expected)
    assert labels == [str(start) for start in expected.index.tz_localize("Europe/Zurich")]
