"""Minimums, as the independence system of the sets that can still be completed to meet them.

`_requirements` states what a set must meet, and sorts the rows into kinds. `_completion` finds the
rows that would complete a set. If there are none, `_elastic` finds the nearest miss, which
`_conflicts` words. `_completable` is the constraint, and `_spaced` fits it to a least distance.
"""
