import csv
import datetime
import gzip
import json
import random

import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from sksubmod._command import formats
from sksubmod._command.formats import Mistake
from sksubmod._command.reading import delimited
from sksubmod._utils import memory
from tests.command.conftest import HEADER, as_csv


@pytest.fixture
def expected(people):
    frame = pl.DataFrame(people[1:], schema=HEADER, orient="row")
    return frame.cast({"age": pl.Int64, "income": pl.Float64})


def with_income(people, spell):
    return [HEADER] + [[*row[:5], spell(float(row[5])), row[6]] for row in people[1:]]


def german(amount):
    return f"{amount:,.2f}".translate(str.maketrans(".,", ",."))


def save_workbook(name, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)


SAVED = {
    "clean": as_csv,
    "semicolons": lambda rows: as_csv(rows, ";"),
    "tabs": lambda rows: as_csv(rows, "\t"),
    "bars": lambda rows: as_csv(rows, "|"),
    "tildes": lambda rows: as_csv(rows, "~"),
    "spaces": lambda rows: as_csv(rows, " "),
    "all quoted": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL),
    "space after comma": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "windows": lambda rows: as_csv(rows, lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda rows: as_csv(rows, lineterminator="\r"),
    "byte-order mark": lambda rows: as_csv(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: as_csv(rows, "\t").encode("utf-16"),
    "utf-16 unmarked": lambda rows: as_csv(rows).encode("utf-16-be"),
    "gzip": lambda rows: gzip.compress(as_csv(rows).encode()),
    "separate accents": lambda rows: as_csv(rows).replace("ü", "u\u0308"),
    "decimal comma": lambda rows: as_csv(with_income(rows, german), ";"),
    "thousands": lambda rows: as_csv(with_income(rows, "{:,.2f}".format)),
    "empty rows": lambda rows: as_csv([[], *rows[:9], [""] * 7, ["  "], *rows[9:], []]),
    "trailing separator": lambda rows: as_csv([[*row, ""] for row in rows]),
    "trailing separator below": lambda rows: as_csv([HEADER] + [[*row, ""] for row in rows[1:]]),
    "declared separator": lambda rows: "sep=;\n" + as_csv(rows, ";"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_reads_alike_and_with_no_warning_however_it_is_saved(read, people, expected, way):
    source = read(SAVED[way](people))
    assert_frame_equal(source.frame, expected)
    assert source.request.warnings == []


@pytest.mark.parametrize(
    ("above", "between", "below", "named"),
    [
        ([["Staff, 2024"], []], [], [], "starts at line 3"),
        ([["Staff", *[""] * 6], ["Exported:", "2024-01-01", *[""] * 5]], [], [], "at line 3"),
        ([["Who", "", "", "Where", "What", "", "When"]], [], [], "starts at line 2"),
        ([], [["", "", "", "", "years", "EUR", ""]], [], "units in line 2"),
        ([], [], [["Total", "", "", "", "", "123.4", ""]], "totals in line 42"),
        ([], [], [[], ["Source: a survey"]], "notes in line 43"),
        ([], [], [HEADER], "the header again in line 42"),
    ],
)
def test_what_is_around_the_data_is_named_and_left_out(
    read, people, expected, above, between, below, named
):
    source = read(as_csv([*above, HEADER, *between, *people[1:], *below]))
    assert_frame_equal(source.frame, expected)
    (warning,) = source.request.warnings
    assert named in warning


def test_details_of_an_export_are_told_from_a_table_as_narrow_as_they(read):
    content = "Exported,2024-01-01\nBy,Ann\n\nname,age\nAnn,3\nBob,4\nCy,5\nDi,6\n"
    assert read(content).frame["age"].to_list() == [3, 4, 5, 6]
    assert read('"Big" report\nname,age\nAnn,3\n', header=2).frame.rows() == [("Ann", 3)]


def test_a_total_is_told_from_a_firm_of_that_name_by_its_sum(read):
    firms = "firm,country,sales\nShell,UK,5\nEni,IT,7\nBP,UK,9\n"
    assert read(firms + "Total,FR,8\n").frame.height == 4
    assert read(firms + "Total,all,21\n").frame.height == 3
    assert read(firms + ",,21\n").frame.height == 3
    assert read(firms + ",,20\n").frame.height == 4
    assert read(firms + "Total,all,21\n", keep_all_rows=True).frame.height == 4


def test_a_first_row_without_its_numbers_is_data(read):
    assert read("kind,x,y\na,NA,NA\nb,1,2\nc,3,4\nd,5,6\n").frame["x"].to_list() == [None, 1, 3, 5]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("country,2019,2020\nChad,5,6\nPeru,7,9\n", ["country", "2019", "2020"]),
        ("0,1,2\n0.5,0.1,0.3\n0.2,0.9,0.4\n", ["0", "1", "2"]),
        ("#id,x\n1,2\n3,4\n5,1\n", ["#id", "x"]),
        ("a,,n\nAnn,x,absent\nBob,y,3\nCy,z,5\nDi,x,6\n", ["a", "column_2", "n"]),
        ("a,n\r\r\nAnn,ill\r\r\nBob,3\r\r\nCy,5\r\r\nDi,6\r\r\n", ["a", "n"]),
        (",x\n0,5\n1,7\n", ["index", "x"]),
        ('"x" "y"\n"1" 5 6\n"2" 7 9\n', ["index", "x", "y"]),
        ("x,x, y \n1,2,3\n", ["x", "x_2", "y"]),
        ("price\n1,5\n2,25\n3,5\n", ["price"]),
        ("review\nGood, but slow\nFine\nBad\nPoor\n", ["review"]),
    ],
)
def test_odd_headers_are_headers(read, content, names):
    source = read(content)
    assert source.frame.columns == names
    assert source.frame.height == content.count("\n") - 1


def test_a_file_without_a_header_keeps_its_first_row(read):
    content = "5.1,3.5,setosa\n4.9,3.0,setosa\n6.3,3.3,virginica\n"
    source = read(content)
    assert source.frame["column_1"].to_list() == [5.1, 4.9, 6.3]
    assert "--header 1" in source.request.warnings[0]
    assert read(content, header=1).frame.height == 2
    assert read(content, header=0).request.warnings == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b,c\n1,"two\nlines",3\n4,5\n6,7,8\n', "Line 4 of table.csv has 2 cells"),
        ("a,b,c\n1,2,3\n4,5,6,\n7,8,9\n", "Line 3 of table.csv has 4 cells"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,9\n1", "Line 5 of table.csv has 1 cell,"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Line 3 of table.csv has a quotation mark"),
        ("a,b\né,é\né,".encode() + b"\xff\n", "Line 3 of table.csv is not valid utf-8.*--encoding"),
        ("a;b\n1.234;x\n2.500;y\n", "--decimal point or --decimal comma"),
        ("a,b\n", "has a header, but no rows"),
        ("\n \n", "is empty"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-5], "cut short"),
        (b"PK\x03\x04junk", "cannot be read as a workbook"),
        ('{"a": 1}\n{"a": \n', "Line 2 of table.csv.*not valid JSON"),
        ("<html><table>", "not in a format"),
    ],
)
def test_a_flawed_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(Mistake, match=message):
        read(content)


def test_three_digits_after_a_point_follow_the_other_columns_or_the_flag(read):
    assert read("a;b\n1.234;0,5\n987;1,25\n").frame["a"].to_list() == [1234, 987]
    assert read("a;b\n1.234;0.5\n987;1.25\n").frame["a"].to_list() == [1.234, 987]
    assert read("a;b\n1.234;x\n987;y\n", decimal=",").frame["a"].to_list() == [1234, 987]
    assert read('a,b\n"1,234",x\n987,y\n').frame["a"].to_list() == [1234, 987]


def test_codes_stay_text_and_gaps_are_gaps(read):
    frame = read(
        "zip,phone,land,sex,x\n01234,+4930123456,NA,NA,-\n99999,+4930123457,FR,male,２．５\n"
    ).frame
    assert frame.rows() == [
        ("01234", "+4930123456", "NA", None, None),
        ("99999", "+4930123457", "FR", "male", 2.5),
    ]


@pytest.mark.parametrize(
    ("content", "cell"),
    [
        ('a,b\n1,5" disk\n2,x\n', '5" disk'),
        ('a,b\n1,"say \\"hi\\" now"\n2,x\n', 'say "hi" now'),
        ('a\tb\n1\t"Hi" she said\n2\tx\n', '"Hi" she said'),
    ],
)
def test_quotation_marks_are_read_as_their_writer_meant_them(read, content, cell):
    assert read(content).frame["b"].to_list() == [cell, "x"]


def test_another_script_is_guessed_with_a_warning(read):
    words = ["Москва и область", "Нижний Новгород", "Великий город на реке", "Северная столица"]
    source = read(
        as_csv([["город", "n"], *zip(words * 5, range(20), strict=True)]).encode("cp1251")
    )
    assert source.frame["город"].to_list() == words * 5
    assert "--encoding" in source.request.warnings[0]


@pytest.mark.parametrize("name", ["items.txt", "items"])
def test_prose_with_commas_is_one_item_on_a_line(read, people, name):
    lines = ["Well, it works", "No, it does not", "Yes, at 10:30"]
    assert read("\n".join(lines), name).frame["text"].to_list() == lines
    assert read(as_csv(people), name).frame.columns == HEADER
    assert read("size\n1.5\n2.5\n", name).frame["size"].to_list() == [1.5, 2.5]


def test_json_and_parquet_read_as_the_csv_does(read, expected):
    records = expected.to_dicts()
    lines = "\n".join(map(json.dumps, records))
    assert_frame_equal(read(lines, "a.jsonl").frame, expected)
    assert_frame_equal(read(json.dumps(records, indent=2), "a.json").frame, expected)
    expected.write_parquet("a.parquet")
    assert_frame_equal(read(None, "a.parquet").frame, expected)


def test_nested_and_uneven_records_become_columns(read):
    lines = (
        '{"a": {"b": 1}, "v": [1, 0.5], "tags": ["y", "x"], "n": 1.234}\n'
        '{"v": [0, 2], "tags": [], "n": "2,5", "t": "cut \\ud83d"}\n'
    )
    assert read(lines, "a.jsonl").frame.to_dict(as_series=False) == {
        "a.b": [1, None],
        "v": [[1, 0.5], [0, 2]],
        "tags": ["x, y", None],
        "n": [1.234, 2.5],
        "t": [None, "cut ?"],
    }


def test_a_vector_that_was_saved_as_text_is_a_vector(read):
    assert read('v,x\n"[1, 2e-1]",a\n[ 3.  4.],b\n').frame["v"].to_list() == [[1, 0.2], [3, 4]]


def test_a_sheet_is_found_behind_a_cover_and_below_a_title(read, expected):
    dated = expected.with_columns(pl.col("joined").str.to_datetime(time_unit="us"))
    rows = [
        [None, *row] for row in [["Staff"], [], HEADER, *dated.rows(), ["Total", *[None] * 4, 5]]
    ]
    save_workbook("a.xlsx", Notes=[["Read me"]], Staff=rows)
    source = read(None, "a.xlsx")
    assert_frame_equal(source.frame, dated)
    assert source.row_numbers[0] == 4
    assert "totals in row 44" in source.request.warnings[1]


def test_two_sheets_with_tables_need_the_flag(read, people):
    save_workbook("a.xlsx", Old=people[:9], New=people)
    with pytest.raises(Mistake, match=r"'Old', 'New'\. Choose one with --sheet"):
        read(None, "a.xlsx")
    assert read(None, "a.xlsx", sheet="new").frame.height == 40
    assert read(None, "a.xlsx", sheet="1").frame.height == 8


def test_dates_and_times_of_day_in_one_column_are_times(read):
    days = [datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 2, 3)]
    save_workbook("a.xlsx", Days=[["day"], *([day] for day in days)])
    assert read(None, "a.xlsx").frame["day"].to_list() == days


def test_the_limits_are_refused(read, monkeypatch):
    with pytest.raises(Mistake, match="20,001 columns"):
        read(("x," * formats.MAX_COLUMNS + "x\n") * 2)
    with pytest.raises(Mistake, match=r"Line 2 .* over 10,000,000 characters"):
        read("a,b\n1," + "x" * (formats.MAX_CELL_CHARACTERS + 1))
    assert read("a,b\n1," + "x" * 200_000).frame["b"].str.len_chars()[0] == 200_000

    monkeypatch.setattr(memory, "_total_memory", lambda: 1e6)
    with pytest.raises(Mistake, match="Dask"):
        read(gzip.compress(b"a,b\n" * 100_000))


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_quick_reading_of_large_files_agrees_with_pythons_parser(read, monkeypatch, line_end):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 150)
    plain = ["a", "", " b ", "x,y", 'say "hi"', '"', "é", "#c"]
    odd_lines = ['a,"two\nlines",c', ",,", "", 'a,5" disk,c']
    rng = random.Random(0)
    for odd_line in odd_lines:
        rows = [[rng.choice(plain), rng.choice(plain), f"r{at}"] for at in range(60)]
        lines = as_csv([["p", "q", "r"], *rows]).splitlines()
        lines.insert(45, odd_line)
        content = line_end.join(lines) + line_end
        parsed = [row for row in csv.reader(content.splitlines(keepends=True)) if any(row)][1:]

        source = read(content)
        assert source.frame.fill_null("").rows() == [tuple(map(str.strip, row)) for row in parsed]
        assert list(source.cells(range(len(parsed)))) == parsed
    with pytest.raises(Mistake, match="Line 41 "):
        read(line_end.join([*lines[:40], "a,b", *lines[40:]]))
