"""The MovieLens example reads GroupLens's files as spreadsheets save them. The data is made up."""

import csv
import io
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
load = runpy.run_path(str(ROOT / "examples" / "movielens.py"))["load"]
MOVIES = [
    ["movieId", "title", "genres"],
    ["7", "Café; or, The End (2001)", "Fantasy|Comedy"],
    ["8", "None", "Adventure"],
]
RATINGS = [
    ["userId", "movieId", "rating", "timestamp"],
    ["1", "7", "4.5", "0"],
    ["1", "8", "1", "0"],
]


def save(folder, edit=list, encoding="utf-8", **dialect):
    for name, rows in {"movies.csv": MOVIES, "ratings.csv": RATINGS}.items():
        text = io.StringIO()
        csv.writer(text, **dialect).writerows(edit(rows))
        (folder / name).write_bytes(text.getvalue().encode(encoding))
    return folder


def assert_read(folder):
    movies, ratings = load(folder)
    assert movies.index.tolist() == [7, 8]
    assert movies.title.tolist() == ["Café; or, The End (2001)", "None"]
    assert movies.genres.tolist() == [["Fantasy", "Comedy"], ["Adventure"]]
    assert ratings.toarray().tolist() == [[4.5], [1]]


EDITS = {
    "as it came": list,
    "upper case": lambda rows: [[cell.upper() for cell in rows[0]], *rows[1:]],
    "spaces": lambda rows: [[f" {cell.replace('Id', ' ID')} " for cell in rows[0]], *rows[1:]],
    "empty rows": lambda rows: [[], rows[0], [], rows[1], [""] * len(rows[0]), *rows[2:], [""] * 2],
    "empty first row": lambda rows: [rows[0], [""] * len(rows[0]), *rows[1:]],
    "title row": lambda rows: [["Films, as rated"], [], *rows],
    "other order": lambda rows: [row[::-1] for row in rows],
    "ids with a point": lambda rows: [[{"7": "7.0"}.get(c, c) for c in row] for row in rows],
    "decimal comma": lambda rows: [[cell.replace("4.5", "4,5") for cell in row] for row in rows],
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_copy_gives_the_same_movies_and_ratings(tmp_path, edit, delimiter, encoding):
    assert_read(save(tmp_path, EDITS[edit], encoding, delimiter=delimiter))


def test_a_code_page_is_read_as_cp1252_and_the_guess_is_told(tmp_path, capsys):
    assert_read(save(tmp_path, encoding="cp1252"))
    assert "cp1252" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda rows: rows[1:], "header"),
        (lambda rows: [*rows, ["3", "", "2", "0"]], "row 3 has an empty field"),
        (lambda rows: [*rows, ["3", "7", "good", "0"]], "good"),
        (lambda rows: [*rows, ["3", "7", "NaN", "0"]], "row 3 has an empty field"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(tmp_path, edit, cause):
    with pytest.raises(SystemExit, match=cause):
        load(save(tmp_path, edit))


def test_titles_are_printed_on_an_ascii_terminal(tmp_path):
    script = ROOT / "examples" / "movie_recommendation.py"
    printed = subprocess.check_output(
        [sys.executable, script, "--data", save(tmp_path)],
        env={**os.environ, "PYTHONIOENCODING": "ascii", "PYTHONPATH": str(ROOT)},
    )
    assert b"Caf?; or, The End" in printed
