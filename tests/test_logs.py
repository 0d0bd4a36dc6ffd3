"""Logs as boards, apps and pandas write them. The files in fixtures/logs are synthetic."""

import datetime
import json
import re
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distest_cli
from distest_cli import InputError
from distest_cli.base.resolve import resolve
from distest_cli.base.settings import Layout
from distest_cli.sources.calibration.reading import read_calibration
from distest_cli.tables import reader
from distest_cli.tables.assembly import stream_of
from distest_cli.tables.files import Frame, table_files, table_hash
from distest_cli.tables.numbers import HIGH, LOW
from distest_cli.tables.stream import Wanted
from tests.support import FIXTURES

LOGS = FIXTURES / "logs"
PLAIN = pd.read_csv(LOGS / "plain.csv")
VALUES = PLAIN[["ref", "a", "b"]].to_numpy()
ENTITIES = {"join": "last_changed", "sensor": "entity_id", "readings": "state"}
ENTITIES |= {"truth": "sensor.ref"}
MOTES = {"join": 1, "sensor": 4, "readings": 5}
PORTS = [f"Port {n} Temperature" for n in (1, 2, 3)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **keys):
    keys = {
        "path": path if isinstance(path, list) else str(path),
        "truth": "ref",
        "readings": ["a", "b"],
    } | keys
    data = resolve({"data": keys}).data
    return read_calibration(data, table_files(data.path))


def values(calibration):
    return np.c_[calibration.rows.truth, calibration.rows.readings]


def written(form, head="", name="log.txt"):
    lines = (form.format(r=r, a=a, b=b, i=i + 1) for i, (r, a, b) in enumerate(VALUES))
    Path(name).write_text(head + "\n".join(lines) + "\n", encoding="utf-8")
    return name


def streamed(table, keep=(), **form):
    """Return the values, the kept columns and the stream, as encode would meet them."""
    if isinstance(table, str):
        Path("t.csv").write_text(table, encoding="utf-8")
        table = Path("t.csv")
    table = Frame("frame", table) if isinstance(table, pd.DataFrame) else table
    chunks = list(stream := stream_of([table], Wanted(Layout(**form), keep=keep)))
    kept = [
        [x for part in column for x in part]
        for column in zip(*(chunk.kept for chunk in chunks), strict=True)
    ]
    return np.concatenate([chunk.values for chunk in chunks]), kept, stream


@pytest.mark.parametrize(
    ("name", "keys", "skipped"),
    [
        ("plain.csv", {"truth": 2, "readings": [3, 4]}, {}),
        ("plain.csv.zip", {}, {}),
        ("units-in-cells.csv", {}, {}),
        ("units-no-header.txt", {"truth": 2, "readings": [3, 4]}, {}),
        ("labels-bars.txt", {}, {}),
        ("labels-equals.txt", {}, {"text": 2}),
        ("labels-equals.txt", {"join": "time"}, {"text": 2}),
        ("lines.jsonl", {}, {}),
        ("lines.jsonl", {"join": "time"}, {}),
        ("arrow-prefix.txt", {}, {}),
        ("arrow-prefix.txt", {"join": "time"}, {}),
        ("arrow-no-header.txt", {"truth": 1, "readings": [2, 3]}, {}),
        ("arrow-no-header.txt", {"truth": 1, "readings": [2, 3], "join": 0}, {}),
        ("reboot.txt", {}, {"text": 3, "repeated header": 1}),
        ("rows-quoted-whole.csv", {"truth": "field1", "readings": ["field2", "field3"]}, {}),
        ("r-row-names.txt", {}, {}),
        ("three-header-rows.xlsx", {"truth": PORTS[0], "readings": PORTS[1:]}, {}),
        ("three-header-rows.xlsx", {"truth": 3, "readings": [5, 7]}, {"text": 2}),
        ("filtered.parquet", {"join": "time"}, {}),
    ],
)
def test_a_log_reads_as_the_plain_table(name, keys, skipped):
    got = read(LOGS / name, **keys)
    np.testing.assert_allclose(values(got), VALUES, rtol=1e-12)
    assert (got.skipped, got.warnings) == (skipped, [])


@pytest.mark.parametrize(
    ("form", "head"),
    [
        ("ref:{r} a:{a} b:{b}", ""),
        ("ref:{r},a:{a},b:{b}", "ets Jun  8 2016 00:22:57\nrst:0x1 (POWERON),boot:0x13\n"),
        ("{i} ref = {r} °C  a = {a} % b = {b} m/s", ""),
        ("[2030-03-14 09:00:00.125] ref={r}; a={a}; b={b}; state=ok", ""),
        ("2030-03-14T09:00:00Z ref={r} Air temp=3 a={a} b={b}", ""),
        ('home/up {{"ref": {r}, "b": {b}, "a": "{a}", "rf": {{"rssi": [1, 2]}}}}', ""),
        ('{{"ref":{r},"a":{a},"b":{b},}}', "boot ok\n"),
        ('  {{"ref": {r}, "a": {a}, "b": {b}}},', "[\n"),
        ("[09:00:00] {r};{a};{b}", "[09:00:00] ref;a;b\n"),
        ("09:00:00.123 > {r}\t{a}\t{b}", "08:59:59.000 > ref\ta\tb\n"),
        ("{r}V,{a} µg/m3,{b}%", "ref,a,b\n"),
        ("{r},{a},{b}", "ref,a,b\n10 cm,20 cm,<10 µm\n"),
        ('"{r},{a},{b}"', '"ref,a,b"\n'),
        ('"{i}" {r} {a} {b}', '"ref" "a" "b"\n'),
        ('"car {i}",{r},{a},{b},"x"', '"ref","a","b","grade"\n'),
        ("{r},{a},{b},ref=9", "ref,a,b,note\n"),
        ("{r},{a},{b}", "\x00\x1b\x00l\x00\nref,a,b\n"),
    ],
)
def test_so_do_others_of_each_kind(form, head):
    np.testing.assert_allclose(values(read(written(form, head))), VALUES, rtol=1e-12)


BOOT = [
    " ets Jan  8 2013,rst cause:2, boot mode:(3,6)",
    "load 0x4010f000, len 1384, room 16",
    "clk_drv:0x00,q_drv:0x00,d_drv:0x00,cs0_drv:0x00",
    "entry 0x400805e4",
]


@pytest.mark.parametrize("stamp", ["", "09:00:00.123 -> "])
def test_a_boards_messages_are_counted_but_another_header_is_refused(stamp):
    rows = ["1,2,3"] * 9

    def log(*middle):
        return "".join(f"{stamp}{line}\n" for line in ["x,y,z", *rows, *middle, *rows])

    got, _, stream = streamed(log(*BOOT, "x,y,z"), readings=["x", "z"])
    assert got.tolist() == [[1, 3]] * 18
    assert stream.skipped == {"text": 4, "repeated header": 1}
    for other in ("x,z,y", "x,z", "w,x,y,z"):
        with pytest.raises(InputError, match="line 11 is a header with other columns"):
            streamed(log(other), readings=["x", "z"])
    with pytest.raises(InputError, match='line 11, column "x": "no reply" is not a number'):
        streamed(log("no reply,no reply,no reply"), readings=["x", "z"])


@pytest.mark.parametrize("chunk", [4, 1000])
@pytest.mark.parametrize(
    ("usual", "odd", "words"),
    [
        ("5 V", "900 mV", "is not in V"),
        ("5 V", "5", "is not in V"),
        ("5", "5 V", "is not a number"),
        ("5", "TRUE", "is not a number"),
        ("true", "3", "is not true or false"),
        ("5 V", "<900 mV", "is not a number"),
        ("5", "n.d.", "as <LOD"),
    ],
)
def test_a_column_has_one_unit(usual, odd, words, chunk, monkeypatch):
    monkeypatch.setattr(reader, "CHUNK", chunk)
    cells = [usual] * 6 + [odd, usual]
    with pytest.raises(InputError, match=f'line 8, column "b": "{odd}" .*{words}'):
        streamed("a,b\n" + "".join(f"1,{cell}\n" for cell in cells))


def test_files_must_agree_on_a_unit():
    for name, unit in (("1.csv", "°C"), ("2.csv", "°F")):
        written("{r},{a},{b} " + unit, "ref,a,b\n", name)
    assert read("1.csv").notes == ["1.csv: values are in °C, and were not converted"]
    with pytest.raises(InputError, match=r'"b" is in °C in 1\.csv, but in °F in 2\.csv'):
        read("?.csv")


def test_units_go_with_decimal_commas_codes_and_several_sensors():
    got = streamed("a;b\n1,5 V;-99\n-99 V;2,25 A\n", missing=["-99"])[0]
    np.testing.assert_equal(got, [[1.5, np.nan], [np.nan, 2.25]])
    tidy = "t,who,x\n1,a,5 V\n1,b,6 A\n2,a,7 V\n2,b,8 A\n"
    assert streamed(tidy, join=["t"], sensor="who")[0].tolist() == [[5, 6], [7, 8]]


@pytest.mark.parametrize("name", ["below-limit.csv", "below-limit-numbers.csv"])
def test_readings_below_a_limit_are_the_lowest(name, distest):
    cells, got = pd.read_csv(LOGS / name, dtype=str), read(LOGS / name)
    assert len(got.rows) == 200 and not got.warnings
    trained = got.rows.blocks % 5 != 2
    for column, readings in zip("ab", got.rows.readings.T, strict=True):
        low = cells[column].str.startswith("<").to_numpy()
        assert (
            np.ptp(readings[low]) == 0
            and 0 < readings[trained & ~low].min() - readings[low][0] < 0.2
        )
        assert any(f'{low.sum()} of the readings in "{column}" lie below' in x for x in got.notes)
    keys = "data.truth=ref data.readings=[a,b] groups=auto effort=0.05"
    distest(f"train data.path={LOGS / name} {keys} out=run", ok=True)
    edges = distest_cli.load_run("run").design.quantizer.edges
    assert all((x.positions > low).all() for x, low in zip(edges, got.limits[0], strict=True))
    Path("new.csv").write_text("a,b\n<LOD,< 18\n16,16\n>max,≥30\n27,27\n", encoding="utf-8")
    bits = np.asarray(distest_cli.encode("run", "new.csv"), int)
    assert (bits[::2] == bits[1::2]).all() and (bits[0] != bits[2]).any()
    distest("estimate run=run input=new.csv output=x.csv").refused("is a limit")


def test_limits_in_a_join_and_in_the_truth():
    log = "t,a\n0,<LOD\n1,BDL\n2,<5\n3,10\n4,20\n5,>30\n6,>30\n"
    got = streamed(log, join=["t"], every="2s")[0].ravel()
    np.testing.assert_allclose(got, [LOW, 9.95, 20.05, HIGH])
    assert np.isnan(streamed("a,b\n<LOD,1\n", missing=["<LOD"])[0][0, 0])
    with pytest.raises(InputError, match="is a limit, which only a reading may be"):
        read(LOGS / "below-limit.csv", truth="a", readings="b")


def test_a_log_written_on_change_is_asked_about_and_held():
    with pytest.raises(InputError, match=r"data.hold=true .* data.hold=false"):
        read(LOGS / "on-change.csv", **ENTITIES)
    got = read(LOGS / "on-change.csv", **ENTITIES, hold=True)
    log = pd.read_csv(LOGS / "on-change.csv", parse_dates=["last_changed"])
    wide = log.pivot(index="last_changed", columns="entity_id", values="state")
    minutes = pd.date_range(wide.index[0], periods=560, freq="1min")
    expected = wide.reindex(minutes).ffill().resample("4min").mean()
    np.testing.assert_allclose(values(got), expected[["sensor.ref", "sensor.a", "sensor.b"]])
    assert (len(got.rows), got.data.every, got.warnings) == (140, "4min", [])


def test_a_missing_value_ends_the_one_that_was_held():
    log = "t,a\n0,1\n3,5\n8,unavailable\n13,2\n"
    got = streamed(log, join=["t"], every="4s", hold=True)[0].ravel()
    np.testing.assert_equal(got, [2, 5, np.nan, 2])
    with pytest.raises(InputError, match=r"data\.hold needs data\.join"):
        streamed(log, hold=True)


def test_text_does_not_matter_in_a_sensor_that_is_not_used():
    with pytest.raises(InputError, match=r'"on" is not a number.*data\.use'):
        read(LOGS / "other-entity.csv", **ENTITIES)
    assert len(read(LOGS / "other-entity.csv", **ENTITIES, use=["sensor.a", "sensor.b"]).rows) == 90


def test_a_column_or_a_sensor_is_asked_and_both_answers_work():
    with pytest.raises(InputError, match="both a column") as error:
        read(LOGS / "motes.txt", **MOTES, truth=3)
    column, sensor = re.findall(r"data\.truth=(\S+)", str(error.value))
    log = pd.read_csv(LOGS / "motes.txt", sep=" ", header=None)
    got = read(LOGS / "motes.txt", **MOTES, truth=sensor)
    assert got.names == ["1", "2"]
    np.testing.assert_allclose(got.rows.truth, log[4][log[3] == 3])
    got = read(LOGS / "motes.txt", **MOTES, truth=column)
    assert got.names == ["1", "2", "3"]
    np.testing.assert_allclose(got.rows.truth, log[2][log[3] == 3])


@pytest.mark.slow
def test_a_name_wins_over_a_place_and_places_last_through_a_design(distest):
    assert streamed("x,1,y\n5,6,7\n", readings=["1", "3"])[0].tolist() == [[6, 7]]
    with pytest.raises(InputError, match='no column "2"'):
        streamed("x,1,y\n5,6,7\n", readings=["2"])
    with pytest.raises(InputError, match="write column:3 or column:5 or column:7"):
        read(LOGS / "three-header-rows.xlsx", truth="Temperature", readings="Timestamp")
    plain = LOGS / "plain.csv"
    distest(
        f"train data.path={plain} data.truth=2 data.readings=[4,3] groups=auto out=run", ok=True
    )
    distest(f"encode run=run input={plain} output=bits.csv keep=[time]", ok=True)
    distest("estimate run=run input=bits.csv output=out.csv", ok=True)
    assert np.corrcoef(pd.read_csv("out.csv").estimate, PLAIN.ref)[0, 1] > 0.9
    distest(f"evaluate run=run data.path={plain}", ok=True)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        (
            "#{r},#{a},#{b}",
            r'200 text\). The first is log.txt line 2, column "ref": "#21.68" is no',
        ),
        (",{a},{b}", 'The first is log.txt line 2, which has no value for "ref"'),
    ],
)
def test_no_rows_comes_with_the_first_line_that_failed(form, words):
    with pytest.raises(InputError, match=words):
        read(written(form, "ref,a,b\n"))


def test_a_cut_off_json_line_is_counted():
    lines = [json.dumps({"a": n, "b": {"c": n > 0}}) for n in range(4)]
    got, _, stream = streamed("\n".join([*lines[:2], lines[2][:9], lines[3]]))
    assert (stream.names, stream.skipped) == (["a", "b.c"], {"text": 1})
    assert got.tolist() == [[0, 0], [1, 1], [3, 1]]


@pytest.mark.parametrize(
    ("head", "keys"),
    [("time,tag,x\n", {"join": ["time"], "sensor": "tag"}), ("", {"join": ["1"], "sensor": "2"})],
)
def test_a_colon_in_a_name_makes_no_label(head, keys):
    log = "".join(f"09:00:{n:02d},AA:BB:11,{n + 10}\n" for n in range(8))
    assert streamed(head + log, **keys)[0].ravel().tolist() == list(range(10, 18))


def test_a_row_with_only_its_name_keeps_its_place():
    got = streamed("site,a,b\nnorth,1,2\nsouth\neast,3,4\n", ["site"])
    assert got[1] == [["north", "south", "east"]]


def test_a_zip_file_must_hold_one_table():
    with zipfile.ZipFile("logs.zip", "w") as archive:
        for name in ("day/a.csv", "__MACOSX/day/._a.csv"):
            archive.write(LOGS / "plain.csv", name)
    assert len(read("logs.zip").rows) == 200
    with zipfile.ZipFile("logs.zip", "a") as archive:
        archive.write(LOGS / "plain.csv", "b.csv")
    with pytest.raises(InputError, match="holds 2 files"):
        read("logs.zip")
    Path("cut.zip").write_bytes(Path("logs.zip").read_bytes()[:500])
    with pytest.raises(InputError, match="damaged or cut-off"):
        read("cut.zip")


@pytest.mark.parametrize("zone", ["+0530", "-0330", "-00:30", "+5", "+545", "UTC+05:30"])
def test_a_zone_keeps_its_minutes(zone):
    sign, hours, minutes = re.fullmatch(r"(?:UTC)?(.)(0\d|\d):?(\d\d)?", zone).groups("00")
    offset = f"{sign}{hours:0>2}:{minutes}"
    named = streamed("t,a\n2025-03-10 14:00,1\n", join=["t"], zone=zone)[1]
    compact = streamed(f"t,a\n20250310T140000{offset.replace(':', '')},1\n", join=["t"])[1]
    assert named == compact == [[f"2025-03-10 14:00:00{offset}"]]


@pytest.mark.parametrize("zone", ["+5.5", "+0575", "+05:30x"])
def test_a_zone_is_not_read_in_part(zone):
    with pytest.raises(InputError, match="is unknown"):
        streamed("t,a\n2025-03-10 14:00,1\n", join=["t"], zone=zone)


@pytest.mark.parametrize("index", [pd.Index([7, 9, 8], name="n"), pd.RangeIndex(7, 10, name="n")])
def test_a_parquet_index_is_a_column_but_no_sensor(index):
    pd.DataFrame({"a": [1.0, 2, 3]}, index).to_parquet("t.parquet")
    assert streamed(Path("t.parquet"))[2].names == ["a"]
    assert streamed(Path("t.parquet"), ["n"])[1] == [list(map(str, index))]


def test_a_partitioned_folder_is_one_table():
    PLAIN.assign(day=np.arange(200) // 16).to_parquet("days", partition_cols=["day"])
    Path("days/_SUCCESS").touch()
    np.testing.assert_allclose(values(read("days", join="time")), VALUES)
    got, [_, days], stream = streamed(Path("days"), ["time", "day"])
    assert stream.names == ["ref", "a", "b"] and (got == VALUES).all() and days[-1] == "12"
    assert streamed(Path("days"), ["time"])[2].names == stream.names
    before = table_hash(Path("days"))
    next(Path("days/day=3").iterdir()).unlink()
    assert table_hash(Path("days")) != before
    with pytest.raises(InputError, match=r"give a pattern such as"):
        read(LOGS)


CODED = [1.25, -999.9, np.nan]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([Decimal("1.250"), Decimal("-999.9"), None]),
        pd.Series([np.float32(1.25), np.float32(-999.9), None], dtype=object),
        pd.Series(CODED, dtype="float32").astype("category"),
        pd.Series(CODED, dtype="float16"),
        pd.Series(CODED, dtype="Float32"),
        pd.Series(CODED, dtype="Sparse[float32]"),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(CODED, pa.float32()).dictionary_encode())),
    ],
    ids=lambda column: str(column.dtype),
)
def test_typed_cells_are_read_by_value(column):
    got = streamed(pd.DataFrame({"a": column}), missing=["-999.9"], decimal="comma")[0]
    np.testing.assert_equal(got.ravel(), [1.25, np.nan, np.nan])


def test_whole_numbers_stay_exact():
    big = 1_741_615_200_123_456_789
    pq.write_table(pa.table({"ns": [big, None], "a": pa.array([2**31 - 1, 2], pa.int32())}), "t.pq")
    got, kept, _ = streamed(Path("t.pq"), ["ns"], missing=["2147483647"])
    np.testing.assert_equal(got.ravel(), [np.nan, 2])
    assert kept == [[str(big), ""]]


def test_booleans_are_bits_in_any_table():
    cells = {"a": [True, None, False], "b": [False, True, True]}
    pq.write_table(pa.table(cells), "t.parquet")
    book = openpyxl.Workbook()
    for row in [cells, *zip(*cells.values(), strict=True)]:
        book.active.append(list(row))
    book.save("t.xlsx")
    frame = pd.DataFrame(cells)
    tables = [frame, frame.astype("boolean"), frame.astype({"b": "Sparse[bool]"})]
    for table in (*tables, Path("t.parquet"), Path("t.xlsx"), frame.to_csv(index=False)):
        np.testing.assert_equal(streamed(table)[0], [[1, 0], [np.nan, 1], [0, 1]])


def test_durations_join_and_keep_their_hours():
    hours = [0, 14, 28, 42, 126]
    frame = pd.DataFrame({"t": [datetime.timedelta(hours=h) for h in hours], "a": hours})
    book = openpyxl.Workbook()
    for row in [frame.columns, *zip((x.to_pytimedelta() for x in frame.t), hours, strict=True)]:
        book.active.append(list(row))
    book.save("t.xlsx")
    text = "t,a\n" + "".join(f"{h}:00:00,{h}\n" for h in hours)
    for table in (frame, Path("t.xlsx"), text, frame.to_csv(index=False)):
        got, [labels], _ = streamed(table, join=["t"], every="1h", hold=False)
        assert got.ravel().tolist() == hours and labels == [f"{h:02d}:00:00" for h in hours]
