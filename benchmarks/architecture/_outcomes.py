"""Run one seeded fit, and report what a user can see of it as plain data."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context

from benchmarks.architecture._seeded_fits import Case, make_case
from benchmarks.shared.trees import selector_of

Outcome = dict[str, Any]

N_ROWS = 7  # that the fitted selector is asked about


def _in_batches(selector: Any, case: Case) -> Any:
    for start, stop in pairwise(np.linspace(0, case.X.shape[0], case.n_parts + 1, dtype=int)):
        keywords = {name: entries[start:stop] for name, entries in case.keywords.items()}
        selector.partial_fit(case.X[start:stop], **keywords)
    return selector


def _on_dask(selector: Any, case: Case) -> Any:
    import dask
    import dask.array as da
    import dask.dataframe as dd

    from sksubmod.distributed import select

    if hasattr(case.X, "columns"):
        X = dd.from_pandas(case.X, npartitions=case.n_parts)
    else:
        X = da.from_array(case.X, (-(-case.X.shape[0] // case.n_parts), -1), asarray=False)
    with dask.config.set(scheduler="synchronous"):
        return select(selector, X, **case.keywords)


ROUTES: dict[str, Callable[[Any, Case], Any]] = {
    "fit": lambda selector, case: selector.fit(case.X, **case.keywords),
    "partial_fit": _in_batches,
    "dask": _on_dask,
}


def _or_error(call: Callable[[], Any]) -> Any:
    """One failure must not hide the other results."""
    try:
        return call()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _answer(selector: Any, method: str, X: Any) -> Any:
    """Numbers as an array, and a table as text."""
    answer = getattr(selector, method)(X)
    if hasattr(answer, "columns"):
        return repr({name: answer[name].to_list() for name in answer.columns})
    return answer.toarray() if sparse.issparse(answer) else np.asarray(answer)


def _observe(selector: Any, case: Case) -> Outcome:
    fitted = ROUTES[case.route](selector, case)
    rows = case.X if case.params.get("output") == "rows" else case.X[:N_ROWS]
    return {
        "picks": fitted.indices_.tolist(),
        "gains": fitted.gains_.tolist(),
        "value": fitted.objective_value_,
        "ratio": fitted.approximation_ratio_,
        "upper bound": fitted.upper_bound_,
        "stop reason": fitted.stop_reason_,
        "oracle calls": fitted.n_oracle_calls_,
        "independence calls": fitted.n_independence_calls_,
        "shortcut": getattr(fitted, "approximation_", None),  # the first release has none
        "counts": (fitted.group_counts_, fitted.class_counts_),
        **{
            method: _or_error(partial(_answer, fitted, method, rows))
            for method in ("transform", "predict", "score")
        },
    }


def fit_case(tree: Path, number: int) -> Outcome:
    case, selector = make_case(number), selector_of(tree)
    with (
        warnings.catch_warnings(record=True) as caught,
        config_context(working_memory=case.working_memory),
    ):
        warnings.simplefilter("always", UserWarning)
        outcome = _or_error(lambda: _observe(selector.set_params(**case.params), case))
    if isinstance(outcome, str):
        return {"error": outcome}
    messages = {str(each.message) for each in caught if issubclass(each.category, UserWarning)}
    return outcome | {"warnings": sorted(messages)}
