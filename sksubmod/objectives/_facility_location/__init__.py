"""Facility location: the objective, and the two caches that only it needs.

`_excess` remembers the entries that can still count, and `_sketch` gives quick upper bounds.
"""
