"""What many picks, groups, `n_neighbors`, `refine` and `certify` cost in an exact fit."""

import argparse

from benchmarks.performance._fits import OBJECTIVES, measure_fit
from benchmarks.shared.markdown import print_table


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", dest="n_rows", type=int, default=20_000)


def main(n_rows: int) -> None:
    cases = {
        "1,000 picks": {"n_select": 1000},
        "1,000 picks, 1,000 groups, limit 1": {
            "n_select": 1000,
            "n_groups": 1000,
            "group_limits": 1,
        },
        "100 picks": {},
        "n_neighbors=20": {"n_neighbors": 20},
        "refine=True": {"refine": True},
        "certify=True": {"certify": True},
    }

    def row(case: str) -> list[str]:
        runs = [measure_fit(n_rows, 1, **cases[case], **params) for params in OBJECTIVES.values()]
        return [case, *(f"{run.seconds:.3g} s, {run.megabytes:,.0f} MB" for run in runs)]

    print_table([f"{n_rows:,} rows", *OBJECTIVES], map(row, cases))
