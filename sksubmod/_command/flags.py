"""The command line. Each flag's value is stored under the keyword that it stands for."""

import codecs
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

import sksubmod
from sksubmod._command.formats import DASK_ADVICE, FORMATS, STANDARD_STREAM, Mistake
from sksubmod._command.messages import Console, say
from sksubmod._command.outputs import WriteFailed, discard

EXIT_FAILURE = 1
EXIT_MISTAKE = 2
EXIT_INTERRUPTED = 130

_OBJECTIVES = ("mmd", "facility_location", "max_min", "graph_cut", "saturated_coverage", "log_det")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMAL_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)
_SEED = click.IntRange(0, 2**32 - 1)


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text.lower(), text)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError("it takes one character, or tab or space.")
    return separator


def _encoding(text: str) -> str:
    try:
        b"\0\0\0\0".decode(text)
    except (LookupError, ValueError):
        raise ValueError(f"{text!r} is no encoding. Try utf-8, utf-16 or cp1252.") from None
    return codecs.lookup(text).name


def _decimal_mark(text: str) -> str:
    if text not in _DECIMAL_MARKS:
        raise ValueError("it takes point or comma.")
    return _DECIMAL_MARKS[text]


def _option(names: str, metavar: str | None, help: str, **settings: Any) -> click.Option:
    """Return an option. `names` has its flags, and last its keyword if that is another word."""
    if metavar is None:
        settings["is_flag"] = True
    return click.Option(names.split(), metavar=metavar, help=help, **settings)


def _reading_options(prefix: str = "--") -> list[click.Option]:
    """Return the flags for how to read a file. Those for a second table are not listed."""

    def option(name: str, metavar: str | None, help: str, **settings: Any) -> click.Option:
        return _option(prefix + name, metavar, help, hidden=prefix != "--", **settings)

    return [
        option("format", "NAME", f"One of {', '.join(FORMATS)}.", type=click.Choice(FORMATS)),
        option("sheet", "NAME", "The workbook's sheet, by name or number."),
        option(
            "separator", "CHAR", "What stands between cells, such as ';' or tab.", type=_separator
        ),
        option("encoding", "NAME", "Such as utf-8 or cp1252.", type=_encoding),
        option(
            "header", "LINE", "The line with the names; 0 if there is none.", type=click.IntRange(0)
        ),
        option("decimal", "MARK", "point or comma, for such cells as 1.234.", type=_decimal_mark),
        option(
            "date-order",
            "ORDER",
            "dmy, mdy or ymd, for such cells as 1/2/24.",
            type=click.Choice(["dmy", "mdy", "ymd"]),
        ),
        option("keep-all-rows", None, "Take rows that look like totals or units as data."),
    ]


def _comparing_options() -> list[click.Option]:
    return [
        _option("--columns", "A,B", "Compare only these columns.", multiple=True),
        _option("--ignore", "A,B", "Do not compare these columns.", multiple=True),
        _option(
            "--kind column_kinds",
            "COLUMN=KIND",
            "label, number, time or text; lat,lon=place; or an order, as in size=S,M,L.",
            multiple=True,
        ),
        _option("--weight column_weights", "COLUMN=W", "Count a column W times.", multiple=True),
        _option("--embed", "MODEL", "Compare text by a sentence-transformers model or folder."),
    ]


def _output_options() -> list[click.Option]:
    return [
        _option(
            "-o --output",
            "FILE",
            "Where the rows go, or else to standard output. The extension chooses the format.",
            default=STANDARD_STREAM,
        ),
        _option("--report", "FILE", "Write the report as one HTML file."),
        _option("-q --quiet", None, "Say nothing but warnings."),
    ]


class _Job(click.Command):
    """A command that calls the function of its name."""

    def __init__(
        self, name: str, help: str, examples: list[str], options: list[click.Option]
    ) -> None:
        self.sections = {
            "The job": options,
            "What is compared": _comparing_options(),
            "Output": _output_options(),
            "Reading FILE (found out from the file, unless given)": _reading_options(),
        }
        parameters: list[click.Parameter] = [click.Argument(["file"], type=_FILE, required=False)]
        for section in self.sections.values():
            parameters += section
        self.takes_second_table = any(option.type is _FILE for option in options)
        if self.takes_second_table:
            parameters += _reading_options("--other-")
        self.examples = examples
        super().__init__(name, params=parameters, help=help)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, self.examples)
        for title, options in self.sections.items():
            with formatter.section(title):
                formatter.write_dl([_help_row(option) for option in options])
        if self.takes_second_table:
            formatter.write_paragraph()
            formatter.write_text("For a second table, these are --other-sheet and so on.")

    def invoke(self, ctx: click.Context) -> None:
        values = ctx.params
        if values["file"] is None:
            if sys.stdin is None or sys.stdin.isatty():
                raise Mistake(f"Name a file, as in: sksubmod {self.examples[0]}")
            values["file"] = STANDARD_STREAM

        options = (option for option in self.params if isinstance(option, click.Option))
        flags = {str(option.name): option.opts[0] for option in options}
        console = Console(flags, values["quiet"])

        from sksubmod._command.jobs import run_job

        run_job(str(self.name), values, console)


class _Jobs(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        _write_examples(formatter, [job.examples[0] for job in JOBS])
        formatter.write_paragraph()
        formatter.write_text("Each command has a --help of its own.")


def _help_row(option: click.Option) -> tuple[str, str]:
    return f"{', '.join(option.opts)} {option.metavar or ''}".strip(), option.help or ""


def _write_examples(formatter: click.HelpFormatter, examples: list[str]) -> None:
    with formatter.section("Examples"):
        for example in examples:
            formatter.write(f"  sksubmod {example}\n")


def _size_option() -> click.Option:
    return _option("-n", "N", "How many rows, or a share such as 10%.", required=True)


def _unit_option() -> click.Option:
    return _option("--unit", "COLUMN", "Keep together the rows that share a label here.")


JOBS = [
    _Job(
        "pick",
        "Pick rows that stand for the whole table.",
        [
            "pick people.csv -n 60 --quota sex --quota region=equal -o panel.csv",
            "pick pool.parquet -n 100 --like customers.csv --ignore id,name",
            "pick sites.xlsx -n 30 --objective max_min --min-distance lat,lon=5",
        ],
        [
            _size_option(),
            _option(
                "--quota quotas",
                "RULE",
                "sex keeps that column's shares. Also sex=equal, site=5 (at most), site=2-5 and "
                "sex=F:0.51,M:0.49.",
                multiple=True,
            ),
            _option("--like", "FILE", "Be distributed like this other table.", type=_FILE),
            _option("--besides", "FILE", "Pick on top of these rows, which you have.", type=_FILE),
            _unit_option(),
            _option(
                "--objective",
                "NAME",
                "mmd (like the table; the default), facility_location (a pick near every row), "
                "max_min (far apart), graph_cut, saturated_coverage or log_det.",
                type=click.Choice(_OBJECTIVES),
            ),
            _option(
                "--min-distance",
                "D",
                "Keep picks this far apart. By column: price=10, day=7d, lat,lon=5 (km).",
                multiple=True,
            ),
            _option("--relevance", "COLUMN", "Prefer rows with a high score here."),
            _option(
                "--diversity",
                "D",
                "From 0 (top scores) to 1 (variety).",
                type=click.FloatRange(0, 1),
            ),
            _option("--costs", "COLUMN", "What each row takes of --budget."),
            _option("--budget", "B", "The most that the costs may add up to.", type=float),
            _option("--sample-weight", "COLUMN", "How many rows each row stands for."),
            _option("--required", "COLUMN", "Rows with a yes here must be picked."),
            _option("--candidates", "COLUMN", "Only rows with a yes here may be picked."),
            _option("--fill", None, "Go on picking when no row adds value."),
            _option("--refine", None, "Improve the picks by local search."),
            _option("--seed random_state", "N", "Seed for any sampling.", type=_SEED),
        ],
    ),
    _Job(
        "deduplicate",
        "Drop rows that repeat others, or nearly so.",
        [
            "deduplicate reviews.csv --best votes -o clean.csv",
            "deduplicate test.jsonl --against train.jsonl --matches dropped.csv",
        ],
        [
            _option("--min-distance", "D", "Rows closer than this are copies.", multiple=True),
            _option("--against", "FILE", "Drop only what repeats this other table.", type=_FILE),
            _option("--best", "COLUMN", "Of copies, keep the one with the most here."),
            _option("--exact", None, "Miss no pair of many texts or vectors, which is slow."),
            _option("--matches", "FILE", "Write each dropped row beside its match."),
        ],
    ),
    _Job(
        "split",
        "Split all rows into parts that are each like the whole.",
        [
            "split staff.xlsx --parts 4 --unit household -o teams.xlsx",
            "split rows.csv --parts 0.8,0.2 --quota label --seed 0",
        ],
        [
            _option("--parts", "P", "How many parts, or their sizes or shares.", required=True),
            _option(
                "--quota quotas", "COLUMN", "Spread this column's labels evenly.", multiple=True
            ),
            _unit_option(),
            _option("--seed random_state", "N", "Another seed gives another split.", type=_SEED),
            _option("--part-column", "NAME", "What to call the new column.", default="part"),
        ],
    ),
    _Job(
        "draw",
        "Draw a balanced lottery, with the same chance for every row.",
        ["draw invoices.csv -n 100 --seed 7"],
        [
            _size_option(),
            _option("--seed random_state", "N", "The same seed repeats the draw.", type=_SEED),
        ],
    ),
]

command = _Jobs(
    "sksubmod",
    JOBS,
    help=(
        "Get a small, varied, representative subset of the rows in a file: CSV, TSV, Excel, "
        "Parquet, JSON Lines or plain text. Without a file, standard input is read."
    ),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
click.version_option(sksubmod.__version__, message="%(prog)s %(version)s")(command)


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Let `kill` and a closed terminal unwind the stack as Ctrl-C does, which removes drafts."""

    def stop(number: int, frame: object) -> None:
        raise SystemExit(128 + number)

    previous: dict[int, Callable[..., Any] | int | None] = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) == signal.SIG_DFL:
                previous[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def run(arguments: Sequence[str] | None) -> int:
    """Run one command line, and return the exit code."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with (
            _stopping_cleanly(),
            command.make_context("sksubmod", arguments or ["--help"]) as context,
        ):
            command.invoke(context)
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.UsageError as error:
        name = error.ctx.command_path if error.ctx else "sksubmod"
        say(f"Error: {error.format_message()}\nSee: {name} --help")
        return EXIT_MISTAKE
    except Mistake as error:
        say(f"Error: {error}")
        return EXIT_MISTAKE
    except MemoryError:
        say(f"Error: The table is too large for this machine's memory. {DASK_ADVICE}")
        return EXIT_MISTAKE
    except WriteFailed as error:
        say(f"Error: {error}")
        return EXIT_FAILURE
    except BrokenPipeError:
        discard(sys.stdout)
    except KeyboardInterrupt:
        say("Interrupted.")
        return EXIT_INTERRUPTED
    return 0
