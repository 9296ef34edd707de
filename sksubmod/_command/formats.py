"""The formats of files, the limits on their size, and the command's own error."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple

MAX_CELL_CHARACTERS = 10_000_000
MAX_COLUMNS = 20_000

STANDARD_STREAM = "-"
FORMATS = ("csv", "tsv", "xlsx", "parquet", "jsonl", "json", "text")
FORMAT_OF_EXTENSION = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".xlsx": "xlsx",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "json",
    ".txt": "text",
}
DASK_ADVICE = (
    "Cut it to the columns that matter, or pick from it on Dask with sksubmod.distributed, as the "
    "manual's page on Dask shows."
)


class Mistake(Exception):
    """Something that the user can put right. Its message is in terms of the flags."""


@dataclass(frozen=True)
class Hints:
    """What the flags say about how to read one file. What is None is found out from the file."""

    format: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None  # the line or row with the names, from 1; or 0 if there is none
    decimal: str | None = None
    date_order: str | None = None
    keep_all_rows: bool = False
    prefix: str = "--"  # of these flags, which is another for a second table

    def flag(self, name: str) -> str:
        """Return the flag that gives this hint."""
        return self.prefix + name


def extension_of(path: str) -> str:
    """Return the extension in lower case, without that of a compression."""
    name = PurePath(path).name.lower()
    for compression in (".gz", ".bz2", ".xz"):
        name = name.removesuffix(compression)
    return PurePath(name).suffix


def counted(number: int, noun: str) -> str:
    """Return such words as "1 row" and "1,200 rows"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def check_width(name: str, n_columns: int) -> None:
    """Refuse a table with too many columns."""
    if n_columns > MAX_COLUMNS:
        raise Mistake(
            f"{name} has {n_columns:,} columns, and the command takes at most {MAX_COLUMNS:,}. "
            "Drop some, or store a row's vector as one list in a Parquet file."
        )


def cell_too_long(where: str) -> Mistake:
    """Return the error for a cell that is over the limit."""
    return Mistake(
        f"{where} has a cell of over {MAX_CELL_CHARACTERS:,} characters, which is the most that "
        "the command takes. Shorten it, or look for a quotation mark that is never closed."
    )


class Target(NamedTuple):
    """Where rows are to be written, and how."""

    flag: str
    path: str
    format: str | None  # None for that of the input
    is_gzipped: bool = False

    @property
    def is_standard_output(self) -> bool:
        """Whether the rows go to standard output."""
        return self.path == STANDARD_STREAM


def target_of(flag: str, path: str) -> Target:
    """Return the target for a path, whose extension chooses the format."""
    extension = extension_of(path)
    is_known = not extension or extension in FORMAT_OF_EXTENSION
    if not is_known or path.lower().endswith((".bz2", ".xz")):
        raise Mistake(
            f"{flag} {path} has an extension that the command does not write. Use .csv, .tsv, "
            ".xlsx, .parquet, .jsonl, .json or .txt, with .gz after it to compress."
        )
    return Target(flag, path, FORMAT_OF_EXTENSION.get(extension), path.lower().endswith(".gz"))
