"""The accuracy of a model on picked columns, beside SelectKBest."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.feature_selection import SelectKBest, f_classif
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.quality.rows import MODELS, percent_cells
from benchmarks.shared.markdown import print_table
from sksubmod import SubmodularFeatureSelector, SubmodularSelector


def columns() -> Iterator[list[object]]:
    warnings.filterwarnings("ignore", "(?s)Features .* are constant|invalid value")
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=4, random_state=0)
    for loader, sizes in ((load_breast_cancer, (3, 5, 10)), (load_digits, (5, 10, 20))):
        X, y = loader(return_X_y=True)
        for size in sizes:
            steps = [
                SelectKBest(f_classif, k=size),
                SubmodularFeatureSelector(SubmodularSelector(size), score_func=f_classif),
                SubmodularFeatureSelector(SubmodularSelector(size)),
            ]
            models = [make_pipeline(step, StandardScaler(), MODELS["logistic"]) for step in steps]
            scores = np.transpose([cross_val_score(model, X, y, cv=folds) for model in models])
            yield [
                loader.__name__.removeprefix("load_").replace("_", " "),
                size,
                *percent_cells(scores),
            ]


def main() -> None:
    header = ["data", "columns", "SelectKBest", "ours, f_classif", "ours, no score"]
    print_table(header, columns())
