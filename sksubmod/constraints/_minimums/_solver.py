"""Ask HiGHS for an integer program's answer, and check it."""

from typing import Any

import numpy as np
from scipy import optimize

from sksubmod._utils.types import Floats

_TOLERANCE = 1e-2  # far above the solver's own, and far below one row


def milp(costs: Floats, *, constraints: Any, options: dict[str, Any], **rest: Any) -> Any:
    """SciPy's `milp`, asked again without presolve if its answer makes no sense.

    On an impossible program, the presolve of older SciPy can fail, or return a set that breaks
    the constraints as if it were the optimum.
    """
    for presolve in (True, False):
        settings = {**options, "presolve": presolve}
        answer = optimize.milp(costs, constraints=constraints, options=settings, **rest)
        if answer.x is None:
            if answer.status in (1, 2) or "node_limit" in options:  # gave up, or proved it
                return answer
            continue
        totals = constraints.A @ answer.x
        if np.all(np.maximum(constraints.lb - totals, totals - constraints.ub) <= _TOLERANCE):
            return answer
    return optimize.OptimizeResult(x=None, status=4)
