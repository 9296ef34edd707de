"""The command, as `python -m sksubmod`."""

import sys

from sksubmod._command import script

if __name__ == "__main__":
    sys.exit(script())
