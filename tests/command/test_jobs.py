import csv
import io
import os
import subprocess
import sys
from collections import Counter
from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import sksubmod
from sksubmod import _command
from sksubmod._command import embedding
from sksubmod._command.settings import Columns
from tests.command.conftest import HEADER, as_csv

pytestmark = pytest.mark.usefixtures("people_csv")

REVIEWS = [
    "The battery lasts for two whole days of heavy use",
    "It arrived late and the box was badly torn open",
    "The battery lasts for two whole days of heavy use!",
    "My children play with this every single evening",
]


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def in_a_process(*arguments, **streams):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen([sys.executable, *arguments], env=environment, **streams)


def test_pick_writes_the_lines_that_the_function_picks(run, people):
    table = pd.read_csv("people.csv", dtype={"id": str})
    indices = sksubmod.pick(table, 6, quotas={"sex": "equal"}, ignore=["name"]).indices

    code, out, err = run("pick people.csv -n 6 --quota Sex=equal --ignore name")
    assert code == 0
    assert out == as_csv([HEADER, *(people[1 + index] for index in indices)])
    assert err.startswith("Read people.csv: 40 rows of 7 columns (UTF-8, separated by commas).\n")
    assert "Warning" not in err


def test_standard_input_and_quiet(run, people_csv):
    piped = run("pick -n 10% -q", stdin=people_csv.read_bytes())
    assert piped == (0, run("pick people.csv -n 4").out, "")


def test_quotas_are_met(run):
    picks = rows_of(run("pick people.csv -n 8 --quota sex=F:75%,M:25% --quota city=3").out)
    assert Counter(row["sex"] for row in picks) == {"F": 6, "M": 2}
    assert max(Counter(row["city"] for row in picks).values()) == 3


def test_a_second_table_has_its_own_format_and_flags(run, folder, people):
    old = [row for row in people[1:] if int(row[4]) > 60]
    (folder / "old.txt").write_text(as_csv([[name.upper() for name in HEADER], *old], "!"), "utf-8")
    code, out, _ = run("pick people.csv -n 4 --like old.txt --other-separator ! --columns age")
    assert code == 0
    assert min(int(row["age"]) for row in rows_of(out)) > 55


def test_a_column_can_give_costs_and_required_rows(run, folder):
    rows = [[at, 1 + at % 5, "yes" if at == 7 else ""] for at in range(30)]
    (folder / "a.csv").write_text(as_csv([["x", "cost", "must"], *rows]))
    line = "pick a.csv -n 5 --costs cost --budget 9 --required must --columns x"
    picks = rows_of(run(line).out)
    assert "7" in [row["x"] for row in picks]
    assert sum(int(row["cost"]) for row in picks) <= 9


def test_deduplicate_lists_its_matches_by_line(run, folder):
    (folder / "a.txt").write_text("\n\n".join(REVIEWS))
    code, out, _ = run("deduplicate a.txt --matches m.csv --report r.html --kind text=text")
    assert code == 0
    assert out.splitlines() == [REVIEWS[0], REVIEWS[1], REVIEWS[3]]
    (match,) = rows_of(Path("m.csv").read_text())
    assert (match["line"], match["match_line"]) == ("5", "1")
    assert (match["text"], match["match_text"]) == (REVIEWS[2], REVIEWS[0])

    page = Path("r.html").read_text("utf-8")
    assert "row 5 went" in page
    assert "min_distance" not in page
    assert "http" not in page


def test_embed_hands_the_prose_to_the_model(run, folder, monkeypatch):
    def by_first_letter(texts):
        return np.array([[text[0] in "TM", text[0] == "I"] for text in texts], dtype=float)

    monkeypatch.setattr(embedding, "require_extra", lambda: None)
    monkeypatch.setattr(embedding, "load_encoder", lambda *_: by_first_letter)
    (folder / "a.txt").write_text("\n".join(REVIEWS))
    assert run("deduplicate a.txt --embed model").out.splitlines() == REVIEWS[:2]


def test_split_adds_a_column_to_every_row(run, people):
    assert run("split people.csv --parts 0.75,0.25 --seed 0 -o a.xlsx").code == 0
    header, *rows = openpyxl.load_workbook("a.xlsx").active.values
    assert header == (*HEADER, "part")
    assert [row[0] for row in rows] == [row[0] for row in people[1:]]
    assert Counter(row[-1] for row in rows) == {0: 30, 1: 10}
    assert "--part-column" in run("split a.xlsx --parts 2").err


def test_a_draw_shows_the_seed_that_repeats_it(run):
    first = run("draw people.csv -n 5")
    seed = first.err.partition("--seed ")[2].split()[0].rstrip(".,")
    assert run(f"draw people.csv -n 5 --seed {seed}").out == first.out


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("pick people.csv", "-n"),
        ("pick absent.csv -n 3", "absent.csv"),
        ("pick people.csv -n three", "-n has 'three'"),
        ("draw people.csv -n 41", "-n"),
        ("pick people.csv -n 3 --quota sexx", "Did you mean 'sex'?"),
        ("pick people.csv -n 3 --quota sex=X:2", "no such label"),
        ("pick people.csv -n 3 --kind city=number", "'city'"),
        ("pick people.csv -n 3 --budget 5", "--budget"),
        ("pick people.csv -n 3 -o people.csv", "never written over"),
        ("pick people.csv -n 3 -o no/a.csv", "no folder no"),
        ("pick people.csv -n 3 -o a.xls", "extension"),
        ("pick people.csv -n 3 --report a.csv", ".html"),
        ("pick people.csv -n 3 --sheet A", "--sheet is for workbooks"),
        ("split people.csv --parts 50", "--parts"),
    ],
)
def test_a_mistake_gets_two_lines_at_most_and_writes_nothing(run, line, named):
    code, out, err = run(line, "-q")
    assert (code, out) == (2, "")
    assert named in err
    assert err.count("\n") <= 2
    assert os.listdir() == ["people.csv"]


def test_advice_about_dates_works_when_it_is_followed(run, folder):
    rows = [[f"{day}/{month}/2024"] for day in range(1, 4) for month in range(1, 13)]
    (folder / "a.csv").write_text(as_csv([["day"], *rows]))
    assert "--date-order" in run("pick a.csv -n 2 -q").err

    code, out, err = run("pick a.csv -n 12 -q --date-order dmy --min-distance day=20d")
    assert (code, err) == (0, "")
    assert len({row["day"].split("/")[1] for row in rows_of(out)}) == 12


def test_flags_become_the_keywords():
    frame = pl.DataFrame({"a=b": [4, 6], "city": ["Paris, TX", "9:30"], "y": [0, 0], "x": [0, 0]})
    columns = Columns(frame, "a.csv")
    assert columns.quotas(["city,x"]) == ["city", "x"]
    assert columns.quotas(["a=b=4:0.5,6.0:1-2", "city=Paris, TX:1,9:30:2", "x"]) == {
        "a=b": {4: 0.5, 6: (1, 2)},
        "city": {"Paris, TX": 1, "9:30": 2},
        "x": "stratified",
    }
    assert columns.kinds(["y,x=place", "city=S,M"]) == {("y", "x"): "place", "city": ["S", "M"]}
    assert columns.min_distance(["0.1"]) == 0.1
    assert columns.min_distance(["y,x=5km", "city=7d"]) == {("y", "x"): 5, "city": timedelta(7)}


def test_the_missing_extra_is_named_in_one_line(run, monkeypatch):
    monkeypatch.setattr(_command, "find_spec", lambda name: None)
    code, _, err = run("--help")
    assert code == 2
    assert "sksubmod[cli]" in err
    assert err.count("\n") == 1


def test_a_terminal_gets_progress_bars_unless_quiet(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "\r" in run("pick people.csv -n 5").err
    assert run("pick people.csv -n 5 -q").err == ""


def test_version(run):
    assert run("--version") == (0, f"sksubmod {sksubmod.__version__}\n", "")


def test_help_has_examples_and_loads_no_numerical_library():
    code = (
        "import sys; from sksubmod._command import main; main(['--help']); main(['pick', '-h']);"
        "print({'numpy', 'polars', 'sklearn'} & set(sys.modules))"
    )
    with in_a_process("-c", code, stdout=subprocess.PIPE, text=True) as process:
        printed = process.stdout.read()
    assert printed.endswith("set()\n")
    for name in ("pick", "deduplicate", "split", "draw"):
        assert f"  sksubmod {name} " in printed


def test_a_closed_pipe_is_no_error():
    arguments = ["-m", "sksubmod", "draw", "people.csv", "-n", "5", "-q"]
    with in_a_process(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
