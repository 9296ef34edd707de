"""HiGHS, on a thread of its own and with its answers checked."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Any

import numpy as np
from scipy import optimize

from sksubmod._utils.types import Floats

# The `status` of an answer from `milp`.
OPTIMAL = 0
LIMIT_REACHED = 1
INFEASIBLE = 2
FAILED = 4

_TOLERANCE = 1e-2  # far above the solver's own, and far below one row


def _on_own_thread(solver: Callable[..., Any], costs: Floats, **arguments: Any) -> Any:
    """Return `solver(costs, **arguments)`, called on a new thread.

    HiGHS keeps a pool of threads for each thread that calls it, in which a forked child hangs.
    Here that pool ends with the call, and the caller is free to hear Ctrl-C.
    """
    answer: Future[Any] = Future()

    def solve() -> None:
        try:
            answer.set_result(solver(costs, **arguments))
        except BaseException as error:
            answer.set_exception(error)

    thread = Thread(target=solve, name="sksubmod-solver", daemon=True)
    try:
        thread.start()
    except RuntimeError:  # no thread starts once the main one has ended
        solve()
    while thread.is_alive():
        thread.join(0.1)  # on Windows, Ctrl-C does not end a wait
    return answer.result()


def linprog(costs: Floats, **arguments: Any) -> Any:
    """Return the answer of SciPy's `linprog`."""
    return _on_own_thread(optimize.linprog, costs, **arguments)


def milp(costs: Floats, *, constraints: Any, options: dict[str, Any], **rest: Any) -> Any:
    """Return the answer of SciPy's `milp`, asked again without presolve if it makes no sense.

    On an impossible program, the presolve of older SciPy can fail, or return a set that breaks
    the constraints as if it were the optimum.
    """
    for presolve in (True, False):
        settings = {**options, "presolve": presolve}
        answer = _on_own_thread(
            optimize.milp, costs, constraints=constraints, options=settings, **rest
        )
        if answer.x is not None:
            totals = constraints.A @ answer.x
            violations = np.maximum(constraints.lb - totals, totals - constraints.ub)
            if np.all(violations <= _TOLERANCE):
                return answer
        # SciPy reports a node limit that was reached like a failure.
        elif answer.status in (LIMIT_REACHED, INFEASIBLE) or "node_limit" in options:
            return answer
    return optimize.OptimizeResult(x=None, status=FAILED)
