"""Pick from many rows without comparing all pairs. `_engine/routes.py` says which way is taken.

Facility location (`cover`) searches a `shortlist` for few picks, and a `graph` of near rows for
many. `polish` may then move each pick within its own cluster, and `gains` measures the result.
A `miniature` takes one row from each bucket of near rows.
"""
