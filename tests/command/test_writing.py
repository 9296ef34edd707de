import datetime
import gzip
import io
import json
import os
from decimal import Decimal

import openpyxl
import polars as pl
import pytest

from sksubmod._command.formats import Mistake, target_of
from sksubmod._command.outputs import WriteFailed, check_outputs, write_outputs
from sksubmod._command.writing import Rows, check_fit, write_rows

ODD = 'zip;price;day;note\r\n"00123";1.234,50;1.2.24; =1+1\r\n00456;7;2.2.24;"Zoë\r\n""x"""\r\n'


def written(rows, path, warnings=None):
    file = io.BytesIO()
    warn = pytest.fail if warnings is None else warnings.append
    write_rows(rows, target_of("-o", path), warn, file)
    return file.getvalue()


def sheet_of(rows):
    return openpyxl.load_workbook(io.BytesIO(written(rows, "a.xlsx"))).active


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_csv_comes_out_byte_for_byte(read, encoding):
    rows = Rows(read(ODD.encode(encoding)), [0, 1])
    assert written(rows, "a.csv") == ODD.encode(encoding)
    assert gzip.decompress(written(rows, "a.csv.gz")) == ODD.encode(encoding)
    assert written(rows, "-") == ODD.encode()


def test_rows_come_in_the_order_given_with_a_new_column(read):
    rows = Rows(read("a;b\n1;x\n\n2;y\n3;z"), [2, 0], "part", [7, 8])
    assert written(rows, "a.csv") == b"a;b;part\n3;z;7\n1;x;8\n"
    assert written(rows, "a.tsv") == b"a\tb\tpart\n3\tz\t7\n1\tx\t8\n"


def test_one_column_gets_quotes_when_it_gets_a_neighbour(read):
    rows = Rows(read("note\nyes, but\nno\nmaybe\n"), [0, 1], "part", [0, 1])
    assert written(rows, "a.csv") == b'note,part\n"yes, but",0\nno,1\n'


def test_in_a_workbook_numbers_are_numbers_and_text_is_no_formula(read):
    sheet = sheet_of(Rows(read(ODD.replace(" =", "=")), [0]))
    assert [(cell.value, cell.data_type) for cell in sheet[2]] == [
        ("00123", "s"),
        (1234.5, "n"),
        ("1.2.24", "s"),
        ("=1+1", "s"),
    ]
    assert sheet["B2"].number_format == "0.00"


def test_a_workbook_loses_no_digit_and_no_letter(read):
    sheet = sheet_of(Rows(read("=id,note\n1234567890123456,<r>a</r>\n5,{=1}\n"), [0, 1]))
    assert list(sheet.values) == [("=id", "note"), ("1234567890123456", "<r>a</r>"), (5, "{=1}")]
    assert sheet["A1"].data_type == sheet["B3"].data_type == "s"
    with pytest.raises(Mistake, match="32,767"):
        sheet_of(Rows(read("a,b\n1," + "x" * 40_000), [0]))
    with pytest.raises(Mistake, match="A sheet holds"):
        check_fit(read(ODD), target_of("-o", "a.xlsx"), 2_000_000, adds_column=False)


def test_a_workbook_keeps_its_number_formats(read):
    book = openpyxl.Workbook()
    book.active.append(["zip", "share", "day", "ok"])
    book.active.append([123, 0.25, datetime.date(2024, 2, 1), True])
    forms = ["00000", "0%", "dd/mm/yyyy", "General"]
    for cell, form in zip(book.active[2], forms, strict=True):
        cell.number_format = form
    book.save("a.xlsx")

    rows = Rows(read(None, "a.xlsx"), [0])
    cells = sheet_of(rows)[2]
    assert [cell.value for cell in cells] == [123, 0.25, datetime.datetime(2024, 2, 1), True]
    assert [cell.number_format for cell in cells] == forms
    assert written(rows, "-") == b"zip,share,day,ok\n00123,0.25,2024-02-01,true\n"


def test_a_csv_becomes_json_and_parquet_with_its_numbers_as_numbers(read):
    rows = Rows(read(ODD), [0, 1])
    first = '{"zip": "00123", "price": 1234.50, "day": "1.2.24", "note": " =1+1"}'
    assert written(rows, "a.jsonl").decode().splitlines()[0] == first
    records = json.loads(written(rows, "a.json"))
    assert pl.read_parquet(written(rows, "a.parquet")).to_dicts() == records


def test_json_keeps_its_spelling_and_warns_of_formulas_in_a_csv(read):
    lines = '{"a":1.50, "b":{"c":"=HYPERLINK(1)"}}\n{"a":-2,"b":{"c":"-3"},"v":[1,0.5]}\n'
    source = read(lines, "a.jsonl")
    assert written(Rows(source, [0, 1]), "-").decode() == lines
    assert written(Rows(source, [0], "part", [3]), "-").endswith(b'(1)"}, "part": 3}\n')
    assert pl.read_parquet(written(Rows(source, [1]), "a.parquet")).row(0) == (-2, "-3", [1, 0.5])

    warnings = []
    table = written(Rows(source, [0, 1]), "a.csv", warnings)
    assert table == b'a,b.c,v\n1.50,=HYPERLINK(1),\n-2,-3,"[1, 0.5]"\n'
    assert "1 cell that a spreadsheet would run" in warnings[0]


def test_parquet_keeps_its_types(read):
    frame = pl.DataFrame(
        {
            "x": pl.Series([0.1, 2], dtype=pl.Float32),
            "cost": [Decimal("1.50"), None],
            "who": [{"age": 3}, {"age": 4}],
            "tags": [["a"], []],
        }
    )
    frame.write_parquet("a.parquet")
    source = read(None, "a.parquet")
    assert pl.read_parquet(written(Rows(source, [1, 0]), "b.parquet")).equals(frame[[1, 0]])
    assert written(Rows(source, [0]), "-") == b'x,cost,who.age,tags\n0.1,1.50,3,"[""a""]"\n'


def test_an_input_is_refused_as_an_output_under_any_name(people_csv):
    os.link("people.csv", "hard.csv")
    os.symlink("people.csv", "soft.csv")
    for path in ("people.csv", "./people.csv", "hard.csv", "soft.csv"):
        with pytest.raises(Mistake, match="never written over"):
            check_outputs({"-o": path}, ["people.csv"])
    with pytest.raises(Mistake, match="both go to"):
        check_outputs({"-o": "a.csv", "--matches": "./a.csv"}, [])


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), WriteFailed)],
)
def test_a_failure_while_writing_changes_no_file(folder, failure, raised):
    def fail(file):
        file.write(b"half")
        raise failure

    (folder / "a.csv").write_text("old")
    with pytest.raises(raised):
        write_outputs({"a.csv": lambda file: file.write(b"new"), "b.html": fail})
    assert os.listdir() == ["a.csv"]
    assert (folder / "a.csv").read_text() == "old"
