"""List the benchmarks, or run one.

A benchmark is a file PAGE/NAME.py whose name starts with a letter. The first line of its docstring
is listed. Its `main` gets, as keywords, the options of its `add_options(parser)`, if it has that.
"""

import argparse
import ast
import sys
from importlib import import_module
from pathlib import Path

COMMAND = "python -m benchmarks"
FOLDER = Path(__file__).parent


def find() -> dict[str, list[str]]:
    """The names of the benchmarks, by page."""
    pages = sorted(path.parent for path in FOLDER.glob("*/__init__.py"))
    return {
        page.name: sorted(path.stem for path in page.glob("[a-z]*.py"))
        for page in pages
        if page.name != "shared"
    }


def summary(path: Path) -> str:
    """Read from the source, since an import would need the peers."""
    return (ast.get_docstring(ast.parse(path.read_text("utf-8"))) or "").partition("\n")[0]


def listing(pages: dict[str, list[str]]) -> str:
    lines = [f"usage: {COMMAND} PAGE NAME [options]   (--help after NAME shows them)"]
    width = max((len(name) for names in pages.values() for name in names), default=0)
    for page, names in pages.items():
        lines.append(f"\n{page}: {summary(FOLDER / page / '__init__.py')}")
        lines += [f"  {name:{width}}  {summary(FOLDER / page / f'{name}.py')}" for name in names]
    return "\n".join(lines)


def run(page: str, name: str, options: list[str]) -> None:
    # Imported under its own name, by which spawned processes find its functions.
    benchmark = import_module(f"benchmarks.{page}.{name}")
    parser = argparse.ArgumentParser(f"{COMMAND} {page} {name}", description=benchmark.__doc__)
    if hasattr(benchmark, "add_options"):
        benchmark.add_options(parser)
    benchmark.main(**vars(parser.parse_args(options)))


def main(arguments: list[str]) -> None:
    pages = find()
    match arguments:
        case [] | ["-h" | "--help"]:
            print(listing(pages))
        case [page] | [page, "-h" | "--help"] if page in pages:
            print(listing({page: pages[page]}))
        case [page, name, *options] if name in pages.get(page, []):
            run(page, name, options)
        case _:
            raise SystemExit(
                f"There is no benchmark {' '.join(arguments[:2])!r}. `{COMMAND}` lists them."
            )


if __name__ == "__main__":
    main(sys.argv[1:])
