"""Tables as people have them."""

import numpy as np
import openpyxl
import pytest

from distest_cli import InputError
from distest_cli.base.settings import Layout
from distest_cli.tables import reader as reader_module
from distest_cli.tables.stream import Stacked, Wanted

NAMES = ["ref", "PM2.5 (µg/m³)"]
CLEAN = "time,ref,PM2.5 (µg/m³)\n08:00,1.5,-20.25\n08:01,1234.5,\n08:02,3,7e-1\n"
VALUES = [[1.5, -20.25], [1234.5, np.nan], [3, 0.7]]
HEADER, BODY = CLEAN.split("\n", 1)
EUROPEAN = HEADER.replace(",", ";") + "\n" + BODY.replace(",", ";").replace(".", ",")


def read(tmp_path, content, names=NAMES, **form):
    path = tmp_path / "table.csv"
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    reader = Stacked([path], Wanted(Layout(readings=names, **form)))
    return np.concatenate([chunk.values for chunk in reader]), dict(reader.skipped)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in (
                "utf-8",
                "utf-8-sig",
                "utf-16",
                "utf-16-le",
                "utf-16-be",
                "utf-32",
                "cp1252",
            )
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("ref", " REF ").replace("µ", "μ"),
        CLEAN.replace("-20", "−20"),
        CLEAN.replace("1234.5,", '"1,234.5",N/A'),
        EUROPEAN,
        "sep=;\n" + EUROPEAN.replace("1234,5", "1.234,5"),
        "Calibration, site 4\n\n" + CLEAN,
        HEADER + "\n,°C,µg\n" + BODY,
        HEADER + "\n,-,-\n" + BODY,
        HEADER + "\nhh:mm,-,-\n" + BODY,
        CLEAN.replace("\n08:01", "\n\n,,\n08:01"),
        CLEAN.replace("\n08:01", f"\n{HEADER}\n08:01"),
        CLEAN + "Collection halted,,\n",
        CLEAN + "Total,1239,-19.55\n",
    ],
)
@pytest.mark.parametrize("chunk", [3, 1000])
def test_variants_read_like_the_clean_file(tmp_path, monkeypatch, content, chunk):
    monkeypatch.setattr(reader_module, "CHUNK", chunk)
    np.testing.assert_array_equal(read(tmp_path, content)[0], VALUES)


def test_xlsx_with_a_cover_sheet_a_title_and_an_empty_column(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Title"],
        [],
        [None, *NAMES],
        [None, 1.5, -20.25],
        [None, 1234.5],
        [None, "3", 0.7],
    ):
        sheet.append(row)
    book.save(tmp_path / "table.csv")  # the content decides, not the suffix
    np.testing.assert_array_equal(read(tmp_path, None)[0], VALUES)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "table.csv")
    with pytest.raises(InputError, match=r"data\.sheet"):
        read(tmp_path, None)
    np.testing.assert_array_equal(read(tmp_path, None, sheet="Data")[0], VALUES)


def test_another_code_page_than_cp1252_must_be_named(tmp_path):
    with pytest.raises(InputError, match=r"data\.encoding"):
        read(tmp_path, "эталон;датчик\n1;2\n".encode("cp1251"), ["датчик"])
    assert read(tmp_path, None, ["датчик"], encoding="cp1251")[0].tolist() == [[2]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("size", range(60, 68))
def test_the_encoding_is_found_wherever_its_sample_ends(tmp_path, monkeypatch, encoding, size):
    monkeypatch.setattr("distest_cli.tables.text.SAMPLE", size)
    content = ("Süd,b\n" + "21.5 °C,1\n" * 20).encode(encoding)
    assert read(tmp_path, content, ["Süd"])[0].tolist() == [[21.5]] * 20


def test_missing_codes_and_the_count_of_skipped_rows(tmp_path):
    values, skipped = read(
        tmp_path, "t,a,b\nx,-200.0,err\n\nx,1,2\nThe end\n", ["a", "b"], missing=["-200", "ERR"]
    )
    np.testing.assert_array_equal(values, [[np.nan, np.nan], [1, 2]])
    assert skipped == {"empty": 1, "text": 1}


@pytest.mark.parametrize(("decimal", "value"), [("comma", 1.234), ("point", 1234)])
def test_an_ambiguous_number_needs_the_decimal_mark(tmp_path, decimal, value):
    with pytest.raises(InputError, match=r'line 2, column "a".*data\.decimal'):
        read(tmp_path, "a;b\n1,234;5\n", ["a"])
    assert read(tmp_path, None, ["a"], decimal=decimal)[0].item() == value


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("ref", "reff"), 'no column "ref"; did you mean "reff"'),
        (CLEAN.replace("time", "ref"), '2 columns called "ref"'),
        (CLEAN.replace("1234.5,", "12 kg,4"), 'line 3, column "ref": "12 kg" is not a number'),
        (CLEAN.replace("1234.5,", "ERR,ERR"), 'line 3, column "ref"'),
        (CLEAN.replace("1234.5,", "inf,4"), '"inf" is not a number'),
        (CLEAN.replace("1234.5,", "1_0,4"), '"1_0" is not a number'),
        (CLEAN.replace("1234.5,", "1234,5,6"), "line 3 has 4 cells"),
        (CLEAN.replace("08:01", '"08:01'), "never closed"),
        (EUROPEAN.replace("1234,5;", "1234.5;1"), '"1234.5" is not a number'),
        (BODY, "no header"),
        ("", "is empty"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (bytes(range(256)), "not a workbook, Parquet, or text"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Title\na;b\n1,5;2\n;\n", [[1.5, 2], [np.nan, np.nan]]),
        ('a\n1,5\n""\n\n2,25\n', [[1.5], [np.nan], [2.25]]),
        (",a,b\n0,1,2\n", [[1, 2]]),
        ("0,1,2\n0.5,1,2\n", [[0.5, 1, 2]]),
        ("0.5,1\n0.25,2\n", [[0.5, 1], [0.25, 2]]),
        ("my value\n1\n2\n", [[1], [2]]),
    ],
)
def test_without_names_every_named_column_is_read(tmp_path, content, expected):
    np.testing.assert_array_equal(read(tmp_path, content, None)[0], expected)
