"""From a kernel's name and the data to its formula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sksubmod._input.arguments import check_count, check_real
from sksubmod._input.matrices import check_non_negative, value_range
from sksubmod._input.mistaken_distances import (
    warn_of_distances,
    warn_of_stored_distances,
)
from sksubmod._input.reading import Reading, read_table
from sksubmod._near.space import Metric
from sksubmod._utils.linalg import inverse, spread_rows
from sksubmod._utils.messages import warn
from sksubmod._utils.moments import Moments, column_moments
from sksubmod._utils.types import Floats, Matrix
from sksubmod.kernels._formula import Formula
from sksubmod.kernels._function import FunctionFormula, ScikitLearnFormula
from sksubmod.kernels._inner_product import Jaccard, cosine, linear
from sksubmod.kernels._matrix import Kernel, KernelMatrix
from sksubmod.kernels._precomputed import nearest_neighbors, precomputed
from sksubmod.kernels._rbf import RBF
from sksubmod.kernels._resolution import blurred_share

_NEARLY_ALL = 0.95
_SAFE_MAGNITUDES = (1e-140, 1e140)  # so that squares and their sums fit in float64


class NamedKernel(NamedTuple):
    """What a kernel's name stands for."""

    build: Callable[[Matrix, Any], Formula]  # from X and the fitted `Similarity`
    # gamma="scale" is 1 / Σ_columns of this, in the units that gamma multiplies.
    spread: Callable[[Moments], Floats] | None = None
    non_negative_input: bool = False
    local: bool = False  # a row is most like the rows nearest to it
    metric: Metric = "euclidean"  # for `score` and all else that goes by distance


def _rbf(X: Matrix, similarity: Any) -> Formula:
    centre = column_moments(X).mean if similarity.centre is None else similarity.centre
    return RBF(X, similarity.gamma, centre)


def _scikit_learns(X: Matrix, similarity: Any) -> Formula:
    return ScikitLearnFormula(X, similarity.kernel, similarity.gamma)


def _mean_square(moments: Moments) -> Floats:
    return moments.variance + moments.mean**2


KERNELS = {
    "rbf": NamedKernel(_rbf, lambda moments: moments.variance / 2, local=True),
    # By now, X is the table's encoding.
    "mixed": NamedKernel(_rbf, lambda moments: moments.variance / 2, local=True),
    "jaccard": NamedKernel(lambda X, _: Jaccard(X), None, True, local=True, metric="jaccard"),
    "cosine": NamedKernel(
        lambda X, similarity: cosine(X, similarity.shifted), local=True, metric="cosine"
    ),
    "linear": NamedKernel(lambda X, _: linear(X), non_negative_input=True),
    "precomputed": NamedKernel(lambda X, _: precomputed(X), non_negative_input=True),
    "laplacian": NamedKernel(_scikit_learns, lambda m: np.sqrt(m.variance) / 2, local=True),
    "chi2": NamedKernel(
        _scikit_learns,
        lambda moments: moments.variance * inverse(moments.mean) / 2,
        non_negative_input=True,
        local=True,
    ),
    **dict.fromkeys(("poly", "polynomial", "sigmoid"), NamedKernel(_scikit_learns, _mean_square)),
}


@dataclass(frozen=True)
class Similarity:
    """A kernel with every setting that depends on the data fixed."""

    kernel: Any
    gamma: float | None = None
    shifted: bool = False  # (1 + cosine) / 2 in place of the cosine
    centre: Floats | None = None  # any point amid the data; it only lessens rounding
    variance: Floats | None = None  # of each column, if gamma was worked out from it

    @classmethod
    def fit(
        cls,
        kernel: Any,
        gamma: Any,
        extremes: tuple[float, float],
        measure: Callable[[], Moments],
    ) -> "Similarity":
        """Fix the settings from the data's least and greatest entry and, if needed, its moments."""
        if callable(kernel) or kernel == "precomputed":
            return cls(kernel)
        if kernel not in KERNELS:
            raise ValueError(
                f"kernel must be a callable or one of {sorted(KERNELS)}, got {kernel!r}."
            )
        magnitude = max(-extremes[0], extremes[1])
        if magnitude and not _SAFE_MAGNITUDES[0] < magnitude < _SAFE_MAGNITUDES[1]:
            raise ValueError(
                f"The largest entry of X has the size {magnitude:g}, whose square does not fit in "
                "float64. Rescale X, for example with X / abs(X).max()."
            )
        if (spread := KERNELS[kernel].spread) is None:
            return cls(kernel, shifted=kernel == "cosine" and extremes[0] < 0)
        moments = measure()
        if gamma == "scale":
            total = float(spread(moments).sum())
            gamma = 1 / total if total > 1e-300 else 1.0
        gamma = check_real("gamma", gamma, positive=True)
        return cls(kernel, gamma, centre=moments.mean, variance=moments.variance)

    @classmethod
    def of(cls, X: Matrix, kernel: Any, gamma: Any, weights: Floats | None = None) -> "Similarity":
        """Fix the settings from data in memory."""
        return cls.fit(kernel, gamma, value_range(X), partial(column_moments, X, weights))

    @property
    def local(self) -> bool:
        """Whether a row is most like the rows nearest to it, which approximations rely on."""
        return not callable(self.kernel) and KERNELS[self.kernel].local

    @property
    def metric(self) -> Metric:
        """How distances are measured."""
        return "euclidean" if callable(self.kernel) else KERNELS[self.kernel].metric

    def formula(self, X: Matrix) -> Formula:
        """The kernel between the rows of X."""
        if callable(self.kernel):
            return FunctionFormula(X, self.kernel)
        named = KERNELS[self.kernel]
        if named.non_negative_input and self.kernel != "precomputed":
            way_out = "The kernels 'rbf' and 'cosine' take them."
            check_non_negative(X, f"kernel={self.kernel!r}", way_out)
        return named.build(X, self)

    def checked_formula(self, X: Matrix, names: Sequence[Any] | None = None) -> Formula:
        """The formula in a precision that tells the rows apart, with a warning if it is amiss."""
        formula = self.formula(X)
        if self.kernel == "precomputed":
            warn_of_stored_distances(X)
        if isinstance(formula, FunctionFormula) and callable(self.kernel):
            rows = spread_rows(formula.n)
            block = formula.block(rows, formula.operand(rows))
            warn_of_distances(block, f"The kernel {formula.name}")
        if self.blurs(formula, X):
            formula = self.formula(X.astype(np.float64))
        by_features = not (callable(self.kernel) or formula.stored) and X.shape[1] > 1
        by_features &= formula.dtype == np.float64
        if by_features and blurred_share(formula, X, 1, self.metric == "cosine") > 1 / 2:
            self._warn_of_blur(X, names)
        return formula

    def blurs(self, formula: Formula, X: Matrix) -> bool:
        """Whether `formula` is in float32, and that is too coarse for the rows of X."""
        single = formula.dtype == np.float32
        return single and blurred_share(formula, X, 100, self.metric == "cosine") >= 1 / 4

    def warn_of_units(self, names: Sequence[Any] | None) -> None:
        """In a frame, a column that outweighs all others most likely has other units."""
        variance = self.variance
        if names is None or variance is None or not self.local or np.count_nonzero(variance) < 2:
            return
        if (share := variance.max() / variance.sum()) > _NEARLY_ALL:
            warn(
                f"Column {names[int(variance.argmax())]!r} has {min(share, 0.999):.1%} of the "
                f"variance of X, so under kernel={self.kernel!r} the other columns hardly count. "
                "Set kernel='mixed', which weighs all columns alike, or scale them first."
            )

    def _warn_of_blur(self, X: Matrix, names: Sequence[Any] | None) -> None:
        moments = column_moments(X)
        by_distance = self.local and self.gamma is not None
        column = int((moments.variance if by_distance else _mean_square(moments)).argmax())
        values = X[:, column]
        warn(
            f"Even in float64, kernel={self.kernel!r} cannot tell most rows apart, so the picks "
            f"are few or poor. Column {column if names is None else names[column]!r} outweighs "
            f"the others, with values from {values.min():g} to {values.max():g}. Mend any "
            "outlier or code for a missing value there, and scale the columns."
        )


def make_kernel(
    X: Any, kernel: Any = "rbf", *, gamma: float | str = "scale", n_neighbors: int | None = None
) -> Kernel:
    """Return the similarities between the rows of X, for the objectives of the layer below.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, n_features), or (n, n) if precomputed
        The data. It is read in place, so leave it unchanged while the kernel is in use.
    kernel, gamma, n_neighbors
        As in :class:`~sksubmod.SubmodularSelector`.

    Returns
    -------
    Kernel

    Examples
    --------
    >>> from sksubmod.kernels import make_kernel
    >>> kernel = make_kernel([[1, 0], [1, 1], [0, 2]], "linear")
    >>> kernel.block([0, 1], [1, 2]).tolist()
    [[1.0, 0.0], [2.0, 2.0]]
    """
    X = Reading().learn(read_table(X, kernel), kernel)[1]
    formula = Similarity.of(X, kernel, gamma).checked_formula(X)
    if n_neighbors is not None:
        formula = nearest_neighbors(formula, check_count("n_neighbors", n_neighbors, 1))
    return KernelMatrix(formula)
