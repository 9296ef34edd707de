"""HiGHS, on a thread of its own and with its answers checked."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import Any

import numpy as np
from scipy import optimize

from sksubmod._utils.types import Floats

_TOLERANCE = 1e-2  # far above the solver's own, and far below one row


def _on_own_thread(solver: Callable[..., Any], costs: Floats, **arguments: Any) -> Any:
    """HiGHS keeps a pool of threads for each thread that calls it, in which a forked child hangs.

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
    """SciPy's `linprog`."""
    return _on_own_thread(optimize.linprog, costs, **arguments)


def milp(costs: Floats, *, constraints: Any, options: dict[str, Any], **rest: Any) -> Any:
    """SciPy's `milp`, asked again without presolve if its answer makes no sense.

    On an impossible program, the presolve of older SciPy can fail, or return a set that breaks
    the constraints as if it were the optimum.
    """
    for presolve in (True, False):
        settings = {**options, "presolve": presolve}
        answer = _on_own_thread(
            optimize.milp, costs, constraints=constraints, options=settings, **rest
        )
        if answer.x is None:
            if answer.status in (1, 2) or "node_limit" in options:  # gave up, or proved it
                return answer
            continue
        totals = constraints.A @ answer.x
        if np.all(np.maximum(constraints.lb - totals, totals - constraints.ub) <= _TOLERANCE):
            return answer
    return optimize.OptimizeResult(x=None, status=4)
