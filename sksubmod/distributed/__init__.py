"""Select from a Dask collection that is larger than one machine's or one worker's memory."""

from sksubmod.distributed._select import select

__all__ = ["select"]
