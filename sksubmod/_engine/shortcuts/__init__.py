"""Pick from many rows without comparing all pairs.

For few picks, the exact search runs on a `shortlist`. For many, it runs on a `graph` of near rows.
Either way `polish` may then move each pick within its own cell, and `gains` measures the result.
"""
