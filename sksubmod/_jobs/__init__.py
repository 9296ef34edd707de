"""A job in one call. Import these functions from `sksubmod` itself.

Each works out how to compare the columns (`plan`), and calls the layer below. Guesses belong here,
never in the selector.
"""

from sksubmod._jobs.deduplicating import deduplicate
from sksubmod._jobs.drawing import draw
from sksubmod._jobs.picking import pick
from sksubmod._jobs.splitting import split

__all__ = ["deduplicate", "draw", "pick", "split"]
