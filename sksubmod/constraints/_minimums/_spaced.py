"""Meet minimums with rows that keep their distance, where picking greedily has left no room."""

import time

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from sksubmod._utils.types import Indices
from sksubmod.constraints._minimums._completable import Completable
from sksubmod.constraints._minimums._completion import MOST_SECONDS, Undecided
from sksubmod.constraints._minimums._conflicts import ImpossibleQuotasError
from sksubmod.constraints._minimums._solver import milp
from sksubmod.constraints._spacing import Spacing


def spaced_completion(quotas: Completable, spacing: Spacing, picks: Indices) -> Indices:
    """A set that meets both, with as many of `picks` as can be.

    The integer program learns that a row bars its neighbours only once it has broken that rule.
    """
    ground = quotas.ground[spacing.start().feasible(quotas.ground)]
    A, b = quotas.inequalities()
    scale = 1e4 / np.maximum(abs(b), 1e-3 * abs(A).max(axis=1).toarray().ravel() + 1e-300)
    rows, tops = [(sparse.diags(scale) @ A).tocsc()[:, ground]], [scale * b]
    costs = np.where(np.isin(ground, picks), -1.0, 1e-3)
    deadline = time.monotonic() + MOST_SECONDS
    while len(ground):
        if (seconds := deadline - time.monotonic()) <= 0:
            raise Undecided
        answer = milp(
            costs,
            constraints=LinearConstraint(sparse.vstack(rows), -np.inf, np.concatenate(tops)),
            integrality=np.ones(len(ground)),
            bounds=Bounds(0, 1),
            options={"time_limit": seconds, "mip_rel_gap": 0.1},
        )
        if answer.status == 2:
            break
        if answer.x is None:
            raise Undecided
        chosen = np.flatnonzero(answer.x > 0.5)
        n_rules = len(rows)
        for position in chosen.tolist():
            near = spacing.too_close(ground, ground.item(position))
            if near[chosen].any():
                rule, most = near.astype(np.float64), min(int(near.sum()), quotas.max_size)
                rule[position] = most
                rows.append(sparse.csr_matrix(rule))
                tops.append(np.array([most]))
        if len(rows) == n_rules:
            return ground[chosen]
    raise ImpossibleQuotasError(
        "The quotas can be met, but not by rows that are min_distance apart from each other and "
        "from any preselected rows. Lower min_distance or the minimums."
    )
