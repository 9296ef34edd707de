"""The weight of the features that at least one pick has."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sksubmod._utils.types import Floats
from sksubmod.objectives._feature_based import FeatureBased


def _at_most_one(totals: Floats) -> Floats:
    return np.minimum(totals, 1.0)


class SetCover(FeatureBased):
    """f(S) = Σ_c w_c [X_ic > 0 for some i ∈ S].

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, n_features)
        Row i covers column c where X_ic > 0. Not negative.
    weights : array-like of shape (n_features,), default=None
        The weights w ≥ 0; all 1 by default.
    """

    def __init__(self, X: Any, weights: ArrayLike | None = None) -> None:
        super().__init__(X, _at_most_one, weights)
        X = self._X
        if sparse.issparse(X):
            self._X = sparse.csr_matrix((X.data > 0, X.indices, X.indptr), X.shape)
        else:
            self._X = X > 0
