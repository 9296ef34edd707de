"""Recommend ten varied, representative movies from three genres, with a limit on each genre."""

import argparse
import io
import sys

import movielens

from sksubmod import SubmodularSelector

parser = argparse.ArgumentParser(description=__doc__)
movielens.add_data_option(parser)
parser.add_argument("--limit", type=int, default=5, help="the most movies per genre (default: 5)")
args = parser.parse_args()

movies, ratings = movielens.load(args.data)
wanted = movielens.of_genres(movies)
movies, ratings = movies[wanted], ratings[wanted]

# Two movies are alike if the same people rated both highly. Other genres stay unlimited.
selector = SubmodularSelector(
    (None, 10),  # a tight limit allows fewer than ten, and that is fine
    lam=1,
    kernel="linear",
    group_limits=dict.fromkeys(movielens.GENRES, args.limit),
    refine=True,
    certify=True,
).fit(ratings, group_labels=movies.genres)

if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(errors="replace")  # not every terminal can show every title
print(f"{len(selector.indices_)} of {len(movies):,} movies:")
for movie in movies.iloc[selector.indices_].itertuples():
    print(f"  {movie.title}  [{', '.join(movie.genres)}]")
print("Per genre:", {genre: selector.group_counts_.get(genre, 0) for genre in movielens.GENRES})
print(f"Value {selector.objective_value_:,.0f}; no allowed set beats {selector.upper_bound_:,.0f}.")
