"""Minimums, as the independence system of the sets that can still be completed to meet them.

A *completion* of a set is some further rows with which it meets every quota and budget. Read the
modules in this order:

- `_requirements` states what a set must meet, and sorts the rows into interchangeable kinds.
- `_completion` finds a completion, or proves that there is none.
- `_conflicts` finds the nearest miss if there is none, and bends the shares or explains the clash.
- `_completable` is the constraint that the algorithms see.
- `_spaced` finds completions whose rows also keep a least distance.
"""
