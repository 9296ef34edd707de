"""Fits that use the options of the second release, in families of one subject each.

To keep the numbers' meaning, add a family at the end of FAMILIES and change none before it.
"""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.architecture._seeded_fits.case import Case, Settings, any_of, points, stored_as

WORDS = ["red", "green", "tall", "old", "quiet", "river", "house", "garden", "road", "market"]
QUOTAS = ["stratified", "equal", (1, 6), (2, None), {0: (3, 5), 1: (None, 1), 2: 4}]
ALGORITHMS = ["repeated_greedy", "repeated_greedy", "greedy", "sample_greedy"]


def _in_turn(turn: int, options: list[Any]) -> Any:
    """Unlike a draw, this leaves no option out."""
    return options[turn % len(options)]


def _sometimes(rng: Generator, chance: float, **settings: Any) -> Settings:
    return settings if rng.random() < chance else {}


def _labels(rng: Generator, n: int) -> np.ndarray:
    """Four groups, of which the last is half the size of the others."""
    return rng.permutation(n) % 7 // 2


def _weights(rng: Generator, n: int) -> np.ndarray:
    return any_of(rng, [rng.integers(4, size=n), rng.lognormal(size=n)])


def _with(case: Case, params: Settings, **keywords: Any) -> Case:
    return case._replace(params=case.params | params, keywords=case.keywords | keywords)


def _matrix(rng: Generator, n: int, kernel: str = "rbf") -> Case:
    kind = any_of(rng, ["distinct", "distinct", "ties", "duplicates"])
    layout, dtype = any_of(rng, ["dense", "dense", "sparse"]), any_of(rng, ["float32", "float64"])
    X = points(rng, n, 30 if layout == "sparse" else any_of(rng, [4, 12]), kind, True, layout)
    if kernel == "jaccard":
        X = np.abs(X) > 1
    params = {"n_select": any_of(rng, [12, 16, 20]), "kernel": kernel, "random_state": 0}
    data = f"{X.shape} {layout} {dtype}, {kind}"
    return Case(stored_as(X, layout, dtype), params, {}, any_of(rng, [0.2, 1024, 1024]), data)


def _small_matrix(rng: Generator) -> Case:
    return _matrix(rng, int(rng.integers(80, 400)), any_of(rng, ["rbf", "rbf", "cosine"]))


def _frame(library: str, columns: dict[str, list[Any]]) -> Any:
    if library == "polars":
        import polars as pl

        return pl.DataFrame(columns).with_columns(pl.col("region").cast(pl.Categorical))
    import pandas as pd

    return pd.DataFrame(columns).astype({"region": "category"})


def _table(rng: Generator, n: int, library: str) -> Case:
    """Numbers, text, categories and dates, with gaps."""
    columns = {
        "height": rng.normal(170, 10, n).tolist(),
        "income": rng.lognormal(10, 1, n).tolist(),
        "children": rng.poisson(1.5, n).tolist(),
        "owner": (rng.random(n) < 0.3).tolist(),
        "colour": rng.choice(WORDS[:3], n).tolist(),
        "note": [" ".join(rng.choice(WORDS, rng.integers(2, 7))) for _ in range(n)],
        "joined": [datetime(2020, 1, 1) + timedelta(days=d) for d in rng.uniform(0, 1500, n)],
        "region": [["north", "south", "east", "west"][label] for label in _labels(rng, n)],
    }
    gaps = any_of(rng, [0, 0.05, 0.3])
    for name in ("income", "children", "colour", "note", "joined"):
        columns[name] = [None if rng.random() < gaps else entry for entry in columns[name]]
    params = {"n_select": any_of(rng, [12, 20]), "kernel": "mixed", "random_state": 0}
    return Case(_frame(library, columns), params, {}, 1024, f"{n} rows in {library}, gaps: {gaps}")


def _row_facts(rng: Generator, case: Case, weights: bool = True) -> Case:
    n = case.X.shape[0]
    keywords = _sometimes(rng, 0.2, candidates=rng.random(n) < 0.7)
    keywords |= _sometimes(rng, 0.2, preselected=rng.permutation(n) < 3)
    keywords |= _sometimes(rng, 0.25 * weights, sample_weight=_weights(rng, n))
    return _with(case, {}, **keywords)


def _grouped(rng: Generator, case: Case, limits: Any) -> Case:
    return _with(case, {"group_limits": limits}, group_labels=_labels(rng, case.X.shape[0]))


def mixed(rng: Generator, turn: int) -> Case:
    case = _table(rng, int(rng.integers(60, 300)), _in_turn(turn, ["pandas", "polars"]))
    settings = [
        {},
        {"objective": "mmd"},
        {"objective": "max_min"},
        {"lam": "balanced"},
        {"refine": True},
        {"certify": True},
        {"output": "rows"},
        {"min_distance": 0.5},
    ]
    params = _in_turn(turn // 2, settings)
    return _row_facts(rng, _with(case, params), params.get("objective") != "max_min")


def group_by(rng: Generator, turn: int) -> Case:
    n = int(rng.integers(100, 300))
    if turn % 5 == 4:  # by position, in an array
        X = np.column_stack([_labels(rng, n), points(rng, n, 5, "distinct", True, "dense")])
        params = {"n_select": 12, "group_by": 0, "group_limits": any_of(rng, QUOTAS)}
        return Case(X, params, {}, 1024, f"{X.shape} dense float64")
    settings = [
        ("region", "stratified"),
        ("region", {"north": (4, 6), "west": 0}),
        ("colour", "equal"),
        (["region", "owner"], "stratified"),
        (["region", "colour"], {"region": (2, None), "colour": {"red": 1}}),
        (["owner", "colour", "region"], "stratified"),
        ("region", 2),
    ]
    by, limits = _in_turn(turn, settings)
    case = _table(rng, n, _in_turn(turn, ["pandas", "polars"]))
    return _row_facts(rng, _with(case, {"group_by": by, "group_limits": limits}))


def jaccard(rng: Generator, turn: int) -> Case:
    settings = [{}, {"objective": "max_min"}, {"lam": 1}, {"min_distance": 0.3}, {"n_neighbors": 8}]
    case = _with(_matrix(rng, int(rng.integers(80, 400)), "jaccard"), _in_turn(turn, settings))
    return _row_facts(rng, case, weights=False)


def quotas(rng: Generator, turn: int) -> Case:
    case, limits = _small_matrix(rng), _in_turn(turn, QUOTAS)
    n = case.X.shape[0]
    if turn % 3 == 0:
        case = _with(case, {"class_limits": limits}, y=_labels(rng, n))
    if turn % 3 or turn % 2:
        case = _grouped(rng, case, limits)
    params = {"algorithm": any_of(rng, [*ALGORITHMS, "simultaneous_greedys"])}
    params |= any_of(rng, [{}, {}, {"lam": 1}, {"objective": "log_det"}])
    params |= _sometimes(rng, 0.2, refine=True) | _sometimes(rng, 0.2, certify=True)
    return _row_facts(rng, _with(case, params), "objective" not in params)


def size_range(rng: Generator, turn: int) -> Case:
    params = {"n_select": _in_turn(turn, [(5, 15), (12, 12), (10, 30)])}
    params["algorithm"] = any_of(rng, ALGORITHMS)
    # Under a large λ the gains end early, and so the least number matters.
    case = _with(_small_matrix(rng), params | any_of(rng, [{}, {"lam": 20}, {"lam": 60}]))
    if turn % 4 == 2:
        return _with(case, {"budget": 20}, costs=rng.uniform(0.5, 3, case.X.shape[0]))
    return _grouped(rng, case, (1, 8)) if turn % 4 == 3 else case


def weighted(rng: Generator, turn: int) -> Case:
    settings = [
        {},
        {"lam": "balanced"},
        {"objective": "saturated_coverage"},
        {"n_reference": 50},
        {"n_neighbors": 10},
        {"refine": True, "certify": True},
    ]
    case = _row_facts(rng, _with(_small_matrix(rng), _in_turn(turn, settings)))
    return _with(case, {}, sample_weight=_weights(rng, case.X.shape[0]))


def spaced(rng: Generator, turn: int) -> Case:
    case = _small_matrix(rng)
    distances = [0.05, 0.3] if case.params["kernel"] == "cosine" else [1.5, 4]
    params = _in_turn(turn, [{}, {"n_select": None}, {"lam": 1}, {"refine": True}])
    case = _row_facts(rng, _with(case, params | {"min_distance": any_of(rng, distances)}))
    return _grouped(rng, case, 3) if turn % 3 == 2 else case


def mmd(rng: Generator, turn: int) -> Case:
    params = _in_turn(turn, [{}, {"kernel": "laplacian"}, {"n_reference": 60}, {"refine": True}])
    case = _row_facts(rng, _with(_small_matrix(rng), params | {"objective": "mmd"}))
    return _grouped(rng, case, any_of(rng, QUOTAS)) if turn % 3 == 2 else case


def max_min(rng: Generator, turn: int) -> Case:
    case = _row_facts(rng, _with(_small_matrix(rng), {"objective": "max_min"}), weights=False)
    return _grouped(rng, case, any_of(rng, [3, *QUOTAS])) if turn % 3 == 2 else case


def diversity(rng: Generator, turn: int) -> Case:
    case = _small_matrix(rng)
    params = {"diversity": _in_turn(turn, [0, 0.2, 0.5, 0.8, 1])}
    params |= _sometimes(rng, 0.3, objective="facility_location")
    relevance = any_of(rng, [1, 1000]) * rng.normal(size=case.X.shape[0]).round(2)
    case = _row_facts(rng, _with(case, params, relevance=relevance), weights=False)
    return _grouped(rng, case, any_of(rng, [3, "equal"])) if turn % 3 == 2 else case


def approximate(rng: Generator, turn: int) -> Case:
    """Few picks come from a shortlist, and over 512 from a graph of near rows."""
    n, kernel = int(rng.integers(3000, 8001)), _in_turn(turn, ["rbf", "cosine", "rbf", "jaccard"])
    case = _table(rng, 3000, "pandas") if turn % 11 == 10 else _matrix(rng, n, kernel)
    settings = [
        {"n_select": 30},
        {"n_select": 600},
        {"n_select": 100, "n_reference": 1500},
        {"n_select": 0.3},
        {"n_select": 40, "objective": "mmd", "n_reference": 1000},
        {"n_select": 20, "n_neighbors": 10},
        {"n_select": 25, "refine": True},
        {"n_select": 40, "min_distance": 0.2},
        {"n_select": 550, "min_distance": 0.05},
    ]
    case = _row_facts(rng, _with(case, _in_turn(turn, settings) | {"approximate": True}))
    if turn % 5 == 2:
        case = _grouped(rng, case, any_of(rng, ["stratified", "balanced", (2, None)]))
    return case._replace(working_memory=1024)


def _in_parts(rng: Generator, turn: int, libraries: list[str], limits: list[Any]) -> Case:
    """Rows for a route that never holds them all, and so sums over a sample."""
    n = int(rng.integers(400, 1200))
    if turn % 4 == 3:
        case = _table(rng, n, _in_turn(turn // 4, libraries))
        case = _with(case, _sometimes(rng, 0.5, group_by="region", group_limits=4))
    else:
        case = _matrix(rng, n, any_of(rng, ["rbf", "rbf", "cosine"]))
        case = _grouped(rng, case, any_of(rng, limits)) if turn % 4 == 1 else case
    settings = [
        {},
        {"objective": "mmd"},
        {"lam": 1},
        {"objective": "max_min"},
        {"min_distance": 0.2},
    ]
    params = _in_turn(turn, settings) | {"n_reference": any_of(rng, ["auto", 200, 200])}
    case = _row_facts(rng, _with(case, params), params.get("objective") != "max_min")
    return case._replace(n_parts=int(rng.integers(2, 5)), working_memory=1024)


def batches(rng: Generator, turn: int) -> Case:
    case = _in_parts(rng, turn, ["pandas", "polars"], [3, {0: 1, 2: 0}])
    return case._replace(route="partial_fit")


def dask(rng: Generator, turn: int) -> Case:
    if turn >= 8:
        params = {"n_select": _in_turn(turn, [30, 600]), "approximate": True}
        case = _with(_matrix(rng, 3000), params)._replace(n_parts=3, working_memory=1024)
    else:
        case = _in_parts(rng, turn, ["pandas"], QUOTAS)
    return case._replace(route="dask")


FAMILIES: dict[Callable[[Generator, int], Case], int] = {
    mixed: 24,
    group_by: 20,
    jaccard: 10,
    quotas: 25,
    size_range: 12,
    weighted: 12,
    spaced: 12,
    mmd: 12,
    max_min: 10,
    diversity: 15,
    approximate: 22,
    batches: 16,
    dask: 10,
}
_TURNS = [(family, turn) for family, count in FAMILIES.items() for turn in range(count)]
N_CASES = len(_TURNS)


def make_case(number: int) -> Case:
    """The case of this number, from 0 up to N_CASES."""
    family, turn = _TURNS[number]
    return family(np.random.default_rng([2, number]), turn)
