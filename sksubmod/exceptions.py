"""Warnings that a program may want to filter."""

__all__ = ["ShortSubsetWarning"]


class ShortSubsetWarning(UserWarning):
    """Fewer rows than `n_select` were picked, although there were more rows.

    Examples
    --------
    >>> import warnings
    >>> from sksubmod import ShortSubsetWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", ShortSubsetWarning)
    """
