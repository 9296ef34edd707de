"""Seeded cells of every kind, and a stand-in for a model that embeds text."""

import string

import numpy as np
import pandas as pd

WORDS = """
    good bad tea coffee slow quick service lovely cold warm bread soup staff price view noisy
    quiet clean room garden station river cheap stale fresh friendly rude table window music
"""
LEVELS = ["low", "mid", "high"]


def sentences(rng, n):
    return [" ".join(rng.choice(WORDS.split(), rng.integers(3, 9))) for _ in range(n)]


def letter_counts(texts):
    return np.array([[text.count(each) for each in string.ascii_lowercase] for text in texts])


def shops(n, seed=0):
    """A table with a column of every kind. Its places straddle the date line."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "review": sentences(rng, n),
            "title": sentences(rng, n),
            "lat": rng.uniform(-17, -16, n),
            "lon": (rng.uniform(179.5, 180.5, n) + 180) % 360 - 180,
            "level": rng.choice(LEVELS, n),
            "price": rng.uniform(0, 100, n),
            "day": pd.Timestamp("2024") + pd.to_timedelta(rng.integers(0, 365, n), "D"),
        }
    )


SHOP_KINDS = {"review": "text", "title": letter_counts, ("lat", "lon"): "place", "level": LEVELS}
