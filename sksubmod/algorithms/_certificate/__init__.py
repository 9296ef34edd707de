"""All that serves only `certify`.

`_relaxations` gives linear functions that lie above an objective, `_linear_program` maximises
them over the limits, and `_upper_bound` steers the two.
"""
