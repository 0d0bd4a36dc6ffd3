"""Tables in the shapes that loggers write: odd rows, names, formats and joins."""

import bz2
import gzip
import lzma
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from distest_cli import InputError
from distest_cli.base.resolve import resolve
from distest_cli.sources.calibration.reading import read_calibration
from distest_cli.tables import files
from distest_cli.tables.files import Frame, table_files
from distest_cli.tables.numbers import suspect_codes
from tests.support import FIXTURES

TABLES = FIXTURES / "tables"
CLEAN = pd.read_csv(TABLES / "clean.csv")
VALUES = CLEAN[["ref", "a", "b"]].to_numpy()
TIMES = pd.to_datetime(CLEAN.time)
APART = {"join": ["time", "Logged at"], "readings": ["a/value", "b/value"]}
TIDY = {"join": "time", "sensor": "unit", "readings": ["value"]}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, tables=None, **keys):
    data = resolve(
        {"data": {"path": str(path), "truth": "ref", "readings": ["a", "b"]} | keys}
    ).data
    return read_calibration(data, tables or table_files(data.path))


def values(calibration):
    return np.c_[calibration.rows.truth, calibration.rows.readings]


def assert_clean(calibration):
    np.testing.assert_allclose(values(calibration), VALUES, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "keys", "skipped"),
    [
        ("clean.csv", {}, {}),
        ("clean.csv.gz", {}, {}),
        ("named-max.csv", {}, {}),
        ("metadata-rows.csv", {}, {"metadata": 4, "empty": 1}),
        ("spaces.txt", {}, {}),
        ("wrapped-header.csv", {}, {}),
        ("wrapped-note.csv", {}, {}),
        ("merged-header.xlsx", {}, {}),
        ("long-names.csv", {}, {}),
        ("no-header.csv", {"truth": 2, "readings": [3, 4]}, {}),
        ("no-header.csv", {"truth": 2, "readings": "[3-9]"}, {}),
        ("clean.csv", {"readings": "?"}, {}),
        ("dead-columns.csv", {"readings": list("abcd")}, {}),
        ("tidy.csv", TIDY, {}),
        ("apart/*.csv", APART, {}),
        ("apart/*.csv", APART | {"readings": "*/value"}, {}),
    ],
)
def test_shapes_that_read_like_the_clean_table(name, keys, skipped):
    calibration = read(TABLES / name, **keys)
    assert_clean(calibration)
    assert calibration.skipped == skipped
    assert not calibration.warnings or name == "dead-columns.csv"


def test_what_was_matched_or_dropped_is_said():
    assert 'Column "a" is "a, °C (unit 0001)"' in read(TABLES / "long-names.csv").notes
    [warning] = read(TABLES / "dead-columns.csv", readings=list("abcd")).warnings
    assert 'unused columns: "c" has no values, "d" is constant' in warning
    notes = "\n".join(read(TABLES / "apart/*.csv", **APART).notes)
    assert "a.csv: 450 rows, 2025-03-10 00:00:00 to 2025-03-16 05:40:00, every 20min" in notes
    assert "Overlap: 2025-03-10 00:00:00 to 2025-03-16 05:00:00, in bins of 1h" in notes


def test_rows_that_lack_inner_cells_are_left_out():
    calibration = read(TABLES / "short-rows.csv")
    assert calibration.skipped == {"short of cells": 6}
    np.testing.assert_array_equal(values(calibration), np.delete(VALUES, np.s_[7::25], 0))


@pytest.mark.parametrize("delimiter", [",", " "])
def test_rows_that_only_omit_their_last_cells_are_read(delimiter):
    table = CLEAN.assign(time=CLEAN.index, note=np.where(CLEAN.index % 9, "", "wiped"))
    table.loc[1::9, "b"] = np.nan
    lines = table.to_csv(index=False, sep=delimiter).splitlines()
    Path("t.csv").write_text("\n".join(line.rstrip(delimiter) for line in lines))
    np.testing.assert_array_equal(values(read("t.csv")), table[["ref", "a", "b"]])


@pytest.mark.parametrize("label", ["time", "operator"])
def test_real_summaries_are_dropped_wherever_they_stand(label):
    table = CLEAN if label == "time" else CLEAN.assign(time="Ada")
    lines = table.to_csv(index=False).splitlines()
    lines.insert(40, "Subtotal,800,790,2700")
    ends = [
        f"{word},{','.join(map(str, getattr(VALUES, word.lower())(0).round(2)))}"
        for word in ("Max", "Min")
    ]
    Path("t.csv").write_text("\n".join(lines + ends))
    calibration = read("t.csv")
    assert_clean(calibration)
    assert calibration.skipped == {"summary": 3}


@pytest.mark.parametrize("columns", [slice(None, None, -1), slice(1, None)], ids=["last", "none"])
def test_metadata_is_found_wherever_its_labels_stand(columns):
    lines = (TABLES / "metadata-rows.csv").read_text().splitlines()
    Path("t.csv").write_text("\n".join(";".join(line.split(";")[columns]) for line in lines))
    assert_clean(read("t.csv"))


def test_a_text_cell_leaves_a_workbooks_numbers_alone():
    table = values(read(TABLES / "one-text-cell.xlsx", readings=["a"]))
    assert (len(table), table[0, 0]) == (150, 21.5)
    assert table[:, 1].mean() == pytest.approx(20.092, abs=1e-3)


@pytest.mark.parametrize("name", ["formulas-zero.xlsx", "formulas-empty.xlsx"])
def test_formulas_never_calculated_are_refused_if_they_are_used(name):
    with pytest.raises(InputError, match=r"cell D2.*open and save the workbook"):
        read(TABLES / name)
    assert_clean(read(TABLES / name, readings=["a", "raw"]))


def test_calculated_formulas_are_read_and_error_cells_are_named():
    def saved(name, new):
        with (
            zipfile.ZipFile(TABLES / "formulas-zero.xlsx") as old,
            zipfile.ZipFile(name, "w") as out,
        ):
            for part in old.namelist():
                text = old.read(part).replace(b' fullCalcOnLoad="1"', b"")
                out.writestr(part, text.replace(b'<c r="D3"><f>E3*1</f><v>0</v>', new))
        return name

    calibration = read(saved("t.xlsx", b'<c r="D3"><f>E3*1</f><v>72.52</v>'))
    assert calibration.rows.readings[:3, 1].tolist() == [0, 72.52, 0]
    with pytest.raises(InputError, match='line 3, column "b": "#DIV/0!"'):
        read(saved("e.xlsx", b'<c r="D3" t="e"><f>E3/0</f><v>#DIV/0!</v>'))


def test_an_ods_formula_with_no_result_is_refused():
    CLEAN.assign(b=CLEAN.b.mask(CLEAN.index == 1, 1234.0)).to_excel("old.ods", index=False)
    with zipfile.ZipFile("old.ods") as old, zipfile.ZipFile("t.ods", "w") as out:
        for part in old.namelist():
            head, found, tail = old.read(part).partition(b'office:value="1234')
            if found:
                head = head[: head.rindex(b"<")] + b'<table:table-cell table:formula="of:=1+1">'
                tail = tail[tail.index(b"</table:table-cell>") :]
            out.writestr(part, head + tail)
    with pytest.raises(InputError, match=r"cell D3.*open and save"):
        read("t.ods")


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Log")
    for row, cells in enumerate([list(CLEAN), *CLEAN.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row + 2, column + 1, cell)
    book.save(path)


TEXT = CLEAN.to_csv(index=False).encode()
WRITERS = {
    "t.xls": write_xls,
    "t.ods": lambda path: CLEAN.to_excel(path, index=False),
    "t.xlsx": lambda path: CLEAN.assign(time=TIMES).to_excel(path, index=False),
    "t.parquet": lambda path: CLEAN.assign(time=TIMES).set_index("time").to_parquet(path),
    "t.csv.bz2": lambda path: Path(path).write_bytes(bz2.compress(TEXT)),
    "t.csv.xz": lambda path: Path(path).write_bytes(lzma.compress(TEXT)),
    "aligned.txt": lambda path: Path(path).write_text(CLEAN.to_string(index=False)),
    "numpy.txt": lambda path: Path(path).write_bytes(b"# " + TEXT.replace(b",", b" ")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(name):
    WRITERS[name](name)
    assert_clean(read(name))
    assert_clean(read(name, join="time"))


def test_parquet_without_its_library_says_what_to_install(monkeypatch):
    CLEAN.to_parquet("t.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        read("t.parquet")


def test_spaces_in_names_never_shift_columns():
    rows = CLEAN[["ref", "a", "b"]].to_csv(index=False, header=False, sep=" ")
    Path("t.txt").write_text("ref (C) a (C) b\n" + rows)
    with pytest.raises(InputError, match="line 1 has 5 names over rows of 3"):
        read("t.txt", readings=["a"])


def test_a_name_wins_over_a_pattern_and_two_matches_are_refused():
    CLEAN.assign(**{"a*": CLEAN.b}).to_csv("t.csv")
    assert read("t.csv", readings=["a*"]).rows.readings[:, 0].tolist() == CLEAN.b.tolist()
    CLEAN.rename(columns={"a": "a (1)", "b": "a (2)"}).to_csv("t.csv")
    with pytest.raises(InputError, match=r'could be "a \(1\)" or "a \(2\)"'):
        read("t.csv", readings=["a"])


@pytest.mark.parametrize("keys", [{}, {"join": "time", "every": "2h"}])
def test_undeclared_codes_are_refused(keys):
    with pytest.raises(InputError, match=r'"a" has 99999 in 13 rows.*data.missing=\[99999\]'):
        read(TABLES / "undeclared-code.csv", **keys)
    for missing, highest in (([99999], 1e3), (["real:99999"], 1e6), ([], 1e6)):
        rows = read(TABLES / "undeclared-code.csv", missing=missing, **keys).rows
        assert highest / 1e3 < np.nanmax(rows.readings) < highest


def test_codes_stand_out_and_plain_laws_do_not():
    rng = np.random.default_rng(0)
    for size in (60, 5000):
        for sample in (
            rng.normal(70, 9, size),
            rng.lognormal(3, 1, size),
            1.0 * rng.poisson(4, size),
        ):
            assert not suspect_codes(sample.round(1))
    pulse = rng.normal(70, 9, 2000).round()
    assert suspect_codes(np.r_[pulse, [0] * 30]) == {0: 30}
    assert suspect_codes(np.r_[pulse, -999.9, [65535] * 2]) == {-999.9: 1, 65535: 2}


def two_files(stamps, reference=CLEAN.time):
    """Write the reference, and the readings under other stamps, last first."""
    CLEAN[["ref"]].assign(time=reference).to_csv("1.csv", index=False)
    columns = stamps if isinstance(stamps, dict) else {"time": stamps}
    CLEAN[["a", "b"]].assign(**columns)[::-1].to_csv("2.csv", index=False)


UNIX = (TIMES - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
ZULU = TIMES.dt.strftime("%Y-%m-%dT%H:%M:%SZ")


@pytest.mark.parametrize(
    ("stamps", "reference", "keys"),
    [
        *(
            (TIMES.dt.strftime(form), CLEAN.time, {})
            for form in (
                "%d/%m/%Y %H:%M",
                "%m/%d/%y %I:%M:%S %p",
                "%d.%m.%Y, %H:%M:%S.250",
                "%d-%b-%Y %H:%M",
                "%B %d, %Y %H:%M",
                "%Y/%m/%d %H:%M",
                "%Y%m%d%H%M%S",
            )
        ),
        *((UNIX * unit, ZULU, {}) for unit in (1, 1.0, 10**3, 10**6, 1e9)),
        (UNIX, CLEAN.time, {}),
        (UNIX - 3600, CLEAN.time, {"zone": "Europe/Zurich"}),
        (TIMES.dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata"), ZULU, {}),
        (ZULU, TIMES + pd.Timedelta(hours=2), {"zone": "+02:00"}),
        *(
            (
                {"day": TIMES.dt.strftime("%d/%m/%Y"), "clock": TIMES.dt.time},
                CLEAN.time,
                {"join": join},
            )
            for join in (["time", "day", "clock"], ["time", "day+clock"], ["time", "clock"])
        ),
        (CLEAN.index * 0.1 + 0.05, CLEAN.index / 10, {}),
    ],
)
def test_times_as_loggers_write_them(stamps, reference, keys):
    two_files(stamps, reference)
    assert_clean(read("?.csv", **{"join": "time"} | keys))


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (ZULU, r"2\.csv gives its times' zone, but 1\.csv does not.*data\.zone"),
        (UNIX - 3600, r"Unix time is UTC.*data\.zone"),
        (TIMES + pd.Timedelta(days=30), r"do not overlap.*2025-03-10.*2025-04-09"),
        (CLEAN.index, "plain numbers"),
        (CLEAN.time.mask(CLEAN.index == 148, "soon"), r'line 3, column "time": "soon"'),
        (CLEAN.time + " CET", "is not a time"),
        (ZULU.mask(CLEAN.index == 3, CLEAN.time), "give a zone"),
    ],
)
def test_times_that_cannot_be_joined(stamps, words):
    two_files(stamps)
    with pytest.raises(InputError, match=words):
        read("?.csv", join="time")


def test_day_and_month_are_asked_for_when_nothing_shows_them():
    times = pd.Series(pd.date_range("2025-03-04", periods=150, freq="10min"))
    two_files(times.dt.strftime("%d/%m/%Y %H:%M"), times)
    with pytest.raises(InputError, match=r"day first or month first.*data\.dates=dmy"):
        read("?.csv", join="time")
    assert_clean(read("?.csv", join="time", dates="dmy"))
    with pytest.raises(InputError, match="do not overlap"):
        read("?.csv", join="time", dates="mdy")


@pytest.mark.parametrize("seed", range(3))
def test_a_join_agrees_with_pandas(seed):
    rng, start = np.random.default_rng(seed), pd.Timestamp("2025-01-01")

    def log(size, **columns):
        times = start + pd.to_timedelta(rng.uniform(0, 4000, size).round(3), "s")
        return pd.DataFrame({"time": times} | columns)

    truth = log(900, ref=rng.normal(size=900))
    tidy = log(1200, unit=rng.choice(["s10", "s2", "s1"], 1200), value=rng.normal(size=1200))
    tables = [Frame("r", truth[:400]), Frame("s", tidy)]
    bins = [frame.time.dt.floor("20s") for frame in (truth[:400], tidy)]
    wide = tidy.groupby([bins[1], "unit"]).value.mean().unstack()[["s1", "s2", "s10"]]
    expected = truth[:400].groupby(bins[0]).ref.mean().to_frame().join(wide, how="inner")
    np.testing.assert_allclose(values(read("x", tables, **TIDY, every="20s")), expected)


def test_angles_are_averaged_on_their_circle():
    middles = np.arange(0, 720, 6.0) % 360
    pairs = np.add.outer(middles, [-2, 2]).ravel() % 360
    frame = pd.DataFrame({"time": range(240), "ref": pairs, "a": pairs, "b": np.arange(240.0)})
    calibration = read("x", [Frame("f", frame)], join="time", every="2s", period=360)
    errors = values(calibration)[:, :2] - middles[:, None]
    assert np.abs((errors + 180) % 360 - 180).max() < 1e-9
    assert calibration.data.angles == ["a"]


def test_files_may_take_turns_but_not_hide_two_sensors_under_one_name():
    for name, part in (("jan", CLEAN[:70]), ("feb", CLEAN[70:])):
        part[["time", "a", "b"]].to_csv(f"{name}.csv")
    CLEAN[["time", "ref"]].to_csv("ref.csv")
    assert_clean(read("*.csv", join="time"))
    with pytest.raises(InputError, match=r'both have "value".*"b/value"'):
        read(TABLES / "apart/*.csv", **APART | {"readings": ["value"]})
    with pytest.raises(InputError, match=r"data\.join"):
        read("*.csv")
    with pytest.raises(InputError, match=r"data.sensor=\[unit\]"):
        read(TABLES / "tidy.csv", join="time", readings=["value"])


def test_a_join_by_row_keeps_places_and_refuses_other_lengths():
    CLEAN[["time", "ref"]].to_csv("r.csv", index=False, header=False)
    lines = CLEAN[["a", "b"]].to_csv(index=False, header=False).splitlines()
    keys = {"join": "row", "truth": "r/2", "readings": ["s/*"]}
    Path("s.csv").write_text("\n".join([*lines[:5], "", *lines[6:]]))
    np.testing.assert_array_equal(values(read("?.csv", **keys)), np.delete(VALUES, 5, 0))
    Path("s.csv").write_text("\n".join(lines[1:]))
    with pytest.raises(InputError, match=r"r\.csv has 150, s\.csv has 149"):
        read("?.csv", **keys)


def test_limits_hold_after_decompression_and_after_a_join(monkeypatch):
    Path("t.gz").write_bytes(gzip.compress(TEXT)[:-20])
    with pytest.raises(InputError, match="cut-off"):
        read("t.gz")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "ref", 1
    book.save("t.xlsx")
    with pytest.raises(InputError, match="spans over"):
        read("t.xlsx")
    monkeypatch.setattr(files, "MOST_VALUES", 5000)
    CLEAN.assign(unit=CLEAN.index).to_csv("t.csv")
    with pytest.raises(InputError, match="the joined table would hold over 5,000"):
        read("t.csv", **TIDY | {"readings": ["a"], "hold": False})
    monkeypatch.setattr(files, "MOST_BYTES", 4000)
    with pytest.raises(InputError, match="unpacks to over 4,000"):
        read(TABLES / "clean.csv.gz")


def test_one_column_is_many_sensors_only_at_set_points():
    rng = np.random.default_rng(0)
    assert not read(TABLES / "one-sensor.csv", readings=["a"]).long
    ramp = np.linspace(0, 30, 900)
    for truth, sensed, long in ((ramp.round(), ramp, False), (ramp.round(), ramp.round(), True)):
        frame = pd.DataFrame({"ref": truth, "a": sensed + rng.normal(0, 0.5, 900)})
        assert read("x", [Frame("f", frame)], readings=["a"]).long == long


def test_sensors_that_take_turns_do_not_pass_for_one_at_set_points():
    with pytest.raises(InputError, match="several sensors in turn"):
        read(TABLES / "tidy.csv", readings=["value"])
    assert not read(TABLES / "tidy.csv", readings=["value"], sensor="none").long


def test_a_name_in_brackets_is_still_a_name():
    CLEAN.rename(columns={"ref": "[NO]"}).to_csv("t.csv")
    assert_clean(read("t.csv", truth=["NO"]))


@pytest.mark.parametrize("index", [range(150), ["unit"] * 150])
def test_numbers_that_are_names_are_not_taken_for_places(index):
    pd.DataFrame(np.c_[VALUES[:, 2], VALUES], index).to_csv("t.csv")
    assert_clean(read("t.csv", truth=1, readings=[2, 3]))


def test_labels_that_could_head_an_aside_still_head_data():
    grades = np.resize(["good", "average", "poor", "Min"], 150)
    for labels in (grades, ["blank", *range(149)]):
        CLEAN.assign(time=labels).to_csv("t.csv", index=False)
        assert_clean(read("t.csv"))


@pytest.mark.parametrize("top", ["# log v2, 2025, 3, 4", "# a b c d", "Serial,1234,5,6", "Bench 7"])
def test_lines_above_a_table_with_no_header_are_not_data(top):
    Path("t.csv").write_text(f"{top}\n" + (TABLES / "no-header.csv").read_text())
    calibration = read("t.csv", truth=2, readings=[3, 4])
    assert_clean(calibration)
    assert calibration.notes == ["t.csv has no header; its data starts on line 2"]


def test_a_row_of_data_is_never_taken_for_numbered_names():
    Path("t.csv").write_text("ref,a\n" + "5,7\n2,1\n3,4\n6,8\n9,0\n" * 20)
    got = values(read("t.csv", truth=1, readings=[2]))
    assert len(got) == 100 and got[:2].tolist() == [[5, 7], [2, 1]]
