"""How well models train on picks made within classes, beside random rows and per-class peers.

Every method but "stratified" and "within, default" gets the seats per class that "within, mmd"
took. Those two share out the seats themselves, as they would for a user.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module

import numpy as np
from sklearn.cluster import KMeans
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import euclidean_distances, rbf_kernel
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler
from tqdm import tqdm

from benchmarks.shared.data import labelled
from benchmarks.shared.markdown import cells, print_table
from benchmarks.shared.tables import MAX_ROWS, MULTICLASS, TABLES, Array, split
from sksubmod import SubmodularSelector

Split = tuple[Array, Array, Array, Array]
Picker = Callable[[Array, int, int], Array]  # from one class's rows, its seats and a seed

PARTS = {
    "tables": [*[name for name, table in TABLES.items() if table.classifies][:8], *MULTICLASS],
    "fashion": ["Fashion-MNIST"],
    "embeddings": ["embeddings"],
}
SIZES = {"1%": 0.01, "10%": 0.1, "1/3": 1 / 3}
MODELS = ["logistic regression", "forest"]
N_SECTIONS = 20
N_DRAWS = 4
N_TREES = 50
MARGIN = 0.5  # points behind the best peer


def _k_means(X: Array, size: int, seed: int) -> Array:
    """For each centre in turn, the nearest row that is still free."""
    n_centres = min(size, len(np.unique(X, axis=0)))
    centres = KMeans(n_centres, n_init=1, random_state=seed).fit(X).cluster_centers_
    distances, picks = euclidean_distances(np.resize(centres, (size, X.shape[1])), X), []
    for to_centre in distances:
        picks.append(to_centre.argmin())
        distances[:, picks[-1]] = np.inf
    return np.array(picks)


def _herding(X: Array, size: int, seed: int) -> Array:
    """Kernel herding with no row taken twice, and γ by our rule on the class's rows."""
    kernel = rbf_kernel(X, gamma=2 / X.var(axis=0).sum())
    means, sums, picks = kernel.mean(axis=1), np.zeros(len(X)), []
    for step in range(1, size + 1):
        picks.append((means - sums / step).argmax())
        sums += kernel[picks[-1]]
        means[picks[-1]] = -np.inf
    return np.array(picks)


@cache
def _apricot_class() -> type:
    """apricot compiles its loops anew in every fit. Keeping them changes no pick."""
    module = import_module("apricot.functions.facilityLocation")
    for name in ("calculate_gains", "calculate_gains_sieve"):
        setattr(module, name, cache(getattr(module, name)))
    return module.FacilityLocationSelection


def _apricot(X: Array, size: int, seed: int) -> Array:
    model = _apricot_class()(size, optimizer="lazy", random_state=seed)
    return model.fit(X.astype(np.float64)).ranking


def _own_gamma(X: Array, size: int, seed: int) -> Array:
    return SubmodularSelector(size, objective="mmd", random_state=seed).fit(X).indices_


def _own_scaling(X: Array, size: int, seed: int) -> Array:
    return _own_gamma(StandardScaler().fit_transform(X), size, seed)


def _random(X: Array, size: int, seed: int) -> Array:
    return np.random.default_rng([seed, len(X)]).choice(len(X), size, replace=False)


RANDOM, RECIPE, DEFAULT = "random", "within, mmd", "within, default"
OURS = {
    "stratified": {"class_limits": "stratified"},
    RECIPE: {"within": "classes", "objective": "mmd"},
    DEFAULT: {"within": "classes"},
}
PEERS: dict[str, Picker] = {"k-means": _k_means, "herding": _herding, "apricot": _apricot}
LOOPS: dict[str, Picker] = {"loop, own γ": _own_gamma, "loop, own scaling": _own_scaling}
METHODS = [RANDOM, *OURS, *PEERS, *LOOPS]


def _split(name: str, n_rows: int, seed: int) -> Split:
    """The columns have a mean variance of 1, so that one penalty suits all the data sets."""
    if name in PARTS["tables"]:
        return split(name, seed)
    X, y = labelled(name, N_SECTIONS)
    A, B, a, b = train_test_split(X, y, train_size=n_rows, test_size=MAX_ROWS, random_state=seed)
    spread = np.sqrt(A.var(axis=0).mean())
    return A / spread, B / spread, a, b


def _per_class(picker: Picker, X: Array, y: Array, seats: Array, seed: int) -> Array:
    picks = []
    for label in np.flatnonzero(seats):
        rows, size = np.flatnonzero(y == label), int(seats[label])
        picks.append(rows[picker(X[rows], size, seed)] if size < len(rows) else rows)
    return np.concatenate(picks)


def _scores(data: Split, picks: Array, seed: int) -> Array:
    """For each model, its accuracy and its balanced accuracy, in percent."""
    A, B, a, b = data
    picks, counts, scores = np.sort(picks), np.bincount(b), []
    for model in (
        LogisticRegression(max_iter=2000) if np.ptp(a[picks]) else DummyClassifier(),
        RandomForestClassifier(N_TREES, random_state=seed),
    ):
        right = model.fit(A[picks], a[picks]).predict(B) == b
        scores.append(
            [right.mean(), np.mean(np.bincount(b, right)[counts > 0] / counts[counts > 0])]
        )
    return 100 * np.array(scores)


def _measure(name: str, n_rows: int, seed: int) -> Array:
    """Scores by size, method, model and kind of accuracy."""
    A, _, a, _ = data = _split(name, n_rows, seed)
    scores = []
    for share in SIZES.values():
        picks = {
            method: [SubmodularSelector(share, random_state=seed, **settings).fit(A, a).indices_]
            for method, settings in OURS.items()
        }
        seats = np.bincount(a[picks[RECIPE][0]])
        draws = range(seed * N_DRAWS, (seed + 1) * N_DRAWS)
        picks[RANDOM] = [_per_class(_random, A, a, seats, draw) for draw in draws]
        for method, picker in (PEERS | LOOPS).items():
            picks[method] = [_per_class(picker, A, a, seats, seed)]
        scores.append(
            [np.mean([_scores(data, rows, seed) for rows in picks[m]], axis=0) for m in METHODS]
        )
    return np.array(scores)


def _print_means(scores: dict[str, Array], groups: dict[str, list[str]]) -> None:
    """Each data set's scores are by seed, size and method."""
    lines = [
        [group, size, *cells(np.mean([scores[name][:, at] for name in names], axis=(0, 1)), 1)]
        for group, names in groups.items()
        for at, size in enumerate(SIZES)
    ]
    print_table(["data", "size", *METHODS], lines)


def _lead(scores: Array, method: str, other: str) -> str:
    """From scores by seed and method: the mean lead, and its standard error over the seeds."""
    leads = scores[:, METHODS.index(method)] - scores[:, METHODS.index(other)]
    error = f" ± {leads.std(ddof=1) / np.sqrt(len(leads)):.2f}" if len(leads) > 1 else ""
    return f"{leads.mean():+.2f}{error}"


def _best_peer(scores: Array) -> str:
    return max(PEERS, key=lambda peer: scores[:, METHODS.index(peer)].mean())


def _leads(accuracy: dict[str, Array]) -> Iterator[list[str]]:
    overall = np.mean(list(accuracy.values()), axis=0)
    for at, size in enumerate(SIZES):
        scores = overall[:, at]
        peer = _best_peer(scores)
        yield [size, peer, *(_lead(scores, RECIPE, other) for other in (peer, RANDOM, *LOOPS))]


def _losses(accuracy: dict[str, Array], method: str) -> Iterator[list[str]]:
    for name, each in accuracy.items():
        for at, size in enumerate(SIZES):
            scores = each[:, at]
            mean, peer = dict(zip(METHODS, scores.mean(axis=0), strict=True)), _best_peer(scores)
            behind = {RANDOM: mean[method] < mean[RANDOM], peer: mean[method] < mean[peer] - MARGIN}
            if any(behind.values()):
                leads = [_lead(scores, method, other) if behind[other] else "" for other in behind]
                yield [name, size, *leads, peer]


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", dest="n_seeds", type=int, default=3, help="default: 3")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--rows",
        dest="n_rows",
        type=int,
        default=9000,
        help="training rows of Fashion-MNIST and of the embeddings; default: 9000",
    )


def main(n_seeds: int, parts: list[str], n_rows: int) -> None:
    groups = {part: PARTS[part] for part in parts}
    names = [name for each in groups.values() for name in each]
    print(
        f"{n_seeds} splits. Training rows are capped at {MAX_ROWS:,} for a table and {n_rows:,} "
        f"for Fashion-MNIST (64 principal axes) and the embeddings ({N_SECTIONS} sections), and "
        f"test rows at {MAX_ROWS:,}. The forest has {N_TREES} trees. Random rows are stratified, "
        f"and the mean of {N_DRAWS} draws. In 'all', each of the {len(names)} data sets counts "
        "once. ± is the standard error over the splits.\n"
    )
    scores = {
        name: np.array([_measure(name, n_rows, seed) for seed in range(n_seeds)])
        for name in tqdm(names, unit="data set", disable=None)
    }
    accuracy = {name: each[..., 0].mean(axis=-1) for name, each in scores.items()}
    print("Accuracy in percent, the mean of the two models")
    _print_means(accuracy, groups | {"all": names})
    print(f"The lead of '{RECIPE}' over all data sets, in points")
    print_table(["size", "best peer", "over it", RANDOM, *LOOPS], _leads(accuracy))
    for method in (RECIPE, DEFAULT):
        print(
            f"Where '{method}' is behind random rows, or over {MARGIN} behind the best peer there"
        )
        print_table(["data", "size", "to random", "to the peer", "peer"], _losses(accuracy, method))
    for at, model in enumerate(MODELS):
        print(f"Accuracy of the {model} alone")
        _print_means({name: each[..., at, 0] for name, each in scores.items()}, {"all": names})
    print("Balanced accuracy, the mean of the two models")
    balanced = {name: each[..., 1].mean(axis=-1) for name, each in scores.items()}
    _print_means(balanced, groups | {"all": names})
    if "tables" in parts:
        print("Accuracy on each table")
        _print_means(accuracy, {name: [name] for name in PARTS["tables"]})
