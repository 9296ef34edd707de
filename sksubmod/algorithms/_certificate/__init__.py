"""All that serves only `certify`.

`_relaxations` gives linear functions that lie above an objective, `_linear_program` maximises
them over the limits, and `_bound` steers the two.
"""

from sksubmod.algorithms._certificate._bound import upper_bound

__all__ = ["upper_bound"]
