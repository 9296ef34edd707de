"""Run one command: check the flags, read the files, call the function, and write its rows."""

import os
import re
import sys
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import Any

import polars as pl
from tqdm import tqdm

import sksubmod
from sksubmod._command import embedding
from sksubmod._command.formats import (
    STANDARD_STREAM,
    Hints,
    Mistake,
    counted,
    extension_of,
    target_of,
)
from sksubmod._command.messages import Console
from sksubmod._command.outputs import Writer, check_outputs, write_outputs
from sksubmod._command.reading import read_source
from sksubmod._command.reading.source import Request, Source
from sksubmod._command.settings import (
    Columns,
    as_mask,
    as_numbers,
    label_columns,
    parse_amount,
    parse_parts,
)
from sksubmod._command.writing import Matches, Rows, check_fit, write_rows
from sksubmod._report.drawing import Drawable, Section, standalone_page

_MIN_BYTES_TO_OVERLAP = 20_000_000
_SECOND_TABLES = ("like", "besides", "against")
_AS_THEY_ARE = (
    "objective",
    "diversity",
    "budget",
    "refine",
    "fill",
    "exact",
    "random_state",
)
_NEEDS = {"diversity": "relevance", "budget": "costs", "costs": "budget"}
_ONE_FOR_EACH_ROW = {
    "relevance": as_numbers,
    "costs": as_numbers,
    "sample_weight": as_numbers,
    "required": as_mask,
    "candidates": as_mask,
}


def run_job(name: str, values: dict[str, Any], console: Console) -> None:
    """Run the function of this name, with the `values` of the flags by their keywords."""
    # Whatever can be refused without reading is refused first.
    rows_target = target_of("-o", values["output"])
    matches_target = target_of("--matches", values["matches"]) if values.get("matches") else None
    _check_paths(values)
    size = _size(values)
    for keyword, needed in _NEEDS.items():
        if values.get(keyword) is not None and values[needed] is None:
            raise Mistake(f"{console.flags[keyword]} needs {console.flags[needed]} too.")
    if values["embed"]:
        embedding.require_extra()

    with _loading_meanwhile(name, values["file"]):
        source = _read(values["file"], values, console, "--", label_columns(values["column_kinds"]))
    n_rows = source.frame.height
    if name == "split":
        _check_new_column(source, values["part_column"])
        check_fit(source, rows_target, n_rows, adds_column=True)
    else:
        check_fit(source, rows_target, min(size.get("n", 0), n_rows), adds_column=False)

    keywords = _keywords(values, Columns(source.frame, source.request.name))
    others = _read_second_tables(values, console, source)
    keywords.update({keyword: other.frame for keyword, other in others.items()})
    matched = others.get("against", source)

    with _speaking_of_flags(console, source), _showing_time(name, console):
        if values["embed"]:
            embedding.use_model(values["embed"], source.frame, keywords, console.shows_progress)
        function = getattr(sksubmod, name)
        result = function(source.frame, *size.values(), **keywords, verbose=console.shows_progress)
        summary = [] if console.is_quiet else result._summary()  # noqa: SLF001
        if values["report"]:
            report = _ReportInFlags(result.report(), console, source, matched)
            page = standalone_page(report).encode("utf-8", "replace")

    if name == "split":
        rows = Rows(source, range(n_rows), values["part_column"], result.labels.tolist())
    else:
        rows = Rows(source, result.indices.tolist())
    check_fit(source, rows_target, len(rows.indices), adds_column=name == "split")

    writers: dict[str, Writer] = {}
    writers[rows_target.path] = partial(write_rows, rows, rows_target, console.warn)
    if matches_target:
        matches = Matches(source, matched, result.matches)
        dropped = Rows(matches, range(len(result.matches["row"])))
        writers[matches_target.path] = partial(write_rows, dropped, matches_target, console.warn)
    if values["report"]:
        writers[values["report"]] = lambda file: file.write(page)

    for line in map(console.with_flags, summary):
        console.tell(textwrap.fill(line, 88, subsequent_indent="  ", break_on_hyphens=False))
    write_outputs(writers)
    files = [path for path in writers if path != STANDARD_STREAM]
    if files:
        console.tell(f"Wrote {' and '.join(files)}.")


@contextmanager
def _loading_meanwhile(function_name: str, path: str) -> Iterator[None]:
    """Import the function while a large file is read. Each takes seconds, and one core."""
    if not os.path.isfile(path) or os.path.getsize(path) < _MIN_BYTES_TO_OVERLAP:
        yield
        return
    with ThreadPoolExecutor(1) as pool:
        pool.submit(getattr, sksubmod, function_name)
        yield


def _check_paths(values: dict[str, Any]) -> None:
    inputs = [values[key] for key in ("file", *_SECOND_TABLES) if values.get(key)]
    if inputs.count(STANDARD_STREAM) > 1:
        raise Mistake("Only one table can come from standard input. Name a file for the other.")

    given = {"-o": "output", "--matches": "matches", "--report": "report"}
    outputs = {flag: values[key] for flag, key in given.items() if values.get(key) is not None}
    check_outputs(outputs, inputs)
    if extension_of(outputs.get("--report", "")) not in ("", ".html", ".htm"):
        raise Mistake("--report writes a web page, so give it a name that ends in .html.")


def _size(values: dict[str, Any]) -> dict[str, Any]:
    """Return the function's second argument by its name, if it has one."""
    if "parts" in values:
        return {"parts": parse_parts(values["parts"])}
    if "n" not in values:
        return {}
    n = parse_amount("-n", values["n"])
    if n == 0 or (isinstance(n, float) and n > 1):
        raise Mistake(f"-n is {values['n']}, but it takes 1 or more rows, or a share such as 10%.")
    return {"n": n}


def _check_new_column(source: Source, name: str) -> None:
    if Columns(source.frame, source.request.name).find(name):
        raise Mistake(
            f"{source.request.name} has a column {name!r} already. Give the new one another name "
            "with --part-column."
        )


def _read(
    path: str, values: dict[str, Any], console: Console, prefix: str, labels: frozenset[str]
) -> Source:
    """Read a file under the flags with this prefix, and tell how it was read."""
    start = prefix.lstrip("-").replace("-", "_")
    hints = {field.name: values.get(start + field.name) for field in fields(Hints)}
    hints["prefix"] = prefix
    name = "standard input" if path == STANDARD_STREAM else path
    request = Request(name, Hints(**hints), labels, console.shows_progress)  # type: ignore[arg-type]

    source = read_source(path, request)
    n_rows, n_columns = source.frame.shape
    shape = f"{counted(n_rows, 'row')} of {counted(n_columns, 'column')}"
    console.tell(f"Read {name}: {shape} ({', '.join(request.facts)}).")
    for message in request.warnings:
        console.warn(message)
    return source


def _read_second_tables(
    values: dict[str, Any], console: Console, source: Source
) -> dict[str, Source]:
    """Return the other tables by their keywords, with their columns named as the first's."""
    if not any(values.get(keyword) for keyword in _SECOND_TABLES):
        return {}

    # A column of codes may look like numbers in a table that has fewer of them.
    labels = source.request.label_columns | {
        column.name.casefold()
        for column in source.frame
        if column.dtype == pl.String and column.str.contains(r"^\+?\d+$").all()
    }
    columns = Columns(source.frame, source.request.name)

    others = {}
    for keyword in _SECOND_TABLES:
        if not values.get(keyword):
            continue
        other = _read(values[keyword], values, console, "--other-", labels)
        names = [columns.find(name) or name for name in other.frame.columns]
        if len(set(names)) == len(names):
            other.frame.columns = names
        others[keyword] = other
    return others


def _keywords(values: dict[str, Any], columns: Columns) -> dict[str, Any]:
    """Return the keywords of the flags that were given."""
    parsers: dict[str, Callable[[Any], Any]] = {
        "columns": partial(columns.several, "--columns"),
        "ignore": partial(columns.several, "--ignore"),
        "column_kinds": columns.kinds,
        "column_weights": columns.weights,
        "quotas": columns.quotas,
        "unit": partial(columns.one, "--unit"),
        "best": partial(columns.one, "--best"),
        "min_distance": columns.min_distance,
    }
    keywords = {key: parse(values[key]) for key, parse in parsers.items() if values.get(key)}
    for key in _AS_THEY_ARE:
        if values.get(key) is not None and values[key] is not False:
            keywords[key] = values[key]

    # A score or a cost says how to pick a row, and not what the row is like.
    for key, read in _ONE_FOR_EACH_ROW.items():
        if values.get(key):
            flag = "--" + key.replace("_", "-")
            name = columns.one(flag, values[key])
            keywords[key] = columns.per_row(flag, name, read)
            if "columns" not in keywords and name not in keywords.setdefault("ignore", []):
                keywords["ignore"].append(name)
    return keywords


@contextmanager
def _speaking_of_flags(console: Console, source: Source) -> Iterator[None]:
    """Give the library's warnings and refusals in terms of the flags and the file's lines."""

    def line_of(match: re.Match[str]) -> str:
        position = int(match[1])
        if position >= len(source.row_numbers):
            return match[0]
        return f"{source.row_word} {source.row_numbers[position]}"

    def translate(message: object) -> str:
        return re.sub(r"\brow (\d+)\b", line_of, console.translate(str(message)))

    def show(message: object, *where: Any, **more: Any) -> None:
        with tqdm.external_write_mode(file=sys.stderr):
            console.warn(translate(message))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
        except (ValueError, TypeError) as error:
            raise Mistake(translate(error)) from error


@contextmanager
def _showing_time(label: str, console: Console) -> Iterator[None]:
    """Keep a clock running on a terminal, since not every stage of the work has a bar."""
    if not console.shows_progress:
        yield
        return

    def tick() -> None:
        while not is_done.wait(1):
            clock.update()

    is_done = threading.Event()
    with tqdm(desc=label, bar_format="{desc}: working, {elapsed}", delay=1, leave=False) as clock:
        ticker = threading.Thread(target=tick)
        ticker.start()
        try:
            yield
        finally:
            is_done.set()
            ticker.join()
            sys.stderr.write("\x1b[J")  # erases what the bars left below the clock


class _ReportInFlags(Drawable):
    """A report whose advice names flags, and which numbers rows as their files do."""

    def __init__(self, report: Any, console: Console, source: Source, other: Source) -> None:
        if hasattr(report, "loosest"):
            loosest = [
                pair
                | {
                    "row": source.row_numbers[pair["row"]],
                    "match": other.row_numbers[pair["match"]],
                }
                for pair in report.loosest
            ]
            report = replace(report, loosest=loosest)
        self.headline = report.headline
        self.report = report
        self.console = console

    def _sections(self) -> list[Section]:
        sections = []
        for section in self.report._sections():  # noqa: SLF001
            lines = [self.console.with_flags(line) for line in section.lines]
            faults = section.faults and list(map(self.console.translate, section.faults))
            sections.append(replace(section, lines=lines, faults=faults))
        return sections
