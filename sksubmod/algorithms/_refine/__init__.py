"""Improve a solution by local search.

`_refills` serves any objective. For facility location and graph cut, `_cover_swaps` and
`_cut_swaps` find the exchanges of one pick for one other row far more quickly, within the limits
that `_slack` tracks. `_refine` chooses among them.
"""
