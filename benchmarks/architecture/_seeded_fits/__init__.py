"""Numbered fits. A case depends only on its number, and on nothing in sksubmod."""

from benchmarks.architecture._seeded_fits.first_release import N_CASES, make_case

__all__ = ["N_CASES", "make_case"]
