"""The time of the four functions on a raw table, as its rows grow."""

import argparse
from functools import partial

from benchmarks.performance.pick_options import diamonds
from benchmarks.shared.clock import timed
from benchmarks.shared.markdown import print_table
from sksubmod import deduplicate, draw, pick, split

JOBS = {
    "`pick(table, 100)`": partial(pick, n=100),
    "with `quotas` on two columns": partial(pick, n=100, quotas=["cut", "color"]),
    "`pick(table, 0.1)`": partial(pick, n=0.1),
    "`draw(table, 100)`": partial(draw, n=100, random_state=0),
    "`split(table, 10)`": partial(split, parts=10, random_state=0),
    "`deduplicate(table)`": deduplicate,
}


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rows", dest="sizes", type=int, nargs="+", default=[10_000, 100_000, 1_000_000]
    )


def main(sizes: list[int]) -> None:
    tables = [diamonds(size).drop(columns="shop_id") for size in sizes]

    def line(name: str) -> list[str]:
        job = JOBS[name]
        job(tables[0].head(1000))  # so that no timing includes an import
        return [name, *(f"{timed(partial(job, table))[0]:.2f} s" for table in tables)]

    print_table(["rows", *(f"{size:,}" for size in sizes)], map(line, JOBS))
