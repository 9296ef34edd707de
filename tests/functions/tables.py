"""Seeded tables for the tests of the four functions."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

CONTAINERS = [pd.DataFrame.copy, pl.from_pandas, lambda frame: pa.table(frame.to_dict("list"))]
_WORDS = ["tea", "coffee", "bitter", "sweet", "box", "late", "fresh", "stale", "price", "gift"]


def people(n=300, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.uniform(18, 80, n).round()
    return pd.DataFrame(
        {
            "person_id": rng.permutation(n) + 1000,
            "age": age,
            "income": (rng.lognormal(3, 0.5, n) + age / 4).round(2),
            "sex": rng.choice(["F", "M"], n, p=[0.7, 0.3]),
            "region": rng.choice(["north", "south", "west"], n, p=[0.6, 0.3, 0.1]),
        }
    )


def sentences(n, seed=0):
    rng = np.random.default_rng(seed)
    made_up = ["".join(rng.choice(list("abcdefghijklmnop"), 6)) for _ in range(4 * n)]
    return [" ".join([*rng.choice(_WORDS, 3), *made_up[4 * i : 4 * i + 4]]) for i in range(n)]


def mean_error(rows, whole, columns=("age", "income")):
    """Of the column means, in standard deviations."""
    columns = list(columns)
    return float((abs(rows[columns].mean() - whole[columns].mean()) / whole[columns].std()).mean())


def random_error(pool, whole, n):
    return np.mean([mean_error(pool.sample(n, random_state=seed), whole) for seed in range(30)])
