"""The same greedy gains as apricot and submodlib, where they are installed."""

import numpy as np
import pytest

from benchmarks.shared import contenders
from sksubmod import SubmodularSelector

pytestmark = pytest.mark.filterwarnings("ignore")  # the peers' own
BOTH = ["facility_location", "graph_cut", "feature_based", "set_cover"]


@pytest.mark.parametrize(
    ("peer", "objective"),
    [("apricot", name) for name in [*BOTH, "saturated_coverage"]]
    + [("submodlib", name) for name in [*BOTH, "log_det"]],
)
def test_each_pick_of_the_peer_has_our_best_gain(digits, peer, objective):
    pytest.importorskip(peer)
    X, task = (
        digits[0][:500].copy(),
        contenders.Task(objective, size=4 if objective == "set_cover" else 15),
    )
    if peer == "apricot":
        picks, gains = contenders.apricot(task, "naive", "float64", X)
    else:
        picks, gains = contenders.submodlib(task, X)

    # The libraries break ties differently, so follow the peer's picks and compare at each step.
    params = {"alpha": 15 / 500} if objective == "saturated_coverage" else None
    selector = SubmodularSelector(1, objective=objective, objective_params=params, fill=True)
    for step, gain in enumerate(gains):
        owned = np.isin(np.arange(500), picks[:step])
        for candidates in (None, np.arange(500) == picks[step]):
            selector.fit(X, preselected=owned, candidates=candidates)
            assert selector.gains_[0] == pytest.approx(gain, rel=1e-4)
