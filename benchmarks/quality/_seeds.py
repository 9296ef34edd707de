"""The option of the benchmarks that average over random splits or queries."""

import argparse


def add_seeds_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", dest="n_seeds", type=int, default=5, help="default: 5")
