"""Minimums, as the independence system of the sets that can still be completed to meet them.

`_requirements` states what a set must meet, and sorts the rows into kinds. `_completion` finds the
rows that would complete a set, and `_conflicts` says why there are none. `_completable` is the
constraint.
"""
