"""`partial_fit`: keep a pool of bounded size, and pick again from it after each batch.

The pool holds a random sample of all the rows seen, which stands for them whatever their order.
Beside that it holds the picks so far, the preselected rows, and good rows of every kind.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import update_wrapper
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from sksubmod._utils.checks import check_mask, check_numbers
from sksubmod._utils.containers import as_table, join_rows, take_rows
from sksubmod._utils.linalg import greatest
from sksubmod._utils.types import Floats
from sksubmod.constraints import Knapsack
from sksubmod.estimators._approximate import pick
from sksubmod.estimators._approximate._shortlist import special_rows
from sksubmod.estimators._features import Features, warn_of_units
from sksubmod.estimators._fitted import fitted_attributes
from sksubmod.estimators._reference import automatic_size
from sksubmod.estimators._row_facts import RowFacts, as_classes
from sksubmod.estimators._settings import Settings
from sksubmod.estimators._stream_labels import as_labels, join_labels, read_batch, take_labels
from sksubmod.estimators._task import Task
from sksubmod.kernels._matrix import Reference
from sksubmod.kernels._similarity import Similarity

_LEAST_ROWS_PER_PICK = 16
_LABELS = ("y", "group_labels")
_ARRAYS = ("relevance", "costs", "candidates", "preselected", "weights", "priorities", "numbers")

# The pool is plain data, for pickles: X, each name of `_LABELS` and `_ARRAYS` (None if not given),
# and "n_seen", "total_weight", "weighted", "budgets", "seed" and "floor".
Pool = dict[str, Any]


class CannotStreamError(AttributeError, ValueError):
    """An AttributeError too, so that `hasattr(selector, "partial_fit")` tells the truth."""


class streamable:
    """Like scikit-learn's `available_if`, but the error names the setting."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method
        update_wrapper(self, method)  # type: ignore[arg-type]

    def __get__(self, selector: Any, owner: type | None = None) -> Any:
        if selector is not None:
            _refuse_settings(selector)
        return self._method.__get__(selector, owner)


def _refuse_settings(selector: Any) -> None:
    refused = {
        f"n_select={selector.n_select!r}": (
            _most_picks(selector.n_select) is None,
            "Give a number of rows, or (None, most)",
        ),
        "kernel='precomputed'": (selector.kernel == "precomputed", "Pass features"),
        "n_neighbors": (selector.n_neighbors is not None, "Leave it None"),
        "n_reference=None": (selector.n_reference is None, "Leave it 'auto', or give a number"),
        "certify=True": (selector.certify, "Set it to False"),
        **{
            f"{name}={limit!r}": (True, "Use upper limits, as numbers or 'balanced'")
            for name in ("group_limits", "class_limits")
            for limit in _needing_all_rows(getattr(selector, name))
        },
    }
    for setting, (given, remedy) in refused.items():
        if given:
            raise CannotStreamError(
                f"partial_fit cannot go with {setting}, which needs all the rows at once. "
                f"{remedy}, or call fit."
            )


def _most_picks(n_select: Any) -> int | None:
    """The upper limit on the size, unless `n_select` is a share or has a minimum."""
    if isinstance(n_select, tuple) and len(n_select) == 2 and not n_select[0]:
        n_select = n_select[1]
    return int(n_select) if isinstance(n_select, Integral) else None


def _needing_all_rows(limits: Any) -> list[Any]:
    if hasattr(limits, "items"):
        return [found for _, limit in limits.items() for found in _needing_all_rows(limit)]
    by_share = isinstance(limits, str) and limits in ("stratified", "equal", "proportional")
    return [limits] if by_share or (isinstance(limits, tuple) and any(limits[:1])) else []


def add_batch(selector: Any, pool: Pool | None, X: Any, keywords: dict[str, Any]) -> Pool:
    """A new pool, with the rows of X at its end."""
    X = as_table(X)
    n, n_seen = X.shape[0], pool["n_seen"] if pool else 0
    # The batch is read alone first, so that an error counts rows from its start.
    features = Features.by_name(X, selector.group_by)
    if selector.kernel != "mixed":
        features.matrix(X)
    given = {**keywords, "group_labels": features.labels(X, keywords["group_labels"])}
    given["y"] = None if selector.class_limits is None else as_classes(given["y"])
    batch: Pool = {
        name: None if given[name] is None else read_batch(given[name], name, n) for name in _LABELS
    }
    weights, costs = given["sample_weight"], given["costs"]
    batch["weights"] = np.ones(n) if weights is None else _weights(weights, n)
    for name, default in (("candidates", batch["weights"] > 0), ("preselected", np.zeros(n, bool))):
        batch[name] = default if given[name] is None else check_mask(name, given[name], n)
    batch["relevance"] = (
        None if given["relevance"] is None else check_numbers("relevance", given["relevance"], n)
    )
    batch["costs"] = None if costs is None else check_numbers("costs", costs, n, table=True)
    budgeted = costs is not None and selector.budget is not None
    budgets = Knapsack(costs, selector.budget).budgets.tolist() if budgeted else selector.budget

    seed = (
        pool["seed"] if pool else int(check_random_state(selector.random_state or 0).randint(2**31))
    )
    batch["priorities"] = batch["weights"] / (1 - np.random.default_rng([seed, n_seen]).random(n))
    batch.update(X=X, numbers=n_seen + np.arange(n), n_seen=n_seen + n, seed=seed, budgets=budgets)
    batch.update(total_weight=float(batch["weights"].sum()), weighted=weights is not None)
    if not pool:
        return {**batch, "floor": 0.0}
    if (floor := pool.get("floor")) is None:  # format 2 kept the first row under the floor
        floor = _next_priority(pool["priorities"], _sample_size(selector))
    return {**_joined(pool, batch), "floor": floor}


def _weights(values: Any, n: int) -> Floats:
    weights = check_numbers("sample_weight", values, n)
    if weights.min() < 0:
        raise ValueError(f"sample_weight must not be negative, got {weights.min():g}. Use 0.")
    return weights


def _joined(pool: Pool, batch: Pool) -> Pool:
    joined = {**batch, "X": join_rows([pool["X"], batch["X"]])}
    joined["total_weight"] += pool["total_weight"]
    joined["weighted"] |= pool["weighted"]
    for name in _LABELS + _ARRAYS:
        old, new = pool[name], batch[name]
        if (old is None) != (new is None) or (
            name == "costs" and np.shape(old)[1:] != np.shape(new)[1:]
        ):
            raise ValueError(f"{name} differs from the earlier batches'. Pass it alike with each.")
        if old is not None:
            joined[name] = (
                join_labels(old, new, name) if name in _LABELS else np.concatenate([old, new])
            )
    if batch["costs"] is not None and batch["budgets"] != pool["budgets"]:
        raise ValueError(
            "The budget, or the order of the columns of costs, has changed. Restore it."
        )
    return joined


def pick_from(selector: Any, pool: Pool, *, first: bool) -> tuple[dict[str, Any], Any, Pool]:
    """The fitted attributes, the picked rows, and the pool cut down to size."""
    X, n, settings = pool["X"], len(pool["numbers"]), Settings.of(selector)
    limits = replace(settings.limits, budget=pool["budgets"])
    given: dict[str, Any] = {name: pool[name] and as_labels(pool[name]) for name in _LABELS}
    given |= {name: pool[name] for name in ("relevance", "costs", "candidates", "preselected")}
    rows = RowFacts.read(
        limits,
        n,
        **given,
        sample_weight=pool["weights"] if pool["weighted"] else None,
        partial=True,
    )
    size, n_picks = _sample_size(selector), rows.size or 1
    reference, floor = _sample(pool, size)
    if reference.sampled and selector.approximate == "auto":
        settings = replace(settings, kernel=replace(settings.kernel, approximate=True))

    weights = reference.spread_over(n)
    features, data = Features.fit(X, selector.kernel, selector.group_by, weights, quiet=not first)
    similarity = Similarity.of(data, selector.kernel, selector.gamma, weights)
    names = features.names(X, data.shape[1])
    task = replace(
        Task.of(settings, rows, similarity, names, pool["total_weight"]), n=pool["n_seen"]
    )
    if first and task.objective.uses_kernel:
        warn_of_units(similarity, names)
    outcome = pick(task, data, rows, reference, weights=weights)
    if n < pool["n_seen"]:  # some rows are gone, and the best set may have been among them
        method = outcome.approximation or "shortlist"
        outcome = outcome._replace(
            solution=replace(outcome.solution, ratio=None), approximation=method
        )
    fitted = fitted_attributes(task, features, rows, task.constraint(data, rows), outcome)
    picks = fitted["indices_"]
    fitted["indices_"] = pool["numbers"][picks]

    wanted = [reference.rows, picks, np.flatnonzero(rows.preselected)]
    wanted += [] if reference.sampled or n > size else [np.arange(n)]
    wanted.append(special_rows(rows, n_picks))
    if not rows.candidates[reference.rows].all():  # then the sample may hold few candidates
        outsiders = np.flatnonzero(rows.candidates & (weights == 0))
        wanted.append(outsiders[greatest(_lots(pool["numbers"][outsiders]), size // 4)])
    kept = np.unique(np.concatenate(wanted))
    cut = {name: pool[name] and take_labels(pool[name], kept) for name in _LABELS}
    cut.update({name: None if pool[name] is None else pool[name][kept] for name in _ARRAYS})
    return fitted, take_rows(X, picks), {**pool, **cut, "X": take_rows(X, kept), "floor": floor}


def _sample_size(selector: Any) -> int:
    n_picks = _most_picks(selector.n_select) or 1
    automatic = max(automatic_size(n_picks), _LEAST_ROWS_PER_PICK * n_picks)
    return automatic if selector.n_reference == "auto" else int(selector.n_reference)


def _sample(pool: Pool, size: int) -> tuple[Reference, float]:
    """The rows whose priority is over a floor, which rises so that they are at most `size`.

    Preselected rows are all kept anyway, so they take no place in it, and stand for themselves.
    """
    owned, weights = pool["preselected"], pool["weights"]
    priorities = np.where(owned, 0, pool["priorities"])
    floor = max(pool["floor"], _next_priority(priorities, size))
    shares = np.where(priorities > floor, np.maximum(weights, floor), 0)
    if floor:
        shares *= (pool["total_weight"] - weights[owned].sum()) / shares.sum()
    counted = np.flatnonzero(shares := np.where(owned, weights, shares))
    return Reference.of(counted, pool["total_weight"], shares[counted], floor > 0), floor


def _next_priority(priorities: Floats, size: int) -> float:
    return float(priorities[greatest(priorities, size + 1)].min()) * (len(priorities) > size)


def _lots(numbers: np.ndarray) -> Floats:
    """A number for each row that looks random, and is the same after every batch."""
    return numbers * ((5**0.5 - 1) / 2) % 1
