import csv
import io
import sys
from typing import NamedTuple

import numpy as np
import pytest

from sksubmod._command import main
from sksubmod._command.formats import Hints
from sksubmod._command.reading import read_source
from sksubmod._command.reading.source import Request

HEADER = ["id", "name", "sex", "city", "age", "income", "joined"]


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def as_csv(rows, separator=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def people():
    """Rows of text below their header."""
    rng = np.random.default_rng(0)
    rows = [HEADER]
    for number in range(1, 41):
        rows.append(
            [
                f"{number:05}",
                str(rng.choice(["Zoë", "José", "Anna", "O'Neil"])),
                str(rng.choice(["F", "M"])),
                str(rng.choice(["Zürich", "Paris, TX", "Malmö"])),
                str(rng.integers(18, 80)),
                f"{rng.lognormal(8, 1):.2f}",
                str(np.datetime64("2020-01-01") + rng.integers(1500)),
            ]
        )
    return rows


@pytest.fixture
def people_csv(folder, people):
    path = folder / "people.csv"
    path.write_bytes(as_csv(people).encode())
    return path


@pytest.fixture
def read(folder):
    """Save the content under a name, and read it as the command would."""

    def read(content, name="table.csv", **hints):
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_source(name, Request(name, Hints(**hints)))

    return read


@pytest.fixture
def run(capsys, monkeypatch):
    """Run the command in this process."""

    def run(line, *more, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        code = main([*line.split(), *more])
        return Outcome(code, *capsys.readouterr())

    return run
