"""Numbered fits. A case depends only on its number, and on nothing in sksubmod."""

from benchmarks.architecture._seeded_fits import first_release, second_release
from benchmarks.architecture._seeded_fits.case import Case

__all__ = ["N_CASES", "Case", "make_case"]

N_CASES = first_release.N_CASES + second_release.N_CASES


def make_case(number: int) -> Case:
    """The case of this number, from 0 up to N_CASES."""
    if number < first_release.N_CASES:
        return first_release.make_case(number)
    return second_release.make_case(number - first_release.N_CASES)
