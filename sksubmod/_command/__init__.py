"""The `sksubmod` command: a thin layer over `pick`, `deduplicate`, `split` and `draw`.

`flags` parses the command line without loading any numerical library, so that `--help` is quick.
`jobs` then reads the files (`reading`), calls a function, and writes its rows (`writing`).
"""

import gc
import sys
from collections.abc import Sequence
from importlib.util import find_spec

_MODULES_OF_THE_EXTRA = (
    "charset_normalizer",
    "click",
    "openpyxl",
    "polars",
    "python_calamine",
    "xlsxwriter",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if not all(map(find_spec, _MODULES_OF_THE_EXTRA)):
        print(
            "The command needs the extra sksubmod[cli]. In a checkout of sksubmod, run: "
            'pip install ".[cli]"',
            file=sys.stderr,
        )
        return 2

    from sksubmod._command.flags import run

    return run(arguments)


def script() -> int:
    """Run the command in a process of its own, and return its exit code."""
    # Loading the libraries makes many objects and little garbage. Looking through them, on the way
    # and again at the exit, would take up to a second.
    gc.set_threshold(100_000)

    # A large file is read while the libraries load, and each of its many calls waits for the lock.
    sys.setswitchinterval(2e-4)
    exit_code = main()
    gc.freeze()
    return exit_code
