"""The command on a large CSV file, beside a process that only reads it with pandas."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.shared.markdown import print_table

# A child inherits its parent's peak memory, so the table is made in a process of its own too.
MAKE_TABLE = """
import sys
from benchmarks.performance.command import save_table
save_table(sys.argv[1], int(sys.argv[2]))
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--file", help="where to keep the table between runs")


def save_table(path: str, n: int) -> None:
    """Save 18 columns: a key, 7 of numbers, 7 of labels, 2 of dates and one of money."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    age = rng.integers(18, 90, n)
    days = pd.date_range("2015-01-01", periods=3650)
    table = pd.DataFrame(
        {
            "customer": [f"C{number:08}" for number in range(n)],
            "age": age,
            "visits": rng.poisson(age / 10),
            "children": rng.poisson(1, n),
            "income": rng.lognormal(9 + age / 60, 0.5).round(2),
            "height": rng.normal(170, 9, n).round(1),
            "score": np.where(rng.random(n) < 0.05, np.nan, rng.normal(size=n).round(4)),
            "share": rng.beta(2, 5, n).round(3),
            "sex": rng.choice(["female", "male"], n),
            "region": rng.choice(["North", "East", "South", "West", "Centre"], n),
            "plan": rng.choice(["free", "basic", "family", "business"], n, p=[0.6, 0.2, 0.1, 0.1]),
            "channel": rng.choice(["web", "shop", "phone, inbound"], n),
            "job": rng.choice([f"occupation no. {number}" for number in range(40)], n),
            "city": rng.choice([f"City {number}" for number in range(300)], n),
            "member": rng.random(n) < 0.3,
            "joined": rng.choice(days.strftime("%Y-%m-%d").to_numpy(), n),
            "last_seen": rng.choice(days.strftime("%d.%m.%Y").to_numpy(), n),
            "spent": [f"${amount:,.2f}" for amount in rng.lognormal(6, 1, n)],
        }
    )
    table.to_csv(path, index=False)


def measure(arguments: list[str]) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one Python process. Linux only."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments])
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{arguments} failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def main(rows: int, runs: int, file: str | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = file or f"{folder}/table.csv"
        if not Path(path).exists():
            measure(["-c", MAKE_TABLE, path, str(rows)])
        print(f"{Path(path).stat().st_size / 1e6:,.0f} MB of CSV")

        pick = ["-m", "sksubmod", "pick", path, "-n", "200", "--quota", "sex", "--quota", "region"]
        pick += ["-o", f"{folder}/picks.csv"]
        jobs = {
            "pandas.read_csv": ["-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", path],
            "sksubmod pick": pick,
            "with --report": [*pick, "--report", f"{folder}/report.html"],
        }
        # The jobs take turns, so that a change in the machine's load meets them alike.
        turns = [[measure(arguments) for arguments in jobs.values()] for _ in range(runs)]

    seconds = [median(turn[job][0] for turn in turns) for job in range(len(jobs))]
    megabytes = [median(turn[job][1] for turn in turns) for job in range(len(jobs))]
    print_table(
        ["process", "seconds", "ratio", "peak MB", "ratio"],
        (
            [
                name,
                f"{own:.1f}",
                f"{own / seconds[0]:.1f}",
                f"{peak:,.0f}",
                f"{peak / megabytes[0]:.1f}",
            ]
            for name, own, peak in zip(jobs, seconds, megabytes, strict=True)
        ),
    )
