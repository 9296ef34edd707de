"""Pick from many rows without comparing all pairs.

For few picks, the exact search runs on a `_shortlist`. For many, it runs on a `_graph` of near
rows. Either way `_polish` may then move each pick within its own cell, and `_gains` measures the
result over all rows. `_choice` decides among them.
"""

from sksubmod.estimators._approximate._choice import pick

__all__ = ["pick"]
